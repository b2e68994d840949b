"""Classic NetCDF that follows the CF conventions, with the variables that put it on the map."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from surfwave.arrays import Floats
from vswatch.errors import InputError
from vswatch.formats.units import Unit

# NetCDF's own fill value for doubles, which every reader masks.
_FILL = 9.969209968386869e36


class MapGrid(Protocol):
    """The coordinate system of a station table, whose x and y are metres east and north whatever its `unit`."""

    @property
    def crs(self) -> str: ...

    @property
    def unit(self) -> Unit: ...

    def degrees(self, xy_m: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Variable:
    """One that names its `coordinates` among the `attributes` holds data, and may have NaN for unmeasured cells."""

    dimensions: tuple[str, ...]
    values: Floats
    units: str
    long_name: str
    attributes: Mapping[str, Any] = field(default_factory=dict)


def place_variables(
    dimensions: tuple[str, ...], xy_m: Floats, subject: str, reference: MapGrid | None
) -> dict[str, Variable]:
    """x and y of the points `xy_m` [..., 2] and, on a map, their latitude and longitude."""
    # CF counts a grid's coordinates and its false origin in one unit.
    projected = reference is not None and reference.unit.scale == 1
    variables = {
        name: Variable(
            dimensions,
            xy_m[..., axis],
            "m",
            f"{name} of the {subject}",
            {"standard_name": f"projection_{name}_coordinate"} if projected else {},
        )
        for axis, name in enumerate("xy")
    }
    if reference:
        degrees = reference.degrees(xy_m.reshape(-1, 2)).reshape(xy_m.shape)
        for axis, (name, units) in enumerate([("latitude", "degrees_north"), ("longitude", "degrees_east")]):
            variables[name] = Variable(
                dimensions, degrees[..., axis], units, f"{name} on WGS 84", {"standard_name": name}
            )
    return variables


def grid_mapping(crs: str, long_name: str, **attributes: str) -> Variable:
    from pyproj import CRS

    # It warns of each parameter that CF has no name for. The WKT beside them is whole.
    with warnings.catch_warnings(action="ignore"):
        described = CRS(crs).to_2d().to_cf()
    return Variable((), np.zeros(()), "1", long_name, described | attributes)


def write_netcdf(path: Path, variables: Mapping[str, Variable], **attributes: str) -> None:
    from scipy.io import netcdf_file

    sizes = {
        name: size
        for each in variables.values()
        for name, size in zip(each.dimensions, each.values.shape, strict=True)
    }
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with netcdf_file(path, "w") as file:
            _describe(file, {"Conventions": "CF-1.8", **attributes})
            for name, size in sizes.items():
                file.createDimension(name, size)
            for name, each in variables.items():
                variable = file.createVariable(name, "d", each.dimensions)
                _describe(variable, {"units": each.units, "long_name": each.long_name, **each.attributes})
                if "coordinates" in each.attributes:
                    _describe(variable, {"_FillValue": _FILL})
                variable[...] = np.where(np.isfinite(each.values), each.values.astype(float), _FILL)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); choose another folder") from error


def _describe(subject: object, attributes: Mapping[str, Any]) -> None:
    """SciPy would refuse text that is not ASCII, and round a plain float to single precision."""
    for name, value in attributes.items():
        setattr(subject, name, value.encode() if isinstance(value, str) else np.asarray(value, float))
