"""Choosing the windows whose source lies in line with a line of geophones.

A source off the line by an angle θ looks faster by 1 / cos θ, and none looks slower than the ground is.
So the windows at the slow edge of their distribution are those in line, whatever the road and the soil.
"""

from dataclasses import dataclass

import numpy as np

from surfwave.arrays import Flags, Floats, Integers
from surfwave.interferometry import beams
from surfwave.interferometry.arrivals import (
    FEWEST_WINDOWS,
    Arrivals,
    Patch,
    Sources,
    TooFewArrivalsError,
    require_waves,
    weigh_by_frequency,
)

_FAR_M = 1e6
# The first beam only has to find the edge, for which a few frequencies are enough.
_ROUGH_BINS = 12
_GUIDE_WINDOWS = 24
# The second beam follows the guide's dispersion, and tries it stretched by these factors.
_STRETCH = np.linspace(0.93, 1.07, 15)
# Of the clearest windows' slownesses. Lower, and off-line sources bias the edge; higher, and noise moves it.
_EDGE_QUANTILE = 0.96
# Weight falls off below the edge as a Gaussian this wide: a source 10° off line.
_EDGE_WIDTH = 0.015
_LEAST_WEIGHT = 0.03


@dataclass(frozen=True, eq=False)
class LineGuide:
    """A rough wavenumber [frequency], its coherence, and each heard window's cosine to the line."""

    wavenumber: Floats
    strength: Floats
    heard: Integers
    cosine: Floats


def line_ends(xy_m: Floats, axis: Floats) -> Sources:
    """Plane waves along the axis, then against it."""
    return Sources(xy_m.mean(axis=0) + _FAR_M * np.array([-axis, axis]), np.arange(2))


def select_in_line(patch: Patch, axis: Floats) -> Arrivals:
    """Weigh windows by how near the slow edge they lie, and by their coherence."""
    position_m = (patch.xy_m - patch.xy_m.mean(axis=0)) @ axis
    guide = line_guide(patch, position_m)
    stretch, backwards, top, certain = _fine_beam(patch, position_m, guide)
    require_waves(np.flatnonzero(certain), len(top))
    reference = np.sort(top[certain])[-FEWEST_WINDOWS]
    edge = np.quantile(stretch[certain & (top >= 0.6 * reference)], _EDGE_QUANTILE)
    cosine = np.minimum(stretch / edge, 1)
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
    ends = line_ends(patch.xy_m, axis)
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
            f"the line, and {FEWEST_WINDOWS} are needed",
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
    row, power = beams.peak(beams.beam_power([patch.unit[index] for index in bins], steering, shares))
    noise = beams.whitened_noise(len(patch.frequency_hz), len(position_m))[bins]
    by_chance = beams.coherence(beams.beam_power(noise, steering, shares).max(axis=0), len(position_m))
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


def _fine_beam(patch: Patch, position_m: Floats, guide: LineGuide) -> tuple[Floats, Flags, Floats, Flags]:
    """Each window's stretch of the guide, its direction, its coherence, and whether that is beyond chance."""
    # A Hann taper makes neighbouring bins much alike, so every other one is enough.
    along = beams.phasor(guide.wavenumber[::2, None, None] * np.outer(_STRETCH, position_m))
    steering = np.concatenate([along, along.conj()], axis=1)
    forth, back = np.split(beams.beam_power(patch.unit[::2], steering, guide.strength[::2]), 2)
    backwards = back.max(axis=0) > forth.max(axis=0)
    row, power = beams.peak(np.where(backwards, back, forth))
    top = beams.coherence(power, patch.count)
    certain = np.zeros(len(top), bool)
    certain[guide.heard] = True
    # A peak at an end of the range is the flank of a wave from elsewhere.
    certain &= (row > 0) & (row < len(_STRETCH) - 1) & (top > 0)
    return np.interp(row, np.arange(len(_STRETCH)), _STRETCH), backwards, top, certain
