"""A daemon fed in real time for 15 minutes: with 20 sites, half SeedLink and half MQTT, and then with one.

Every site has 51 channels at 2000 samples/s. All get the same records, so that their stacks close at the same
moment. They start with a baseline of an hour, and otherwise have default settings, so each stack is compared
with it. The stream starts in mid-stack and ends on the hour, when a profile is due too.
"""

import argparse
import asyncio
import gc
import multiprocessing
import re
import shutil
import tempfile
import time
from bisect import bisect
from concurrent.futures import ProcessPoolExecutor
from copy import copy
from dataclasses import dataclass
from pathlib import Path

import numpy as np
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

OVERRUN_S, HISTORY_STACKS = 45, 7
SETTINGS = {"stack": "10min", "invert_every": "1h", "baseline": "1h"}
SEND_EVERY_S = 0.1
SCRAPE_EVERY_S, SCRAPE_AT_CLOSE_EVERY_S = 2.0, 0.25


@dataclass(frozen=True)
class Scrape:
    """Times are in seconds of the stream. `stacked_s` is the end of the newest stack that every site shows."""

    at_s: float
    took_s: float
    stacked_s: float
    inverted: int
    memory_mb: float


def values(text, name, labels=""):
    return [float(value) for value in re.findall(rf"\nvswatch_{name}{{[^}}]*{labels}}} (\S+)", text)]


def watch(station, pid, began, first_s, seconds):
    """This has a process of its own, as Prometheus has, so that the sender's pauses are not timed."""
    usage, scrapes = Usage(pid), []
    while (at_s := time.monotonic() - began) < seconds + OVERRUN_S:
        text = station.get("/metrics")
        took_s = time.monotonic() - began - at_s
        stacked_s = min(values(text, "last_stack_timestamp_seconds")) - first_s
        inverted = sum(values(text, "jobs_total", 'kind="invert"'))
        scrapes.append(Scrape(at_s, took_s, stacked_s, inverted, usage.memory_mb()))
        closing = (at_s - seconds + 3) % STACK_S < 20
        time.sleep(SCRAPE_AT_CLOSE_EVERY_S if closing else SCRAPE_EVERY_S)
    return scrapes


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
    first_ns = FULL_SIZE.start_ns + lead_s * 10**9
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
            watched = watcher.submit(watch, address, station.process.pid, began, first_ns / 1e9, seconds)
            await stream(packets, first_ns, began, server, publisher)
            await asyncio.sleep(10)
            summarise(station, watched.result(), seconds, time.monotonic() - began)


def summarise(station, scrapes, seconds, wall_s):
    sites = len(station.top["sites"])
    name, alone = f"{sites} live", sites == 1
    cores = Usage(station.process.pid).cpu_s() / wall_s
    lost = sites * 51 * 2000 * (seconds + OVERRUN_S) - station.metric("vswatch_samples_total")
    report(f"{name}: lost", lost, "samples", at_least=0, at_most=0)
    compared = len(values(station.get("/metrics"), "dvv_ratio"))
    report(f"{name}: last stack compared with the baseline", compared, "sites", at_least=sites)
    method = f"over {wall_s:.0f} s, start included"
    report(f"{name}: CPU", cores, "cores", at_most=0.05 if alone else 1, method=method)
    peak_mb = max(scrape.memory_mb for scrape in scrapes)
    report(f"{name}: memory", peak_mb, "MB", at_most=400 if alone else 1500, method="peak, with workers")

    def seen_s(shows):
        return min((scrape.at_s + scrape.took_s for scrape in scrapes if shows(scrape)), default=np.inf)

    for close_s in range(seconds % STACK_S or STACK_S, seconds + 1, STACK_S):
        after_s = seen_s(lambda scrape, close_s=close_s: scrape.stacked_s >= close_s) - close_s
        report(f"{name}: curves and alerts", after_s, f"s after the close at {close_s} s", at_most=10)
    due = sites + max(scrape.inverted for scrape in scrapes if scrape.at_s < seconds)
    after_s = seen_s(lambda scrape: scrape.inverted >= due) - seconds
    report(f"{name}: profiles and sections", after_s, "s after the last close", at_most=10)
    slowest = max(scrapes, key=lambda scrape: scrape.took_s)
    usual_ms = 1e3 * np.median([scrape.took_s for scrape in scrapes])
    method = f"worst of {len(scrapes)}, at {slowest.at_s:.0f} s; the median is {usual_ms:.0f} ms"
    report(f"{name}: /metrics", 1e3 * slowest.took_s, "ms", at_most=200, method=method)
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
