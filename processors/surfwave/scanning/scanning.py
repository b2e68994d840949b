"""The steps of a scan, from corrected records to findings and Vs. One record, and then one tile, is held at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from surfwave.arrays import Floats
from surfwave.curve import DispersionCurve
from surfwave.errors import NotMeasurableError
from surfwave.geometry.layout import Layout
from surfwave.imaging.grid import LEAST_GEOPHONES, RoadGrid, Tile
from surfwave.imaging.imaging import tile_gathers
from surfwave.imaging.learning import LOCATING_STACKS, SHORTEST_WAVELENGTH_M
from surfwave.imaging.sources import PARALLEL_DEG, plan_tiles
from surfwave.inversion.constraints import UNCONSTRAINED, Constraints
from surfwave.inversion.least_squares import invert_least_squares
from surfwave.location.gathers import Gathers, window_frequencies
from surfwave.location.matched_field import Waves
from surfwave.scanning.echoes import Echoes
from surfwave.scanning.lanes import find_lanes
from surfwave.scanning.refusals import why_no_scan
from surfwave.scanning.result import Halves, RoadScan, ScanFinding
from surfwave.scanning.search import SAME_SCATTERER, search, threshold_for
from surfwave.scanning.survey import Survey
from surfwave.scanning.tomography import WaveFit, fit_ground
from surfwave.scanning.velocity import mean_curve, phase_velocities, vs_volume
from surfwave.waveforms.block import Waveforms

# The scan's band reaches this far below its top, since it needs no line of geophones as long as the waves.
BAND_RATIO = 6.0
# A middle wavelength has about so many pixels, whose side is a multiple of the second, and the shortest has the third.
PIXELS_A_WAVELENGTH, PIXEL_STEP_M, FEWEST_PIXELS_A_WAVELENGTH = 9.0, 0.25, 3.7
FEWEST_BINS = 8
# The sources are the busiest places that hold so many windows, within a middle wavelength of the pixels.
MOST_SOURCES, FEWEST_SOURCES, FEWEST_WINDOWS = 130, 20, 3
# Simulated streets left 5 to 8% unexplained.
POOR_MISFIT = 0.2
HALVES_DIFFER = (
    "The two halves of the recording do not confirm each other. Scan a longer one, with steady traffic, before you "
    "rely on this."
)


@dataclass(frozen=True, eq=False)
class _Part:
    """One tile's results, at the pixels that it owns."""

    tile: Tile
    findings: list[ScanFinding]
    score: Floats
    smallest_m: Floats
    velocity_mps: Floats
    misfit: Floats
    halves: Halves | None
    depth_m: Floats


def scan_road(
    records: Sequence[Waveforms],
    layout: Layout,
    curve: DispersionCurve,
    top_hz: float,
    constraints: Constraints = UNCONSTRAINED,
    progress: Callable[[int, int], None] = lambda *_: None,
) -> RoadScan:
    """The `curve` below the geophones guides the fit. Raises NotMeasurableError if no part can be scanned."""
    if reason := why_no_scan(layout):
        raise NotMeasurableError(reason)
    waves, pixel_m = _waves(curve, top_hz)
    some = (
        records[number] for number in range(0, len(records), math.ceil(len(records) / LOCATING_STACKS) or 1)
    )
    grid, tiles = plan_tiles(some, layout, waves, pixel_m)
    if abs(grid.axes[0] @ layout.axis) < math.cos(math.radians(PARALLEL_DEG)):
        raise NotMeasurableError(
            "a scan needs traffic that passes alongside the geophones, and these waves come from a road that crosses "
            "their line, or from beyond its end"
        )
    tiles = tuple(_between_kerbs(tile, grid, layout) for tile in tiles)
    steps = 1 + len(tiles)
    halves: dict[tuple[Tile, int], Gathers] = {}
    for half, record in _in_halves(records):
        for tile in tiles:
            gathers = tile_gathers(record, tile, waves)
            halves[tile, half] = halves[tile, half] + gathers if (tile, half) in halves else gathers

    threshold = threshold_for(sum(tile.owned.sum() for tile in tiles) * (pixel_m / waves.wavelength_m) ** 2)
    parts, failures = list[_Part](), dict[Tile, str]()
    for done, tile in enumerate(tiles, 1):
        progress(done, steps)
        try:
            whole = Survey(layout, grid, tile, waves, tile.source_m)
            parts.append(_scan_tile(whole, halves[tile, 0], halves[tile, 1], threshold, constraints))
        except NotMeasurableError as error:
            failures[tile] = str(error)
    if not parts:
        raise NotMeasurableError(failures[tiles[0]])

    grid = grid.of_tiles([part.tile for part in parts])
    velocity_mps, volume, reason = np.concatenate([part.velocity_mps for part in parts]), None, None
    try:
        volume = vs_volume(waves.frequency_hz, velocity_mps, pixel_m, constraints)
    except NotMeasurableError as error:
        reason = str(error)
    source_xy_m = grid.xy_of(np.concatenate([tile.source_m for tile in tiles]))
    traffic = np.concatenate([(halves[tile, 0] + halves[tile, 1]).weights.max(axis=1) for tile in tiles])
    differences = [(part.halves.velocity_percent, part.halves.noise_share) for part in parts if part.halves]
    scan = RoadScan(
        _once_each([each for part in parts for each in part.findings], SAME_SCATTERER * waves.wavelength_m),
        threshold,
        grid,
        np.concatenate([part.score for part in parts]).astype(np.float32),
        parts[0].depth_m,
        np.concatenate([part.smallest_m for part in parts]).astype(np.float32),
        volume,
        reason,
        find_lanes(layout, source_xy_m, traffic, grid.xy_m),
        waves.frequency_hz,
        100 * np.mean([part.misfit for part in parts], axis=0),
        Halves(*np.mean(differences, axis=0).tolist()) if differences else None,
        tuple(_not_scanned(grid.xy_of(tile.pixel_m), cause) for tile, cause in failures.items()),
    )
    return scan if scan.halves_agree else replace(scan, warnings=(*scan.warnings, HALVES_DIFFER))


def _not_scanned(xy_m: Floats, cause: str) -> str:
    x_m, y_m = xy_m.mean(axis=0)
    return f"The street around x {x_m:.0f} m, y {y_m:.0f} m was not scanned: {cause}."


def _waves(curve: DispersionCurve, top_hz: float) -> tuple[Waves, float]:
    """Also returns the side of a pixel."""
    edge_hz = np.array([top_hz / BAND_RATIO, top_hz])
    wavelength_m = float(curve.at(np.sqrt(edge_hz.prod(keepdims=True))).wavelength_m[0])
    pixel_m = PIXEL_STEP_M * max(round(wavelength_m / PIXELS_A_WAVELENGTH / PIXEL_STEP_M), 1)
    guide = curve.at(window_frequencies(*edge_hz))
    guide = guide.where(
        guide.wavelength_m >= max(FEWEST_PIXELS_A_WAVELENGTH * pixel_m, SHORTEST_WAVELENGTH_M)
    )
    if len(guide.frequency_hz) < FEWEST_BINS:
        raise NotMeasurableError(
            f"the waves of {edge_hz[0]:.3g} to {top_hz:.3g} Hz are mostly too short to place a vehicle by"
        )
    return Waves(guide.frequency_hz, 2 * np.pi / guide.wavelength_m, edge_hz, wavelength_m), pixel_m


def _between_kerbs(tile: Tile, grid: RoadGrid, layout: Layout) -> Tile:
    """Beyond them the waves all run one way, and the fit cannot tell the ground from the sources."""
    if len(layout.lines) == 1:
        return tile
    kept = layout.outside_m(grid.xy_of(tile.pixel_m)) <= grid.pixel_m / 4
    return replace(tile, pixel_m=tile.pixel_m[kept], street_m=tile.street_m[kept], owned=tile.owned[kept])


def _in_halves(records: Sequence[Waveforms]) -> Iterator[tuple[int, Waveforms]]:
    """Each record with the number of its half. A middle one is cut where half of its own data have passed."""
    for number, record in enumerate(records):
        if 2 * number + 1 != len(records):
            yield 2 * number // len(records), record
            continue
        passed = np.cumsum(record.valid.any(axis=0))
        middle = int(np.searchsorted(passed, passed[-1] / 2))
        for half, part in enumerate((slice(middle), slice(middle, None))):
            yield half, Waveforms(record.samples[:, part], record.valid[:, part], record.rate_hz)


def _scan_tile(
    whole: Survey, first: Gathers, second: Gathers, threshold: float, constraints: Constraints
) -> _Part:
    total, tile, wavelength_m = first + second, whole.tile, whole.waves.wavelength_m
    heard = np.count_nonzero(total.weights.any(axis=0))
    if heard < LEAST_GEOPHONES:
        raise NotMeasurableError(
            f"a scan needs {LEAST_GEOPHONES} geophones that hear the traffic, and {heard} did"
        )
    near = np.abs(tile.source_m[:, None] - tile.pixel_m).min(axis=1, initial=np.inf) < wavelength_m
    busiest = np.argsort(-total.weights.max(axis=1))
    sources = busiest[(near & (total.windows.max(axis=1) >= FEWEST_WINDOWS))[busiest]][:MOST_SOURCES]
    if len(sources) < FEWEST_SOURCES:
        raise NotMeasurableError(
            f"vehicles were heard often enough at only {len(sources)} places beside the geophones, and a scan needs "
            f"{FEWEST_SOURCES}; record for longer, or when there is more traffic"
        )
    first, second, total = (each.of_sources(sources) for each in (first, second, total))
    fit = fit_ground(replace(whole, source_m=tile.source_m[sources]), total)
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
    return _Part(
        tile,
        [each for each, own in zip(searched.findings, near_own, strict=True) if own],
        searched.score[owned],
        searched.smallest_m[owned],
        velocity_mps[owned],
        searched.fit.misfit,
        None if searched.noise_share is None else Halves(velocity_percent, searched.noise_share),
        echoes.depth_m,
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


def _once_each(findings: list[ScanFinding], within_m: float) -> tuple[ScanFinding, ...]:
    """Strongest first. Two tiles may both report one at their seam."""
    kept = list[ScanFinding]()
    for each in sorted(findings, key=lambda finding: -finding.score):
        if all(math.hypot(each.x_m - other.x_m, each.y_m - other.y_m) > within_m / 2 for other in kept):
            kept.append(each)
    return tuple(kept)
