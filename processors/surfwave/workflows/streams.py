"""Anything shaped like an ObsPy `Stream`, cut into intervals as the daemon cuts its archive."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from surfwave.arrays import Floats
from surfwave.errors import InvalidInputError
from surfwave.geometry.layout import Layout
from surfwave.quality.sensors import Sensors
from surfwave.waveforms.block import STACK_NS, Block, Interval, aligned_block
from surfwave.waveforms.series import Series, join_series
from surfwave.workflows.chain import Recording

Coordinates = Mapping[str, Sequence[float]]
Polarities = Mapping[str, float]
Responses = Mapping[str, tuple[float, float]]


class StreamTrace(Protocol):
    """What is read of an ObsPy trace. Of `stats`, that is `starttime.ns` and `sampling_rate`."""

    id: str
    data: Any
    stats: Any


@dataclass(frozen=True, eq=False)
class StreamSeries:
    """Each geophone's unbroken series, in the order of the layout."""

    layout: Layout
    sensors: Sensors
    channels: Sequence[Sequence[Series]]

    @staticmethod
    def of(
        stream: Iterable[StreamTrace],
        coordinates_m: Coordinates,
        road_xy_m: ArrayLike | None = None,
        polarity: Polarities | None = None,
        response: Responses | None = None,
    ) -> "StreamSeries":
        layout, pieces = _layout(coordinates_m, road_xy_m), dict[str, list[Series]]()
        sensors = _sensors(list(coordinates_m), polarity or {}, response or {})
        for trace in sorted(stream, key=lambda trace: trace.stats.starttime.ns):
            if len(trace.data) and trace.stats.sampling_rate > 0:
                pieces.setdefault(trace.id, []).append(_series(trace))
        if not pieces.keys() & coordinates_m.keys():
            held = f"ids such as {min(pieces)!r}" if pieces else "no samples"
            raise InvalidInputError(
                f"no trace has an id of coordinates_m, such as {next(iter(coordinates_m))!r}; the stream holds {held}"
            )
        return StreamSeries(layout, sensors, [join_series(pieces.get(name, [])) for name in coordinates_m])

    def recording(self, stack_ns: int = STACK_NS) -> Recording:
        spans: dict[int, tuple[int, int]] = {}
        for series in (each for channel in self.channels for each in channel):
            first_ns = int(series.starts_ns[0])
            for start_ns in range(first_ns // stack_ns * stack_ns, series.end_ns, stack_ns):
                own = max(first_ns, start_ns), min(series.end_ns, start_ns + stack_ns)
                others = spans.get(start_ns, own)
                spans[start_ns] = min(own[0], others[0]), max(own[1], others[1])
        rate_hz = float(np.median([channel[0].rate_hz for channel in self.channels if channel]))
        intervals = [Interval(*span, rate_hz, self.block) for span in sorted(spans.values())]
        return Recording(self.layout, self.sensors, intervals, stack_ns)

    def block(self, start_ns: int, end_ns: int, top_hz: float) -> Block:
        inside = (
            [each for each in channel if each.starts_ns[0] < end_ns and each.end_ns > start_ns]
            for channel in self.channels
        )
        return aligned_block(inside, len(self.channels), start_ns, end_ns, top_hz)


def _sensors(ids: Sequence[str], polarity: Polarities, response: Responses) -> Sensors:
    for name, given in (("polarity", polarity), ("response", response)):
        if unknown := given.keys() - set(ids):
            raise InvalidInputError(f"{name} names {min(unknown)!r}, which is not in coordinates_m")
    if not all(sign in (1, -1) for sign in polarity.values()):
        raise InvalidInputError("each polarity is 1, or -1 for a channel that points down")
    signs = np.array([polarity.get(name, 1) for name in ids], float)
    if not response:
        return Sensors(signs)
    with suppress(KeyError, TypeError, ValueError):
        springs = np.array([response[name] for name in ids], float)
        if springs.shape == (len(ids), 2) and (springs > 0).all() and np.isfinite(springs[:, 1]).all():
            return Sensors(signs, springs)
    raise InvalidInputError(
        "response needs (natural frequency in Hz, damping) for every id of coordinates_m, both above 0; "
        "an accelerometer's frequency is math.inf"
    )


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
