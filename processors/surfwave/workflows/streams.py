"""Anything shaped like an ObsPy `Stream`, cut into intervals as the daemon cuts its archive."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from surfwave.arrays import Floats
from surfwave.errors import InvalidInputError
from surfwave.geometry.layout import Layout
from surfwave.interferometry.settings import StackSettings
from surfwave.quality.sensors import Sensors
from surfwave.waveforms.alignment import USABLE_SHARE
from surfwave.waveforms.block import STACK_NS, Block, Waveforms, aligned_block
from surfwave.waveforms.series import SAME_RATE, Series, join_series
from surfwave.workflows.band import Band
from surfwave.workflows.intervals import Interval, recording_band, screen_block

Coordinates = Mapping[str, Sequence[float]]


class StreamTrace(Protocol):
    """What is read of an ObsPy trace. Of `stats`, that is `starttime.ns` and `sampling_rate`."""

    id: str
    data: Any
    stats: Any


@dataclass(frozen=True, eq=False)
class StreamRecording:
    """Each geophone's unbroken series, in the order of the layout."""

    layout: Layout
    channels: Sequence[Sequence[Series]]

    @staticmethod
    def of(
        stream: Iterable[StreamTrace], coordinates_m: Coordinates, road_xy_m: ArrayLike | None
    ) -> "StreamRecording":
        layout, pieces = _layout(coordinates_m, road_xy_m), dict[str, list[Series]]()
        for trace in sorted(stream, key=lambda trace: trace.stats.starttime.ns):
            if len(trace.data) and trace.stats.sampling_rate > 0:
                pieces.setdefault(trace.id, []).append(_series(trace))
        if not pieces.keys() & coordinates_m.keys():
            held = f"ids such as {min(pieces)!r}" if pieces else "no samples"
            raise InvalidInputError(
                f"no trace has an id of coordinates_m, such as {next(iter(coordinates_m))!r}; the stream holds {held}"
            )
        return StreamRecording(layout, [join_series(pieces.get(name, [])) for name in coordinates_m])

    @property
    def rate_hz(self) -> float:
        return float(np.median([channel[0].rate_hz for channel in self.channels if channel]))

    def spans_ns(self, stack_ns: int) -> list[tuple[int, int]]:
        """The part of each stack's time that holds data. Stacks begin at whole multiples of their length."""
        spans: dict[int, tuple[int, int]] = {}
        for series in (each for channel in self.channels for each in channel):
            first_ns = int(series.starts_ns[0])
            for start_ns in range(first_ns // stack_ns * stack_ns, series.end_ns, stack_ns):
                own = max(first_ns, start_ns), min(series.end_ns, start_ns + stack_ns)
                others = spans.get(start_ns, own)
                spans[start_ns] = min(own[0], others[0]), max(own[1], others[1])
        return sorted(spans.values())

    def settings(self, band_hz: Band | None) -> StackSettings:
        """For the band that is given or, if none is, for the one that the data hold."""
        if band_hz is None:
            intervals = (Interval(*span, self.rate_hz, self.block) for span in self.spans_ns(STACK_NS))
            band_hz = recording_band(intervals, self.layout, self._sensors)
        return StackSettings(band_hz)

    def screened(self, stack_ns: int, top_hz: float) -> Iterator[tuple[Waveforms, tuple[str, ...]]]:
        """Each stack's waveforms, and the geophones' states in it."""
        if top_hz * (1 - SAME_RATE) > USABLE_SHARE * self.rate_hz:
            raise InvalidInputError(
                f"{self.rate_hz:g} samples/s are too few for {top_hz:g} Hz; "
                f"give a band_hz that ends at {int(USABLE_SHARE * self.rate_hz)} Hz or lower"
            )
        for first_ns, _ in self.spans_ns(stack_ns):
            start_ns = first_ns // stack_ns * stack_ns
            yield screen_block(self.block(start_ns, start_ns + stack_ns, top_hz), self._sensors)

    def block(self, start_ns: int, end_ns: int, top_hz: float) -> Block:
        inside = (
            [each for each in channel if each.starts_ns[0] < end_ns and each.end_ns > start_ns]
            for channel in self.channels
        )
        return aligned_block(inside, len(self.channels), start_ns, end_ns, top_hz)

    @property
    def _sensors(self) -> Sensors:
        return Sensors(np.ones(len(self.channels)))


def _series(trace: StreamTrace) -> Series:
    """Masked samples, which `Stream.merge` leaves in a gap, become NaN and so stay a gap."""
    masked = np.ma.is_masked(trace.data)
    samples = trace.data.astype(float).filled(math.nan) if masked else np.asarray(trace.data)
    start_ns, rate_hz = trace.stats.starttime.ns, float(trace.stats.sampling_rate)
    return Series(samples, np.zeros(1, np.int64), np.array([start_ns], np.int64), np.array([rate_hz]))


def _layout(coordinates_m: Coordinates, road_xy_m: ArrayLike | None) -> Layout:
    points_m = _points(list(coordinates_m.values()), "coordinates_m", fewest=3, widths=(2, 3))
    if len(np.unique(points_m[:, :2], axis=0)) < len(points_m):
        raise InvalidInputError(
            "coordinates_m puts two geophones on one spot; list vertical channels only, each once"
        )
    road_m = None if road_xy_m is None else _points(road_xy_m, "road_xy_m", fewest=2, widths=(2,))
    return Layout(points_m[:, :2], 0, road_m, points_m[:, 2] if points_m.shape[1] == 3 else None)


def _points(values: ArrayLike, name: str, fewest: int, widths: tuple[int, ...]) -> Floats:
    with suppress(TypeError, ValueError):
        points = np.asarray(values, float)
        if (
            points.ndim == 2
            and len(points) >= fewest
            and points.shape[1] in widths
            and np.isfinite(points).all()
        ):
            return points
    shapes = " or all ".join({2: "(x, y)", 3: "(x, y, z)"}[width] for width in widths)
    raise InvalidInputError(f"{name} needs {fewest} or more points in finite metres, all {shapes}")
