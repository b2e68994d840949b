import asyncio
import os
import signal
import time
from contextlib import aclosing
from functools import partial

import pytest

from vswatch.pipeline.job_runner import Kind, WorkerLostError
from vswatch.runtime.workers import LocalWorkers


async def test_a_crashed_worker_costs_its_own_job_and_is_replaced():
    async with aclosing(LocalWorkers(2, 120)) as workers:
        bystander = asyncio.create_task(workers.run(Kind.STACK, partial(time.sleep, 1)))
        with pytest.raises(WorkerLostError, match="crashed"):
            await workers.run(Kind.STACK, partial(signal.raise_signal, signal.SIGKILL))
        assert await bystander is None
        assert await asyncio.gather(*(workers.run(Kind.STACK, partial(pow, 2, n)) for n in (3, 4))) == [8, 16]


async def test_a_hung_worker_is_killed_and_replaced():
    async with aclosing(LocalWorkers(1, 8)) as workers:
        hung = await workers.run(Kind.STACK, os.getpid)
        with pytest.raises(WorkerLostError, match="no answer in 8 s"):
            await workers.run(Kind.STACK, partial(signal.raise_signal, signal.SIGSTOP))
        assert await workers.run(Kind.STACK, os.getpid) != hung
        with pytest.raises(ProcessLookupError):
            os.kill(hung, 0)


async def test_waiting_jobs_run_in_order_of_urgency():
    async with aclosing(LocalWorkers(1, 120)) as workers:
        kinds = (Kind.STACK, Kind.INVERT, Kind.STACK, Kind.ANALYSE)
        first, invert, stack, analyse = await asyncio.gather(
            *(workers.run(kind, time.monotonic_ns) for kind in kinds)
        )
    assert first < analyse < stack < invert


async def test_a_worker_that_dies_while_it_sends_its_result_is_noticed():
    async with aclosing(LocalWorkers(1, 120)) as workers:
        pid = await workers.run(Kind.STACK, os.getpid)
        sending = asyncio.create_task(workers.run(Kind.STACK, partial(bytes, 10**7)))
        await asyncio.sleep(0)
        # Holding the loop leaves the worker stuck in a full pipe.
        time.sleep(1)  # noqa: ASYNC251
        os.kill(pid, signal.SIGKILL)
        with pytest.raises(WorkerLostError, match="crashed"):
            await sending


async def test_a_jobs_error_comes_back_with_its_cause_and_the_next_job_gets_a_fresh_worker():
    async with aclosing(LocalWorkers(1, 120)) as workers:
        pid = await workers.run(Kind.STACK, os.getpid)
        with pytest.raises(RuntimeError, match="ZeroDivisionError"):
            await workers.run(Kind.STACK, partial(divmod, 1, 0))
        assert await workers.run(Kind.STACK, partial(print, "not an answer", flush=True)) is None
        assert await workers.run(Kind.STACK, os.getpid) != pid


async def test_a_disk_error_costs_a_worker_only_if_it_is_old_enough_to_be_the_cause(tmp_path, monkeypatch):
    async def survives(workers):
        pid = await workers.run(Kind.STACK, os.getpid)
        with pytest.raises(FileNotFoundError):
            await workers.run(Kind.STACK, partial(os.stat, tmp_path / "missing"))
        return await workers.run(Kind.STACK, os.getpid) == pid

    async with aclosing(LocalWorkers(1, 120)) as workers:
        assert await survives(workers)
        monkeypatch.setattr("vswatch.runtime.workers.FRESH_S", 0)
        assert not await survives(workers)


async def test_a_want_of_memory_comes_back_as_such_and_the_next_job_gets_a_fresh_worker():
    async with aclosing(LocalWorkers(1, 120)) as workers:
        pid = await workers.run(Kind.STACK, os.getpid)
        with pytest.raises(MemoryError, match="short of memory"):
            await workers.run(Kind.STACK, partial(bytes, 2**60))
        assert await workers.run(Kind.STACK, os.getpid) != pid
