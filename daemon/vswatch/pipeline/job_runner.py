"""One site's jobs: where each runs, how often it is tried, and their count."""

import errno
import logging
import math
import time
from collections.abc import Callable
from dataclasses import replace
from enum import IntEnum
from functools import partial
from typing import Protocol, TypeVar

from vswatch.archive.extract import Extract
from vswatch.errors import StoreError, UnreadableRecordsError, VswatchError
from vswatch.health import JobHealth
from vswatch.pipeline import jobs
from vswatch.pipeline.storage import Storage
from vswatch.store.failures import queue_again
from vswatch.store.outcomes import Failed
from vswatch.store.rows import BASELINE_TASKS, Failure, Task
from vswatch.store.writer import ResultsWriter

T = TypeVar("T")
ATTEMPTS = 3
FIRST_PAUSE_S, LONGEST_PAUSE_S = 60.0, 6 * 3600.0
_DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)
log = logging.getLogger(__name__)


class Kind(IntEnum):
    """The kinds of job, most urgent first. Alerts wait on an analysis; nothing waits on an inversion or a scan."""

    ANALYSE = 0
    STACK = 1
    INVERT = 2
    SCAN = 3


class WorkerLostError(VswatchError):
    """The job's worker crashed or hung."""


class Workers(Protocol):
    """`slots` jobs can run at once. Workers that are `remote` cannot read this machine's disk."""

    slots: int
    remote: bool

    async def run(self, kind: Kind, job: Callable[[], T]) -> T: ...

    async def aclose(self) -> None: ...


class JobRunner:
    """Analyses read the store, so they run on the `local` workers, and all else on the `heavy` ones."""

    def __init__(self, site_name: str, storage: Storage, local: Workers, heavy: Workers) -> None:
        self.health = {kind.name.lower(): JobHealth() for kind in Kind}
        self.slots = heavy.slots
        self._site_name, self._storage, self._local, self._heavy = site_name, storage, local, heavy

    async def readable(self, records: Extract) -> Extract:
        """The records in a form that a stack's worker can read."""
        return await self._storage.call(records.loaded) if self._heavy.remote else records

    async def run(self, kind: Kind, job: Callable[[], T], *, counted: bool = True) -> T | Failed:
        """The job's outcome, or why it has none. It is tried again at once: twice if it can pass, and else once.

        A job that only prepares another is not `counted` as finished, though its time is.
        """
        workers, name = self._local if kind is Kind.ANALYSE else self._heavy, kind.name.lower()
        for attempt in range(ATTEMPTS):
            try:
                outcome, seconds = await workers.run(kind, partial(jobs.timed, job))
            except Exception as error:
                if _holds_up_every_job(error):
                    raise
                self.health[name] = replace(self.health[name], failed=self.health[name].failed + 1)
                failed = Failed(
                    f"the {name} job failed: {error}",
                    isinstance(error, WorkerLostError | MemoryError | OSError),
                )
                log.error("%s: %s", self._site_name, failed.reason, exc_info=not failed.retryable)
                if attempt and not failed.retryable:
                    break
            else:
                before = self.health[name]
                self.health[name] = replace(
                    before, finished=before.finished + counted, seconds=before.seconds + seconds
                )
                return outcome
        return failed


def _holds_up_every_job(error: Exception) -> bool:
    """An absent cluster, a full disk and a store that cannot be used are no fault of one job, and are waited for."""
    if isinstance(error, StoreError):
        return not isinstance(error, UnreadableRecordsError)
    return isinstance(error, ConnectionError) or getattr(error, "errno", None) in _DISK_FAULTS


class Retries:
    """When failed work is due again: at each start, and with exponential backoff if it can pass.

    Everything here runs on the site's storage thread.
    """

    def __init__(self, results: ResultsWriter) -> None:
        self._results = results
        # By task and stack: the last pause, and when it ends on the monotonic clock.
        self._pauses_s: dict[tuple[Task, int], tuple[float, float]] = {}

    def postpone(self, task: Task, start_ns: int, failed: Failed) -> Failure:
        """Returns the failure as the store is to keep it."""
        failure = Failure(task, start_ns, failed.reason, failed.retryable)
        last_s, _ = self._pauses_s.get(_key(failure), (0.0, 0.0))
        pause_s = min(max(2 * last_s, FIRST_PAUSE_S), LONGEST_PAUSE_S)
        self._pauses_s[_key(failure)] = pause_s, time.monotonic() + pause_s if failed.retryable else math.inf
        return failure

    def postponed(self) -> set[Task]:
        """The baseline's tasks that are not due yet."""
        return {
            task for task in BASELINE_TASKS if self._pauses_s.get((task, 0), (0, 0))[1] > time.monotonic()
        }

    def queue_due(self) -> bool:
        """Say whether any stack was queued."""
        failures = {_key(each): each for each in self._results.failures()}
        self._pauses_s = {key: self._pauses_s.get(key, (0.0, 0.0)) for key in failures}
        due = [
            key
            for key, (_, ends_s) in self._pauses_s.items()
            if ends_s <= time.monotonic() and key[0] not in BASELINE_TASKS
        ]
        for key in due:
            queue_again(self._results, failures[key])
            self._pauses_s[key] = self._pauses_s[key][0], math.inf
        return bool(due)


def _key(failure: Failure) -> tuple[Task, int]:
    return failure.task, 0 if failure.task in BASELINE_TASKS else failure.start_ns
