"""The street from above: change under the road, and the smallest cavity that would be caught."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from surfwave.geometry.layout import Layout
from surfwave.imaging.image import RoadMap
from surfwave.monitoring.findings import Alert, RoadSensitivity
from vswatch.plots.colours import CHANGE, INK
from vswatch.plots.plan import LABEL_BOX, WorksArea, draw_street, explain_works, street_panels

# One range for every map, here and on the page, so that a colour always means the same.
_RANGE_SIGMAS = 25


def road_figure(
    found: RoadMap, layout: Layout, alerts: Sequence[Alert], works: Sequence[WorksArea] = ()
) -> Figure:
    figure, (axes,) = street_panels(found.grid, 1, tallest_inches=5)
    colours = ScalarMappable(Normalize(-_RANGE_SIGMAS, _RANGE_SIGMAS), CHANGE.reversed())
    draw_street(axes, found.grid, found.score, colours, layout, works)
    for alert in alerts:
        xy_m = np.array([alert.x_m, alert.y_m])
        axes.plot(*xy_m, "o", ms=26, mfc="none", mec=INK, mew=1.5, clip_on=False)
        # Near an edge, the label runs inwards.
        side = ("left", "center", "right")[round(np.interp(xy_m[0], axes.get_xlim(), (0, 2)))]
        label = f"alert at x {alert.x_m:.1f} m, y {alert.y_m:.1f} m"
        axes.annotate(label, tuple(xy_m), (0, 18), textcoords="offset points", ha=side, bbox=LABEL_BOX)
    figure.colorbar(colours, ax=axes, label="Slowing (σ)", aspect=14, extend="both")
    explain_works(figure, works)
    return figure


def smallest_cavity_figure(seen: RoadSensitivity, layout: Layout, works: Sequence[WorksArea] = ()) -> Figure:
    """Every other depth, from the shallowest."""
    shown = range(0, len(seen.depth_m), 2)
    figure, panels = street_panels(seen.grid, len(shown))
    most_m = math.ceil(np.nanmax(seen.diameter_m[:, ::2], initial=4))
    colours = ScalarMappable(Normalize(0, most_m), "GnBu")
    for axes, depth in zip(panels, shown, strict=True):
        draw_street(axes, seen.grid, seen.diameter_m[:, depth], colours, layout, works)
        axes.plot(*seen.source_xy_m.T, ".", color=INK, ms=2)
        axes.set_title(f"{seen.depth_m[depth]:g} m deep", size=10)
    figure.colorbar(colours, ax=panels, label="Smallest cavity caught (m)", aspect=30)
    explain_works(figure, works)
    return figure
