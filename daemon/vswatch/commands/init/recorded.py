"""A site's geophones from its recordings."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from surfwave.arrays import Floats
from surfwave.geometry.layout import Layout
from surfwave.quality.sensors import Sensors
from vswatch.commands.init.places import IN_ORDER, METRES_A_DEGREE, Places, line, projected
from vswatch.errors import InputError
from vswatch.formats.channel_ids import LEAST_DIP_DEG, verticals
from vswatch.formats.recorders.trace import RecordedTrace
from vswatch.sources.recordings import FileInventory

# Rounding to this share of the spacing moves a neighbour's distance by up to as much.
COARSEST_STEP_SHARE = 0.05

_ORIGIN = "--recordings"
_MEND = "pass --spacing M, --coordinates CSV or --stationxml FILE"


def recorded_line(files: FileInventory, pattern: str | None, spacing_m: float) -> Places:
    ids = verticals(files.recorded.channels, files.recorded.dips_deg, pattern, _ORIGIN)
    return _oriented(line(ids, spacing_m, _ORIGIN, IN_ORDER), files)


def from_headers(files: FileInventory, pattern: str | None) -> Places:
    ids = verticals(files.recorded.channels, files.recorded.dips_deg, pattern, _ORIGIN)
    traces = _first_traces(files, ids)
    degrees, xy_m = [each.latitude_longitude for each in traces], [each.receiver_xy_m for each in traces]
    if len(traces) == len(ids) and None not in degrees and len(set(degrees)) > 1:
        places = projected(ids, np.array(degrees), _ORIGIN)
        # One round place in double precision looks just the same.
        if sum(trace.single_precision for trace in traces) > 1:
            places = replace(places, notes=[*places.notes, _judge_rounding(places, np.array(degrees))])
    elif None in xy_m or len(set(xy_m)) < len(ids):
        raise InputError(f"{_ORIGIN}: their headers do not give each geophone a place of its own; {_MEND}")
    else:
        note = (
            "The places are those of the headers, where recorders often keep a default spacing: check them."
        )
        places = Places(ids, np.array(xy_m), _ORIGIN, [note])
    return _oriented(places.at_heights([trace.elevation_m for trace in traces]), files)


def _oriented(places: Places, files: FileInventory) -> Places:
    dips_deg = files.recorded.dips_deg
    polarity = np.array([-1.0 if dips_deg.get(one, 0) >= LEAST_DIP_DEG else 1.0 for one in places.ids])
    return replace(places, sensors=Sensors(polarity, None))


def _judge_rounding(places: Places, degrees: Floats) -> str:
    """Single precision holds a longitude in Korea to 1.4 m."""
    steps_deg = np.spacing(np.abs(degrees).max(axis=0).astype(np.float32))
    step_m = METRES_A_DEGREE * max(steps_deg[0], steps_deg[1] * np.cos(np.radians(degrees[0, 0])))
    spacing_m = np.median(np.sort(Layout(places.xy_m).distance_m, axis=1)[:, 1])
    problem = f"SAC holds degrees in single precision, which rounds them to {step_m:.2g} m here"
    if step_m > COARSEST_STEP_SHARE * spacing_m:
        raise InputError(f"{_ORIGIN}: {problem}, too coarse for geophones {spacing_m:.2g} m apart; {_MEND}")
    return f"{problem}."


def _first_traces(files: FileInventory, ids: Sequence[str]) -> list[RecordedTrace]:
    """Each id's first trace, without its samples. MiniSEED states no place, and a node's own is too rough."""
    first: dict[str, tuple[RecordedTrace, str]] = {}
    for recording in files.recordings:
        for trace in [] if recording.is_miniseed or recording.node else files.traces_of(recording):
            if trace.channel and trace.channel in ids:
                known, path = first.setdefault(
                    trace.channel, (replace(trace, samples=np.empty(0)), recording.path)
                )
                if (known.latitude_longitude or known.receiver_xy_m) != (
                    trace.latitude_longitude or trace.receiver_xy_m
                ):
                    raise InputError(
                        f"{recording.path}: puts {trace.channel} in another place than {path} does; "
                        f"give the files of one spread, or {_MEND}"
                    )
    return [first[one][0] for one in ids if one in first]
