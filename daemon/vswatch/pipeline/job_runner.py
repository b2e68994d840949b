"""One site's jobs: where each runs, how often it is tried, and their count."""

import errno
import logging
from collections.abc import Callable
from dataclasses import replace
from enum import IntEnum
from functools import partial
from typing import Protocol, TypeVar

from vswatch.archive.extract import Extract
from vswatch.errors import StoreError, VswatchError
from vswatch.health import JobHealth
from vswatch.pipeline import jobs
from vswatch.pipeline.storage import Storage

T = TypeVar("T")
ATTEMPTS = 3
_DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)
log = logging.getLogger(__name__)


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


class JobRunner:
    """Analyses read the store, so they run on the `local` workers, and all else on the `heavy` ones."""

    def __init__(self, site_name: str, storage: Storage, local: Workers, heavy: Workers) -> None:
        self.health = {kind.name.lower(): JobHealth() for kind in Kind}
        self.slots = heavy.slots
        self._site_name, self._storage, self._local, self._heavy = site_name, storage, local, heavy

    async def readable(self, records: Extract) -> Extract:
        """The records in a form that a stack's worker can read."""
        return await self._storage.call(records.loaded) if self._heavy.remote else records

    async def run(self, kind: Kind, job: Callable[[], T], *, counted: bool = True) -> T | str:
        """The job's outcome, or the reason why it has none. One bad stack must not stop those behind it.

        A job that only prepares another is not `counted` as finished, though its time is.
        """
        workers, name = self._local if kind is Kind.ANALYSE else self._heavy, kind.name.lower()
        for _ in range(ATTEMPTS):
            try:
                outcome, seconds = await workers.run(kind, partial(jobs.timed, job))
            except Exception as error:
                if _will_pass(error, kind):
                    raise
                self.health[name] = replace(self.health[name], failed=self.health[name].failed + 1)
                reason, lost = f"the {name} job failed: {error}", isinstance(error, WorkerLostError)
                log.error("%s: %s", self._site_name, reason, exc_info=not lost)
                if not lost:
                    break
            else:
                before = self.health[name]
                self.health[name] = replace(
                    before, finished=before.finished + counted, seconds=before.seconds + seconds
                )
                return outcome
        return reason


def _will_pass(error: Exception, kind: Kind) -> bool:
    """An absent cluster and a full disk are waited for. A raw file that cannot be read costs its stack."""
    if isinstance(error, StoreError):
        return kind is not Kind.STACK
    return isinstance(error, ConnectionError) or getattr(error, "errno", None) in _DISK_FAULTS
