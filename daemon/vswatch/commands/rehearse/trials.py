"""The trials of a rehearsal, as jobs for worker processes. These yield the processor to a daemon that is running."""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import aclosing
from functools import partial
from itertools import groupby
from typing import TypeVar

from surfwave.arrays import Integers
from surfwave.ground import Cavity
from surfwave.rehearsal.catches import Catch, CavityTrial, Outcome, judge
from surfwave.rehearsal.places import hearing_rows, placed
from surfwave.rehearsal.traffic import Traffic
from surfwave.workflows.rehearsal import Injection, Rehearsal
from vswatch.config.settings import Config
from vswatch.pipeline.job_runner import Kind
from vswatch.runtime.pools import cores
from vswatch.runtime.workers import LocalWorkers
from vswatch.times import SECOND

T = TypeVar("T")
# A worker that scans holds about half a gigabyte.
MOST_WORKERS = 8


class Trials:
    """With `no_scan`, which is a reason, only the watch is tried. `tell` is given each trial as it ends."""

    def __init__(
        self, config: Config, rehearsal: Rehearsal, no_scan: str | None, tell: Callable[[CavityTrial], None]
    ) -> None:
        self._rehearsal, self._no_scan, self._tell = rehearsal, no_scan, tell
        slots = config.workers or min(cores(), MOST_WORKERS)
        self._workers, self._turns = (
            LocalWorkers(slots, config.job_timeout / SECOND),
            asyncio.Semaphore(slots),
        )
        self.explained: list[float] = []

    async def run(self, cavities: Sequence[Cavity]) -> list[CavityTrial]:
        """Cavities that the same geophones hear should be adjacent, since their traffic is then found once."""
        rehearsal, layout, trials = self._rehearsal, self._rehearsal.baseline.layout, list[CavityTrial]()
        put = {each: placed(each, rehearsal.road, layout) for each in cavities}
        async with aclosing(self._workers):
            watched, scanned = await asyncio.gather(self._job(rehearsal.watch, None), self._scan(None))
            self._no_scan = scanned if isinstance(scanned, str) else None
            for _, group in groupby(cavities, lambda each: hearing_rows(put[each], layout).tolist()):
                near = list(group)
                traffic = await self._traffic(hearing_rows(put[near[0]], layout))
                trials += await asyncio.gather(
                    *(self._trial(each, put[each], traffic, watched, scanned) for each in near)
                )
        return trials

    async def _traffic(self, rows: Integers) -> tuple[list[Traffic], list[Traffic]]:
        """Each stack's, for the watch and for the scan."""
        rehearsal, heard = self._rehearsal, {}
        watch_hz = rehearsal.stacking.band_hz[1]
        scan_hz = watch_hz if self._no_scan else rehearsal.scan_top_hz
        for top_hz in {watch_hz, scan_hz}:
            heard[top_hz] = await asyncio.gather(
                *(
                    self._job(rehearsal.listen, number, rows, top_hz)
                    for number in range(len(rehearsal.stacks))
                )
            )
        self.explained += [each.explained for each in heard[watch_hz]]
        return heard[watch_hz], heard[scan_hz]

    async def _trial(
        self,
        asked: Cavity,
        cavity: Cavity,
        traffic: tuple[list[Traffic], list[Traffic]],
        watched: Outcome,
        scanned: Outcome | str,
    ) -> CavityTrial:
        """`watched` and `scanned` are what the records give as they are."""
        wavelength_m = self._rehearsal.wavelength_m
        async with (
            self._turns
        ):  # Or all the watches would come before any scan, and no trial would end until late.
            watch, scan = await asyncio.gather(
                self._job(self._rehearsal.watch, Injection(cavity, traffic[0])),
                self._scan(Injection(cavity, traffic[1])),
            )
        if isinstance(scanned, str):
            by_scan = Catch(None, scanned)
        elif isinstance(scan, str):
            by_scan = Catch(False, f"with it there was no scan: {scan}")
        else:
            by_scan = judge(cavity, scan, scanned.reports, wavelength_m, "finding")
        self._tell(
            trial := CavityTrial(asked, judge(cavity, watch, watched.reports, wavelength_m, "alert"), by_scan)
        )
        return trial

    async def _scan(self, injection: Injection | None) -> Outcome | str:
        return self._no_scan or await self._job(self._rehearsal.scan, injection)

    async def _job(self, work: Callable[..., T], *arguments: object) -> T:
        return await self._workers.run(Kind.SCAN, partial(work, *arguments))
