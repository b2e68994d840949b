"""What an operator does from the page, as `vswatch ack`, `close`, `finding` and `baseline new` do it, on the disk."""

import json

from vswatch.alerts import actions
from vswatch.errors import InputError
from vswatch.store.outcomes import NewBaseline
from vswatch.store.scans import Action
from vswatch.store.writer import ResultsWriter
from vswatch.views.documents import Json
from vswatch.web.queries import NotFoundError, Query, stored_key


def read_comment(body: bytes) -> str:
    try:
        document = json.loads(body)
    except (ValueError, RecursionError):
        document = None
    if not (
        isinstance(document, dict) and document.keys() == {"comment"} and isinstance(document["comment"], str)
    ):
        raise InputError('the body is not understood; send JSON such as {"comment": "Crew sent. Kim"}')
    return document["comment"]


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
