"""A planned site's geophones, laid along kerbs that were drawn as GeoJSON lines."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from surfwave.arrays import Floats
from vswatch.commands.init.places import MADE_UP, WIDEST_SITE_M, Places, check_spacing, made_up_ids
from vswatch.config.georeference import Georeference, degrees_from, true_grid
from vswatch.config.shapes import blaming, parse_shapes
from vswatch.config.stations import MOST_GEOPHONES
from vswatch.errors import InputError
from vswatch.formats.blocks import SHORT_TABLE
from vswatch.formats.text import read_text

USUAL_SPACING_M = 2.0
# A line that is longer than this, which in degrees would be over 100 km, is in metres.
_LONGEST_IN_DEGREES = 2.0
# A kerb that is drawn short by this share of the spacing still gets its last geophone.
_SHORT_SPACINGS = 0.05
_ONE_STREET = "keep only the kerbs of the stretch to be watched"


def along_kerbs(path: Path, spacing_m: float, grid: Georeference | None) -> Places:
    """The table is in the `grid`, or else in the file's own if its distances are true, or else in degrees."""
    check_spacing(spacing_m)
    text = read_text(path, SHORT_TABLE.size_bytes, _ONE_STREET)
    with blaming(path):
        system, shapes = parse_shapes(text)
        lines = [each.points for each in shapes if each.kind == "LineString"]
        if not any(np.ptp(line, axis=0).any() for line in lines):
            raise InputError("holds no line; draw each kerb as a line, and not as points or an outline")
        if not np.isfinite(np.concatenate(lines)).all():
            raise InputError("has a coordinate that is no number; export it again")
        points_m, plane = _in_metres(lines, system, grid)
        if not np.ptp(points_m, axis=0).max() <= WIDEST_SITE_M:
            raise InputError(f"its lines lie over {WIDEST_SITE_M / 1000:g} km apart; {_ONE_STREET}")
        kerbs_m = np.split(points_m, np.cumsum([len(line) for line in lines[:-1]], dtype=int))
        xy_m, lengths_m = _laid(kerbs_m, spacing_m)
    drawn = ", ".join(f"{length_m:.0f}" for length_m in lengths_m[:12]) + " and more" * (len(lengths_m) > 12)
    notes = [f"The geophones stand {spacing_m:g} m apart, along lines of {drawn} m.", MADE_UP]
    if others := len(shapes) - len(lines):
        notes.append(f"Left out, as no lines: {others} of the shapes.")
    ids = made_up_ids(len(xy_m))
    if plane is None:
        notes.append("The lines name no map grid, and are taken to be in metres; --crs names one.")
    elif plane.crs.startswith("+proj=ortho"):
        return Places(ids, xy_m, str(path), notes, degrees=plane.degrees(xy_m))
    return Places(ids, xy_m, str(path), notes, grid=plane, axes_are_sure=True)


def _in_metres(
    lines: Sequence[Floats], system: str | None, grid: Georeference | None
) -> tuple[Floats, Georeference | None]:
    """All their points, and the plane that those are then in, unless they are on no map."""
    points = np.concatenate(lines)
    if system is None and max(np.ptp(line, axis=0).max() for line in lines) > _LONGEST_IN_DEGREES:
        if grid is None:
            return points, None
        system = grid.crs
    degrees = degrees_from(system, points) if system else points[:, ::-1]
    if not np.abs(degrees[:, 0]).max() <= 90:
        raise InputError("is on no map; GeoJSON has the longitude, or the easting, first")
    plane = grid or true_grid(system, degrees) or Georeference.around(*degrees[0])
    if grid:
        grid.check_holds(grid.metres(degrees))
    return plane.metres(degrees), plane


def _laid(kerbs_m: Sequence[Floats], spacing_m: float) -> tuple[Floats, list[float]]:
    """From each line's first point on. Where lines meet or overlap, the earlier one's geophones serve both."""
    along_m = [np.r_[0, np.cumsum(np.linalg.norm(np.diff(kerb, axis=0), axis=1))] for kerb in kerbs_m]
    lengths_m = [float(each[-1]) for each in along_m]
    counts = [int(min(length_m / spacing_m + _SHORT_SPACINGS, 1e9)) + 1 for length_m in lengths_m]
    if sum(counts) > MOST_GEOPHONES:
        raise InputError(
            f"its {sum(lengths_m):.0f} m of lines take over {MOST_GEOPHONES} geophones; raise --spacing, "
            f"or {_ONE_STREET}"
        )
    laid = np.empty((0, 2))
    for kerb, known_m, count in zip(kerbs_m, along_m, counts, strict=True):
        for point in np.column_stack(
            [np.interp(spacing_m * np.arange(count), known_m, axis) for axis in kerb.T]
        ):
            if known_m[-1] and np.linalg.norm(laid - point, axis=1).min(initial=np.inf) > spacing_m / 2:
                laid = np.vstack([laid, point])
    return laid, lengths_m
