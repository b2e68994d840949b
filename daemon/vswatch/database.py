"""SQLite files with a format version."""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from vswatch.errors import StoreError
from vswatch.folder_lock import locked_unless_ours

BUSY_TIMEOUT_S = 30.0
# The least that any build of SQLite allows in one statement.
_MOST_VARIABLES = 999


def open_database(path: Path, migrations: Sequence[str], *, writable: bool) -> sqlite3.Connection:
    """Open a database whose format version is the number of `migrations` that have run on it.

    A newer one is refused untouched. An older one is migrated, also for a reader, unless another vswatch is using
    its folder. Where a reader finds nothing yet, it gets an empty database in memory.
    """
    try:
        version = _version(path)
        if version > len(migrations):
            raise StoreError(
                f"{path}: has format {version}, and this release reads up to {len(migrations)}; upgrade vswatch"
            )
        if 0 < version < len(migrations):
            _migrate(path, migrations)
            version = len(migrations)
        if not writable and version:
            return _connect(f"{path.absolute().as_uri()}?mode=ro")
        connection = _connect(path.absolute().as_uri() if writable else ":memory:")
        if not version:
            connection.execute("PRAGMA auto_vacuum = INCREMENTAL")
            connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA journal_size_limit = 16000000")
        if not version:
            _run(connection, migrations, 0)
    except sqlite3.Error as error:
        raise StoreError(
            f"{path}: cannot be opened ({error}); check the disk, or restore a backup"
        ) from error
    return connection


@contextmanager
def transaction(connection: sqlite3.Connection, mode: str = "IMMEDIATE") -> Iterator[None]:
    """All or nothing. A full or failing disk raises `StoreError`, and the connection stays usable."""
    try:
        connection.execute(f"BEGIN {mode}")
        yield
        connection.execute("COMMIT")
    except sqlite3.OperationalError as error:
        raise StoreError(f"the store cannot be used: {error}") from error
    finally:
        if connection.in_transaction:
            connection.execute("ROLLBACK")


def read_rows(
    connection: sqlite3.Connection, columns: Sequence[str], source: str, *values: object
) -> list[list[Any]]:
    """Rows of integers, text and nulls, in one step.

    sqlite3 lets go of the interpreter for every row, and a busy daemon pays two switches of thread for each.
    """
    query = f"SELECT json_group_array(json_array({', '.join(columns)})) FROM {source}"
    rows: list[list[Any]] = json.loads(connection.execute(query, values).fetchone()[0])
    return rows


def put_rows(connection: sqlite3.Connection, table: str, rows: Sequence[Sequence[object]]) -> None:
    """Insert or replace whole rows, many in a statement, for the same reason as `read_rows`."""
    if not rows:
        return
    marks, at_once = f"({','.join('?' * len(rows[0]))})", _MOST_VARIABLES // len(rows[0])
    for batch in (rows[first : first + at_once] for first in range(0, len(rows), at_once)):
        statement = f"INSERT OR REPLACE INTO {table} VALUES {','.join([marks] * len(batch))}"
        connection.execute(statement, [value for row in batch for value in row])


def copy_database(connection: sqlite3.Connection, path: Path) -> None:
    """Write a consistent copy, while others go on writing."""
    with closing(sqlite3.connect(path)) as copy:
        connection.backup(copy)


def _migrate(path: Path, migrations: Sequence[str]) -> None:
    busy = f"{path}: has an older format, and another vswatch is using it; restart that one with this release"
    with locked_unless_ours(path.parent, busy), closing(_connect(path.absolute().as_uri())) as connection:
        connection.execute("PRAGMA synchronous = FULL")
        _run(connection, migrations, _version(path))


def _run(connection: sqlite3.Connection, migrations: Sequence[str], version: int) -> None:
    if scripts := migrations[version:]:
        connection.executescript(
            f"BEGIN IMMEDIATE; {';'.join(scripts)}; PRAGMA user_version = {len(migrations)}; COMMIT"
        )


def _connect(uri: str) -> sqlite3.Connection:
    return sqlite3.connect(uri, BUSY_TIMEOUT_S, uri=True, isolation_level=None, check_same_thread=False)


def _version(path: Path) -> int:
    if not path.exists():
        return 0
    # Only a writer can roll back what a crash left of the file's first transaction.
    mode = "rw" if path.with_name(f"{path.name}-journal").exists() else "ro"
    with closing(_connect(f"{path.absolute().as_uri()}?mode={mode}")) as connection:
        return int(connection.execute("PRAGMA user_version").fetchone()[0])
