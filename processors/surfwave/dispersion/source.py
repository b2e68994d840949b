"""Where a shot's own traces put its source, and the two sides of a source that lies within a line."""

from dataclasses import replace

import numpy as np

from surfwave.arrays import Flags
from surfwave.errors import InvalidInputError
from surfwave.gather import Gather
from surfwave.geometry.layout import Layout

# Loudness and arrival are medians over this many neighbours, so that two faulty geophones decide nothing.
_NEIGHBOURS = 5
# A place that is this many times as loud as the stated source's, and heard first, is nearer the true source.
# With the right source it was at most 1.2 in real and simulated shots; with a wrong one, 7 or more.
_LOUDER = 3.0
# A side with fewer receivers than this makes no image of its own, and stays with the other.
_FEWEST_ON_A_SIDE = 8


def with_source_checked(gather: Gather) -> Gather:
    """The gather itself if its traces agree with its source; or else with the source at the loudest receiver.

    Raises InvalidInputError where they disagree, and the source is not between the receivers of a line.
    """
    count, xy_m = len(gather.traces), gather.receiver_xy_m
    if count < 2 * _NEIGHBOURS:
        return gather
    traces = np.nan_to_num(gather.traces, posinf=0, neginf=0)
    size = np.abs(traces - np.median(traces, axis=1, keepdims=True))
    loudness, peak = np.linalg.norm(size, axis=1), size.argmax(axis=1)
    layout = Layout(xy_m)
    around = layout.distance_m.argsort(axis=1, kind="stable")[:, :_NEIGHBOURS]
    loud, stated = around[np.median(loudness[around], axis=1).argmax()], around[gather.offset_m.argmin()]
    louder = np.median(loudness[loud]) > _LOUDER * np.median(loudness[stated]) > 0
    if not (louder and np.median(peak[loud]) < np.median(peak[stated])):
        return gather
    loudest = loud[loudness[loud].argmax()]
    x, y = xy_m[loudest].tolist()
    before = int((layout.position_m < layout.position_m[loudest]).sum())
    if layout.is_line and min(before, count - 1 - before) >= _NEIGHBOURS // 2:
        return replace(gather, source_xy_m=(x, y))
    raise InvalidInputError(
        "the source is said to be at {:.10g}, {:.10g} m".format(*gather.source_xy_m)
        + f", but the waves are loudest and earliest at {x:.10g}, {y:.10g} m, as in a reverse shot; "
        "give the source's true place"
    )


def sides(gather: Gather) -> list[Gather]:
    """The receivers before and after a source that lies well within their line; otherwise the whole gather.

    The two sides cross different ground, and would blur each other's ridge. A receiver at the source is in neither.
    """
    if len(gather.traces) < 2 * _FEWEST_ON_A_SIDE or not (layout := Layout(gather.receiver_xy_m)).is_line:
        return [gather]
    along_m = (gather.receiver_xy_m - gather.source_xy_m) @ layout.axis
    halves = [sign * along_m > layout.spacing_m / 4 for sign in (-1, 1)]
    if min(half.sum() for half in halves) < _FEWEST_ON_A_SIDE:
        return [gather]
    return [_only(gather, half) for half in halves]


def _only(gather: Gather, kept: Flags) -> Gather:
    return replace(gather, traces=gather.traces[kept], receiver_xy_m=gather.receiver_xy_m[kept])
