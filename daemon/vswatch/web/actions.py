"""What an operator does from the page, as `vswatch ack`, `close`, `finding`, `works` and `baseline new` do it."""

import json
from collections.abc import Sequence

from vswatch.alerts import actions, works
from vswatch.errors import InputError
from vswatch.station.plan import plan_site
from vswatch.station.setups import current_setup
from vswatch.store.outcomes import NewBaseline
from vswatch.store.scans import Action
from vswatch.store.works import Works, WorksAction
from vswatch.store.writer import ResultsWriter
from vswatch.views import documents
from vswatch.views.documents import Json
from vswatch.views.works import confirmation
from vswatch.web.queries import NotFoundError, Query, stored_key


def read_body(body: bytes, fields: Sequence[str]) -> tuple[str, dict[str, str]]:
    """The comment, and these further fields as a query would give them."""
    try:
        document = json.loads(body)
    except (ValueError, RecursionError):
        document = None
    if not (
        isinstance(document, dict)
        and document.keys() == {"comment", *fields}
        and isinstance(document["comment"], str)
    ):
        further = f", with {', '.join(fields)} too" * bool(fields)
        raise InputError(
            f'the body is not understood; send JSON such as {{"comment": "Crew sent. Kim"}}{further}'
        )
    return document["comment"], {name: str(document[name]) for name in fields}


def acknowledge(query: Query, comment: str) -> Json:
    key = stored_key(query)
    with ResultsWriter(query.folder) as results:
        results.acknowledge(key, comment)
    return {"done": "the alert is acknowledged"}


def close(query: Query, comment: str) -> Json:
    key = stored_key(query)
    with ResultsWriter(query.folder) as results:
        actions.close_alert(results, key, comment)
    return {"done": "the alert is closed; the ground there, as the next stacks find it, becomes normal"}


def note_finding(action: Action, query: Query, comment: str) -> Json:
    key = query.parameters["key"]
    with query.results() as results:
        try:
            actions.check_finding(results, key)
        except InputError as error:
            raise NotFoundError(str(error)) from None
    return {"done": actions.note_finding(query.folder, key, action, comment)}


def declare_works(query: Query, comment: str) -> Json:
    """The place is in the coordinates that the page shows."""
    with query.results() as results:
        setup = current_setup(results) or plan_site(query.config, query.site).setup
    xy_m, radius_m = (query.metres("x_m"), query.metres("y_m")), query.metres("radius_m")
    period_ns = query.time_ns("from"), query.time_ns("to")
    return _confirmed(query, works.declare(query.folder, setup, xy_m, radius_m, period_ns, comment))


def change_works(action: WorksAction, query: Query, comment: str) -> Json:
    key = query.parameters["key"]
    with query.results() as results:
        try:
            works.find_works(results, key)
        except InputError as error:
            raise NotFoundError(str(error)) from None
    return _confirmed(query, works.change(query.folder, key, action, comment, query.time_ns("to")))


def _confirmed(query: Query, declared: Works) -> Json:
    with query.results() as results:
        done = confirmation(query.site, results, declared)
    return {"done": done, "works": documents.works(declared, query.site.georeference)}


def start_baseline(query: Query, comment: str) -> Json:
    """From the stacks to come. Learning from a stored period takes minutes, and is left to the command."""
    with query.results() as results:
        newest = results.latest_stack()
    if newest is None:
        raise InputError("this site has no stacks yet, and learns its first baseline by itself")
    with ResultsWriter(query.folder) as writer:
        number = writer.add_baseline(NewBaseline(newest.setup_id, writer.newest_end_ns, "started", comment))
    waiting = "there is no new ground alert until it is complete"
    return {"done": f"baseline {number} is learnt from the stacks to come; {waiting}", "baseline": number}
