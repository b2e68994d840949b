"""What a person can say of an alert or of a scan's finding. Each function returns a line that confirms it."""

import time
from dataclasses import replace
from pathlib import Path

from vswatch.config.settings import Config
from vswatch.errors import InputError
from vswatch.store.reader import Results
from vswatch.store.rows import AlertRow
from vswatch.store.scans import Action, latest_scan, put_note
from vswatch.store.writer import ResultsWriter
from vswatch.times import SECOND, format_time


def acknowledge(config: Config, site_name: str | None, key: str, comment: str) -> str:
    with ResultsWriter(_folder_with(config, site_name, key)) as results:
        results.acknowledge(key, comment)
    return f"{key} is acknowledged"


def close(config: Config, site_name: str | None, key: str, comment: str) -> str:
    with ResultsWriter(_folder_with(config, site_name, key)) as results:
        close_alert(results, key, comment)
    return f"{key} is closed; the ground there, as the next stacks find it, becomes normal"


def note_finding(folder: Path, key: str, action: Action, text: str) -> str:
    with Results(folder) as results:
        check_finding(results, key)
    if not text.strip():
        raise InputError("the text is empty; say what lies there, or why the finding is dismissed")
    with ResultsWriter(folder) as writer:
        put_note(writer, key, action, text)
    return f"{key} is {action}, and no longer counts as unexplained"


def check_finding(results: Results, key: str) -> None:
    keys = stored.keys if (stored := latest_scan(results)) else ()
    if key not in keys:
        raise InputError(
            f"there is no finding {key[:80]!r}; those of the latest scan are: {', '.join(keys) or 'none'}"
        )


def _folder_with(config: Config, site_name: str | None, key: str) -> Path:
    """Only a reader looks for the alert, since a writer would make a store where there is none."""
    folder = config.folder(config.site(site_name).name)
    with Results(folder) as results:
        find_alert(results, key)
    return folder


def find_alert(results: Results, key: str) -> AlertRow:
    rows = results.alerts()
    for row in rows:
        if row.alert.key == key:
            return row
    raised = ", ".join(row.alert.key for row in rows if row.ended is None) or "none"
    raise InputError(f"there is no alert {key!r}; those now raised are: {raised}")


def close_alert(results: ResultsWriter, key: str, comment: str) -> None:
    """End an alert as of the newest result. The stacks that follow show what is normal there."""
    row, newest = find_alert(results, key), results.latest_stack()
    assert newest is not None
    closed = replace(
        row,
        alert=replace(row.alert, cleared_ns=newest.end_ns),
        ended="closed",
        end_reason=comment,
        closed_ns=time.time_ns() // SECOND * SECOND,
    )
    if not results.end_alert(newest.start_ns + 1, closed):
        row = find_alert(results, key)
        raise InputError(
            f"alert {key} has already ended, as {row.ended} at {format_time(row.ended_ns or 0)}; "
            "vswatch ack can still add a comment"
        )
