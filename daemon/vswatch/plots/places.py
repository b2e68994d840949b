"""Axes along a line, marked with x and y as the station table gives them, and never with a bare distance."""

import math

import numpy as np
from matplotlib.axis import Axis

from surfwave.arrays import Floats

# From here on a coordinate is one of a national grid, and so long that fewer fit on an axis.
GRID_COORDINATE_M = 1e4
_MOST_GRID_COORDINATES = 5


def mark_places(axis: Axis, at_m: Floats, xy_m: Floats, subject: str = "Geophones", most: int = 8) -> None:
    """Tick some of the points, which lie `at_m` on the axis. A coordinate that all share stands in the label."""
    rounded_m = xy_m.round(1) + 0.0
    varies = np.ptp(rounded_m, axis=0) > 0
    varies[0] |= not varies.any()
    most = (
        min(most, _MOST_GRID_COORDINATES) if np.abs(rounded_m[:, varies]).max() >= GRID_COORDINATE_M else most
    )
    marked = np.argsort(at_m, kind="stable")[:: math.ceil(len(at_m) / most)]
    words = [
        [f"{letter} {value:.12g}" for letter, value in zip("xy", xy, strict=True)] for xy in rounded_m[marked]
    ]
    axis.set_ticks(at_m[marked], ["\n".join(np.array(each)[varies]) for each in words])
    shared = "".join(f", at {word}" for word in np.array(words[0])[~varies])
    axis.set_label_text(f"{subject}{shared} (m)")
