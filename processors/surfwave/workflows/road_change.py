"""From two recordings to a map of change under the road."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import reduce
from operator import add
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from surfwave.errors import InvalidInputError, NotMeasurableError
from surfwave.imaging.grid import check_layout
from surfwave.imaging.image import RoadMap
from surfwave.interferometry.settings import StackSettings
from surfwave.monitoring.baseline import LEAST_STACKS
from surfwave.monitoring.matching import match_geophones
from surfwave.waveforms.block import STACK_NS
from surfwave.waveforms.series import SECOND
from surfwave.workflows.chain import Chain
from surfwave.workflows.streams import Coordinates, Polarities, Responses, StreamSeries, StreamTrace

# The baseline's scatter is measured between its stacks, so a short recording is cut into shorter ones.
_STACK_LENGTHS_NS = (STACK_NS, 300 * SECOND, 120 * SECOND, 60 * SECOND)
_WANTED_STACKS = 2 * LEAST_STACKS
T = TypeVar("T")


def road_change_from_streams(
    before: Iterable[StreamTrace],
    after: Iterable[StreamTrace],
    coordinates_m: Coordinates,
    *,
    after_coordinates_m: Coordinates | None = None,
    band_hz: tuple[float, float] | None = None,
    road_xy_m: ArrayLike | None = None,
    polarity: Polarities | None = None,
    response: Responses | None = None,
) -> RoadMap:
    """Map where the ground under a road has become slower, between two recordings of its traffic.

    Passing wheels are the sources. Each place on the road gets a shot gather, the earlier gathers are fitted to
    the later ones, and what is left is back-projected with the Born kernel of a Rayleigh wave. A change that the
    whole street shares, as after rain, is taken out. A cavity that is in both recordings is not found.

    Args:
        before: The baseline, as for `profile_from_stream`. It needs six minutes of steady traffic at the least,
            and a longer one shows weaker changes.
        after: The later recording, from geophones on the same spots.
        coordinates_m: Each geophone's (x, y) or (x, y, z) in metres, by the id of its traces. Imaging needs 12 or
            more, at most 5 m apart, and is best with a line on each kerb.
        after_coordinates_m: The table of `after`, if its nodes were planted anew, in whatever order. Geophones are
            matched by place, their few centimetres of error are solved, and those on new spots are left out.
        band_hz: The lowest and highest frequency to use. By default it is chosen from `before`.
        road_xy_m: The road's centre line [point, 2]. Without it, a single line cannot tell its two sides apart.
        polarity: The channels that point down, as for `profile_from_stream`. It holds for both tables.
        response: The instruments' responses, likewise.

    Returns:
        The slowing of each pixel, from the whole of `after`.

    Raises:
        InvalidInputError: The coordinates are malformed or name no trace, the two tables share few spots, or the
            sampling is too slow for the band.
        NotMeasurableError: The array cannot image a road, or a recording holds too little traffic.
    """
    tables = coordinates_m, after_coordinates_m or coordinates_m
    earlier, later = (
        StreamSeries.of(
            stream, own, road_xy_m, _without(polarity, other, own), _without(response, other, own)
        )
        for stream, own, other in ((before, *tables), (after, *tables[::-1]))
    )
    rows = match_geophones(list(tables[1]), later.layout, list(tables[0]), earlier.layout).earlier
    if np.count_nonzero(rows >= 0) < len(rows) / 3:
        raise InvalidInputError(
            f"after_coordinates_m has only {np.count_nonzero(rows >= 0)} of the {len(rows)} spots of coordinates_m; "
            "give both in one system of coordinates"
        )
    channels = [later.channels[row] if row >= 0 else () for row in rows.tolist()]
    later = StreamSeries(earlier.layout, later.sensors.of_rows(rows), channels)
    check_layout(earlier.layout)
    length_ns = sum(
        each.end_ns - each.start_ns for each in earlier.recording(_STACK_LENGTHS_NS[-1]).intervals
    )
    stack_ns = next(
        (each for each in _STACK_LENGTHS_NS if _WANTED_STACKS * each <= length_ns), _STACK_LENGTHS_NS[-1]
    )
    chain = Chain(earlier.layout, earlier.sensors, StackSettings(band_hz or earlier.recording().band()))
    top_hz = chain.settings.band_hz[1]

    learnt = [
        each for each in map(chain.take, earlier.recording(stack_ns).blocks(top_hz)) if each.analysed.stack
    ]
    if len(learnt) < LEAST_STACKS:
        raise NotMeasurableError(
            f"the baseline needs {LEAST_STACKS} stacks of {stack_ns // SECOND} s with traffic, and the earlier "
            f"recording has {len(learnt)}; record for longer"
        )
    baseline = replace(chain.learn(learnt), replanted=after_coordinates_m is not None)
    if baseline.road_reason:
        raise NotMeasurableError(baseline.road_reason)
    chain = Chain(later.layout, later.sensors, chain.settings, baseline)
    images = [
        image
        for block in later.recording(stack_ns).blocks(top_hz)
        if (image := chain.take(block).analysed.image)
    ]
    if not any(image.weight.any() for image in images):
        raise NotMeasurableError(
            "the later recording holds too little traffic for an image; record for longer"
        )
    return reduce(add, images).map()


def _without(given: Mapping[str, T] | None, other: Coordinates, own: Coordinates) -> dict[str, T]:
    """What is `given`, less the ids that only the other table lists."""
    return {name: value for name, value in (given or {}).items() if name in own or name not in other}
