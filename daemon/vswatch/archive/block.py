"""An interval of the archive's records, aligned and decimated."""

from collections.abc import Iterator

from surfwave.waveforms.block import Block, aligned_block
from vswatch.archive.extract import Extract
from vswatch.archive.timeline import read_series
from vswatch.formats.miniseed_headers import Headers, scan_each

_SCANNED_AT_ONCE_BYTES = 1_000_000


def read_block(extract: Extract, top_hz: float) -> Block:
    """The result depends on the samples inside the interval alone, not on how or in what order they came."""
    interval_ns = extract.start_ns, extract.end_ns
    series = (read_series(records, headers, *interval_ns) for records, headers in _scanned(extract))
    return aligned_block(series, len(extract.channels), *interval_ns, top_hz)


def _scanned(extract: Extract) -> Iterator[tuple[bytes, Headers]]:
    """Each channel's records and their headers, with only a few channels in memory at a time."""
    group: list[bytes] = []
    for channel in range(len(extract.channels)):
        group.append(extract.records(channel))
        if sum(map(len, group)) >= _SCANNED_AT_ONCE_BYTES or channel == len(extract.channels) - 1:
            yield from zip(group, scan_each(group), strict=True)
            group = []
