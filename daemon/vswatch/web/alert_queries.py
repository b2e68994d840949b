"""What the API answers about alerts. These read the disk, so they run off the event loop."""

from vswatch.errors import InputError
from vswatch.store.history import alerts_during, evidence_stacks
from vswatch.store.reader import Results
from vswatch.store.rows import AlertRow
from vswatch.times import format_time
from vswatch.views import documents
from vswatch.views.documents import Json
from vswatch.views.geojson import site_features
from vswatch.web.queries import DEFAULT_PAGE, LARGEST_PAGE, NotFoundError, Query

MOST_ESTIMATES = 300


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


def geojson(query: Query) -> Json:
    with query.results() as results:
        try:
            return site_features(query.site, results)
        except InputError as error:
            raise NotFoundError(str(error)) from None


def _with_evidence(query: Query, results: Results, row: AlertRow) -> Json:
    evidence = [format_time(stack.start_ns) for stack in evidence_stacks(results, row)]
    return documents.alert(row, reference=query.site.georeference) | {"evidence": evidence}
