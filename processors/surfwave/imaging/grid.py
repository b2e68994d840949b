"""The pixels of a street, and the parts in which a long one is imaged.

Within this package a point is a complex number: metres along the traffic, plus i times metres across it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surfwave.arrays import Complexes, Flags, Floats, Integers
from surfwave.errors import NotMeasurableError
from surfwave.geometry.layout import Layout

LEAST_GEOPHONES, WIDEST_SPACING_M = 12, 5.0


@dataclass(frozen=True, eq=False)
class RoadGrid:
    """Square pixels, in rows along the traffic. `xy_m` gives their coordinates, and `raster` lays values out to plot.

    Attributes:
        origin_xy_m: The coordinates [2] from which `along_m` and `across_m` run: the layout's origin geophone.
        axes: The unit vectors [2, 2] along and across the traffic, in the geophones' coordinates.
        pixel_m: The side of a pixel.
        index: Each pixel's steps [pixel, 2] along and across the traffic, from the origin.
        tile: The part of a long street [pixel] in which each was imaged.
        mirrored: Whether one line of geophones cannot tell its two sides apart, so that each pixel stands for both.
    """

    origin_xy_m: Floats
    axes: Floats
    pixel_m: float
    index: Integers
    tile: Integers
    mirrored: bool = False

    @cached_property
    def xy_m(self) -> Floats:
        """The pixels' centres [pixel, 2]."""
        return self.xy_of(self.pixel_m * (self.index @ np.array([1, 1j])))

    def xy_of(self, points_m: Complexes) -> Floats:
        xy_m: Floats = self.origin_xy_m + np.stack([points_m.real, points_m.imag], axis=-1) @ self.axes
        return xy_m

    def points_of(self, xy_m: Floats) -> Complexes:
        points_m: Complexes = (xy_m - self.origin_xy_m) @ self.axes.T @ np.array([1, 1j])
        return points_m

    def pixel_at(self, xy_m: Floats) -> Integers:
        """The pixel that each point lies in, or -1."""
        numbers = {complex(*steps): number for number, steps in enumerate(self.index.tolist())}
        return np.array(
            [numbers.get(steps, -1) for steps in (self.points_of(xy_m) / self.pixel_m).round()], int
        )

    def moved(self, rotation: Floats, shift_m: Floats) -> "RoadGrid":
        """The same pixels, after the station table's coordinates have been turned and shifted."""
        return replace(self, origin_xy_m=self.origin_xy_m @ rotation + shift_m, axes=self.axes @ rotation)

    @property
    def along_m(self) -> Floats:
        """The centres of a raster's columns."""
        return self.pixel_m * np.arange(self.index[:, 0].min(), self.index[:, 0].max() + 1.0)

    @property
    def across_m(self) -> Floats:
        """The centres of a raster's rows."""
        return self.pixel_m * np.arange(self.index[:, 1].min(), self.index[:, 1].max() + 1.0)

    def raster(self, values: Floats) -> Floats:
        """Values [pixel, ...] as [across, along, ...], with NaN where there is no pixel."""
        column, row = (self.index - self.index.min(axis=0)).T
        raster = np.full((len(self.across_m), len(self.along_m), *values.shape[1:]), np.nan)
        raster[row, column] = values
        return raster


@dataclass(frozen=True, eq=False)
class Tile:
    """Geophones that hear the same vehicles, the places from which they hear them, and the pixels between.

    `geophones` are rows of the layout, or -1 for one that has since left it. The pixels are the rectangle
    `along_m` by `across_m`, row by row. Tiles overlap, and each reports only the pixels that it has `owned`.
    """

    geophones: Integers
    geophone_m: Complexes
    source_m: Complexes
    along_m: Floats
    across_m: Floats
    owned: Flags

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.across_m), len(self.along_m)

    @property
    def pixel_m(self) -> Complexes:
        return (self.along_m + 1j * self.across_m[:, None]).ravel()


def check_layout(layout: Layout) -> None:
    """Raises NotMeasurableError for an array that cannot place a vehicle."""
    if len(layout.xy_m) < LEAST_GEOPHONES or layout.spacing_m > WIDEST_SPACING_M:
        raise NotMeasurableError(
            f"imaging needs at least {LEAST_GEOPHONES} geophones at most {WIDEST_SPACING_M:g} m apart, "
            f"and there are {len(layout.xy_m)}, {layout.spacing_m:.1f} m apart"
        )
