"""One report on all sites: a table with the most urgent first, and then a short part for each."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version

from vswatch.config.settings import Config, SiteSettings
from vswatch.errors import InputError
from vswatch.health import SiteHealth
from vswatch.reports.monitoring import Review, review_period, road_pictures
from vswatch.reports.pages import Picture, render
from vswatch.reports.scan import findings_pictures
from vswatch.station.geophones import short_names
from vswatch.store.history import SiteStatus, stored_span
from vswatch.store.reader import EARLIEST_NS, LATEST_NS, Results
from vswatch.store.rows import AlertRow
from vswatch.store.works import Works
from vswatch.times import DAY, MINUTE
from vswatch.views.condition import Condition, GroundState, StationState, Verdict, alert_verdict, by_urgency
from vswatch.views.coverage import percent
from vswatch.views.documents import on_the_map
from vswatch.views.faults import fault_sentences
from vswatch.views.findings import Finding, site_known
from vswatch.views.fleet import URGENCY, apart
from vswatch.views.status_cache import without_results
from vswatch.views.wording import describe_row, describe_works, failure_sentence, moment, sentence

# The table names the geophones of a fault, if they are no more than this.
_MOST_NAMED = 3


@dataclass(frozen=True)
class _Fault:
    """A few words for the table, and the whole of it for the site's own part."""

    brief: str
    sentences: Sequence[str]


@dataclass(frozen=True)
class _Entry:
    """A site's row and its part. `watch` is how the period left it, and is all there is to say with no `review`."""

    site: SiteSettings
    watch: Verdict
    review: Review | None = None
    findings: Sequence[Finding] = ()
    works: Sequence[Works] = ()
    faults: Sequence[_Fault] = ()
    pictures: Sequence[Picture] = ()

    @property
    def open_alerts(self) -> list[AlertRow]:
        rows = [row for row in self.review.alerts if not row.ended] if self.review else []
        return by_urgency(sorted(rows, key=lambda row: row.alert.trend != "growing"))

    @property
    def ended_alerts(self) -> list[AlertRow]:
        return [row for row in reversed(self.review.alerts) if row.ended] if self.review else []

    @property
    def pressing(self) -> Verdict:
        """The most urgent of what still needs someone. It gives the site's colour and its next step."""
        states: list[GroundState | StationState] = [self.watch.state]
        if self.open_alerts:
            states.append(alert_verdict(self.open_alerts).state)
        if any(each.unexplained for each in self.findings):
            states.append("finding")
        if self.faults:
            states.append("degraded")
        if self.review and self.review.verdict.tone == "unknown":
            states.append("unknown")
        return Verdict(min(states, key=URGENCY.index), "", ())

    @property
    def urgency(self) -> tuple[float, ...]:
        """Among equals, an alert that nobody has seen comes first, then one that grows, then the least watched."""
        calling = [row for row in self.open_alerts if not row.held]
        return (
            URGENCY.index(self.pressing.state),
            all(row.acknowledgements for row in calling),
            not any(row.alert.trend == "growing" for row in calling),
            not self.ended_alerts,
            self.review.watched.road_share if self.review else 0,
        )


def fleet_report(config: Config, from_ns: int, to_ns: int) -> str:
    """With an open start, each site counts from its own first stack. An open end is the same for all."""
    spans, left_out = {}, dict[str, str]()
    for site in config.sites:
        with apart(site, left_out), Results(config.folder(site.name)) as results:
            if span := stored_span(results, from_ns, to_ns):
                spans[site.name] = span
    if not spans:
        raise InputError(
            f"none of the {len(config.sites)} sites has a readable stack in this period; "
            "vswatch status gives the newest of each"
        )
    if to_ns == LATEST_NS:
        # One site's clocks may have leapt years ahead, and the others have not been silent for so long.
        ends_ns = [end_ns for _, end_ns in spans.values()]
        to_ns = max([each for each in ends_ns if each < time.time_ns() + DAY] or ends_ns)
    entries = []
    for site in config.sites:
        start_ns = spans[site.name][0] if from_ns == EARLIEST_NS and site.name in spans else from_ns
        if site.name not in left_out:
            with apart(site, left_out):
                entries.append(_entry(config, site, (start_ns, to_ns)))
        if reason := left_out.get(site.name):
            entries.append(_without_review(site, sentence(reason)))
    return render(
        "fleet.html",
        entries=sorted(entries, key=lambda entry: entry.urgency),
        from_ns=None if from_ns == EARLIEST_NS else from_ns,
        to_ns=to_ns,
        describe_row=describe_row,
        describe_works=describe_works,
        on_the_map=on_the_map,
        percent=percent,
        written_ns=time.time_ns() // MINUTE * MINUTE,
        version=version("vswatch"),
    )


def _entry(config: Config, site: SiteSettings, period: tuple[int, int]) -> _Entry:
    folder = config.folder(site.name)
    with Results(folder) as results, results.snapshot():
        declared = results.works()
        works = [each for each in declared if each.is_current]
        works += [each for each in declared if not each.is_current and each.during(*period)]
        if not results.stacks(to_ns=period[1], limit=1):
            problem = None if results.stacks(limit=1) else without_results(folder)[0]
            return replace(_without_review(site, problem), works=works)
        review = review_period(results, site, period)
        at_end = Condition(site, review.status, SiteHealth(site.name), min(period[1], time.time_ns()))
        entry = _Entry(site, at_end.watch, review, at_end.findings, works, list(_faults(at_end, period[0])))
        with apart(site, {}):  # An alert must not leave the table for want of its picture.
            return replace(entry, pictures=_pictures(results, entry, review.status, period[0]))
        return entry


def _without_review(site: SiteSettings, problem: str | None) -> _Entry:
    if problem is None:
        return _Entry(site, Verdict("no-data", "No data", ("It had no results by the end of this period.",)))
    verdict = Verdict(
        "unreadable", "Results cannot be read", ("Nothing is known of its ground or its alerts.",)
    )
    return _Entry(site, verdict, faults=[_Fault("the store of results", [problem])])


def _faults(at_end: Condition, from_ns: int) -> Iterator[_Fault]:
    """Those that the store knows of. Links, disks and notices are known only to a running daemon."""
    status, watch = at_end.status, at_end.watch
    assert status is not None
    if watch.state in ("stale", "blind"):
        last_ns = status.stack.end_ns - status.unmeasured_ns
        yield _Fault(f"nothing measured since {moment(last_ns)[:10]}", watch.sentences)
    if geophones := status.geophones:
        names, faulty = short_names(status.setup.channels), dict[str, list[str]]()
        for name, state in zip(names, geophones.state, strict=True):
            if state not in ("ok", "unknown"):
                faulty.setdefault(state, []).append(name)
        if faulty:
            brief = "; ".join(
                f"{', '.join(own) if len(own) <= _MOST_NAMED else f'{len(own)} geophones'} ({state})"
                for state, own in faulty.items()
            )
            yield _Fault(brief, list(fault_sentences(status.setup.channels, status.setup.layout, geophones)))
    if status.failures:
        yield _Fault("failed jobs", [failure_sentence(status.failures)])
    if losses := [each for each in status.losses if from_ns <= each.time_ns]:
        yield _Fault(
            "stored data were lost",
            [f"On {moment(each.time_ns // MINUTE * MINUTE)}: {each.text}." for each in losses[-1:]],
        )


def _pictures(results: Results, entry: _Entry, status: SiteStatus, from_ns: int) -> list[Picture]:
    """Only of a site with a spot to look at."""
    if any(row.place for row in entry.open_alerts):
        return list(road_pictures(results, status, from_ns, None))
    if status.scan and any(each.unexplained for each in entry.findings):
        return findings_pictures(
            status.scan.scan,
            status.setup.layout,
            entry.findings,
            site_known(entry.site),
            status.current_works,
        )
    return []
