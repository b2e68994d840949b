"""Sort geophones into groups that keep the same time and polarity.

A clock delays every frequency alike, in both directions of travel, and all at once between two neighbours.
The ground's delay depends on frequency, turns round with the waves, and builds up over several geophones.
Groups are therefore merged unless the border between them is as only a fault would make it.
"""

from dataclasses import dataclass

import numpy as np

from surfwave.arrays import Flags, Floats, Integers
from surfwave.monitoring.lags import Links

# The band is cut into this many parts, whose delays a clock must make equal to within this share.
PARTS = 3
EQUAL_SHARE = 0.3
LAG_SIGMAS = 5.0
# No change of the ground adds this share to the time from a geophone to the next, and keeps the waveform.
GROUND_SHARE = 0.5
# A fault that is undone leaves at least this share of the usual similarity.
RESTORED_SHARE = 0.75


@dataclass(frozen=True, eq=False)
class _Scatter:
    """The robust scatter of all links: of their lags, and of their delays [direction, part]."""

    lag_s: float
    delay_s: Floats
    similarity: float


def offsets(links: Links, least_s: Floats, trusted: Flags) -> tuple[Floats, Floats]:
    """Each geophone's polarity and lateness against the largest group.

    A lag below the geophone's `least_s` is no fault. Between equal groups, the `trusted` geophones decide.
    """
    group = _merged_staircases(links, _groups(links, least_s))
    votes = np.bincount(group, 1 + trusted / 2)
    sign, late_s = np.ones(len(group)), np.zeros(len(group))
    placed = np.zeros(len(group), bool)
    while not placed.all():
        crossing = placed[links.pairs].sum(axis=1) == 1
        if not crossing.any():
            placed |= group == group[np.argmax(votes[group] * ~placed)]
            continue
        reached = group[links.pairs[crossing][~placed[links.pairs[crossing]]]]
        members = group == np.bincount(reached).argmax()
        border, towards = _border(links, placed, members)
        known = np.where(towards > 0, *links.pairs[border].T)
        polarity = 1.0 if np.sum(sign[known] * links.sign[border] * links.similarity[border]) >= 0 else -1.0
        agreeing = sign[known] * links.sign[border] == polarity
        lag_s = float(np.median((late_s[known] + towards * links.lag_s[border])[agreeing]))
        sign[members], late_s[members] = polarity, lag_s * (abs(lag_s) >= least_s[members].min())
        placed |= members
    return sign, late_s


def _groups(links: Links, least_s: Floats) -> Integers:
    """Merge along the links, from the most ordinary to the least."""
    everything = np.arange(len(links.pairs))
    delay_s, weight = _delays(links, everything, np.ones(len(everything)), links.sign, links.lag_s)
    scatter = _Scatter(
        lag_s=1.48 * float(np.quantile(np.abs(links.lag_s), 0.25)) / 0.47,
        delay_s=1.48 * np.median(np.abs(delay_s) * (weight > 0), axis=1),
        similarity=float(np.median(links.similarity)),
    )
    count, least_s = len(least_s), least_s[links.pairs].min(axis=1)
    group = np.arange(count)
    for link in np.lexsort((np.abs(links.lag_s), links.sign < 0)):
        first, second = (group == group[end] for end in links.pairs[link])
        if first[links.pairs[link, 1]]:
            continue
        plain = links.sign[link] > 0 and abs(links.lag_s[link]) < least_s[link] / 2
        if plain or not _is_fault(links, *_border(links, first, second), least_s[link], scatter):
            group[second] = group[first][0]
    return group


def _border(links: Links, first: Flags, second: Flags) -> tuple[Integers, Floats]:
    """The links between two sets of geophones, and +1 or -1 as each runs from the first or to it."""
    start, end = links.pairs.T
    towards = (first[start] & second[end]).astype(float) - (second[start] & first[end])
    border = np.flatnonzero(towards)
    return border, towards[border]


def _delays(
    links: Links, border: Integers, towards: Floats, sign: Floats, lag_s: Floats
) -> tuple[Floats, Floats]:
    """The delay that is left [direction, link, part] once a polarity and lag are undone, and its weight."""
    omega = 2 * np.pi * links.frequency_hz
    in_part = np.eye(PARTS)[np.arange(len(omega)) * PARTS // len(omega)]
    aligned = links.products[:, border] * sign[:, None] * np.exp(1j * np.outer(towards * lag_s, omega))
    weight = np.abs(aligned) * omega**2 @ in_part
    part_omega = np.abs(aligned) * omega @ in_part / (np.abs(aligned) @ in_part + 1e-30)
    return -towards[:, None] * np.angle(aligned @ in_part) / (part_omega + 1e-30), weight


def _is_fault(links: Links, border: Integers, towards: Floats, least_s: float, scatter: _Scatter) -> bool:
    sign = np.full(len(border), 1.0 if links.sign[border] @ links.similarity[border] >= 0 else -1.0)
    lag_s = float(np.median((towards * links.lag_s[border])[links.sign[border] == sign]))
    turn = np.exp(2j * np.pi * np.outer(towards * lag_s, links.frequency_hz))
    restored = sign[0] * np.sum(links.products[:, border] * turn).real / len(border)
    if restored < RESTORED_SHARE * scatter.similarity:
        return False
    if sign[0] < 0 or abs(lag_s) > max(least_s, GROUND_SHARE * links.travel_s[border].min()):
        return True
    if abs(lag_s) < max(least_s, LAG_SIGMAS * min(scatter.lag_s, least_s)):
        return False
    left_s, weight = _delays(links, border, towards, sign, np.full(len(border), lag_s))
    by_part_s = np.sum(left_s * weight, axis=1) / (weight.sum(axis=1) + 1e-30)
    heard = weight.sum(axis=(1, 2)) > 0.1 * weight.sum()
    by_link_s = np.abs(towards * links.lag_s[border] - lag_s).mean()
    allowed_s = EQUAL_SHARE * abs(lag_s)
    equal = np.abs(by_part_s) <= allowed_s + 2 * scatter.delay_s
    return bool(equal[heard].all() and by_link_s <= allowed_s + min(scatter.lag_s, least_s))


def _merged_staircases(links: Links, group: Integers) -> Integers:
    """A geophone that is a little late against one side, and early against the other, stands in a zone."""
    group = group.copy()
    for label in np.flatnonzero(np.isin(np.bincount(group), (1, 2))):
        border, towards = _border(links, group != label, group == label)
        lag_s = links.lag_s[border]
        gentle = (links.sign[border] > 0) & (np.abs(lag_s) < GROUND_SHARE * links.travel_s[border])
        sides = [np.median(lag_s[towards == side]) for side in np.unique(towards)]
        if gentle.all() and len(sides) == 2 and sides[0] * sides[1] > 0:
            group[np.isin(group, group[links.pairs[border]])] = label
    return group
