"""The store's part in keeping one trusted time: it follows the archive's, and sets aside what wrong clocks made."""

import time

from vswatch.archive.site_time import SiteTime
from vswatch.database import transaction
from vswatch.store.products import SPECTRA
from vswatch.store.reader import LATEST_NS
from vswatch.store.writer import FINAL_BEFORE, LEAP_FROM, ROLLED_BEFORE, ResultsWriter, Told
from vswatch.times import DAY, format_time

RETURNS = "time_returns"


def follow_site_time(results: ResultsWriter, site_time: SiteTime) -> list[Told]:
    """Note a leap that is not confirmed. Once time is back from a false future, set that future's stacks aside."""
    leap_from_ns = LATEST_NS if site_time.leap_from_ns is None else site_time.leap_from_ns
    if (leap_from_ns, site_time.returns) == (results.mark(LEAP_FROM, LATEST_NS), results.mark(RETURNS)):
        return []
    told: list[Told] = []
    with transaction(results.connection):
        if site_time.returns > results.mark(RETURNS) and site_time.highest_ns is not None:
            told += _set_aside(results, max(site_time.highest_ns, time.time_ns()))
        elif site_time.may_be_false(time.time_ns()) and site_time.highest_ns is not None:
            leap = f"from {format_time(leap_from_ns)} to {format_time(site_time.highest_ns)}"
            told.append(("time", f"the geophones' time has leapt {leap}, ahead of this computer's clock"))
        results.set_mark(LEAP_FROM, leap_from_ns)
        results.set_mark(RETURNS, site_time.returns)
        results.add_events(told)
    return told


def _set_aside(results: ResultsWriter, from_ns: int) -> list[Told]:
    """They stay pending, and so are made again from the archive if their time proves true after all."""
    count = results.scalar("SELECT COUNT(*) FROM stacks WHERE start_ns >= ?", from_ns)
    if not count:
        return []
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
    run("DELETE FROM estimates WHERE start_ns >= ?", (from_ns,))
    return [("time", f"time has come back from a false future, whose {count} stacks are set aside")]
