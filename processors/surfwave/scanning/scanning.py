"""The steps of a scan, from corrected records to findings and Vs. One record, and then one tile, is held at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from surfwave.curve import DispersionCurve
from surfwave.errors import NotMeasurableError
from surfwave.geometry.layout import Layout
from surfwave.imaging.grid import RoadGrid, Tile
from surfwave.imaging.imaging import tile_gathers
from surfwave.imaging.learning import LOCATING_STACKS, SHORTEST_WAVELENGTH_M
from surfwave.imaging.sources import plan_tiles
from surfwave.inversion.constraints import UNCONSTRAINED, Constraints
from surfwave.location.gathers import Gathers, window_frequencies
from surfwave.location.matched_field import Waves
from surfwave.location.traffic import neighbourhoods
from surfwave.scanning.lanes import find_lanes
from surfwave.scanning.refusals import why_no_scan
from surfwave.scanning.result import Halves, RoadScan, ScanFinding
from surfwave.scanning.search import SAME_SCATTERER, threshold_for
from surfwave.scanning.survey import Survey
from surfwave.scanning.tiles import ScannedTile, place_of, scan_tile
from surfwave.scanning.velocity import vs_volume
from surfwave.waveforms.block import Waveforms

# The scan's band reaches this far below its top, since it needs no line of geophones as long as the waves.
BAND_RATIO = 6.0
# A middle wavelength has about so many pixels, whose side is a multiple of the second, and the shortest has the third.
PIXELS_A_WAVELENGTH, PIXEL_STEP_M, FEWEST_PIXELS_A_WAVELENGTH = 9.0, 0.25, 3.7
FEWEST_BINS = 8
NO_TRAFFIC = "no traffic was heard between the geophones"
HALVES_DIFFER = (
    "The two halves of the recording do not confirm each other. Scan a longer one, with steady traffic, before you "
    "rely on this."
)


def scan_road(
    records: Sequence[Waveforms],
    layout: Layout,
    curve: DispersionCurve,
    top_hz: float,
    constraints: Constraints = UNCONSTRAINED,
    progress: Callable[[int, int], None] = lambda *_: None,
    near_m: complex | None = None,
) -> RoadScan:
    """The `curve` below the geophones guides the fit. Raises NotMeasurableError if no part can be scanned.

    `near_m`, a point x + iy, leaves out the tiles that are a wavelength farther from it than the nearest.
    """
    if reason := why_no_scan(layout):
        raise NotMeasurableError(reason)
    waves, pixel_m = _waves(curve, top_hz)
    some = (
        records[number] for number in range(0, len(records), math.ceil(len(records) / LOCATING_STACKS) or 1)
    )
    grid, tiles = plan_tiles(some, layout, waves, pixel_m)
    if reason := why_no_scan(layout, grid):
        raise NotMeasurableError(reason)
    tiles = tuple(kept for tile in tiles if (kept := _between_kerbs(tile, grid, layout)).owned.any())
    threshold = threshold_for(sum(tile.owned.sum() for tile in tiles) * (pixel_m / waves.wavelength_m) ** 2)
    if near_m is not None:
        point_m = grid.points_of(np.array([near_m.real, near_m.imag]))
        apart_m = {tile: np.abs(tile.pixel_m[tile.owned] - point_m).min() for tile in tiles}
        tiles = tuple(tile for tile in tiles if apart_m[tile] < min(apart_m.values()) + waves.wavelength_m)
    halves: dict[tuple[Tile, int], Gathers] = {}
    for half, record in _in_halves(records):
        for tile in tiles:
            gathers = tile_gathers(record, tile, waves)
            halves[tile, half] = halves[tile, half] + gathers if (tile, half) in halves else gathers

    parts, causes = list[ScannedTile](), dict[bytes, str | None]()
    for done, tile in enumerate(tiles, 1):
        progress(done, 1 + len(tiles))
        try:
            whole = Survey(layout, grid, tile, waves, tile.source_m)
            parts.append(scan_tile(whole, halves[tile, 0], halves[tile, 1], threshold, constraints))
            causes[tile.geophones.tobytes()] = None
        except NotMeasurableError as error:
            causes[tile.geophones.tobytes()] = str(error)
    if not parts:
        raise NotMeasurableError(next(iter(causes.values()), NO_TRAFFIC))
    scan = _joined(parts, layout, grid, waves, threshold, constraints)
    differ = [HALVES_DIFFER] * (not scan.halves_agree)
    return replace(scan, warnings=(*_left_out(causes, layout, grid), *scan.warnings, *differ))


def _joined(
    parts: list[ScannedTile],
    layout: Layout,
    grid: RoadGrid,
    waves: Waves,
    threshold: float,
    constraints: Constraints,
) -> RoadScan:
    grid = grid.of_tiles([part.tile for part in parts])
    velocity_mps, volume, reason = np.concatenate([part.velocity_mps for part in parts]), None, None
    try:
        volume = vs_volume(waves.frequency_hz, velocity_mps, grid.pixel_m, constraints)
    except NotMeasurableError as error:
        reason = str(error)
    source_xy_m = grid.xy_of(np.concatenate([part.tile.source_m for part in parts]))
    differences = [(part.halves.velocity_percent, part.halves.noise_share) for part in parts if part.halves]
    return RoadScan(
        _once_each([each for part in parts for each in part.findings], SAME_SCATTERER * waves.wavelength_m),
        threshold,
        grid,
        np.concatenate([part.score for part in parts]).astype(np.float32),
        parts[0].depth_m,
        np.concatenate([part.smallest_m for part in parts]).astype(np.float32),
        volume,
        reason,
        find_lanes(layout, source_xy_m, np.concatenate([part.traffic for part in parts]), grid.xy_m),
        waves.frequency_hz,
        100 * np.mean([part.misfit for part in parts], axis=0),
        Halves(*np.mean(differences, axis=0).tolist()) if differences else None,
        tuple(dict.fromkeys(each for part in parts for each in part.warnings)),
    )


def _left_out(causes: dict[bytes, str | None], layout: Layout, grid: RoadGrid) -> Iterator[str]:
    """A sentence for each stretch of a long street that was not scanned. `causes` are by each tile's geophones."""
    for around in neighbourhoods(layout):
        if cause := causes.get(around.geophones.tobytes(), NO_TRAFFIC):
            place = place_of(grid, grid.points_of(layout.xy_m[around.own]))
            yield f"The street around {place} was not scanned: {cause}."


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


def _once_each(findings: list[ScanFinding], within_m: float) -> tuple[ScanFinding, ...]:
    """Strongest first. Two tiles may both report one at their seam."""
    kept = list[ScanFinding]()
    for each in sorted(findings, key=lambda finding: -finding.score):
        if all(math.hypot(each.x_m - other.x_m, each.y_m - other.y_m) > within_m / 2 for other in kept):
            kept.append(each)
    return tuple(kept)
