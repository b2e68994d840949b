"""Where the traffic runs, found from its own waves, and the tiles and pixels that follow from that."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy import ndimage

from surfwave.arrays import Complexes, Floats, Integers
from surfwave.errors import NotMeasurableError
from surfwave.geometry.layout import Layout
from surfwave.imaging.grid import RoadGrid, Tile
from surfwave.imaging.migration import MEDIAN_PIXELS
from surfwave.location.beams import whiten
from surfwave.location.gathers import source_coherence, tapered_steering, tile_windows
from surfwave.location.matched_field import Waves
from surfwave.waveforms.block import Waveforms

# A tile holds at most so many geophones, and shares at least so many with the next. Cost thus grows linearly.
TILE_GEOPHONES, SHARED_GEOPHONES = 48, 8
# An array a little larger than a tile is not worth parting.
UNPARTED_GEOPHONES = 64
# Sources are sought this far beyond the geophones, and less far outside the kerbs of a street that has both lined.
SEARCH_M, OUTSIDE_KERBS_M = 16.0, 6.0
SEARCH_STEP_M = (1.0, 0.75)
SEARCH_BINS, SEARCH_WINDOWS = 7, 600
# Places stand about a quarter of a middle wavelength apart, and so many cover two lanes and two footways.
SOURCES_APART_M, MOST_SOURCES = 1.7, 150
# With fewer located windows, or fewer places, the traffic does not pass within reach.
LEAST_LOCATED, LEAST_SOURCES = 100, 12
# Traffic that runs within this angle of the geophones' axis runs along it.
PARALLEL_DEG = 30.0
# A pixel is about this share of the shortest wavelength, so that the echo's peak does not fall between two.
PIXEL_WAVELENGTHS = 0.3
MOST_PIXELS = 3000
_ROAD_POINTS = 200


def plan_tiles(
    records: Iterable[Waveforms], layout: Layout, waves: Waves
) -> tuple[RoadGrid, tuple[Tile, ...]]:
    """Raises NotMeasurableError where no traffic passes near enough."""
    frame = _array_frame(layout)
    groups = _tile_geophones(layout)
    searches = [_Search(rows, frame, layout, waves) for rows in groups]
    for record in records:
        for search in searches:
            search.listen(record)
    found = [(number, *places) for number, each in enumerate(searches) if (places := each.places())]
    if not found:
        raise NotMeasurableError(f"no traffic was heard within {SEARCH_M:g} m of the geophones")

    heading = _traffic_heading([each[1:] for each in found], layout)
    axes = np.array([[heading.real, heading.imag], [-heading.imag, heading.real]]) @ frame.axes
    pixel_m = max(1, round(PIXEL_WAVELENGTHS * 2 * np.pi / waves.wavenumber.max()))
    grid = replace(frame, axes=axes, pixel_m=float(pixel_m))
    middles_m = np.array([layout.position_m[groups[number]].mean() for number, *_ in found])
    tiles = []
    for own, (number, source_m, weights) in enumerate(found):
        tile = _tile(
            groups[number], grid.points_of(layout.xy_m[groups[number]]), source_m / heading, weights, grid
        )
        nearest = np.abs(layout.position_of(grid.xy_of(tile.pixel_m))[:, None] - middles_m).argmin(axis=1)
        tiles.append(replace(tile, owned=nearest == own))
    steps = np.concatenate([tile.pixel_m[tile.owned] for tile in tiles]) / grid.pixel_m
    index = np.column_stack([steps.real, steps.imag]).round().astype(np.int16)
    numbers = np.repeat(np.arange(len(tiles), dtype=np.int16), [tile.owned.sum() for tile in tiles])
    return replace(grid, index=index, tile=numbers), tuple(tiles)


class _Search:
    """A count of the windows that come from each point of a fine grid around some geophones."""

    def __init__(self, geophones: Integers, frame: RoadGrid, layout: Layout, waves: Waves) -> None:
        self._geophones, self._waves = geophones, waves
        self._geophone_m = own = frame.points_of(layout.xy_m[geophones])
        beside_m = OUTSIDE_KERBS_M if len(layout.lines) > 1 else SEARCH_M
        nearest_m = own.imag.mean() + 0.5 if len(layout.lines) == 1 else own.imag.min() - beside_m
        along_m = np.arange(own.real.min() - SEARCH_M, own.real.max() + SEARCH_M + 0.1, SEARCH_STEP_M[0])
        across_m = np.arange(nearest_m, own.imag.max() + beside_m + 0.1, SEARCH_STEP_M[1])
        self._points_m = along_m + 1j * across_m[:, None]
        self._weights, self._located = np.zeros(self._points_m.size), 0

    def listen(self, record: Waveforms) -> None:
        windows = tile_windows(record, self._geophones, self._waves)
        bins = np.unique(np.linspace(0, len(windows.spectra) - 1, SEARCH_BINS).round().astype(int))
        vectors = tapered_steering(self._points_m.ravel(), self._geophone_m, self._waves.wavenumber[bins])
        heard = np.flatnonzero(windows.present.any(axis=0))
        heard = heard[:: math.ceil(len(heard) / SEARCH_WINDOWS) or 1]
        coherence, _ = source_coherence(
            whiten(windows.spectra[bins][..., heard]), windows.present[:, heard], vectors
        )
        best = coherence.max(axis=0)
        np.add.at(self._weights, coherence.argmax(axis=0), best**2)
        self._located += int(np.count_nonzero(best))

    def places(self) -> tuple[Complexes, Floats] | None:
        """The busiest points, each clear of the others, and how busy they are."""
        weights = ndimage.gaussian_filter(self._weights.reshape(self._points_m.shape), 0.7).ravel()
        points_m, chosen, left = self._points_m.ravel(), list[int](), weights.copy()
        while len(chosen) < MOST_SOURCES and left.max() > 1e-3 * weights.max():
            chosen.append(int(left.argmax()))
            left[np.abs(points_m - points_m[chosen[-1]]) < SOURCES_APART_M] = 0
        enough = self._located >= LEAST_LOCATED and len(chosen) >= LEAST_SOURCES
        return (points_m[chosen], weights[chosen]) if enough else None


def _array_frame(layout: Layout) -> RoadGrid:
    """Coordinates along the array, and across it: towards the road, if that is known to lie on one side."""
    origin_xy_m, left = layout.xy_m[layout.origin], np.array([-layout.axis[1], layout.axis[0]])
    mirrored = len(layout.lines) == 1
    if mirrored and layout.road_xy_m is not None:
        road = layout.road_xy_m
        shares = np.linspace(0, 1, _ROAD_POINTS)[:, None, None]
        points = (road[:-1] + shares * np.diff(road, axis=0)).reshape(-1, 2)
        abreast = np.array([points[np.linalg.norm(points - each, axis=1).argmin()] for each in layout.xy_m])
        side_m = (abreast - layout.xy_m) @ left
        if (side_m > 1).all() or (side_m < -1).all():
            left, mirrored = left * np.sign(side_m[0]), False
    no_pixels = np.zeros((0, 2), np.int16)
    return RoadGrid(origin_xy_m, np.array([layout.axis, left]), 1.0, no_pixels, no_pixels[:, 0], mirrored)


def _tile_geophones(layout: Layout) -> list[Integers]:
    order = np.argsort(layout.position_m, kind="stable")
    if len(order) <= UNPARTED_GEOPHONES:
        return [order]
    count = math.ceil((len(order) - SHARED_GEOPHONES) / (TILE_GEOPHONES - SHARED_GEOPHONES))
    firsts = np.linspace(0, len(order) - TILE_GEOPHONES, count).round().astype(int)
    return [order[first : first + TILE_GEOPHONES] for first in firsts]


def _traffic_heading(places: list[tuple[Complexes, Floats]], layout: Layout) -> complex:
    """The direction in which the sources spread most, as a unit number in the array's own frame."""
    spread = sum(weights @ (points - np.average(points, weights=weights)) ** 2 for points, weights in places)
    angle = float(np.angle(spread)) / 2
    if abs(angle) < np.radians(PARALLEL_DEG) or len(layout.lines) > 1:
        return 1 + 0j
    return complex(np.exp(1j * angle))


def _tile(
    geophones: Integers, geophone_m: Complexes, source_m: Complexes, weights: Floats, grid: RoadGrid
) -> Tile:
    """The pixels reach along the traffic as far as the geophones, and across it over them and the lanes."""
    half_m = max(float(np.ptp(geophone_m.real)), MEDIAN_PIXELS * grid.pixel_m) / 2
    middle_m = (geophone_m.real.min() + geophone_m.real.max()) / 2
    abreast = np.abs(source_m.real - middle_m) <= half_m
    lanes_m = source_m.imag[abreast], weights[abreast]
    if abreast.any():
        edges_m = np.quantile(lanes_m[0], [0.1, 0.9], weights=lanes_m[1], method="inverted_cdf")
    else:
        edges_m = geophone_m.imag
    sides_m = np.r_[edges_m, geophone_m.imag]
    along_m = _steps(middle_m - half_m, middle_m + half_m, grid.pixel_m)
    across_m = _steps(sides_m.min() - grid.pixel_m, sides_m.max() + grid.pixel_m / 2, grid.pixel_m)
    if len(along_m) * len(across_m) > MOST_PIXELS:
        raise NotMeasurableError("the geophones stand too far apart, or spread over too wide an area")
    return Tile(
        geophones, geophone_m, source_m, along_m, across_m, np.ones(len(along_m) * len(across_m), bool)
    )


def _steps(low_m: float, high_m: float, step_m: float) -> Floats:
    return step_m * np.arange(round(low_m / step_m), round(high_m / step_m) + 1.0)
