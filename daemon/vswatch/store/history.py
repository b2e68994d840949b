"""Summaries of a site's results: how it stands at one moment, and how it went over a period."""

from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from surfwave.curve import DispersionCurve
from surfwave.ground import Profile
from surfwave.imaging.image import RoadMap
from surfwave.monitoring.coverage import Coverage
from surfwave.monitoring.findings import Change, Sensitivity
from surfwave.quality.states import Geophones
from surfwave.section import Section
from vswatch.store.coverage import coverage_after, coverage_now, read_watched_time
from vswatch.store.images import why_no_image
from vswatch.store.products import CHANGE, CURVE, GEOPHONES, IMAGE, PROFILE, SECTION, Product
from vswatch.store.reader import EARLIEST_NS, LATEST_NS, LEAP_FROM, Results
from vswatch.store.rows import AlertRow, BaselineRow, Event, Failure, StackRow
from vswatch.store.scans import StoredScan, last_attempt, latest_scan
from vswatch.store.setup import Setup
from vswatch.store.works import Works
from vswatch.times import DAY

T = TypeVar("T")
_ANALYSED_BETWEEN = "FROM stacks WHERE start_ns >= ? AND start_ns < ? AND rolling_ns IS NOT NULL"


@dataclass(frozen=True)
class Dated(Generic[T]):
    """A result, and the stack that it came from."""

    stack: StackRow
    value: T


@dataclass(frozen=True, eq=False)
class SiteStatus:
    """The newest stack with its own curve, and the newest of each other result that still applies to it.

    All places are in today's coordinates. `sensitivity` is the baseline's promise, and `coverage` what is kept of it.
    `unmeasured_ns` is the data time since a stack last told something about the ground, and `learning_ns` that for
    which the baseline has been learnt, while it is not complete. `leap_from_ns` is where a leap of time began that
    is not yet confirmed. `road` is the stack's own map, and `road_reason` says why the site images none at all.
    `failures` is the work that has yet to succeed today. `scan` is the latest of this ground, whenever it was made,
    and `scan_reason` says why the last attempt gave none. `works` are all that were ever declared.
    `compared_lately` counts the stacks of the last day of data that were compared with a baseline.
    """

    stack: StackRow
    setup: Setup
    geophones: Geophones | None
    curve: DispersionCurve | None
    change: Dated[Change] | None
    profile: Dated[Profile] | None
    section: Dated[Section] | None
    baseline: BaselineRow | None
    sensitivity: Sensitivity | None
    coverage: Coverage | None
    open_alerts: tuple[AlertRow, ...]
    unmeasured_ns: int
    ever_measured: bool
    learning_ns: int
    leap_from_ns: int | None
    losses: tuple[Event, ...]
    road: RoadMap | None
    road_reason: str | None
    failures: tuple[Failure, ...] = ()
    scan: StoredScan | None = None
    scan_reason: str | None = None
    works: tuple[Works, ...] = ()
    compared_lately: int = 0

    @property
    def current_works(self) -> list[Works]:
        return [each for each in self.works if each.is_current]

    @property
    def unlearnt(self) -> list[str]:
        """The geophones that have yet to join the baseline."""
        rows = np.flatnonzero(self.change.value.unlearnt).tolist() if self.change else []
        return [self.setup.channels[row] for row in rows]

    @property
    def learnt_share(self) -> float:
        """1 only once the baseline is complete: enough stacks may still fail to give one."""
        if self.sensitivity:
            return 1.0
        begun = self.baseline is not None and self.baseline.id == self.stack.baseline_id
        return min(self.stack.learnt_share or 0.0, 0.99) if begun else 0.0


@dataclass(frozen=True)
class HistoryStep:
    """The stacks of one step of a history. `change` and `profile` are those of the last ones that have any."""

    start_ns: int
    end_ns: int
    stacks: int
    measured: int
    seconds_used: float
    dvv_percent: float | None
    least_dvv_percent: float | None
    most_dvv_percent: float | None
    similarity: float | None
    shown_ns: int
    change: Change | None
    profile: Profile | None


def read_status(results: Results, to_ns: int = LATEST_NS) -> SiteStatus | None:
    """How the site stands now, or stood after the stacks that start before `to_ns`. None if there are none."""
    stack = next(iter(results.stacks(to_ns=to_ns, limit=1, newest_first=True)), None)
    if stack is None:
        return None
    is_now, frame = to_ns == LATEST_NS, results.frame(stack.setup_id)
    baseline = next((row for row in results.baselines() if row.id == stack.baseline_id), None)
    complete = baseline is not None and baseline.ready_for(stack.end_ns)
    imaged_ns = stack.start_ns
    if is_now and baseline and (latest := results.baseline_for()).series != baseline.series:
        baseline, complete, imaged_ns = latest, latest.period_ns is not None, latest.since_ns
    measured_ns, leap_from_ns = _last_measured_ns(results, stack), results.mark(LEAP_FROM, LATEST_NS)
    learnt_from = results.stacks(baseline.since_ns, limit=1) if baseline and not complete else []
    since_ns = results.stacks(limit=1)[0].start_ns if measured_ns is None else measured_ns
    seen = results.sensitivity(baseline.id) if baseline and complete else None
    coverage = (coverage_now if is_now else coverage_after)(results, stack)
    image, scan = results.get(IMAGE, stack.start_ns), latest_scan(results, stack.setup_id)
    geophones, change, section = (
        _latest(results, GEOPHONES, stack),
        _latest(results, CHANGE, stack),
        _latest(results, SECTION, stack),
    )
    change = change if change and baseline and change.stack.baseline_id == baseline.id else None
    return SiteStatus(
        stack=stack,
        setup=frame.setup,
        geophones=geophones.value if geophones else None,
        curve=results.get(CURVE, stack.start_ns),
        change=change and replace(change, value=frame.places(change.value)),
        profile=_latest(results, PROFILE, stack),
        section=section and replace(section, value=frame.places(section.value)),
        baseline=baseline,
        sensitivity=results.frame(baseline.setup_id).sensitivity(seen) if baseline and seen else None,
        coverage=coverage and frame.coverage(coverage),
        open_alerts=tuple(row for row in results.alerts(to_ns) if row.alert.cleared_ns is None),
        unmeasured_ns=stack.end_ns - since_ns,
        ever_measured=measured_ns is not None,
        learning_ns=stack.end_ns - learnt_from[0].start_ns if learnt_from else 0,
        leap_from_ns=None if leap_from_ns == LATEST_NS else leap_from_ns,
        losses=tuple(results.events("loss")),
        road=frame.road(coverage.masked(image.map())) if image and coverage else None,
        road_reason=None if seen and seen.road else why_no_image(results, imaged_ns),
        failures=tuple(results.failures()),
        scan=scan and replace(scan, scan=scan.scan.moved(frame.match.rotation, frame.match.shift_m)),
        scan_reason=attempt.reason if (attempt := last_attempt(results)) else None,
        works=tuple(results.works(to_ns)),
        compared_lately=read_watched_time(results, stack.end_ns - DAY, stack.end_ns).compared,
    )


def stored_span(
    results: Results, from_ns: int = EARLIEST_NS, to_ns: int = LATEST_NS
) -> tuple[int, int] | None:
    """From the start of the range's first stack to the end of its last."""
    first = results.stacks(from_ns, to_ns, limit=1)
    last = results.stacks(from_ns, to_ns, limit=1, newest_first=True)
    return (first[0].start_ns, last[0].end_ns) if first else None


def read_history(results: Results, from_ns: int, to_ns: int, steps: int) -> list[HistoryStep]:
    """The range in at most `steps` equal steps of whole stacks. A step with no stack is left out."""
    span = stored_span(results, from_ns, to_ns)
    if span is None:
        return []
    first_ns, last_ns = span
    stack_ns = last_ns - results.stacks(from_ns, to_ns, limit=1, newest_first=True)[0].start_ns
    step_ns = -(-(last_ns - first_ns) // (stack_ns * steps)) * stack_ns
    intervals = (
        _interval(results, start_ns, min(start_ns + step_ns, last_ns))
        for start_ns in range(first_ns, last_ns, step_ns)
    )
    return [interval for interval in intervals if interval]


def alerts_during(results: Results, from_ns: int, to_ns: int) -> list[AlertRow]:
    """The alerts that were open at some time in the range, as they stand now, oldest first."""

    def lasted(row: AlertRow) -> bool:
        """A person closes an alert at some time after the stack that it is cleared with."""
        cleared_ns = row.alert.cleared_ns
        return cleared_ns is None or cleared_ns > from_ns or (cleared_ns == from_ns and row.ended == "closed")

    return [row for row in results.alerts() if row.alert.raised_ns <= to_ns and lasted(row)]


def geophone_state(results: Results, channel: str, time_ns: int) -> str | None:
    """As it was judged in the stack that holds this time, if there is one."""
    found = results.latest(GEOPHONES, time_ns + 1)
    if found is None or found[0].end_ns <= time_ns:
        return None
    return dict(zip(results.setup(found[0].setup_id).channels, found[1].state, strict=True)).get(channel)


def evidence_stacks(results: Results, row: AlertRow) -> list[StackRow]:
    """The stacks that raised an alert, oldest first. The last one confirmed it."""
    ends_ns = sorted({end_ns for end_ns in row.alert.evidence_ns if end_ns < row.alert.raised_ns})
    return [
        stack
        for end_ns in (*ends_ns, row.alert.raised_ns)
        for stack in results.stacks(to_ns=end_ns, limit=1, newest_first=True)
        if stack.end_ns == end_ns
    ]


def _interval(results: Results, start_ns: int, end_ns: int) -> HistoryStep | None:
    newest_ns, stacks, measured, seconds_used, mean, least, most, similarity = results.connection.execute(
        "SELECT MAX(start_ns), COUNT(*), SUM(state = 'ok'), SUM(seconds_used), "
        f"AVG(dvv_percent), MIN(dvv_percent), MAX(dvv_percent), AVG(similarity) {_ANALYSED_BETWEEN}",
        (start_ns, end_ns),
    ).fetchone()
    if not stacks:
        return None
    compared, inverted = results.latest(CHANGE, end_ns, start_ns), results.latest(PROFILE, end_ns, start_ns)
    shown_ns, change = newest_ns, None
    if compared:
        shown_ns, change, frame = compared[0].start_ns, compared[1], results.frame(compared[0].setup_id)
        if frame.today is not frame.then:  # An edited table may count its positions from the other end.
            change = replace(change, position_m=frame.today.layout.position_of(frame.places(change).xy_m))
    figures = (stacks, measured, seconds_used, mean, least, most, similarity)
    return HistoryStep(start_ns, end_ns, *figures, shown_ns, change, inverted[1] if inverted else None)


def _latest(results: Results, product: Product[T], stack: StackRow) -> Dated[T] | None:
    found = results.latest(product, stack.start_ns + 1)
    return Dated(*found) if found and found[0].setup_id == stack.setup_id else None


def _last_measured_ns(results: Results, stack: StackRow) -> int | None:
    compared = results.latest(CHANGE, stack.start_ns + 1)
    compared_ns = compared[0].end_ns if compared else None
    later_ns = results.scalar(
        f"SELECT end_ns {_ANALYSED_BETWEEN} "
        "AND (array_share IS NOT NULL OR state = 'ok' AND learnt_share IS NOT NULL) ORDER BY start_ns DESC LIMIT 1",
        compared_ns or EARLIEST_NS,
        stack.end_ns,
    )
    return later_ns or compared_ns
