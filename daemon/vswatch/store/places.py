"""Where an alert lies, in terms that can be found on the street."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surfwave.arrays import Floats
from surfwave.geometry.layout import Layout
from vswatch.store.frames import Frame
from vswatch.store.setup import Setup

# Two tape measures from known points fix a spot.
NAMED_GEOPHONES = 2
# A line of geophones that is turned farther from the road is not on its kerb.
KERB_DEG = 15.0


def nearest_geophones(channels: Sequence[str], layout: Layout, xy_m: Floats) -> list[tuple[str, float]]:
    """Their ids, with their distances in metres."""
    distance_m = np.linalg.norm(layout.xy_m - xy_m, axis=1)
    rows = np.argsort(distance_m, kind="stable")[:NAMED_GEOPHONES].tolist()
    return [(channels[row], float(distance_m[row])) for row in rows]


@dataclass(frozen=True, eq=False)
class AlertPlace:
    """`xy_m` [2] is in the coordinates of `setup`, the array under which the alert was last measured.

    `road_heading` [2] is the unit vector along which its traffic was heard to pass, where the road is imaged.
    """

    xy_m: Floats
    frame: Frame
    road_heading: Floats | None = None

    @property
    def setup(self) -> Setup:
        return self.frame.then

    @property
    def newest_xy_m(self) -> Floats:
        """The place in today's station table, which may have been given in another system since."""
        return self.frame.match.transformed(self.xy_m)

    @property
    def nearest(self) -> list[tuple[str, float]]:
        return nearest_geophones(self.setup.channels, self.setup.layout, self.xy_m)

    @property
    def kerb_distance_m(self) -> float | None:
        """The distance from the nearest line of geophones, if that runs along the road as a kerb does."""
        layout = self.setup.layout
        if not self._lines_follow_the_road():
            return None
        branch, spot_m = layout.branches[int(layout.branch_of(self.xy_m))], np.array(complex(*self.xy_m))
        distance_m = np.abs(layout.points_m - spot_m)
        nearest = [line[distance_m[line].argmin()] for line in layout.lines if line[0] in branch.geophones]
        return float(np.abs(branch.frame(layout.points_m[nearest]).imag - branch.frame(spot_m).imag).min())

    def _lines_follow_the_road(self) -> bool:
        layout, heading = self.setup.layout, self.road_heading
        if len(layout.lines) != 1 or layout.is_bent:
            return layout.is_line
        if heading is None and layout.road_xy_m is not None:
            heading = layout.road_xy_m[-1] - layout.road_xy_m[0]
        least = np.cos(np.radians(KERB_DEG))
        return heading is not None and bool(abs(heading @ layout.axis) >= least * np.linalg.norm(heading))
