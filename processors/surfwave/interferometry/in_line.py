"""Choosing the windows whose source lies in line with a line of geophones.

A source off the line by an angle θ looks faster by 1 / cos θ, and none looks slower than the ground is.
So the windows at the slow edge of their distribution are those in line, whatever the road and the soil.

Thresholds that name no other source were chosen by judgement, and adjusted on simulated traffic over layered ground,
and on one real line. Tests on those data are therefore no independent evidence for them.
"""

from dataclasses import dataclass

import numpy as np

from surfwave.arrays import Flags, Floats, Integers
from surfwave.interferometry.arrivals import (
    FEWEST_WINDOWS,
    Arrivals,
    Patch,
    Sources,
    TooFewArrivalsError,
    require_waves,
    weigh_by_frequency,
)
from surfwave.location import beams
from surfwave.location.matched_field import beam_power

_FAR_M = 1e6
# The first beam only has to find the edge, for which a few frequencies are enough.
_ROUGH_BINS = 12
_GUIDE_WINDOWS = 24
# The second beam follows the guide's dispersion, and tries it stretched by these factors.
_STRETCH = np.linspace(0.93, 1.07, 15)
# Of the clearest windows' slownesses. Lower, and off-line sources bias the edge; higher, and noise moves it.
_EDGE_QUANTILE = 0.96
# That quantile of a normal law, over the median of its magnitude.
_EDGE_PER_MEDIAN_NOISE = 2.6
# Weight falls off below the edge as a Gaussian this wide: a source 10° off line.
_EDGE_WIDTH = 0.015
_LEAST_WEIGHT = 0.03
# A source beyond the line's end leaves 0.03 of its coherence in the other direction; one in its middle, 0.8.
_BOTH_WAYS_RATIO = 0.4


@dataclass(frozen=True, eq=False)
class LineGuide:
    """A rough wavenumber [frequency], its coherence, and each heard window's cosine to the line."""

    wavenumber: Floats
    strength: Floats
    heard: Integers
    cosine: Floats


@dataclass(frozen=True, eq=False)
class _Fit:
    """Each window's stretch of the guide, a sample of that stretch's noise, and its direction.

    `top` is its coherence, and `opposite` the coherence in the other direction.
    """

    stretch: Floats
    noise: Floats
    backwards: Flags
    top: Floats
    opposite: Floats
    certain: Flags


def _line_ends(xy_m: Floats, axis: Floats) -> Sources:
    """Plane waves along the axis, then against it."""
    return Sources(xy_m.mean(axis=0) + _FAR_M * np.array([-axis, axis]), np.arange(2))


def select_in_line(patch: Patch, axis: Floats) -> Arrivals:
    """Weigh windows by how near the slow edge they lie, and by their coherence."""
    position_m = (patch.xy_m - patch.xy_m.mean(axis=0)) @ axis
    guide = line_guide(patch, position_m)
    fit = _fine_beam(patch, position_m, guide)
    backwards, top, certain = fit.backwards, fit.top, fit.certain
    _require_in_line(int(certain.sum()), guide.heard)
    _require_one_way(fit, guide.heard)
    reference = np.sort(top[certain])[-FEWEST_WINDOWS]
    clear = certain & (top >= 0.6 * reference)
    edge = _slow_edge(fit.stretch[clear], fit.noise[clear])
    cosine = np.minimum(fit.stretch / edge, 1)
    weight = np.exp(-0.5 * ((1 - cosine) / _EDGE_WIDTH) ** 2)
    weight *= certain * np.minimum(top / reference, 1) ** 2
    window = np.flatnonzero(weight > _LEAST_WEIGHT)
    _require_in_line(len(window), guide.heard)
    wavenumber, source = edge * guide.wavenumber, backwards[window].astype(int)
    steering = beams.phasor(wavenumber[:, None, None] * np.array([position_m, -position_m]))
    chosen = patch.of_windows(window)
    power = np.abs((steering @ chosen.unit)[:, source, np.arange(len(window))]) ** 2
    shared = weigh_by_frequency(weight[window], power, chosen)
    signed = np.where(certain[guide.heard], np.where(backwards, -cosine, cosine)[guide.heard], guide.cosine)
    azimuth_rad = np.arctan2(axis[1], axis[0]) + np.arccos(signed)
    every_bin = np.broadcast_to(source, shared.shape)
    ends = _line_ends(patch.xy_m, axis)
    return Arrivals(window, shared, every_bin, ends, wavenumber, guide.heard, azimuth_rad, cosine[window])


def line_guide(patch: Patch, position_m: Floats) -> LineGuide:
    """Find the slowest coherent windows with a wide-band beam, and follow the ridge of their image."""
    slowness, top, level = _rough_beam(patch, position_m)
    heard = np.flatnonzero(top > level)
    require_waves(heard, len(top))
    clear = heard[top[heard] > 0.35 * np.sort(top[heard])[-FEWEST_WINDOWS]]
    clear = clear[np.abs(slowness[clear]) > 1 / beams.FASTEST_MPS]
    _require_in_line(len(clear), heard)
    size = np.abs(slowness[clear])
    edge = np.sort(size)[-max(3, len(size) // 50)]
    near = clear[np.abs(size / edge - 1) < 0.08]
    best = near[np.argsort(-top[near])[:_GUIDE_WINDOWS]]
    wavenumber, strength = _ridge(patch, position_m, best, slowness[best] < 0, 1 / edge)
    return LineGuide(wavenumber, strength, heard, np.clip(slowness[heard] / edge, -1, 1))


def _require_in_line(count: int, heard: Integers) -> None:
    if count < FEWEST_WINDOWS:
        raise TooFewArrivalsError(
            f"too few sources in line: of {len(heard)} windows with a coherent wave, {count} travelled along "
            f"the line, and {FEWEST_WINDOWS} are needed; "
            "if vehicles pass beside or through it, give the road's position",
            heard,
        )


def _require_one_way(fit: _Fit, heard: Integers) -> None:
    clearest = np.argsort(fit.top * fit.certain)[-FEWEST_WINDOWS:]
    if np.median(fit.opposite[clearest] / fit.top[clearest]) > _BOTH_WAYS_RATIO:
        raise TooFewArrivalsError(
            "even the clearest windows hold waves that run both ways along the line; "
            "if the road crosses it, give the road's position",
            heard,
        )


def _rough_beam(patch: Patch, position_m: Floats) -> tuple[Floats, Floats, float]:
    """Each window's signed apparent slowness and its coherence, and the coherence that noise stays under."""
    bins = beams.spread_bins(patch.frequency_hz, _ROUGH_BINS)
    step = 0.5 / (patch.frequency_hz[bins[-1]] * np.ptp(position_m))
    half = max(int(1 / beams.SLOWEST_MPS / step), 16)
    slowness = np.linspace(-1, 1, 2 * half + 1) / beams.SLOWEST_MPS
    steering = beams.phasor(2 * np.pi * patch.frequency_hz[bins, None, None] * np.outer(slowness, position_m))
    shares = np.ones(len(bins))
    row, power = beams.peak(beam_power([patch.unit[index] for index in bins], steering, shares))
    noise = beams.whitened_noise(len(patch.frequency_hz), len(position_m))[bins]
    by_chance = beams.coherence(beam_power(noise, steering, shares).max(axis=0), len(position_m))
    level = beams.chance_level(by_chance)
    return (row / half - 1) / beams.SLOWEST_MPS, beams.coherence(power, patch.count), level


def _ridge(
    patch: Patch, position_m: Floats, window: Integers, backwards: Flags, apparent_mps: float
) -> tuple[Floats, Floats]:
    """The wavenumber and coherence of the strongest wave in some windows, at each frequency."""
    velocity_mps = apparent_mps * np.exp(np.arange(-0.4, 1.2, 0.012))
    omega = 2 * np.pi * patch.frequency_hz
    unit = patch.unit[:, :, window]
    unit = np.where(backwards, unit.conj(), unit)
    delay_s = np.outer(1 / velocity_mps, position_m).astype(np.float32)
    image = np.array(
        [
            beams.coherence(np.abs(beams.phasor(float(turn) * delay_s) @ row) ** 2, patch.count[window]).mean(
                axis=1
            )
            for turn, row in zip(omega, unit, strict=True)
        ]
    )
    path = beams.follow_ridge(image, patch.frequency_hz, velocity_mps)
    smooth = beams.smoothing(patch.frequency_hz, 0.03)
    strength = smooth @ image[np.arange(len(path)), path]
    return omega / (smooth @ velocity_mps[path]), np.maximum(strength, 0.01)


def _fine_beam(patch: Patch, position_m: Floats, guide: LineGuide) -> _Fit:
    # A Hann taper makes neighbouring bins much alike, so every other one is enough, and is nearly independent.
    halves = []
    for bins in (slice(0, None, 4), slice(2, None, 4)):
        along = beams.phasor(guide.wavenumber[bins, None, None] * np.outer(_STRETCH, position_m))
        steering = np.concatenate([along, along.conj()], axis=1)
        halves.append(np.split(beam_power(patch.unit[bins], steering, guide.strength[bins]), 2))
    forth, back = np.mean(halves, axis=0)
    backwards = back.max(axis=0) > forth.max(axis=0)
    one, other = (np.where(backwards, half[1], half[0]) for half in halves)
    row, power = beams.peak((one + other) / 2)
    step = _STRETCH[1] - _STRETCH[0]
    top = beams.coherence(power, patch.count)
    # A peak at an end of the range is the flank of a wave from elsewhere.
    certain = np.isin(np.arange(len(top)), guide.heard) & (row > 0) & (row < len(_STRETCH) - 1) & (top > 0)
    noise = step * (beams.peak(one)[0] - beams.peak(other)[0]) / 2
    opposite = beams.coherence(np.minimum(forth.max(axis=0), back.max(axis=0)), patch.count)
    return _Fit(_STRETCH[0] + step * row, noise, backwards, top, opposite, certain)


def _slow_edge(stretch: Floats, noise: Floats) -> float:
    """A high quantile; or the median, where noise alone accounts for the distance between the two.

    The change is kept sharp, since a second vehicle also passes for noise but seldom makes a window slower.
    """
    middle, high = np.quantile(stretch, [0.5, _EDGE_QUANTILE])
    by_noise = _EDGE_PER_MEDIAN_NOISE * np.median(np.abs(noise))
    explained = min(by_noise / max(high - middle, 1e-9), 1)
    return float(high - explained**6 * (high - middle))
