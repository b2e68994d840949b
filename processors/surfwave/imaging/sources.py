"""Where the traffic runs, found from its own waves, and the tiles and pixels that follow from that."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from surfwave.arrays import Complexes, Flags, Floats
from surfwave.errors import NotMeasurableError
from surfwave.geometry.layout import Layout
from surfwave.geometry.reach import REACH_WAVELENGTHS
from surfwave.imaging.grid import BRANCHES_APART_M, RoadGrid, Tile
from surfwave.imaging.streaks import STREAK_WAVELENGTHS
from surfwave.location.beams import whiten
from surfwave.location.gathers import source_coherence, tapered_steering, tile_windows
from surfwave.location.matched_field import Waves
from surfwave.location.traffic import Neighbourhood, neighbourhoods, road_side, trial_points
from surfwave.waveforms.block import Waveforms

SEARCH_STEP_WAVELENGTHS, SEARCH_BINS, SEARCH_WINDOWS = 0.1, 7, 600
SOURCES_APART_WAVELENGTHS = 0.19
# The sources are the busiest points, until they hold this share of the traffic.
TRAFFIC_SHARE, MOST_SOURCES = 0.97, 220
# With fewer located windows, or fewer sources, the traffic does not pass within reach.
LEAST_LOCATED, LEAST_SOURCES = 100, 12
# Traffic that runs within this angle of the geophones' axis runs along it.
PARALLEL_DEG = 30.0
# A pixel is about this share of the middle wavelength, so that the echo's peak does not fall between two.
PIXEL_WAVELENGTHS = 0.11


@dataclass(frozen=True, eq=False)
class _Traffic:
    """The busiest points `xy_m` [source, 2] around some geophones, and the `weights` of their windows."""

    around: Neighbourhood
    xy_m: Floats
    weights: Floats


def plan_tiles(
    records: Iterable[Waveforms], layout: Layout, waves: Waves, pixel_m: float | None = None
) -> tuple[RoadGrid, tuple[Tile, ...]]:
    """A part of the street with no traffic gets no tile. Raises NotMeasurableError where none does."""
    searches = [_Search(each, layout, waves) for each in neighbourhoods(layout)]
    for record in records:
        for search in searches:
            search.listen(record)
    found = [traffic for each in searches if (traffic := each.traffic())]
    if not found:
        reach_m = REACH_WAVELENGTHS * waves.wavelength_m
        raise NotMeasurableError(f"no traffic was heard within {reach_m:.0f} m of the geophones")
    grid = _empty_grid(
        found, layout, pixel_m or max(round(2 * PIXEL_WAVELENGTHS * waves.wavelength_m), 1) / 2
    )
    return grid, tuple(_tile(each, grid, layout, waves) for each in found)


class _Search:
    """A count of the windows that come from each point of a fine grid around some geophones."""

    def __init__(self, around: Neighbourhood, layout: Layout, waves: Waves) -> None:
        self._around, self._waves = around, waves
        self._points_m, self._tried = trial_points(
            layout, around.geophones, waves.wavelength_m, SEARCH_STEP_WAVELENGTHS
        )
        self._geophone_m = layout.points_m[around.geophones]
        self._weights, self._located = np.zeros(np.count_nonzero(self._tried)), 0

    def listen(self, record: Waveforms) -> None:
        windows = tile_windows(record, self._around.geophones, self._waves.frequency_hz)
        bins = np.unique(np.linspace(0, len(windows.spectra) - 1, SEARCH_BINS).round().astype(int))
        vectors = tapered_steering(self._points_m[self._tried], self._geophone_m, self._waves.of_bins(bins))
        heard = np.flatnonzero(windows.present.any(axis=0))
        heard = heard[:: math.ceil(len(heard) / SEARCH_WINDOWS) or 1]
        coherence, _ = source_coherence(
            whiten(windows.spectra[bins][..., heard]), windows.present[:, heard], vectors
        )
        best = coherence.max(axis=0)
        np.add.at(self._weights, coherence.argmax(axis=0), best**2)
        self._located += int(np.count_nonzero(best))

    def traffic(self) -> _Traffic | None:
        """The busiest points, each clear of the others."""
        raster = np.zeros(self._tried.shape)
        raster[self._tried] = self._weights
        weights, points_m = ndimage.gaussian_filter(raster, 0.7)[self._tried], self._points_m[self._tried]
        chosen, left, apart_m = (
            list[int](),
            weights.copy(),
            SOURCES_APART_WAVELENGTHS * self._waves.wavelength_m,
        )
        while len(chosen) < MOST_SOURCES and left.sum() > (1 - TRAFFIC_SHARE) * weights.sum():
            chosen.append(int(left.argmax()))
            left[np.abs(points_m - points_m[chosen[-1]]) < apart_m] = 0
        if self._located < LEAST_LOCATED or len(chosen) < LEAST_SOURCES:
            return None
        return _Traffic(self._around, np.c_[points_m.real, points_m.imag][chosen], weights[chosen])


def _empty_grid(found: list[_Traffic], layout: Layout, pixel_m: float) -> RoadGrid:
    """Its rows run along the traffic, and its columns count towards the road, if that lies on one side."""
    side = road_side(layout)
    axes = np.array([layout.axis, (side or 1) * np.array([-layout.axis[1], layout.axis[0]])])
    no_pixels, mirrored = np.zeros((0, 2), np.int16), len(layout.lines) == 1 and not side
    grid = RoadGrid(layout.xy_m[layout.origin], axes, pixel_m, no_pixels, no_pixels[:, 0], mirrored)
    sources = [(grid.points_of(each.xy_m), each.weights) for each in found]
    spread = sum(weights @ (points - np.average(points, weights=weights)) ** 2 for points, weights in sources)
    angle = float(np.angle(spread)) / 2
    if abs(angle) < np.radians(PARALLEL_DEG) or len(layout.lines) > 1 or layout.is_bent:
        return grid
    return replace(
        grid, axes=np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]) @ axes
    )


def _tile(traffic: _Traffic, grid: RoadGrid, layout: Layout, waves: Waves) -> Tile:
    """The pixels reach along each branch as far as its geophones, and across it over them and the lanes."""
    geophones, reach_m = traffic.around.geophones, REACH_WAVELENGTHS * waves.wavelength_m
    geophone_m, source_m = grid.points_of(layout.xy_m[geophones]), grid.points_of(traffic.xy_m)
    along_m, across_m = (
        grid.pixel_m * np.arange(*(np.round((each.min() - reach_m, each.max() + reach_m)) // grid.pixel_m))
        for each in (geophone_m.real, geophone_m.imag)
    )
    pixel_m = (along_m + 1j * across_m[:, None]).ravel()
    pixel_m = pixel_m[np.abs(pixel_m[:, None] - geophone_m).min(axis=1) <= reach_m]
    street_m = np.full(len(pixel_m), np.nan, complex)
    for number, branch in enumerate(layout.branches):
        own, lanes, pixels = geophone_m, source_m, pixel_m
        if layout.is_bent:
            own, lanes, pixels = (
                branch.frame(grid.xy_of(each) @ np.array([1, 1j])) for each in (own, lanes, pixels)
            )
        if (on_branch := np.isin(geophones, branch.geophones)).any():
            weights = traffic.weights * (layout.branch_of(traffic.xy_m) == number)
            inside = _abreast(pixels, own[on_branch], lanes, weights, grid.pixel_m, waves) & np.isnan(
                street_m
            )
            street_m[inside] = pixels[inside] + BRANCHES_APART_M * number
    pixel_m, street_m = (each[np.isfinite(street_m)] for each in (pixel_m, street_m))
    nearest = np.abs(pixel_m[:, None] - grid.points_of(layout.xy_m)).argmin(axis=1)
    return Tile(geophones, geophone_m, source_m, pixel_m, street_m, np.isin(nearest, traffic.around.own))


def _abreast(
    points_m: Complexes,
    geophone_m: Complexes,
    source_m: Complexes,
    weights: Floats,
    pixel_m: float,
    waves: Waves,
) -> Flags:
    """Which points lie in the rectangle around the geophones and the lanes beside them, all in one branch's frame."""
    half_m = (max(float(np.ptp(geophone_m.real)), STREAK_WAVELENGTHS * waves.wavelength_m) + pixel_m) / 2
    middle_m, sides_m = (geophone_m.real.min() + geophone_m.real.max()) / 2, geophone_m.imag
    if (weights := weights * (np.abs(source_m.real - middle_m) <= half_m)).any():
        sides_m = np.r_[
            sides_m, np.quantile(source_m.imag, [0.1, 0.9], weights=weights, method="inverted_cdf")
        ]
    between = (points_m.imag > sides_m.min() - 1.4 * pixel_m) & (
        points_m.imag < sides_m.max() + 1.1 * pixel_m
    )
    return np.asarray(between & (np.abs(points_m.real - middle_m) < half_m))
