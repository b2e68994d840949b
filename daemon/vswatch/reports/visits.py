"""The part of a report that follows a street from visit to visit."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from surfwave.errors import NotMeasurableError
from vswatch.plots.road import road_figure
from vswatch.reports.pages import Picture, picture
from vswatch.store.coverage import read_watched_time
from vswatch.store.images import LONGEST_SUM_NS, RoadView, view_road
from vswatch.store.products import GEOPHONES
from vswatch.store.reader import Results
from vswatch.store.rows import AlertRow, StackRow
from vswatch.store.visits import Visit
from vswatch.views.wording import moment, road_caption

MOST_MAPS = 6
# An alert's spot is read at the strongest of the pixels this near to it, in pixels.
SPOT_PIXELS = 1.5


@dataclass(frozen=True, eq=False)
class VisitRow:
    """`last` is the last of its stacks that was compared. `road` is the sum of its images alone."""

    visit: Visit
    stacks: int
    learnt: int
    compared: int
    last: StackRow | None
    working: tuple[int, int] | None
    road: RoadView | None


@dataclass(frozen=True)
class GrowthRow:
    """The slowing at an alert's spot in one visit alone, and the alert as it stood after that visit."""

    visit: Visit
    slowing_percent: float | None
    score: float | None
    row: AlertRow | None


def visit_rows(results: Results, visits: list[Visit]) -> list[VisitRow]:
    return [_visit_row(results, visit) for visit in visits]


def _visit_row(results: Results, visit: Visit) -> VisitRow:
    stacks, road = results.stacks(visit.start_ns, visit.end_ns), None
    with suppress(NotMeasurableError):
        road = view_road(results, max(visit.start_ns, visit.end_ns - LONGEST_SUM_NS), visit.end_ns)
    checked = results.latest(GEOPHONES, visit.end_ns, visit.start_ns)
    return VisitRow(
        visit,
        stacks=len(stacks),
        learnt=sum(each.state == "ok" and each.learnt_share is not None for each in stacks),
        compared=read_watched_time(results, visit.start_ns, visit.end_ns).compared,
        last=next((each for each in reversed(stacks) if each.array_share is not None), None),
        working=checked and (int(np.count_nonzero(checked[1].gain)), len(checked[1].gain)),
        road=road,
    )


def growth(results: Results, row: AlertRow, visits: list[VisitRow]) -> list[GrowthRow]:
    """Over the visits that were compared, from before the alert was raised until it ended."""
    found = []
    for each in visits:
        visit, alert = each.visit, row.located
        if not each.compared or (alert.cleared_ns is not None and visit.start_ns >= alert.cleared_ns):
            continue
        percent = score = None
        if each.road:
            image = each.road.map
            apart_m = np.linalg.norm(image.grid.xy_m - np.array([alert.x_m, alert.y_m]), axis=1)
            near = np.flatnonzero((apart_m <= SPOT_PIXELS * image.grid.pixel_m) & np.isfinite(image.score))
            if near.size:
                pixel = near[image.score[near].argmax()]
                percent, score = -float(image.percent[pixel]), float(image.score[pixel])
        then = next((one for one in results.alerts(visit.end_ns) if one.alert.key == alert.key), None)
        found.append(GrowthRow(visit, percent, score, then))
    return found


def visit_pictures(visits: list[VisitRow]) -> list[Picture]:
    """The latest visits, each by itself, on the one scale of colours."""
    return [
        picture(
            f"Under the road at the visit of {moment(each.visit.start_ns)}",
            road_caption(view),
            road_figure(view.map, view.layout, view.alerts, view.works),
        )
        for each in [each for each in visits if each.road][-MOST_MAPS:]
        if (view := each.road)
    ]
