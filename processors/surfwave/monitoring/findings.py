"""What monitoring reports. A negative change is slower, and NaN marks a cell that was not measured."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from surfwave.arrays import Flags, Floats
from surfwave.imaging.grid import RoadGrid

Trend = Literal["growing", "steady", "shrinking"]


@dataclass(frozen=True, eq=False)
class Change:
    """One stack against the baseline.

    `percent` is Vs of the whole array by layer, `local_percent` is Vs [place, layer], and
    `phase_percent` is phase velocity [place, frequency]. Where a person has closed an alert, they count from the
    ground as it was then.

    `watched` [place] repeats the `places` of the stack's coverage, and `unlearnt` [geophone] marks those that have
    yet to join the baseline.
    """

    top_m: Floats
    percent: Floats
    std_percent: Floats
    position_m: Floats
    xy_m: Floats
    local_percent: Floats
    local_std_percent: Floats
    frequency_hz: Floats
    phase_percent: Floats
    phase_std_percent: Floats
    dvv_percent: float
    similarity: float
    local_similarity: Floats
    watched: Flags
    unlearnt: Flags


@dataclass(frozen=True, eq=False)
class Alert:
    """A confirmed change. `key` names it for life; the place is given for a local alert only.

    `evidence_ns` are the ends of the stacks that raised it. Earlier releases ended an alert whose ground took a
    further step, and `replaced_by` names the one that followed. Where `width_m` is given, the depth and size are those
    inside a zone that wide, which is round unless it has a `length_m` along the street.

    One that is `seen_by` imaging has a `score`, in standard deviations of one stack. Unless it is a long zone, it has
    `cavity_m`, the diameter of a cavity that would scatter as much. It may lie on `either_side` of a single line.

    `depth_m` should hold the change's centre nine times in ten, as `change_range_percent` should its change of Vs and
    `cavity_range_m` a cavity's diameter. `trend` is None until the stacks show one. The present size has held
    since `level_since_ns`.
    """

    key: str
    kind: Literal["local", "site"]
    raised_ns: int
    cleared_ns: int | None
    depth_m: tuple[float, float]
    change_percent: float
    position_m: float | None = None
    x_m: float | None = None
    y_m: float | None = None
    evidence_ns: tuple[int, ...] = ()
    replaced_by: str | None = None
    width_m: float | None = None
    seen_by: Literal["dispersion", "imaging"] = "dispersion"
    score: float | None = None
    cavity_m: float | None = None
    either_side: bool = False
    change_range_percent: tuple[float, float] | None = None
    cavity_range_m: tuple[float, float] | None = None
    trend: Trend | None = None
    length_m: float | None = None
    level_since_ns: int | None = None

    @property
    def may_be_water_table(self) -> bool:
        """Whether the waves under the whole array are faster by no more than a rising water table can explain."""
        low, _ = self.change_range_percent or (0.0, 0.0)
        return self.kind == "site" and self.change_percent > 0 and low <= 0


@dataclass(frozen=True, eq=False)
class RoadSensitivity:
    """The `diameter_m` [pixel, depth] of the smallest cavity that would raise an alert, or NaN if none would.

    Its centre lies at `depth_m`. `source_xy_m` [source, 2] are the places where the traffic was found. A road
    that an earlier release learnt does not show `long_zones`.
    """

    grid: RoadGrid
    depth_m: Floats
    diameter_m: Floats
    source_xy_m: Floats
    long_zones: bool = False

    @property
    def median_diameter_m(self) -> Floats:
        """The cavity [depth] that is caught under half of the pixels, or infinity."""
        ordered: Floats = np.sort(np.nan_to_num(self.diameter_m, nan=np.inf), axis=0)[
            len(self.diameter_m) // 2
        ]
        return ordered


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The smallest local change of Vs that would raise an alert, [place, layer].

    It is the fall in a lens centred in the layer, `width_m` [layer] wide and 0.6 times as tall.
    `smallest_percent` is for a fall within hours, and `creep_percent` for a slower one. Where the `road` is
    not imaged, `road_reason` says why; with neither, that has yet to be tried.
    """

    position_m: Floats
    xy_m: Floats
    top_m: Floats
    smallest_percent: Floats
    creep_percent: Floats | None = None
    width_m: Floats | None = None
    road: RoadSensitivity | None = None
    road_reason: str | None = None

    def without(self, rows: Flags) -> "Sensitivity":
        """The same with nothing caught in these rows, which are the places and then the pixels."""
        places, pixels = np.split(np.where(rows, np.nan, 1).astype(np.float32)[:, None], [len(self.xy_m)])
        return replace(
            self,
            smallest_percent=self.smallest_percent * places,
            creep_percent=None if self.creep_percent is None else self.creep_percent * places,
            road=self.road and replace(self.road, diameter_m=self.road.diameter_m * pixels),
        )
