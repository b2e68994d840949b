"""Reports for the road authority: one HTML file, with no script and nothing to fetch."""

import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path

import numpy as np

from surfwave.errors import NotMeasurableError
from vswatch.config.settings import SiteSettings
from vswatch.errors import InputError
from vswatch.plots.monitoring import (
    ChangeHistory,
    change_figure,
    plan_figure,
    sensitivity_figure,
    timeline_figure,
)
from vswatch.plots.profile import profile_figure
from vswatch.plots.road import road_figure, smallest_cavity_figure
from vswatch.plots.section import section_figure
from vswatch.reports.pages import Picture, picture, render
from vswatch.reports.scan import findings_pictures, not_seen_pictures
from vswatch.reports.visits import growth, visit_pictures, visit_rows
from vswatch.store.coverage import WatchedTime, read_watched_time
from vswatch.store.history import (
    HistoryStep,
    SiteStatus,
    alerts_during,
    evidence_stacks,
    read_history,
    read_status,
    stored_span,
)
from vswatch.store.images import view_road
from vswatch.store.products import CURVE
from vswatch.store.reader import EARLIEST_NS, LATEST_NS, Results
from vswatch.store.rows import AlertRow
from vswatch.store.visits import read_visits
from vswatch.times import DAY, HOUR, MINUTE
from vswatch.views.binning import by_depth, by_position, position_axis
from vswatch.views.condition import FINDING_HEADLINE, WORKS_HEADLINE, alert_verdict
from vswatch.views.coverage import percent, unwatched_sentences
from vswatch.views.documents import whereabouts
from vswatch.views.findings import quiet_headline, scan_sentence, site_findings, site_known
from vswatch.views.visits import LastVisit, last_visit
from vswatch.views.wording import (
    SMALLEST_CAVITY_CAPTION,
    band_phrase,
    describe_row,
    describe_works,
    moment,
    road_caption,
    sensitivity_caption,
)

TIMELINE_STEPS = 300
# If all the ground was watched for less of a period, a plain "no change found" would claim too much.
WELL_WATCHED_SHARE = 0.9


@dataclass(frozen=True)
class _Verdict:
    tone: str
    headline: str
    text: str


@dataclass(frozen=True)
class Review:
    """What every report says of a site and a period. The `alerts` are as they stand now, and `status` is of its end."""

    verdict: _Verdict
    alerts: Sequence[AlertRow]
    watched: WatchedTime
    status: SiteStatus


def period_report(site: SiteSettings, folder: Path, from_ns: int, to_ns: int) -> str:
    with Results(folder) as results, results.snapshot():
        stored = stored_span(results, from_ns, to_ns)
        if stored is None:
            raise InputError(f"{site.name}: {_nothing_stored(results)}")
        period = (
            stored[0] if from_ns == EARLIEST_NS else from_ns,
            stored[1] if to_ns == LATEST_NS else to_ns,
        )
        review = review_period(results, site, period)
        return _render(results, site, review.verdict, period, period[1], review.alerts, None)


def review_period(results: Results, site: SiteSettings, period: tuple[int, int]) -> Review:
    """The site must have a stack that starts before the period's end."""
    rows, watched = alerts_during(results, *period), read_watched_time(results, *period)
    status = read_status(results, period[1])
    assert status is not None
    verdict = _period_verdict(rows, watched, status, None if site.sources else last_visit(site, status))
    return Review(_with_scan(verdict, site, status), rows, watched, status)


def alert_report(site: SiteSettings, folder: Path, key: str) -> str:
    """The ground is shown as it was when the alert was raised, and its history as far as it goes."""
    with Results(folder) as results, results.snapshot():
        rows = {row.alert.key: row for row in results.alerts()}
        if key not in rows:
            known = f"the newest are {', '.join(list(rows)[-5:])}" if rows else "it has raised none"
            raise InputError(f"{site.name}: has no alert {key!r}; {known}")
        row, alert = rows[key], rows[key].alert
        # A creep's evidence goes back weeks, and the report shows as much again before it.
        lead_ns = max(DAY, 2 * (alert.raised_ns - min(alert.evidence_ns, default=alert.raised_ns)))
        period = stored_span(
            results, alert.raised_ns - lead_ns, alert.cleared_ns + DAY if alert.cleared_ns else LATEST_NS
        )
        if period is None:
            raise InputError(f"{site.name}: the stacks of alert {key} are gone; restore them from a backup")
        return _render(results, site, _alert_verdict(results, row), period, alert.raised_ns, [row], row)


def _alert_verdict(results: Results, row: AlertRow) -> _Verdict:
    alert, headline = row.alert, alert_verdict([row]).headline
    times = [
        f"Raised {moment(alert.raised_ns)}",
        *(f"{row.ended} {moment(each)}" for each in [row.ended_ns] if each),
    ]
    measured = f"As last measured, up to {moment(_last_measured_ns(results, row))}"
    text = f"{', and '.join(times)}. {measured}: {describe_row(row)}"
    return (
        _Verdict("unknown", f"Alert {row.ended}", text)
        if row.ended
        else _Verdict("site" if row.held else alert.kind, headline, text)
    )


def _last_measured_ns(results: Results, row: AlertRow) -> int:
    return max((end_ns for end_ns, _ in results.estimates(row.alert.key, 2)), default=row.alert.raised_ns)


def _nothing_stored(results: Results) -> str:
    if stored := stored_span(results):
        return f"has no stack in this period; choose one between {moment(stored[0])} and {moment(stored[1])}"
    return "has no results yet; run vswatch run or vswatch replay first"


def _period_verdict(
    rows: Sequence[AlertRow], watched: WatchedTime, status: SiteStatus, visit: LastVisit | None
) -> _Verdict:
    """A site that is only visited is judged by its last `visit`, and not by how much of the period was watched."""
    told = " ".join(visit.sentences if visit else _watched_sentences(watched, status))
    if local := sum(row.alert.kind == "local" for row in rows):
        still = sum(row.alert.kind == "local" and not row.ended for row in rows)
        counts = f"Local alerts in this period: {local}, of which {still} {'is' if still == 1 else 'are'} still open."
        within = sum(row.works is not None for row in rows)
        counts += f" Raised within roadworks: {within}." * bool(within)
        if all(row.held for row in rows):
            return _Verdict("site", WORKS_HEADLINE, f"{counts} {told}")
        return _Verdict("local", "Local change in the ground", f"{counts} {told}")
    if rows:
        return _Verdict("site", "The whole site has changed", f"No single stretch stood out. {told}")
    if visit:
        return _Verdict("quiet" if visit.is_clear else "unknown", visit.headline, told)
    if not watched.compared:
        below = " The ground's profile was measured, and is shown below." if status.profile else ""
        return _Verdict(
            "unknown", "Not compared", f"No stack in this period was compared with a baseline.{below}"
        )
    # A cavity stays, so it is the end of a period that must have been watched. Its coverage may have expired.
    last = status.coverage or status.stack
    if watched.whole_share >= WELL_WATCHED_SHARE and last.array_share == last.road_share == 1:
        return _Verdict("quiet", quiet_headline(status), f"No alert was raised. {told}")
    mostly = max(watched.array_share, watched.road_share) + watched.unrecorded_share < 0.5
    headline = f"No change found, but {'mostly unwatched' if mostly else 'only partly watched'}"
    return _Verdict("unknown", headline, f"No alert was raised. {told}")


def _watched_sentences(watched: WatchedTime, status: SiteStatus) -> Iterator[str]:
    yield (
        f"All the ground was watched for {percent(watched.whole_share)} of the period. On average, "
        f"{percent(watched.road_share)} of the road was watched, and {percent(watched.array_share)} of the ground "
        "below the geophones."
    )
    if watched.unrecorded_share:
        yield (
            f"That leaves out {watched.unrecorded_share:.0%} of the period, in which an earlier release compared the "
            "ground with its baseline and did not record how much of it was watched."
        )
    if status.coverage and not status.coverage.is_whole:
        yield f"As of {moment(status.stack.end_ns)}:"
        yield from unwatched_sentences(status.coverage, status.setup, status.road_reason)


def _with_scan(verdict: _Verdict, site: SiteSettings, status: SiteStatus) -> _Verdict:
    if verdict.tone in ("quiet", "unknown") and any(each.unexplained for each in site_findings(site, status)):
        verdict = _Verdict("site", FINDING_HEADLINE, f"{verdict.headline}. {verdict.text}")
    return replace(verdict, text=f"{verdict.text} {scan_sentence(site, status)}")


def _render(
    results: Results,
    site: SiteSettings,
    verdict: _Verdict,
    period: tuple[int, int],
    shown_ns: int,
    rows: Sequence[AlertRow],
    subject: AlertRow | None,
) -> str:
    status = read_status(results, shown_ns)
    assert status is not None
    states = status.geophones.state if status.geophones else ()
    works = results.works_during(*period)
    visits = [] if site.sources else visit_rows(results, read_visits(results, *period))
    by_visit = len(visits) > 1 and subject is None
    return render(
        "report.html",
        describe_row=describe_row,
        describe_works=describe_works,
        works=works,
        visits=visits,
        growth={row.alert.key: growth(results, row, visits) for row in rows if row.place and len(visits) > 1},
        whereabouts=lambda row: whereabouts(row.place, site.georeference),
        band=band_phrase(status.setup),
        name=site.name,
        verdict=verdict,
        period=period,
        alerts=rows,
        subject=subject,
        evidence=evidence_stacks(results, subject) if subject else (),
        watched=read_watched_time(results, *period),
        percent=percent,
        status=status,
        faults=[
            pair
            for pair in zip(status.setup.channels, states, strict=False)
            if pair[1] not in ("ok", "unknown")
        ],
        change_pictures=[
            *(visit_pictures(visits) if by_visit else road_pictures(results, status, period[0], subject)),
            *_change_pictures(status, period[0]),
            *([] if len(visits) > 1 else _timeline_pictures(results, status, period, rows)),
        ],
        findings=site_findings(site, status),
        scan_pictures=[] if subject else _scan_pictures(site, status),
        site_pictures=list(_site_pictures(results, status)),
        written_ns=time.time_ns() // MINUTE * MINUTE,
        version=version("vswatch"),
    )


def _scan_pictures(site: SiteSettings, status: SiteStatus) -> list[Picture]:
    if status.scan is None:
        return []
    scan, layout, works = status.scan.scan, status.setup.layout, status.current_works
    found = findings_pictures(scan, layout, site_findings(site, status), site_known(site), works)
    return found + not_seen_pictures(scan, layout, works)


def road_pictures(
    results: Results, status: SiteStatus, from_ns: int, subject: AlertRow | None
) -> Iterator[Picture]:
    """The period's last day; or the stacks that raised the alert, and its last hour."""
    end_ns = status.stack.end_ns
    evidence = evidence_stacks(results, subject) if subject else []
    ranges_ns = {"Under the road": (max(evidence[0].start_ns if evidence else from_ns, end_ns - DAY), end_ns)}
    if subject and (last_ns := _last_measured_ns(results, subject)) > end_ns:
        ranges_ns["Under the road, as last measured"] = max(last_ns - HOUR, end_ns), last_ns
    for title, range_ns in ranges_ns.items():
        with suppress(NotMeasurableError):
            view = view_road(results, *range_ns)
            yield picture(
                title, road_caption(view), road_figure(view.map, view.layout, view.alerts, view.works)
            )


def _change_pictures(status: SiteStatus, from_ns: int) -> Iterator[Picture]:
    change, open_alerts = status.change, [row.located for row in status.open_alerts]
    if change and change.stack.start_ns >= from_ns and change.value.position_m.size:
        yield picture(
            "Change below the geophones",
            f"The stack that ended {moment(change.stack.end_ns)}, against the baseline. Orange is slower, blue is "
            "faster, and grey was not measured. An outline marks a local alert's place.",
            change_figure(change.value, status.setup.layout, open_alerts, status.current_works),
        )


def _timeline_pictures(
    results: Results, status: SiteStatus, period: tuple[int, int], rows: Sequence[AlertRow]
) -> Iterator[Picture]:
    if timeline := _timeline(read_history(results, *period, TIMELINE_STEPS), period):
        yield picture(
            "Change over time",
            "Top: the overall change of velocity, with alerts shaded. Middle: Vs along the geophones, at the most "
            "changed depth and line. Bottom: Vs under the whole array. Grey was not compared with a baseline.",
            timeline_figure(timeline, [row.located for row in rows], status.setup.layout),
        )


def _site_pictures(results: Results, status: SiteStatus) -> Iterator[Picture]:
    layout = status.setup.layout
    states = status.geophones.state if status.geophones else ["not known"] * len(layout.xy_m)
    yield picture(
        "The array",
        f"From above, with each geophone's state at {moment(status.stack.end_ns)}.",
        plan_figure(layout, states, [row.located for row in status.open_alerts], status.current_works),
    )
    seen, as_of = status.coverage and status.coverage.sensitivity, f"As of {moment(status.stack.end_ns)}."
    if seen and (road := seen.road):
        yield picture(
            "What this site could see under the road",
            f"{as_of} {SMALLEST_CAVITY_CAPTION}",
            smallest_cavity_figure(road, layout, status.current_works),
        )
    if seen and seen.position_m.size:
        yield picture(
            "What this site could see below the geophones",
            f"{as_of} {sensitivity_caption(seen)} A smaller one, or one in the grey or below the picture, "
            "would pass unnoticed.",
            sensitivity_figure(seen, layout, status.current_works),
        )
    if (profile := status.profile) and (curve := results.get(CURVE, profile.stack.start_ns)):
        caption = f"The measured dispersion curve, and the Vs profile fitted to it, at {moment(profile.stack.end_ns)}."
        yield picture("Shear-wave velocity by depth", caption, profile_figure(curve, profile.value))
    if section := status.section:
        caption = f"Vs under the array at {moment(section.stack.end_ns)}, as deep as the data see."
        caption += " This is how the ground differs from place to place, not how it has changed."
        yield picture("Shear-wave velocity by position", caption, section_figure(section.value))


def _timeline(intervals: Sequence[HistoryStep], period: tuple[int, int]) -> ChangeHistory | None:
    axes = next((interval.change for interval in reversed(intervals) if interval.change), None)
    if axes is None:
        return None
    position_m = position_axis(axes.position_m)
    edge_ns = np.unique([period, *((interval.start_ns, interval.end_ns) for interval in intervals)])
    dvv, places, layers = (
        np.full((len(edge_ns) - 1, *shape), np.nan) for shape in ((), position_m.shape, axes.top_m.shape)
    )
    for interval in intervals:
        step = slice(*np.searchsorted(edge_ns, [interval.start_ns, interval.end_ns]))
        dvv[step] = interval.dvv_percent
        if interval.change:
            places[step] = by_position(interval.change, position_m)
            layers[step] = by_depth(interval.change, axes.top_m)
    return ChangeHistory(edge_ns, dvv, position_m, places, axes.top_m, layers)
