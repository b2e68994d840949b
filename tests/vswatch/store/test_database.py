import fcntl
import socket
import sqlite3
import subprocess
import sys
from contextlib import closing
from dataclasses import dataclass

import numpy as np
import pytest

from support.damage import read_only
from vswatch.database import open_database, put_rows, read_rows
from vswatch.errors import StoreError
from vswatch.store.codec import decode, encode
from vswatch.store.upgrades import UPGRADES

FIRST = "CREATE TABLE t (a); INSERT INTO t VALUES (7)"
SECOND = "ALTER TABLE t ADD COLUMN b DEFAULT 8"


@pytest.mark.parametrize("writable", [True, False])
def test_an_older_database_is_migrated_and_keeps_its_rows(tmp_path, writable):
    open_database(path := tmp_path / "x.sqlite", [FIRST], writable=True).close()
    with (tmp_path / "lock").open("w") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        with pytest.raises(StoreError, match="another vswatch is using it"):
            open_database(path, [FIRST, SECOND], writable=writable)
    with closing(open_database(path, [FIRST, SECOND], writable=writable)) as connection:
        assert connection.execute("SELECT * FROM t").fetchall() == [(7, 8)]


def test_an_older_database_on_read_only_storage_is_read_in_the_new_format_and_left_as_it_is(tmp_path):
    open_database(path := tmp_path / "x.sqlite", [FIRST], writable=True).close()
    before = path.read_bytes()
    program = (
        "import pathlib, sys; from vswatch.database import open_database; "
        "print(*open_database(pathlib.Path(sys.argv[1]), sys.argv[2:], writable=False).execute('SELECT * FROM t'))"
    )
    with read_only(tmp_path) as options:
        assert (
            subprocess.check_output([sys.executable, "-c", program, path, FIRST, SECOND], **options)
            == b"(7, 8)\n"
        )
    assert path.read_bytes() == before


def test_a_failed_migration_changes_nothing(tmp_path):
    open_database(path := tmp_path / "x.sqlite", [FIRST], writable=True).close()
    with pytest.raises(StoreError):
        open_database(path, [FIRST, "DELETE FROM t; nonsense"], writable=True)
    with closing(open_database(path, [FIRST], writable=False)) as connection:
        assert connection.execute("SELECT * FROM t").fetchall() == [(7,)]


@pytest.mark.parametrize("writable", [True, False])
def test_a_newer_database_is_refused_untouched(tmp_path, writable):
    open_database(path := tmp_path / "x.sqlite", [FIRST, SECOND], writable=True).close()
    before = path.read_bytes()
    with pytest.raises(StoreError, match="has format 2, and this release reads up to 1"):
        open_database(path, [FIRST], writable=writable)
    assert path.read_bytes() == before


def test_a_reader_creates_nothing_and_cannot_write(tmp_path):
    open_database(path := tmp_path / "x.sqlite", [FIRST], writable=False).close()
    assert not list(tmp_path.iterdir())
    open_database(path, [FIRST], writable=True).close()
    with closing(open_database(path, [FIRST], writable=False)) as reader, pytest.raises(sqlite3.Error):
        reader.execute("DELETE FROM t")


@dataclass(frozen=True)
class Inner:
    span: tuple[int, float]
    added_later: str = "default"


@dataclass(frozen=True)
class Outer:
    values: np.ndarray
    parts: tuple[Inner, ...]
    named: dict[str, Inner | None]


def test_the_codec_gives_back_every_bit():
    values = np.array([[1 + 2j, np.nan], [0, -np.inf]], "c8").T
    inner = Inner((2**62 + 1, 0.1))
    back = decode(Outer, encode(Outer(values, (inner, inner, inner), {"a": inner, "b": None})))
    assert (back.values.dtype, back.values.tobytes()) == (values.dtype, values.tobytes())
    assert (back.parts, back.named) == ((inner,) * 3, {"a": inner, "b": None})


def test_a_field_added_later_takes_its_default():
    header = b'{"span":[1,2.5]}'
    assert decode(Inner, len(header).to_bytes(4, "little") + header) == Inner((1, 2.5), "default")


def test_an_older_record_is_upgraded_step_by_step_and_a_newer_one_is_refused(monkeypatch):
    old = encode(Inner((1, 2.5), "first"))
    steps = tuple(
        lambda fields, word=word: fields | {"added_later": f"{fields['added_later']} {word}"} for word in "ab"
    )
    monkeypatch.setitem(UPGRADES, Inner, steps[:1])
    middle = encode(Inner((1, 2.5), "second"))
    monkeypatch.setitem(UPGRADES, Inner, steps)
    newest = encode(Inner((1, 2.5), "third"))
    assert [decode(Inner, each).added_later for each in (old, middle, newest)] == [
        "first a b",
        "second b",
        "third",
    ]
    monkeypatch.setitem(UPGRADES, Inner, steps[:1])
    with pytest.raises(StoreError, match="newer release"):
        decode(Inner, newest)


def test_python_objects_are_neither_stored_nor_loaded():
    with pytest.raises(TypeError):
        encode(np.array([object()]))
    header = b'{"__array__":["O",[1],0]}'
    with pytest.raises(StoreError, match="OBJECT"):
        decode(np.ndarray, len(header).to_bytes(4, "little") + header + bytes(8))


def test_a_changed_number_in_a_stored_array_is_noticed():
    stored = bytearray(encode(np.ones(100)))
    stored[-100:-92] = bytes(8)
    with pytest.raises(StoreError, match="checksum"):
        decode(np.ndarray, bytes(stored))


def test_rows_in_bulk_keep_every_digit_and_letter():
    rows = [[n, 2**63 - 1 - n, f'Zürich "{n}"\\', None] for n in range(1000)]
    with closing(sqlite3.connect(":memory:")) as connection:
        connection.setlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER, 999)
        connection.execute("CREATE TABLE t (n INTEGER PRIMARY KEY, ns INTEGER, name TEXT, absent INTEGER)")
        put_rows(connection, "t", [[5, 0, "replaced", 0]])
        put_rows(connection, "t", rows)
        assert list(map(list, connection.execute("SELECT * FROM t"))) == rows
        assert read_rows(connection, ("n", "ns", "name", "absent"), "t WHERE n >= ?", 5) == rows[5:]
        assert read_rows(connection, ("n",), "t WHERE n < 0") == []


TOO_OLD = "sqlite3.sqlite_version, sqlite3.sqlite_version_info = '3.34.1', (3, 34, 1)"
# A function that SQLite is not allowed to call fails as one that it lacks does.
WITHOUT_JSON = """
def connect(*arguments, connect=sqlite3.connect, **options):
    connection = connect(*arguments, **options)
    connection.set_authorizer(lambda _, __, name, *rest: sqlite3.SQLITE_DENY * (name == "json_array"))
    return connection
sqlite3.connect = connect
"""


@pytest.mark.parametrize(
    ("lack", "cause"),
    [(TOO_OLD, "SQLite 3.34.1 is too old"), (WITHOUT_JSON, "built without JSON")],
    ids=["old", "json"],
)
def test_the_daemon_refuses_an_sqlite_that_lacks_what_it_needs_in_one_line(tmp_path, request, lack, cause):
    rows = "".join(f"XX.G{n}..DPZ,{2 * n},0\n" for n in range(12))
    (tmp_path / "stations.csv").write_text(f"id,x_m,y_m\n{rows}")
    closed = socket.socket()
    request.addfinalizer(closed.close)
    closed.bind(("127.0.0.1", 0))
    source = f"{{type: seedlink, host: 127.0.0.1, port: {closed.getsockname()[1]}}}"
    config = tmp_path / "vswatch.yaml"
    config.write_text(f"sites: [{{name: a, stations: stations.csv, sources: [{source}]}}]")
    script = f"import sqlite3\n{lack}\nfrom vswatch.cli.app import main\nmain()"
    done = subprocess.run(
        [sys.executable, "-c", script, "run", config], capture_output=True, text=True, timeout=60
    )
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2
    assert cause in line
    assert "install vswatch with a Python that has SQLite 3.35 or later" in line
    assert "repair" not in line
    assert not list(tmp_path.rglob("*.sqlite"))
