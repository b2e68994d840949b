"""From files to shots: the traces that were recorded together, on one time axis."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import fft

from surfwave.arrays import Floats
from vswatch.errors import InputError
from vswatch.formats.channel_ids import counting_key, verticals
from vswatch.formats.miniseed import RecordError, is_miniseed, read_traces
from vswatch.formats.recorders.columns import read_columns
from vswatch.formats.recorders.read import open_unpacked, read_recording, recorder_format
from vswatch.formats.recorders.trace import RecordedTrace
from vswatch.formats.text import LARGEST_TEXT_BYTES
from vswatch.times import SECOND

# Starts that differ by less than this share of a sample are the same.
_SAME_START = 1e-3


@dataclass(frozen=True, eq=False)
class ShotRecord:
    """One shot's traces in channel order. `file` is the place of its first file among those given."""

    name: str
    file: int
    traces: tuple[RecordedTrace, ...]

    def only(self, channels: Sequence[int]) -> "ShotRecord":
        return replace(self, traces=tuple(self.traces[channel] for channel in channels))

    def samples(self) -> tuple[Floats, float]:
        """Descaled samples [trace, sample] over the time that all share, and the first's time after the trigger."""
        rates = sorted({trace.rate_hz for trace in self.traces})
        if len(rates) > 1:
            raise InputError(
                f"{self.name}: has channels at {rates[0]:g} and {rates[-1]:g} samples/s; "
                "choose those of one rate with --channels"
            )
        start_s = self._starts_s()
        skipped = (start_s.max() - start_s) * rates[0]
        rows = [
            _from_sample(trace.samples * float(-trace.scale if trace.points_down else trace.scale), skip)
            for trace, skip in zip(self.traces, skipped, strict=True)
        ]
        count = min(map(len, rows))
        return np.array([row[:count] for row in rows], float), self.traces[start_s.argmax()].delay_s or 0.0

    def _starts_s(self) -> Floats:
        """Channels with ids have clocks of their own; the others share a trigger."""
        clocks = [trace.start_ns for trace in self.traces if trace.channel and trace.start_ns is not None]
        if len(clocks) == len(self.traces):
            return np.array([(clock - clocks[0]) / SECOND for clock in clocks])
        return np.array([trace.delay_s or 0.0 for trace in self.traces])


def read_shots(
    paths: Sequence[Path],
    rate_hz: float | None = None,
    skipped: list[str] | None = None,
    pattern: str | None = None,
) -> list[ShotRecord]:
    """Channels that come one to a file, or by id, form a shot with those recorded at the same time.

    Of those, the verticals among the ids that match the `pattern` are kept.
    Given `skipped`, what cannot be read is named there and passed over. That is not done among files that form
    shots together, where a missing channel would move the others to the wrong places.
    """
    problems: list[InputError] = []
    shots: list[ShotRecord] = []
    pooled: list[ShotRecord] = []
    shared = False
    for file, path in enumerate(paths):
        try:
            traces = _read(path, rate_hz)
        except InputError as error:
            problems.append(error)
            continue
        if len(traces) == 1 or traces[0].channel:
            for trace in traces:
                shared |= _pool(pooled, ShotRecord(str(path), file, (trace,))).file != file
            continue
        records = list(_records(traces))
        for number, record in enumerate(records, 1):
            shots.append(
                ShotRecord(f"{path}, shot {number}" if len(records) > 1 else str(path), file, record)
            )
    shots += [_vertical_by_id(shot, pattern) for shot in pooled]
    whole = [shot for shot in shots if len(shot.traces) > 1]
    problems += [
        InputError(
            f"{shot.name}: has a trace that no other channel recorded at the same time; "
            "give the files of two channels or more, with no gaps"
        )
        for shot in shots
        if len(shot.traces) < 2
    ]
    if problems:
        if skipped is None or not whole or shared:
            raise problems[0]
        skipped += map(str, problems)
    return sorted(whole, key=lambda shot: shot.file)


def _read(path: Path, rate_hz: float | None) -> list[RecordedTrace]:
    traces = read_recording(path) if recorder_format(path) else _read_other(path, rate_hz)
    if rate_hz and not any(np.isclose(trace.rate_hz, rate_hz, rtol=1e-4) for trace in traces):
        raise InputError(f"{path}: says {traces[0].rate_hz:g} samples/s, not {rate_hz:g}; leave out --rate")
    return traces


def _read_other(path: Path, rate_hz: float | None) -> list[RecordedTrace]:
    with open_unpacked(path) as file:
        if file.seek(0, io.SEEK_END) > LARGEST_TEXT_BYTES:
            raise InputError(
                f"{path}: is larger than {LARGEST_TEXT_BYTES >> 20} MiB; cut the shots out of it"
            )
        file.seek(0)
        content = file.read()
    if not is_miniseed(content[:4096]):
        return read_columns(path, content, rate_hz)
    try:
        return [
            RecordedTrace(each.samples, each.rate_hz, 1, each.channel, each.start_ns)
            for each in read_traces(content)
        ]
    except RecordError as error:
        raise InputError(f"{path}: {error}; export it again") from error


def _records(traces: Sequence[RecordedTrace]) -> Iterator[tuple[RecordedTrace, ...]]:
    """A file's next shot begins where its record number or source changes, or its channel numbers start again."""
    first = 0
    for index, trace in enumerate(traces):
        head = traces[first]
        again = trace.number == head.number != traces[max(index - 1, first)].number
        if again or (trace.record, trace.source_xy_m) != (head.record, head.source_xy_m):
            yield tuple(traces[first:index])
            first = index
    yield tuple(traces[first:])


def _pool(pooled: list[ShotRecord], lone: ShotRecord) -> ShotRecord:
    """Add a lone trace to its shot, and return that."""
    (trace,) = lone.traces
    for index, shot in enumerate(pooled):
        known = trace.channel is not None and trace.channel in (each.channel for each in shot.traces)
        if not known and _overlap(shot.traces[0], trace):
            pooled[index] = replace(shot, traces=(*shot.traces, trace))
            return pooled[index]
    pooled.append(lone)
    return lone


def _overlap(first: RecordedTrace, second: RecordedTrace) -> bool:
    if first.start_ns is None or second.start_ns is None:
        return True
    later_s = (second.start_ns - first.start_ns) / SECOND
    return -len(second.samples) / second.rate_hz / 2 < later_s < len(first.samples) / first.rate_hz / 2


def _vertical_by_id(shot: ShotRecord, pattern: str | None) -> ShotRecord:
    """Ids are ordered as people count, 2 before 10."""
    traces = sorted(shot.traces, key=lambda trace: counting_key(trace.channel or ""))
    if named := {trace.channel: trace.dip_deg for trace in traces if trace.channel}:
        dips_deg = {one: dip_deg for one, dip_deg in named.items() if dip_deg is not None}
        kept = verticals(named, dips_deg, pattern, shot.name)
        traces = [trace for trace in traces if trace.channel in kept or not trace.channel]
    return replace(shot, traces=tuple(traces))


def _from_sample(samples: Floats, first: float) -> Floats:
    """The trace from a fractional sample on, by a shift of phase."""
    whole = round(first)
    if abs(first - whole) > _SAME_START:
        size, level = fft.next_fast_len(2 * len(samples)), np.median(samples)
        turn = np.exp(2j * np.pi * fft.rfftfreq(size) * (first - whole))
        samples = level + fft.irfft(fft.rfft(samples - level, size) * turn, size)[: len(samples)]
    return samples[whole:]
