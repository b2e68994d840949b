"""A copy of the data folder, made while the daemon runs."""

import os
import shutil
import sqlite3
import tempfile
from pathlib import Path

from vswatch.archive.archive import Archive
from vswatch.config.settings import Config
from vswatch.config.stations import read_stations
from vswatch.database import copy_database
from vswatch.errors import InputError, StoreError
from vswatch.store.reader import Results
from vswatch.store.schema import FILE_NAME


def back_up(config: Config, to: Path) -> None:
    """The folder `to` appears only once it is whole."""
    if to.exists():
        raise InputError(f"{to}: exists; name a new folder")
    sites = [site for site in config.sites if (config.folder(site.name) / FILE_NAME).exists()]
    if not sites:
        raise InputError(f"{config.data_dir}: holds nothing of these sites; check data_dir")
    try:
        to.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(".partial", f"{to.name}.", to.parent) as scratch:
            for site in sites:
                folder = config.folder(site.name)
                _copy_site(folder, Path(scratch) / "data" / folder.name, read_stations(site.stations).ids)
            os.sync()
            shutil.move(Path(scratch) / "data", to)
    except (OSError, sqlite3.Error) as error:
        raise StoreError(f"{to}: the backup failed, and nothing was left there: {error}") from error


def _copy_site(folder: Path, to: Path, channels: tuple[str, ...]) -> None:
    """Results come first. The archive is then at least as new, and a restored daemon catches up from it."""
    to.mkdir(parents=True)
    with Results(folder) as results:
        copy_database(results.connection, to / FILE_NAME)
    with Archive(folder, channels, writable=False) as archive:
        archive.backup(to)
