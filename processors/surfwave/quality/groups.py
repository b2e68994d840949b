"""Sort geophones into groups that hear alike, and give each group one factor for each frequency.

All that such factors explain is put down to the instruments, and only what is left may be ground. An instrument's
factor lies wholly between two neighbours, and is the same for waves from either side. The ground's builds up over
several geophones, turns round with the waves, and disturbs the links around it. A border of that kind is no border.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from surfwave.arrays import Complexes, Flags, Floats, Integers
from surfwave.quality.factors import fitted, power, score
from surfwave.quality.links import Links

# These were chosen on simulated lines across and along a road: with small faults, loosened zones and cavities.
# Around an instrument's border, what is left is less than this share of what its factor explains.
UNEXPLAINED_SHARE = 0.15
# A step that goes on into the next link by this share of itself, or more, is a ramp.
RAMP_SHARE = 0.35
# A clock or a spring leaves under the first share of a step. A buried zone's step is under the second share as great in
# the highest bands as in the middle ones.
EXACT_SHARE, BURIED_SHARE = 0.05, 0.9
# Long waves pass a small cavity by, and are delayed by under this share of the short ones' time. A loose geophone does
# that only if its resonance lies in the band, and then turns the phase by more than the second figure.
PASSED_BY_SHARE, RESONANCE_RAD = 0.3, 0.8
# A delay heals if it fades by this share of itself, and by this share of the least factor.
HEALED_SHARE, HEALED_SCORE = 0.08, 0.6
# Two steps have the same shape where their cosine over the bands is this, or more.
ALIKE_COSINE = 0.97
# Where this many steps of this score lie within so many links, any border there is put down to the instruments, since
# two of their steps in a row will often have the same sense by chance. One faulty geophone makes two such steps.
MANY_STEPS, CLEAR_SCORE, NEARBY_LINKS = 4, 2.0, 6.0
# No change of the ground adds this share to the phase from a geophone to the next, and keeps the waveform.
GROSS_SHARE = 1.0
# A factor of this share, and no ramp, may have any shape.
PLAIN_SHARE = 0.5
# A fault stays one down to this share of its limit.
HYSTERESIS = 0.6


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


@dataclass(frozen=True, eq=False)
class _Rest:
    """What is left on each link with all factors undone: its `step`, and its misfit in `excess` of the usual."""

    crossing: Flags
    excess: Floats
    step: Floats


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
        self._step = links.bands.factors(links.both_ways)[0]
        self._score = score(self._step, self._least_rad)

    def groups(self) -> Groups:
        label = self._first_labels()
        while True:
            factor = self._placed(label)
            doubtful = self._ground_borders(label, factor)
            if not len(doubtful):
                return Groups(label, factor)
            label = connected(doubtful, len(label))[label]

    def _first_labels(self) -> Integers:
        """Join geophones along the links, from the most ordinary to the least, unless their border has a factor."""
        pairs = self._links.pairs
        label = connected(pairs[self._score < 0.4], len(self._trusted))
        for link in np.argsort(self._score).tolist():
            first, second = label[pairs[link]]
            if first != second and self._score[link] < 2:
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
        factor, placed = np.zeros((len(label), self._step.shape[1])), np.zeros(len(label), bool)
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
        rest = _Rest(
            crossing,
            excess=misfit - 1.5 * np.median(misfit / links.length_m) * links.length_m,
            step=-np.angle((links.both_ways * undoing) @ self._bands.members),
        )
        # A small group is judged by its own neighbours, not by a link that skips them.
        judging = crossing & (
            np.isin(np.arange(len(sides)), links.short) | (np.bincount(label)[sides] > 2).all(axis=1)
        )
        borders = np.unique(sides[judging], axis=0)
        doubtful: Integers = borders[
            np.array(
                [self._is_ground(np.asarray((sides == each).all(axis=1)), rest) for each in borders], bool
            )
        ]
        return doubtful

    def _is_ground(self, border: Flags, rest: _Rest) -> bool:
        links = self._links
        shortest = np.flatnonzero(border & (links.length_m <= 1.3 * links.length_m[border].min()))
        link = int(shortest[np.argsort(self._score[shortest])[len(shortest) // 2]])
        if self._size[link] > GROSS_SHARE or len(self._near(link, self._sharp)) >= MANY_STEPS:
            return False
        if all(self._is_ramp(each) and not self._is_taken_back(each) for each in shortest.tolist()):
            return True
        around = np.isin(links.pairs, links.pairs[shortest]).any(axis=1)
        if rest.excess[around].mean() > UNEXPLAINED_SHARE * power(self._step[link], self._least_rad[link]):
            return True
        if len(shortest) == 1 and self._may_be_a_scatterer(link, rest):
            return True
        return bool((around & rest.crossing & ~border).any()) and not self._has_instruments_shape(link)

    def _may_be_a_scatterer(self, link: int, rest: _Rest) -> bool:
        """A compact zone can delay waves from one side within one link, where no ramp shows.

        Unlike an instrument's, its delay is confined to the wavelengths that feel it, or heals behind it.
        """
        links, step, least_rad = self._links, self._step[link], self._least_rad[link]
        clock, _, spring = self._bands.instrument_shapes[:, None]
        left = min(float(power(step - fitted(step, each, least_rad), least_rad)) for each in (clock, spring))
        if (
            links.two_way[link]
            or left < EXACT_SHARE * power(step, least_rad) + 0.1
            or self._is_taken_back(link)
        ):
            return False
        downstream = np.sign(links.share[0, link] - links.share[1, link])
        low, middle, high = (each.mean() for each in np.array_split(downstream * step, 3))
        others, share, _ = self._in_line(link, rest.step)
        healed = -share[np.isin(others, self._near(link, others))].sum()
        buried = middle > abs(low) and BURIED_SHARE * middle > abs(high)
        low_omega, _, high_omega = (each.mean() for each in np.array_split(self._bands.omega, 3))
        passed_by = 0 < high < RESONANCE_RAD and abs(low) / low_omega < PASSED_BY_SHARE * high / high_omega
        return link not in links.short or bool(
            passed_by or buried or healed > max(HEALED_SHARE, HEALED_SCORE / self._score[link])
        )

    @cached_property
    def _size(self) -> Floats:
        """Each link's step as a share of the phase that a wave gathers along it."""
        along_rad = np.outer(self._links.length_m, self._bands.mean(self._bands.wavenumber))
        return np.asarray(np.mean(np.abs(self._step) / along_rad, axis=1))

    def _has_instruments_shape(self, link: int) -> bool:
        step, least_rad = self._step[link], self._least_rad[link]
        left = power(step - fitted(step, self._bands.instrument_shapes, least_rad), least_rad)
        return bool(self._size[link] > PLAIN_SHARE or left < UNEXPLAINED_SHARE * power(step, least_rad) + 0.5)

    @cached_property
    def _sharp(self) -> Integers:
        """The short links with a clear step that is no ramp, and has an instrument's shape."""
        clear = self._links.short[self._score[self._links.short] > CLEAR_SCORE].tolist()
        return np.array(
            [each for each in clear if self._has_instruments_shape(each) and not self._is_ramp(each)], int
        )

    def _near(self, link: int, others: Integers) -> Integers:
        apart_m = np.linalg.norm(self._links.middle_m[others] - self._links.middle_m[link], axis=1)
        return np.asarray(others[apart_m <= NEARBY_LINKS * self._links.length_m[others]])

    def _in_line(self, link: int, steps: Floats) -> tuple[Integers, Floats, Floats]:
        """The short links that run the same way: their `steps` as multiples of this one's, and their cosines to it."""
        links, others = self._links, self._links.short
        along = (
            links.offset_m[others] @ links.offset_m[link] / (links.length_m[others] * links.length_m[link])
        )
        others, along = others[np.abs(along) > 0.7], along[np.abs(along) > 0.7]
        own, theirs = self._step[link] / self._least_rad[link], steps[others] / self._least_rad[link]
        shared = np.sign(along) * (theirs @ own)
        return (
            others,
            shared / (own @ own),
            shared / (np.linalg.norm(theirs, axis=1) * np.linalg.norm(own) + 1e-30),
        )

    def _is_ramp(self, link: int) -> bool:
        """Whether the step goes on in a link that begins where this one ends. Two directions cancel the ground's."""
        links = self._links
        if links.two_way[link] or self._size[link] > GROSS_SHARE:
            return False
        others, share, _ = self._in_line(link, self._step)
        share *= links.length_m[link] / links.length_m[others]
        start, end = links.pairs[link]
        ahead = links.offset_m[others] @ links.offset_m[link] > 0
        from_, to = np.where(ahead, links.pairs[others].T, links.pairs[others].T[::-1])
        adjoining = (from_ == end) | (to == start)
        return bool((adjoining & (share > RAMP_SHARE) & (share < 1 / RAMP_SHARE)).any())

    def _is_taken_back(self, link: int) -> bool:
        """Whether a sharp step of the opposite shape lies near. The ground's delay lasts, or fades gradually."""
        others, share, cosine = self._in_line(link, self._step)
        alike = others[(cosine < -ALIKE_COSINE) & (share < -0.5)]
        return bool(self._near(link, np.intersect1d(alike, self._sharp)).size)
