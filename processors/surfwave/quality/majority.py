"""Which geophones are right: factors are only differences, so one set must be taken for the reference.

Thresholds that name no other source were chosen by judgement, and adjusted on simulated traffic with staged faults.
Tests on those data are therefore no independent evidence for them.
"""

import numpy as np

from surfwave.arrays import Flags, Floats, Integers
from surfwave.quality.factors import fitted, power, score
from surfwave.quality.groups import Groups, connected
from surfwave.quality.links import Links

# Groups on the two sides of a faulty stretch agree if they differ by less than this many times the least factor.
AGREEING_SCORE = 2.0
# Where no set that agrees holds this share of the geophones, and there are so many groups, each clock is on its own.
MAJORITY_SHARE, MANY_GROUPS = 0.45, 5
FEWEST_SOUND = 3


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
