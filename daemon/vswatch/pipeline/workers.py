"""Worker processes that may crash or hang without harm."""

import asyncio
import heapq
import itertools
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from enum import IntEnum
from typing import Protocol, TypeVar

from vswatch.errors import VswatchError

T = TypeVar("T")


class Kind(IntEnum):
    """The kinds of job, most urgent first. Alerts wait on an analysis; nothing waits on an inversion."""

    ANALYSE = 0
    STACK = 1
    INVERT = 2


class WorkerLostError(VswatchError):
    """The job's worker crashed or hung."""


class Workers(Protocol):
    """`slots` jobs can run at once. Workers that are `remote` cannot read this machine's disk."""

    slots: int
    remote: bool

    async def run(self, kind: Kind, job: Callable[[], T]) -> T: ...

    async def aclose(self) -> None: ...


class LocalWorkers:
    """One pool a process, so that losing a worker costs one job and no other."""

    remote = False

    def __init__(self, slots: int, timeout_s: float) -> None:
        self.slots = slots
        self._timeout_s = timeout_s
        self._all = [_Worker() for _ in range(slots)]
        self._idle = list(self._all)
        self._waiting: list[tuple[Kind, int, asyncio.Future[_Worker]]] = []
        self._arrivals = itertools.count()

    async def run(self, kind: Kind, job: Callable[[], T]) -> T:
        worker = await self._borrow(kind)
        try:
            return await worker.run(job, self._timeout_s)
        finally:
            self._hand_back(worker)

    async def aclose(self) -> None:
        for worker in self._all:
            worker.kill()

    async def _borrow(self, kind: Kind) -> "_Worker":
        if self._idle:
            return self._idle.pop()
        turn: asyncio.Future[_Worker] = asyncio.get_running_loop().create_future()
        heapq.heappush(self._waiting, (kind, next(self._arrivals), turn))
        try:
            return await turn
        except asyncio.CancelledError:
            if not turn.cancelled():
                self._hand_back(turn.result())
            raise

    def _hand_back(self, worker: "_Worker") -> None:
        while self._waiting:
            turn = heapq.heappop(self._waiting)[2]
            if not turn.cancelled():
                turn.set_result(worker)
                return
        self._idle.append(worker)


class _Worker:
    """A process that starts with its first job, and again after it has been killed."""

    def __init__(self) -> None:
        self._pool: ProcessPoolExecutor | None = None

    async def run(self, job: Callable[[], T], timeout_s: float) -> T:
        self._pool = self._pool or ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _serve_parent)
        try:
            async with asyncio.timeout(timeout_s):
                return await asyncio.wrap_future(self._pool.submit(job))
        except BrokenProcessPool:
            self.kill()
            raise WorkerLostError("its worker crashed") from None
        except TimeoutError:
            self.kill()
            raise WorkerLostError(f"its worker gave no answer in {timeout_s:g} s") from None
        except asyncio.CancelledError:
            self.kill()
            raise

    def kill(self) -> None:
        pool, self._pool = self._pool, None
        if pool:
            # ProcessPoolExecutor.kill_workers, which does this, needs Python 3.14.
            for process in list(pool._processes.values()):
                with suppress(ValueError):
                    process.kill()
            pool.shutdown(cancel_futures=True)


def _serve_parent() -> None:
    """Leave signals to the daemon, and never outlive it."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
