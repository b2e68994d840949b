"""The street as it was: the gathers that later ones are compared with, and how much their images scatter."""

from dataclasses import dataclass, replace

import numpy as np

from surfwave.arrays import Complexes, Floats, Integers
from surfwave.imaging.grid import RoadGrid, Tile
from surfwave.imaging.image import RoadImage
from surfwave.location.matched_field import Waves


@dataclass(frozen=True, eq=False)
class ReferenceGathers:
    """A tile's mean gathers `spectra` [bin, source, geophone], and each trace's `precision` [source, geophone].

    The precision is one over a single window's standard deviation, and 0 for a geophone that was not heard.
    `traffic` [source] is each place's share of the windows, and `usual_windows` their count at a usual place in
    one stack.
    """

    spectra: Complexes
    precision: Floats
    traffic: Floats
    usual_windows: float


@dataclass(frozen=True, eq=False)
class TileBaseline:
    """`scatter` [band, pixel] is that of the migrated image, and `response` the share of a scatterer that it shows.

    `strip_scatter` is that of the strip about each pixel. A road that an earlier release learnt has none.
    """

    tile: Tile
    reference: ReferenceGathers
    scatter: Floats
    response: Floats
    strip_scatter: Floats | None = None


@dataclass(frozen=True, eq=False)
class RoadBaseline:
    """What imaging has learnt from the records between `first_ns` and `last_ns`.

    `std_percent` [pixel, band] is the scatter of a usual stack's image, in which errors of adjacent bands have
    `adjacent_correlation`. `templates` [slab, band] says how change at each depth shows in the bands.

    A road that was learnt again from later records adds `earlier_percent` [pixel, band], the change until then, to
    every image.
    """

    grid: RoadGrid
    waves: Waves
    tiles: tuple[TileBaseline, ...]
    std_percent: Floats
    adjacent_correlation: float
    templates: Floats
    stack_count: int
    first_ns: int
    last_ns: int
    earlier_percent: Floats | None = None

    @property
    def source_xy_m(self) -> Floats:
        """The places [source, 2] where the traffic was found."""
        return self.grid.xy_of(np.concatenate([each.tile.source_m for each in self.tiles]))

    @property
    def geophones(self) -> Integers:
        """The rows of the geophones that the image uses."""
        return np.concatenate(
            [each.tile.geophones[each.reference.precision.any(axis=0)] for each in self.tiles]
        )

    def after(self, earlier: RoadImage) -> "RoadBaseline":
        """This road, going on from the change that its own records show against an earlier one."""
        pixel = earlier.grid.pixel_at(self.grid.xy_m)
        return replace(
            self, earlier_percent=np.where(pixel[:, None] >= 0, earlier.percent[pixel], 0).astype(np.float32)
        )

    def carried(self, earlier: Integers, rotation: Floats, shift_m: Floats) -> "RoadBaseline":
        """The same for an edited table, whose geophones had the rows `earlier`, or -1 if they are new."""
        most = max(int(earlier.max()), *(int(each.tile.geophones.max()) for each in self.tiles))
        row_now = np.full(most + 2, -1)
        row_now[earlier[earlier >= 0]] = np.flatnonzero(earlier >= 0)
        return replace(
            self,
            grid=self.grid.moved(rotation, shift_m),
            tiles=tuple(
                replace(each, tile=replace(each.tile, geophones=row_now[each.tile.geophones]))
                for each in self.tiles
            ),
        )
