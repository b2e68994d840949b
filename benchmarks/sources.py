"""What the live sources cost, beside the plain client libraries, with packets coming one by one in real time.

The senders run in other processes, and the sink only counts, so this is the cost of receiving alone.
"""

import asyncio
import multiprocessing
import shutil
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import aiomqtt
import numpy as np
from measure import report
from seedlink_client.aio import AsyncSeedLink

from vswatch.config.sources import MqttSettings, SeedLinkSettings
from vswatch.formats.miniseed import encode, split
from vswatch.simulator.mqtt_publisher import MqttPublisher
from vswatch.simulator.seedlink_server import SeedLinkServer
from vswatch.sources.opening import open_source

HOST = "127.0.0.1"
CHANNELS = [f"XX.G{number:02}..DPZ" for number in range(51)]
PACKETS_A_SECOND = 300
SETTLING_S, MEASURED_S = 3, 8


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


def main():
    ports = free_port(), free_port()
    with tempfile.TemporaryDirectory() as folder:
        settings = Path(folder, "mosquitto.conf")
        settings.write_text(f"listener {ports[1]} {HOST}\nallow_anonymous true\n")
        mosquitto = shutil.which("mosquitto") or "/usr/sbin/mosquitto"
        broker = subprocess.Popen([mosquitto, "-c", settings], stderr=subprocess.DEVNULL)
        sender = multiprocessing.Process(target=run_sender, args=ports)
        try:
            time.sleep(1)
            sender.start()
            asyncio.run(measure(*ports))
        finally:
            sender.kill()
            broker.terminate()
            broker.wait()


if __name__ == "__main__":
    main()
