"""The workers that a configuration asks for."""

import os
from collections.abc import AsyncIterator
from contextlib import aclosing, asynccontextmanager

from vswatch.config.settings import Config
from vswatch.pipeline.job_runner import Workers
from vswatch.runtime.cluster import Cluster
from vswatch.runtime.workers import LocalWorkers
from vswatch.times import SECOND


@asynccontextmanager
async def open_workers(config: Config) -> AsyncIterator[tuple[Workers, Workers]]:
    """The local workers, and those for stacks and inversions: a cluster if there is one, else the same."""
    timeout_s = config.job_timeout / SECOND
    cluster = Cluster(config.dask, timeout_s) if config.dask else None
    local = LocalWorkers(config.workers or min(len(config.sites), cores()), timeout_s)
    async with aclosing(local), aclosing(cluster or local) as heavy:
        yield local, heavy


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
