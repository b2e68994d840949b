"""What imaging adds to a ten-minute stack, and what the whole stack costs on a long street that bends.

The time counts reading the records again, the image, and its share of the detector. The bytes are the image and
its share of the detector's state. The streets are simulated, with geophones on both kerbs.
"""

import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from measure import cpu_seconds, report
from rig import Station, has_image, measure_replay, write_distinct_stacks

from surfwave.interferometry.settings import StackSettings
from surfwave.monitoring.settings import AlertSettings
from surfwave.monitoring.watching import watch
from surfwave.quality.sensors import Sensors
from surfwave.quality.states import Screening
from surfwave.waveforms.block import Block
from surfwave.workflows.chain import Chain
from surfwave.workflows.stages import add_road, analyse_stack, screen_block, stack_record
from vswatch.archive.block import read_block
from vswatch.archive.extract import Extract
from vswatch.formats import miniseed
from vswatch.simulator.recording import Simulator
from vswatch.simulator.scenario import Conditions, Scenario, bent_street_layout, roadside_layout
from vswatch.store.codec import encode
from vswatch.times import SECOND

RATE_HZ, STACK_S = 250, 600
# The baseline's stacks are short, which does not change what a later one costs.
BASELINE_STACKS, BASELINE_S = 6, 150


def cost(layout, laps):
    """The seconds and bytes that imaging adds to one stack, and the seconds of the whole stack."""
    geophones = len(layout.xy_m)
    simulator = Simulator(Scenario(layout, lambda _: Conditions(12), seed=1))
    chain = Chain(replace(layout, road_xy_m=None), Sensors(np.ones(geophones)), StackSettings())

    def take(samples):
        return chain.take(Block.of(samples, np.ones(samples.shape, bool), RATE_HZ))

    learnt = [
        take(simulator.chunk(n * BASELINE_S, (n + 1) * BASELINE_S).samples) for n in range(BASELINE_STACKS)
    ]
    taken = take(samples := simulator.chunk(1000, 1000 + STACK_S).samples)
    plain, stack = chain.learn(learnt, road=False), taken.analysed.stack
    began = time.process_time()
    imaged = add_road(plain, [each.waveforms for each in learnt], (0, 1))
    report(
        f"learning the road, {geophones} geophones",
        time.process_time() - began,
        "s",
        method="once; 15 minutes",
    )
    channels = tuple(b"".join(miniseed.encode("XX.G..DPZ", 0, RATE_HZ, trace)) for trace in samples)
    screening = Screening(taken.record.levels)

    def read():
        return screen_block(
            read_block(Extract(0, STACK_S * SECOND, channels), 60), chain.sensors, screening.state
        )

    def with_imaging():
        analysed = analyse_stack(stack, screening, imaged, None, read)
        return analysed.image, watch(
            None, imaged, analysed.stack, 1, {}, AlertSettings(), analysed.image
        ).state

    def without():
        return watch(None, plain, analyse_stack(stack, screening, plain).stack, 1, {}, AlertSettings()).state

    def whole():
        stack_record(read(), chain.layout, chain.settings)
        with_imaging()

    seconds = cpu_seconds(with_imaging, laps) - cpu_seconds(without, laps)
    stored = sum(len(encode(each)) for each in with_imaging()) - len(encode(without()))
    return seconds, stored, cpu_seconds(whole, laps)


def replay_memory_mb(layout, folder):
    """The peak of a whole replay, which learns a baseline and the road from full stacks, and then images one more."""
    scenario, baseline_s = Scenario(layout, lambda _: Conditions(12), seed=1), BASELINE_STACKS * STACK_S
    paths = write_distinct_stacks(folder / "files", scenario, 0, baseline_s + STACK_S)
    station = Station(folder / "site", scenario, stack=f"{STACK_S}s", baseline=f"{baseline_s}s")
    _, peak_mb = measure_replay(station, paths)
    if not has_image(station.folder / "data" / station.site["name"], scenario.start_ns + baseline_s * SECOND):
        raise SystemExit("the replay did not image the road")
    return peak_mb


if __name__ == "__main__":
    imaging_s, stored_bytes, _ = cost(roadside_layout("kerbs", 24), 5)
    report("imaging one stack of 48 geophones", imaging_s, "s", at_most=0.4)
    report("stored for it", stored_bytes / 1e6, "MB", at_most=3)
    _, short_bytes, short_s = cost(bent_street_layout(50, 30), 5)
    _, long_bytes, long_s = cost(bent_street_layout(500, 60), 1)
    method = f"{short_s:.2f} s and {long_s:.1f} s, from records to the detector"
    report("a bent street of 500 m over one of 50 m", long_s / short_s, "times", at_most=12, method=method)
    report("bytes for it", long_bytes / short_bytes, "times", at_most=12)
    with tempfile.TemporaryDirectory() as scratch:
        peak_mb = replay_memory_mb(bent_street_layout(500, 60), Path(scratch))
    report("memory for it", peak_mb, "MB", at_most=2000, method="the peak of a replay, with workers")
