"""Whole replays beside merely reading and decimating; how they scale; and how soon the command answers."""

import asyncio
import shutil
import subprocess
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import obspy
from measure import report
from rig import COMMAND, FULL_SIZE, STACK_S, Station, measure_replay, seedlink, wait_until, write_stacks
from scipy import signal

from vswatch.simulator.scenario import Scenario, roadside_layout
from vswatch.simulator.seedlink_server import SeedLinkServer

ROUNDS = 7


def replay(folder, scenario, paths, sites=1):
    """CPU seconds and peak memory of one replay into an empty store, workers included."""
    station = Station(folder / "site", scenario, stack="10min", invert_every="1h")
    station.top["sites"] = [station.site | {"name": f"site-{number}"} for number in range(sites)]
    station.configure()
    shutil.rmtree(station.folder / "data", ignore_errors=True)
    cpu_s, peak_mb = measure_replay(station, paths)
    stacks = station.export()["stacks"]
    if len(stacks) != len(paths) or not stacks[0]["profile"] or not stacks[-1]["dispersion"]:
        raise SystemExit("the replay did not measure its stacks")
    return cpu_s, peak_mb


def read_and_decimate(paths):
    """Returns the CPU seconds that it took."""
    began = time.process_time()
    for file in (file for path in paths for file in path.iterdir()):
        signal.resample_poly(obspy.read(file, "MSEED")[0].data.astype("f4"), 1, 8)
    return time.process_time() - began


async def restart_s(folder):
    async with SeedLinkServer() as server:
        with Station(folder / "site", FULL_SIZE, stack="10min", sources=[seedlink(server)]) as station:
            station.configure(name="site-0")
            began = time.monotonic()
            station.start()
            await asyncio.to_thread(wait_until, lambda: station.get("/readyz"), pause_s=0.02)
            return time.monotonic() - began


def help_s():
    began = time.monotonic()
    subprocess.run([*COMMAND, "--help"], stdout=subprocess.DEVNULL, check=True)
    return time.monotonic() - began


def main(folder):
    paths = write_stacks(folder / "full", FULL_SIZE, 30)
    replay(folder, FULL_SIZE, paths[:1])
    # The two take turns, so that both meet the same load, and the median round counts.
    rounds = [(*replay(folder, FULL_SIZE, paths[:3]), read_and_decimate(paths[:3])) for _ in range(ROUNDS)]
    cpu_s, peak_mb, _ = np.median(rounds, axis=0)
    ratios = [own_s / floor_s for own_s, _, floor_s in rounds]
    method = f"{min(ratios):.2f} to {max(ratios):.2f} in {ROUNDS} rounds; {cpu_s:.1f} s of CPU for 30 minutes"
    report(
        "replay over ObsPy's read and SciPy's decimation",
        np.median(ratios),
        "times",
        at_most=1.5,
        method=method,
    )
    report("replay", 3 * STACK_S / cpu_s, "times real time on one core", at_least=100)

    long_s, long_mb = replay(folder, FULL_SIZE, paths)
    report("10 times the duration", long_s / cpu_s, "times the CPU", at_most=12)
    report(
        "10 times the duration",
        long_mb / peak_mb,
        "times the memory",
        at_most=1.2,
        method=f"{long_mb:.0f} MB",
    )
    report("restart to /readyz", asyncio.run(restart_s(folder)), "s", at_most=3, method="on those five hours")
    report(
        "10 times the sites", replay(folder, FULL_SIZE, paths[:3], 10)[0] / cpu_s, "times the CPU", at_most=12
    )

    usual = Scenario(roadside_layout("along", 51, 1.0))
    wide = replace(usual, layout=roadside_layout("along", 510, 1.0))
    usual_s, wide_s = (
        replay(folder, scenario, write_stacks(folder / name, scenario, 3))[0]
        for name, scenario in (("usual", usual), ("wide", wide))
    )
    report(
        "10 times the channels", wide_s / usual_s, "times the CPU", at_most=12, method="510 at 250 samples/s"
    )
    report("vswatch --help", min(help_s() for _ in range(5)), "s", at_most=0.3, method="least of 5")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
