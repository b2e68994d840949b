"""Our server, read by other people's clients."""

import asyncio
import contextlib

import obspy
import pytest
from obspy.clients.seedlink.basic_client import Client
from obspy.clients.seedlink.easyseedlink import EasySeedLinkClient
from seedlink_client.aio import AsyncSeedLink
from seedlink_client.protocol import Protocol

from support.streaming import CHANNELS, START_NS, make_records
from vswatch.errors import InputError
from vswatch.simulator.seedlink_server import SeedLinkServer

START = obspy.UTCDateTime(ns=START_NS)
PROTOCOLS = [Protocol.V3, Protocol.V4]


@pytest.fixture
async def server():
    async with SeedLinkServer(ring_records=100) as opened:
        opened.append(make_records(10))
        yield opened


async def fetch(server, protocol, *streams, **start):
    async with AsyncSeedLink("127.0.0.1", server.port, 30, protocol=protocol, dialup=True) as client:
        client.add_stream(*streams, **start)
        return [(packet.seqnum, packet.payload) async for packet in client.collect(reconnect=False)]


async def talk(server, commands):
    reader, writer = await asyncio.open_connection("127.0.0.1", server.port)
    with contextlib.closing(writer):
        writer.write(commands)
        with contextlib.suppress(ConnectionResetError):
            return await asyncio.wait_for(reader.read(), 60)
    return b""


async def test_obspy_reads_a_time_window(server):
    client = Client("127.0.0.1", server.port, timeout=30)
    (trace,) = await asyncio.to_thread(
        client.get_waveforms, "XX", "G03", "01", "DPZ", START + 2, START + 3.995
    )
    assert (trace.id, trace.stats.starttime) == (CHANNELS[3], START + 2)
    assert trace.data[:200].tolist() == [*range(2003, 2103), *range(3003, 3103)]


async def test_obspy_lists_the_channels(server):
    listed = await asyncio.to_thread(Client("127.0.0.1", server.port, timeout=30).get_info, level="channel")
    assert sorted(".".join(codes) for codes in listed) == list(CHANNELS)


async def test_obspy_follows_live_data(server):
    class Follower(EasySeedLinkClient):
        def on_data(self, trace):
            traces.append(trace)
            raise EOFError

    def follow():
        client = Follower(f"127.0.0.1:{server.port}", autoconnect=False)
        client.conn.timeout = 30
        client.connect()
        client.select_stream("XX", "G02", "DP?")
        with contextlib.suppress(EOFError), contextlib.closing(client):
            client.run()

    traces, following = [], asyncio.create_task(asyncio.to_thread(follow))
    await asyncio.wait_for(server.wait_for_clients(), 60)
    server.append(make_records(1, 10))
    await following
    assert [(trace.id, trace.data[0]) for trace in traces] == [(CHANNELS[1], 10_001)]


@pytest.mark.parametrize("protocol", PROTOCOLS)
async def test_seedlink_client_resumes_a_station_after_its_last_number(server, protocol):
    numbered = [(number, one.data) for number, one in enumerate(make_records(10), 1) if "G02" in one.channel]
    assert await fetch(server, protocol, "XX_G02", "*_D_P_Z", seqnum=numbered[3][0]) == numbered[4:]


@pytest.mark.parametrize("protocol", PROTOCOLS)
async def test_seedlink_client_lists_the_stations(server, protocol):
    async with AsyncSeedLink("127.0.0.1", server.port, 30, protocol=protocol) as client:
        info = await client.info_dict("STREAMS")
    assert [len(station["stream"]) for station in info.get("seedlink", info)["station"]] == [1, 1, 2]


async def test_the_ring_keeps_only_its_newest_records(server):
    server.append(records := make_records(30, 10))
    fetched = await fetch(server, Protocol.V4, "XX_*", all_data=True)
    assert [payload for _, payload in fetched] == [record.data for record in records[-100:]]


async def test_a_feeder_waits_for_a_client_and_overwrites_nothing_unread():
    records = make_records(50)
    async with SeedLinkServer(ring_records=20) as server:
        feeding = asyncio.create_task(server.feed(records))
        await asyncio.sleep(0.1)
        assert not feeding.done()
        reader, writer = await asyncio.open_connection("127.0.0.1", server.port)
        with contextlib.closing(writer):
            writer.write(b"TIME 2026,1,1,0,0,0\r")
            stream = await asyncio.wait_for(reader.readexactly(520 * len(records)), 60)
        await feeding
    assert stream == b"".join(b"SL%06X" % number + one.data for number, one in enumerate(records, 1))


async def test_commands_are_taken_as_loosely_as_clients_write_them(server):
    answer = await talk(
        server, b"\r\n\nstation  G01  XX\nSELECT ??DPZ.D\rFETCH 0x25 2026,3,2,12,0,0\r\nEND\r"
    )
    assert answer == b"OK\r\n" * 3 + b"SL000025" + make_records(10)[36].data + b"END"


async def test_nonsense_is_refused_and_an_endless_line_ends_the_connection(server):
    nonsense = b"SLPROTO 4.0\rSTATION\rDATA x\rDATA 1 noon\rDATA 1 1,1\rDANCE\rBYE\r"
    assert await talk(server, nonsense) == b"OK\r\n" + b"ERROR ARGUMENTS\r\n" * 4 + b"ERROR UNSUPPORTED\r\n"
    assert await talk(server, b"A" * 5000) == b""


async def test_a_port_in_use_is_refused_with_a_mend(server):
    with pytest.raises(InputError, match="choose another address"):
        async with SeedLinkServer(port=server.port):
            pass
