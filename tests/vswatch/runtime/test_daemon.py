"""The real daemon on real sockets, and what its machine can do to it."""

import os
import random
import resource
import signal
import threading
from dataclasses import replace
from pathlib import Path

import pytest

from support.station import SMALL, Station, seedlink_server, small_records, wait_until
from vswatch.times import SECOND

pytestmark = pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="needs Linux")
SAMPLES = 12 * 250 * 500


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    station = Station(tmp_path_factory.mktemp("replayed"))
    station.replay(small_records())
    stacks = station.export()["stacks"][:4]
    assert all(stack["dispersion"] for stack in stacks)
    return stacks


@pytest.fixture
def server():
    with seedlink_server() as running:
        yield running


@pytest.fixture
def station(tmp_path, server):
    with Station(tmp_path, sources=[{"type": "seedlink", "host": "127.0.0.1", "port": server.port}]) as made:
        yield made


def between(from_s, to_s=1000):
    return [r for r in small_records() if from_s < (r.end_ns - SMALL.start_ns) / SECOND <= to_s]


def reaches(station, stacks):
    end_s = SMALL.start_ns / SECOND + 120 * stacks
    wait_until(lambda: station.metric("vswatch_last_stack_timestamp_seconds") == end_s)


def ends_as(station, undisturbed):
    wait_until(lambda: station.metric("vswatch_samples_total") == SAMPLES)
    reaches(station, 4)
    wait_until(lambda: station.export()["stacks"] == undisturbed)


def test_a_stream_gives_a_profile_on_metrics_and_the_replays_results_then_stops_cleanly(
    station, server, undisturbed
):
    station.start()
    wait_until(lambda: station.get("/readyz"))
    assert (
        "is in use by another vswatch" in station.command("run", "--listen", "127.0.0.1:1", status=2).stderr
    )
    server.send(small_records())
    ends_as(station, undisturbed)
    wait_until(lambda: station.metric("vswatch_shear_velocity_meters_per_second"))
    loaded = Path(f"/proc/{station.process.pid}/maps").read_text()
    assert not [name for name in ("/scipy/", "/llvmlite/", "/matplotlib/") if name in loaded]
    (worker,) = station.workers()
    station.process.terminate()
    assert station.process.wait(60) == 0
    assert not Path(f"/proc/{worker}").exists()
    assert "Traceback" not in station.log


def test_kill_9_loses_nothing_and_leaves_no_worker(station, server, undisturbed):
    pause = random.Random(1)
    for from_s, to_s in ((0, 130), (130, 250), (250, 370)):
        station.start()
        wait_until(lambda: station.get("/readyz"))
        (worker,) = wait_until(station.workers)
        server.send(between(from_s, to_s))
        threading.Event().wait(pause.uniform(0, 4))
        station.kill()
        wait_until(lambda pid=worker: not is_alive(pid))
    server.send(between(370))
    ends_as(station.start(), undisturbed)


def is_alive(pid):
    status = Path(f"/proc/{pid}/status")
    return status.exists() and "zombie" not in status.read_text()


def test_a_killed_worker_is_replaced_and_a_late_node_is_stacked_in(station, server, undisturbed):
    late = [record for record in between(200) if record.channel == "XX.G05..DPZ"]
    station.configure(lateness="15s")
    station.start()
    server.send([record for record in between(0, 130) if record not in late])
    reaches(station, 1)
    os.kill(station.workers()[0], signal.SIGKILL)
    server.send([record for record in between(130) if record not in late])
    reaches(station, 4)
    assert "its worker crashed" in station.log
    server.send(late)
    ends_as(station, undisturbed)


def test_a_disk_that_takes_no_more_is_said_and_outlived(station, server, undisturbed):
    station.start()
    server.send(between(0, 130))
    reaches(station, 1)
    unlimited = resource.prlimit(station.process.pid, resource.RLIMIT_FSIZE)
    # Room for the log's next lines, and for none of the databases.
    resource.prlimit(station.process.pid, resource.RLIMIT_FSIZE, (8192, unlimited[1]))
    server.send(between(130))
    wait_until(lambda: "none is acknowledged" in station.log)
    wait_until(lambda: station.metric("vswatch_storing") == 0)
    resource.prlimit(station.process.pid, resource.RLIMIT_FSIZE, unlimited)
    ends_as(station, undisturbed)
    assert station.metric("vswatch_storing") == 1


def test_jumps_of_the_system_clock_change_nothing(station, server, undisturbed, tmp_path):
    library = next(Path("/usr/lib").glob("**/faketime/libfaketimeMT.so.1"), None) or pytest.skip(
        "needs libfaketime"
    )
    (offset := tmp_path / "offset").write_text("+0")
    faked = {
        "FAKETIME_TIMESTAMP_FILE": str(offset),
        "FAKETIME_NO_CACHE": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
    }
    station.start(env=os.environ | faked | {"LD_PRELOAD": str(library), "NO_FAKE_STAT": "1"})
    for number, jump in enumerate(("+0", "-50y", "+10y")):
        (next_offset := tmp_path / "next").write_text(jump)
        next_offset.replace(offset)
        server.send(between(120 * number + 10 * bool(number), 120 * number + 130))
        reaches(station, number + 1)
    server.send(between(370))
    ends_as(station, undisturbed)
    assert len({line[:3] for line in station.log.splitlines()}) >= 3


def test_a_reload_keeps_the_stream_and_a_bad_one_is_rejected(station, server):
    station.start()
    server.send(between(0, 130))
    reaches(station, 1)
    connection = set(server._clients)
    good = dict(station.site)
    station.configure(roling="1h")
    station.process.send_signal(signal.SIGHUP)
    wait_until(lambda: "the old one runs on" in station.log)
    assert "did you mean rolling" in station.log
    station.site = good
    station.configure(band_hz=[15, 40])
    station.process.send_signal(signal.SIGHUP)
    wait_until(lambda: "is reloaded" in station.log)
    server.send(between(130, 250))
    reaches(station, 2)
    first, second = (stack["dispersion"]["frequency_hz"] for stack in station.export()["stacks"])
    assert first[-1] > 50 and second[-1] <= 40
    assert set(server._clients) == connection


def test_a_backup_made_while_running_is_restored_and_catches_up(station, server, undisturbed, tmp_path):
    station.start()
    server.send(between(0, 130))
    reaches(station, 1)
    server.send(between(130, 300))
    station.command("backup", tmp_path / "copy")
    station.kill()
    (tmp_path / "data").rename(tmp_path / "lost")
    (tmp_path / "copy").rename(tmp_path / "data")
    assert station.export()["stacks"][0]["dispersion"] == undisturbed[0]["dispersion"]
    server.send(between(300))
    ends_as(station.start(), undisturbed)


def test_bad_packets_and_wrong_stamps_are_set_aside_while_the_rest_flows(station, server, undisturbed):
    records, victim = list(small_records()), small_records()[2000]
    flipped = victim.data[:200] + bytes([victim.data[200] ^ 4]) + victim.data[201:]
    records.insert(2000, replace(victim, data=flipped))
    for year in (1970, 2007, 2099):
        records.insert(
            2500, replace(victim, data=victim.data[:20] + year.to_bytes(2, "big") + victim.data[22:])
        )
    station.start()
    server.send(records)
    reaches(station, 4)
    wait_until(lambda: station.export()["stacks"] == undisturbed)
    assert station.metric("vswatch_bad_packets_total") >= 1


def test_two_daemons_split_one_configuration_and_a_damaged_site_stops_no_other(station, server):
    station.top["sites"] = [station.site | {"name": name} for name in ("a", "b", "damaged")]
    station.configure()
    (station.folder / "data/damaged").mkdir(parents=True)
    (station.folder / "data/damaged/results.sqlite").write_text("not a database" * 20)
    with Station(station.folder / "other") as other:
        other.config = station.config
        other.start("--site", "b", "--listen", other.listen)
        station.start("--site", "damaged", "--site", "a")
        server.send(between(0, 60))
        for daemon, own, foreign in ((station, "a", "b"), (other, "b", "a")):
            wait_until(lambda daemon=daemon, own=own: daemon.metric("vswatch_samples_total", site=own))
            assert daemon.metric("vswatch_samples_total", site=foreign) is None
    assert "results.sqlite: is damaged" in station.log
