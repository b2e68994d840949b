"""A section along a line, or depth slices of a map."""

import numpy as np
from matplotlib.figure import Figure

from surfwave.arrays import Floats, Integers
from surfwave.geometry.layout import Layout
from surfwave.section import Section
from vswatch.plots.places import mark_places
from vswatch.plots.plan import mark_plan

_UNRESOLVED = "#d9dee3"
# Columns that stray less than this share of their extent from one line are drawn as a section.
_LINE_WIDTH_RATIO = 0.03
# A smaller range would make the scatter of uniform ground look like structure.
_LEAST_RANGE_PERCENT = 15
_SLICES = 4
_PIXELS = 120


def section_figure(section: Section) -> Figure:
    """Vs, and below it each cell against the median at its depth. Cells that are not resolved are grey."""
    layers = section.resolved.any(axis=0)
    vs, top_m = np.where(section.resolved, section.vs_mps, np.nan)[:, layers], section.top_m[layers]
    contrast = 100 * (vs / np.nanmedian(vs, axis=0) - 1)
    most = max(float(np.nanmax(np.abs(contrast))), _LEAST_RANGE_PERCENT)
    fields = (
        (vs, {"cmap": "viridis", "vmin": np.nanmin(vs), "vmax": np.nanmax(vs)}, "Vs (m/s)"),
        (contrast, {"cmap": "RdBu", "vmin": -most, "vmax": most}, "Against the median\nat that depth (%)"),
    )
    on_line = _on_one_line(section.xy_m)
    figure = Figure((9.5, 5.6) if on_line else (11.5, 5.8), layout="constrained")
    deepest_m = section.resolved_depth_m.max()
    depths_m = [0.0] if on_line else deepest_m * 0.7 / 2.0 ** np.arange(_SLICES)[::-1]
    rows = figure.subplots(2, len(depths_m), sharex=True, sharey=True, squeeze=False)
    for row, (values, colours, label) in zip(rows, fields, strict=True):
        for axes, depth_m in zip(row, depths_m, strict=True):
            if on_line:
                mesh = axes.pcolormesh(
                    _cell_edges(section.position_m), np.append(top_m, deepest_m), values.T, **colours
                )
                mark_places(axes.xaxis, section.position_m, section.xy_m, "Places")
                axes.set(ylabel="Depth (m)", ylim=(deepest_m, 0))
            else:
                x_m, y_m, nearest = _raster(section.xy_m)
                layer = np.searchsorted(top_m, depth_m, "right") - 1
                mesh = axes.pcolormesh(x_m, y_m, np.append(values[:, layer], np.nan)[nearest], **colours)
                axes.plot(*section.xy_m.T, ".", color="#17232e", ms=1.5)
                axes.set(title=f"{depth_m:.2g} m deep", aspect="equal")
                mark_plan(axes, section.xy_m)
            axes.set_facecolor(_UNRESOLVED)
            axes.label_outer()
        figure.colorbar(mesh, ax=row, label=label)
    return figure


def _on_one_line(xy_m: Floats) -> bool:
    layout = Layout(xy_m)
    across = xy_m @ [-layout.axis[1], layout.axis[0]]
    return bool(np.ptp(across) <= _LINE_WIDTH_RATIO * np.ptp(layout.position_m))


def _cell_edges(position_m: Floats) -> Floats:
    half = np.median(np.diff(position_m)) / 2 if len(position_m) > 1 else 0.5
    return np.concatenate(
        [position_m[:1] - half, (position_m[1:] + position_m[:-1]) / 2, position_m[-1:] + half]
    )


def _raster(xy_m: Floats) -> tuple[Floats, Floats, Integers]:
    """A grid, and each pixel's nearest column; one past the last where none is near."""
    reach_m = 1.5 * Layout(xy_m).spacing_m
    x_m, y_m = np.linspace(xy_m.min(axis=0) - reach_m / 2, xy_m.max(axis=0) + reach_m / 2, _PIXELS).T
    distance = np.hypot(x_m[:, None] - xy_m[:, 0], y_m[:, None, None] - xy_m[:, 1])
    return x_m, y_m, np.where(distance.min(axis=2) <= reach_m, distance.argmin(axis=2), len(xy_m))
