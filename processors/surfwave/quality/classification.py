"""Classify each group's phase residual (its *factor*) as a fault by its shape, and say how to correct it.

A clock error is a straight line through zero, a reversal is π, a move follows the wavenumber, and another natural
frequency or a loose planting follows an instrument's response.

Thresholds that name no other source were chosen by judgement, and adjusted on simulated traffic with staged faults.
Tests on those data are therefore no independent evidence for them.
"""

from dataclasses import dataclass, replace

import numpy as np

from surfwave.arrays import Flags, Floats, Integers
from surfwave.quality.factors import Bands, fitted, power, score
from surfwave.quality.groups import HYSTERESIS, Groups, find_groups
from surfwave.quality.links import Links
from surfwave.quality.states import Geophones

# A fault's shape explains a residual if it leaves less than this share of its power, or too little to be a fault.
LEFT_SHARE = 0.1
# A move is told from a clock only by the waves' dispersion, so it must fit this many times better.
MOVE_RATIO = 4.0
# Any residual over the limit is corrected, but it is reported as a fault only from this many times the limit.
PLAIN_RATIO = 2.0
# One that the last stack had too is reported from this many times the limit.
RECURRING_RATIO = 1.3
# In units of the limit's power: a misfit that is too small to rule out an instrument's response.
NEGLIGIBLE_MISFIT = 0.5
# If this share of the geophones need a correction, they have been planted anew.
REPLANTED_SHARE = 1 / 3


@dataclass(frozen=True, eq=False)
class Limits:
    """A residual is corrected from `least_rad` [geophone, band], and reported as a fault from `named_rad`.

    It still counts as a clock error or a reversal if that leaves less than `leeway` times `least_rad` unexplained.
    The geophones may have been `replanted` since the reference was recorded.
    """

    least_rad: Floats
    named_rad: Floats
    leeway: float
    replanted: bool = False

    def times(self, ratio: float) -> "Limits":
        return replace(self, least_rad=ratio * self.least_rad, named_rad=ratio * self.named_rad)


@dataclass(frozen=True, eq=False)
class _Fault:
    """`rest_rad` [band] is the delay of phase that neither the `sign` nor the clock accounts for."""

    state: str
    sign: float
    late_s: float
    rest_rad: Floats


@dataclass(frozen=True)
class _Setting:
    """Whether waves cross a group's border `one_way` only, and whether it is then a single `step`, as a trench is."""

    one_way: bool
    step: bool

    @staticmethod
    def of(links: Links, members: Flags) -> "_Setting":
        inside = members[links.pairs]
        crossing = inside.sum(axis=1) == 1
        one_way = not links.two_way[crossing].any()
        return _Setting(
            one_way, one_way and members.sum() > 1 and len(set(inside[crossing, 0].tolist())) == 1
        )


def classify_groups(
    links: Links, groups: Groups, limits: Limits, last: Geophones, rough_late_s: Floats
) -> Geophones:
    """A stack's bins know a delay only to within a window's length, so `rough_late_s` settles the whole windows."""
    bands, count, faulty = links.bands, len(groups.label), groups.factor.any(axis=1)
    state, sign, late_s, rest_rad = (
        np.full(count, "ok", object),
        np.ones(count),
        np.zeros(count),
        0 * groups.factor,
    )
    needed = np.select(
        [np.array(last.state) != "ok", last.shifted], [HYSTERESIS, RECURRING_RATIO], PLAIN_RATIO
    )
    for label in np.unique(groups.label[faulty]).tolist():
        members = groups.label == label
        factor = groups.factor[members]
        least_rad, named_rad = (
            np.median(each[members], axis=0) for each in (limits.least_rad, limits.named_rad)
        )
        fault = _classified(factor.mean(axis=0), bands, least_rad, limits.leeway, _Setting.of(links, members))
        sign[members], late_s[members], rest_rad[members] = fault.sign, fault.late_s, fault.rest_rad
        if fault.sign < 0 or score(fault.late_s * bands.omega + fault.rest_rad, named_rad) > np.median(
            needed[members]
        ):
            state[members] = fault.state
    window_s = 1 / (bands.frequency_hz[1] - bands.frequency_hz[0])
    rough_late_s = rough_late_s - (0 if faulty.all() else min(rough_late_s[~faulty], key=abs))
    late_s += window_s * np.round((rough_late_s - late_s) / window_s)
    state[(state == "ok") & (np.abs(late_s) > window_s / 2)] = "clock"
    # Waves from both ends tell a planting from the ground, and after a new one there are too many to do without.
    replanted = limits.replanted and faulty.mean() > REPLANTED_SHARE and links.two_way.mean() > 0.5
    gain = sign * ~_hemmed_in(
        links, groups.label, np.isin(state, ("response", "unexplained")) & (not replanted)
    )
    return Geophones(tuple(state.tolist()), gain, late_s, bands.omega / (2 * np.pi), rest_rad)


def moved_geophones(links: Links, known: Groups, limits: Limits) -> Flags:
    """Single geophones that hear waves early from one side, and as late from the other."""
    moved = np.zeros(len(limits.named_rad), bool)
    if links.two_way.mean() > 0.5:
        groups = find_groups(
            links.only(links.two_way).folded(known.factor), PLAIN_RATIO * limits.named_rad, ~moved
        )
        alone = groups.factor.any(axis=1) & (np.bincount(groups.label)[groups.label] == 1)
        for row in np.flatnonzero(alone).tolist():
            factor, least_rad = groups.factor[row], limits.least_rad[row]
            moved[row] = _left_by_a_move(factor, links.bands, least_rad) < LEFT_SHARE * power(
                factor, least_rad
            )
    return moved


def _hemmed_in(links: Links, label: Integers, free: Flags) -> Flags:
    """The geophones to leave out, as each of two neighbours has its own residual of `free` shape.

    Correcting both would erase whatever the ground between them has done.
    """
    pairs = links.pairs[links.short]
    apart = free[pairs].all(axis=1) & (label[pairs[:, 0]] != label[pairs[:, 1]])
    return np.isin(np.arange(len(label)), pairs[apart]) & (np.bincount(label)[label] <= 2)


def _classified(factor: Floats, bands: Bands, least_rad: Floats, leeway: float, setting: _Setting) -> _Fault:
    sign, late_s, rest = _as_clock(factor, bands, least_rad)
    plain, unclocked = score(rest, least_rad) < leeway, float(power(rest, least_rad))
    if setting.one_way and not plain and MOVE_RATIO * _left_by_a_move(factor, bands, least_rad) < unclocked:
        return _Fault("misplaced", 1.0, 0.0, factor)
    if plain or unclocked < LEFT_SHARE**2 * power(late_s * bands.omega, least_rad):
        late_s *= bool(sign > 0 or score(late_s * bands.omega, least_rad) >= 1)
        return _Fault("reversed" if sign < 0 else "clock", sign, late_s, rest * (not plain))
    any_instrument, other_natural_frequency = (
        float(power(factor - fitted(factor, shapes, least_rad), least_rad))
        for shapes in (bands.instrument_shapes, bands.instrument_shapes[1:])
    )
    if setting.step:
        state = "response" if other_natural_frequency < LEFT_SHARE * power(factor, least_rad) else "ambiguous"
    else:
        state = (
            "response" if any_instrument < max(LEFT_SHARE * unclocked, NEGLIGIBLE_MISFIT) else "unexplained"
        )
    # Between the bands only a small residual can be interpolated, so a delay of over a period goes to the clock.
    slope_s = float(np.median(np.diff(factor) / np.diff(bands.omega)))
    late_s = slope_s * (abs(slope_s) * bands.omega[-1] > 2 * np.pi)
    return _Fault(state, 1.0, late_s, factor - late_s * bands.omega)


def _as_clock(factor: Floats, bands: Bands, least_rad: Floats) -> tuple[float, float, Floats]:
    """The polarity and lateness that fit best, and what they leave."""
    half_turns = np.arange(-3, 4)
    turned = factor - np.pi * half_turns[:, None]
    # The low bands have the least limits, but say the least about a clock.
    clock = fitted(turned, bands.omega[None], np.maximum(least_rad, np.median(least_rad)))
    best = int(power(turned - clock, least_rad).argmin())
    return (-1.0) ** int(half_turns[best]), float(clock[best, 0] / bands.omega[0]), turned[best] - clock[best]


def _left_by_a_move(factor: Floats, bands: Bands, least_rad: Floats) -> float:
    """A move along the waves' path delays each frequency by its wavenumber."""
    turned = factor + 2 * np.pi * np.c_[[-1, 0, 1]]
    return float(
        power(turned - fitted(turned, bands.mean(bands.wavenumber)[None], least_rad), least_rad).min()
    )
