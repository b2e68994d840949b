"""The band of a site that names none, from one stack's records. Only workers import this."""

from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

import numpy as np

from surfwave.band import TRIAL_VELOCITIES_MPS, Band, Record, choose_band
from surfwave.errors import NotMeasurableError
from surfwave.layout import Layout
from surfwave.quality.levels import screen_geophones
from surfwave.quality.sensors import Sensors
from vswatch.archive.alignment import USABLE_SHARE
from vswatch.archive.block import read_block
from vswatch.archive.extract import Extract
from vswatch.formats.miniseed import holds_samples
from vswatch.formats.miniseed_headers import scan
from vswatch.times import MINUTE

# A busy road shows its band in this long. Where the band found is narrower than this ratio, more data may
# widen it, and the whole stack is read.
_GLANCE_NS = 2 * MINUTE
_FULL_RATIO = 5.0
_CHANNELS_LOOKED_AT = 7


def find_band(extract: Extract, layout: Layout, sensors: Sensors) -> Band:
    """The band in Hz, as round numbers. Raises NotMeasurableError, with the reason, where the data show none."""
    start_ns, end_ns, rate_hz = span_and_rate(extract)
    if start_ns == end_ns:
        raise NotMeasurableError("too little data: no geophone has recorded anything")

    def band_until(until_ns: int, velocities_mps: tuple[float, ...]) -> Band:
        part = replace(extract, start_ns=start_ns, end_ns=until_ns)
        read = lru_cache(maxsize=1)(lambda top_hz: read_screened(part, top_hz, sensors)[0])
        return choose_band(read, layout, USABLE_SHARE * rate_hz, velocities_mps)

    if end_ns - start_ns > 2 * _GLANCE_NS:
        with suppress(NotMeasurableError):
            band = band_until(start_ns + _GLANCE_NS, TRIAL_VELOCITIES_MPS[:1])
            if band[1] >= _FULL_RATIO * band[0]:
                return band
    return band_until(end_ns, TRIAL_VELOCITIES_MPS)


def read_screened(extract: Extract, top_hz: float, sensors: Sensors) -> tuple[Record, tuple[str, ...], float]:
    """The samples less those of faulty geophones, each geophone's state, and how high any channel is valid."""
    block = read_block(extract, top_hz)
    states = screen_geophones(block.samples, block.valid, block.rate_hz, block.clipped_share)
    usable = block.valid & ~block.clipped & (np.array(states) == "ok")[:, None]
    sensors.make_alike(block.samples, usable, block.rate_hz)
    return (block.samples, usable, block.rate_hz), states, float(block.top_hz.max())


def span_and_rate(extract: Extract) -> tuple[int, int, float]:
    """When some channels across the table begin and end within the extract, and their usual rate."""
    filled = [channel for channel, held in enumerate(extract.channels) if held]
    spans = []
    for channel in filled[:: len(filled) // _CHANNELS_LOOKED_AT + 1]:
        headers = scan(extract.records(channel)).headers
        if len(headers := headers[holds_samples(headers)]):
            spans.append((headers["start_ns"].min(), headers["end_ns"].max(), np.median(headers["rate_hz"])))
    if not spans:
        return extract.start_ns, extract.start_ns, 0.0
    starts_ns, ends_ns, rates_hz = zip(*spans, strict=True)
    start_ns, end_ns = max(int(min(starts_ns)), extract.start_ns), min(int(max(ends_ns)), extract.end_ns)
    return start_ns, max(end_ns, start_ns), float(sorted(rates_hz)[(len(rates_hz) - 1) // 2])
