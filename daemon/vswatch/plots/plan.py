"""What all maps from above share: axes that are the station table's x and y, a street's pixels, and roadworks."""

import math
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from surfwave.arrays import Floats
from surfwave.geometry.layout import Layout
from surfwave.imaging.grid import RoadGrid
from vswatch.plots.colours import BLUE, UNMEASURED, WORKS
from vswatch.plots.places import GRID_COORDINATE_M

WIDTH_INCHES = 8.0
LABEL_BOX = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1}
# A street that is longer against its width is stretched across. A map that is taller against its width is widened,
# to leave room for the marks on its x axis.
_SLIMMEST, _TALLEST = 6.0, 1.6
_STEPS = (1, 2, 5, 10)
_WORKS_LINES = {"active": "-", "planned": "--"}


class WorksArea(Protocol):
    """The circle of some roadworks."""

    @property
    def x_m(self) -> float: ...

    @property
    def y_m(self) -> float: ...

    @property
    def radius_m(self) -> float: ...

    @property
    def state(self) -> str: ...


class _RoomyTicks(MaxNLocator):
    """Matplotlib leaves room for labels of about five digits, and a national grid's have up to eight."""

    def __call__(self) -> Sequence[float]:
        assert isinstance(self.axis, Axis)
        self.set_params(nbins=np.clip(self.axis.get_tick_space() * 2 // 3, 2, 8), steps=_STEPS)
        return super().__call__()


def mark_plan(axes: Axes, xy_m: Floats) -> None:
    """The coordinates are written in full, as sentences give them, and never as an offset."""
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(steps=_STEPS)
    if np.abs(xy_m[..., 0]).max() >= GRID_COORDINATE_M:
        axes.xaxis.set_major_locator(_RoomyTicks())


def street_panels(grid: RoadGrid, count: int, tallest_inches: float = 3.2) -> tuple[Figure, list[Axes]]:
    """One above the other for a street that runs along x, and else two to a row."""
    (low_m, high_m), stretch = _frame(grid)
    wide_m, tall_m = (high_m - low_m) * (1, stretch)
    columns = 2 if count > 1 and tall_m > wide_m / 2 else 1
    rows, inches = math.ceil(count / columns), 0.7 * WIDTH_INCHES / columns * tall_m / wide_m
    figure = Figure((WIDTH_INCHES, rows * (0.85 + min(inches, tallest_inches))), layout="compressed")
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def draw_street(
    axes: Axes,
    grid: RoadGrid,
    values: Floats,
    colours: ScalarMappable,
    layout: Layout,
    works: Sequence[WorksArea] = (),
) -> None:
    """The `values` [pixel] where they lie, with the geophones."""
    along_m, across_m = (
        np.append(each, each[-1] + grid.pixel_m) - grid.pixel_m / 2 for each in (grid.along_m, grid.across_m)
    )
    x_m, y_m = np.moveaxis(grid.xy_of(along_m + 1j * across_m[:, None]), 2, 0)
    draw_cells(axes, x_m, y_m, grid.raster(values), colours)
    axes.plot(*layout.xy_m.T, "v", color=BLUE, ms=3)
    limits_m, stretch = _frame(grid)
    axes.set(xlim=limits_m[:, 0], ylim=limits_m[:, 1], aspect=stretch)
    mark_plan(axes, limits_m)
    draw_works(axes, works)


def draw_cells(axes: Axes, x: Floats, y: Floats, values: Floats, colours: ScalarMappable) -> None:
    """`values` [y, x], which are grey where there is none."""
    least, most = colours.get_clim()
    axes.set_facecolor(UNMEASURED)
    axes.pcolormesh(x, y, np.ma.masked_invalid(values), cmap=colours.cmap, vmin=least, vmax=most)


def draw_works(axes: Axes, works: Sequence[WorksArea]) -> None:
    """They leave the limits as they are."""
    for each in works:
        axes.add_artist(Circle((each.x_m, each.y_m), each.radius_m, fill=False, **works_style(each)))


def works_style(works: WorksArea) -> dict[str, Any]:
    label = "roadworks" if works.state == "active" else f"roadworks, {works.state}"
    return {"color": WORKS, "lw": 1.8, "ls": _WORKS_LINES.get(works.state, ":"), "label": label}


def works_keys(works: Sequence[WorksArea]) -> list[Line2D]:
    """One for each state. Their comments are for the text beside a map."""
    return [Line2D([], [], **works_style(each)) for each in {each.state: each for each in works}.values()]


def explain_works(figure: Figure, works: Sequence[WorksArea]) -> None:
    if keys := works_keys(works):
        figure.set_figheight(figure.get_figheight() + 0.3)
        figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)


def _frame(grid: RoadGrid) -> tuple[Floats, float]:
    """The least and the greatest x and y [2, 2] of a map, and how much longer a metre of y is drawn than one of x."""
    low_m, high_m = grid.xy_m.min(axis=0) - 2 * grid.pixel_m, grid.xy_m.max(axis=0) + 2 * grid.pixel_m
    wide_m, tall_m = high_m - low_m
    stretch = float(np.clip(tall_m / wide_m, 1 / _SLIMMEST, _SLIMMEST) * wide_m / tall_m)
    wider_m = np.array([max(stretch * tall_m / _TALLEST - wide_m, 0) / 2, 0])
    return np.array([low_m - wider_m, high_m + wider_m]), stretch
