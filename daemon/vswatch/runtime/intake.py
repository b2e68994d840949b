"""The sinks that sources deliver to."""

import asyncio
import logging
import time
from collections.abc import Mapping

from vswatch.delivery import Delivery
from vswatch.pipeline.storage import Storage
from vswatch.runtime.lag import Lag
from vswatch.times import SECOND

RETRY_S = 2.0
# Settling touches every channel's file, so it is put off until this much time or data has gathered.
SETTLE_EVERY_S = 15.0
SETTLE_BYTES = 3_000_000
SOONEST_SETTLE_S = 0.5
QUIET_S = 2.0
# A settling this long before a stack closes leaves little for the one that its results wait on.
BEFORE_CLOSE_S = 4.0
# Sites that settle at once fight over the interpreter and starve the event loop, so they take turns. A turn is
# no longer than this, so that a site whose disk is slow holds up no other.
TURN_S = 1.0
log = logging.getLogger(__name__)


class Intake:
    """What every sink answers from the archive."""

    def __init__(self, storage: Storage) -> None:
        self._storage = storage

    async def cursor(self, source: str) -> str | None:
        return await self._storage.call(self._storage.archive.cursor, source)

    async def stored_through(self) -> Mapping[str, int]:
        return await self._storage.call(self._storage.archive.stored_through)


class LiveIntake(Intake):
    """Holds its sources back for as long as the disk refuses, so that they acknowledge nothing."""

    def __init__(self, site_name: str, storage: Storage, turn: asyncio.Lock) -> None:
        super().__init__(storage)
        self._turn = turn
        self.problem: str | None = None
        self.waiting = 0
        self.last_delivery_at: float | None = None
        self._site_name = site_name
        self._lags: dict[str, Lag] = {}
        self._unsettled_bytes = 1  # A crash may have left some.
        self._delivered_at = self._settle_at = self._settled_through = time.monotonic()

    async def commit(self, delivery: Delivery) -> None:
        self.waiting += 1
        try:
            while not await self._accepted(delivery):  # noqa: ASYNC110
                await asyncio.sleep(RETRY_S)
        finally:
            self.waiting -= 1
        if delivery.payloads or delivery.rejects:
            self._unsettled_bytes += 1 + sum(map(len, delivery.payloads))
            self._delivered_at = self.last_delivery_at = time.monotonic()
            self.lag(delivery.source).note(delivery.payloads)

    def lag(self, source: str) -> Lag:
        if source not in self._lags:
            self._lags[source] = Lag(f"{self._site_name}: {source}")
        return self._lags[source]

    def is_due_to_settle(self) -> bool:
        due_at = min(self._settle_at, self._delivered_at + QUIET_S)
        return self._unsettled_bytes > (0 if time.monotonic() >= due_at else SETTLE_BYTES)

    async def settle(self) -> None:
        async with self._turn:
            size, self._settled_through = self._unsettled_bytes, self._delivered_at
            settling = asyncio.create_task(self._storage.call(self._storage.archive.settle))
            try:
                await asyncio.wait([settling], timeout=TURN_S)
            except asyncio.CancelledError:
                settling.cancel()
                raise
        await settling
        self._unsettled_bytes -= size

    def expect_close(self, closed_ns: int | None, stack_ns: int) -> None:
        """Settle next when a stream in real time will have passed the end of the open stack."""
        remaining_s = SETTLE_EVERY_S if closed_ns is None else (stack_ns - closed_ns % stack_ns) / SECOND
        if remaining_s > 2 * BEFORE_CLOSE_S:
            remaining_s -= BEFORE_CLOSE_S
        due_at = self._settled_through + min(remaining_s, SETTLE_EVERY_S)
        self._settle_at = max(due_at, time.monotonic() + SOONEST_SETTLE_S)

    async def _accepted(self, delivery: Delivery) -> bool:
        try:
            await self._storage.call(self._storage.archive.accept, delivery)
        except OSError as error:
            if self.problem is None:
                self.problem = f"records cannot be stored, and none is acknowledged until they can: {error}"
                log.error("%s: %s", self._site_name, self.problem)
            return False
        if self.problem:
            log.info("%s: records are being stored again", self._site_name)
        self.problem = None
        return True
