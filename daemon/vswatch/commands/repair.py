"""One site's repair. New files are made beside the damaged ones, which are then moved aside, and never changed."""

import fcntl
import os
import shutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, suppress
from datetime import UTC, datetime
from pathlib import Path

from vswatch.archive import index
from vswatch.archive.day_files import day_file_faults
from vswatch.archive.rebuilding import rebuild_index
from vswatch.errors import InputError, StoreError
from vswatch.folder_lock import locked, sync
from vswatch.store.reader import Results
from vswatch.store.repair.checks import database_fault, databases, lost_databases
from vswatch.store.repair.results import save_results, what_is_saved
from vswatch.store.repair.salvage import salvage
from vswatch.store.schema import FILE_NAME
from vswatch.store.setup import Plan
from vswatch.store.writer import ARCHIVE_MARK, ResultsWriter

WORK_FOLDER = "repairing"
MOST_LISTED = 10
_INDEX_HOLDS = {
    "journal": "the last seconds of records, which were not yet in the day files, may be lost",
    "cursors": "the sources' places may be lost: SeedLink then resumes by time, but an MQTT source with no "
    "client_id begins a new session, without what its old one has queued",
    "channels": "the counts of samples, gaps and duplicates may begin again from what the day files hold",
}


def repair_site(folder: Path, plan: Callable[[], Plan]) -> Iterator[str]:
    """Says what it finds and does. The `plan` is made only if the stored station table proves to be lost."""
    if not folder.parent.is_dir():
        raise InputError(f"{folder.parent}: does not exist; check data_dir")
    if not folder.exists():
        yield "nothing is stored"
        return
    with locked(folder, f"{folder}: is in use by another vswatch; stop that, and repair again"):
        faults = dict.fromkeys(lost_databases(folder), "is missing or empty")
        faults |= {p.name: f"is damaged ({fault})" for p in databases(folder) if (fault := database_fault(p))}
        yield from (f"{name} {fault}" for name, fault in faults.items())
        of_day_files = [] if index.FILE in faults else faults_of_day_files(folder)
        yield from first_faults(of_day_files)
        names = {*faults, *[index.FILE] * bool(of_day_files)}
        yield from _replace(folder, names, plan) if names else ["nothing is damaged"]


def faults_of_day_files(folder: Path) -> list[str]:
    if folder / index.FILE not in databases(folder):
        return []
    with closing(index.open_index(folder, writable=False)) as connection:
        return list(day_file_faults(connection, folder))


def first_faults(faults: list[str]) -> list[str]:
    more = len(faults) - MOST_LISTED
    return faults[:MOST_LISTED] + [f"and so on, in {more} more day files"] * (more > 0)


def _replace(folder: Path, names: set[str], plan: Callable[[], Plan]) -> Iterator[str]:
    _refuse_open(folder, names)
    work, before, losses = folder / WORK_FOLDER, _versions(folder, names), []
    shutil.rmtree(work, ignore_errors=True)  # An interrupted repair's, which holds only copies.
    work.mkdir()
    try:
        if FILE_NAME in names:
            losses += save_results(folder, work, plan)
            yield what_is_saved(work)
        if index.FILE in names:
            losses += _rebuild(folder, work, work if FILE_NAME in names else folder)
            yield f"{index.FILE} is rebuilt from the day files, which stay as they are"
        _refuse_open(folder, names)
        if _versions(folder, names) != before:
            raise StoreError(f"{folder}: was written to meanwhile, and is left as it is; repair again")
        aside = _exchange(folder, work, names)
    except OSError as error:
        if isinstance(error, StoreError):
            raise
        raise StoreError(
            f"{folder}: cannot be repaired ({error}); it needs room for a copy of each file"
        ) from error
    finally:
        shutil.rmtree(work, ignore_errors=True)
    others = sorted(names - {FILE_NAME, index.FILE})
    losses += [f"{name} is set aside, and begins again empty" for name in others]
    _log(folder, losses)
    yield from losses
    if aside:
        yield f"the damaged files are kept in {aside}"


def _rebuild(folder: Path, work: Path, of_results: Path) -> list[str]:
    harmed = salvage(folder / index.FILE, work / index.FILE, index.MIGRATIONS, without=("spans", "gains"))
    with Results(of_results) as results, closing(index.open_index(work, writable=True)) as new:
        lost_bytes = rebuild_index(new, folder, results.mark(ARCHIVE_MARK))
    gap = f"{lost_bytes} bytes of the day files are missing or hold no sound record, and become gaps"
    return [gap] * bool(lost_bytes) + [loss for table, loss in _INDEX_HOLDS.items() if table in harmed]


def _refuse_open(folder: Path, names: Iterable[str]) -> None:
    """A reader holds no lock on the folder, but SQLite holds one on the file. It would go on with the old file."""
    for name in names:
        with suppress(FileNotFoundError), (folder / name).open("r+b") as file:
            try:
                fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except (BlockingIOError, PermissionError):
                raise StoreError(
                    f"{folder / name}: is open in another program, such as the daemon; stop that, and repair again"
                ) from None


def _parts(folder: Path, names: Iterable[str]) -> list[Path]:
    paths = (folder / f"{name}{ending}" for name in names for ending in ("", "-wal", "-shm", "-journal"))
    return [path for path in paths if path.exists()]


def _versions(folder: Path, names: Iterable[str]) -> Mapping[Path, tuple[int, int]]:
    found = {path: path.stat() for path in _parts(folder, names) if not path.name.endswith("-shm")}
    return {path: (stat.st_size, stat.st_mtime_ns) for path, stat in found.items() if stat.st_size}


def _exchange(folder: Path, work: Path, names: Iterable[str]) -> Path | None:
    """Return the folder that now holds the originals, if there were any."""
    aside = folder / f"damaged-{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}"
    for name in names:
        for path in _parts(folder, [name]):
            aside.mkdir(exist_ok=True)
            path.rename(aside / path.name)
        for path in _parts(work, [name]):
            if os.geteuid() == 0:  # The daemon's own user must be able to write it.
                os.chown(path, folder.stat().st_uid, folder.stat().st_gid)
            path.rename(folder / path.name)
    for changed in filter(Path.exists, (aside, folder)):
        sync(changed)
    return aside if aside.exists() else None


def _log(folder: Path, losses: list[str]) -> None:
    if losses:
        with ResultsWriter(folder) as results, results.atomically():
            results.add_events([("loss", f"the store was repaired: {'; '.join(losses)}")])
