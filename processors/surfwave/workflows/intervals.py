"""A recording's intervals: the waveforms of their sound geophones, and the band that they hold."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from surfwave.errors import NotMeasurableError
from surfwave.geometry.layout import Layout
from surfwave.quality.levels import screen_geophones
from surfwave.quality.sensors import Sensors
from surfwave.waveforms.alignment import USABLE_SHARE
from surfwave.waveforms.block import ENOUGH_FOR_A_BAND, STACK_NS, Block, Waveforms
from surfwave.waveforms.series import SECOND
from surfwave.workflows.band import TRIAL_VELOCITIES_MPS, Band, choose_band

# A busy road shows its band in this long. Where the band found is narrower than this ratio, more data may
# widen it, and the whole interval is read.
_PREVIEW_NS = 120 * SECOND
_FULL_RATIO = 5.0


@dataclass(frozen=True, eq=False)
class Interval:
    """The part of one stack's time that holds data, and the rate at which they were recorded.

    `read(start_ns, end_ns, top_hz)` gives any part of it.
    """

    start_ns: int
    end_ns: int
    rate_hz: float
    read: Callable[[int, int, float], Block]


def screen_block(block: Block, sensors: Sensors) -> tuple[Waveforms, tuple[str, ...]]:
    """The waveforms, in which dead, clipped and noisy geophones are not valid, and each geophone's state."""
    states = screen_geophones(block.samples, block.valid, block.rate_hz, block.clipped_share)
    usable = block.valid & ~block.clipped & (np.array(states) == "ok")[:, None]
    sensors.make_alike(block.samples, usable, block.rate_hz)
    return Waveforms(block.samples, usable, block.rate_hz), states


def interval_band(interval: Interval, layout: Layout, sensors: Sensors) -> Band:
    """The band in Hz, as round numbers. Raises NotMeasurableError, with the reason, where the data show none."""
    start_ns, end_ns = interval.start_ns, interval.end_ns
    if start_ns == end_ns:
        raise NotMeasurableError("too little data: no geophone has recorded anything")

    def band_until(until_ns: int, velocities_mps: tuple[float, ...]) -> Band:
        @lru_cache(maxsize=1)
        def read(top_hz: float) -> Waveforms:
            return screen_block(interval.read(start_ns, until_ns, top_hz), sensors)[0]

        return choose_band(read, layout, USABLE_SHARE * interval.rate_hz, velocities_mps)

    if end_ns - start_ns > 2 * _PREVIEW_NS:
        with suppress(NotMeasurableError):
            band = band_until(start_ns + _PREVIEW_NS, TRIAL_VELOCITIES_MPS[:1])
            if band[1] >= _FULL_RATIO * band[0]:
                return band
    return band_until(end_ns, TRIAL_VELOCITIES_MPS)


def recording_band(intervals: Iterable[Interval], layout: Layout, sensors: Sensors) -> Band:
    """The band of the first interval that gives one, or of a fuller interval where that was only a scrap.

    Raises NotMeasurableError with the fullest interval's reason.
    """
    band, chosen_ns, reasons = None, -1, {}
    for interval in intervals:
        if (length_ns := interval.end_ns - interval.start_ns) > chosen_ns:
            try:
                band, chosen_ns = interval_band(interval, layout, sensors), length_ns
            except NotMeasurableError as error:
                reasons[length_ns] = error
        if chosen_ns >= ENOUGH_FOR_A_BAND * STACK_NS:
            break
    if band is None:
        raise reasons[max(reasons)]
    return band
