"""The store's part in keeping one trusted time: it follows the archive's, and sets aside what wrong clocks made."""

import time

from vswatch.archive.site_time import SiteTime
from vswatch.store.reader import LATEST_NS, LEAP_FROM
from vswatch.store.retention import set_aside
from vswatch.store.writer import ResultsWriter, Told
from vswatch.times import format_time

RETURNS = "time_returns"


def follow_site_time(results: ResultsWriter, site_time: SiteTime) -> list[Told]:
    """Note a leap that is not confirmed. Once time is back from a false future, set that future's stacks aside."""
    leap_from_ns = LATEST_NS if site_time.leap_from_ns is None else site_time.leap_from_ns
    if (leap_from_ns, site_time.returns) == (results.mark(LEAP_FROM, LATEST_NS), results.mark(RETURNS)):
        return []
    told: list[Told] = []
    with results.atomically():
        if site_time.returns > results.mark(RETURNS) and site_time.highest_ns is not None:
            if count := set_aside(results, max(site_time.highest_ns, time.time_ns())):
                told.append(
                    ("time", f"time has come back from a false future, whose {count} stacks are set aside")
                )
        elif site_time.may_be_false(time.time_ns()) and site_time.highest_ns is not None:
            leap = f"from {format_time(leap_from_ns)} to {format_time(site_time.highest_ns)}"
            told.append(("time", f"the geophones' time has leapt {leap}, ahead of this computer's clock"))
        results.set_mark(LEAP_FROM, leap_from_ns)
        results.set_mark(RETURNS, site_time.returns)
        results.add_events(told)
    return told
