"""Sections and maps as CSV and NetCDF. Cells below the depth that their curves see are left out."""

from pathlib import Path
from typing import TextIO

import numpy as np

from surfwave.section import Section
from vswatch.errors import InputError
from vswatch.formats.table import write_csv

_COLUMNS = ("position_m", "x_m", "y_m", "top_m", "bottom_m", "vs_mps", "std_mps")
# NetCDF's own fill value for doubles, which every reader masks.
_FILL = 9.969209968386869e36


def write_section_csv(out: TextIO, section: Section) -> None:
    """One row for each cell. A column's last cell ends at its resolved depth."""
    column, layer = np.nonzero(section.resolved)
    bottom_m = np.minimum(np.append(section.top_m[1:], np.inf)[layer], section.resolved_depth_m[column])
    places = np.column_stack([section.position_m[column], section.xy_m[column]]).round(4)
    values = [section.top_m[layer], bottom_m, section.vs_mps[column, layer], section.std_mps[column, layer]]
    write_csv(out, _COLUMNS, zip(*places.T, *np.array(values, np.float32), strict=True))


def write_section_netcdf(path: Path, section: Section) -> None:
    """A classic NetCDF file with dimensions `column` and `layer`, and CF units, coordinates and fill values."""
    from scipy.io import netcdf_file

    cell = ("column", "layer")
    variables = {
        "position": (cell[:1], section.position_m, "m", "distance along the array"),
        "x": (cell[:1], section.xy_m[:, 0], "m", "x of the column"),
        "y": (cell[:1], section.xy_m[:, 1], "m", "y of the column"),
        "top": (cell[1:], section.top_m, "m", "depth of the layer's top"),
        "resolved_depth": (cell[:1], section.resolved_depth_m, "m", "depth that the curves see"),
        "vs": (cell, section.vs_mps, "m s-1", "shear-wave velocity"),
        "vs_std": (cell, section.std_mps, "m s-1", "standard deviation of shear-wave velocity"),
    }
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with netcdf_file(path, "w") as file:
            file.Conventions, file.title = "CF-1.8", "Shear-wave velocity by place and depth"
            file.source = f"vswatch, {section.method or 'inversion'}"
            for dimension, size in zip(cell, section.vs_mps.shape, strict=True):
                file.createDimension(dimension, size)
            for name, (dimensions, values, units, long_name) in variables.items():
                variable = file.createVariable(name, "d", dimensions)
                variable.units, variable.long_name = units, long_name
                variable[:] = np.where(section.resolved, values, _FILL) if dimensions == cell else values
                if dimensions == cell:
                    variable._FillValue, variable.coordinates = np.float64(_FILL), "position x y top"
            file.variables["top"].positive = "down"
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); choose another folder") from error
