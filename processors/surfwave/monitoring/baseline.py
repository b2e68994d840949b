"""The ground as it was, and how much its measurement scatters."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surfwave.arrays import Flags, Floats
from surfwave.curve import DispersionCurve
from surfwave.geometry.layout import Layout
from surfwave.imaging.baseline import RoadBaseline
from surfwave.interferometry.differences import Footprints
from surfwave.interferometry.stack import Stack
from surfwave.monitoring.cells import Cells, median_of_known

LEAST_STACKS = 6
# A geophone whose pairs hold less than this share of the usual data was absent while the baseline was learnt.
LEARNT_SHARE = 0.1
# On three real arrays, shifts of the sources moved the phases by about this much within an hour. A baseline has seen
# the share of that variance which its length is of an hour, and the rest must not be blamed on a geophone.
SOURCE_SHIFT_PERCENT, SOURCE_SHIFT_NS = 3.0, 3600 * 10**9


@dataclass(frozen=True, eq=False)
class Baseline:
    """`stack` is the sum of `stack_count` stacks, which ended from `first_end_ns` to `last_end_ns`.

    `support` is how much data a usual one of them gave each row of `cells`. `road` is what imaging has learnt, and
    `road_reason` says why it could learn nothing.

    If the geophones may have been `replanted` since, their moves are solved. Whoever compares a stack with it must
    say so, since thin traffic or a change of the ground can pass for such moves.
    """

    stack: Stack
    stack_count: int
    first_end_ns: int
    last_end_ns: int
    footprints: Footprints
    cells: Cells
    support: Floats
    road: RoadBaseline | None = None
    road_reason: str | None = None
    replanted: bool = False

    @cached_property
    def all_cells(self) -> Cells:
        """What the detector judges: the `cells` of the places, and the pixels under the road."""
        cells, road = self.cells, self.road
        if road is None:
            return cells
        xy_m = road.grid.xy_m
        correlation = np.full(len(xy_m), road.adjacent_correlation)
        return replace(
            cells,
            position_m=np.r_[cells.position_m, self.layout.position_of(xy_m)],
            xy_m=np.r_[cells.xy_m, xy_m],
            std_percent=np.insert(cells.std_percent, -1, road.std_percent, axis=0),
            adjacent_correlation=np.insert(cells.adjacent_correlation, -1, correlation),
            pixel_tile=road.grid.tile,
            pixel_stacks=road.stack_count,
            pixel_m=road.grid.pixel_m,
            mirrored=road.grid.mirrored,
            imaged=self._imaged_places(road),
        )

    def _imaged_places(self, road: RoadBaseline) -> Flags:
        layout, footprints = self.layout, self.footprints
        beside = layout.is_bent or (layout.is_line and abs(road.grid.axes[0] @ layout.axis) > 0.9)
        apart_m = np.linalg.norm(footprints.centre_xy_m[:, None] - layout.xy_m, axis=2)
        left_out = ~np.isin(np.arange(len(layout.xy_m)), road.geophones)
        return np.asarray(beside & ~((apart_m <= 2 * footprints.radius_m) & left_out).any(axis=1))

    @property
    def layout(self) -> Layout:
        return self.footprints.layout

    @property
    def curve(self) -> DispersionCurve:
        return self.footprints.curve

    @property
    def scatter_percent(self) -> Floats:
        """The standard deviation [geophone, band] of the nearest place; where that has none, the usual one."""
        std = self.cells.std_percent[:-1]
        nearest = np.linalg.norm(self.layout.xy_m[:, None] - self.footprints.centre_xy_m, axis=2).argmin(
            axis=1
        )
        # A band that no place can measure must not decide anything.
        usual = np.nan_to_num(median_of_known(std), nan=100.0)
        return np.where(np.isfinite(std[nearest]), std[nearest], usual)

    @property
    def unseen_percent(self) -> float:
        length_ns = (self.last_end_ns - self.first_end_ns) * self.stack_count / (self.stack_count - 1)
        return float(SOURCE_SHIFT_PERCENT * np.sqrt(max(1 - length_ns / SOURCE_SHIFT_NS, 0)))

    @property
    def learnt_geophones(self) -> Flags:
        """Which geophones the baseline knows. The others have yet to join it."""
        best = np.zeros(len(self.layout.xy_m))
        np.maximum.at(best, self.stack.pairs, self.stack.weights.sum(axis=0)[:, None])
        learnt: Flags = best > LEARNT_SHARE * np.median(best[best > 0])
        return learnt
