"""A site's archive and results, behind the one thread that touches them."""

import asyncio
import shutil
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from vswatch.archive import index
from vswatch.archive.archive import Archive
from vswatch.errors import StoreError
from vswatch.folder_lock import locked
from vswatch.health import SiteHealth
from vswatch.store.schema import FILE_NAME
from vswatch.store.setup import Plan
from vswatch.store.writer import ARCHIVE_MARK, ResultsWriter

T = TypeVar("T")


@dataclass(frozen=True)
class Storage:
    """`archive_mark` names, among the results' marks, how far this archive's changes have been noted."""

    archive: Archive
    results: ResultsWriter
    archive_mark: str
    owns_archive: bool
    thread: ThreadPoolExecutor

    async def call(self, work: Callable[..., T], *arguments: object) -> T:
        return await asyncio.get_running_loop().run_in_executor(self.thread, work, *arguments)

    def survey(self, plan: Plan) -> SiteHealth:
        """The part of a site's health that is read from disk."""
        for path in (plan.folder / FILE_NAME, self.archive.folder / index.FILE):
            if not (path.exists() and path.stat().st_size):
                raise StoreError(f"{path}: has been deleted or emptied; stop vswatch, and run vswatch repair")
        disk = shutil.disk_usage(plan.folder)
        return SiteHealth(
            plan.name,
            channels=self.archive.progress(),
            bad_packets=self.archive.bad_packets(),
            unlisted=self.archive.unlisted(),
            archive_bytes=self.archive.bytes_used,
            results_bytes=sum(path.stat().st_size for path in plan.folder.glob(f"{FILE_NAME}*")),
            disk_free_bytes=disk.free,
            disk_total_bytes=disk.total,
        )


@asynccontextmanager
async def open_storage(plan: Plan, other_archive: Path | None = None) -> AsyncIterator[Storage]:
    """Lock the site's folder and open it. `other_archive` is read in place of the site's own."""
    loop = asyncio.get_running_loop()
    opened = ExitStack()
    thread = ThreadPoolExecutor(1, f"storage {plan.name}")

    def open_all() -> Storage:
        opened.enter_context(locked(plan.folder))
        results = opened.enter_context(ResultsWriter(plan.folder))
        archive = Archive(other_archive or plan.folder, plan.setup.channels, writable=not other_archive)
        mark = f"archive at {other_archive.resolve()}" if other_archive else ARCHIVE_MARK
        return Storage(opened.enter_context(archive), results, mark, not other_archive, thread)

    try:
        yield await loop.run_in_executor(thread, open_all)
    finally:
        await asyncio.shield(loop.run_in_executor(thread, opened.close))
        thread.shutdown(wait=False)
