"""Between a station table's metres and latitude and longitude on WGS 84."""

from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Annotated

import numpy as np
from pydantic import AfterValidator, Field

from surfwave.arrays import Floats
from vswatch.config.model import Settings
from vswatch.errors import InputError
from vswatch.formats.units import STANDARD, Unit

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

_WGS84 = "EPSG:4326"
# Surveyors carry a grid a little beyond the region that it is registered for.
_AREA_MARGIN_DEG = 0.5
# An error of 1% in distance is 1% in velocity. National grids and UTM stay within a third of that.
_MOST_SCALE_ERROR = 0.01
# A crew still finds the spot.
_HARMLESS_SHIFT_M = 5


class Origin(Settings):
    """Where x = 0, y = 0 lies, for a table whose x runs east and whose y runs north."""

    latitude: Annotated[float, Field(ge=-90, le=90)]
    """In decimal degrees on WGS 84."""
    longitude: Annotated[float, Field(ge=-180, le=180)]
    """In decimal degrees on WGS 84."""


@dataclass(frozen=True)
class Georeference:
    """A map grid, by any name that PROJ knows. Here x runs east and y north, in metres, whatever its own axes."""

    crs: str

    @staticmethod
    def around(latitude: float, longitude: float) -> "Georeference":
        """The plane that touches the Earth at this point."""
        return Georeference(f"+proj=ortho +lat_0={latitude:.9f} +lon_0={longitude:.9f} +datum=WGS84")

    @property
    def unit(self) -> Unit:
        """That in which the grid itself counts."""
        axis = _system(self.crs).axis_info[0]
        return (
            STANDARD["m"]
            if axis.unit_conversion_factor == 1
            else Unit(axis.unit_name, axis.unit_conversion_factor)
        )

    @property
    def x_runs_north(self) -> bool:
        """Whether the grid's own first axis, or the one that it calls X, does."""
        axes = _system(self.crs).axis_info
        return any(
            axis.direction == "north" and (axis is axes[0] or axis.abbrev.upper() == "X") for axis in axes
        )

    def degrees(self, xy_m: Floats) -> Floats:
        """Latitude and longitude [point, 2]. They are infinite for a point that is not on the map."""
        return degrees_from(self.crs, xy_m / self.unit.scale)

    def metres(self, degrees: Floats) -> Floats:
        """x and y [point, 2] of latitudes and longitudes [point, 2]."""
        latitude, longitude = degrees.T.tolist()
        own = _transformer(self.crs).transform(longitude, latitude, direction="INVERSE")
        return self.unit.to_standard(np.column_stack(own))

    def check_holds(self, xy_m: Floats) -> None:
        """Refuse coordinates [point, 2] that would send a crew to another town, or give wrong distances."""
        middle_m = xy_m.mean(axis=0, keepdims=True)
        if not self.covers(middle_m):
            mend = "check the crs"
            if self.covers(middle_m[:, ::-1]):
                mend = "swap x_m and y_m, as x runs east, or head them northing and easting"
            elif self.covers(middle_m * self.unit.scale):
                mend = f"if the table counts in {self.unit.name}, take the metres out of its headings"
            raise InputError(f"the geophones lie outside the region that {self.crs} is for; {mend}")
        latitude, longitude = self.degrees(middle_m)[0]
        true_m = self.around(latitude, longitude).metres(self.degrees(middle_m + np.eye(2)))
        if (error := np.abs(np.linalg.norm(true_m, axis=1) - 1).max()) > _MOST_SCALE_ERROR:
            raise InputError(
                f"distances in {self.crs} are {error:.0%} off at the geophones, and velocities would be too; "
                "give the table in a national grid or in UTM"
            )

    def datum_doubt(self, xy_m: Floats) -> str | None:
        """Why the latitude and longitude of this point [1, 2] may be off, if PROJ has no good shift to WGS 84 there."""
        self.degrees(xy_m)
        shift = _transformer(self.crs).get_last_used_operation()
        if "ballpark" in shift.description.lower():
            how_far = "hundreds of metres off: PROJ knows no shift from its datum to WGS 84, and assumes none"
        elif shift.accuracy > _HARMLESS_SHIFT_M:
            how_far = f"{shift.accuracy:g} m off: PROJ has no better shift from its datum to WGS 84"
        else:
            return None
        return f"map positions from {self.crs[:80]} may be {how_far}; give a crs with +towgs84, or an origin instead"

    def covers(self, xy_m: Floats) -> bool:
        """Whether this point [1, 2] lies in the region that the grid is for."""
        system = _system(self.crs)
        (latitude, longitude), area = self.degrees(xy_m)[0], (system.sub_crs_list or [system])[0].area_of_use
        if not np.isfinite(latitude) or area is None:
            return bool(np.isfinite(latitude))
        # A region may span the date line.
        east_deg = (longitude - area.west + _AREA_MARGIN_DEG) % 360
        width_deg = area.east - area.west + 360 * (area.east < area.west)
        return bool(
            area.south - _AREA_MARGIN_DEG <= latitude <= area.north + _AREA_MARGIN_DEG
            and east_deg <= width_deg + 2 * _AREA_MARGIN_DEG
        )


def degrees_from(system: str, points: Floats) -> Floats:
    """Latitude and longitude [point, 2] of points in any system's own units, with east first."""
    longitude, latitude = _transformer(system).transform(*points.T.tolist())
    return np.column_stack([latitude, longitude])


def true_grid(system: str | None, degrees: Floats) -> Georeference | None:
    """The system, if it is a map grid that holds these places, as a web map's Mercator seldom does."""
    try:
        if grid := Georeference(checked_crs(system)) if system else None:
            grid.check_holds(grid.metres(degrees))
    except InputError:
        return None
    return grid


def map_url(latitude: float, longitude: float) -> str:
    place = f"{latitude:.6f}", f"{longitude:.6f}"
    return "https://www.openstreetmap.org/?mlat={0}&mlon={1}#map=19/{0}/{1}".format(*place)


@cache
def _system(name: str) -> "CRS":
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        return CRS.from_user_input(name)
    except CRSError:
        raise InputError(f"{name[:80]!r} is no known coordinate system; write it as in EPSG:5186") from None


@cache
def _transformer(name: str) -> "Transformer":
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        return Transformer.from_crs(_system(name), _WGS84, always_xy=True)
    except ProjError:
        raise InputError(f"{name[:80]} gives no latitude and longitude; set origin instead") from None


def checked_crs(name: str) -> str:
    system = _system(name)
    if not system.is_projected:
        raise InputError(
            f"{name[:80]} is not a map grid; a table with the columns latitude and longitude needs no crs"
        )
    _transformer(name)
    return name


Crs = Annotated[str, AfterValidator(checked_crs)]
