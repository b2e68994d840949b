"""What every source promises, whatever carries its records."""

import asyncio
import contextlib

import numpy as np
import pytest

from support.streaming import CHANNELS, START_NS, MemorySink, Mosquitto, make_records, running, until
from vswatch.config.sources import MqttSettings, SeedLinkSettings
from vswatch.formats.miniseed import encode, split
from vswatch.simulator.mqtt_publisher import MqttPublisher
from vswatch.simulator.seedlink_server import SeedLinkServer
from vswatch.sources.files import FileSource
from vswatch.sources.opening import open_source


class Transport:
    """`send` makes records available, and `source` gives a source as a fresh start of the daemon would."""

    def __init__(self, send, source):
        self.send, self.source, self.sink = send, source, MemorySink()


@contextlib.asynccontextmanager
async def seedlink(protocol):
    async with SeedLinkServer() as server:
        settings = SeedLinkSettings(host="127.0.0.1", port=server.port, protocol=protocol)
        yield Transport(server.feed, lambda: open_source(settings, "site", CHANNELS))


@contextlib.asynccontextmanager
async def mqtt(broker):
    async def send(records):
        async with MqttPublisher(MqttSettings(host="127.0.0.1", port=broker.port, topic="geophones")) as node:
            await node.feed(records)

    with broker:
        settings = MqttSettings(host="127.0.0.1", port=broker.port, topic="geophones/#")
        transport = Transport(send, lambda: open_source(settings, "site", CHANNELS))
        # A broker keeps messages only for a session that it knows.
        async with running(source := transport.source(), transport.sink):
            await until(lambda: source.link.connected)
        yield transport


@contextlib.asynccontextmanager
async def files(folder):
    async def send(records):
        (folder / f"{len(list(folder.iterdir()))}.mseed").write_bytes(b"".join(one.data for one in records))

    yield Transport(send, lambda: FileSource([folder]))


@pytest.fixture(params=["seedlink 3", "seedlink 4", "mqtt", "files"])
async def transport(request, tmp_path, program, free_port):
    if request.param == "mqtt":
        opening = mqtt(Mosquitto(program("mosquitto"), tmp_path, free_port()))
    else:
        opening = files(tmp_path) if request.param == "files" else seedlink(int(request.param[-1]))
    async with opening as opened:
        yield opened


async def test_every_record_arrives_once_unchanged_and_in_each_channels_order(transport):
    records = make_records(100)
    await transport.send(records)
    async with running(source := transport.source(), transport.sink):
        await transport.sink.holds(records)
    for channel in CHANNELS:
        arrived, sent = (
            [one for one in side if one.channel == channel] for side in (transport.sink.records, records)
        )
        assert arrived == sent
    assert {delivery.source for delivery in transport.sink.deliveries} == {source.name}
    assert not transport.sink.rejects


async def test_records_of_any_size_and_of_both_versions_arrive(transport):
    records = [
        one
        for n, size in enumerate((256, 8192, 512, 4096))
        for one in make_records(2, 2 * n, record_bytes=size)
    ]
    version_3 = split(b"".join(encode(CHANNELS[0], START_NS + 10**10 + 1, 100, np.arange(77))))
    assert version_3[0].data.startswith(b"MS\x03")
    await transport.send(records + version_3)
    async with running(transport.source(), transport.sink):
        await transport.sink.holds(records + version_3)


async def test_records_are_batched(transport):
    records = make_records(250)
    await transport.send(records)
    async with running(transport.source(), transport.sink):
        await transport.sink.holds(records)
    assert len(transport.sink.deliveries) <= len(records) / 10


async def test_a_stop_in_the_middle_of_the_first_commit_loses_nothing(transport):
    records, sink = make_records(50), transport.sink
    await transport.send(records)
    sink.has_room.clear()
    async with running(transport.source(), sink):
        await until(lambda: sink.blocked)
    sink.has_room.set()
    assert not sink.records
    async with running(transport.source(), sink):
        await sink.holds(records)


async def test_what_comes_while_the_daemon_is_away_arrives_afterwards(transport):
    before, meanwhile, names = make_records(20), make_records(20, 20), set()
    for records in (before, meanwhile):
        await transport.send(records)
        async with running(source := transport.source(), transport.sink):
            await transport.sink.holds(records)
        names.add(source.name)
    assert len(names) == 1


async def test_a_blocked_sink_holds_the_source_back_and_loses_nothing(transport, monkeypatch):
    monkeypatch.setattr("vswatch.sources.files.DELIVERY_BYTES", (2**20, 2**21))
    records, sink = make_records(500, record_bytes=8192), transport.sink
    await transport.send(records)
    sink.has_room.clear()
    async with running(transport.source(), sink):
        await until(lambda: sink.blocked)
        waiting = sink.blocked
        await asyncio.sleep(0.3)
        assert sink.blocked is waiting
        sink.has_room.set()
        await sink.holds(records)
    total = sum(len(record.data) for record in records)
    assert max(sum(map(len, delivery.payloads)) for delivery in sink.deliveries) <= total * 0.6


async def test_a_failure_of_the_sink_is_not_taken_for_one_of_the_connection(transport):
    async def fail(_):
        raise OSError("the disk is gone")

    await transport.send(make_records(5))
    transport.sink.commit = fail
    with pytest.raises(OSError, match="the disk is gone"):
        await asyncio.wait_for(transport.source().run(transport.sink), 60)
