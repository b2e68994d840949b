"""The stored images under the road: their sums over any time, and why there may be none."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from surfwave.errors import NotMeasurableError
from surfwave.geometry.layout import Layout
from surfwave.imaging.grid import check_layout
from surfwave.imaging.image import RoadImage, RoadMap
from surfwave.monitoring.findings import Alert, RoadSensitivity
from vswatch.errors import InputError
from vswatch.store.codec import decode, encode
from vswatch.store.products import COVERAGE, IMAGE
from vswatch.store.reader import EARLIEST_NS, Results
from vswatch.store.works import Works
from vswatch.store.writer import ROLLED_BEFORE, ResultsWriter
from vswatch.times import DAY, HOUR

# A month of stacks takes seconds to add, and by then the baseline's own error rules the sum.
LONGEST_SUM_NS = 31 * DAY


@dataclass(frozen=True, eq=False)
class RoadView:
    """The map of the stacks between two times, in today's coordinates.

    The geophones, the open local alerts and the `sensitivity` are those of the later time. That is None once the
    last stack's coverage has expired. `works` are those of the period.
    """

    map: RoadMap
    from_ns: int
    to_ns: int
    layout: Layout
    alerts: tuple[Alert, ...]
    sensitivity: RoadSensitivity | None
    works: tuple[Works, ...] = ()


class ImageSum(NamedTuple):
    """From the start of its first stack to the end of its last."""

    image: RoadImage
    from_ns: int
    to_ns: int


def view_road(results: Results, from_ns: int, to_ns: int) -> RoadView:
    """A range with an open start means its last hour. Raises NotMeasurableError with the reason for no map."""
    last = next(iter(results.stacks(from_ns, to_ns, limit=1, newest_first=True)), None)
    if last is None:
        raise NotMeasurableError("no stack has closed in this period")
    if from_ns == EARLIEST_NS:
        from_ns = min(last.end_ns - HOUR, last.start_ns)
    if last.end_ns - from_ns > LONGEST_SUM_NS:
        raise InputError(f"a map adds up at most {LONGEST_SUM_NS // DAY} days; choose a later start")
    summed = summed_image(results, from_ns, last.end_ns)
    if summed is None:
        raise NotMeasurableError(f"there is no image of the road: {why_no_image(results, last.start_ns)}")
    (last,) = results.stacks(to_ns=summed.to_ns, limit=1, newest_first=True)
    frame, coverage, found = (
        results.frame(last.setup_id),
        results.get(COVERAGE, last.start_ns),
        summed.image.map(),
    )
    if coverage and len(coverage.pixels) == len(found.score):
        found = coverage.masked(found)
    rows = [row for row in results.alerts(last.start_ns + 1) if row.ended is None and row.place]
    return RoadView(
        frame.road(found),
        summed.from_ns,
        summed.to_ns,
        frame.setup.layout,
        tuple(row.located for row in rows),
        frame.coverage(coverage).sensitivity.road if coverage else None,
        tuple(results.works_during(summed.from_ns, summed.to_ns)),
    )


def summed_image(results: Results, from_ns: int, to_ns: int) -> ImageSum | None:
    """The sum of the stacks that start in this range, and were imaged against the same baseline as the last of them.

    A day's expired stacks are one sum, which counts only if all of them lie in the range.
    """
    total = None
    for part in _parts(results, from_ns, to_ns):
        if total is None:
            total = part
        elif total.image.matches(part.image):
            total = ImageSum(total.image + part.image, min(part.from_ns, total.from_ns), total.to_ns)
    return total


def _parts(results: Results, from_ns: int, to_ns: int) -> Iterator[ImageSum]:
    """Single stacks and days' sums, newest first. A stack that is kept beside its day's sum does not count twice."""
    run = results.connection.execute
    days = run(
        "SELECT MAX(s.end_ns) AS last_ns, baseline_ns, MIN(s.start_ns) AS first_ns, r.rowid FROM image_rollups r "
        "JOIN stacks s ON s.start_ns >= r.start_ns AND s.start_ns < MIN(r.start_ns + ?1, ?2) "
        "WHERE r.start_ns + ?1 > ?3 AND r.start_ns < ?4 GROUP BY r.rowid "
        "HAVING first_ns >= ?3 AND MAX(s.start_ns) < ?4",
        (DAY, results.mark(ROLLED_BEFORE, EARLIEST_NS), from_ns, to_ns),
    ).fetchall()
    stacks = run(
        "SELECT end_ns, 0, start_ns, p.rowid FROM products p CROSS JOIN stacks USING (start_ns) "
        "WHERE kind = ? AND p.start_ns >= ? AND p.start_ns < ?",
        (IMAGE.name, from_ns, to_ns),
    )
    parts: list[tuple[Any, ...]] = [(*day, "image_rollups") for day in days]
    parts += [(*each, "products") for each in stacks if not any(day[2] <= each[2] < day[0] for day in days)]
    for last_ns, _, first_ns, rowid, table in sorted(parts, reverse=True):
        body = results.scalar(f"SELECT body FROM {table} WHERE rowid = ?", rowid)
        yield ImageSum(decode(RoadImage, body), first_ns, last_ns)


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
    if start_ns < results.mark(ROLLED_BEFORE, EARLIEST_NS):
        return "the stacks of that time have expired, and only the sums of whole days, from midnight UTC, are left"
    return (row and row.change_reason) or "its raw records could not be read"


def roll_up_images(results: ResultsWriter, day_ns: int, from_ns: int, to_ns: int) -> None:
    """Add the images of some stacks of one day to its sums. Call it inside a transaction."""
    sums: dict[int, RoadImage | None] = {}
    for _, image in results.series(IMAGE, from_ns, to_ns):
        if image.baseline_ns not in sums:
            query = "SELECT body FROM image_rollups WHERE start_ns = ? AND baseline_ns = ?"
            body = results.scalar(query, day_ns, image.baseline_ns)
            sums[image.baseline_ns] = body and decode(RoadImage, body)
        earlier = sums[image.baseline_ns]
        sums[image.baseline_ns] = image + earlier if earlier and image.matches(earlier) else image
    rows = [(day_ns, baseline_ns, encode(total)) for baseline_ns, total in sums.items()]
    results.connection.executemany("INSERT OR REPLACE INTO image_rollups VALUES (?, ?, ?)", rows)
