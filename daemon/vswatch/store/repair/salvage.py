"""A new database that holds every row that can still be read of a damaged one."""

import sqlite3
from collections.abc import Collection, Mapping, Sequence, Set
from contextlib import closing
from pathlib import Path

from vswatch.database import open_database, transaction
from vswatch.store.repair.pages import Pages
from vswatch.store.repair.trees import SqlValue, Tree

_TYPES: dict[str, tuple[type, ...]] = {
    "INTEGER": (int,),
    "INT": (int,),
    "REAL": (int, float),
    "TEXT": (str,),
    "BLOB": (bytes,),
}


def salvage(damaged: Path, to: Path, migrations: Sequence[str], without: Collection[str] = ()) -> set[str]:
    """Leave the damaged file as it is, and return the tables that may have lost rows.

    The new one has today's format. The tables `without` stay empty.
    """
    with Pages(damaged) as pages:
        children = pages.children()
        stated = _stated_roots(Tree(pages, 1, children))
        version = pages.user_version or _newest_with(stated.keys(), migrations)
        with closing(open_database(to, migrations[:version], writable=True)) as new, transaction(new):
            roots = _roots(stated, new)
            harmed = set()
            for table in roots.keys() - set(without):
                tree = Tree(pages, roots[table], children)
                if not (_copy_rows(tree, new, table) and tree.whole):
                    harmed.add(table)
    open_database(to, migrations, writable=True).close()
    return harmed


def columns_after(migrations: Sequence[str]) -> set[tuple[str, str]]:
    with closing(sqlite3.connect(":memory:")) as new:
        new.executescript(";".join(migrations))
        return columns_of(new)


def columns_of(connection: sqlite3.Connection) -> set[tuple[str, str]]:
    """Each table's name with each of its columns'."""
    query = "SELECT t.name, c.name FROM sqlite_schema t, pragma_table_info(t.name) c WHERE t.type = 'table'"
    return set(connection.execute(query))


def _stated_roots(schema: Tree) -> dict[str, int]:
    rows = (row for _, row in schema.rows() if len(row) == 5 and row[0] == "table")
    return {str(name): root for _, name, _, root, _ in rows if isinstance(root, int)}


def _newest_with(tables: Set[str], migrations: Sequence[str]) -> int:
    """The format of a file whose header no longer says it."""
    versions = range(len(migrations), 0, -1)
    fitting = (n for n in versions if tables <= {table for table, _ in columns_after(migrations[:n])})
    return next(fitting, len(migrations))


def _roots(stated: Mapping[str, int], new: sqlite3.Connection) -> Mapping[str, int]:
    """Each table's first page. With auto_vacuum that follows from the migrations alone, unless someone has run
    VACUUM. So the new file tells what the old one's schema no longer does, provided that the rest agrees.
    """
    usual = dict(new.execute("SELECT name, rootpage FROM sqlite_schema WHERE type = 'table'"))
    agrees = all(stated.get(name, root) == root for name, root in usual.items())
    return usual if agrees else {name: stated.get(name, 0) for name in usual}


def _copy_rows(tree: Tree, new: sqlite3.Connection, table: str) -> bool:
    """Say whether every row fitted the table. They replace the row that a migration has put there, if any."""
    columns = new.execute(f"SELECT name, type, pk FROM pragma_table_info('{table}')").fetchall()
    keys = [(name, kind) for name, kind, in_key in columns if in_key]
    # A sole INTEGER PRIMARY KEY is the rowid, and its own place in the row holds null.
    alias = keys[0][0] if len(keys) == 1 and keys[0][1] == "INTEGER" else "rowid"
    fitted = True
    for rowid, values in tree.rows():
        # A row lacks the columns that were added after it was written.
        row = {name: value for (name, _, _), value in zip(columns, values, strict=False)}
        row |= {} if rowid is None else {alias: rowid}
        fitted &= _fits(values, [kind for _, kind, _ in columns]) and _insert(new, table, row)
    return fitted


def _fits(values: Sequence[SqlValue], kinds: Sequence[str]) -> bool:
    return 0 < len(values) <= len(kinds) and all(
        value is None or isinstance(value, _TYPES.get(kind, object))
        for value, kind in zip(values, kinds, strict=False)
    )


def _insert(new: sqlite3.Connection, table: str, row: Mapping[str, SqlValue]) -> bool:
    statement = f"INSERT OR REPLACE INTO {table} ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})"
    try:
        new.execute(statement, list(row.values()))
    except sqlite3.IntegrityError:
        return False
    return True
