"""Two long runs of the real daemon on a small street: one killed 200 times, and one of 30 faulty days.

Both image a street, send notices to a webhook, and have their workers killed and starved of memory.
"""

import argparse
import asyncio
import contextlib
import os
import random
import resource
import signal
import tempfile
from dataclasses import replace
from itertools import pairwise, zip_longest
from pathlib import Path

import numpy as np
from measure import report
from rig import (
    Station,
    Usage,
    alert_notices,
    kill_workers,
    later,
    notify,
    records,
    seedlink,
    starve_workers,
    wait_until,
    webhook,
)

from vswatch.formats.miniseed import encode, split
from vswatch.simulator.recording import Simulator
from vswatch.simulator.scenario import Cavity, Conditions, Scenario, Timeline, roadside_layout
from vswatch.simulator.seedlink_server import SeedLinkServer
from vswatch.store.products import IMAGE
from vswatch.store.reader import Results
from vswatch.store.rows import Stage
from vswatch.times import DAY

HOUR_S = 3600
CAVITY = Cavity(11, 4)
# In each tenth of a life.
WORKER_FAULT_CHANCE = 0.1
# The GPS week number has ten bits.
ROLLOVER_S = 1024 * 7 * 24 * HOUR_S


async def until(condition):
    return await asyncio.to_thread(wait_until, condition, 600)


def edit_table(station, row, shift_m=0.0, *, remove=False):
    path = station.folder / "stations.csv"
    lines = path.read_text().splitlines()
    channel, x_m, y_m = lines[row + 1].split(",")
    lines[row + 1 : row + 2] = [] if remove else [f"{channel},{x_m},{float(y_m) + shift_m:g}"]
    path.write_text("\n".join(lines) + "\n")


# What is edited after so many seconds. The last two come with an alert open.
EDITS = {
    2400: lambda station: edit_table(station, 5, 0.02),
    4200: lambda station: edit_table(station, 20, 0.5),
    9000: lambda station: station.configure(band_hz=[12, 50]),
    9900: lambda station: edit_table(station, 23, remove=True),
    3 * HOUR_S: lambda station: None,
}


async def live_and_die(station, server, packets, lives, chance):
    for life in range(lives):
        station.start()
        share = packets[life * len(packets) // lives : (life + 1) * len(packets) // lives]
        # Most lives end while starting or storing; some last long enough for workers to finish stacks.
        lifetime_s = chance.uniform(4, 9) if chance.random() < 0.2 else chance.uniform(0.2, 2.5)
        for part in range(10):
            server.append(share[part * len(share) // 10 : (part + 1) * len(share) // 10])
            await asyncio.sleep(lifetime_s / 10)
            if chance.random() < WORKER_FAULT_CHANCE:
                chance.choice((kill_workers, starve_workers))(station)
        station.kill()


async def kills(folder, count, hook):
    """A baseline, an alert and four edits, with the daemon killed at a random moment of each of its lives.

    Before each edit one life is let to catch up, so that the edit falls on the same stack as in the replay.
    """
    usual = Conditions(vehicles_per_minute=16)
    scenario = Scenario(
        roadside_layout("kerbs", 12), Timeline({0: usual, 2 * HOUR_S: replace(usual, cavity=CAVITY)})
    )
    settings = {"stack": "5min", "baseline": "1h", "invert_every": "15min"}
    packets, chance, done_under_fire = records(scenario, 3 * HOUR_S), random.Random(0), 0
    calm = Station(folder / "calm", scenario, **settings)
    async with SeedLinkServer(ring_records=len(packets)) as server:
        with Station(
            folder / "killed", scenario, sources=[seedlink(server)], notify=notify(folder, hook), **settings
        ) as station:
            for from_s, to_s in pairwise([0, *EDITS]):
                part = [r for r in packets if from_s <= (r.start_ns - scenario.start_ns) / 1e9 < to_s]
                calm.replay(part)
                expected, done_before = calm.export(), len(station.export()["stacks"])
                lives = count * to_s // (3 * HOUR_S) - count * from_s // (3 * HOUR_S)
                await live_and_die(station, server, part, max(lives, 1), chance)
                done_under_fire += len(station.export()["stacks"]) - done_before
                station.start()
                with contextlib.suppress(AssertionError):
                    await asyncio.to_thread(
                        wait_until, lambda goal=expected: station.export() == goal, 120, 2
                    )
                if expected["alerts"]:
                    await until(lambda: alert_notices(hook, "raised"))
                station.kill()
                found = station.export()
                for each in (calm, station):
                    EDITS[to_s](each)
    method = f"{len(expected['stacks'])} stacks, {done_under_fire} of them made between kills"
    method += f"; {station.log.count('job failed')} jobs failed"
    method += f"; alerts by {[each['seen_by'] for each in found['alerts']]}"
    for part in ("channels", "stacks", "alerts"):
        for wanted, got in zip_longest(expected[part], found[part]):
            if wanted != got:
                print(f"{part} first differ at\n  {wanted}\n  {got}")
                break
    report(
        f"export after {count} kill -9 equals a replay's", found == expected, "", at_least=1, method=method
    )
    report("distinct notices of its alert", len(alert_notices(hook, "raised")), "", at_least=1, at_most=1)


def hours_of_traffic(scenario, count):
    """Distinct hours, all stamped as the first. Long records keep a month's run short."""
    simulator = Simulator(scenario)
    for hour in range(count):
        samples = simulator.chunk(hour * HOUR_S, (hour + 1) * HOUR_S).samples
        parts = (
            encode(channel, scenario.start_ns, scenario.rate_hz, trace, record_bytes=(4096, 8192)[number % 2])
            for number, (channel, trace) in enumerate(zip(scenario.channel_ids, samples, strict=True))
        )
        yield sorted(split(b"".join(b"".join(part) for part in parts)), key=lambda record: record.end_ns)


def spoil(packets, chance):
    """Add a flipped bit, a stamp in 1970, one in 2099, and a repeated run in the wrong order."""
    victim = chance.choice(packets)
    spoilt = [victim.data[:900] + bytes([victim.data[900] ^ 8]) + victim.data[901:]]
    spoilt += [victim.data[:20] + year.to_bytes(2, "big") + victim.data[22:] for year in (1970, 2099)]
    at = chance.randrange(50, len(packets))
    extra = [replace(victim, data=data) for data in spoilt] + packets[at - 50 : at][::-1]
    return packets[:at] + extra + packets[at:]


async def machine_fault(day, station, server):
    """One a day, in turn."""
    pid = station.process.pid
    if day % 4 == 0:
        server.disconnect_clients()
    elif day % 8 == 1:
        starve_workers(station)
    elif day % 8 == 5:
        # Long enough for jobs to use up their attempts, and be put off.
        for _ in range(50):
            kill_workers(station)
            await asyncio.sleep(0.2)
    elif day % 4 == 2:
        if day % 12 == 2:
            edit_table(station, 5, 0.02)
        elif day % 12 == 6:
            edit_table(station, 8, 0.6 if day % 24 == 6 else -0.6)
        else:
            station.configure(band_hz=[10, 28 if day % 24 == 10 else 32])
        os.kill(pid, signal.SIGHUP)
    else:
        usual = resource.prlimit(pid, resource.RLIMIT_FSIZE)
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (1, usual[1]))
        await asyncio.sleep(2)
        resource.prlimit(pid, resource.RLIMIT_FSIZE, usual)


def stored(station):
    """The work that has yet to succeed, and how many stacks of the last day were imaged."""
    with Results(station.folder / "data/trial") as results:
        return results.failures(), len(list(results.series(IMAGE, results.newest_end_ns - DAY)))


def has_caught_up(station):
    """A stack that is made at last has yet to be analysed."""
    with Results(station.folder / "data/trial") as results, results.snapshot():
        return not results.failures() and not results.stacks_where("stage = ?", Stage.STACKED)


async def month(folder, days, hook):
    """One process lives through it all, so that a leak would show."""
    volumes = {
        hour * HOUR_S: Conditions(vehicles_per_minute=rate) for hour, rate in enumerate((8, 20, 3, 12, 6))
    }
    volumes[5 * HOUR_S] = Conditions(vehicles_per_minute=12, cavity=CAVITY)
    scenario = Scenario(roadside_layout("kerbs", 8, 3.0), Timeline(volumes), rate_hz=125)
    (*pool, hollow), chance, held, taken = hours_of_traffic(scenario, 6), random.Random(0), [], []
    hollow_days = range(3, days - 1, 10)
    settings = {"band_hz": [10, 30], "stack": "30min", "baseline": "24h", "invert_every": "6h"}
    settings["notify"] = notify(folder, hook)
    settings["retention"] = {"raw": "2d", "stacks": "2d", "history": "7d"}
    async with SeedLinkServer(ring_records=20_000) as server:
        with Station(folder / "month", scenario, sources=[seedlink(server)], **settings) as station:
            usage = Usage(station.start().process.pid)
            await server.wait_for_clients()
            for day in range(days):
                for hour in range(24 * day, 24 * day + 24):
                    traffic = hollow if day in hollow_days and hour % 24 < 3 else chance.choice(pool)
                    packets = [later(record, hour * HOUR_S) for record in traffic]
                    away = chance.choice(scenario.channel_ids) if hour % 24 == 9 else None
                    returned, held = held, [record for record in packets if record.channel == away]
                    await server.feed(spoil([r for r in packets if r.channel != away], chance) + returned)
                    if hour % (5 * 24) == 100:
                        await server.feed([later(record, ROLLOVER_S) for record in packets])
                        await until(lambda: station.metric("vswatch_clock_leap_seconds"))
                    if hour % 24 == 15:
                        await machine_fault(day, station, server)
                end_s = scenario.start_ns / 1e9 + (day + 1) * 24 * HOUR_S
                await until(
                    lambda end_s=end_s: station.metric("vswatch_last_stack_timestamp_seconds") == end_s
                )
                disk_mb = (
                    sum(path.stat().st_size for path in station.folder.glob("data/**/*") if path.is_file())
                    / 1e6
                )
                taken.append((usage.memory_mb(), usage.own_memory_mb(), usage.open_files(), disk_mb))
                print("day {}: {:.0f} MB, of which the daemon {:.0f}".format(day + 1, *taken[-1]), flush=True)
            with contextlib.suppress(AssertionError):
                await until(lambda: has_caught_up(station))
            results = await asyncio.to_thread(station.export)
            events = (await asyncio.to_thread(station.command, "history", "--of", "events")).stdout
    middle, last = (np.median(third, axis=0) for third in np.array_split(taken, 3)[1:])
    for name, unit, before, after in zip(
        ("memory", "the daemon's own memory", "open files", "disk"),
        ("MB", "MB", "", "MB"),
        middle,
        last,
        strict=True,
    ):
        method = (
            f"{before:.0f} then {after:.0f} {unit}, medians of the middle and the last third of {days} days"
        )
        report(f"{name} levels off", after / before, "times", at_most=1.1, method=method)
    lost = sum(max(0, days * 24 * HOUR_S * 125 - channel["samples"]) for channel in results["channels"])
    report("lost", lost, "samples", at_most=0)
    report("baselines lost", events.count(",loss,"), "", at_most=0)
    failures, imaged = stored(station)
    report(
        "work left failed",
        len(failures),
        "jobs",
        at_most=0,
        method=f"{station.log.count('job failed')} jobs failed",
    )
    report("stacks imaged", imaged, "in the last day", at_least=48)
    exactly = {"at_least": len(hollow_days), "at_most": len(hollow_days)}
    told = [f"{each['raised']} by {each['seen_by']}, {each['ended']}" for each in results["alerts"]]
    report("ground alerts, one for each cavity", len(told), "", **exactly, method="; ".join(told))
    for event in ("raised", "ended"):
        report(f"notices that one is {event}", len(alert_notices(hook, event)), "", **exactly)
    report(
        "stacks not measured",
        sum(not stack["change"] for stack in results["stacks"]),
        "in the last week",
        at_most=0,
        method="; ".join({stack["reasons"].get("change", "") for stack in results["stacks"]} - {""}),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--days", type=int, default=30)
    options = parser.parse_args()
    for run, size in ((kills, options.kills), (month, options.days)):
        with tempfile.TemporaryDirectory() as scratch, webhook() as hook:
            if size:
                asyncio.run(run(Path(scratch), size, hook))
