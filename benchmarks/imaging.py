"""What imaging adds to a ten-minute stack, and how that grows with the length of the street.

The time counts reading the records again, the image, and its share of the detector. The bytes are the image and
its share of the detector's state. The streets are simulated, with geophones on both kerbs.
"""

import time
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np
from measure import cpu_seconds, report

from surfwave.dispersion.passive import measure_dispersion
from surfwave.imaging.imaging import image_road
from surfwave.imaging.learning import learn_road
from surfwave.interferometry.settings import StackSettings
from surfwave.interferometry.stacking import stack_windows
from surfwave.monitoring.learning import learn_baseline
from surfwave.monitoring.settings import AlertSettings
from surfwave.monitoring.watching import watch
from surfwave.quality.sensors import Sensors
from surfwave.waveforms.block import Waveforms
from vswatch.archive.extract import Extract
from vswatch.formats import miniseed
from vswatch.pipeline.band import read_screened
from vswatch.simulator.recording import Simulator
from vswatch.simulator.scenario import Conditions, Scenario, roadside_layout
from vswatch.store.codec import encode
from vswatch.times import SECOND

RATE_HZ, STACK_S = 250, 600
# The baseline's stacks are short, which does not change what a later one costs.
BASELINE_STACKS, BASELINE_S = 6, 150


def cost(geophones):
    """The seconds and bytes that imaging adds to one stack."""
    layout = roadside_layout("kerbs", geophones // 2)
    simulator = Simulator(Scenario(layout, lambda _: Conditions(12), seed=1))
    layout = replace(layout, road_xy_m=None)

    def measured(samples):
        record = Waveforms(samples.astype(np.float32), np.ones(samples.shape, bool), RATE_HZ)
        return record, stack_windows(record.samples, record.valid, RATE_HZ, layout, StackSettings()).stack

    chunks = (simulator.chunk(n * BASELINE_S, (n + 1) * BASELINE_S) for n in range(BASELINE_STACKS))
    records, stacks = zip(*(measured(chunk.samples) for chunk in chunks), strict=True)
    plain = learn_baseline(
        stacks, range(len(stacks)), layout, measure_dispersion(reduce(add, stacks), layout), None
    )
    began = time.process_time()
    imaged = replace(plain, road=learn_road(records, (0, 1), plain.footprints, plain.cells.templates))
    report(
        f"learning the road, {geophones} geophones",
        time.process_time() - began,
        "s",
        method="once; 15 minutes",
    )

    samples = simulator.chunk(1000, 1000 + STACK_S).samples
    stack = measured(samples)[1]
    channels = tuple(b"".join(miniseed.encode("XX.G..DPZ", 0, RATE_HZ, trace)) for trace in samples)

    def with_imaging():
        read = read_screened(Extract(0, STACK_S * SECOND, channels), 60, Sensors(np.ones(geophones)))[0]
        image = image_road(Waveforms(*read), imaged.road)
        return image, watch(None, imaged, stack, 1, {}, AlertSettings(), image).state

    def without():
        return watch(None, plain, stack, 1, {}, AlertSettings()).state

    seconds = cpu_seconds(with_imaging, 3) - cpu_seconds(without, 3)
    return seconds, sum(len(encode(each)) for each in with_imaging()) - len(encode(without()))


if __name__ == "__main__":
    short_s, short_bytes = cost(48)
    report("imaging one stack of 48 geophones", short_s, "s", at_most=1.5)
    report("stored for it", short_bytes / 1e6, "MB", at_most=3)
    long_s, long_bytes = cost(480)
    report("time for ten times the street", long_s / short_s, "times", at_most=12)
    report("bytes for ten times the street", long_bytes / short_bytes, "times", at_most=12)
