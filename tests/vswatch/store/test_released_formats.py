"""What any release stored, this one opens whole and carries on from.

A release is the commit that added its file to released/. That commit's own code writes the store.
"""

import io
import json
import os
import shutil
import sqlite3
import subprocess
import sys
import tarfile
import zlib
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import pytest

from support.station import SMALL, Station, small_records
from surfwave.geometry.layout import Layout
from surfwave.interferometry.settings import StackSettings
from vswatch.archive import index
from vswatch.simulator.scenario import bent_street_layout
from vswatch.store import products, schema
from vswatch.store.codec import decode, encode
from vswatch.store.reader import Results
from vswatch.store.setup import BY_RELEASE, Setup, StackingMethod

RELEASES = sorted((Path(__file__).parent / "released").glob("*.json"))
SIMULATION = "--length 115min --zone-after 65min --vehicles 12 --start 2026-01-04T22:00:00Z"


def source_of(release, git, folder):
    def ask(*words):
        return subprocess.run([git, *words], cwd=Path(__file__).parents[3], capture_output=True).stdout

    added = ask("log", "--diff-filter=A", "--format=%H", "--", release).split()
    if not added:
        pytest.skip("needs the project's git history")
    for earlier in folder.rglob("*.py"):
        earlier.unlink()
    with tarfile.open(fileobj=io.BytesIO(ask("archive", added[-1], "daemon", "processors"))) as sources:
        sources.extractall(folder, filter="data")
    # Caches go by a file's time, so kernels that the last release had too are not compiled again.
    for path in folder.rglob("*.py"):
        os.utime(path, (0, zlib.crc32(path.read_bytes()) // 4))
    return os.pathsep.join(str(folder / part) for part in ("daemon", "processors"))


def holds(new, old):
    """Whether everything in `old` is in `new`, which may have further keys."""
    if isinstance(old, dict) and isinstance(new, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(holds, new, old))
    return new == old


def test_the_formats_written_today_are_those_of_the_newest_release():
    versions = {"results": len(schema.MIGRATIONS), "archive": len(index.MIGRATIONS)}
    assert json.loads(RELEASES[-1].read_text()) == versions


@pytest.fixture(scope="module")
def recorded(vswatch, tmp_path_factory):
    """A site whose ground changes, and the next ten minutes of its records, and the last."""
    folder = tmp_path_factory.mktemp("recorded")
    vswatch("simulate", folder / "site", *SIMULATION.split())
    config = folder / "site/vswatch.yaml"
    config.write_text(config.read_text().replace("baseline: 2h", "baseline: 1h"))
    for name, start in (("next", "00:00"), ("last", "00:10")):
        later = f"--length 10min --zone-after 0s --start 2026-01-05T{start}:00Z"
        vswatch("simulate", folder / name, *later.split())
    return folder


@pytest.fixture(scope="module")
def written(request, recorded, program, vswatch, tmp_path_factory):
    """That site in mid-alert as a release left it, and the way to run that release."""
    if sys.version_info >= (3, 15):
        pytest.skip("needs Python 3.14 or older, on which the earlier releases run")
    folder, source = tmp_path_factory.mktemp("release"), tmp_path_factory.getbasetemp() / "released-source"
    then = {"env": os.environ | {"PYTHONPATH": source_of(request.param, program("git"), source)}}
    where = [sys.executable, "-c", "import vswatch; print(vswatch.__file__)"]
    assert subprocess.check_output(where, text=True, **then).startswith(str(source))
    shutil.copytree(recorded, folder, dirs_exist_ok=True)
    site, config = folder / "site", folder / "site/vswatch.yaml"
    vswatch("replay", config, site / "records", **then)
    (alert,) = json.loads(vswatch("export", config, **then).stdout)["sites"][0]["alerts"]
    vswatch("ack", config, alert["key"], "--comment", "seen", **then)
    return folder, then


# Only the migration from the first format rewrites baselines and alerts, and so depends on what happened last.
@pytest.mark.parametrize(
    ("written", "last_event"),
    [
        (RELEASES[0], "none"),
        (RELEASES[0], "another baseline"),
        *((release, "an edit") for release in RELEASES),
    ],
    indirect=["written"],
    ids=lambda each: getattr(each, "stem", each),
    scope="module",
)
def test_a_store_of_each_release_opens_whole_and_is_carried_on(written, last_event, vswatch, tmp_path):
    folder, then = written
    site = shutil.copytree(folder / "site", tmp_path / "site")
    config, table = site / "vswatch.yaml", site / "stations.csv"
    if last_event == "an edit":
        table.write_text("".join(table.read_text().splitlines(keepends=True)[:-1]))
    if last_event == "another baseline":
        vswatch("baseline", "use", config, 1, **then)
    if last_event != "none":
        vswatch("replay", config, folder / "next/records", **then)
    stored = json.loads(vswatch("export", config, **then).stdout)
    baselines = vswatch("baseline", "list", config, **then).stdout.splitlines()

    assert holds(json.loads(vswatch("export", config).stdout), stored)
    assert vswatch("baseline", "list", config).stdout.splitlines()[:2] == baselines[:2]
    with Results(site / "data/simulated") as results:
        opened = sum(len(list(results.series(kind))) for kind in products.ALL)
        assert opened == results.scalar("SELECT COUNT(*) FROM products")

    vswatch("replay", config, folder / "last/records")
    carried_on, (alert,) = (
        json.loads(vswatch("export", config).stdout)["sites"][0],
        stored["sites"][0]["alerts"],
    )
    assert carried_on["stacks"][-1]["change"]
    assert carried_on["stacks"][-1]["band_hz"] == stored["sites"][0]["stacks"][0].get("band_hz", [10, 60])
    kept = [(each["key"], each["ended"], each["acknowledgements"]) for each in carried_on["alerts"]]
    assert kept == [
        (alert["key"], "superseded" if last_event == "another baseline" else None, alert["acknowledgements"])
    ]


def test_a_bend_that_a_release_stored_as_an_area_keeps_its_pairs_until_its_baseline_is_made_again():
    @dataclass
    class Released:
        xy_m: object

    today = Layout(bent_street_layout(40, 70).xy_m)
    stored = decode(Layout, encode(Released(today.xy_m)))
    assert (today.is_bent, stored.is_line, len(stored.pairs())) == (True, False, 40 * 39 / 2)
    old, new = (
        Setup(
            tuple(map(str, range(40))),
            each,
            (10, 60),
            600,
            StackingMethod.of(StackSettings(window_s=1), each),
        )
        for each in (stored, today)
    )
    assert new.other_method(old) == [BY_RELEASE]


def test_a_store_from_a_newer_release_is_refused_untouched(tmp_path):
    station = Station(tmp_path, SMALL)
    station.replay(small_records()[:300])
    with closing(sqlite3.connect(path := tmp_path / "data/trial" / schema.FILE_NAME)) as store:
        store.execute(f"PRAGMA user_version = {len(schema.MIGRATIONS) + 1}")
    before = path.read_bytes()
    assert "upgrade vswatch" in station.replay(small_records()[:600], status=2).stderr
    assert "upgrade vswatch" in station.command("export", status=2).stderr
    assert path.read_bytes() == before
