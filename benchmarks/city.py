"""Two daemons fed in real time for 15 minutes: one with 20 sites, half SeedLink and half MQTT, and one with one.

Every site has 51 channels at 2000 samples/s and default settings. All sites get the same records, so that their
stacks close at the same moment. The stream starts in mid-stack, and its last stack is a whole one.
"""

import argparse
import asyncio
import shutil
import tempfile
import time
from bisect import bisect
from dataclasses import dataclass, field
from pathlib import Path

from measure import report
from prometheus_client.parser import text_string_to_metric_families
from rig import FULL_SIZE, Mosquitto, Station, Usage, later, records, seedlink, wait_until

from vswatch.config.sources import MqttSettings
from vswatch.simulator.mqtt_publisher import MqttPublisher
from vswatch.simulator.seedlink_server import SeedLinkServer

STACK_S, OVERRUN_S = 600, 45


@dataclass
class Watched:
    station: Station
    sites: int
    memory_mb: list = field(default_factory=list)
    scrape_s: list = field(default_factory=list)
    finished_at: float = float("inf")

    async def sample(self, last_end_s):
        usage = Usage(self.station.process.pid)
        while True:
            self.memory_mb.append(usage.memory_mb())
            await asyncio.sleep(0.2)
            if len(self.memory_mb) % 25 == 0 or self.is_closing():
                await asyncio.to_thread(self._scrape, last_end_s)

    def is_closing(self):
        return self.closed_at < time.monotonic() < self.finished_at and len(self.memory_mb) % 3 == 0

    def _scrape(self, last_end_s):
        began = time.monotonic()
        text = self.station.get("/metrics")
        self.scrape_s.append(time.monotonic() - began)
        lines = [
            line for line in text.splitlines() if line.startswith("vswatch_last_stack_timestamp_seconds")
        ]
        ends = [
            sample.value
            for family in text_string_to_metric_families("\n".join(lines))
            for sample in family.samples
        ]
        if ends.count(last_end_s) == self.sites:
            self.finished_at = min(self.finished_at, time.monotonic())


async def stream(packets, first_ns, began, server, publisher):
    ends, sent = [(record.end_ns - first_ns) / 1e9 for record in packets], 0
    while sent < len(packets):
        due = bisect(ends, time.monotonic() - began)
        server.append(packets[sent:due])
        await publisher.feed(packets[sent:due])
        sent = due
        await asyncio.sleep(0.02)


async def main(folder, seconds, broker):
    lead_s = -seconds % STACK_S
    packets = [later(record, lead_s) for record in records(FULL_SIZE, seconds + OVERRUN_S)]
    first_ns, samples = FULL_SIZE.start_ns + lead_s * 10**9, 51 * 2000 * (seconds + OVERRUN_S)
    mqtt = {"type": "mqtt", "host": "127.0.0.1", "port": broker.port}
    async with (
        SeedLinkServer() as server,
        MqttPublisher(MqttSettings(**mqtt, topic="geophones")) as publisher,
    ):
        sources = [seedlink(server), mqtt | {"topic": "geophones/#"}]
        daemons = []
        for count in (20, 1):
            station = Station(folder / str(count), FULL_SIZE, stack="10min", invert_every="1h")
            station.top["sites"] = [
                station.site | {"name": f"s{n}", "sources": [sources[n % 2]]} for n in range(count)
            ]
            station.configure()
            daemons.append(Watched(station.start(), count))
        with daemons[0].station, daemons[1].station:
            for daemon in daemons:
                await asyncio.to_thread(wait_until, lambda daemon=daemon: daemon.station.get("/readyz"))
            began = time.monotonic()
            for daemon in daemons:
                daemon.closed_at = began + seconds
            sampling = [asyncio.create_task(daemon.sample(first_ns / 1e9 + seconds)) for daemon in daemons]
            await stream(packets, first_ns, began, server, publisher)
            await asyncio.sleep(10)
            for daemon, task in zip(daemons, sampling, strict=True):
                task.cancel()
                summarise(daemon, time.monotonic() - began, samples)


def summarise(daemon, wall_s, samples):
    name, alone = f"{daemon.sites} live", daemon.sites == 1
    cores = Usage(daemon.station.process.pid).cpu_s() / wall_s
    lost = daemon.sites * samples - daemon.station.metric("vswatch_samples_total")
    report(f"{name}: lost", lost, "samples", at_least=0, at_most=0)
    report(
        f"{name}: CPU",
        cores,
        "cores",
        at_most=0.05 if alone else 1,
        method=f"over {wall_s:.0f} s, start included",
    )
    report(
        f"{name}: memory",
        max(daemon.memory_mb),
        "MB",
        at_most=400 if alone else 1500,
        method="peak, with workers",
    )
    report(f"{name}: results", daemon.finished_at - daemon.closed_at, "s after the stack's close", at_most=10)
    report(
        f"{name}: /metrics",
        1e3 * max(daemon.scrape_s),
        "ms",
        at_most=200,
        method=f"worst of {len(daemon.scrape_s)}",
    )
    report(f"{name}: archive", daemon.station.metric("vswatch_stored_bytes", store="archive") / 1e6, "MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=15)
    minutes = parser.parse_args().minutes
    with tempfile.TemporaryDirectory() as scratch:
        port = int(Station(Path(scratch)).listen.split(":")[1])
        with Mosquitto(shutil.which("mosquitto") or "/usr/sbin/mosquitto", Path(scratch), port) as mosquitto:
            asyncio.run(main(Path(scratch), 60 * minutes, mosquitto))
