"""Sections and maps as CSV and NetCDF. Cells below the depth that their curves see are left out."""

from pathlib import Path
from typing import TextIO

import numpy as np

from surfwave.section import Section
from vswatch.formats.netcdf import Variable, write_netcdf
from vswatch.formats.table import write_csv

_COLUMNS = ("position_m", "x_m", "y_m", "top_m", "bottom_m", "vs_mps", "std_mps")


def write_section_csv(out: TextIO, section: Section) -> None:
    """One row for each cell. A column's last cell ends at its resolved depth."""
    column, layer = np.nonzero(section.resolved)
    bottom_m = np.minimum(np.append(section.top_m[1:], np.inf)[layer], section.resolved_depth_m[column])
    places = np.column_stack([section.position_m[column], section.xy_m[column]]).round(4)
    values = [section.top_m[layer], bottom_m, section.vs_mps[column, layer], section.std_mps[column, layer]]
    write_csv(out, _COLUMNS, zip(*places.T, *np.array(values, np.float32), strict=True))


def write_section_netcdf(path: Path, section: Section) -> None:
    """A classic NetCDF file with dimensions `column` and `layer`, and CF units, coordinates and fill values."""
    cell, cell_coordinates = ("column", "layer"), {"coordinates": "position x y top"}
    vs_mps, std_mps = np.where(section.resolved, [section.vs_mps, section.std_mps], np.nan)
    variables = {
        "position": Variable(cell[:1], section.position_m, "m", "distance along the array"),
        "x": Variable(cell[:1], section.xy_m[:, 0], "m", "x of the column"),
        "y": Variable(cell[:1], section.xy_m[:, 1], "m", "y of the column"),
        "top": Variable(cell[1:], section.top_m, "m", "depth of the layer's top", {"positive": "down"}),
        "resolved_depth": Variable(cell[:1], section.resolved_depth_m, "m", "depth that the curves see"),
        "vs": Variable(cell, vs_mps, "m s-1", "shear-wave velocity", cell_coordinates),
        "vs_std": Variable(
            cell, std_mps, "m s-1", "standard deviation of shear-wave velocity", cell_coordinates
        ),
    }
    source = f"vswatch, {section.method or 'inversion'}"
    write_netcdf(path, variables, title="Shear-wave velocity by place and depth", source=source)
