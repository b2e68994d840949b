"""The alerts and baselines of a salvaged store. Where it is in doubt whether an alert had ended, it is open."""

from collections.abc import Set
from dataclasses import replace

from surfwave.monitoring.findings import Alert
from vswatch.store.codec import decode, encode
from vswatch.store.reader import EARLIEST_NS
from vswatch.store.rows import AlertRow
from vswatch.store.writer import FINAL_BEFORE, ResultsWriter

END_LOST = "it had ended, but how was lost when the store was damaged"
_ADD_BASELINE = (
    "INSERT INTO baselines (id, setup_id, since_ns, comment, series, cause) "
    "VALUES (?, ?, ?, ?, ?, 'relearnt')"
)


def mend_ledger(results: ResultsWriter, harmed: Set[str]) -> list[str]:
    """The detector's estimates of an alert hold its key and its time, and so stand in for its lost entry."""
    if "ledger" not in harmed:
        return []
    restored = results.connection.execute(
        "INSERT INTO ledger SELECT key, 'raised', MIN(start_ns), baseline_id, NULL, body, NULL FROM estimates "
        "WHERE key NOT IN (SELECT key FROM ledger) GROUP BY key"
    ).rowcount
    if "estimates" not in harmed:
        for row in results.alerts():
            if row.ended is None:
                _end_if_let_go(results, row)
    lines = [f"{restored} lost alerts are entered again under their own keys"] if restored else []
    if keys := [row.alert.key for row in results.alerts() if row.ended is None]:
        lines.append(f"these alerts are open: {', '.join(keys)}; close any again that had been closed")
    return lines


def _end_if_let_go(results: ResultsWriter, row: AlertRow) -> None:
    """It had ended if the detector went on without it, against the same baseline."""
    after = results.connection.execute(
        "SELECT s.start_ns, end_ns, body FROM (SELECT MAX(start_ns) AS last_ns, baseline_id, body FROM estimates "
        "WHERE key = ?) JOIN stacks s USING (baseline_id) WHERE s.start_ns > last_ns AND change_reason IS NULL "
        "ORDER BY s.start_ns LIMIT 1",
        (row.alert.key,),
    ).fetchone()
    if after:
        start_ns, end_ns, body = after
        ended = encode(replace(decode(Alert, body), cleared_ns=end_ns))
        results.connection.execute(
            "INSERT INTO ledger VALUES (?, 'withdrawn', ?, ?, ?, ?, NULL)",
            (row.alert.key, start_ns, row.baseline_id, END_LOST, ended),
        )


def mend_baselines(results: ResultsWriter) -> list[str]:
    """A lost baseline keeps its id, for the alerts that were raised against it, and another takes its place.

    The daemon carries an earlier edition over to that one, or else learns it from the oldest stacks that it can.
    """
    used = results.connection.execute(
        "SELECT 1 UNION SELECT baseline_id FROM stacks WHERE baseline_id UNION SELECT baseline_id FROM ledger "
        "UNION SELECT baseline_id FROM estimates EXCEPT SELECT id FROM baselines ORDER BY 1 DESC"
    )
    lost = {baseline_id: _stand_in(results, baseline_id) for (baseline_id,) in used.fetchall()}
    in_use = results.baseline_for()
    for baseline_id, (setup_id, since_ns, series) in reversed(lost.items()):
        if results.baseline_for(since_ns).id == baseline_id:
            comment = f"in place of baseline {baseline_id}"
            results.connection.execute(_ADD_BASELINE, (None, setup_id, since_ns, comment, series))
    if in_use.id not in lost:
        return []
    from_ns = max(in_use.since_ns, results.mark(FINAL_BEFORE, EARLIEST_NS))
    results.connection.execute("UPDATE stacks SET stage = 0 WHERE start_ns >= ?", (from_ns,))
    return [
        f"baseline {in_use.id}, which was in use, is lost. Unless an earlier edition of it is left, another is learnt "
        "from the oldest stored stacks: older change will pass for normal, and open alerts stay open until a person "
        "closes them"
    ]


def _stand_in(results: ResultsWriter, baseline_id: int) -> tuple[int, int, int]:
    """Add an empty baseline with this id, and return its setup, its start and its series."""
    rows = results.baselines()
    later = next((row for row in rows if row.id > baseline_id), None)
    since_ns = results.scalar("SELECT MIN(start_ns) FROM stacks WHERE baseline_id = ?", baseline_id)
    if baseline_id == 1:
        since_ns = EARLIEST_NS
    elif since_ns is None:
        since_ns = later.since_ns if later else results.newest_end_ns
    series = max((row.series for row in rows if row.series <= baseline_id), default=1)
    _, setup_id = results.adoption_at(since_ns) or (0, 0)
    comment = "lost when the store was damaged"
    results.connection.execute(_ADD_BASELINE, (baseline_id, setup_id, since_ns, comment, series))
    return setup_id, since_ns, series
