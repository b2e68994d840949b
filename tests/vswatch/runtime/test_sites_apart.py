"""A daemon in this process, which one site's store, one reload or one request must not harm."""

import asyncio
import gc
import json
import logging
import signal
import sqlite3
import sys
import time
from contextlib import asynccontextmanager, closing

import pytest

from support.damage import zero_page
from support.station import Station, wait_until
from support.stored_sites import StoredSite
from vswatch.archive.archive import Archive
from vswatch.commands.status import print_status
from vswatch.config.load import load_config
from vswatch.config.model import split_address
from vswatch.pipeline import jobs
from vswatch.pipeline.storage import Storage
from vswatch.runtime.daemon import Daemon

REJECTED, RELOADED = "the old one runs on", "is reloaded"


@pytest.fixture
def station(tmp_path, free_port):
    station = Station(tmp_path, sources=[{"type": "seedlink", "host": "127.0.0.1", "port": free_port()}])
    station.top |= {"workers": 1, "sites": [station.site | {"name": name} for name in "ab"]}
    station.configure()
    return station


@pytest.fixture
def running(station, caplog, monkeypatch):
    caplog.set_level(logging.INFO, "vswatch")
    monkeypatch.setattr(jobs, "warm_up", int)
    monkeypatch.setattr(gc, "freeze", lambda: None)
    monkeypatch.setattr(sys, "setswitchinterval", lambda _: None)

    @asynccontextmanager
    async def run(load=lambda: load_config(station.config)):
        daemon = Daemon(load)
        task = asyncio.create_task(daemon.run())

        async def logs(*any_of):
            await asyncio.to_thread(
                wait_until, lambda: task.done() or any(text in caplog.text for text in any_of), 60, 0.02
            )
            assert not task.done()
            return caplog.text

        async def reload():
            caplog.clear()
            signal.raise_signal(signal.SIGHUP)
            return await logs(REJECTED, RELOADED)

        try:
            await logs("status at")
            yield daemon, reload
        finally:
            daemon.stop()
            await task

    return run


def _garble_a_name(path):
    with closing(sqlite3.connect(path, isolation_level=None)) as index:
        index.execute("ALTER TABLE channels RENAME TO garbled")


@pytest.mark.parametrize("page", ["channels", "sqlite_autoindex_channels_1", 1, None])
async def test_a_damaged_archive_stops_its_own_site_until_a_reload_finds_it_mended(
    station, running, caplog, page
):
    Archive(folder := station.folder / "data/a", ["XX.G00..DPZ"]).close()
    sound = (path := folder / "archive.sqlite").read_bytes()
    zero_page(path, page) if page else _garble_a_name(path)
    async with running() as (daemon, reload):
        damaged, other = daemon.health()
        assert (damaged.storing, other.storing, other.problem) == (False, True, None)
        assert "vswatch repair" in damaged.problem
        assert "Traceback" not in caplog.text
        path.write_bytes(sound)
        assert RELOADED in await reload()
        assert daemon.health()[0].storing


async def test_a_site_that_is_only_visited_is_shown_beside_a_station_and_left_free_for_replays(
    station, running
):
    del station.top["sites"][1]["sources"]
    station.configure()
    StoredSite(load_config(station.config), "b").learn().watch(3).writer.close()
    async with running():
        listed = json.loads(await asyncio.to_thread(station.get, "/api/v1/sites"))["sites"]
        assert [site["watch"]["state"] for site in listed] == ["no-data", "visited"]
        assert not (station.folder / "data/b/lock").exists()


async def test_the_first_scrape_has_the_counters_even_if_the_disk_is_slow(station, running, monkeypatch):
    survey = Storage.survey
    monkeypatch.setattr(Storage, "survey", lambda *given: time.sleep(0.5) or survey(*given))
    async with running():
        assert await asyncio.to_thread(station.metric, "vswatch_samples_total", site="b") == 0


async def test_no_bad_reload_ends_the_daemon_or_is_a_traceback(station, running):
    table = (station.folder / "stations.csv").read_text()
    (station.folder / "far.csv").write_text(f"{table}XX.FAR..DPZ,1e200,0\n")
    (station.folder / "moved.csv").write_text(
        "id,x_m,y_m\n" + "".join(f"XX.G0{n}..DPZ,{n},90\n" for n in range(9))
    )
    good = dict(station.top["sites"][1])
    async with running() as (daemon, reload):
        for edit, cause in (
            ({"stations": "~odd.csv"}, "~odd.csv: cannot be read"),
            ({"stations": "a\0b"}, "null character"),
            ({"stations": "far.csv"}, "on no map"),
            ({"stations": "moved.csv"}, "the other's ground"),
            ({"rolling": "9" * 400 + "h"}, "too long"),
            ({"retention": {"raw_size": "9" * 400 + "GB"}}, "is not a size"),
        ):
            station.top["sites"][1] = good | edit
            station.configure()
            said = await reload()
            assert REJECTED in said and cause in said and "Traceback" not in said
        station.top |= {"sites": [good], "token": {"file": "absent"}}
        station.configure()
        assert "absent: cannot be read" in await reload()
        assert [site.name for site in daemon.health()] == ["a", "b"]
        assert await asyncio.to_thread(station.get, "/metrics")


@pytest.mark.parametrize("error", [RuntimeError, MemoryError])
async def test_a_reload_outlives_an_error_that_nobody_foresaw(station, running, error):
    configs = [load_config(station.config)]

    def load():
        if not configs:
            raise error
        return configs.pop()

    async with running(load) as (_, reload):
        assert REJECTED in await reload()
        assert await asyncio.to_thread(station.get, "/healthz")


async def test_a_token_that_ends_in_a_carriage_return_works_and_no_bad_request_puts_it_in_the_log(
    station, running, caplog, monkeypatch
):
    monkeypatch.setenv("TOKEN", "hunter2\r")
    station.top |= {"token": {"env": "TOKEN"}, "allowed_hosts": ["localhost"]}
    station.configure()
    async with running():
        await asyncio.to_thread(print_status, load_config(station.config))
        assert "No vswatch answers" not in caplog.text
        for target, header in (
            ("/", "Authorization: Bearer hunter2\r"),
            ("/", "Authorization: Bearer hunter2\0"),
            ("/", "Authorization: Bearer hunter2" + "x" * 9000),
            ("/", "Authorization Bearer hunter2"),
            ("/?token=hunter2 more", "Accept: */*"),
            ("http://user:hunter2@[127.0.0.1/", "Accept: */*"),
        ):
            reader, writer = await asyncio.open_connection(*split_address(station.listen))
            writer.write(f"GET {target} HTTP/1.1\r\nHost: localhost\r\n{header}\r\n\r\n".encode())
            assert b" 400 " in await reader.readline()
            writer.close()
    assert "it is not valid HTTP" in caplog.text
    assert "hunter2" not in caplog.text
