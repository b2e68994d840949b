"""How a site's stacks are made at one time: its station table, its band and its method."""

import math
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from surfwave.arrays import Integers
from surfwave.geometry.layout import Layout
from surfwave.interferometry.settings import Operator, Stacking, StackSettings
from surfwave.monitoring.matching import LEAST_SHARED_GEOPHONES, Match, match_geophones
from surfwave.quality.sensors import Sensors
from vswatch.config.georeference import Georeference
from vswatch.config.settings import SiteSettings

# Raise a version when stacks of that geometry no longer agree in phase with those of earlier releases. Baselines
# are then made again from their own records or, where those have expired, carried over as they are.
STACKING_VERSIONS = {"line": 1, "parallel lines": 1, "kerbs": 1, "area": 2}
# A road that is drawn this little elsewhere selects the same windows.
SAME_ROAD_M = 0.5
BY_RELEASE = "this release's way of stacking"
BandOrigin = Literal["set", "auto", "former default"]


@dataclass(frozen=True)
class StackingMethod:
    """What decides, besides the band and the road, the phases that a stack holds."""

    operator: Operator
    stacking: Stacking
    window_s: float
    geometry: str
    version: int

    @staticmethod
    def of(settings: StackSettings, layout: Layout) -> "StackingMethod":
        geometry = {0: "area", 1: "line"}.get(len(layout.lines), "parallel lines")
        geometry = "kerbs" if layout.is_bent else geometry
        window_s = settings.window_for(layout)
        return StackingMethod(
            settings.operator, settings.stacking, window_s, geometry, STACKING_VERSIONS[geometry]
        )


@dataclass(frozen=True, eq=False)
class Setup:
    """`channels` and `layout` are in the same order, and the samples of the `downward` channels are negated.
    The layout holds its `shape`, so that a release which would find another still reads this setup's stacks.
    `responses` holds each one's natural frequency and damping, where the station table declares them.
    A table in degrees is laid on the `plane` that touches the Earth at its first id, and so moves when ids do.
    Once nodes have been laid out anew, a site `keeps_origin`: positions count from one spot, whichever row comes first.

    An automatic band was chosen from `band_data_s` of data; with none, it only stands in until one is found.
    """

    channels: tuple[str, ...]
    layout: Layout
    band_hz: tuple[float, float]
    stack_ns: int
    method: StackingMethod
    max_pair_distance_m: float | None = None
    band_origin: BandOrigin = "set"
    band_data_s: float = 0.0
    window_is_set: bool = False
    downward: tuple[str, ...] = ()
    responses: tuple[tuple[float, float], ...] = ()
    plane: str | None = None
    keeps_origin: bool = False

    @property
    def stacking(self) -> StackSettings:
        method = self.method
        return StackSettings(
            self.band_hz, method.operator, method.stacking, method.window_s, self.max_pair_distance_m
        )

    @property
    def pairs(self) -> Integers:
        return self.layout.pairs(self.max_pair_distance_m)

    @property
    def sensors(self) -> Sensors:
        polarity = np.where(np.isin(self.channels, self.downward), -1.0, 1.0)
        return Sensors(polarity, np.array(self.responses) if self.responses else None)

    @property
    def instruments(self) -> list[tuple[object, ...]]:
        """Each channel with all that is declared of it. Where any of that changes, it counts as a new instrument."""
        responses = self.responses or [None] * len(self.channels)
        return [
            (name, name in self.downward, own) for name, own in zip(self.channels, responses, strict=True)
        ]

    def with_band(
        self, site: SiteSettings, band_hz: tuple[float, float], window_s: float | None = None
    ) -> "Setup":
        settings = site.stack_settings(band_hz)
        settings = replace(settings, window_s=window_s) if window_s else settings
        return replace(self, band_hz=band_hz, method=StackingMethod.of(settings, self.layout))

    def match(self, earlier: "Setup") -> Match:
        shift_m = [0.0, 0.0] if self.plane == earlier.plane else None
        if self.plane and earlier.plane and not shift_m:
            then = Georeference(earlier.plane).degrees(np.zeros((1, 2)))
            shift_m = Georeference(self.plane).metres(then)[0].tolist()
        return match_geophones(earlier.channels, earlier.layout, self.channels, self.layout, shift_m)

    def is_relaid(self, earlier: "Setup") -> bool:
        """Whether most of the spots that the two share are recorded by other ids."""
        rows = self.match(earlier).earlier.tolist()
        other = [
            earlier.channels[row] != own for row, own in zip(rows, self.channels, strict=True) if row >= 0
        ]
        return 2 * sum(other) > len(other)

    def comparable(self, earlier: "Setup") -> Match | None:
        """How an earlier setup's stacks carry over to this one, or None if they cannot."""
        match = self.match(earlier)
        return match if self.same_ground(match, earlier) and not self.other_method(earlier) else None

    @staticmethod
    def same_ground(match: Match, earlier: "Setup") -> bool:
        """Whether enough of the earlier geophones stand where they stood for the rest to join them."""
        return match.shared >= max(LEAST_SHARED_GEOPHONES, len(earlier.channels) / 3)

    def other_method(self, earlier: "Setup") -> list[str]:
        """The differences that change a pair's phases, in the user's words."""
        road, old_road = self.layout.road_xy_m, earlier.layout.road_xy_m
        same_road = road is None and old_road is None
        if road is not None and old_road is not None and road.shape == old_road.shape:
            same_road = bool(np.abs(self.match(earlier).transformed(old_road) - road).max() <= SAME_ROAD_M)
        new, old = self.method, earlier.method
        as_found_today = StackingMethod.of(earlier.stacking, replace(earlier.layout, shape=None))
        reclassed = old.geometry != as_found_today.geometry == new.geometry
        same = {
            "band_hz": self.band_hz == earlier.band_hz,
            "window": math.isclose(new.window_s, old.window_s, rel_tol=1e-5),
            "operator": new.operator == old.operator,
            "stacking": new.stacking == old.stacking,
            "road_m": same_road,
            "the kind of array": new.geometry == old.geometry or reclassed,
            BY_RELEASE: new.version == old.version if new.geometry == old.geometry else not reclassed,
        }
        return [name for name, holds in same.items() if not holds]

    def differences(self, earlier: "Setup") -> list[str]:
        """All that makes the two setups' stacks differ, in the user's words."""
        same_table = self._table() == earlier._table()
        same = {
            "the station table": same_table,
            "stack": self.stack_ns == earlier.stack_ns,
            "max_pair_distance_m": not same_table or np.array_equal(self.pairs, earlier.pairs),
        }
        return [name for name, holds in same.items() if not holds] + self.other_method(earlier)

    def _table(self) -> tuple[object, ...]:
        layout = self.layout
        z_m = None if layout.z_m is None else layout.z_m.tolist()
        return self.instruments, layout.xy_m.tolist(), z_m, layout.origin


@dataclass(frozen=True)
class Plan:
    """`setup` is what the configuration asks for. An automatic band is not in it, but in the site's store.

    `sharing` is a warning, if another site hears some of the same geophones.
    """

    settings: SiteSettings
    folder: Path
    setup: Setup
    sharing: str | None = None

    @property
    def name(self) -> str:
        return self.settings.name

    @property
    def band_hz(self) -> tuple[float, float] | None:
        """The band, if it is set."""
        return self.setup.band_hz if self.setup.band_origin == "set" else None

    @property
    def stacking(self) -> StackSettings:
        return self.setup.stacking
