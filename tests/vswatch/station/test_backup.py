"""A backup is sound, or says that it is not."""

import json
import os
from contextlib import closing
from pathlib import Path

import pytest

from support.damage import contents, cut, pages_of, read_only, rows, zero_page
from vswatch.commands import backup
from vswatch.commands.backup import back_up
from vswatch.database import open_database
from vswatch.errors import InputError, StoreError
from vswatch.folder_lock import locked

OUTBOX = ["CREATE TABLE outbox (text); INSERT INTO outbox VALUES ('first')"]


def test_every_database_is_copied_with_what_is_only_in_its_log(alerted, tmp_path):
    with closing(open_database(alerted.data / "notices.sqlite", OUTBOX, writable=True)):
        assert back_up(alerted.config, tmp_path / "copy") == []
    names = sorted(path.name for path in (tmp_path / "copy/trial").iterdir())
    assert names == ["archive.sqlite", "notices.sqlite", "results.sqlite", "sds"]
    assert rows(tmp_path / "copy/trial/notices.sqlite", "outbox") == [("first",)]


@pytest.mark.parametrize(
    ("name", "harm"),
    [
        ("results", lambda path: zero_page(path, "ledger")),
        ("results", lambda path: zero_page(path, pages_of(path, "baselines", "overflow")[-1])),
        ("results", lambda path: cut(path, 0.5)),
        ("results", lambda path: cut(path, 0)),
        ("results", Path.unlink),
        ("archive", lambda path: zero_page(path, 1)),
        ("archive", lambda path: zero_page(path, "files")),
        ("archive", lambda path: zero_page(path, "gains")),
        ("archive", Path.unlink),
        ("notices", lambda path: zero_page(path, "outbox")),
    ],
)
def test_a_damaged_database_fails_the_backup_and_nothing_is_left(alerted, tmp_path, name, harm):
    open_database(alerted.data / "notices.sqlite", OUTBOX, writable=True).close()
    harm(alerted.data / f"{name}.sqlite")
    with pytest.raises(StoreError, match=f"data/trial/{name}.sqlite: is damaged .* vswatch repair"):
        back_up(alerted.config, tmp_path / "backups/copy")
    assert not list((tmp_path / "backups").iterdir())


def test_a_copy_that_its_own_disk_spoils_is_not_blamed_on_the_store(alerted, tmp_path, monkeypatch):
    def spoiling(connection, path, copy=backup.copy_database):
        copy(connection, path)
        zero_page(path, "ledger")

    monkeypatch.setattr(backup, "copy_database", spoiling)
    with pytest.raises(StoreError, match="the original is sound"):
        back_up(alerted.config, tmp_path / "copy")


def test_a_damaged_day_file_is_named_with_status_1_and_the_rest_is_backed_up(alerted, tmp_path, vswatch):
    zero_page(path := next(alerted.data.glob("sds/**/*.D.*")), 3)
    said = vswatch("backup", alerted.folder / "vswatch.yaml", tmp_path / "copy", status=1).stderr
    assert f"{path} lacks 4096 bytes" in said
    assert rows(tmp_path / "copy/trial/results.sqlite", "ledger")


def test_of_two_backups_to_one_folder_the_second_to_finish_is_refused(alerted, tmp_path, monkeypatch):
    config, to, first = alerted.config, tmp_path / "backups/copy", {}

    def overtaken(folder):
        monkeypatch.undo()
        back_up(config, to)
        first.update(contents(to))
        return []

    monkeypatch.setattr(backup, "faults_of_day_files", overtaken)
    with pytest.raises(InputError, match="copy: exists"):
        back_up(config, to)
    assert (contents(to), list(to.parent.iterdir())) == (first, [to])


def test_a_backup_on_read_only_storage_can_be_read(alerted, tmp_path, vswatch):
    back_up(alerted.config, tmp_path / "copy")
    (config := tmp_path / "copy.yaml").write_text(
        "data_dir: copy\nsites: [{name: trial, stations: stations.csv}]"
    )
    with read_only(tmp_path / "copy") as options:
        assert json.loads(vswatch("export", config, **options).stdout)["sites"] == [alerted.export()]
    assert not list(tmp_path.glob("copy/trial/*-shm"))


def test_the_name_of_every_new_folder_is_synced(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino))
    with locked(tmp_path / "new/data/site"):
        assert set(synced) == {(tmp_path / parent).stat().st_ino for parent in ("", "new", "new/data")}
