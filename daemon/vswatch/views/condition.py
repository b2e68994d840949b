"""Whether a site's ground and station are well, and the sentences that say so."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, TypeVar

from surfwave.monitoring.baseline import LEAST_STACKS
from surfwave.monitoring.coverage import Coverage
from surfwave.monitoring.findings import Sensitivity
from vswatch.config.settings import SiteSettings
from vswatch.health import SILENT_S, SiteHealth
from vswatch.station.geophones import named
from vswatch.store.coverage import OVERDUE_STACKS, overdue_after_ns
from vswatch.store.history import Dated, SiteStatus
from vswatch.store.rows import AlertRow, Event
from vswatch.store.works import Works
from vswatch.times import DAY, MINUTE, SECOND
from vswatch.views.coverage import caught_sentence, unwatched_sentences
from vswatch.views.faults import drift_sentences, fault_sentences
from vswatch.views.findings import NEXT_STEP, Finding, quiet_headline, scan_sentence, site_findings
from vswatch.views.visits import last_visit
from vswatch.views.wording import (
    describe_row,
    describe_works,
    failure_sentence,
    moment,
    sentence,
    size,
    span,
    unlisted_sentence,
)

T = TypeVar("T")
GroundState = Literal[
    "local-alert",
    "site-alert",
    "finding",
    "works",
    "quiet",
    "partial",
    "visited",
    "learning",
    "blind",
    "stale",
    "no-data",
    "unreadable",
]
StationState = Literal["ok", "degraded", "down", "unknown"]

LOW_DISK_SHARE = 0.05
LONG_QUEUE_STACKS = 6
# With every other stack measured, a baseline takes its setting; this many times as long, something is wrong.
OVERDUE_BASELINES = 3
LOSS_SHOWN_NS = 7 * DAY
FINDING_HEADLINE = "Something lies under the road"
WORKS_HEADLINE = "Change within roadworks"
# A verdict spells out so many findings, the strongest.
TOLD_FINDINGS = 3


_NEXT_STEPS = {
    "local-alert": (
        "Have the surface there looked at, and ask about pipes and works. Confirm with radar or a probe, and close "
        "the alert after the repair."
    ),
    "site-alert": "Compare it with the weather, and follow it up if rain, frost or the water table do not explain it.",
    "finding": NEXT_STEP,
    "works": "Ask the crew whether their digging explains it. When the works end, check the spot, and close the alert.",
    "partial": (
        "Mend any geophones that are out. After a closed alert or a standing lorry, the watch returns by itself. "
        "If the road is not imaged, vswatch check says what it needs."
    ),
    "learning": "Leave the geophones as they are until the baseline is complete.",
    "blind": "If traffic is passing, run vswatch check to find out why the geophones do not hear it.",
    "stale": "See whether the station is working, and whether its clocks are right.",
    "no-data": "Wait for the first stack. If none comes, run vswatch check.",
    "unreadable": "Stop the daemon and run vswatch repair, or restore a backup.",
    "degraded": "Mend this at the next visit, or at once if notices do not leave or part of the ground is not watched.",
    "down": "Mend this now, since the ground is not being watched. The daemon's log and vswatch check give the cause.",
}


@dataclass(frozen=True)
class Verdict:
    """`next_step` tells a person what to do, and is None where there is nothing to do."""

    state: GroundState | StationState
    headline: str
    sentences: tuple[str, ...]
    next_step: str | None = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "next_step", _NEXT_STEPS.get(self.state))


def by_urgency(rows: Sequence[AlertRow]) -> list[AlertRow]:
    """Local alerts first, and of each kind those that nobody has acknowledged. Those that works hold come last."""
    return sorted(rows, key=lambda row: (row.held, row.alert.kind, bool(row.acknowledgements)))


def _blind(status: SiteStatus, since: str) -> Verdict:
    reason = status.stack.reason or status.stack.change_reason
    return Verdict("blind", "Cannot see the ground", (since, *([sentence(reason)] if reason else [])))


def alert_verdict(rows: Sequence[AlertRow]) -> Verdict:
    """Local alerts come first, and outrank one of the whole site."""
    rows = by_urgency(rows)
    told = tuple(map(describe_row, rows))
    if rows[0].held:
        return Verdict("works", WORKS_HEADLINE, told)
    if rows[0].alert.kind == "local":
        return Verdict("local-alert", "Local change in the ground", told)
    return Verdict(
        "site-alert", "The whole site has changed", (told[0], "Rain and seasons can do this.", *told[1:])
    )


@dataclass(frozen=True)
class Condition:
    """A site at `now_ns` on the wall clock. `health` is None where the daemon was not asked.

    `works` are those that are planned or under way, which a site may have before its first result.
    """

    site: SiteSettings
    status: SiteStatus | None
    health: SiteHealth | None
    now_ns: int
    store_problem: str | None = None
    works: tuple[Works, ...] = ()

    @property
    def is_visited(self) -> bool:
        """Whether its records come only by replay, so that it is not watched in between, and need not be."""
        return not (self.site.sources or (self.health and (self.health.sources or self.health.problem)))

    @property
    def stale(self) -> bool:
        """Whether results have stopped coming. Old data that are being processed now are not stale."""
        if self.status is None or self.is_visited:
            return self.status is not None
        age_ns = float(self.now_ns - self.status.stack.end_ns)
        if self.health:
            stored_s = self.health.result_age_s
            age_ns = max(age_ns, self.health.running_s * SECOND) if stored_s is None else stored_s * SECOND
        return age_ns > overdue_after_ns(self.site)

    @property
    def blind(self) -> bool:
        return self.status is not None and (
            not self.status.ever_measured or self.status.unmeasured_ns >= OVERDUE_STACKS * self.site.stack
        )

    @property
    def clocks_ahead_ns(self) -> int:
        """How far the newest stack lies in the computer's future, after a leap of the geophones' time."""
        if self.status is None or self.status.leap_from_ns is None:
            return 0
        return max(self.status.stack.start_ns - self.now_ns, 0)

    @property
    def is_stopped(self) -> bool:
        return self.health is None or self.station.state == "down"

    @property
    def coverage(self) -> Coverage | None:
        """What is watched now, which every verdict, map and metric reads. None is nothing."""
        if self.status is None or self.stale or self.blind or self.clocks_ahead_ns or self.is_stopped:
            return None
        # The stored one holds for the thresholds that its stack was judged by.
        return (
            self.status.coverage if self.status.stack.settings_sum in (None, self.site.analysis_sum) else None
        )

    @property
    def sensitivity(self) -> Sensitivity | None:
        """What would be caught now or, while nothing is watched, what the baseline had promised."""
        if coverage := self.coverage:
            return coverage.sensitivity
        return self.status.sensitivity if self.status else None

    @property
    def _baseline_ns(self) -> int:
        return max(self.site.baseline, LEAST_STACKS * self.site.stack)

    @property
    def learning_overdue(self) -> bool:
        return self.status is not None and self.status.learning_ns > OVERDUE_BASELINES * self._baseline_ns

    @property
    def recent_losses(self) -> list[Event]:
        losses = self.status.losses if self.status else ()
        return [event for event in losses if self.now_ns - event.time_ns < LOSS_SHOWN_NS]

    def current_inversion(self, result: Dated[T] | None) -> T | None:
        """A profile or section stands until a second inversion is overdue, while the ground is measured."""
        if result is None or self.status is None or self.stale or self.blind:
            return None
        age_ns = self.status.stack.end_ns - result.stack.end_ns
        return result.value if age_ns <= 2 * max(self.site.invert_every, self.site.stack) else None

    @property
    def channel_states(self) -> dict[str, str]:
        """Each geophone's state, where it is known and not stale."""
        if self.status is None or self.status.geophones is None or self.stale:
            return {}
        states = zip(self.status.setup.channels, self.status.geophones.state, strict=True)
        return {channel: state for channel, state in states if state != "unknown"}

    @property
    def findings(self) -> tuple[Finding, ...]:
        return site_findings(self.site, self.status)

    @property
    def ground(self) -> Verdict:
        verdict = self._with_scan(self._ground())
        losses = (
            f"On {moment(each.time_ns // MINUTE * MINUTE)}: {each.text}." for each in self.recent_losses[-1:]
        )
        return replace(verdict, sentences=(*verdict.sentences, *map(describe_works, self.works), *losses))

    def _with_scan(self, verdict: Verdict) -> Verdict:
        """A verdict of no change says what is known of the time before the baseline, and any says what was found."""
        found = [each.sentence for each in self.findings if each.unexplained]
        unchanged = verdict.state in ("quiet", "partial", "visited", "works")
        if self.status is None or not (found or unchanged):
            return verdict
        scanned = scan_sentence(self.site, self.status)
        if found and unchanged:
            return Verdict("finding", FINDING_HEADLINE, (scanned, *found[:TOLD_FINDINGS], *verdict.sentences))
        headline = quiet_headline(self.status) if verdict.state == "quiet" else verdict.headline
        return Verdict(verdict.state, headline, (*verdict.sentences, scanned))

    def _ground(self) -> Verdict:
        watch = self.watch
        if not (self.status and self.status.open_alerts):
            return watch
        verdict = alert_verdict(self.status.open_alerts)
        if verdict.state == "works" and watch.state not in ("quiet", "partial", "visited"):
            return replace(watch, sentences=watch.sentences + verdict.sentences)
        return replace(verdict, sentences=verdict.sentences + watch.sentences[: watch.state != "quiet"])

    @property
    def watch(self) -> Verdict:
        """How well the ground is watched, whatever alerts are open."""
        if self.store_problem:
            return Verdict("unreadable", "Results cannot be read", (self.store_problem,))
        if self.status is None and self.is_visited:
            return Verdict("visited", "Not yet visited", ("No records have been replayed.",))
        if self.status is None:
            first = f"The first result comes once {span(self.site.stack)} of data have been stacked."
            begins = (
                f"The watch begins once a baseline is learnt, which takes {span(self._baseline_ns)} or more."
            )
            return Verdict("no-data", "No data yet", (first, begins))
        return self._watch(self.status)

    def _watch(self, status: SiteStatus) -> Verdict:
        stack = status.stack
        if self.clocks_ahead_ns:
            leapt = (
                f"The geophones' clocks have leapt from {moment(status.leap_from_ns or 0)} to "
                f"{span(self.clocks_ahead_ns)} ahead of this computer's; set whichever is wrong."
            )
            return Verdict("stale", "The time is in doubt", (leapt, "Nothing expires by that leap."))
        if self.is_visited:
            return Verdict("visited", *last_visit(self.site, status)[:2])
        if self.stale:
            since = f"There has been no result since {moment(stack.end_ns)}."
            return Verdict("stale", "Out of date", (since, "Nothing is known of the ground after that."))
        if self.blind:
            return _blind(status, f"The ground has not been measured for {span(status.unmeasured_ns)}.")
        if status.learnt_share < 1:
            return self._learning(status)
        if self.is_stopped:
            why = "The station is not working" if self.health else "vswatch is not running"
            return Verdict(
                "stale", "Not being watched", (f"{why}, so nothing is known after {moment(stack.end_ns)}.",)
            )
        if (coverage := self.coverage) is None:
            if status.change and status.change.stack != stack and not status.coverage:
                return _blind(status, "The newest stack did not measure the ground.")
            waiting = (
                "The baseline is complete. The next stack is compared with it, and shows how much is watched."
            )
            return Verdict("learning", "Learning", (waiting,))
        as_of = f"as of {moment(stack.end_ns - status.unmeasured_ns)}"
        if coverage.is_whole:
            quiet = f"No lasting change against the baseline, {as_of}."
            return Verdict("quiet", "No change found", (quiet, *caught_sentence(coverage)))
        elsewhere = [f"Elsewhere there is no lasting change, {as_of}."] * bool(
            coverage.array_share or coverage.road_share
        )
        unwatched = unwatched_sentences(coverage, status.setup, status.road_reason)
        return Verdict("partial", "Only partly watched", (*unwatched, *elsewhere, *caught_sentence(coverage)))

    def _learning(self, status: SiteStatus) -> Verdict:
        stack, progress = status.stack, f"The baseline is {status.learnt_share:.0%} learnt."
        if status.learnt_share and stack.learnt_share == 1 and stack.change_reason:
            progress += f" {sentence(stack.change_reason)}"
        if self.learning_overdue:
            progress += f" It has taken {span(status.learning_ns)} so far, which is too long."
        stacks = math.ceil(round((1 - status.learnt_share) * self._baseline_ns / self.site.stack, 3))
        begins = f"The watch begins at {moment(stack.end_ns + stacks * self.site.stack)} at the earliest."
        return Verdict(
            "learning", "Learning", (progress, f"{begins} No new ground alert is raised until then.")
        )

    @cached_property
    def station(self) -> Verdict:
        if self.is_visited:
            told, status = ["No source is configured, so records come only by replay."], self.status
            if status and status.geophones:
                told += fault_sentences(status.setup.channels, status.setup.layout, status.geophones)
            return Verdict("unknown", "Only visited", tuple(told))
        if self.health is None:
            return Verdict("unknown", "Not running", ("The daemon does not answer.",))
        if not (self.health.sources or self.health.problem):
            return Verdict("unknown", "Starting", ("The site is being opened.",))
        grave, slight = tuple(self._grave_faults(self.health)), tuple(self._slight_faults(self.health))
        if grave:
            return Verdict("down", "Not working", grave + slight)
        if slight:
            return Verdict("degraded", "Needs attention", slight)
        if self.health.delivery_age_s is None or self.health.silent:
            return Verdict(
                "unknown", "Waiting for data", ("The sources are connected, and no samples are stored yet.",)
            )
        working = f", and all {len(self.channel_states)} geophones work" if self.channel_states else ""
        unlearnt = self.status.unlearnt if self.status else []
        drifting = drift_sentences(self.status.geophones if self.status else None)
        joining = [f"Not yet part of the baseline: {named(unlearnt)}."] if unlearnt else []
        return Verdict("ok", "Working", (f"Data are arriving{working}.", *drifting, *joining))

    def _grave_faults(self, health: SiteHealth) -> Iterator[str]:
        if health.problem or not health.storing:
            yield sentence(health.problem or "data cannot be stored")
        if health.sources and not any(source.connected for source in health.sources):
            yield "No source is connected."
        elif (
            silent_s := health.running_s if health.delivery_age_s is None else health.delivery_age_s
        ) > SILENT_S:
            yield f"No data have arrived for {span(silent_s * SECOND)}."
        elif health.running_s > SILENT_S and len(health.silent) == len(health.channels) > 0:
            yield "Data arrive, but none are new samples of this site's geophones."

    def _slight_faults(self, health: SiteHealth) -> Iterator[str]:
        if health.silent and (sending := len(health.channels) - len(health.silent)):
            silent = [id_ for id_ in health.silent if self.channel_states.get(id_) != "dead"]
            yield from [
                f"Only {sending} of {len(health.channels)} geophones are sending, and not {named(silent)}."
            ] * bool(silent)
        for source in health.sources:
            if not source.connected:
                yield f"The link to {source.name} is down" + (
                    f": {source.problem}." if source.problem else "."
                )
            if source.falling_behind and source.lag_s:
                late = span(source.lag_s * SECOND)
                yield f"Data from {source.name} are stored {late} late, and the delay is growing."
            if source.last_loss_unix_s and self.now_ns - source.last_loss_unix_s * SECOND < DAY:
                yield f"Data from {source.name} were lost: {source.last_loss}."
        for destination in health.destinations:
            if destination.problem:
                late = span(destination.wait_s * SECOND)
                yield f"Notices have not reached {destination.name} for {late}: {destination.problem}."
            if count := destination.set_aside:
                notices = "A notice is" if count == 1 else f"{count} notices are"
                yield f"{notices} set aside, refused by {destination.name}: {destination.refusal}."
        if any(destination.in_memory for destination in health.destinations):
            yield "Notices are kept in memory only, since notices.sqlite cannot be written."
        if health.unlisted:
            yield unlisted_sentence(health.unlisted)
        if self.clocks_ahead_ns:
            yield f"The geophones' clocks are {span(self.clocks_ahead_ns)} ahead of this computer's."
        if self.status and self.status.geophones and not self.stale:
            yield from fault_sentences(
                self.status.setup.channels, self.status.setup.layout, self.status.geophones
            )
        if self.status and self.status.failures:
            yield failure_sentence(self.status.failures)
        if health.disk_free_bytes < LOW_DISK_SHARE * health.disk_total_bytes:
            yield f"The disk has only {size(health.disk_free_bytes)} free."
        if (waiting := health.waiting_stacks + health.waiting_analyses) > LONG_QUEUE_STACKS:
            yield f"{waiting} stacks are waiting to be processed."
        if self.stale and health.delivery_age_s is not None:
            yield "Results are overdue."
