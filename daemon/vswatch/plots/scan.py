"""A scan's maps, in the station table's own coordinates, and its sections along the lanes."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from surfwave.geometry.layout import Layout
from surfwave.imaging.grid import RoadGrid
from surfwave.scanning.known import KnownFeature
from surfwave.scanning.result import RoadScan, VsVolume
from vswatch.plots.colours import BLUE, INK, ORANGE
from vswatch.plots.places import mark_places
from vswatch.plots.plan import (
    LABEL_BOX,
    WIDTH_INCHES,
    WorksArea,
    draw_cells,
    draw_street,
    explain_works,
    street_panels,
)

# Vs is drawn at these shares of the depth that is seen, and its colours span at least this share of its median.
_SLICES, _LEAST_RANGE = (0.12, 0.25, 0.4, 0.65), 0.1


def findings_figure(
    scan: RoadScan,
    layout: Layout,
    unexplained: Sequence[bool],
    known: Sequence[KnownFeature],
    works: Sequence[WorksArea] = (),
) -> Figure:
    """Findings are numbered from the strongest. The colours always end at three times the threshold."""
    figure, (axes,) = street_panels(scan.grid, 1, tallest_inches=5.5)
    colours = ScalarMappable(Normalize(0, 3 * scan.threshold), "Oranges")
    draw_street(axes, scan.grid, scan.score, colours, layout, works)
    for lane in scan.lanes_xy_m:
        axes.plot(*lane.T, ":", color=INK, lw=0.7)
    for feature in known:
        axes.plot(*feature.points_m.T, "-" if len(feature.points_m) > 1 else "+", color=BLUE, lw=1, ms=7)
    for number, (found, is_open) in enumerate(zip(scan.findings, unexplained, strict=True), 1):
        edge = {"mec": INK, "mew": 2} if is_open else {"mec": BLUE, "mew": 1}
        axes.plot(found.x_m, found.y_m, "o", ms=24, mfc="none", **edge)  # type: ignore[arg-type]
        axes.annotate(
            str(number), (found.x_m, found.y_m), (12, 12), textcoords="offset points", bbox=LABEL_BOX
        )
    bar = figure.colorbar(colours, ax=axes, label="Echo (σ)", aspect=14, extend="max")
    bar.ax.axhline(scan.threshold, color=INK)
    explain_works(figure, works)
    return figure


def not_seen_figure(scan: RoadScan, layout: Layout, works: Sequence[WorksArea] = ()) -> Figure:
    """Every other depth, down to the deepest."""
    shown = range(1, len(scan.depth_m), 2)
    figure, panels = street_panels(scan.grid, len(shown))
    most_m = math.ceil(np.max(scan.smallest_m, initial=3, where=np.isfinite(scan.smallest_m)))
    colours = ScalarMappable(Normalize(0, most_m), colormaps["GnBu"].with_extremes(over=INK))
    for axes, depth in zip(panels, shown, strict=True):
        draw_street(
            axes, scan.grid, np.minimum(scan.smallest_m[:, depth], 2 * most_m), colours, layout, works
        )
        axes.set_title(f"Centred {scan.depth_m[depth]:.1f} m deep", size=10)
    figure.colorbar(colours, ax=panels, label="Smallest cavity found (m)", aspect=30, extend="max")
    explain_works(figure, works)
    return figure


def vs_maps_figure(grid: RoadGrid, volume: VsVolume, layout: Layout) -> Figure:
    shown = np.unique([np.abs(volume.depth_m - share * volume.depth_m[-1]).argmin() for share in _SLICES])
    figure, panels = street_panels(grid, len(shown))
    for axes, depth in zip(panels, shown, strict=True):
        vs_mps = volume.vs_mps[:, depth]
        usual_mps = float(np.nanmedian(vs_mps))
        half_mps = max(float(np.nanquantile(np.abs(vs_mps - usual_mps), 0.99)), _LEAST_RANGE * usual_mps)
        colours = ScalarMappable(Normalize(usual_mps - half_mps, usual_mps + half_mps), "RdYlBu")
        draw_street(axes, grid, vs_mps, colours, layout)
        spread = f"{usual_mps:.0f} ± {np.nanmedian(volume.std_mps[:, depth]):.0f} m/s"
        axes.set_title(f"{volume.depth_m[depth]:g} m deep: about {spread}", size=10)
        figure.colorbar(colours, ax=axes, label="Vs (m/s)", aspect=10)
    return figure


def lane_sections_figure(scan: RoadScan, volume: VsVolume) -> Figure:
    """A finding within half a lane's width is drawn over its range of depth."""
    lanes = scan.lanes_xy_m
    figure = Figure((WIDTH_INCHES, 0.4 + 1.9 * len(lanes)), layout="constrained")
    colours = ScalarMappable(Normalize(*np.nanquantile(volume.vs_mps, [0.01, 0.99])), "viridis")
    for axes, lane in zip(figure.subplots(len(lanes), squeeze=False)[:, 0], lanes, strict=True):
        along_m = np.r_[0, np.cumsum(np.linalg.norm(np.diff(lane, axis=0), axis=1))]
        at_m = np.arange(0, along_m[-1], scan.grid.pixel_m)
        xy_m = np.column_stack([np.interp(at_m, along_m, each) for each in lane.T])
        pixel = scan.grid.pixel_at(xy_m)
        vs_mps = np.where(pixel[:, None] >= 0, volume.vs_mps[pixel], np.nan)
        draw_cells(axes, at_m, volume.depth_m, vs_mps.T, colours)
        for number, found in enumerate(scan.findings, 1):
            apart_m = np.linalg.norm(xy_m - [found.x_m, found.y_m], axis=1)
            if apart_m.min() <= 2:
                axes.plot([at_m[apart_m.argmin()]] * 2, found.depth_m, "_-", color=ORANGE, lw=2, ms=10, mew=2)
                spot = (at_m[apart_m.argmin()], found.depth_m[0])
                axes.annotate(str(number), spot, (8, -8), textcoords="offset points", bbox=LABEL_BOX)
        mark_places(axes.xaxis, at_m, xy_m, "Along the lane")
        axes.set(ylabel="Depth (m)", ylim=(volume.depth_m[-1], 0))
    figure.colorbar(colours, ax=figure.axes, label="Vs (m/s)", aspect=12 * len(lanes))
    return figure
