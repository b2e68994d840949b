"""Whether a site's ground and station are well, and the sentences that say so."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, TypeVar

from surfwave.monitoring.baseline import LEAST_STACKS
from vswatch.config.settings import SiteSettings
from vswatch.health import SiteHealth
from vswatch.station.geophones import named
from vswatch.store.history import Dated, SiteStatus
from vswatch.store.rows import AlertRow, Event
from vswatch.times import DAY, MINUTE, SECOND
from vswatch.views.faults import drift_sentences, fault_sentences
from vswatch.views.findings import NEXT_STEP, Finding, scan_sentence, site_findings
from vswatch.views.wording import (
    describe_alert,
    failure_sentence,
    moment,
    sentence,
    size,
    span,
    unlisted_sentence,
    unwatched_sentence,
)

T = TypeVar("T")
GroundState = Literal[
    "local-alert",
    "site-alert",
    "finding",
    "quiet",
    "partial",
    "learning",
    "blind",
    "stale",
    "no-data",
    "unreadable",
]
StationState = Literal["ok", "degraded", "down", "unknown"]

# One or two stacks without a result are ordinary on a quiet road or a slow link.
OVERDUE_STACKS = 3
# Longer than any recorder holds a record back.
SILENT_NS = 5 * MINUTE
LOW_DISK_SHARE = 0.05
LONG_QUEUE_STACKS = 6
# With every other stack measured, a baseline takes its setting; this many times as long, something is wrong.
OVERDUE_BASELINES = 3
LOSS_SHOWN_NS = 7 * DAY
# A standing lorry hides about a twentieth of a street's image, which is not worth a sentence.
WATCHED_ROAD_SHARE = 0.9
FINDING_HEADLINE = "Something lies under the road"
# A verdict spells out so many findings, the strongest.
TOLD_FINDINGS = 3


_NEXT_STEPS = {
    "local-alert": (
        "Have the surface there looked at, and ask about pipes and works. Confirm with radar or a probe, and close "
        "the alert after the repair."
    ),
    "site-alert": "Compare it with the weather, and follow it up if rain, frost or the water table do not explain it.",
    "finding": NEXT_STEP,
    "partial": "Mend the geophones of the stretch that is not watched. After a closed alert, it returns by itself.",
    "learning": "Leave the geophones as they are until the baseline is complete.",
    "blind": "If traffic is passing, run vswatch check to find out why the geophones do not hear it.",
    "stale": "See whether the station is working, and whether its clocks are right.",
    "no-data": "Wait for the first stack. If none comes, run vswatch check.",
    "unreadable": "Stop the daemon and run vswatch repair, or restore a backup.",
    "degraded": "Mend this at the next visit, or sooner if part of the ground is not watched.",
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


def alert_verdict(rows: Sequence[AlertRow]) -> Verdict:
    """Local alerts come first, and outrank one of the whole site."""
    rows = sorted(rows, key=lambda row: row.alert.kind)
    told = tuple(describe_alert(row.alert, row.place) for row in rows)
    if rows[0].alert.kind == "local":
        return Verdict("local-alert", "Local change in the ground", told)
    return Verdict("site-alert", "The whole site has changed", (*told, "Rain and seasons can do this."))


def _road_sentences(status: SiteStatus) -> Iterator[str]:
    """What a verdict of no change leaves out."""
    if status.road_reason:
        yield f"Only the ground below the geophones is watched, and not the road: {status.road_reason}."
    elif status.road_watched_share < WATCHED_ROAD_SHARE:
        yield f"The newest stack saw only {status.road_watched_share:.0%} of the ground under the road."


@dataclass(frozen=True)
class Condition:
    """A site at `now_ns` on the wall clock. `health` is None where the daemon was not asked."""

    site: SiteSettings
    status: SiteStatus | None
    health: SiteHealth | None
    now_ns: int
    store_problem: str | None = None

    @property
    def stale(self) -> bool:
        """Whether results have stopped coming. Old data that are being processed now are not stale."""
        if self.status is None:
            return False
        stored_s = self.health.last_result_unix_s if self.health else None
        last_ns = self.status.stack.end_ns if stored_s is None else stored_s * SECOND
        return self.now_ns - last_ns > OVERDUE_STACKS * self.site.stack + self.site.lateness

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
    def learning_overdue(self) -> bool:
        usual_ns = max(self.site.baseline, LEAST_STACKS * self.site.stack)
        return self.status is not None and self.status.learning_ns > OVERDUE_BASELINES * usual_ns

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
        return replace(verdict, sentences=(*verdict.sentences, *losses))

    def _with_scan(self, verdict: Verdict) -> Verdict:
        """A verdict of no change says what is known of the time before the baseline, and any says what was found."""
        found = [each.sentence for each in self.findings if each.unexplained]
        if self.status is None or not (found or verdict.state in ("quiet", "partial")):
            return verdict
        scanned = scan_sentence(self.site, self.status)
        if found and verdict.state == "quiet":
            return Verdict("finding", FINDING_HEADLINE, (scanned, *found[:TOLD_FINDINGS], *verdict.sentences))
        return replace(verdict, sentences=(*verdict.sentences, scanned))

    def _ground(self) -> Verdict:
        watch = self.watch
        if not (self.status and self.status.open_alerts):
            return watch
        verdict = alert_verdict(self.status.open_alerts)
        return replace(verdict, sentences=verdict.sentences + watch.sentences[: watch.state != "quiet"])

    @property
    def watch(self) -> Verdict:
        """How well the ground is watched, whatever alerts are open."""
        if self.store_problem:
            return Verdict("unreadable", "Results cannot be read", (self.store_problem,))
        if self.status is None:
            first = f"The first result comes once {span(self.site.stack)} of data have been stacked."
            return Verdict("no-data", "No data yet", (first,))
        return self._watch(self.status)

    def _watch(self, status: SiteStatus) -> Verdict:
        stack = status.stack
        if self.clocks_ahead_ns:
            leapt = (
                f"The geophones' clocks have leapt from {moment(status.leap_from_ns or 0)} to "
                f"{span(self.clocks_ahead_ns)} ahead of this computer's; set whichever is wrong."
            )
            return Verdict("stale", "The time is in doubt", (leapt, "Nothing expires by that leap."))
        if self.stale:
            since = f"There has been no result since {moment(stack.end_ns)}."
            return Verdict("stale", "Out of date", (since, "Nothing is known of the ground after that."))
        if self.blind:
            since = f"The ground has not been measured for {span(status.unmeasured_ns)}."
            reason = stack.reason or stack.change_reason
            return Verdict("blind", "Cannot see the ground", (since, *([sentence(reason)] if reason else [])))
        if status.learnt_share < 1:
            progress = f"The baseline is {status.learnt_share:.0%} learnt."
            if stack.learnt_share == 1 and stack.change_reason:
                progress += f" {sentence(stack.change_reason)}"
            if self.learning_overdue:
                progress += f" It has taken {span(status.learning_ns)} so far, which is too long."
            return Verdict(
                "learning", "Learning", (progress, "No ground alert is raised until it is complete.")
            )
        if status.change is None:
            return Verdict(
                "learning", "Learning", ("The baseline is complete. The next stack is compared with it.",)
            )
        as_of = moment(status.change.stack.end_ns)
        if stretches := status.unwatched_m:
            return Verdict(
                "partial",
                "Only partly watched",
                (
                    unwatched_sentence(stretches, status.setup),
                    f"Elsewhere there is no lasting change, as of {as_of}.",
                    *_road_sentences(status),
                ),
            )
        quiet = f"No lasting change against the baseline, as of {as_of}."
        return Verdict("quiet", "No change found", (quiet, *_road_sentences(status)))

    @property
    def station(self) -> Verdict:
        if self.health is None:
            return Verdict("unknown", "Not running", ("The daemon does not answer.",))
        if not (self.health.sources or self.health.problem):
            return Verdict("unknown", "No source", ("No source is configured, so no new data arrive.",))
        grave, slight = tuple(self._grave_faults(self.health)), tuple(self._slight_faults(self.health))
        if grave:
            return Verdict("down", "Not working", grave + slight)
        if slight:
            return Verdict("degraded", "Needs attention", slight)
        if self.health.last_delivery_unix_s is None:
            return Verdict(
                "unknown", "Waiting for data", ("The sources are connected, and have sent nothing yet.",)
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
        elif health.last_delivery_unix_s is not None:
            silent_ns = self.now_ns - health.last_delivery_unix_s * SECOND
            if silent_ns > SILENT_NS:
                yield f"No data have arrived for {span(silent_ns)}."

    def _slight_faults(self, health: SiteHealth) -> Iterator[str]:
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
        if self.stale and health.last_delivery_unix_s is not None:
            yield "Results are overdue."
