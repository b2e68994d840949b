"""A site's geophones from its recordings."""

from collections.abc import Sequence

import numpy as np

from vswatch.commands.init.places import IN_ORDER, Places, line, projected, verticals
from vswatch.errors import InputError
from vswatch.sources.recordings import FileInventory

# Latitude and longitude, x and y, and elevation, as far as a header gives them.
_Place = tuple[tuple[float, float] | None, tuple[float, float] | None, float | None]

_ORIGIN = "--recordings"
_MEND = "pass --spacing M, --coordinates CSV or --stationxml FILE"


def recorded_line(recorded: FileInventory, pattern: str | None, spacing_m: float) -> Places:
    return line(verticals(recorded.channels, pattern, _ORIGIN), spacing_m, _ORIGIN, IN_ORDER)


def from_headers(recorded: FileInventory, pattern: str | None) -> Places:
    ids = verticals(recorded.channels, pattern, _ORIGIN)
    degrees, xy_m, z_m = zip(*_stated_places(recorded, ids), strict=True)
    if None not in degrees and len(set(degrees)) > 1:
        return projected(ids, np.array(degrees), _ORIGIN).at_heights(z_m)
    if None in xy_m or len(set(xy_m)) < len(ids):
        raise InputError(f"{_ORIGIN}: their headers do not give each geophone a place of its own; {_MEND}")
    note = "The places are those of the headers, where recorders often keep a default spacing: check them."
    return Places(ids, np.array(xy_m), _ORIGIN, [note]).at_heights(z_m)


def _stated_places(recorded: FileInventory, ids: Sequence[str]) -> list[_Place]:
    first: dict[str, tuple[_Place, str]] = {}
    for recording in recorded.recordings:
        for trace in [] if recording.is_miniseed else recorded.traces_of(recording):
            if trace.channel and trace.channel in ids:
                place = (trace.latitude_longitude, trace.receiver_xy_m, trace.elevation_m)
                known, path = first.setdefault(trace.channel, (place, recording.path))
                if (known[0] or known[1]) != (place[0] or place[1]):
                    raise InputError(
                        f"{recording.path}: puts {trace.channel} in another place than {path} does; "
                        f"give the files of one spread, or {_MEND}"
                    )
    return [first[one][0] if one in first else (None, None, None) for one in ids]
