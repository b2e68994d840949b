"""A daemon fed in real time for 15 minutes: with 20 sites, half SeedLink and half MQTT, and then with one.

Every site has 51 channels at 2000 samples/s. All get the same records, so that their stacks close at the same
moment. They start with a baseline of an hour, and otherwise have default settings, so each stack is compared
with it. The stream starts in mid-stack and ends on the hour, when a profile is due too.
"""

import argparse
import asyncio
import gc
import multiprocessing
import shutil
import tempfile
import time
from bisect import bisect
from concurrent.futures import ProcessPoolExecutor
from copy import copy
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import psutil
from measure import report
from rig import (
    FULL_SIZE,
    STACK_S,
    Mosquitto,
    Station,
    Usage,
    later,
    records,
    seedlink,
    wait_until,
    write_stacks,
)

from vswatch.config.sources import MqttSettings
from vswatch.simulator.mqtt_publisher import MqttPublisher
from vswatch.simulator.seedlink_server import SeedLinkServer
from vswatch.store.schema import FILE_NAME
from vswatch.times import SECOND, format_time

OVERRUN_S, HISTORY_STACKS = 45, 7
SETTINGS = {"stack": "10min", "invert_every": "1h", "baseline": "1h"}
SEND_EVERY_S = 0.1
SCRAPE_EVERY_S, READ_LOG_EVERY_S = 1.0, 0.1


@dataclass
class Watched:
    """Each scrape's (time, seconds taken, memory, steal so far), and each log line's (time, text)."""

    scrapes: list = field(default_factory=list)
    lines: list = field(default_factory=list)

    def told_s(self, text, sites):
        """When the last site logged a result, which it does once the result is stored and served."""
        times = [at_s for at_s, line in self.lines if text in line]
        return times[sites - 1] if len(times) >= sites else np.inf

    def stolen_cores(self, from_s, to_s):
        """What the hypervisor gave to other machines while this one wanted to run."""
        at_s, *_, steal_s = np.transpose(self.scrapes)
        return np.ptp(np.interp([from_s, to_s], at_s, steal_s)) / (to_s - from_s)


def watch(station, pid, began, seconds):
    """This has a process of its own, as Prometheus has, so that the sender's pauses are not timed."""
    usage, watched = Usage(pid), Watched()
    with (station.folder / "log").open() as log:
        while (at_s := time.monotonic() - began) < seconds + OVERRUN_S:
            watched.lines += [(at_s, line) for line in log.readlines()]
            if at_s >= len(watched.scrapes) * SCRAPE_EVERY_S:
                station.get("/metrics")
                took_s = time.monotonic() - began - at_s
                watched.scrapes.append((at_s, took_s, usage.memory_mb(), psutil.cpu_times().steal))
            time.sleep(READ_LOG_EVERY_S)
    return watched


async def stream(packets, first_ns, began, server, publisher):
    ends, sent = [(record.end_ns - first_ns) / 1e9 for record in packets], 0
    while sent < len(packets):
        due = bisect(ends, time.monotonic() - began)
        server.append(packets[sent:due])
        await publisher.feed(packets[sent:due])
        sent = due
        await asyncio.sleep(SEND_EVERY_S)


def learn_history(folder, start_s):
    """The results of the stacks before `start_s`, for every site to start from."""
    station = Station(folder, FULL_SIZE, **SETTINGS)
    first = start_s // STACK_S - HISTORY_STACKS
    station.command("replay", *write_stacks(folder / "files", FULL_SIZE, HISTORY_STACKS, first))
    (results,) = folder.rglob(FILE_NAME)
    return results


def prepare(folder, count, sources, history):
    station = Station(folder, FULL_SIZE, **SETTINGS)
    station.top["sites"] = [
        station.site | {"name": f"s{n}", "sources": [sources[n % 2]]} for n in range(count)
    ]
    station.configure()
    for site in station.top["sites"]:
        (own := folder / "data" / site["name"]).mkdir(parents=True)
        shutil.copy(history, own)
    return station


async def main(folder, sites, seconds, broker):
    lead_s = 86_400 - seconds
    history = learn_history(folder / "history", lead_s)
    packets = [later(record, lead_s) for record in records(FULL_SIZE, seconds + OVERRUN_S)]
    gc.freeze()
    first_ns = FULL_SIZE.start_ns + lead_s * SECOND
    mqtt = {"type": "mqtt", "host": "127.0.0.1", "port": broker.port}
    async with (
        SeedLinkServer() as server,
        MqttPublisher(MqttSettings(**mqtt, topic="geophones")) as publisher,
    ):
        sources = [seedlink(server), mqtt | {"topic": "geophones/#"}]
        station = prepare(folder / "live", sites, sources, history)
        address, watcher = copy(station), ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        with watcher, station.start():
            await asyncio.to_thread(wait_until, lambda: station.get("/readyz"))
            began = time.monotonic()
            watched = watcher.submit(watch, address, station.process.pid, began, seconds)
            await stream(packets, first_ns, began, server, publisher)
            await asyncio.sleep(10)
            summarise(station, watched.result(), first_ns, seconds, time.monotonic() - began)


def summarise(station, watched, first_ns, seconds, wall_s):
    sites = len(station.top["sites"])
    name, alone = f"{sites} live", sites == 1
    cores = Usage(station.process.pid).cpu_s() / wall_s
    lost = sites * 51 * 2000 * (seconds + OVERRUN_S) - station.metric("vswatch_samples_total")
    report(f"{name}: lost", lost, "samples", at_least=0, at_most=0)
    compared = station.get("/metrics").count("\nvswatch_dvv_ratio{")
    report(f"{name}: last stack compared with the baseline", compared, "sites", at_least=sites)
    method = f"over {wall_s:.0f} s, start included"
    report(f"{name}: CPU", cores, "cores", at_most=0.05 if alone else 1, method=method)
    at_s, took_s, memory_mb, _ = np.transpose(watched.scrapes)
    report(
        f"{name}: memory", max(memory_mb), "MB", at_most=400 if alone else 1500, method="peak, with workers"
    )
    closes = [(close_s, "stack to") for close_s in range(seconds % STACK_S or STACK_S, seconds + 1, STACK_S)]
    for close_s, result in [*closes, (seconds, "profile at")]:
        after_s = watched.told_s(f": {result} {format_time(first_ns + close_s * SECOND)}", sites) - close_s
        method = f"{watched.stolen_cores(close_s, close_s + 10):.2f} cores were stolen"
        report(f"{name}: {result} {close_s} s", after_s, "s after the close", at_most=180, method=method)
    worst = took_s.argmax()
    method = f"worst of {len(took_s)}, with {watched.stolen_cores(at_s[worst] - 1, at_s[worst] + 1):.2f} cores stolen"
    method += (
        f"; median {1e3 * np.median(took_s):.0f} ms, 99th percentile {1e3 * np.quantile(took_s, 0.99):.0f} ms"
    )
    report(f"{name}: /metrics", 1e3 * took_s[worst], "ms", at_most=200, method=method)
    report(f"{name}: archive", station.metric("vswatch_stored_bytes", store="archive") / 1e6, "MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=15)
    parser.add_argument("--sites", type=int, nargs="+", default=[20, 1])
    arguments = parser.parse_args()
    for count in arguments.sites:
        with tempfile.TemporaryDirectory() as scratch:
            port = int(Station(Path(scratch)).listen.split(":")[1])
            with Mosquitto(
                shutil.which("mosquitto") or "/usr/sbin/mosquitto", Path(scratch), port
            ) as mosquitto:
                asyncio.run(main(Path(scratch), count, 60 * arguments.minutes, mosquitto))
