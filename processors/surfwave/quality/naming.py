"""Name each group's factor by its shape, and say how it is undone.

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

# A shape names a factor if it leaves less than this share of its power, or nothing that would be a fault.
LEFT_SHARE = 0.1
# A move is told from a clock only by the waves' dispersion, so it must fit this many times better.
MOVE_RATIO = 4.0
# A factor is undone at once, but is named only from this many times its limit, or from the second when it recurs.
PLAIN_RATIO, RECURRING_RATIO = 2.0, 1.3


@dataclass(frozen=True, eq=False)
class Limits:
    """A factor is undone from `least_rad` [geophone, band], and named from `named_rad`.

    A clock or a polarity may leave `leeway` times the least unexplained.
    """

    least_rad: Floats
    named_rad: Floats
    leeway: float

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


def name_groups(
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
        fault = _named(factor.mean(axis=0), bands, least_rad, limits.leeway, _Setting.of(links, members))
        sign[members], late_s[members], rest_rad[members] = fault.sign, fault.late_s, fault.rest_rad
        if fault.sign < 0 or score(fault.late_s * bands.omega + fault.rest_rad, named_rad) > np.median(
            needed[members]
        ):
            state[members] = fault.state
    window_s = 1 / (bands.frequency_hz[1] - bands.frequency_hz[0])
    rough_late_s = rough_late_s - (0 if faulty.all() else min(rough_late_s[~faulty], key=abs))
    late_s += window_s * np.round((rough_late_s - late_s) / window_s)
    state[(state == "ok") & (np.abs(late_s) > window_s / 2)] = "clock"
    gain = sign * ~_hemmed_in(links, groups.label, np.isin(state, ("response", "unexplained")))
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
    """Neighbours that each have a `free` factor of their own can show nothing of the ground between them."""
    pairs = links.pairs[links.short]
    apart = free[pairs].all(axis=1) & (label[pairs[:, 0]] != label[pairs[:, 1]])
    return np.isin(np.arange(len(label)), pairs[apart]) & (np.bincount(label)[label] <= 2)


def _named(factor: Floats, bands: Bands, least_rad: Floats, leeway: float, setting: _Setting) -> _Fault:
    sign, late_s, rest = _as_clock(factor, bands, least_rad)
    plain, unclocked = score(rest, least_rad) < leeway, float(power(rest, least_rad))
    if setting.one_way and not plain and MOVE_RATIO * _left_by_a_move(factor, bands, least_rad) < unclocked:
        return _Fault("misplaced", 1.0, 0.0, factor)
    if plain or unclocked < LEFT_SHARE**2 * power(late_s * bands.omega, least_rad):
        late_s *= bool(sign > 0 or score(late_s * bands.omega, least_rad) >= 1)
        return _Fault("reversed" if sign < 0 else "clock", sign, late_s, rest * (not plain))
    any_instrument, spring = (
        float(power(factor - fitted(factor, shapes, least_rad), least_rad))
        for shapes in (bands.instrument_shapes, bands.instrument_shapes[1:])
    )
    if setting.step:
        state = "response" if spring < LEFT_SHARE * power(factor, least_rad) else "ambiguous"
    else:
        state = "response" if any_instrument < max(LEFT_SHARE * unclocked, 0.5) else "unexplained"
    # Between the bands only a small rest can be interpolated, so a delay of over a period goes to the clock.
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
