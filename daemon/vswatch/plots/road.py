"""The street from above: change under the road, and the smallest cavity that would be caught."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from surfwave.arrays import Floats
from surfwave.geometry.layout import Layout
from surfwave.imaging.grid import RoadGrid
from surfwave.imaging.image import RoadMap
from surfwave.monitoring.findings import Alert, RoadSensitivity
from vswatch.plots.colours import BLUE, CHANGE, INK, UNMEASURED
from vswatch.plots.places import mark_places

# One range for every map, here and on the page, so that a colour always means the same.
_RANGE_SIGMAS = 25
_WIDTH_INCHES = 8.0
_LABEL_BOX = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}


def road_figure(found: RoadMap, layout: Layout, alerts: Sequence[Alert]) -> Figure:
    grid = found.grid
    figure = Figure((_WIDTH_INCHES, 0.9 + _map_inches(grid)), layout="constrained")
    axes = figure.subplots()
    colours = ScalarMappable(Normalize(-_RANGE_SIGMAS, _RANGE_SIGMAS), CHANGE.reversed())
    _map(axes, grid, found.score, colours, layout)
    for alert in alerts:
        at_m = complex(grid.points_of(np.array([alert.x_m, alert.y_m])))
        axes.plot(at_m.real, at_m.imag, "o", ms=26, mfc="none", mec=INK, mew=1.5, clip_on=False)
        label = f"alert at x {alert.x_m:.1f} m, y {alert.y_m:.1f} m"
        axes.annotate(
            label, (at_m.real, at_m.imag), (0, 18), textcoords="offset points", ha="center", bbox=_LABEL_BOX
        )
    figure.colorbar(colours, ax=axes, label="Slowing (σ)", aspect=12, extend="both")
    return figure


def smallest_cavity_figure(seen: RoadSensitivity, layout: Layout) -> Figure:
    """Every other depth, from the shallowest."""
    shown, traffic_m = range(0, len(seen.depth_m), 2), seen.grid.points_of(seen.source_xy_m)
    figure = Figure(
        (_WIDTH_INCHES, 0.6 + len(shown) * (0.3 + min(_map_inches(seen.grid), 2.2))), layout="constrained"
    )
    most_m = math.ceil(np.nanmax(seen.diameter_m[:, ::2], initial=4))
    colours = ScalarMappable(Normalize(0, most_m), "GnBu")
    for axes, depth in zip(figure.subplots(len(shown), sharex=True), shown, strict=True):
        _map(axes, seen.grid, seen.diameter_m[:, depth], colours, layout)
        axes.plot(traffic_m.real, traffic_m.imag, ".", color=INK, ms=2)
        axes.set_title(f"{seen.depth_m[depth]:g} m deep", size=10)
        axes.label_outer()
    figure.colorbar(colours, ax=figure.axes, label="Smallest cavity caught (m)", aspect=30)
    return figure


def _map_inches(grid: RoadGrid) -> float:
    return float(np.clip(0.8 * _WIDTH_INCHES * len(grid.across_m) / len(grid.along_m), 1.4, 5))


def _map(axes: Axes, grid: RoadGrid, values: Floats, colours: ScalarMappable, layout: Layout) -> None:
    least, most = colours.get_clim()
    raster = np.ma.masked_invalid(grid.raster(values))
    axes.pcolormesh(grid.along_m, grid.across_m, raster, cmap=colours.cmap, vmin=least, vmax=most)
    geophone_m = grid.points_of(layout.xy_m)
    axes.plot(geophone_m.real, geophone_m.imag, "v", color=BLUE, ms=4)
    axes.set_facecolor(UNMEASURED)
    axes.margins(0)
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    if np.linalg.det(grid.axes) < 0:
        # Distances across count towards the road, which would otherwise show the street from below.
        axes.invert_yaxis()
    bottom_m = axes.get_ylim()[0]
    lowest = min(layout.lines, key=lambda line: abs(geophone_m[line[0]].imag - bottom_m), default=slice(None))
    mark_places(axes.xaxis, geophone_m[lowest].real, layout.xy_m[lowest])
    axes.set_ylabel("Across the street (m)")
