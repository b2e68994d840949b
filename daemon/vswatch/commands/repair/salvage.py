"""A new database that holds every row that can still be read of a damaged one."""

import sqlite3
from collections.abc import Collection, Mapping, Sequence
from contextlib import closing
from pathlib import Path

from vswatch.commands.repair.pages import Pages
from vswatch.commands.repair.trees import Tree, Value
from vswatch.database import open_database, transaction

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
        version = pages.user_version or len(migrations)
        with closing(open_database(to, migrations[:version], writable=True)) as new, transaction(new):
            children = pages.children()
            roots = _roots(Tree(pages, 1, children), new)
            harmed = set()
            for table in roots.keys() - set(without):
                tree = Tree(pages, roots[table], children)
                if not (_copy_rows(tree, new, table) and tree.whole):
                    harmed.add(table)
    open_database(to, migrations, writable=True).close()
    return harmed


def _roots(schema: Tree, new: sqlite3.Connection) -> Mapping[str, int]:
    """Each table's first page. With auto_vacuum that follows from the migrations alone, unless someone has run
    VACUUM. So the new file tells what the old one's schema no longer does, provided that the rest agrees.
    """
    usual = dict(new.execute("SELECT name, rootpage FROM sqlite_schema WHERE type = 'table'"))
    stated = {
        row[1]: row[3]
        for _, row in schema.rows()
        if len(row) == 5 and row[1] in usual and isinstance(row[3], int)
    }
    return usual if stated.items() <= usual.items() else {name: stated.get(name, 0) for name in usual}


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


def _fits(values: Sequence[Value], kinds: Sequence[str]) -> bool:
    return 0 < len(values) <= len(kinds) and all(
        value is None or isinstance(value, _TYPES.get(kind, object))
        for value, kind in zip(values, kinds, strict=False)
    )


def _insert(new: sqlite3.Connection, table: str, row: Mapping[str, Value]) -> bool:
    statement = f"INSERT OR REPLACE INTO {table} ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})"
    try:
        new.execute(statement, list(row.values()))
    except sqlite3.IntegrityError:
        return False
    return True
