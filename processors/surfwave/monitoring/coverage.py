"""The one value that says what is watched, and how well. It needs NumPy alone, so that it can be stored and shown."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from surfwave.arrays import Flags, Integers
from surfwave.imaging.image import SPOT_SIGMAS, RoadMap
from surfwave.monitoring.findings import Sensitivity


@dataclass(frozen=True, eq=False)
class Coverage:
    """The `sensitivity` after one stack, which is NaN wherever the ground is not watched.

    `pixel_of_place` [place] is the pixel that images the same ground as a measured place, or -1. `unimaged_share` is
    the part of the road that has no pixels at all. While `relearning`, the ground of a closed alert is becoming normal.
    `around_alerts` holds, by key, the rows that closing each open alert would take out: the places, then the pixels.
    """

    sensitivity: Sensitivity
    pixel_of_place: Integers
    unimaged_share: float
    relearning: bool = False
    around_alerts: Mapping[str, Flags] = field(default_factory=dict)

    @cached_property
    def pixels(self) -> Flags:
        """Which pixels under the road are watched."""
        road = self.sensitivity.road
        return np.asarray(np.isfinite(road.diameter_m).any(axis=1)) if road else np.zeros(0, bool)

    @cached_property
    def places(self) -> Flags:
        """Which places below the geophones are watched, by their own waves or by the image."""
        own = np.isfinite(self.sensitivity.smallest_percent).any(axis=1)
        return np.asarray(own | np.append(self.pixels, False)[self.pixel_of_place])

    @property
    def array_share(self) -> float:
        return float(self.places.mean()) if self.places.size else 0.0

    @property
    def road_share(self) -> float:
        return float(self.pixels.mean()) * (1 - self.unimaged_share) if self.pixels.size else 0.0

    @property
    def is_whole(self) -> bool:
        return self.array_share == self.road_share == 1

    def relearning_at(self, rows: Flags) -> "Coverage":
        """The same, without these rows."""
        relearning = self.relearning or bool(rows.any())
        return replace(self, sensitivity=self.sensitivity.without(rows), relearning=relearning)

    def masked(self, found: RoadMap) -> RoadMap:
        """Where the ground is not watched, a map keeps only its strong spots, since its silence there means nothing."""
        shown = self.pixels | (np.abs(found.score) >= SPOT_SIGMAS)
        return replace(
            found, score=np.where(shown, found.score, np.nan), percent=np.where(shown, found.percent, np.nan)
        )
