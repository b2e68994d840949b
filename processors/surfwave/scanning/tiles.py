"""The scan of one tile, which is about 50 m of street: the fit, its echoes, and the test of halves."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from surfwave.arrays import Complexes, Floats
from surfwave.errors import NotMeasurableError
from surfwave.imaging.grid import LEAST_GEOPHONES, RoadGrid, Tile
from surfwave.inversion.constraints import Constraints
from surfwave.inversion.least_squares import invert_least_squares
from surfwave.location.gathers import Gathers
from surfwave.scanning.echoes import Echoes
from surfwave.scanning.result import Halves, ScanFinding
from surfwave.scanning.search import search
from surfwave.scanning.survey import Survey
from surfwave.scanning.tomography import WaveFit, fit_ground
from surfwave.scanning.velocity import mean_curve, phase_velocities

# The sources are the busiest places that hold so many windows, within a middle wavelength of the pixels.
MOST_SOURCES, FEWEST_SOURCES, FEWEST_WINDOWS = 130, 20, 3
# A place that is heard this many times as much as a busy one holds a standing source. An idling lorry gave 28 to 68,
# and passing traffic at most 7.
STANDING_RATIO = 8.0
# Simulated streets left 3 to 10% unexplained, and 11 to 12% with wrong coordinates. Over the second there is no scan.
DOUBTFUL_MISFIT, POOR_MISFIT = 0.11, 0.2


@dataclass(frozen=True, eq=False)
class ScannedTile:
    """One tile's results, at the pixels that it owns, and the weight of the `traffic` at each of its sources."""

    tile: Tile
    traffic: Floats
    findings: list[ScanFinding]
    score: Floats
    smallest_m: Floats
    velocity_mps: Floats
    misfit: Floats
    halves: Halves | None
    depth_m: Floats
    warnings: list[str]


def scan_tile(
    whole: Survey, first: Gathers, second: Gathers, threshold: float, constraints: Constraints
) -> ScannedTile:
    """From the gathers of a recording's two halves. Raises NotMeasurableError if they are too poor."""
    total, tile, wavelength_m = first + second, whole.tile, whole.waves.wavelength_m
    heard = np.count_nonzero(total.weights.any(axis=0))
    if heard < LEAST_GEOPHONES:
        raise NotMeasurableError(
            f"a scan needs {LEAST_GEOPHONES} geophones that hear the traffic, and {heard} did"
        )
    near = np.abs(tile.source_m[:, None] - tile.pixel_m).min(axis=1, initial=np.inf) < wavelength_m
    traffic = total.weights.max(axis=1)
    busiest, standing = np.argsort(-traffic), traffic > STANDING_RATIO * np.quantile(traffic, 0.9)
    sources = busiest[(near & (total.windows.max(axis=1) >= FEWEST_WINDOWS))[busiest]][:MOST_SOURCES]
    if len(sources) < FEWEST_SOURCES:
        raise NotMeasurableError(
            f"vehicles were heard often enough at only {len(sources)} places beside the geophones, and a scan needs "
            f"{FEWEST_SOURCES}; record for longer, or when there is more traffic"
        )
    first, second, total = (each.of_sources(sources) for each in (first, second, total))
    fit = fit_ground(
        replace(whole, source_m=tile.source_m[sources], standing_m=tile.source_m[standing]), total
    )
    if not (misfit := float(np.median(fit.misfit))) <= POOR_MISFIT:
        raise NotMeasurableError(
            f"no smooth ground explains the waves: the best leaves {misfit:.0%} of them, and a scan needs "
            f"{POOR_MISFIT:.0%} or less; check the geophones' coordinates"
        )
    velocity_mps = phase_velocities(fit)
    ground = invert_least_squares(mean_curve(whole.waves.frequency_hz, velocity_mps), constraints).ground
    echoes = Echoes(fit, ground)
    between, velocity_percent = _compare_halves(echoes, first, second)
    searched, owned = search(echoes, threshold, between), tile.owned
    velocity_mps[~echoes.seen] = np.nan
    # A peak at a seam may fall on the other's side in both tiles.
    near_own = (
        np.abs(tile.pixel_m[searched.found, None] - tile.pixel_m[owned]).min(axis=1)
        < 1.5 * whole.grid.pixel_m
    )
    return ScannedTile(
        tile,
        traffic,
        [each for each, own in zip(searched.findings, near_own, strict=True) if own],
        searched.score[owned],
        searched.smallest_m[owned],
        velocity_mps[owned],
        searched.fit.misfit,
        None if searched.noise_share is None else Halves(velocity_percent, searched.noise_share),
        echoes.depth_m,
        list(_warnings(fit.survey, misfit)),
    )


def _warnings(survey: Survey, misfit: float) -> Iterator[str]:
    for standing_m in survey.standing_m:
        yield (
            f"Something stood at {place_of(survey.grid, standing_m)} and shook the ground, as an idling lorry or a "
            "pothole does. The ground beside it was not seen."
        )
    if misfit > DOUBTFUL_MISFIT:
        yield (
            f"Around {place_of(survey.grid, survey.tile.pixel_m)}, the fit leaves {misfit:.0%} of the waves "
            "unexplained, which is more than usual. Check the geophones' coordinates and their order."
        )


def _compare_halves(echoes: Echoes, *halves: Gathers) -> tuple[Floats | None, float]:
    """Half the difference of their features, and the difference of their velocities in percent, after a step each."""
    whole, features, slowings = echoes.fit, [], []
    for half in halves:
        if np.count_nonzero(half.windows.max(axis=1) >= FEWEST_WINDOWS) < FEWEST_SOURCES:
            return None, math.nan
        fit: WaveFit = replace(
            whole, traces=half.mean.astype(np.complex64), weights=whole.weights * (half.weights > 0)
        )
        step, added = fit.solve(fit.residuals, fit.model.dual)
        features.append(echoes.features(fit, fit.nuisance.without_factors(fit.nuisance.unmixed - added)))
        slowings.append(
            whole.survey.slowing(step, everywhere=True)[0][:, whole.survey.pixels[echoes.seen]].real
        )
    return (features[0] - features[1]) / 2, 100 * float(np.sqrt(np.mean((slowings[0] - slowings[1]) ** 2)))


def place_of(grid: RoadGrid, points_m: Complexes) -> str:
    return "x {:.0f} m, y {:.0f} m".format(*grid.xy_of(np.asarray(np.mean(points_m))))
