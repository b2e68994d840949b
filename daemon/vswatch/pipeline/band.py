"""The band of a site that names none, from one stack's records. Only workers import this."""

from dataclasses import replace

import numpy as np

from surfwave.geometry.layout import Layout
from surfwave.quality.sensors import Sensors
from surfwave.waveforms.block import Block, Waveforms
from surfwave.workflows.band import Band
from surfwave.workflows.intervals import Interval, interval_band, screen_block
from vswatch.archive.block import read_block
from vswatch.archive.extract import Extract
from vswatch.formats.miniseed import holds_samples
from vswatch.formats.miniseed_headers import scan

_CHANNELS_LOOKED_AT = 7


def find_band(extract: Extract, layout: Layout, sensors: Sensors) -> Band:
    """Raises NotMeasurableError, with the reason, where the data show no band."""
    return interval_band(interval_of(extract), layout, sensors)


def interval_of(extract: Extract) -> Interval:
    def read(start_ns: int, end_ns: int, top_hz: float) -> Block:
        return read_block(replace(extract, start_ns=start_ns, end_ns=end_ns), top_hz)

    return Interval(*span_and_rate(extract), read)


def read_screened(
    extract: Extract, top_hz: float, sensors: Sensors
) -> tuple[Waveforms, tuple[str, ...], float]:
    """The samples less those of faulty geophones, each geophone's state, and how high any channel is valid."""
    block = read_block(extract, top_hz)
    return *screen_block(block, sensors), float(block.top_hz.max())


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
