"""Jobs on a dask.distributed cluster that may lose workers, or its scheduler."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from vswatch.config.settings import DaskSettings
from vswatch.errors import InputError
from vswatch.pipeline.job_runner import Kind, WorkerLostError
from vswatch.runtime.workers import Worker

if TYPE_CHECKING:
    from distributed import Client

T = TypeVar("T")
CONNECT_TIMEOUT_S = 10
_WATCH_EVERY_S = 1.0
# On a Dask worker: its processes that have no job now.
_idle: list[Worker] = []
log = logging.getLogger(__name__)


class ClusterAwayError(ConnectionError):
    """The cluster cannot take the job now. That is no fault of the job's, which waits."""


class Cluster:
    remote = True

    def __init__(self, settings: DaskSettings, timeout_s: float) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("dask is set, but not installed; install vswatch with its dask extra") from None
        self.slots = settings.jobs
        self._address = settings.scheduler
        self._timeout_s = timeout_s
        self._security = None
        if tls := settings.tls:
            self._security = distributed.Security(
                tls_ca_file=str(tls.ca_file),
                tls_client_cert=str(tls.cert_file),
                tls_client_key=str(tls.key_file),
                require_encryption=True,
            )
            try:
                self._security.get_connection_args("client")
            except OSError as error:
                raise InputError(f"the files under dask.tls cannot be used ({error}); check them") from error
        self._client: Client | None = None
        self._connecting = asyncio.Lock()
        self._room = asyncio.Semaphore(self.slots)

    async def run(self, kind: Kind, job: Callable[[], T]) -> T:
        from distributed import KilledWorker

        async with self._room:
            client = await self._connected()
            future = client.submit(_run_apart, job, self._timeout_s, pure=False, priority=-kind)
            try:
                await self._wait(client, future.done)
                if future.status not in ("finished", "error"):
                    raise ClusterAwayError(f"the Dask scheduler at {self._address} dropped a job")
                async with asyncio.timeout(self._timeout_s):
                    outcome: T | Exception = await future
            except KilledWorker:
                raise WorkerLostError("it crashed several Dask workers") from None
            except asyncio.CancelledError as error:
                if (task := asyncio.current_task()) and task.cancelling():
                    raise
                raise ClusterAwayError(f"the Dask scheduler at {self._address} dropped a job") from error
            except OSError as error:
                await self.aclose()
                raise ClusterAwayError(f"the Dask cluster at {self._address} is away: {error}") from error
            finally:
                future.release()
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    async def aclose(self) -> None:
        client, self._client = self._client, None
        if client:
            with suppress(OSError):
                await client.close(timeout=2)

    async def _connected(self) -> "Client":
        from distributed import Client

        async with self._connecting:
            if self._client and self._client.status == "running":
                return self._client
            await self.aclose()
            self._client = Client(
                self._address,
                asynchronous=True,
                timeout=CONNECT_TIMEOUT_S,
                security=self._security,
                set_as_default=False,
            )
            try:
                client: Client = await self._client
            except (OSError, RuntimeError) as error:
                raise ClusterAwayError(f"the Dask scheduler at {self._address} cannot be reached") from error
            log.info("connected to the Dask scheduler at %s", self._address)
            return client

    async def _wait(self, client: "Client", done: Callable[[], bool]) -> None:
        """Dask's own waiting outlasts a dead scheduler. A job is timed where it runs, so a queue is no fault."""
        waited_s, pause_s = 0.0, 0.01
        while not done():
            if client.status != "running":
                raise ConnectionError("its scheduler has gone")
            if waited_s > self._timeout_s:
                await _require_workers(client)
                waited_s = 0.0
            await asyncio.sleep(pause_s)
            waited_s, pause_s = waited_s + pause_s, min(1.2 * pause_s, _WATCH_EVERY_S)


async def _require_workers(client: "Client") -> None:
    try:
        async with asyncio.timeout(CONNECT_TIMEOUT_S):
            workers = await client.nthreads()
    except TimeoutError:
        raise ConnectionError("its scheduler does not answer") from None
    if not workers:
        raise ConnectionError("it has no workers")


async def _run_apart(job: Callable[[], T], timeout_s: float) -> T | Exception:
    """Runs on a Dask worker. Dask cannot stop a thread that hangs, so the job gets a process that can be killed.

    The job's error is returned, which tells it from the cluster's.
    """
    worker = _idle.pop() if _idle else Worker()
    try:
        return await worker.run(partial(_on_one_thread, job), timeout_s)
    except Exception as error:
        return error
    finally:
        _idle.append(worker)


def _on_one_thread(job: Callable[[], T]) -> T:
    """Sums are then taken in the same order as in a local worker."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        return job()
