"""What the API answers about alerts. These read the disk, so they run off the event loop."""

from vswatch.store.history import alerts_during, evidence_stacks, is_line
from vswatch.times import format_time
from vswatch.web import documents
from vswatch.web.documents import Json
from vswatch.web.queries import DEFAULT_PAGE, LARGEST_PAGE, Query


def alerts(query: Query) -> Json:
    limit, offset = query.count("limit", DEFAULT_PAGE, 1, LARGEST_PAGE), query.count("offset", 0, 0, 10**8)
    with query.results() as results:
        rows, on_line = alerts_during(results, *query.range_ns())[::-1], is_line(results)
        listed = [
            documents.alert(row, on_line)
            | {"evidence": [format_time(stack.start_ns) for stack in evidence_stacks(results, row)]}
            for row in rows[offset : offset + limit]
        ]
    more = offset + limit < len(rows)
    return {"alerts": listed, "next": query.following(offset=str(offset + limit)) if more else None}
