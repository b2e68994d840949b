"""Curves from delays: one for a pair, one for a line of pairs, and one for several set-ups."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from surfwave.arrays import Flags, Floats
from surfwave.curve import DispersionCurve
from surfwave.dispersion.branches import best_branch
from surfwave.dispersion.delays import Delays
from surfwave.dispersion.picking import without_strays
from surfwave.dispersion.shot_stack import jackknife_std
from surfwave.dispersion.wavelets import BAND_STEP, BAND_WIDTH
from surfwave.errors import NotMeasurableError

# Geophones of one type, planted with care, still differ by about this much in phase.
_MISMATCH_RAD = 0.05
# On a line, pairs differ by about this much more, through higher modes and uneven ground.
_SCATTER_RAD = 0.15
# A line's pairs count if their length, in wavelengths, is in this range, and if they lie beyond the near field.
_PAIR_WAVELENGTHS, _NEAREST_WAVELENGTHS = (0.3, 4.0), 0.5
# The length of the mean of the pairs' phasors, below which they do not describe one wave.
_LEAST_AGREEMENT = 0.4
_FEWEST_PAIRS, _FEWEST_POINTS = 4, 5
# A point less certain than this says nothing of the ground.
_WORST_STD_RATIO = 0.2
# Plane-wave theory is off by about this share at one wavelength from the source, in full wavefields.
_NEAR_FIELD_RATIO = 0.04
# Set-ups differ by at least this share however clean each is, so that none takes all the weight.
_SETUP_RATIO = 0.01
# In choosing between branches, no point counts as more certain than this, so that a long one beats a sharp scrap.
_BRANCH_RATIO = 0.03
# Set-ups that typically differ by more than this, in ln(velocity), are on different ridges or different ground.
# Their mean would belong to neither.
_WIDEST_DISAGREEMENT = 0.15


@dataclass(frozen=True, eq=False)
class Velocities:
    """The velocities that shots gave.

    Attributes:
        phase: The phase velocities.
        group: The group velocities at the same frequencies, from HWAW; None from the other methods.
        notes: What was left out of them, such as another ridge.
    """

    phase: DispersionCurve
    group: DispersionCurve | None = None
    notes: tuple[str, ...] = ()

    def where(self, kept: Flags) -> "Velocities":
        return Velocities(self.phase.where(kept), self.group and self.group.where(kept), self.notes)

    def on_one_branch(self) -> "Velocities":
        """The unbroken branch that says most: each point counts by its precision, within limits."""
        kept, notes = best_branch(self.phase, _precision(self.phase))
        return replace(self.where(kept), notes=(*self.notes, *notes))

    def certain(self, std_ratio: float = _WORST_STD_RATIO) -> "Velocities":
        """Only the points that say something, and that are not stray scraps at either end."""
        found = self.where(self.phase.std_mps < std_ratio * self.phase.velocity_mps)
        bands = np.round(np.log(found.phase.frequency_hz) / np.log1p(BAND_STEP)).astype(int)
        found = found.where(without_strays(bands))
        if len(found.phase.frequency_hz) < _FEWEST_POINTS:
            raise NotMeasurableError("too few frequencies give a velocity that can be trusted")
        return found

    def as_plane_waves(self, offset_m: float) -> "Velocities":
        """Widen the uncertainty by the near field's error, for receivers this far from the source on average."""
        phase = self.phase
        error_mps = _NEAR_FIELD_RATIO * (phase.wavelength_m / offset_m) ** 1.5 * phase.velocity_mps
        widened = DispersionCurve(phase.frequency_hz, phase.velocity_mps, np.hypot(phase.std_mps, error_mps))
        return replace(self, phase=widened)


def pair_velocities(
    delays: Delays, pair: int, phase_s: Floats, path_m: float, with_group: bool
) -> Velocities:
    """V = D / t (Park, Kim and Lee 2004, equations 3 and 4), from one pair's full delays [stack, band]."""
    frequency, group_s = delays.frequency_hz, delays.group_s[:, pair]
    kept = delays.usable[pair] & (phase_s[0] > 0) & ((group_s[0] > 0) | (not with_group))
    noise_s = delays.noise_rad[pair] / (2 * np.pi * frequency)
    phase_std = np.hypot(np.maximum(noise_s, jackknife_std(phase_s)), _MISMATCH_RAD / (2 * np.pi * frequency))
    # Group delay is the slope of phase across a band, whose standard deviation is its width over √12.
    group_std = np.maximum(noise_s * np.sqrt(12) / BAND_WIDTH, jackknife_std(group_s))
    return Velocities(
        _curve(frequency, phase_s[0] / path_m, phase_std / path_m, kept),
        _curve(frequency, group_s[0] / path_m, group_std / path_m, kept) if with_group else None,
    )


def line_pairs(offset_m: Floats, wavelength_m: Floats) -> Flags:
    """Which pairs, at `offset_m` [pair, 2] from the source, suit each wavelength: [pair, band]."""
    length = np.diff(offset_m) / wavelength_m
    fits = (length >= _PAIR_WAVELENGTHS[0]) & (length <= _PAIR_WAVELENGTHS[1])
    return fits & (offset_m[:, :1] >= _NEAREST_WAVELENGTHS * wavelength_m)


def line_velocities(delays: Delays, offset_m: Floats, guide_mps: Floats, with_group: bool) -> Velocities:
    """The middle of many pairs' slownesses. `offset_m` is [pair, 2]; the guide only counts the cycles."""
    frequency, path_m = delays.frequency_hz, np.diff(offset_m)
    phase_s = delays.nearest(path_m / guide_mps)
    used = delays.usable & line_pairs(offset_m, guide_mps / frequency)
    weights = _normalised(used * path_m**2 / (delays.noise_rad**2 + _SCATTER_RAD**2))
    # Pairs share receivers, so that there are only about half as many independent ones as receivers.
    independent = np.array([max(len(np.unique(offset_m[each])) / 2 - 1, 1) for each in used.T])
    phase, phase_std = _across_pairs(phase_s / path_m, weights, independent)
    group, group_std = _across_pairs(delays.group_s / path_m, weights, independent)
    agreement = (weights * np.cos(2 * np.pi * frequency * (phase_s[0] - phase * path_m))).sum(axis=0)
    kept = (used.sum(axis=0) >= _FEWEST_PAIRS) & (agreement > _LEAST_AGREEMENT) & (phase > 0)
    kept &= (group > 0) | (not with_group)
    return Velocities(
        _curve(frequency, phase, phase_std, kept),
        _curve(frequency, group, group_std, kept) if with_group else None,
    )


def composite(parts: Sequence[Velocities]) -> Velocities:
    """One curve from curves on the same grid of frequencies, each weighted by its certainty there.

    The uncertainty includes their disagreement.
    """
    groups = [part.group for part in parts if part.group]
    return Velocities(_merged([part.phase for part in parts]), _merged(groups) if groups else None)


def agreeing(parts: Sequence[Velocities]) -> Flags:
    """Which set-ups to join: the one that the others bear out best, and those that do not contradict it."""
    apart = np.array([[_disagreement(one.phase, other.phase) for other in parts] for one in parts])
    support = (apart <= _WIDEST_DISAGREEMENT) @ np.array([_precision(part.phase).sum() for part in parts])
    joined: Flags = ~(apart[support.argmax()] > _WIDEST_DISAGREEMENT)
    return joined


def _disagreement(one: DispersionCurve, other: DispersionCurve) -> float:
    """The median difference in ln(velocity) at the frequencies that both hold; NaN if those are too few."""
    _, own, others = np.intersect1d(one.frequency_hz, other.frequency_hz, return_indices=True)
    if len(own) < _FEWEST_POINTS:
        return np.nan
    return float(np.median(np.abs(np.log(one.velocity_mps[own] / other.velocity_mps[others]))))


def _precision(curve: DispersionCurve) -> Floats:
    precision: Floats = 1 / np.hypot(curve.std_mps / curve.velocity_mps, _BRANCH_RATIO)
    return precision


def _merged(curves: Sequence[DispersionCurve]) -> DispersionCurve:
    frequency = np.unique(np.concatenate([curve.frequency_hz for curve in curves]))
    slowness, weights = np.zeros((2, len(curves), len(frequency)))
    for row, curve in enumerate(curves):
        columns = np.searchsorted(frequency, curve.frequency_hz)
        slowness[row, columns] = 1 / curve.velocity_mps
        weights[row, columns] = 1 / ((curve.std_mps / curve.velocity_mps) ** 2 + _SETUP_RATIO**2)
    middle = _interquartile_mean(slowness, _normalised(weights))
    scatter = (_normalised(weights) * (slowness - middle) ** 2).sum(axis=0)
    return _curve(frequency, middle, np.sqrt(scatter + middle**2 / weights.sum(axis=0)), middle > 0)


def _across_pairs(slowness: Floats, weights: Floats, independent: Floats) -> tuple[Floats, Floats]:
    """The middle of [stack, pair, band], and its standard error from the pairs' scatter and the blows'."""
    middle = _interquartile_mean(slowness, weights)
    # For normal errors, the interquartile mean of the absolute deviations is 0.7 standard deviations.
    scatter = _interquartile_mean(np.abs(slowness[0] - middle[0]), weights) / 0.7
    return middle[0], np.hypot(scatter / np.sqrt(independent), jackknife_std(middle))


def _interquartile_mean(values: Floats, weights: Floats) -> Floats:
    """Along the last axis but one. It is as deaf to a wrong cycle as a median, but moves smoothly."""
    order = values.argsort(axis=-2)
    ordered = np.take_along_axis(np.broadcast_to(weights, values.shape), order, axis=-2)
    above = ordered.cumsum(axis=-2)
    share = 2 * (np.clip(above, 0.25, 0.75) - np.clip(above - ordered, 0.25, 0.75))
    mean: Floats = (share * np.take_along_axis(values, order, axis=-2)).sum(axis=-2)
    return mean


def _normalised(weights: Floats) -> Floats:
    share: Floats = weights / np.maximum(weights.sum(axis=0), np.finfo(float).tiny)
    return share


def _curve(frequency_hz: Floats, slowness: Floats, std: Floats, kept: Flags) -> DispersionCurve:
    return DispersionCurve(frequency_hz[kept], 1 / slowness[kept], std[kept] / slowness[kept] ** 2)
