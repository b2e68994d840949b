"""Name findings after the manholes, pipes and trenches that explain them. It needs NumPy alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from surfwave.arrays import Floats
from surfwave.errors import InvalidInputError
from surfwave.scanning.result import RoadScan, ScanFinding

# A finding's place is good to about this, and a map's to less.
PLACE_ERROR_M = 1.5
# A feature of unknown size is taken for a manhole, which echoes at most as a round cavity of this width does,
# and whose range of depth begins above the second.
MANHOLE_WIDTH_M, MANHOLE_TOP_M = 2.3, 1.9
# A line explains a finding if it echoes nearly as strongly, by this share, up to so far on either side of it.
LINE_SHARE, LINE_REACH_M = 0.6, 6.0


@dataclass(frozen=True, eq=False)
class KnownFeature:
    """Something that is known to lie under the street.

    Attributes:
        name: What a finding that it explains is called.
        xy_m: One (x, y) for a point such as a manhole, or several [point, 2] for a line such as a pipe or a trench.
        width_m: The greatest extent of a point, where it is larger than a manhole: a vault, for example.
    """

    name: str
    xy_m: ArrayLike
    width_m: float = MANHOLE_WIDTH_M

    @property
    def points_m(self) -> Floats:
        """Its coordinates as [point, 2]. Raises InvalidInputError if they are no pairs of finite numbers."""
        try:
            points_m = np.atleast_2d(np.asarray(self.xy_m, float))
        except (TypeError, ValueError):
            points_m = np.empty(0)
        if points_m.shape[1:] != (2,) or not points_m.size or not np.isfinite(points_m).all():
            raise InvalidInputError(
                f"the known feature {self.name!r} needs an (x, y), or a list of them, in metres"
            )
        return points_m


def name_findings(scan: RoadScan, known: Sequence[KnownFeature]) -> RoadScan:
    """A point explains the one finding nearest to it, unless that is too large or too deep for it.

    An even pipe has no echo at one spot, so a line explains a finding only if it echoes along its length too.
    """
    names: dict[ScanFinding, str] = {}
    for feature in sorted(known, key=lambda each: len(each.points_m) > 1):
        apart_m = {
            each: float(distance_m(np.array([[each.x_m, each.y_m]]), feature)[0])
            for each in scan.findings
            if each not in names
        }
        if len(feature.points_m) > 1:
            explained = [
                each
                for each in apart_m
                if apart_m[each] <= PLACE_ERROR_M and _is_part_of(each, feature, scan)
            ]
        else:
            nearest = sorted(apart_m, key=apart_m.__getitem__)[:1]
            explained = [each for each in nearest if _could_be(each, feature, apart_m[each])]
        names |= dict.fromkeys(explained, feature.name)
    return replace(scan, findings=tuple(replace(each, known=names.get(each)) for each in scan.findings))


def distance_m(xy_m: Floats, feature: KnownFeature) -> Floats:
    """That from each point [point, 2] to the nearest part of a feature."""
    points, corners = (each @ np.array([1, 1j]) for each in (xy_m, feature.points_m))
    steps, apart = np.diff(corners, append=corners[-1]), points[:, None] - corners
    along = np.clip((apart * steps.conj()).real / np.maximum(np.abs(steps) ** 2, 1e-12), 0, 1)
    return np.asarray(np.abs(apart - along * steps).min(axis=1))


def _could_be(finding: ScanFinding, point: KnownFeature, apart_m: float) -> bool:
    larger_m = max(point.width_m - MANHOLE_WIDTH_M, 0)
    return (
        apart_m <= PLACE_ERROR_M + larger_m / 2
        and finding.width_m <= MANHOLE_WIDTH_M + larger_m
        and finding.depth_m[0] <= MANHOLE_TOP_M + larger_m
    )


def _is_part_of(finding: ScanFinding, line: KnownFeature, scan: RoadScan) -> bool:
    """The line's score is that of the best pixel across it, in each metre of distance from the finding."""
    away_m = np.hypot(*(scan.grid.xy_m - [finding.x_m, finding.y_m]).T)
    on_line = (away_m > 2 * PLACE_ERROR_M) & (away_m <= LINE_REACH_M) & np.isfinite(scan.score)
    on_line[on_line] = distance_m(scan.grid.xy_m[on_line], line) <= PLACE_ERROR_M
    rings = (away_m[on_line] // max(scan.grid.pixel_m, 1)).astype(int)
    best = [scan.score[on_line][rings == ring].max() for ring in np.unique(rings)]
    return bool(best) and bool(np.median(best) >= LINE_SHARE * finding.score)
