"""Scans a site's road once for each baseline, from the busiest hour of a day's records."""

import logging
import math
from dataclasses import dataclass, replace
from functools import partial

from surfwave.curve import DispersionCurve
from surfwave.scanning.refusals import why_no_scan
from vswatch.archive.archive import Archive
from vswatch.baselines.records import Recorded
from vswatch.pipeline import jobs
from vswatch.pipeline.job_runner import JobRunner, Kind, Retries
from vswatch.pipeline.storage import Storage
from vswatch.store.failures import drop_failure, put_baseline_failure
from vswatch.store.outcomes import Absent, Failed
from vswatch.store.products import CURVE, GEOPHONES
from vswatch.store.reader import Results
from vswatch.store.scans import ScanRow, last_attempt, put_scan
from vswatch.store.setup import Plan, Setup
from vswatch.times import DAY, HOUR
from vswatch.views.findings import scan_summary

# Uneven ground, and not the traffic, sets the noise of a scan that is this long. It takes at most so many stacks.
SCANNED_NS, MOST_STACKS = HOUR, 60
log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class DueScan:
    row: ScanRow
    setup: Setup
    curve: DispersionCurve
    stacks: tuple[Recorded, ...]


@dataclass(eq=False)
class Scanner:
    storage: Storage
    runner: JobRunner
    retries: Retries
    _nothing_due_at: object = None

    async def scan(self, plan: Plan) -> bool:
        """Make the scan that is due, and say whether one was."""
        storage = self.storage
        if not (due := await storage.call(self._due, plan.settings.scan)):
            return False
        stacks = [replace(each, records=await self.runner.readable(each.records)) for each in due.stacks]
        job = partial(jobs.scan, stacks, due.setup, due.curve, plan.settings.ground.constraints())
        outcome = await self.runner.run(Kind.SCAN, job)
        if isinstance(outcome, Failed):
            await storage.call(
                lambda: put_baseline_failure(
                    storage.results, self.retries.postpone("scan", due.row.first_ns, outcome)
                )
            )
            return False
        await storage.call(put_scan, storage.results, due.row, outcome)
        said = (
            f"the road was not scanned: {outcome.reason}"
            if isinstance(outcome, Absent)
            else scan_summary(outcome)
        )
        log.info("%s: %s", plan.name, said)
        return True

    def _due(self, wanted: bool) -> DueScan | None:
        """It is asked whenever anything has moved, and looks only once a stack or a baseline has."""
        results = self.storage.results
        if (newest := results.latest_stack()) is None or (wanted and "scan" in self.retries.postponed()):
            return None
        if (state := (newest, results.baseline_for(), wanted)) == self._nothing_due_at:
            return None
        due = due_scan(results, self.storage.archive, newest.end_ns) if wanted else None
        if not wanted and any(each.task == "scan" for each in results.failures()):
            drop_failure(results, "scan")
        self._nothing_due_at = None if due else state
        return due


def due_scan(results: Results, archive: Archive, newest_ns: int) -> DueScan | None:
    """A baseline that has just ended is scanned from its own records, and an older one from the latest.

    Records that gave no scan are followed by others a day later.
    """
    baseline, last, adoption = results.baseline_for(), last_attempt(results), results.adoption_at()
    if (
        baseline.period_ns is None
        or adoption is None
        or why_no_scan((setup := results.setup(adoption[1])).layout)
    ):
        return None
    first_ns, ended_ns = baseline.period_ns
    refused = last is not None and last.baseline_ns == ended_ns
    if last and refused and (last.reason is None or newest_ns < last.last_ns + DAY):
        return None
    if (seen := results.sensitivity(baseline.id)) and seen.road and why_no_scan(setup.layout, seen.road.grid):
        return None
    own = [(max(first_ns, ended_ns - DAY), ended_ns)] * (newest_ns < ended_ns + DAY and not refused)
    wanted = min(math.ceil(SCANNED_NS / setup.stack_ns), MOST_STACKS)
    for period_ns in (*own, (newest_ns - DAY, newest_ns)):
        measured = [
            row for row in results.stacks(*period_ns) if row.state == "ok" and row.setup_id == adoption[1]
        ]
        chosen = dict[int, Recorded]()
        for row in sorted(measured, key=lambda each: -each.seconds_used):
            records, geophones = (
                archive.extract(row.start_ns, row.end_ns, setup.channels),
                results.get(GEOPHONES, row.start_ns),
            )
            if geophones and any(records.channels):
                chosen[row.start_ns] = Recorded(records, setup.sensors, geophones)
            if len(chosen) == wanted:
                break
        curve = results.latest(CURVE, max(chosen) + 1) if chosen else None
        if curve and len(chosen) >= min(wanted, baseline.stacks or wanted):
            row_of_scan = ScanRow(
                adoption[1], ended_ns, min(chosen), max(chosen) + setup.stack_ns, len(chosen)
            )
            return DueScan(
                row_of_scan, setup, curve[1], tuple(chosen[start_ns] for start_ns in sorted(chosen))
            )
    return None
