"""The stored images under the road: their sums over any time, and why there may be none."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from surfwave.errors import NotMeasurableError
from surfwave.geometry.layout import Layout
from surfwave.imaging.grid import check_layout
from surfwave.imaging.image import RoadImage, RoadMap
from surfwave.monitoring.findings import Alert, RoadSensitivity
from vswatch.errors import InputError
from vswatch.store.codec import decode, encode
from vswatch.store.products import IMAGE
from vswatch.store.reader import EARLIEST_NS, Results
from vswatch.store.writer import ROLLED_BEFORE, ResultsWriter
from vswatch.times import DAY, HOUR

# A month of stacks takes seconds to add, and by then the baseline's own error rules the sum.
LONGEST_SUM_NS = 31 * DAY


@dataclass(frozen=True, eq=False)
class RoadView:
    """The map of the stacks between two times, with the geophones and the open local alerts at the later one."""

    map: RoadMap
    from_ns: int
    to_ns: int
    layout: Layout
    alerts: tuple[Alert, ...]
    sensitivity: RoadSensitivity | None


def view_road(results: Results, from_ns: int, to_ns: int) -> RoadView:
    """A range with an open start means its last hour. Raises NotMeasurableError with the reason for no map."""
    last = next(iter(results.stacks(from_ns, to_ns, limit=1, newest_first=True)), None)
    if last is None:
        raise NotMeasurableError("no stack has closed in this period")
    if from_ns == EARLIEST_NS:
        from_ns = min(last.end_ns - HOUR, last.start_ns)
    if last.end_ns - from_ns > LONGEST_SUM_NS:
        raise InputError(f"a map adds up at most {LONGEST_SUM_NS // DAY} days; choose a later start")
    image = summed_image(results, from_ns, last.end_ns)
    if image is None:
        raise NotMeasurableError(f"the road was not imaged: {why_no_image(results, last.start_ns)}")
    rows, seen = (
        results.alerts(last.start_ns + 1),
        results.sensitivity(results.baseline_for(last.start_ns).id),
    )
    alerts = tuple(row.alert for row in rows if row.ended is None and row.alert.kind == "local")
    layout = results.setup(last.setup_id).layout
    return RoadView(image.map(), from_ns, last.end_ns, layout, alerts, seen.road if seen else None)


def summed_image(results: Results, from_ns: int, to_ns: int) -> RoadImage | None:
    """The sum of the stacks that start in this range, and were imaged against the same baseline as the last of them.

    Stacks that have expired count only towards a range of a day or more, and by whole days.
    """
    rolled_ns = results.mark(ROLLED_BEFORE, EARLIEST_NS) if to_ns - from_ns >= DAY else EARLIEST_NS
    stacks = _decoded(
        results,
        "SELECT body FROM products WHERE kind = ? AND start_ns >= ? AND start_ns < ? ORDER BY start_ns DESC",
        IMAGE.name,
        max(from_ns, rolled_ns),
        to_ns,
    )
    days = _decoded(
        results,
        "SELECT body FROM image_rollups WHERE start_ns + ? > ? AND start_ns < ? "
        "ORDER BY start_ns DESC, baseline_ns DESC",
        DAY,
        from_ns,
        min(to_ns, rolled_ns),
    )
    return _sum(days, _sum(stacks, None))


def why_no_image(results: Results, start_ns: int) -> str:
    """The reason why the stack of this time has no image."""
    entry = results.baseline_for(start_ns)
    seen = results.sensitivity(entry.id) if entry.ready_for(start_ns) else None
    if seen is None:
        return "the baseline is being learnt"
    if seen.road is None:
        try:
            check_layout(results.setup(entry.setup_id).layout)
        except NotMeasurableError as error:
            return str(error)
        failed = next((each.reason for each in results.failures() if each.task == "road"), None)
        waiting = f"as {failed}" if failed else "which waits while a local alert is open"
        return seen.road_reason or f"the road has yet to be learnt, {waiting}"
    row = results.stack(start_ns)
    return (row and row.change_reason) or "its image has expired, or its raw records could not be read"


def roll_up_images(results: ResultsWriter, day_ns: int, from_ns: int, to_ns: int) -> None:
    """Add the images of some stacks of one day to its sums. Call it inside a transaction."""
    sums: dict[int, RoadImage | None] = {}
    for _, image in results.series(IMAGE, from_ns, to_ns):
        if image.baseline_ns not in sums:
            query = "SELECT body FROM image_rollups WHERE start_ns = ? AND baseline_ns = ?"
            sums[image.baseline_ns] = next(_decoded(results, query, day_ns, image.baseline_ns), None)
        sums[image.baseline_ns] = _sum(filter(None, [sums[image.baseline_ns]]), image)
    rows = [(day_ns, baseline_ns, encode(total)) for baseline_ns, total in sums.items()]
    results.connection.executemany("INSERT OR REPLACE INTO image_rollups VALUES (?, ?, ?)", rows)


def _decoded(results: Results, query: str, *values: object) -> Iterator[RoadImage]:
    return (decode(RoadImage, body) for (body,) in results.connection.execute(query, values))


def _sum(images: Iterable[RoadImage], total: RoadImage | None) -> RoadImage | None:
    """Images that do not match the first are left out."""
    for image in images:
        if total is None:
            total = image
        elif total.matches(image):
            total += image
    return total
