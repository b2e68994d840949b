"""What a failing disk does to SQLite files, and storage that cannot be written."""

import ctypes
import os
import sqlite3
from contextlib import closing, contextmanager

import pytest

PAGE = 4096
_PR_CAPBSET_DROP, _CAP_DAC_OVERRIDE = 24, 1


def root_page(path, name):
    """The first page of a table or an index. Pages count from 1."""
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute("SELECT rootpage FROM sqlite_schema WHERE name = ?", (name,)).fetchone()[0]


def zero_page(path, page):
    """`page` is a number, or the name of a table or an index."""
    number = root_page(path, page) if isinstance(page, str) else page
    with path.open("r+b") as file:
        file.seek((number - 1) * PAGE)
        file.write(bytes(PAGE))


def contents(folder):
    """Every file's bytes, but for those that SQLite and the lock make whenever a store is opened."""
    files = (path for path in folder.rglob("*") if path.is_file() and path.stat().st_size)
    return {path.relative_to(folder): path.read_bytes() for path in files if not path.name.endswith("-shm")}


@contextmanager
def read_only(folder):
    """Gives the options with which a child process cannot write there, even if the tests run as root."""
    modes = {path: path.stat().st_mode for path in (folder, *folder.rglob("*"))}
    prctl = ctypes.CDLL(None).prctl if os.geteuid() == 0 else None
    for path, mode in modes.items():
        path.chmod(mode & ~0o222)
    try:
        yield {"preexec_fn": lambda: prctl(_PR_CAPBSET_DROP, _CAP_DAC_OVERRIDE, 0, 0, 0)} if prctl else {}
    finally:
        for path, mode in modes.items():
            path.chmod(mode)


def cut(path, share):
    """Keep this share of a file. It ends in the middle of a page or a record."""
    os.truncate(path, int(share * path.stat().st_size) | 1)


def rows(path, table):
    with closing(sqlite3.connect(path)) as connection:
        return connection.execute(f"SELECT * FROM {table}").fetchall()


def pages_of(path, table, kind):
    """A table's "internal", "leaf" or "overflow" pages, in the order of its rows."""
    query = "SELECT pageno FROM dbstat WHERE name = ? AND pagetype = ? ORDER BY path"
    with closing(sqlite3.connect(path)) as connection:
        if ("ENABLE_DBSTAT_VTAB",) not in connection.execute("PRAGMA compile_options"):
            pytest.skip("needs an SQLite with dbstat")
        return [page for (page,) in connection.execute(query, (table, kind))]
