"""Worker processes that may crash or hang without harm."""

import asyncio
import heapq
import itertools
import os
import pickle
import signal
import sys
import time
from asyncio.subprocess import PIPE
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from vswatch.pipeline.job_runner import Kind, WorkerLostError
from vswatch.runtime import worker_process
from vswatch.runtime.worker_process import LENGTH_BYTES, framed

T = TypeVar("T")
# A store that cannot be read fails every few seconds, and must not cost a new worker each time.
FRESH_S = 60.0


class LocalWorkers:
    """Losing a worker costs its own job and no other."""

    remote = False

    def __init__(self, slots: int, timeout_s: float) -> None:
        self.slots = slots
        self._timeout_s = timeout_s
        self._all = [Worker() for _ in range(slots)]
        self._idle = list(self._all)
        self._waiting: list[tuple[Kind, int, asyncio.Future[Worker]]] = []
        self._arrivals = itertools.count()

    async def run(self, kind: Kind, job: Callable[[], T]) -> T:
        worker = await self._borrow(kind)
        try:
            return await worker.run(job, self._timeout_s)
        finally:
            self._hand_back(worker)

    async def aclose(self) -> None:
        for worker in self._all:
            await worker.kill()

    async def _borrow(self, kind: Kind) -> "Worker":
        if self._idle:
            return self._idle.pop()
        turn: asyncio.Future[Worker] = asyncio.get_running_loop().create_future()
        heapq.heappush(self._waiting, (kind, next(self._arrivals), turn))
        try:
            return await turn
        except asyncio.CancelledError:
            if not turn.cancelled():
                self._hand_back(turn.result())
            raise

    def _hand_back(self, worker: "Worker") -> None:
        while self._waiting:
            turn = heapq.heappop(self._waiting)[2]
            if not turn.cancelled():
                turn.set_result(worker)
                return
        self._idle.append(worker)


class Worker:
    """A process that starts with its first job, and again after it has been killed.

    It is killed when a job fails. A want of memory takes many forms, such as a disk error from SQLite, and only a new
    process shows whether the fault was the job's.
    """

    def __init__(self) -> None:
        self._process: asyncio.subprocess.Process | None = None
        self._started_s = 0.0

    async def run(self, job: Callable[[], T], timeout_s: float) -> T:
        answer: tuple[T, Exception | None] | None = None
        try:
            async with asyncio.timeout(timeout_s):
                answer = pickle.loads(await self._exchange(framed(job)))
        except (ConnectionError, asyncio.IncompleteReadError):
            raise WorkerLostError("its worker crashed") from None
        except TimeoutError:
            raise WorkerLostError(f"its worker gave no answer in {timeout_s:g} s") from None
        finally:
            fresh = time.monotonic() - self._started_s < FRESH_S
            if answer is None or (answer[1] and not (fresh and isinstance(answer[1], OSError))):
                await self.kill()
        outcome: T = answer[0]
        if answer[1]:
            raise answer[1]
        return outcome

    async def kill(self) -> None:
        process, self._process = self._process, None
        if process:
            # Process.kill would reap one that has just died, from under asyncio's own watcher.
            if process.returncode is None:
                with suppress(ProcessLookupError):
                    os.kill(process.pid, signal.SIGKILL)
            await process.communicate()

    async def _exchange(self, job: bytes) -> bytes:
        self._started_s = self._started_s if self._process else time.monotonic()
        self._process = self._process or await asyncio.create_subprocess_exec(
            sys.executable,
            "-P",
            "-m",
            worker_process.__name__,
            stdin=PIPE,
            stdout=PIPE,
            process_group=0,
        )
        jobs, answers = self._process.stdin, self._process.stdout
        assert jobs and answers
        jobs.write(job)
        await jobs.drain()
        return await answers.readexactly(int.from_bytes(await answers.readexactly(LENGTH_BYTES)))
