"""What was watched after a stack, what is watched now, and how much was over a period."""

from dataclasses import dataclass

from surfwave.monitoring.coverage import Coverage
from vswatch.config.settings import SiteSettings
from vswatch.store.products import CHANGE, COVERAGE, GEOPHONES
from vswatch.store.reader import Results
from vswatch.store.rows import StackRow

# One or two stacks without a result are ordinary on a quiet road or a slow link.
OVERDUE_STACKS = 3


@dataclass(frozen=True)
class WatchedTime:
    """How much of a period was watched. The longest gap is the longest time with no compared stack.

    `array_share` and `road_share` are means over the whole period, and `whole_share` is the part of it in which all
    the ground was watched. For `unrecorded_share` of it, an earlier release compared stacks and kept no coverage.
    For `any_share` of it, some of the ground was watched. All are shares of `period_ns`.
    """

    stacks: int
    measured: int
    compared: int
    longest_gap_ns: int
    array_share: float
    road_share: float
    whole_share: float
    unrecorded_share: float
    any_share: float
    period_ns: int


def coverage_after(results: Results, stack: StackRow) -> Coverage | None:
    """A stack's own coverage. One that lacked nothing but traffic leaves the last one standing, until it is overdue."""
    found = results.latest(COVERAGE, stack.start_ns + 1)
    if found is None or stack.end_ns - found[0].end_ns >= OVERDUE_STACKS * (stack.end_ns - stack.start_ns):
        return None
    last, coverage = found
    later = results.stacks(last.start_ns + 1, stack.start_ns + 1)
    return coverage if all(_lacked_only_traffic(results, each, last) for each in later) else None


def coverage_now(results: Results, newest: StackRow) -> Coverage | None:
    """The coverage after the newest stack, less what people have done since."""
    coverage = coverage_after(results, newest)
    if coverage is None or is_edited_since(results, newest):
        return None
    for row in results.alerts() if coverage.around_alerts else ():
        if row.ended == "closed" and row.alert.key in coverage.around_alerts:
            coverage = coverage.relearning_at(coverage.around_alerts[row.alert.key])
    return coverage


def is_edited_since(results: Results, stack: StackRow) -> bool:
    """Whether the next stack is made with another table or method, or compared with another baseline."""
    frame = results.frame(stack.setup_id)
    edited = frame.today is not frame.then and frame.today.differences(frame.then)
    return bool(edited) or results.baseline_for().id != stack.baseline_id


def read_watched_time(results: Results, from_ns: int, to_ns: int) -> WatchedTime:
    rows = results.connection.execute(
        "SELECT start_ns, MIN(end_ns, ?), state = 'ok', array_share, road_share, array_share IS NOT NULL OR EXISTS "
        "(SELECT 1 FROM products WHERE kind = ? AND products.start_ns = stacks.start_ns) "
        "FROM stacks WHERE start_ns >= ? AND start_ns < ? AND rolling_ns IS NOT NULL ORDER BY start_ns",
        (to_ns, CHANGE.name, from_ns, to_ns),
    ).fetchall()
    compared = [(start_ns, end_ns, array, road) for start_ns, end_ns, _, array, road, was in rows if was]
    starts_ns, ends_ns = [*(row[0] for row in compared), to_ns], [from_ns, *(row[1] for row in compared)]
    parts = [((end_ns - start_ns), array, road) for start_ns, end_ns, array, road in compared]
    period_ns = to_ns - from_ns
    return WatchedTime(
        stacks=len(rows),
        measured=sum(row[2] for row in rows),
        compared=len(compared),
        longest_gap_ns=max(
            0, *(start_ns - end_ns for start_ns, end_ns in zip(starts_ns, ends_ns, strict=True))
        ),
        array_share=sum(length_ns * (array or 0) for length_ns, array, _ in parts) / period_ns,
        road_share=sum(length_ns * (road or 0) for length_ns, _, road in parts) / period_ns,
        whole_share=sum(length_ns for length_ns, array, road in parts if array == road == 1) / period_ns,
        unrecorded_share=sum(length_ns for length_ns, array, _ in parts if array is None) / period_ns,
        any_share=sum(length_ns for length_ns, array, road in parts if array or road) / period_ns,
        period_ns=period_ns,
    )


def _lacked_only_traffic(results: Results, stack: StackRow, last: StackRow) -> bool:
    same = (stack.setup_id, stack.baseline_id) == (last.setup_id, last.baseline_id)
    if not same or stack.state != "insufficient" or stack.array_share is not None:
        return False
    now, then = (results.get(GEOPHONES, each.start_ns) for each in (stack, last))
    return now is not None and then is not None and bool(now.gain[then.gain != 0].all())


def overdue_after_ns(site: SiteSettings) -> int:
    """How long a site may go without a result."""
    return OVERDUE_STACKS * site.stack + site.lateness
