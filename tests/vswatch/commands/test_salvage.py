"""Rows read from a file's pages. SQLite itself says what they should be."""

import random
import shutil
import sqlite3
from contextlib import closing

import pytest

from support.damage import PAGE, cut, pages_of, rows, zero_page
from vswatch.database import open_database, transaction
from vswatch.store.repair.salvage import salvage

MIGRATIONS = (
    "CREATE TABLE plain (id INTEGER PRIMARY KEY, whole INTEGER, real REAL, text TEXT, body BLOB);"
    "CREATE TABLE keyed (name TEXT PRIMARY KEY, body BLOB) WITHOUT ROWID",
    "ALTER TABLE plain ADD COLUMN added TEXT NOT NULL DEFAULT 'later'; CREATE TABLE empty (text TEXT)",
)
# Around each length at which a row spills into one more page.
LENGTHS = [0, 1, *range(985, 1010), *range(4030, 4070), *range(8125, 8165), 50_000]


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    path, draw = tmp_path_factory.mktemp("sound") / "x.sqlite", random.Random(1)
    with closing(open_database(path, MIGRATIONS[:1], writable=True)) as first, transaction(first):
        for n, length in enumerate(LENGTHS):
            whole = [0, 1, -1, 2**63 - 1, -(2**63), None][n] if n < 6 else (-1) ** n * 2 ** (n % 63)
            values = ((-1) ** n * 2 ** (n % 62) + n, whole, n / 4, "지반" * (n % 3), draw.randbytes(length))
            first.execute("INSERT OR REPLACE INTO plain VALUES (?, ?, ?, ?, ?)", values)
            first.execute("INSERT INTO keyed VALUES (?, ?)", (f"name {n}", draw.randbytes(length)))
        first.execute("DELETE FROM plain WHERE id % 5 = 0")
    return path


@pytest.fixture
def path(sound, tmp_path):
    shutil.copy(sound, tmp_path)
    open_database(tmp_path / sound.name, MIGRATIONS, writable=True).close()
    return tmp_path / sound.name


def saved(path):
    (new := path.with_name("new.sqlite")).unlink(missing_ok=True)
    harmed = salvage(path, new, MIGRATIONS)
    return {table: rows(new, table) for table in ("plain", "keyed")}, harmed


def held(path):
    return {table: rows(path, table) for table in ("plain", "keyed")}


def test_a_sound_file_gives_every_row_and_no_deleted_one_in_any_format_and_after_a_vacuum(sound, path):
    expected = held(path)
    assert saved(path) == saved(sound) == (expected, set())
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(
            "PRAGMA journal_mode = OFF; PRAGMA auto_vacuum = 0; PRAGMA page_size = 1024; VACUUM"
        )
    assert saved(path) == (expected, set())


@pytest.mark.parametrize("page", [1, 2, "plain"])
def test_a_zeroed_page_that_holds_no_row_costs_none(path, page):
    expected = held(path)
    zero_page(path, page)
    assert saved(path)[0] == expected


def test_a_zeroed_leaf_costs_only_its_own_rows(path):
    expected, page = held(path), pages_of(path, "plain", "leaf")[5]
    cells = int.from_bytes(path.read_bytes()[(page - 1) * PAGE + 3 :][:2])
    zero_page(path, page)
    found, harmed = saved(path)
    assert (harmed, found["keyed"]) == ({"plain"}, expected["keyed"])
    assert set(found["plain"]) < set(expected["plain"])
    assert len(found["plain"]) == len(expected["plain"]) - cells


def test_a_file_that_is_cut_gives_only_true_rows(path):
    expected = held(path)
    cut(path, 0.5)
    found, harmed = saved(path)
    assert harmed >= {"plain", "keyed"}
    assert all(set() < set(found[table]) < set(expected[table]) for table in found)


def test_commits_that_a_crash_left_in_the_log_count_and_a_torn_one_does_not(path, tmp_path):
    (crashed := tmp_path / "crashed").mkdir()
    with closing(open_database(path, MIGRATIONS, writable=True)) as writer:
        writer.execute("INSERT INTO keyed VALUES ('committed', zeroblob(9000))")
        expected = held(path)
        writer.execute("DELETE FROM keyed")
        for part in tmp_path.glob("x.sqlite*"):
            shutil.copy(part, crashed)
    log = bytearray((crashed / "x.sqlite-wal").read_bytes())
    log[-1] ^= 1
    (crashed / "x.sqlite-wal").write_bytes(log)
    assert saved(crashed / "x.sqlite")[0] == expected


def test_noise_in_any_page_gives_a_sound_database(path):
    original, draw = path.read_bytes(), random.Random(2)
    for _ in range(10):
        noisy = bytearray(original)
        for page in draw.sample(range(1, len(original) // PAGE), 60):
            noisy[page * PAGE + draw.choice([draw.randrange(16), draw.randrange(PAGE)])] = draw.randrange(256)
        path.write_bytes(noisy)
        assert saved(path)[0]["plain"]
        assert rows(path.with_name("new.sqlite"), "pragma_integrity_check") == [("ok",)]


def test_a_file_with_no_header_is_known_for_an_older_format_by_its_tables(tmp_path):
    # So long a schema does not lie in the first page.
    migrations = [
        "CREATE TABLE old (a TEXT); INSERT INTO old VALUES ('kept');"
        + ";".join(f"CREATE TABLE filling_{n} ({'a' * 500} TEXT)" for n in range(10)),
        "CREATE TABLE new AS SELECT a || ' and migrated' AS a FROM old; DROP TABLE old",
    ]
    open_database(path := tmp_path / "x.sqlite", migrations[:1], writable=True).close()
    zero_page(path, 1)
    salvage(path, tmp_path / "saved.sqlite", migrations)
    assert rows(tmp_path / "saved.sqlite", "new") == [("kept and migrated",)]
