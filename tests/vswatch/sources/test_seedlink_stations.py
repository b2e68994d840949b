"""The client against a server that keeps a buffer for each station, as SeisComP's does."""

import asyncio
import contextlib
import json
import time
import zlib

import pytest

from support.seiscomp import SeisComp
from support.streaming import MemorySink, make_records, running, until
from vswatch.config.sources import SeedLinkSettings
from vswatch.sources.opening import open_source
from vswatch.times import SECOND, format_time

STATIONS = ("G01", "G02", "G03")
CHANNELS = [f"XX.{station}..DPZ" for station in STATIONS]
SETTINGS = [{}, {"window_extraction": False}, {"stream_check": False}]


@pytest.fixture(autouse=True)
def brisk(monkeypatch):
    monkeypatch.setattr("vswatch.sources.seedlink.stream.BATCH_S", 0.02)
    monkeypatch.setattr("vswatch.sources.seedlink.stream._GATHER_S", 0.01)


def source_for(server, channels=CHANNELS, **settings):
    return open_source(SeedLinkSettings(host="127.0.0.1", port=server.port, **settings), "site", channels)


async def read_all(server, sink, channels=CHANNELS, **settings):
    """As one run of the daemon."""
    async with running(source := source_for(server, channels, **settings), sink):
        await sink.holds(server.held())
    return source.link


@pytest.mark.parametrize("settings", [*SETTINGS, {"unknown": ("ALL", "TIME")}], ids=str)
async def test_one_stations_overrun_costs_only_what_left_its_buffer_and_that_is_reported(settings, caplog):
    sink, before = MemorySink(), make_records(5, channels=CHANNELS)
    async with SeisComp(STATIONS, **settings) as server:
        async with running(source := source_for(server), sink):
            await until(lambda: source.link.connected)
            await server.add(before)
            await sink.holds(before)
        await server.add(make_records(150, 5, CHANNELS[:1]) + make_records(50, 5, CHANNELS[1:]))
        link = await read_all(server, sink)
        oldest_ns = server.held()[0].start_ns
    assert len(sink.records) == len(set(sink.records))
    assert link.losses == 1
    assert (
        f"of XX_G01, between {format_time(before[-1].end_ns)} and {format_time(oldest_ns)}" in link.last_loss
    )
    assert link.last_loss in caplog.text


@pytest.mark.parametrize("settings", SETTINGS, ids=str)
async def test_a_new_site_gets_all_that_the_server_holds(settings):
    async with SeisComp(STATIONS, **settings) as server:
        await server.add(make_records(20, channels=CHANNELS))
        link = await read_all(server, MemorySink())
    assert (link.losses, link.cautions) == (0, ())


@pytest.mark.parametrize(("settings", "backlog"), list(zip(SETTINGS, (3, 6, 0), strict=True)), ids=str)
async def test_backfill_gives_its_period_or_all_or_nothing_as_the_server_allows(settings, backlog):
    now_ns, sink = time.time_ns() // SECOND * SECOND, MemorySink()
    old, recent, live = (make_records(1, first_s, CHANNELS, start_ns=now_ns) for first_s in (-7200, -600, 0))
    async with SeisComp(STATIONS, **settings) as server:
        await server.add(old + recent)
        async with running(source := source_for(server, backfill="1h"), sink):
            await until(lambda: source.link.connected)
            await server.add(live)
            await sink.holds(live)
    assert len(sink.records) == backlog + len(live)


async def test_fifty_stations_that_have_all_run_over_need_one_more_connection():
    stations = tuple(f"G{number:02}" for number in range(50))
    channels, sink = [f"XX.{station}..DPZ" for station in stations], MemorySink()
    async with SeisComp(stations, buffer_records=20) as server:
        for first_s, seconds in ((0, 1), (1, 30)):
            await server.add(make_records(seconds, first_s, channels))
            link = await read_all(server, sink, channels)
    assert link.reconnects == 1
    assert link.losses


async def test_a_station_that_the_server_passes_over_in_silence_is_asked_for_again_while_the_others_flow():
    sink = MemorySink()
    async with SeisComp(STATIONS, seq_gap_limit=10, stream_check=False) as server:
        await server.add(make_records(5, channels=CHANNELS))
        await read_all(server, sink)
        await server.add(make_records(150, 5, CHANNELS[:1]) + make_records(5, 5, CHANNELS[1:]))
        link = await read_all(server, sink, timeout="1s")
    assert "of XX_G01, between" in link.last_loss


async def test_a_server_that_lost_its_buffers_but_no_sample_is_not_said_to_have_lost_data():
    sink = MemorySink()
    async with SeisComp(STATIONS) as server:
        await server.add(make_records(5, channels=CHANNELS))
        await read_all(server, sink)
        await server.wipe()
        await server.add(make_records(20, 5, CHANNELS))
        link = await read_all(server, sink)
    assert (link.reconnects, link.losses) == (1, 0)


async def test_the_cursor_of_the_last_release_resumes_every_station_by_number():
    records, sink = make_records(10, channels=CHANNELS), MemorySink()
    marks = {
        f"XX_{name}": [4, zlib.crc32(one.data)] for name, one in zip(STATIONS, records[12:15], strict=True)
    }
    async with SeisComp(STATIONS) as server:
        await server.add(records)
        sink.cursors[f"seedlink://127.0.0.1:{server.port}"] = json.dumps(marks)
        async with running(source_for(server), sink):
            await sink.holds(records[15:])
    assert len(sink.records) == 15


async def test_the_site_past_the_servers_limit_of_connections_is_told_so_and_gets_the_next_free_one():
    async with SeisComp(STATIONS) as server, contextlib.AsyncExitStack() as sites:
        for _ in range(20):
            first = await sites.enter_async_context(running(source := source_for(server), MemorySink()))
            await until(lambda: source.link.connected)
        async with running(last := source_for(server), MemorySink()):
            await until(lambda: last.link.problem)
            assert "SeisComP allows 20, so raise its connections_per_ip" in last.link.problem
            first.cancel()
            await until(lambda: last.link.connected)


@pytest.mark.parametrize("refused", [(), ("ALL",), ("ALL", "TIME")], ids=str)
async def test_a_uni_station_server_is_read_and_resumed(refused, monkeypatch):
    monkeypatch.setattr("vswatch.sources.seedlink.connection._OBJECTION_S", 0.3)
    channels, sink = ["XX.G01.00.DPZ", "XX.G01.01.DPZ"], MemorySink()
    before, meanwhile = make_records(5, 0, channels), make_records(5, 5, channels)
    async with SeisComp(STATIONS[:1], unknown=("STATION", *refused)) as server:
        async with running(source := source_for(server, channels), sink):
            await until(lambda: source.link.connected)
            await server.add(before)
            await sink.holds(before)
        assert "uni-station" in source.link.cautions[0]
        assert len(source.link.cautions) == 1 + ("TIME" in refused)
        await server.add(meanwhile)
        await read_all(server, sink, channels)
    assert sink.records == before + meanwhile


async def test_a_server_that_lacks_every_station_is_not_taken_for_a_uni_station_one():
    async with SeisComp(STATIONS) as server:
        await server.add(make_records(1, channels=CHANNELS))
        async with running(source := source_for(server, ["XX.NONE..DPZ"]), sink := MemorySink()):
            await until(lambda: source.link.problem)
    assert "check the ids" in source.link.problem
    assert not sink.records


async def test_time_spent_on_a_full_disk_does_not_count_against_a_station_that_is_yet_to_resume():
    sink = MemorySink()
    async with SeisComp(STATIONS, buffer_records=10_000) as server:
        await server.add(make_records(1, channels=CHANNELS))
        await read_all(server, sink)
        # More than one batch stands before the other stations' first packets.
        await server.add(make_records(600, 1, CHANNELS[:1], record_bytes=8192))
        sink.has_room.clear()
        async with running(source := source_for(server, timeout="1s"), sink):
            await until(lambda: sink.blocked)
            await asyncio.sleep(1.1)
            sink.has_room.set()
            await sink.holds(server.held())
    assert source.link.reconnects == 0
