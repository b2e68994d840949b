"""Figures of change, of what a site can see, and of the array."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import matplotlib.dates as dates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle

from surfwave.arrays import Floats, Integers
from surfwave.geometry.layout import Layout
from surfwave.monitoring.depth import bottoms
from surfwave.monitoring.findings import Alert, Change, Sensitivity
from vswatch.plots.colours import AMBER, BLUE, CHANGE, INK, ORANGE, UNMEASURED
from vswatch.plots.places import mark_places
from vswatch.plots.plan import (
    WorksArea,
    draw_cells,
    draw_works,
    explain_works,
    mark_plan,
    works_keys,
    works_style,
)

_MARKERS = {
    "ok": "v",
    "dead": "X",
    "reversed": "^",
    "clock": "D",
    "noisy": "*",
    "clipped": "s",
    "response": "h",
    "misplaced": ">",
}
# A smaller range would make the scatter of unchanged ground look like change.
_LEAST_RANGE_PERCENT = 10


@dataclass(frozen=True, eq=False)
class ChangeHistory:
    """Steps between `edge_ns`, with NaN where one was not measured. The maps are [step, place or layer]."""

    edge_ns: Integers
    dvv_percent: Floats
    position_m: Floats
    by_position: Floats
    top_m: Floats
    by_depth: Floats


def change_figure(
    change: Change, layout: Layout, alerts: Sequence[Alert], works: Sequence[WorksArea] = ()
) -> Figure:
    colours = _change_colours(change.local_percent)
    return _field_figure(change, change.local_percent, colours, "Change of Vs (%)", layout, alerts, works)


def sensitivity_figure(sensitivity: Sensitivity, layout: Layout, works: Sequence[WorksArea] = ()) -> Figure:
    most = np.clip(np.nanmax(sensitivity.smallest_percent, initial=0), 10, 50)
    colours = ScalarMappable(Normalize(0, float(most)), "GnBu")
    return _field_figure(
        sensitivity, sensitivity.smallest_percent, colours, "Smallest change (%)", layout, (), works
    )


def plan_figure(
    layout: Layout, states: Sequence[str], alerts: Sequence[Alert], works: Sequence[WorksArea] = ()
) -> Figure:
    wide_m, tall_m = np.ptp(layout.xy_m, axis=0)
    figure = Figure((8, 2.8 if tall_m < wide_m / 3 else 4.5), layout="constrained")
    axes = figure.subplots()
    for state in sorted(set(states)):
        xy_m = layout.xy_m[np.array(states) == state]
        colour = BLUE if state == "ok" else ORANGE
        axes.plot(*xy_m.T, _MARKERS.get(state, "P"), color=colour, label=f"{state} ({len(xy_m)})")
    _ring_alerts(axes, alerts)
    axes.margins(0.12)
    if layout.road_xy_m is not None:
        axes.add_artist(Line2D(*layout.road_xy_m.T, color=UNMEASURED, lw=10, zorder=0, label="road"))
    axes.set_aspect("equal", "datalim")
    mark_plan(axes, layout.xy_m)
    keys = [*axes.get_legend_handles_labels()[0], *works_keys(works)]
    draw_works(axes, works)
    figure.legend(handles=keys, loc="outside right upper", frameon=False, markerscale=0.8)
    return figure


def timeline_figure(timeline: ChangeHistory, alerts: Sequence[Alert], layout: Layout | None = None) -> Figure:
    """With a `layout`, places are marked by the geophones of its first line."""
    figure = Figure((8, 5.6), layout="constrained")
    overall, places, layers = figure.subplots(3, sharex=True, height_ratios=(2, 3, 2))
    edges = _days(timeline.edge_ns)
    overall.axhline(0, color=UNMEASURED)
    overall.plot((edges[1:] + edges[:-1]) / 2, timeline.dvv_percent, ".-", color=BLUE, ms=3, lw=1)
    colours = _change_colours(np.append(timeline.by_position, timeline.by_depth))
    if timeline.position_m.size:
        draw_cells(places, edges, _edges(timeline.position_m), timeline.by_position.T, colours)
    draw_cells(layers, edges, np.append(0, bottoms(timeline.top_m)), timeline.by_depth.T, colours)
    for alert in alerts:
        during = _days(np.array([alert.raised_ns, alert.cleared_ns or timeline.edge_ns[-1]]))
        overall.axvspan(*during, color=ORANGE if alert.kind == "local" else AMBER, alpha=0.2)
        if alert.position_m is not None:
            places.plot(during, [alert.position_m] * 2, ":", color=INK, lw=2)
    overall.set(ylabel="dv/v (%)", ylim=np.array([-1, 1]) * max(1, *np.abs(overall.get_ylim())))
    places.set(ylabel="Distance along the array (m)")
    if layout:
        lines = layout.lines or (np.arange(len(layout.xy_m)),)
        line = np.concatenate(
            [
                max((np.intersect1d(each, branch.geophones) for each in lines), key=len)
                for branch in layout.branches
            ]
        )
        mark_places(places.yaxis, layout.position_m[line], layout.xy_m[line], most=4)
    layers.set(ylabel="Depth (m)", xlabel="Time (UTC)", xlim=edges[[0, -1]])
    layers.invert_yaxis()
    layers.xaxis.set_major_locator(locator := dates.AutoDateLocator(tz="UTC"))  # type: ignore[no-untyped-call]
    layers.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz="UTC"))  # type: ignore[no-untyped-call]
    figure.colorbar(colours, ax=[places, layers], label="Change of Vs (%)", aspect=30)
    return figure


def _field_figure(
    places: Change | Sensitivity,
    values: Floats,
    colours: ScalarMappable,
    label: str,
    layout: Layout,
    alerts: Sequence[Alert],
    works: Sequence[WorksArea],
) -> Figure:
    """A section under each line, and maps of some layers under an area."""
    figure = Figure((8, 0.6 + 2.4 * len(layout.lines) if layout.is_line else 6), layout="constrained")
    works_drawn = [] if layout.is_line else list(works)
    if layout.is_line:
        for line, axes in enumerate(figure.subplots(len(layout.lines), squeeze=False)[:, 0]):
            _section(axes, places, values, colours, layout, line)
            works_drawn += _bracket_works(axes, works, layout, line)
            local = (alert for alert in alerts if alert.kind == "local" and alert.seen_by == "dispersion")
            for alert in local:
                if _line_over(layout, np.array([[alert.x_m, alert.y_m]]))[0] == line:
                    _outline(axes, alert, layout)
    else:
        shown = np.unique(np.linspace(0, len(places.top_m) - 1, 6).round().astype(int))
        for number, layer in enumerate(shown, 1):
            axes = figure.add_subplot(2, 3, number, aspect="equal")
            seen = np.isfinite(values[:, layer])
            x_m, y_m = places.xy_m[seen].T
            axes.scatter(
                x_m, y_m, s=70, c=colours.to_rgba(values[seen, layer]), marker="s", edgecolors="grey"
            )
            axes.plot(*layout.xy_m.T, ".", color=INK, ms=2)
            axes.set_title(f"{places.top_m[layer]:g} to {bottoms(places.top_m)[layer]:g} m deep", size=10)
            _ring_alerts(axes, alerts)
            mark_plan(axes, layout.xy_m)
            draw_works(axes, works)
            axes.label_outer()
    figure.colorbar(colours, ax=figure.axes, label=label)
    explain_works(figure, works_drawn)
    return figure


def _section(
    axes: Axes,
    places: Change | Sensitivity,
    values: Floats,
    colours: ScalarMappable,
    layout: Layout,
    line: int,
) -> None:
    depth_m, geophones = np.append(0, bottoms(places.top_m)), layout.lines[line]
    order = np.argsort(places.position_m, kind="stable")
    under = order[_line_over(layout, places.xy_m[order]) == line]
    axes.set_facecolor(UNMEASURED)
    if under.size:
        draw_cells(axes, _edges(places.position_m[under]), depth_m, values[under].T, colours)
    above_m = np.full(len(geophones), -0.025 * depth_m[-1])
    axes.plot(layout.position_m[geophones], above_m, "v", color=BLUE, ms=4, clip_on=False)
    mark_places(axes.xaxis, layout.position_m[geophones], layout.xy_m[geophones])
    (branch_m,) = (
        layout.position_m[each.geophones] for each in layout.branches if geophones[0] in each.geophones
    )
    axes.set(ylabel="Depth (m)", xlim=(branch_m.min(), branch_m.max()), ylim=(depth_m[-1], 0))


def _bracket_works(axes: Axes, works: Sequence[WorksArea], layout: Layout, line: int) -> list[WorksArea]:
    """Frame the stretch of a section that each of the works covers, and return those that reach its line."""
    drawn, geophones = [], layout.lines[line]
    geophones = geophones[np.argsort(layout.position_m[geophones], kind="stable")]
    at_m = np.arange(layout.position_m[geophones[0]], layout.position_m[geophones[-1]], 0.1)
    points_m = np.interp(at_m, layout.position_m[geophones], layout.points_m[geophones])
    for each in works:
        if (inside_m := at_m[np.abs(points_m - complex(each.x_m, each.y_m)) <= each.radius_m]).size:
            axes.axvspan(inside_m[0], inside_m[-1], fill=False, **works_style(each))
            drawn.append(each)
    return drawn


def _line_over(layout: Layout, xy_m: Floats) -> Integers:
    """The number of the line that is nearest to each point."""
    apart_m = np.linalg.norm(xy_m[:, None] - layout.xy_m, axis=2)
    return np.asarray(np.argmin([apart_m[:, line].min(axis=1) for line in layout.lines], axis=0))


def _outline(axes: Axes, alert: Alert, layout: Layout) -> None:
    (top_m, bottom_m), width_m = alert.depth_m, alert.width_m or layout.aperture_m / 8
    corner = ((alert.position_m or 0) - width_m / 2, top_m)
    axes.add_patch(Rectangle(corner, width_m, bottom_m - top_m, fill=False, ec=INK, lw=1.5))


def _ring_alerts(axes: Axes, alerts: Sequence[Alert]) -> None:
    if xy_m := [(alert.x_m, alert.y_m) for alert in alerts if alert.kind == "local"]:
        axes.plot(*np.array(xy_m).T, "o", ms=20, mfc="none", mec=ORANGE, mew=2, label="alert")


def _change_colours(percent: Floats) -> ScalarMappable:
    limit = 5 * math.ceil(np.nanmax(np.abs(percent), initial=_LEAST_RANGE_PERCENT) / 5)
    return ScalarMappable(Normalize(-limit, limit), CHANGE)


def _edges(centres: Floats) -> Floats:
    if len(centres) == 1:
        return np.array([centres[0] - 0.5, centres[0] + 0.5])
    between = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([2 * centres[:1] - between[:1], between, 2 * centres[-1:] - between[-1:]])


def _days(time_ns: Integers) -> Floats:
    return np.asarray(dates.date2num(time_ns.astype("datetime64[ns]")))  # type: ignore[no-untyped-call]
