"""Whether a cavity was caught: something must be reported at its place that is not there without it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from surfwave.arrays import Floats
from surfwave.ground import Cavity
from surfwave.imaging.grid import RoadGrid
from surfwave.scanning.search import SAME_SCATTERER


@dataclass(frozen=True)
class Report:
    """An alert as it stood `after_ns` of records, or a finding, which a `known` feature may explain."""

    x_m: float
    y_m: float
    depth_m: tuple[float, float]
    after_ns: int | None = None
    key: str | None = None
    known: str | None = None

    def distance_m(self, other: "Report | Cavity") -> float:
        return math.hypot(self.x_m - other.x_m, self.y_m - other.y_m)


@dataclass(frozen=True, eq=False)
class Outcome:
    """All that the watch or the scan reported, in order, and its `score` [pixel] in standard deviations."""

    reports: tuple[Report, ...]
    grid: RoadGrid
    score: Floats

    def score_at(self, cavity: Cavity, within_m: float) -> float | None:
        near = self.score[np.abs(self.grid.xy_m @ np.array([1, 1j]) - cavity.point_m) <= within_m]
        return float(np.nanmax(near)) if np.isfinite(near).any() else None


@dataclass(frozen=True)
class Catch:
    """`caught` is None if that could not be tried. Unless it is true, `reason` says why not.

    `report` is what the cavity led to, `off_m` from its centre, and `score` is the highest at its place. A miss
    `was_silent` if that ground was seen, and nothing came of it.
    """

    caught: bool | None
    reason: str | None = None
    report: Report | None = None
    off_m: float | None = None
    score: float | None = None
    was_silent: bool = False


@dataclass(frozen=True)
class CavityTrial:
    """One cavity, and what the watch and the scan made of it."""

    cavity: Cavity
    watch: Catch
    scan: Catch

    @property
    def caught(self) -> bool:
        return bool(self.watch.caught or self.scan.caught)


def reach_m(cavity: Cavity, wavelength_m: float) -> float:
    """How far from a cavity's centre a report may lie: over the cavity, or as near as the waves can place it."""
    return max(cavity.diameter_m / 2, SAME_SCATTERER * wavelength_m)


def judge(
    cavity: Cavity, outcome: Outcome, without: Sequence[Report], wavelength_m: float, noun: str
) -> Catch:
    """`without` is what the same records gave with no cavity, and `noun` is "alert" or "finding"."""
    within_m = reach_m(cavity, wavelength_m)
    score = outcome.score_at(cavity, within_m)
    if any(old.distance_m(cavity) <= within_m for old in without):
        return Catch(False, f"the same {noun} is there without it", score=score)
    new = [
        each
        for each in outcome.reports
        if not any(old.distance_m(each) <= within_m or (old.key and old.key == each.key) for old in without)
    ]
    if not new:
        reason = "that ground was not seen" if score is None else f"it gave no {noun}"
        return Catch(False, reason, score=score, was_silent=score is not None)
    report = min(new, key=lambda each: (max(each.distance_m(cavity), within_m), each.known is not None))
    catch = Catch(False, None, report, off_m := report.distance_m(cavity), score)
    if off_m > within_m:
        return replace(
            catch, reason=f"the nearest new {noun} lay {off_m:.1f} m off, and {within_m:.1f} m is allowed"
        )
    if report.known:
        return replace(catch, reason=f"its {noun} was put down to {report.known}")
    return replace(catch, caught=True)
