"""The pixels of a street, and the parts in which a long one is imaged.

Within this package a point is a complex number: metres along the grid's first axis, plus i times those along its
second.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surfwave.arrays import Complexes, Flags, Floats, Integers
from surfwave.errors import NotMeasurableError
from surfwave.geometry.layout import Layout

LEAST_GEOPHONES = 12
# The frames of a street's branches are laid this far apart, so that no filter reaches from one into another.
BRANCHES_APART_M = 1e4


@dataclass(frozen=True, eq=False)
class RoadGrid:
    """Square pixels, in rows along the street. `xy_m` gives their coordinates, and `raster` lays values out to plot.

    Attributes:
        origin_xy_m: The coordinates [2] from which `along_m` and `across_m` run: the layout's origin geophone.
        axes: The unit vectors [2, 2] along and across the traffic, in the geophones' coordinates. On a street that
            bends or branches, they run along and across its fullest kerb.
        pixel_m: The side of a pixel.
        index: Each pixel's steps [pixel, 2] along the two axes, from the origin.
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

    def unimaged_share(self, layout: Layout) -> float:
        """How much of the middle of a street with two kerbs has no pixels, as beside a gap or on a wide road."""
        if len(layout.lines) < 2:
            return 0.0
        unimaged = self.pixel_at(layout.middle_xy_m) < 0
        return float(unimaged.mean()) if unimaged.sum() > layout.spacing_m else 0.0

    def of_tiles(self, tiles: Sequence["Tile"]) -> "RoadGrid":
        """The grid whose pixels are those that these tiles own."""
        steps = np.concatenate([tile.pixel_m[tile.owned] for tile in tiles]) / self.pixel_m
        numbers = np.repeat(np.arange(len(tiles), dtype=np.int16), [tile.owned.sum() for tile in tiles])
        return replace(self, index=np.c_[steps.real, steps.imag].round().astype(np.int16), tile=numbers)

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

    `geophones` are rows of the layout, or -1 for one that has since left it. `street_m` gives each of `pixel_m` as its
    distance along and across its own branch of the street. Tiles overlap, and each reports only the pixels that it has
    `owned`.
    """

    geophones: Integers
    geophone_m: Complexes
    source_m: Complexes
    pixel_m: Complexes
    street_m: Complexes
    owned: Flags

    @cached_property
    def step_m(self) -> float:
        """The side of a pixel."""
        return float(np.abs(np.diff(self.pixel_m)).min())


def check_layout(layout: Layout) -> None:
    """Raises NotMeasurableError for an array that cannot place a vehicle."""
    if len(layout.xy_m) < LEAST_GEOPHONES:
        raise NotMeasurableError(
            f"imaging needs at least {LEAST_GEOPHONES} geophones, and there are {len(layout.xy_m)}"
        )
