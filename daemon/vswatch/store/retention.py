"""Keeping a site's results within their limits of age and size, and free of what wrong clocks made."""

from vswatch.config.settings import SiteSettings
from vswatch.database import transaction
from vswatch.store.codec import encode
from vswatch.store.images import roll_up_images
from vswatch.store.products import CHANGE, COVERAGE, IMAGE, SPECTRA, WATCH
from vswatch.store.reader import EARLIEST_NS, LATEST_NS
from vswatch.store.rows import StackRow
from vswatch.store.writer import FINAL_BEFORE, ROLLED_BEFORE, ResultsWriter
from vswatch.times import DAY

# Each day keeps the stack this much later than the day before's, so that all hours are sampled evenly.
_GOLDEN_SHIFT_NS = round(0.381966 * DAY)
_STACKS_AT_ONCE, _PAGES_AT_ONCE = 144, 2048
# The products that expire, as SQL, and the tables of their daily sums. A coverage leaves its shares behind.
_EXPIRING = f"('{SPECTRA.name}', '{IMAGE.name}', '{COVERAGE.name}')"
_ROLLUPS = ("rollups", "image_rollups")


def expire_results(results: ResultsWriter, site: SiteSettings, trusted_ns: int) -> None:
    """Fold old cross-spectra and images into daily sums, and drop what is over the size, or too old at `trusted_ns`."""
    newest = results.latest_stack()
    if newest is None:
        return
    limits, now_ns = site.retention, min(trusted_ns, newest.end_ns)
    needed_ns = _needed_from(results, newest, site)
    while _roll_up(results, min(now_ns - limits.stacks, needed_ns), _STACKS_AT_ONCE):
        pass
    _drop_history(results, min(now_ns - limits.history, results.mark(ROLLED_BEFORE, EARLIEST_NS)))
    while _spectra_bytes(results) > limits.stacks_size:
        if not (_drop_oldest_day(results) or _roll_up(results, needed_ns, 6)):
            break
    _give_space_back(results)


def _give_space_back(results: ResultsWriter) -> None:
    """Pages are moved through the log, so they go in batches, which a disk that is nearly full has room for."""
    for _ in range(0, results.scalar("PRAGMA freelist_count"), _PAGES_AT_ONCE):
        # The pragma frees one page a step, and `execute` would take only the first. The file shrinks at a checkpoint.
        results.connection.executescript(
            f"PRAGMA incremental_vacuum({_PAGES_AT_ONCE}); PRAGMA wal_checkpoint"
        )


def _needed_from(results: ResultsWriter, newest: StackRow, site: SiteSettings) -> int:
    """The start of what is yet to be read: for the rolling gather, a baseline, or a geophone that is joining it."""
    unfinished_ns = results.scalar("SELECT MIN(+start_ns) FROM stacks WHERE stage < 2")
    next_ns = min(newest.end_ns, LATEST_NS if unfinished_ns is None else unfinished_ns)
    compared = results.latest(CHANGE)
    learning = results.baseline_for().last_ns is None or bool(compared and compared[1].unlearnt.any())
    # A baseline takes longer than its setting where part of the stacks cannot be measured.
    return max(EARLIEST_NS, next_ns - max(site.rolling, 4 * max(site.baseline, 6 * site.stack) * learning))


def _roll_up(results: ResultsWriter, before_ns: int, most: int) -> bool:
    """Fold the oldest stacks that end by `before_ns` into their day's sum. Say whether there were any."""
    oldest = results.stacks_where(
        "start_ns >= ? AND start_ns < ? ORDER BY start_ns LIMIT ?",
        results.mark(ROLLED_BEFORE, EARLIEST_NS),
        before_ns,
        most,
    )
    rows = [row for row in oldest if row.end_ns <= before_ns and _day(row) == _day(oldest[0])]
    if not rows:
        return False
    span = (rows[0].start_ns, rows[-1].end_ns)
    run = results.connection.execute
    with transaction(results.connection):
        for setup_id, example in {row.setup_id: row for row in rows}.items():
            if total := results.summed(
                setup_id, [row for row in rows if row.setup_id == setup_id], results.rollup(example)
            ):
                run(
                    "INSERT OR REPLACE INTO rollups VALUES (?, ?, ?)",
                    (_day(example), setup_id, encode(total)),
                )
        day_ns = _day(rows[0])
        roll_up_images(results, day_ns, *span)
        run(
            f"DELETE FROM products WHERE kind IN {_EXPIRING} AND start_ns IN (SELECT start_ns FROM stacks "
            "WHERE start_ns >= ? AND start_ns < ? AND NOT evidence AND NOT (start_ns <= ?3 AND ?3 < end_ns))",
            (*span, day_ns + day_ns // DAY * _GOLDEN_SHIFT_NS % DAY),
        )
        _keep_last_states(results, span[1])
        results.set_mark(ROLLED_BEFORE, span[1])
        results.set_mark(FINAL_BEFORE, _final_before(results, rows[-1]))
        run("DELETE FROM failures WHERE start_ns < ?", (results.mark(FINAL_BEFORE),))
    return True


def _keep_last_states(results: ResultsWriter, before_ns: int) -> None:
    """Of the detector's states, each baseline keeps its last. Each alert keeps its last estimate of each day."""
    results.connection.execute(
        "DELETE FROM products WHERE kind = ?1 AND start_ns < ?2 AND start_ns NOT IN (SELECT MAX(p.start_ns) "
        "FROM products p JOIN stacks USING (start_ns) WHERE kind = ?1 AND p.start_ns < ?2 GROUP BY baseline_id)",
        (WATCH.name, before_ns),
    )
    results.connection.execute(
        "DELETE FROM estimates WHERE start_ns < ?1 AND (key, start_ns) NOT IN "
        "(SELECT key, MAX(start_ns) FROM estimates WHERE start_ns < ?1 GROUP BY key, start_ns / ?2)",
        (before_ns, DAY),
    )


def _final_before(results: ResultsWriter, last_rolled: StackRow) -> int:
    """Late data may not redo a stack whose rolling gather would now lack parts."""
    rolling_until_ns = last_rolled.start_ns + (last_rolled.rolling_ns or 0)
    return max(last_rolled.end_ns, rolling_until_ns, results.mark(FINAL_BEFORE))


def _drop_history(results: ResultsWriter, before_ns: int) -> None:
    """The detector's last states stay, with their stacks: a year's outage must not clear an alert."""
    old = (
        "SELECT start_ns FROM stacks WHERE start_ns < ?1 AND NOT evidence "
        "AND start_ns NOT IN (SELECT start_ns FROM products WHERE kind = ?2 AND start_ns < ?1)"
    )
    with transaction(results.connection):
        kinds = [kind for (kind,) in results.connection.execute("SELECT DISTINCT kind FROM products")]
        for kind in kinds:
            query = f"DELETE FROM products WHERE kind = ?3 AND start_ns IN ({old})"
            results.connection.execute(query, (before_ns, WATCH.name, kind))
        results.connection.execute(f"DELETE FROM stacks WHERE start_ns IN ({old})", (before_ns, WATCH.name))
        for table in _ROLLUPS:
            results.connection.execute(f"DELETE FROM {table} WHERE start_ns + ? <= ?", (DAY, before_ns))


def _drop_oldest_day(results: ResultsWriter) -> bool:
    """Drop the oldest complete day's sum and its sample stack. Say whether there was one."""
    query = "SELECT MIN(start_ns) FROM rollups WHERE start_ns + ? <= ?"
    day_ns = results.scalar(query, DAY, results.mark(ROLLED_BEFORE, EARLIEST_NS))
    if day_ns is None:
        return False
    with transaction(results.connection):
        for table in _ROLLUPS:
            results.connection.execute(f"DELETE FROM {table} WHERE start_ns = ?", (day_ns,))
        results.connection.execute(
            f"DELETE FROM products WHERE kind IN {_EXPIRING} AND start_ns < ? "
            "AND NOT (SELECT evidence FROM stacks WHERE stacks.start_ns = products.start_ns)",
            (day_ns + DAY,),
        )
    return True


def _spectra_bytes(results: ResultsWriter) -> int:
    """The detector's states count too: with an image, each is as large as a stack's cross-spectra."""
    tables = (f"products WHERE kind IN {_EXPIRING}", f"products WHERE kind = '{WATCH.name}'", *_ROLLUPS)
    return int(sum(results.scalar(f"SELECT TOTAL(LENGTH(body)) FROM {table}") for table in tables))


def _day(row: StackRow) -> int:
    return row.start_ns // DAY * DAY


def set_aside(results: ResultsWriter, from_ns: int) -> int:
    """Take out the stacks of a false future, and count them. Call it inside a transaction.

    They stay pending, and so are made again from the archive if their time proves true after all.
    """
    count: int = results.scalar("SELECT COUNT(*) FROM stacks WHERE start_ns >= ?", from_ns)
    if not count:
        return 0
    run = results.connection.execute
    run("INSERT OR IGNORE INTO pending SELECT start_ns, 0 FROM stacks WHERE start_ns >= ?", (from_ns,))
    run(
        "DELETE FROM products WHERE kind = ? AND start_ns >= ?", (SPECTRA.name, from_ns)
    )  # Nothing would expire them.
    for table in ("stacks", "products"):
        run(f"INSERT INTO {table}_aside SELECT * FROM {table} WHERE start_ns >= ?", (from_ns,))
        run(f"DELETE FROM {table} WHERE start_ns >= ?", (from_ns,))
    run("DELETE FROM rollups WHERE start_ns >= ?", (-(-from_ns // DAY) * DAY,))
    # What began in the false future applies from the next true stack.
    end_ns = results.newest_end_ns
    run("UPDATE adoptions SET since_ns = min(since_ns, ?)", (end_ns,))
    run("UPDATE baselines SET since_ns = min(since_ns, ?1), ready_ns = min(ready_ns, ?1)", (end_ns,))
    run("UPDATE marks SET value = min(value, ?) WHERE name IN (?, ?)", (end_ns, FINAL_BEFORE, ROLLED_BEFORE))
    run(
        "INSERT OR REPLACE INTO estimates SELECT key, ?1, baseline_id, body, track "
        "FROM (SELECT *, MAX(start_ns) FROM estimates WHERE start_ns >= ?2 GROUP BY key)",
        (max(end_ns - 1, 0), from_ns),
    )
    for table in ("estimates", "failures"):
        run(f"DELETE FROM {table} WHERE start_ns >= ?", (from_ns,))
    return count
