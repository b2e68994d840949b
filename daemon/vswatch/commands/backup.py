"""A copy of the data folder, made while the daemon runs, and checked before it counts."""

import errno
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from vswatch.archive import index
from vswatch.archive.archive import Archive
from vswatch.commands.repair import faults_of_day_files
from vswatch.config.settings import Config
from vswatch.database import connect_to_read, copy_database, damaged
from vswatch.errors import DamagedStoreError, InputError, StoreError
from vswatch.folder_lock import make_folder, sync
from vswatch.store.repair.checks import database_fault, databases, lost_databases
from vswatch.store.schema import FILE_NAME


def back_up(config: Config, to: Path) -> list[str]:
    """The folder `to` appears only once it is whole. Returns what is damaged in the day files that it holds.

    Those cost only their own records, and must not keep the ledger from being backed up.
    """
    taken = InputError(f"{to}: exists; name a new folder")
    if to.exists():
        raise taken
    folders = [config.folder(site.name) for site in config.sites]
    folders = [folder for folder in folders if databases(folder) or lost_databases(folder)]
    if not folders:
        raise InputError(f"{config.data_dir}: holds nothing of these sites; check data_dir")
    try:
        make_folder(to.parent)
        with tempfile.TemporaryDirectory(".partial", f"{to.name}.", to.parent) as scratch:
            copy = Path(scratch) / "data"
            faults = [f"{each}/{fault}" for each in folders for fault in _copy_site(each, copy / each.name)]
            # Of two backups to one name, the second is refused here: only an empty folder can be replaced.
            copy.rename(to)
        sync(to.parent)
    except DamagedStoreError as error:
        others = ", or back up the other sites with --site" * (len(folders) > 1)
        raise StoreError(f"no backup was made, as {error}{others}") from error
    except (OSError, sqlite3.Error) as error:
        if getattr(error, "errno", None) in (errno.ENOTEMPTY, errno.EEXIST) and to.exists():
            raise taken from None
        raise StoreError(f"{to}: the backup failed, and nothing was left there: {error}") from error
    return faults


def _copy_site(folder: Path, to: Path) -> list[str]:
    """Each file is copied before the one that it is made from, so a restored daemon only has to catch up."""
    for name in lost_databases(folder):
        raise damaged(folder / name, "it is missing or empty")
    make_folder(to)
    for path in sorted(databases(folder), key=lambda path: (path.name == index.FILE, path.name == FILE_NAME)):
        try:
            _copy(path, to)
            fault = database_fault(to / path.name)
        except (sqlite3.DatabaseError, DamagedStoreError):
            if not (fault := database_fault(path)):
                raise
        if fault and not database_fault(path):
            raise StoreError(
                f"the copy of {path} is damaged ({fault}), though the original is sound; check that disk"
            )
        if fault:
            raise damaged(path, fault)
    faults = faults_of_day_files(to)
    for log in to.glob("*.sqlite-wal"):  # The checks have left these.
        if not log.stat().st_size:
            log.with_suffix(".sqlite-shm").unlink(missing_ok=True)
            log.unlink()
    sync(to)
    return faults


def _copy(path: Path, to: Path) -> None:
    if path.name == index.FILE:
        with Archive(path.parent, (), writable=False) as archive:
            archive.backup(to)
    else:
        with closing(connect_to_read(path)) as connection:
            copy_database(connection, to / path.name)
