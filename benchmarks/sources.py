"""What the live sources cost, beside the plain client libraries, with packets coming one by one in real time.

The senders run in other processes, and the sink only counts, so this is the cost of receiving alone.

Then how fast a full site's backlog reaches a real archive through a window of 10 messages: RabbitMQ's own, if
rabbitmq-server is on the path. `sources.py window` measures only this.
"""

import asyncio
import multiprocessing
import shutil
import socket
import sys
import tempfile
import time
from pathlib import Path

import aiomqtt
import numpy as np
from measure import report
from seedlink_client.aio import AsyncSeedLink

from vswatch.archive.archive import Archive
from vswatch.config.sources import MqttSettings, SeedLinkSettings
from vswatch.formats.miniseed import encode, split
from vswatch.simulator.mqtt_publisher import MqttPublisher
from vswatch.simulator.seedlink_server import SeedLinkServer
from vswatch.sources.opening import open_source

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support.rabbitmq import RabbitMq
from support.streaming import Mosquitto, running, until

HOST = "127.0.0.1"
CHANNELS = [f"XX.G{number:02}..DPZ" for number in range(51)]
PACKETS_A_SECOND = 300
SETTLING_S, MEASURED_S = 3, 8
BACKLOG_S = 60


def free_port():
    with socket.create_server((HOST, 0)) as probe:
        return probe.getsockname()[1]


async def send(seedlink_port, mqtt_port):
    records = [
        split(encode(channel, 1_772_452_800 * 10**9, 2000, np.arange(340))[0])[0] for channel in CHANNELS
    ]
    broker = MqttSettings(host=HOST, port=mqtt_port, topic="geophones")
    async with (
        SeedLinkServer(HOST, seedlink_port, ring_records=1000) as server,
        MqttPublisher(broker) as node,
    ):
        began = time.monotonic()
        for count in range(120 * PACKETS_A_SECOND):
            await asyncio.sleep(began + count / PACKETS_A_SECOND - time.monotonic())
            server.append(due := [records[count % len(records)]])
            await node.feed(due)


def run_sender(*ports):
    asyncio.run(send(*ports))


class Counter:
    packets = commits = 0

    async def commit(self, delivery):
        self.packets, self.commits = self.packets + len(delivery.payloads), self.commits + 1

    async def cursor(self, source):
        return None

    async def stored_through(self):
        return {}


async def plain_seedlink(port, counter):
    async with AsyncSeedLink(HOST, port) as client:
        client.add_stream("XX_*")
        async for _ in client.collect():
            counter.packets += 1
            # It can lose a cancellation.
            if asyncio.current_task().cancelling():
                return


async def plain_mqtt(port, counter):
    async with aiomqtt.Client(HOST, port) as client:
        await client.subscribe("geophones/#", qos=1)
        async for _ in client.messages:
            counter.packets += 1


def ours(*settings):
    return lambda counter: asyncio.gather(
        *(open_source(one, "site", CHANNELS).run(counter) for one in settings)
    )


async def cost(receive, sites=1):
    """Percent of a core at the nominal packet rate, and commits a second for a site."""
    task = asyncio.ensure_future(receive(counter := Counter()))
    await asyncio.sleep(SETTLING_S)
    counter.packets, counter.commits, began = 0, 0, time.process_time()
    await asyncio.sleep(MEASURED_S)
    seconds_a_packet = (time.process_time() - began) / counter.packets
    task.cancel()
    await asyncio.gather(task, return_exceptions=True)
    return 100 * seconds_a_packet * PACKETS_A_SECOND * sites, counter.commits / MEASURED_S / sites


async def measure(seedlink_port, mqtt_port):
    server = SeedLinkSettings(host=HOST, port=seedlink_port)
    broker = MqttSettings(host=HOST, port=mqtt_port, topic="geophones/#")
    for name, settings, peer, plain in (
        ("SeedLink", server, "seedlink-client", lambda counter: plain_seedlink(seedlink_port, counter)),
        ("MQTT", broker, "aiomqtt alone", lambda counter: plain_mqtt(mqtt_port, counter)),
    ):
        (percent, commits), (peer_percent, _) = await cost(ours(settings)), await cost(plain)
        method = f"{PACKETS_A_SECOND} packets/s, in {commits:.1f} commits/s"
        report(f"one site over {name}", percent, "% of a core", at_most=2, method=method)
        report(f"  {peer} against ours", peer_percent / percent, "times the CPU")
    percent, _ = await cost(ours(*[server, broker] * 10), sites=20)
    report("20 sites, half over each", percent, "% of a core", at_most=50)


class Journal:
    """The archive's own commit, with its fsync, on a thread as in the daemon."""

    def __init__(self, archive):
        self.archive, self.packets, self.largest = archive, 0, 0

    async def commit(self, delivery):
        await asyncio.to_thread(self.archive.accept, delivery)
        self.packets += len(delivery.payloads)
        self.largest = max(self.largest, len(delivery.payloads))

    async def cursor(self, source):
        return self.archive.cursor(source)


async def drain(name, port, folder):
    records = split(
        b"".join(
            encode(channel, (1_772_452_800 * 6 + step) * 10**9 // 6 // 10**6 * 10**6, 2000, np.arange(333))[0]
            for step in range(6 * BACKLOG_S)
            for channel in CHANNELS[:50]
        )
    )
    settings = MqttSettings(host=HOST, port=port, topic="geophones/#")
    with Archive(folder / name, CHANNELS) as archive:
        async with running(source := open_source(settings, "site", CHANNELS), journal := Journal(archive)):
            await until(lambda: source.link.connected)
        async with MqttPublisher(MqttSettings(host=HOST, port=port, topic="geophones")) as node:
            await node.feed(records)
        began = time.monotonic()
        async with running(open_source(settings, "site", CHANNELS), journal):
            await until(lambda: journal.packets >= len(records), 10 * BACKLOG_S)
        seconds = time.monotonic() - began
    method = f"{len(records) / seconds:.0f} records/s of 50 channels, at most {journal.largest} a commit"
    report(
        f"a full site's backlog from {name}",
        BACKLOG_S / seconds,
        "times real time",
        at_least=2,
        method=method,
    )


def mosquitto_in(folder):
    executable = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
    return Mosquitto(executable, folder, free_port())


def through_windows(folder):
    with mosquitto_in(folder) as broker:
        asyncio.run(drain("mosquitto", broker.port, folder))
    if executable := shutil.which("rabbitmq-server"):
        with RabbitMq(executable, folder, free_port) as broker:
            asyncio.run(drain("RabbitMQ, with its window of 10", broker.port, folder))
    else:
        print("      a window of 10: not measured, since rabbitmq-server is not on the path")


def in_real_time(folder):
    with mosquitto_in(folder) as broker:
        ports = free_port(), broker.port
        sender = multiprocessing.Process(target=run_sender, args=ports)
        sender.start()
        try:
            asyncio.run(measure(*ports))
        finally:
            sender.kill()


if __name__ == "__main__":
    for part in (through_windows,) if sys.argv[1:] == ["window"] else (in_real_time, through_windows):
        with tempfile.TemporaryDirectory() as scratch:
            part(Path(scratch))
