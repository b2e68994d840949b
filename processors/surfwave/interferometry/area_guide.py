"""Which surface wave crosses an area of geophones, and at which frequencies, by f-k beams of single windows."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from surfwave.arrays import Complexes, Floats, Integers
from surfwave.geometry.layout import Layout
from surfwave.geometry.reach import AREA_LONGEST_PER_APERTURE, AREA_SHORTEST_PER_SPACING
from surfwave.interferometry.arrivals import NoWaveError, Patch
from surfwave.location import beams

_GUIDE_BINS = 28
# Complex products that the guide may spend on a frequency; a dense array needs fewer windows than a sparse one.
_GUIDE_BUDGET = 2e7
# Ambient waves of different frequencies come from different places, so each band finds its own.
_BAND_RATIO = 1.4
_FEWEST_BAND_BINS = 6
# A peak under this share of its frequency's highest may be a side lobe of that one.
_SIDE_LOBE_SHARE = 0.6
# A ridge pays this many standard errors of the beams on noise at each frequency, and so ends with its wave.
_NOISE_SIGMAS = 2.0
# The coherence a ridge gives up for each unit of (d ln velocity / d ln frequency)². A mode falls steeply over
# bedrock, but what rises as fast as frequency is a side lobe or an alias. Tuned on three real arrays.
_FALL_STIFFNESS, _RISE_STIFFNESS = 0.02, 0.25
# A wavelet at the ridge's end needs bins beyond it.
_END_MARGIN = 1.12


@dataclass(frozen=True, eq=False)
class AreaGuide:
    """A rough wavenumber [frequency] in rad/m, and the `bins` in which its wave was heard."""

    wavenumber: Floats
    bins: slice


def area_guide(patch: Patch) -> AreaGuide:
    """Follow the wavenumber whose best direction, window by window, is the most coherent."""
    frequency_hz = patch.frequency_hz
    bins = beams.spread_bins(frequency_hz, _GUIDE_BINS)
    velocity_mps = np.exp(np.arange(np.log(beams.SLOWEST_MPS), np.log(beams.FASTEST_MPS), 0.015))
    rows, path = _best_ridge(_image(patch, bins, velocity_mps), frequency_hz[bins], velocity_mps)
    if len(rows) < 2:
        raise NoWaveError(np.zeros(0, int), len(patch.count))
    ridge_hz = frequency_hz[bins[rows]]
    slowness = beams.smoothing(frequency_hz, 0.06) @ np.interp(frequency_hz, ridge_hz, 1 / velocity_mps[path])
    first, end = np.searchsorted(frequency_hz, [ridge_hz[0] / _END_MARGIN, ridge_hz[-1] * _END_MARGIN])
    return AreaGuide(2 * np.pi * frequency_hz * slowness, slice(first, end))


def source_bands(frequency_hz: Floats) -> list[Integers]:
    """The bins of each band that is given a source of its own."""
    edges = [0]
    while True:
        end = max(
            int(np.searchsorted(frequency_hz, _BAND_RATIO * frequency_hz[edges[-1]])),
            edges[-1] + _FEWEST_BAND_BINS,
        )
        if end > len(frequency_hz) - _FEWEST_BAND_BINS:
            return [np.arange(*ends) for ends in pairwise([*edges, len(frequency_hz)])]
        edges.append(end)


def _image(patch: Patch, bins: Integers, velocity_mps: Floats) -> Floats:
    """RMS coherence [bin, velocity] beyond what noise gives, which is negative where there is no wave."""
    layout = Layout(patch.xy_m)
    least = np.pi / (AREA_LONGEST_PER_APERTURE * layout.aperture_m)
    most = 2 * np.pi / (AREA_SHORTEST_PER_SPACING * layout.spacing_m)
    trial = np.exp(np.arange(np.log(least), np.log(most), 0.03))
    counts = np.clip(2.5 * trial * layout.aperture_m, 24, 360).astype(int)
    angle = np.concatenate([np.arange(count) * 2 * np.pi / count for count in counts])
    vectors = np.repeat(trial, counts)[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    steering = beams.phasor(vectors @ (patch.xy_m - patch.xy_m.mean(axis=0)).T)

    def rings(unit: Complexes, count: Integers | int) -> Floats:
        best = np.maximum.reduceat(np.abs(steering @ unit), np.cumsum(counts) - counts)
        squared: Floats = np.maximum(beams.coherence(best**2, count), 0) ** 2
        return squared

    window = _liveliest(patch, layout, int(np.clip(_GUIDE_BUDGET / steering.size, 24, 400)))
    on_noise = rings(beams.whitened_noise(1, len(patch.xy_m))[0], len(patch.xy_m))
    error = np.median(on_noise.std(axis=1)) * np.sqrt(1 / len(window) + 1 / on_noise.shape[1])
    image = np.zeros((len(bins), len(velocity_mps)), np.float32)
    for row, index in zip(image, bins, strict=True):
        excess = rings(patch.unit[index][:, window], patch.count[window]).mean(axis=1) - on_noise.mean(axis=1)
        coherence = np.sqrt(np.maximum(excess, 0))
        coherence[coherence < _SIDE_LOBE_SHARE * coherence.max()] = 0
        wanted = 2 * np.pi * patch.frequency_hz[index] / velocity_mps
        row[:] = np.interp(wanted, trial, coherence, left=0, right=0) - np.sqrt(_NOISE_SIGMAS * error) / 2
    return image


def _best_ridge(image: Floats, frequency_hz: Floats, velocity_mps: Floats) -> tuple[Integers, Integers]:
    """The rows and columns of the smooth path of most coherence, which may begin and end at any row."""
    rise = np.log(velocity_mps[:, None] / velocity_mps).astype(np.float32)
    bend = np.where(rise > 0, np.float32(_RISE_STIFFNESS), np.float32(_FALL_STIFFNESS)) * rise**2
    total, before = image.copy(), np.full(image.shape, -1)
    for row, run in enumerate(np.diff(np.log(frequency_hz)), 1):
        reached = total[row - 1] - bend / np.float32(run**2)
        gain = reached.max(axis=1)
        total[row] += np.maximum(gain, 0)
        before[row] = np.where(gain > 0, reached.argmax(axis=1), -1)
    last, column = np.unravel_index(total.argmax(), total.shape)
    path = [column]
    while (column := before[last + 1 - len(path), column]) >= 0:
        path.append(column)
    return np.arange(last + 1 - len(path), last + 1), np.array(path[::-1])


def _liveliest(patch: Patch, layout: Layout, count: int) -> Integers:
    """The windows in which neighbouring geophones are most alike, which needs no velocity or direction."""
    neighbour = np.argsort(layout.distance_m, axis=1)[:, 1]
    likeness = np.zeros(len(patch.count))
    for band in source_bands(patch.frequency_hz):
        unit = patch.unit[band[0] : band[-1] + 1]
        likeness += (np.abs((unit.conj() * unit[:, neighbour]).mean(axis=0)) ** 2).sum(axis=0)
    return np.argsort(-likeness)[: min(count, max(len(likeness) // 2, 24))]
