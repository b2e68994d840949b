"""Learn the street from the records of a baseline's period."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np
from scipy import ndimage

from surfwave.arrays import Floats
from surfwave.errors import NotMeasurableError
from surfwave.imaging.baseline import ReferenceGathers, RoadBaseline, TileBaseline
from surfwave.imaging.grid import Tile, check_layout
from surfwave.imaging.imaging import percent_per_score, tile_gathers
from surfwave.imaging.migration import Migration
from surfwave.imaging.residuals import residuals
from surfwave.imaging.sources import plan_tiles
from surfwave.interferometry.differences import Footprints
from surfwave.location.gathers import Gathers
from surfwave.location.matched_field import Waves
from surfwave.waveforms.block import Waveforms

LEAST_IMAGING_STACKS, LOCATING_STACKS = 6, 6
# A window holds this many periods, and lasts as long as the slowest wave takes over this distance. It should be no
# longer, since the vehicle moves on: on simulated streets 0.4 s scored up to half as much again as 0.8 s.
IMAGING_WINDOW_PERIODS, WINDOW_PATH_M, WINDOW_STEP_S = 4.0, 75.0, 0.08
# A wheel cannot be placed well enough for shorter waves.
SHORTEST_WAVELENGTH_M = 2.5
# A geophone that was heard in less than this share of the usual windows is not learnt.
LEAST_HEARD_SHARE = 0.1
# The scatter is pooled over this many pixels across and along the traffic, since stacks are few.
POOLED_PIXELS = (1.5, 4.0)
# So many trial scatterers are imaged in each tile, and they are this weak, in m².
TRIALS, TRIAL_M2 = 14, 0.02
# No band is taken to show less than this share of a scatterer, which would only magnify its noise.
LEAST_BAND_RESPONSE = 0.02


def learn_road(
    records: Sequence[Waveforms], period_ns: tuple[int, int], footprints: Footprints, templates: Floats
) -> RoadBaseline:
    """Find the lanes, sum the gathers, and image each stack against the others. One record is held at a time.

    The `footprints` give the layout, the bands and the guiding curve. Raises NotMeasurableError with the reason
    where the street cannot be imaged.
    """
    check_layout(footprints.layout)
    waves = _waves(footprints)
    some = (
        records[number] for number in range(0, len(records), math.ceil(len(records) / LOCATING_STACKS) or 1)
    )
    grid, tiles = plan_tiles(some, footprints.layout, waves)
    gathers = [[tile_gathers(record, tile, waves) for tile in tiles] for record in records]
    learnt, scores, stds = [], [], []
    for tile, own in zip(tiles, zip(*gathers, strict=True), strict=True):
        baseline, score, gain = _learn_tile(tile, [each for each in own if each.weights.any()], waves)
        learnt.append(baseline)
        scores.append((score / baseline.scatter)[..., tile.owned])
        stds.append(
            (baseline.scatter * percent_per_score(gain, baseline.response, grid.pixel_m)).T[tile.owned]
        )
    std_percent = np.concatenate(stds).astype(np.float32)
    correlation = float(np.mean([_adjacent_correlation(each) for each in scores]))
    return RoadBaseline(
        grid, waves, tuple(learnt), std_percent, correlation, templates, len(records), *period_ns
    )


def _waves(footprints: Footprints) -> Waves:
    low_hz, high_hz = footprints.edge_hz[[0, -1]]
    window_s = max(
        IMAGING_WINDOW_PERIODS / low_hz, WINDOW_PATH_M / footprints.velocity_mps(footprints.edge_hz).min()
    )
    window_s = WINDOW_STEP_S * round(window_s / WINDOW_STEP_S)
    frequency_hz = np.arange(round(low_hz * window_s), math.floor(high_hz * window_s) + 1) / window_s
    frequency_hz = frequency_hz[footprints.velocity_mps(frequency_hz) / frequency_hz >= SHORTEST_WAVELENGTH_M]
    if len(frequency_hz) < IMAGING_WINDOW_PERIODS:
        raise NotMeasurableError(f"the band of {low_hz:.3g} to {high_hz:.3g} Hz is too narrow for imaging")
    return Waves(frequency_hz, footprints.wavenumber(frequency_hz), footprints.edge_hz)


def _learn_tile(tile: Tile, stacks: Sequence[Gathers], waves: Waves) -> tuple[TileBaseline, Floats, Floats]:
    """Also returns the stacks' scores against each other [stack, band, pixel], and their usual gain."""
    if len(stacks) < LEAST_IMAGING_STACKS:
        raise NotMeasurableError(
            f"imaging needs {LEAST_IMAGING_STACKS} stacks with traffic, and there are {len(stacks)}"
        )
    total, migration = reduce(add, stacks), Migration(tile, waves)
    reference = _reference(total, stacks)
    images = [
        migration.migrate(residuals(each, replace(reference, spectra=(total - each).mean), tile))
        for each in stacks
    ]
    scores = np.array([image.score for image in images])
    # One stack with a lorry or roadworks in it must not blind the street for the life of its baseline.
    level = np.sqrt(np.mean(scores**2, axis=(1, 2), keepdims=True))
    scores /= np.maximum(level / (1.5 * np.median(level)), 1)
    scatter = np.sqrt(_pooled(np.mean(scores**2, axis=0), tile, POOLED_PIXELS))
    usual = Gathers(total.spectra / len(stacks), total.weights / len(stacks), total.squares / len(stacks))
    response = _response(usual, reference, tile, migration)
    baseline = TileBaseline(
        tile, reference, np.where(scatter > 0, scatter, np.nan).astype(np.float32), response
    )
    return baseline, scores, np.median([image.gain for image in images], axis=0)


def _reference(total: Gathers, stacks: Sequence[Gathers]) -> ReferenceGathers:
    mean = total.mean
    squares = sum(np.mean(np.abs(each.spectra - mean * each.weights) ** 2, axis=0) for each in stacks)
    heard = total.weights.sum(axis=0)
    learnt = heard > LEAST_HEARD_SHARE * np.median(heard[heard > 0])
    # A trace needs several stacks to show its scatter.
    known = (
        np.count_nonzero([each.weights for each in stacks], axis=0) >= LEAST_IMAGING_STACKS // 2
    ) & learnt
    known &= squares > 1e-6 * np.mean(np.abs(total.spectra) ** 2, axis=0)
    precision = np.sqrt(np.where(known, total.squares, 0) / np.where(known, squares, 1))
    traffic = total.weights.max(axis=1)
    usual_windows = float(np.median(total.windows.max(axis=1)[traffic > 0])) / len(stacks)
    return ReferenceGathers(
        mean * learnt, precision.astype(np.float32), traffic / traffic.sum(), usual_windows
    )


def _response(usual: Gathers, reference: ReferenceGathers, tile: Tile, migration: Migration) -> Floats:
    """The share [band, pixel] of a scatterer that the fit and the running median leave, found by trial."""
    rows, columns = tile.shape
    shown, tried = np.zeros((len(migration.in_band), rows * columns)), np.zeros(rows * columns)
    # One at a time, since their side lobes would add; spread by the golden ratio, so that any count is even.
    for number in range(TRIALS):
        row, column = int((number + 0.5) / TRIALS * rows), int((0.5 + 0.618 * number) % 1 * columns)
        pixels = np.array([row * columns + column])
        trial = replace(usual, spectra=usual.spectra * (1 + TRIAL_M2 * migration.scattered(pixels)))
        image = migration.migrate(residuals(trial, reference, tile))
        shown[:, pixels] = image.score[:, pixels] / (TRIAL_M2 * np.maximum(image.gain[:, pixels], 1e-20))
        tried[pixels] = 1
    width = (rows / 8, columns / 4)
    response = _pooled(shown, tile, width) / np.maximum(_pooled(tried[None], tile, width), 1e-20)
    return np.maximum(response, LEAST_BAND_RESPONSE).astype(np.float32)


def _pooled(values: Floats, tile: Tile, pixels: tuple[float, float]) -> Floats:
    raster = values.reshape(-1, *tile.shape)
    pooled: Floats = ndimage.gaussian_filter(raster, (0, *pixels), mode="nearest").reshape(values.shape)
    return pooled


def _adjacent_correlation(scores: Floats) -> float:
    """The first-order autoregression that gives a sum over bands the variance of these [stack, band, pixel]."""
    scores = scores[:, np.isfinite(scores).all(axis=(0, 2))]
    band, trials = np.arange(scores.shape[1]), np.linspace(0, 0.95, 20)
    expected = (trials[:, None, None] ** np.abs(band[:, None] - band)).sum(axis=(1, 2))
    return float(np.interp(np.mean(scores.sum(axis=1) ** 2) / np.mean(scores**2), expected, trials))
