"""Earlier results in today's coordinates, since a station table may have been moved to another system."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

from surfwave.imaging.image import RoadMap
from surfwave.monitoring.coverage import Coverage
from surfwave.monitoring.findings import Change, RoadSensitivity, Sensitivity
from surfwave.monitoring.matching import Match
from surfwave.section import Section
from vswatch.store.setup import Setup

Placed = TypeVar("Placed", Change, Section)


@dataclass(frozen=True, eq=False)
class Frame:
    """From the coordinates of the setup `then` to those of `today`. Positions along the array stay as they were."""

    then: Setup
    today: Setup

    @cached_property
    def match(self) -> Match:
        return self.today.match(self.then)

    @cached_property
    def setup(self) -> Setup:
        layout, moved = self.then.layout, self.match.transformed
        if not self.match.shift_m.any() and self.match.rotation.trace() == 2:
            return self.then
        road_xy_m = None if layout.road_xy_m is None else moved(layout.road_xy_m)
        return replace(self.then, layout=replace(layout, xy_m=moved(layout.xy_m), road_xy_m=road_xy_m))

    def places(self, result: Placed) -> Placed:
        return replace(result, xy_m=self.match.transformed(result.xy_m))

    def road(self, found: RoadMap) -> RoadMap:
        return replace(found, grid=found.grid.moved(self.match.rotation, self.match.shift_m))

    def sensitivity(self, seen: Sensitivity) -> Sensitivity:
        return replace(seen, xy_m=self.match.transformed(seen.xy_m), road=seen.road and self._road(seen.road))

    def coverage(self, coverage: Coverage) -> Coverage:
        return replace(coverage, sensitivity=self.sensitivity(coverage.sensitivity))

    def _road(self, seen: RoadSensitivity) -> RoadSensitivity:
        grid = seen.grid.moved(self.match.rotation, self.match.shift_m)
        return replace(seen, grid=grid, source_xy_m=self.match.transformed(seen.source_xy_m))
