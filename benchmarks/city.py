"""A daemon fed in real time for 15 minutes: with 20 sites, half SeedLink and half MQTT, and then with one.

Every site has 51 channels at 2000 samples/s. All get the same records, so that their stacks close at the same
moment. They start with a baseline of an hour, and otherwise have default settings, so each stack is compared
with it. Its stacks are copies of one, so nothing is imaged.
The stream starts in mid-stack and ends on the hour, when a profile is due too.
"""

import argparse
import asyncio
import gc
import multiprocessing
import shutil
import tempfile
import time
from bisect import bisect
from collections.abc import Callable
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
from vswatch.simulator.scenario import Scenario
from vswatch.simulator.seedlink_server import SeedLinkServer
from vswatch.store.schema import FILE_NAME
from vswatch.times import SECOND, format_time

BASELINE_STACKS, HISTORY_STACKS = 6, 7
SEND_EVERY_S = 0.1
SAMPLE_EVERY_S, READ_LOG_EVERY_S = 1.0, 0.1


@dataclass(frozen=True)
class Trial:
    """The sites get `seconds` of a scenario, which end with a stack at midnight, and then `overrun_s` more.

    `write_history(folder, trial)` writes the stacks before the stream, and returns their paths. `settings(number)`
    gives a site's further settings, and `await disturb(station)` runs beside the stream.
    """

    scenario: Scenario
    sites: int
    seconds: int
    write_history: Callable
    stack_s: int = STACK_S
    overrun_s: int = 120
    scrape_every_s: float = 1.0
    settings: Callable = lambda _: {}
    disturb: Callable = lambda _: asyncio.sleep(0)

    @property
    def lead_s(self):
        """From the scenario's start to the stream's."""
        return 86_400 - self.seconds

    @property
    def first_ns(self):
        return self.scenario.start_ns + self.lead_s * SECOND

    @property
    def length_s(self):
        return self.seconds + self.overrun_s

    def station(self, folder):
        stack, baseline = (f"{count * self.stack_s}s" for count in (1, BASELINE_STACKS))
        return Station(folder, self.scenario, stack=stack, invert_every="1h", baseline=baseline)


@dataclass
class Watched:
    """Samples are (time, CPU so far, memory, steal so far), scrapes (time, seconds taken), and lines (time, text)."""

    samples: list = field(default_factory=list)
    scrapes: list = field(default_factory=list)
    lines: list = field(default_factory=list)

    def told_s(self, text, sites):
        """When the last site logged a result, which it does once the result is stored and served."""
        times = [at_s for at_s, line in self.lines if text in line]
        return times[sites - 1] if len(times) >= sites else np.inf

    def used_cores(self, from_s, to_s):
        """By the daemon and its workers."""
        at_s, cpu_s, *_ = np.transpose(self.samples)
        return np.ptp(np.interp([from_s, to_s], at_s, cpu_s)) / (to_s - from_s)

    def stolen_cores(self, from_s, to_s):
        """What the hypervisor gave to other machines while this one wanted to run."""
        at_s, *_, steal_s = np.transpose(self.samples)
        return np.ptp(np.interp([from_s, to_s], at_s, steal_s)) / (to_s - from_s)

    @property
    def peak_memory_mb(self):
        return max(memory_mb for _, _, memory_mb, _ in self.samples)


@dataclass(frozen=True)
class Run:
    """A daemon that has had its whole stream, and still runs. `cpu_s` includes its start."""

    trial: Trial
    station: Station
    watched: Watched
    wall_s: float
    cpu_s: float


def watch(station, pid, began, seconds, scrape_every_s):
    """This has a process of its own, as Prometheus has, so that the sender's pauses are not timed."""
    usage, watched = Usage(pid), Watched()
    with (station.folder / "log").open() as log:
        while (at_s := time.monotonic() - began) < seconds:
            watched.lines += [(at_s, line) for line in log.readlines()]
            if at_s >= len(watched.scrapes) * scrape_every_s:
                station.get("/metrics")
                watched.scrapes.append((at_s, time.monotonic() - began - at_s))
            if at_s >= len(watched.samples) * SAMPLE_EVERY_S:
                watched.samples.append((at_s, usage.cpu_s(), usage.memory_mb(), psutil.cpu_times().steal))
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


def repeat_one_stack(folder, trial):
    first = trial.lead_s // STACK_S - HISTORY_STACKS
    return write_stacks(folder, trial.scenario, HISTORY_STACKS, first)


def learn_history(folder, trial):
    """The results of the stacks before the stream, for every site to start from."""
    trial.station(folder).command("replay", *trial.write_history(folder / "files", trial))
    (results,) = folder.rglob(FILE_NAME)
    return results


def prepare(folder, trial, sources, history):
    station = trial.station(folder)
    station.top["sites"] = [
        station.site | {"name": f"s{n}", "sources": [sources[n % 2]]} | trial.settings(n)
        for n in range(trial.sites)
    ]
    station.configure()
    for site in station.top["sites"]:
        (own := folder / "data" / site["name"]).mkdir(parents=True)
        shutil.copy(history, own)
    return station


async def feed(folder, trial, broker, summarise):
    history = learn_history(folder / "history", trial)
    packets = [later(record, trial.lead_s) for record in records(trial.scenario, trial.length_s)]
    gc.freeze()
    mqtt = {"type": "mqtt", "host": "127.0.0.1", "port": broker.port}
    async with (
        SeedLinkServer() as server,
        MqttPublisher(MqttSettings(**mqtt, topic="geophones")) as publisher,
    ):
        sources = [seedlink(server), mqtt | {"topic": "geophones/#"}]
        station = prepare(folder / "live", trial, sources, history)
        address, watcher = copy(station), ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        with watcher, station.start():
            await asyncio.to_thread(wait_until, lambda: station.get("/readyz"))
            began, pid = time.monotonic(), station.process.pid
            watched = watcher.submit(watch, address, pid, began, trial.length_s, trial.scrape_every_s)
            await asyncio.gather(
                stream(packets, trial.first_ns, began, server, publisher), trial.disturb(station)
            )
            await asyncio.sleep(10)
            summarise(Run(trial, station, watched.result(), time.monotonic() - began, Usage(pid).cpu_s()))


def run_trial(trial, summarise):
    """`summarise` is given the `Run`."""
    with tempfile.TemporaryDirectory() as scratch:
        port = int(Station(Path(scratch)).listen.split(":")[1])
        with Mosquitto(shutil.which("mosquitto") or "/usr/sbin/mosquitto", Path(scratch), port) as broker:
            asyncio.run(feed(Path(scratch), trial, broker, summarise))


def report_results(name, run):
    """Whether every sample was stored, and how soon each result came."""
    trial, station, watched = run.trial, run.station, run.watched
    sent = trial.sites * len(trial.scenario.channel_ids) * trial.scenario.rate_hz * trial.length_s
    report(f"{name}: lost", sent - station.metric("vswatch_samples_total"), "samples", at_least=0, at_most=0)
    compared = station.get("/metrics").count("\nvswatch_dvv_ratio{")
    report(f"{name}: last stack compared with the baseline", compared, "sites", at_least=trial.sites)
    closes_s = range(trial.seconds % trial.stack_s or trial.stack_s, trial.seconds + 1, trial.stack_s)
    for close_s, result in [*((each, "stack to") for each in closes_s), (trial.seconds, "profile at")]:
        text = f": {result} {format_time(trial.first_ns + close_s * SECOND)}"
        after_s = watched.told_s(text, trial.sites) - close_s
        method = f"{watched.stolen_cores(close_s, close_s + 10):.2f} cores were stolen"
        report(f"{name}: {result} {close_s} s", after_s, "s after the close", at_most=180, method=method)
    report(f"{name}: archive", station.metric("vswatch_stored_bytes", store="archive") / 1e6, "MB")


def report_scrapes(name, watched, at_most_ms=None):
    at_s, took_s = np.transpose(watched.scrapes)
    worst = took_s.argmax()
    method = f"worst of {len(took_s)}, with {watched.stolen_cores(at_s[worst] - 1, at_s[worst] + 1):.2f} cores stolen"
    method += (
        f"; median {1e3 * np.median(took_s):.0f} ms, 99th percentile {1e3 * np.quantile(took_s, 0.99):.0f} ms"
    )
    report(f"{name}: /metrics", 1e3 * took_s[worst], "ms", at_most=at_most_ms, method=method)


def summarise(run):
    name, alone = f"{run.trial.sites} live", run.trial.sites == 1
    report_results(name, run)
    method = f"over {run.wall_s:.0f} s, start included"
    report(f"{name}: CPU", run.cpu_s / run.wall_s, "cores", at_most=0.05 if alone else 1, method=method)
    memory_mb = run.watched.peak_memory_mb
    report(f"{name}: memory", memory_mb, "MB", at_most=400 if alone else 1500, method="peak, with workers")
    report_scrapes(name, run.watched, at_most_ms=200)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=15)
    parser.add_argument("--sites", type=int, nargs="+", default=[20, 1])
    arguments = parser.parse_args()
    for count in arguments.sites:
        run_trial(Trial(FULL_SIZE, count, 60 * arguments.minutes, repeat_one_stack), summarise)
