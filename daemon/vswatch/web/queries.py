"""What each route of the API answers. These read the disk, so they run off the event loop."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlencode

import numpy as np

from surfwave.interferometry.virtual import virtual_gather
from vswatch.alerts.actions import find_alert
from vswatch.config.settings import Config, SiteSettings
from vswatch.errors import InputError, VswatchError
from vswatch.store.history import alerts_during, evidence_stacks, read_history
from vswatch.store.images import view_road
from vswatch.store.reader import EARLIEST_NS, LATEST_NS, Results
from vswatch.store.rows import AlertRow, StackRow
from vswatch.times import format_time, parse_time
from vswatch.views import documents, summaries
from vswatch.views.condition import Condition
from vswatch.views.documents import Json
from vswatch.views.geojson import site_features

DEFAULT_PAGE, LARGEST_PAGE = 100, 1000
DEFAULT_STEPS, MOST_STEPS = 200, 500
MOST_ESTIMATES = 300


class NotFoundError(VswatchError, LookupError):
    """The request is well formed, but what it names is not stored."""


@dataclass(frozen=True)
class Query:
    """A request about one site. `parameters` holds those of the path and of the query string."""

    config: Config
    site: SiteSettings
    parameters: Mapping[str, str]
    condition: Callable[[], Condition]

    @property
    def folder(self) -> Path:
        return self.config.folder(self.site.name)

    @contextmanager
    def results(self) -> Iterator[Results]:
        with Results(self.folder) as results, results.snapshot():
            yield results

    def time_ns(self, name: str, default: int = 0) -> int:
        return _time_ns(self.parameters, name, default)

    def range_ns(self) -> tuple[int, int]:
        return _range_ns(self.parameters)

    def count(self, name: str, default: int, least: int, most: int) -> int:
        text = self.parameters.get(name, str(default))
        if not (text.isdecimal() and len(text) < 10 and least <= int(text) <= most):
            raise InputError(f"{name}: {text[:20]!r} is not a whole number from {least} to {most}")
        return int(text)

    def metres(self, name: str) -> float:
        try:
            return float(self.parameters[name])
        except ValueError:
            raise InputError(f"{name}: {self.parameters[name][:20]!r} is not a number of metres") from None

    def choice(self, name: str, *choices: str) -> str:
        """The first choice is the default."""
        text = self.parameters.get(name, choices[0])
        if text not in choices:
            raise InputError(f"{name}: {text[:20]!r} is not known; choose from {', '.join(choices)}")
        return text

    def following(self, **changed: str) -> str:
        """This query with some parameters changed, as a relative URL."""
        kept = {name: value for name, value in self.parameters.items() if name != "site"}
        return "?" + urlencode(kept | changed)

    def stack(self, results: Results) -> StackRow:
        start_ns = self.time_ns("start")
        for row in results.stacks(start_ns, min(start_ns + 1, LATEST_NS)):
            return row
        raise NotFoundError(f"no stack starts at {format_time(start_ns)}")


def _time_ns(parameters: Mapping[str, str], name: str, default: int) -> int:
    try:
        return parse_time(parameters[name][:64]) if name in parameters else default
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _range_ns(parameters: Mapping[str, str]) -> tuple[int, int]:
    from_ns, to_ns = _time_ns(parameters, "from", EARLIEST_NS), _time_ns(parameters, "to", LATEST_NS)
    if from_ns >= to_ns:
        raise InputError("from is not before to; swap them")
    return from_ns, to_ns


def stacks(query: Query) -> Json:
    limit = query.count("limit", DEFAULT_PAGE, 1, LARGEST_PAGE)
    newest_first = query.choice("order", "newest", "oldest") == "newest"
    with query.results() as results:
        rows = results.stacks(*query.range_ns(), limit=limit + 1, newest_first=newest_first)
    following = None
    if len(rows) > limit:
        edge = {"to": rows[-2]} if newest_first else {"from": rows[-1]}
        following = query.following(**{name: format_time(row.start_ns) for name, row in edge.items()})
    return {"stacks": [documents.stack(row) for row in rows[:limit]], "next": following}


def stack(query: Query) -> Json:
    with query.results() as results:
        return summaries.stack(query.site, results, query.stack(results))


def gather(query: Query) -> Json:
    kind = query.choice("sum", "rolling", "stack", "day")
    with query.results() as results:
        row = query.stack(results)
        setup, caution = (
            results.setup(row.setup_id),
            expired_parts(results, row) if kind == "rolling" else None,
        )
        source = query.parameters.get("source", setup.channels[np.argmin(setup.layout.position_m)])
        if source not in setup.channels:
            raise NotFoundError(f"source: {source[:80]!r} is not one of this stack's channels")
        if kind == "day":
            summed = results.rollup(row)
        else:
            summed = results.rolling_stack(row) if kind == "rolling" else results.corrected(row)
    if summed is None:
        raise NotFoundError(why_no_spectra(row, kind))
    found = virtual_gather(summed, setup.layout, setup.channels.index(source))
    if not found.traces.any():
        raise NotFoundError(f"{source} was left out of this stack; choose another source")
    return documents.gather(found, source, setup.channels) | {
        "sum": kind,
        "seconds_used": documents.number(summed.seconds_used),
        "caution": caution,
    }


def road(query: Query) -> Json:
    with query.results() as results:
        return documents.road(view_road(results, *query.range_ns()), query.site.georeference)


def road_sensitivity(query: Query) -> Json:
    condition = query.condition()
    if (seen := condition.sensitivity) is None or seen.road is None:
        reason = condition.status.road_reason if condition.status else "there is no stack yet"
        raise NotFoundError(f"the road is not imaged: {reason}")
    return summaries.dated_sensitivity(documents.road_sensitivity(seen.road), condition)


def history(query: Query) -> Json:
    steps = query.count("steps", DEFAULT_STEPS, 1, MOST_STEPS)
    with query.results() as results:
        return documents.history(read_history(results, *query.range_ns(), steps))


def expired_parts(results: Results, row: StackRow) -> str | None:
    """Says so, if a stack's rolling gather is no longer all of what its curve was measured on."""
    left = len(results.rolling_parts(row))
    parts = results.stacks(row.rolling_from_ns, row.end_ns)
    count = sum(
        each.state == "ok" and bool(results.comparable(row.setup_id, each.setup_id)) for each in parts
    )
    return (
        f"Only {left} of its {count} stacks are left, so it is not what the curve came from."
        if left < count
        else None
    )


def why_no_spectra(row: StackRow, kind: str) -> str:
    if kind == "day":
        return "this day has no daily sum, which is made only as its stacks expire"
    if row.state != "ok":
        return row.reason or "this stack was not measured"
    return "this stack's cross-spectra have expired; the sum of its day may be left"


def alerts(query: Query) -> Json:
    limit, offset = query.count("limit", DEFAULT_PAGE, 1, LARGEST_PAGE), query.count("offset", 0, 0, 10**8)
    with query.results() as results:
        rows = alerts_during(results, *query.range_ns())[::-1]
        listed = [_with_evidence(query, results, row) for row in rows[offset : offset + limit]]
    more = offset + limit < len(rows)
    return {"alerts": listed, "next": query.following(offset=str(offset + limit)) if more else None}


def alert(query: Query) -> Json:
    key = query.parameters["key"]
    with query.results() as results:
        row = next((row for row in results.alerts() if row.alert.key == key), None)
        if row is None:
            raise NotFoundError(f"there is no alert {key[:80]!r} at this site")
        history = [
            {"time": format_time(end_ns), **documents.alert_size(estimate)}
            for end_ns, estimate in results.estimates(key, MOST_ESTIMATES)
        ]
        return _with_evidence(query, results, row) | {"history": history}


def works(query: Query) -> Json:
    with query.results() as results:
        return {
            "works": [documents.works(each, query.site.georeference) for each in reversed(results.works())]
        }


def geojson(query: Query) -> Json:
    with query.results() as results:
        try:
            return site_features(query.site, results, query.condition().health)
        except InputError as error:
            raise NotFoundError(str(error)) from None


def _with_evidence(query: Query, results: Results, row: AlertRow) -> Json:
    evidence = [format_time(stack.start_ns) for stack in evidence_stacks(results, row)]
    return documents.alert(row, reference=query.site.georeference) | {"evidence": evidence}


def period_report(query: Query) -> str:
    """As `vswatch report` writes it. The first report loads matplotlib, and each takes seconds."""
    from vswatch.reports import monitoring

    return monitoring.period_report(query.site, query.folder, *query.range_ns())


def fleet_report(config: Config, parameters: Mapping[str, str]) -> str:
    from vswatch.reports import fleet

    return fleet.fleet_report(config, *_range_ns(parameters))


def alert_report(query: Query) -> str:
    from vswatch.reports import monitoring

    return monitoring.alert_report(query.site, query.folder, stored_key(query))


def scan_report(query: Query) -> str:
    from vswatch.reports.scan import site_scan_report

    try:
        return site_scan_report(query.site, query.folder)
    except InputError as error:
        raise NotFoundError(str(error)) from None


def stored_key(query: Query) -> str:
    """Only a reader looks for the alert, since a writer would make a store where there is none."""
    with query.results() as results:
        try:
            return find_alert(results, query.parameters["key"][:200]).alert.key
        except InputError as error:
            raise NotFoundError(str(error)) from None
