"""SQLite files with a format version."""

import json
import os
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from vswatch.errors import DamagedStoreError, StoreError
from vswatch.folder_lock import locked_unless_ours

BUSY_TIMEOUT_S = 30.0
# For RETURNING, and ON CONFLICT DO UPDATE without a target. Window functions and sqlite_schema are older.
LEAST_SQLITE = (3, 35)
# The least that any build of SQLite allows in one statement.
_MOST_VARIABLES = 999
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def damaged(path: Path, cause: object) -> DamagedStoreError:
    return DamagedStoreError(f"{path}: is damaged ({cause}); stop the daemon, and run vswatch repair")


def _naming_damage(method: Callable[..., Any]) -> Callable[..., Any]:
    def call(cursor: Any, *arguments: object) -> Any:
        try:
            return method(cursor, *arguments)
        except sqlite3.DatabaseError as error:
            # The low byte of an extended code is its kind.
            if getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGE:
                raise damaged(cursor.connection.path, error) from error
            raise

    return call


class _Cursor(sqlite3.Cursor):
    """SQLite finds a damaged page only when it comes to it, which may be in any statement and at any row."""

    execute = _naming_damage(sqlite3.Cursor.execute)
    executemany = _naming_damage(sqlite3.Cursor.executemany)
    executescript = _naming_damage(sqlite3.Cursor.executescript)
    fetchone = _naming_damage(sqlite3.Cursor.fetchone)
    fetchall = _naming_damage(sqlite3.Cursor.fetchall)
    __next__ = _naming_damage(sqlite3.Cursor.__next__)


class _Connection(sqlite3.Connection):
    path: Path

    def execute(self, statement: str, values: Any = (), /) -> Any:
        return self.cursor(_Cursor).execute(statement, values)

    def executemany(self, statement: str, rows: Any, /) -> Any:
        return self.cursor(_Cursor).executemany(statement, rows)

    def executescript(self, script: str, /) -> Any:
        return self.cursor(_Cursor).executescript(script)


def open_database(path: Path, migrations: Sequence[str], *, writable: bool) -> sqlite3.Connection:
    """Open a database whose format version is the number of `migrations` that have run on it.

    A newer one is refused untouched. An older one is migrated, also for a reader, unless another vswatch is using
    its folder; on read-only storage, a reader gets a migrated copy. Where a reader finds nothing yet, it gets an
    empty database in memory. Whatever meets damage in the file raises `DamagedStoreError`.
    """
    try:
        version = _version(path)
        refuse_newer(path, version, migrations)
        if 0 < version < len(migrations):
            if not (writable or os.access(path.parent, os.W_OK)):
                return _migrated_copy(path, migrations)
            _migrate(path, migrations)
            version = len(migrations)
        if not writable and version:
            return connect_to_read(path)
        connection = _connect(path, "mode=rwc" if writable else "mode=memory")
        if not version:
            connection.execute("PRAGMA auto_vacuum = INCREMENTAL")
            connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")
        connection.execute("PRAGMA journal_size_limit = 16000000")
        if not version:
            _run(connection, migrations, 0)
    except sqlite3.Error as error:
        raise StoreError(f"{path}: cannot be opened ({error}); check the disk and the permissions") from error
    return connection


def refuse_newer(path: Path, version: int, migrations: Sequence[str]) -> None:
    if version > len(migrations):
        raise StoreError(
            f"{path}: has format {version}, and this release reads up to {len(migrations)}; upgrade vswatch"
        )


def connect_to_read(path: Path) -> sqlite3.Connection:
    """Open a database of any format as it is.

    Even a reader makes two files beside a database in WAL mode, which it cannot on read-only storage. Every
    connection keeps those files there, so where they are absent nobody is writing, and the file alone is whole.
    """
    log, shared = (path.with_name(f"{path.name}-{ending}") for ending in ("wal", "shm"))
    in_use = log.exists() and (shared.exists() or log.stat().st_size > 0)
    return _connect(path, "mode=ro" if in_use or os.access(path.parent, os.W_OK) else "immutable=1")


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
    with locked_unless_ours(path.parent, busy), closing(_connect(path, "mode=rw")) as connection:
        connection.execute("PRAGMA synchronous = FULL")
        _run(connection, migrations, _version(path))


def _migrated_copy(path: Path, migrations: Sequence[str]) -> sqlite3.Connection:
    """SQLite keeps a database with no name in the temporary folder, and deletes it when it is closed."""
    copy = sqlite3.connect("", isolation_level=None, check_same_thread=False, factory=_Connection)
    copy.path = path
    with closing(connect_to_read(path)) as original:
        original.backup(copy)
    _run(copy, migrations, _version(path))
    copy.execute("PRAGMA query_only = ON")
    return copy


def _run(connection: sqlite3.Connection, migrations: Sequence[str], version: int) -> None:
    if scripts := migrations[version:]:
        connection.executescript(
            f"BEGIN IMMEDIATE; {';'.join(scripts)}; PRAGMA user_version = {len(migrations)}; COMMIT"
        )


@cache
def _require_sqlite() -> None:
    """A build may leave out JSON or window functions, whatever its version."""
    lack = "is too old" if sqlite3.sqlite_version_info < LEAST_SQLITE else None
    with closing(sqlite3.connect(":memory:")) as trial:
        try:
            trial.execute("SELECT json_array(lag(1) OVER ())")
        except sqlite3.OperationalError:
            lack = lack or "was built without JSON or window functions"
    if lack:
        raise StoreError(
            f"this Python's SQLite {sqlite3.sqlite_version} {lack}; install vswatch with a Python that has SQLite "
            f"{LEAST_SQLITE[0]}.{LEAST_SQLITE[1]} or later with JSON and window functions, "
            "such as Debian 12's or conda-forge's"
        )


def _connect(path: Path, options: str) -> sqlite3.Connection:
    _require_sqlite()
    uri = f"{path.absolute().as_uri()}?{options}"
    connection = sqlite3.connect(
        uri,
        timeout=BUSY_TIMEOUT_S,
        uri=True,
        isolation_level=None,
        check_same_thread=False,
        factory=_Connection,
    )
    connection.path = path
    return connection


def _version(path: Path) -> int:
    if not path.exists():
        return 0
    # Only a writer can roll back what a crash left of the file's first transaction.
    torn = path.with_name(f"{path.name}-journal").exists()
    with closing(_connect(path, "mode=rw") if torn else connect_to_read(path)) as connection:
        return int(connection.execute("PRAGMA user_version").fetchone()[0])
