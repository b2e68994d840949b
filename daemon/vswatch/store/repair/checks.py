"""Whether a site's SQLite files hold what was written to them. A backup is checked in the same way."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, get_args

from surfwave.imaging.image import RoadImage
from surfwave.interferometry.stack import Stack
from surfwave.monitoring.baseline import Baseline
from surfwave.monitoring.findings import Alert, Sensitivity
from surfwave.monitoring.state import OpenAlert
from vswatch.archive import index, sds
from vswatch.database import connect_to_read, refuse_newer
from vswatch.errors import DamagedStoreError, StoreError
from vswatch.store import products, schema
from vswatch.store.codec import decode
from vswatch.store.repair.pages import Pages
from vswatch.store.repair.salvage import columns_after, columns_of
from vswatch.store.rows import Cause
from vswatch.store.scans import KeyedScan
from vswatch.store.setup import Setup
from vswatch.store.works import WorksEntry

MIGRATIONS = {schema.FILE_NAME: schema.MIGRATIONS, index.FILE: index.MIGRATIONS}
# The type of each record in results.sqlite, by table and column. That of a product follows from its kind.
_RECORDS: dict[str, dict[str, type]] = {
    "setups": {"body": Setup},
    "baselines": {"body": Baseline, "sensitivity": Sensitivity},
    "ledger": {"body": Alert},
    "estimates": {"body": Alert, "track": OpenAlert},
    "works": {"body": WorksEntry},
    "scans": {"body": KeyedScan},
    "rollups": {"body": Stack},
    "image_rollups": {"body": RoadImage},
}
_PRODUCTS = {product.name: product.type for product in products.ALL}
_TAKEN_FOR_EMPTY_BYTES = 1
_OUT_OF_REACH = (
    sqlite3.SQLITE_BUSY,
    sqlite3.SQLITE_CANTOPEN,
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_PERM,
    sqlite3.SQLITE_READONLY,
)


def lost_databases(folder: Path) -> list[str]:
    """Those that are missing or empty, although what else the folder holds shows that they were there."""
    there = {path.name for path in databases(folder)}
    has_records = any(sds.day_files(folder))
    expected = {schema.FILE_NAME: index.FILE in there or has_records, index.FILE: has_records}
    return [name for name, was_there in expected.items() if was_there and name not in there]


def databases(folder: Path) -> list[Path]:
    """Not the empty ones: SQLite deletes the log beside such a file as soon as it opens that."""
    return sorted(path for path in folder.glob("*.sqlite") if path.stat().st_size > _TAKEN_FOR_EMPTY_BYTES)


def database_fault(path: Path) -> str | None:
    """The first thing found wrong. What a newer release has written is refused, and not taken for damage."""
    if path.name in MIGRATIONS:
        with Pages(path) as pages:
            refuse_newer(path, pages.user_version or 0, MIGRATIONS[path.name])
    try:
        with closing(connect_to_read(path)) as connection:
            (verdict,) = connection.execute("PRAGMA integrity_check(1)").fetchone()
            if verdict != "ok":
                return str(verdict).splitlines()[-1]
            if path.name in MIGRATIONS and not _has_its_columns(connection, MIGRATIONS[path.name]):
                return "a table or a column is not as its format has it"
            garbled = next(garbled_rows(connection), None) if path.name == schema.FILE_NAME else None
            return garbled and f"a record in the table {garbled[0]} cannot be read"
    except DamagedStoreError as error:
        return str(error.__cause__)
    except (sqlite3.Error, UnicodeDecodeError) as error:
        if getattr(error, "sqlite_errorcode", 0) & 0xFF in _OUT_OF_REACH:
            raise StoreError(
                f"{path}: cannot be checked ({error}); check the permissions and the disk"
            ) from error
        return ascii(str(error)[:80]).strip("'\"")


def _has_its_columns(connection: sqlite3.Connection, migrations: Sequence[str]) -> bool:
    """To SQLite, a name that is garbled is only another name."""
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    return columns_after(migrations[:version]) <= columns_of(connection)


def garbled_rows(results: sqlite3.Connection) -> Iterator[tuple[str, int]]:
    """The table and rowid of each record that does not decode. SQLite does not look inside a blob."""
    for (table,) in results.execute("SELECT name FROM sqlite_schema WHERE type = 'table'").fetchall():
        rows = results.execute(f'SELECT rowid AS number, * FROM "{table}"')
        names = [column[0] for column in rows.description]
        for values in rows:
            if not _is_sound(table, dict(zip(names, values, strict=True))):
                yield table, values[0]


def _is_sound(table: str, row: dict[str, Any]) -> bool:
    # Zeros in a row's last page break no chain of pages. In a baseline they show, as its cause lies at the very end.
    if table == "baselines" and row.get("cause", "first") not in get_args(Cause):
        return False
    kinds = _RECORDS.get(table, {})
    if table == "products" and row["kind"] in _PRODUCTS:
        kinds = {"body": _PRODUCTS[row["kind"]]}
    return all(_decodes(kind, row[name]) for name, kind in kinds.items() if row[name] is not None)


def _decodes(kind: type, body: bytes) -> bool:
    try:
        decode(kind, body)
    except (DamagedStoreError, ValueError, TypeError, AttributeError):
        return False
    return True
