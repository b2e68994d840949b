"""The places of a rehearsal, from above, in the station table's own coordinates."""

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from surfwave.arrays import Floats
from surfwave.geometry.layout import Layout
from surfwave.imaging.baseline import RoadBaseline
from vswatch.plots.colours import INK
from vswatch.plots.plan import draw_street, street_panels


def places_figure(road: RoadBaseline, layout: Layout, places_xy_m: Floats) -> Figure:
    """They are numbered from 1."""
    figure, (axes,) = street_panels(road.grid, 1, tallest_inches=5)
    white = ScalarMappable(Normalize(0, 1), ListedColormap(["white"]))
    draw_street(axes, road.grid, np.zeros(len(road.grid.xy_m)), white, layout)
    axes.plot(*road.source_xy_m.T, ".", color=INK, ms=2)
    ring = {"boxstyle": "circle", "facecolor": "white", "edgecolor": INK, "linewidth": 1.5}
    for number, (x_m, y_m) in enumerate(places_xy_m.tolist(), 1):
        axes.text(x_m, y_m, str(number), ha="center", va="center", size=13, weight="bold", bbox=ring)
    return figure
