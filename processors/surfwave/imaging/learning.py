"""Learn the street from the records of a baseline's period."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from surfwave.arrays import Complexes, Floats, Integers
from surfwave.errors import NotMeasurableError
from surfwave.imaging.baseline import ReferenceGathers, RoadBaseline, TileBaseline
from surfwave.imaging.grid import Tile, check_layout
from surfwave.imaging.imaging import percent_per_score, tile_gathers
from surfwave.imaging.migration import Migration
from surfwave.imaging.residuals import residuals
from surfwave.imaging.sources import plan_tiles
from surfwave.imaging.streaks import Streaks
from surfwave.interferometry.differences import Footprints
from surfwave.location.gathers import Gathers, window_frequencies
from surfwave.location.matched_field import Waves
from surfwave.waveforms.block import Waveforms

LEAST_IMAGING_STACKS, LOCATING_STACKS = 6, 6
FEWEST_BINS = 4
# A vehicle's wheels are too far apart for it to be one source of shorter waves.
SHORTEST_WAVELENGTH_M = 2.5
# A geophone that was heard in less than this share of the usual windows is not learnt.
LEAST_HEARD_SHARE = 0.1
# In wavelengths along and across the traffic. The scatter is pooled over the first, since stacks are few.
POOLED_SCATTER, POOLED_RESPONSE = (0.45, 0.17), (1.3, 0.2)
# One trial scatterer is imaged for so many square wavelengths, to find the share of it that the image shows.
TRIAL_AREA, FEWEST_TRIALS = 0.6, 10
# Quality factors of soil, from peat to dense gravel.
QUALITY_RANGE = (5.0, 50.0)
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
    by_tile = ([each for each in own if each.weights.any()] for own in zip(*gathers, strict=True))
    heard = [each for each in zip(tiles, by_tile, strict=True) if len(each[1]) >= LEAST_IMAGING_STACKS]
    if not heard:
        raise NotMeasurableError(
            f"imaging needs {LEAST_IMAGING_STACKS} stacks with traffic, and there are fewer"
        )
    heard = [(tile, own) for tile, own in heard if _reference(reduce(add, own), own).precision.any()]
    if not heard:
        raise NotMeasurableError(
            "imaging learns its noise from how the baseline's stacks differ, and these repeat one record "
            "or share no traffic"
        )
    waves = replace(waves, quality=_quality([(tile, reduce(add, own)) for tile, own in heard], waves))
    learnt, correlations, stds = [], [], []
    for tile, own in heard:
        baseline, score, gain = _learn_tile(tile, own, waves)
        learnt.append(baseline)
        correlations.append(_adjacent_correlation((score / baseline.scatter)[..., tile.owned]))
        stds.append(
            (baseline.scatter * percent_per_score(gain, baseline.response, grid.pixel_m)).T[tile.owned]
        )
    grid, std_percent = grid.of_tiles([tile for tile, _ in heard]), np.concatenate(stds).astype(np.float32)
    return RoadBaseline(
        grid,
        waves,
        tuple(learnt),
        std_percent,
        float(np.mean(correlations)),
        templates,
        len(records),
        *period_ns,
    )


def _waves(footprints: Footprints) -> Waves:
    low_hz, high_hz = footprints.edge_hz[[0, -1]]
    middle_hz = np.sqrt(low_hz * high_hz)
    frequency_hz = window_frequencies(low_hz, high_hz)
    frequency_hz = frequency_hz[footprints.velocity_mps(frequency_hz) / frequency_hz >= SHORTEST_WAVELENGTH_M]
    if len(frequency_hz) < FEWEST_BINS:
        raise NotMeasurableError(f"the band of {low_hz:.3g} to {high_hz:.3g} Hz is too narrow for imaging")
    wavelength_m = float(footprints.velocity_mps(middle_hz) / middle_hz)
    return Waves(frequency_hz, footprints.wavenumber(frequency_hz), footprints.edge_hz, wavelength_m)


def _quality(totals: Sequence[tuple[Tile, Gathers]], waves: Waves) -> float:
    """Fit ln(amplitude √r) = -k r / 2Q, beside a level for each source and each geophone at each frequency."""
    moment = leverage = 0.0
    for tile, total in totals:
        distance_m = np.abs(tile.source_m[:, None] - tile.geophone_m)
        weights = (
            total.weights * (distance_m > waves.wavelength_m / 2) * (distance_m < 3 * waves.wavelength_m)
        )
        level = np.log(np.abs(total.mean) * np.sqrt(distance_m) + 1e-30)
        for axis in (0, 1) * 5:
            total_weight = weights.sum(axis, keepdims=True) + 1e-30
            distance_m = distance_m - np.sum(weights * distance_m, axis, keepdims=True) / total_weight
        phase = waves.wavenumber[:, None, None] * distance_m
        moment, leverage = moment - np.sum(weights * phase * level), leverage + np.sum(weights * phase**2)
    return float(np.clip(leverage / max(2 * moment, 1e-30), *QUALITY_RANGE))


def _learn_tile(tile: Tile, stacks: Sequence[Gathers], waves: Waves) -> tuple[TileBaseline, Floats, Floats]:
    """Also returns the stacks' scores against each other [stack, band, pixel], and their usual gain."""
    total, migration, streaks = reduce(add, stacks), Migration(tile, waves), Streaks(tile, waves)
    reference = _reference(total, stacks)
    images = [
        migration.migrate(residuals(each, replace(reference, spectra=(total - each).mean), tile, waves))
        for each in stacks
    ]
    scores = _without_wild_stacks(np.array([streaks.taken_from(image.score) for image in images]))
    scatter = np.sqrt(
        np.mean(scores**2, axis=0) @ _pooling(tile.street_m, tile.street_m, POOLED_SCATTER, waves)
    )
    # Strips are few, so their scatter is that of a band times that of a place.
    squares = np.mean(
        _without_wild_stacks(np.array([streaks.strip_scores(*image) for image in images])) ** 2, axis=0
    )
    by_band = squares.mean(axis=1, keepdims=True)
    strip_scatter = np.sqrt(by_band * np.mean(squares / (by_band + 1e-30), axis=0))
    usual = Gathers(total.spectra / len(stacks), total.weights / len(stacks), total.squares / len(stacks))
    gain = migration.migrate(residuals(usual, reference, tile, waves)).gain

    pixels = _trial_pixels(tile, waves)
    # One at a time, since their side lobes would add.
    shown = [
        streaks.taken_from(migration.response(each, usual, reference))[:, each[0]] for each in pixels[:, None]
    ]
    response = np.transpose(shown) / np.maximum(gain[:, pixels], 1e-20)
    response = response @ _pooling(tile.street_m[pixels], tile.street_m, POOLED_RESPONSE, waves)
    scatter, strip_scatter = (
        np.where(each > 0, each, np.nan).astype(np.float32) for each in (scatter, strip_scatter)
    )
    baseline = TileBaseline(
        tile, reference, scatter, np.maximum(response, LEAST_BAND_RESPONSE).astype(np.float32), strip_scatter
    )
    return baseline, scores, np.median([image.gain for image in images], axis=0)


def _without_wild_stacks(scores: Floats) -> Floats:
    """One stack with a lorry or roadworks in it must not blind the street for the life of its baseline."""
    level = np.sqrt(np.mean(scores**2, axis=(1, 2), keepdims=True))
    return np.asarray(scores / np.maximum(level / (1.5 * np.median(level)), 1))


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


def _trial_pixels(tile: Tile, waves: Waves) -> Integers:
    """Each takes its turn across the street, and its place along it by the golden ratio, so that any count is even."""
    count = max(
        round(len(tile.pixel_m) * (tile.step_m / waves.wavelength_m) ** 2 / TRIAL_AREA), FEWEST_TRIALS
    )
    rows = np.array_split(np.argsort(tile.street_m.imag, kind="stable"), count)
    shares = (0.5 + 0.618 * np.arange(count)) % 1
    return np.array(
        [
            row[np.argsort(tile.street_m.real[row])[int(share * len(row))]]
            for row, share in zip(rows, shares, strict=True)
        ]
    )


def _pooling(known_m: Complexes, wanted_m: Complexes, widths: tuple[float, float], waves: Waves) -> Floats:
    """The weights [known, wanted] of a Gaussian mean, in the street's frame."""
    apart = ((known_m[:, None] - wanted_m) / waves.wavelength_m).astype(np.complex64)
    squares = (apart.real / widths[0]) ** 2 + (apart.imag / widths[1]) ** 2
    weights = np.exp(-np.minimum(squares - squares.min(axis=0), 100) / 2)
    return np.asarray(weights / weights.sum(axis=0))


def _adjacent_correlation(scores: Floats) -> float:
    """The first-order autoregression that gives a sum over bands the variance of these [stack, band, pixel]."""
    scores = scores[:, np.isfinite(scores).all(axis=(0, 2))]
    band, trials = np.arange(scores.shape[1]), np.linspace(0, 0.95, 20)
    expected = (trials[:, None, None] ** np.abs(band[:, None] - band)).sum(axis=(1, 2))
    return float(np.interp(np.mean(scores.sum(axis=1) ** 2) / np.mean(scores**2), expected, trials))
