"""Sort geophones into groups that hear alike, and give each group one factor for each frequency.

All that such factors explain is put down to the instruments, and only what is left may be ground. Factors are
only differences, so one set of geophones is then taken for the reference.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from surfwave.arrays import Complexes, Flags, Floats, Integers
from surfwave.quality.factors import fitted, power, score
from surfwave.quality.links import Links
from surfwave.quality.steps import Remainder, Steps

# A fault stays one down to this share of its limit.
HYSTERESIS = 0.6
# Groups on the two sides of a faulty stretch agree if they differ by less than this many times the least factor.
AGREEING_SCORE = 2.0
# Where no set that agrees holds this share of the geophones, and there are so many groups, each clock is on its own.
MAJORITY_SHARE, MANY_GROUPS = 0.45, 5
FEWEST_SOUND = 3


@dataclass(frozen=True, eq=False)
class Groups:
    """Each geophone's `label`, and its group's `factor` [geophone, band] against the largest group."""

    label: Integers
    factor: Floats


@dataclass(frozen=True, eq=False)
class _Border:
    """The `links` between two sets of geophones, and +1 or -1 as each runs from the first set or `towards` it."""

    links: Integers
    towards: Floats


def find_groups(links: Links, least_rad: Floats, trusted: Flags) -> Groups:
    """A factor below its geophone's `least_rad` [geophone, band] is no fault. `trusted` geophones had none before."""
    return _Sorting(links, least_rad, trusted).groups()


def connected(pairs: Integers, count: int) -> Integers:
    """A label for each geophone, which it shares with all that these pairs join it to."""
    return np.asarray(
        connected_components(coo_array((np.ones(len(pairs)), tuple(pairs.T)), (count, count)))[1]
    )


class _Sorting:
    def __init__(self, links: Links, least_rad: Floats, trusted: Flags) -> None:
        self._links, self._trusted, self._bands = links, trusted, links.bands
        self._least_rad = least_rad[links.pairs].max(axis=1)
        self._least_rad[~trusted[links.pairs].all(axis=1)] *= HYSTERESIS
        self._steps = Steps(links, self._least_rad)

    def groups(self) -> Groups:
        label = self._first_labels()
        while True:
            factor = self._placed(label)
            ambiguous = self._ground_borders(label, factor)
            if not len(ambiguous):
                return Groups(label, factor)
            label = connected(ambiguous, len(label))[label]

    def _first_labels(self) -> Integers:
        """Join geophones along the links, from the most ordinary to the least, unless their border has a factor."""
        pairs = self._links.pairs
        label = connected(pairs[self._steps.score < 0.4], len(self._trusted))
        for link in np.argsort(self._steps.score).tolist():
            first, second = label[pairs[link]]
            if first != second and self._steps.score[link] < 2:
                factor = self._factor(self._border(label == first, label == second))
                if score(factor, self._least_rad[link]) < 1:
                    label[label == second] = first
        return label

    def _border(self, first: Flags, second: Flags) -> _Border:
        start, end = self._links.pairs.T
        towards = (first[start] & second[end]).astype(float) - (second[start] & first[end])
        return _Border(np.flatnonzero(towards), towards[towards != 0])

    def _factor(self, border: _Border, undoing: Complexes | float = 1.0) -> Floats:
        """Of the second set against the first. Long links count for less, as they also cross more ground."""
        spectra = self._links.both_ways[border.links] * undoing
        spectra = np.where(border.towards[:, None] > 0, spectra, spectra.conj())
        return np.asarray(
            self._bands.factors((self._links.length_m[border.links] ** -2 @ spectra)[None])[0][0]
        )

    def _placed(self, label: Integers) -> Floats:
        """Give each group, from the largest outwards, the factor that its links to those before it agree on."""
        pairs, votes = self._links.pairs, np.bincount(label, 1 + self._trusted / 2)
        factor, placed = np.zeros((len(label), len(self._bands.omega))), np.zeros(len(label), bool)
        placed[np.setdiff1d(np.arange(len(label)), pairs)] = True
        while not placed.all():
            crossing = np.flatnonzero(placed[pairs].sum(axis=1) == 1)
            if not crossing.size:
                placed |= label == label[np.argmax(votes[label] * ~placed)]
                continue
            reached = label[pairs[crossing][~placed[pairs[crossing]]]]
            members = label == np.bincount(reached, self._links.length_m[crossing] ** -2).argmax()
            border = self._border(placed, members)
            factor[members] = self._factor(border, self._undoing(factor, border.links))
            placed |= members
        return factor

    def _undoing(self, factor: Floats, links: Integers) -> Complexes:
        first, second = self._links.pairs[links].T
        return self._bands.undoing(factor[second] - factor[first])

    def _ground_borders(self, label: Integers, factor: Floats) -> Integers:
        """The pairs of labels [border, 2] whose difference the ground may have made."""
        links, sides = self._links, np.sort(label[self._links.pairs], axis=1)
        crossing = sides[:, 0] != sides[:, 1]
        if not crossing.any():
            return sides[:0]
        undoing = self._undoing(factor, np.arange(len(sides)))
        left = np.angle((links.products * undoing) @ self._bands.members)
        misfit = np.sum(links.share * power(left, self._least_rad), axis=0)
        rest = Remainder(
            crossing,
            excess=misfit - 1.5 * np.median(misfit / links.length_m) * links.length_m,
            step=-np.angle((links.both_ways * undoing) @ self._bands.members),
        )
        # A small group is judged by its own neighbours, not by a link that skips them.
        judging = crossing & (
            np.isin(np.arange(len(sides)), links.short) | (np.bincount(label)[sides] > 2).all(axis=1)
        )
        borders = np.unique(sides[judging], axis=0)
        ambiguous: Integers = borders[
            np.array(
                [
                    self._steps.may_be_ground(np.asarray((sides == each).all(axis=1)), rest)
                    for each in borders
                ],
                bool,
            )
        ]
        return ambiguous


def against_majority(groups: Groups, links: Links, least_rad: Floats, trusted: Flags) -> Groups:
    """Each line or area has its own reference: the most geophones that agree, `trusted` ones counting for more."""
    label, factor = groups.label.copy(), groups.factor.copy()
    array = connected(links.pairs, len(label))
    for number in np.unique(array[factor.any(axis=1)]).tolist():
        rows = np.flatnonzero(array == number)
        _, first, group = np.unique(label[rows], return_index=True, return_inverse=True)
        own, usual_rad = factor[rows[first]], np.median(least_rad[rows], axis=0)
        difference = own[:, None] - own
        difference -= 2 * np.pi * np.round(difference.mean(axis=2, keepdims=True) / (2 * np.pi))
        agree = score(difference, usual_rad) < AGREEING_SCORE
        # Groups that touch were found to differ, however slightly.
        touching = np.searchsorted(label[rows[first]], label[links.pairs[np.isin(links.pairs[:, 0], rows)]]).T
        agree[touching[0], touching[1]] = agree[touching[1], touching[0]] = touching[0] == touching[1]
        votes = np.bincount(group, 1 + trusted[rows] / 2)
        best = int(np.argmax(agree @ votes + votes / votes.sum()))
        sound = agree[best][group]
        if sound.mean() < MAJORITY_SHARE and len(first) >= MANY_GROUPS:
            level = _without_trend(factor[rows], links, rows)
            clocks = fitted(level, links.bands.omega[None], usual_rad)
            # What else they hold has added up from link to link, unless they are not clocks at all.
            are_clocks = np.median(power(level - clocks, usual_rad)) < np.median(power(clocks, usual_rad))
            factor[rows] = clocks if are_clocks else level
        else:
            # A long stretch that agrees owes its factor to errors that added up on the way. A short one may not.
            sound &= (np.bincount(group)[group] >= FEWEST_SOUND) | (group == best)
            factor[rows] = (factor[rows] - own[best]) * ~sound[:, None]
            label[rows[sound]] = label[rows[first[best]]]
    return Groups(label, factor)


def _without_trend(factor: Floats, links: Links, rows: Integers) -> Floats:
    """The geophones are taken to be right on average, and to have no trend along the array."""
    xy_m = np.zeros((links.pairs.max() + 1, 2))
    xy_m[links.pairs] = links.ends_m
    plane = np.column_stack([np.ones(len(rows)), xy_m[rows] - xy_m[rows].mean(axis=0)])
    slight = np.abs(factor - np.median(factor, axis=0)).max(axis=1) < np.pi
    return np.asarray(factor - plane @ np.linalg.lstsq(plane[slight], factor[slight], rcond=0.05)[0])
