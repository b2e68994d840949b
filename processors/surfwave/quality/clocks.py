"""Sort geophones into groups that keep the same time and polarity.

A clock delays every frequency alike, in both directions of travel, and all at once between two neighbours.
The ground's delay depends on frequency, turns round with the waves, and builds up over several geophones.
So groups are merged unless one shift undoes their border, and leaves the links around it ordinary.
"""

import numpy as np

from surfwave.arrays import Flags, Floats, Integers
from surfwave.quality.lags import Links

# Phases are averaged over this many parts of the band, which keeps dispersion and loses the beat of modes.
PARTS = 4
# Around a clock's border, what is left is less than this share of what the shift explains, and the shift
# explains more than the noise of several links.
UNEXPLAINED_SHARE = 0.2
NOISE_MARGIN = 2.0
# The same share where the ground is the less likely cause, or the clock has been named before.
LIKELY_UNEXPLAINED_SHARE = 0.5
# No change of the ground adds this share to the time from a geophone to the next, and keeps the waveform.
GROUND_SHARE = 0.5
# A fault that is undone leaves at least this share of the usual similarity.
RESTORED_SHARE = 0.75


def offsets(links: Links, least_s: Floats, trusted: Flags) -> tuple[Floats, Floats]:
    """Each geophone's polarity and lateness against the largest group.

    A lag below the geophone's `least_s` is no fault. The `trusted` geophones had none before.
    """
    group = _groups(links, least_s)
    while True:
        sign, late_s = _placed(links, group, least_s, trusted)
        if (doubtful := _least_like_a_clock(links, group, sign, late_s, trusted)) is None:
            return sign, late_s
        group[np.isin(group, doubtful)] = doubtful[0]


def _placed(links: Links, group: Integers, least_s: Floats, trusted: Flags) -> tuple[Floats, Floats]:
    """Give each group the polarity and lag that its links to the groups already placed agree on."""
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
    """Merge along the links, from the most ordinary to the least, unless one shift undoes the border."""
    usual = float(np.median(links.similarity))
    group, least_s = np.arange(len(least_s)), least_s[links.pairs].min(axis=1)
    for link in np.lexsort((np.abs(links.lag_s), links.sign < 0)):
        first, second = (group == group[end] for end in links.pairs[link])
        if first[links.pairs[link, 1]]:
            continue
        plain = links.sign[link] > 0 and abs(links.lag_s[link]) < least_s[link] / 2
        if plain or not _is_shifted(links, *_border(links, first, second), least_s[link], usual):
            group[second] = group[first][0]
    return group


def _border(links: Links, first: Flags, second: Flags) -> tuple[Integers, Floats]:
    """The links between two sets of geophones, and +1 or -1 as each runs from the first or to it."""
    start, end = links.pairs.T
    towards = (first[start] & second[end]).astype(float) - (second[start] & first[end])
    border = np.flatnonzero(towards)
    return border, towards[border]


def _is_shifted(links: Links, border: Integers, towards: Floats, least_s: float, usual: float) -> bool:
    sign = 1.0 if links.sign[border] @ links.similarity[border] >= 0 else -1.0
    lag_s = float(np.median((towards * links.lag_s[border])[links.sign[border] == sign]))
    turn = np.exp(2j * np.pi * np.outer(towards * lag_s, links.frequency_hz))
    restored = sign * np.sum(links.products[:, border] * turn).real / len(border)
    return bool(restored >= RESTORED_SHARE * usual and (sign < 0 or abs(lag_s) >= least_s))


def _least_like_a_clock(
    links: Links, group: Integers, sign: Floats, late_s: Floats, trusted: Flags
) -> Integers | None:
    """The two groups, if any, whose shift could be the ground's and leaves much unexplained around it."""
    first, second = links.pairs.T
    shift_s, flip = late_s[second] - late_s[first], sign[first] * sign[second]
    crossing = group[first] != group[second]
    if not crossing.any():
        return None
    left, power = _misfit(links, flip, shift_s)
    noise = np.median(left / links.travel_s) * links.travel_s
    borders = np.sort(group[links.pairs], axis=1)
    worst, doubtful = 1.0, None
    for labels in np.unique(borders[crossing], axis=0):
        border = (borders == labels).all(axis=1)
        lag_s = abs(shift_s[border][0])
        if flip[border][0] < 0 or lag_s > GROUND_SHARE * links.travel_s[border].min():
            continue
        around = np.isin(links.pairs, links.pairs[border]).any(axis=1)
        excess = max(np.sum((left - noise)[around]), 0) + NOISE_MARGIN * noise[border].mean()
        smaller = group == labels[np.bincount(group)[labels].argmin()]
        # The ground's delay lasts behind a zone; it does not come and go around a few geophones.
        enclosed = len(set(smaller[first[border]].tolist())) == 2
        at_end = smaller.sum() == 1 and np.array_equal(border, smaller[first] | smaller[second])
        likely = enclosed or at_end or not trusted[smaller].any()
        allowed = LIKELY_UNEXPLAINED_SHARE if likely else UNEXPLAINED_SHARE
        doubt = excess / (allowed * power[border].sum() * lag_s**2 + 1e-30)
        if not likely:
            # A clock's whole step lies between the two nearest geophones.
            nearest = np.flatnonzero(border)[links.travel_s[border].argmin()]
            doubt = max(doubt, (1 - links.lag_s[nearest] / (shift_s[nearest] or 1e-30)) / UNEXPLAINED_SHARE)
        if doubt > worst:
            worst, doubtful = doubt, labels
    return doubtful


def _misfit(links: Links, flip: Floats, shift_s: Floats) -> tuple[Floats, Floats]:
    """Each link's squared phase once a shift is undone, and the squared phase that a second of lag makes."""
    omega = 2 * np.pi * links.frequency_hz
    in_part = np.eye(PARTS)[np.arange(len(omega)) * PARTS // len(omega)]
    aligned = (links.products * flip[:, None] * np.exp(1j * np.outer(shift_s, omega))) @ in_part
    size = np.abs(aligned)
    part_omega = omega @ in_part / np.maximum(in_part.sum(axis=0), 1)
    return np.sum(size * np.angle(aligned) ** 2, axis=(0, 2)), size.sum(axis=0) @ part_omega**2
