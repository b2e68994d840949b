"""Sections and maps of the road as files: classic NetCDF that follows the CF conventions, and CSV."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TextIO

import numpy as np

from surfwave.arrays import Floats
from surfwave.imaging.image import RoadMap
from surfwave.monitoring.findings import RoadSensitivity
from surfwave.section import Section
from vswatch.errors import InputError
from vswatch.formats.table import write_csv
from vswatch.times import format_time

# NetCDF's own fill value for doubles, which every reader masks.
_FILL = 9.969209968386869e36
_COLUMNS = ("position_m", "x_m", "y_m", "top_m", "bottom_m", "vs_mps", "std_mps")


@dataclass(frozen=True, eq=False)
class Variable:
    """One that names its `coordinates` among the `attributes` holds data, and may have NaN for unmeasured cells."""

    dimensions: tuple[str, ...]
    values: Floats
    units: str
    long_name: str
    attributes: Mapping[str, str] = field(default_factory=dict)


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
            for name, text in {"Conventions": "CF-1.8", **attributes}.items():
                setattr(file, name, text)
            for name, size in sizes.items():
                file.createDimension(name, size)
            for name, each in variables.items():
                variable = file.createVariable(name, "d", each.dimensions)
                for key, text in {
                    "units": each.units,
                    "long_name": each.long_name,
                    **each.attributes,
                }.items():
                    setattr(variable, key, text)
                if "coordinates" in each.attributes:
                    variable._FillValue = np.float64(_FILL)
                variable[:] = np.nan_to_num(each.values.astype(float), nan=_FILL)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); choose another folder") from error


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


def write_road_netcdf(
    path: Path, found: RoadMap, seen: RoadSensitivity | None, period_ns: tuple[int, int]
) -> None:
    """The dimensions are `across` and `along` the traffic, and `depth` for the smallest cavity."""
    grid, pixel, placed = found.grid, ("across", "along"), {"coordinates": "x y"}
    xy_m = grid.xy_of(grid.along_m + 1j * grid.across_m[:, None])
    variables = {
        "across": Variable(pixel[:1], grid.across_m, "m", "distance across the traffic from position 0"),
        "along": Variable(pixel[1:], grid.along_m, "m", "distance along the traffic from position 0"),
        "x": Variable(pixel, xy_m[..., 0], "m", "x of the pixel"),
        "y": Variable(pixel, xy_m[..., 1], "m", "y of the pixel"),
        "score": Variable(pixel, grid.raster(found.score), "1", "slowing, in standard deviations", placed),
        "change": Variable(
            pixel,
            grid.raster(found.percent),
            "percent",
            "change of phase velocity in a patch of four pixels",
            placed,
        ),
    }
    if seen and np.array_equal(seen.grid.index, grid.index):
        variables["depth"] = Variable(
            ("depth",), seen.depth_m, "m", "depth of a cavity's centre", {"positive": "down"}
        )
        variables["smallest_cavity"] = Variable(
            ("depth", *pixel),
            np.moveaxis(grid.raster(seen.diameter_m), 2, 0),
            "m",
            "diameter of the smallest new cavity that would raise an alert",
            placed,
        )
    write_netcdf(
        path,
        variables,
        title="Change under the road against the baseline",
        source="vswatch, imaging of scattered waves",
        time_coverage_start=format_time(period_ns[0]),
        time_coverage_end=format_time(period_ns[1]),
        comment=f"The sum of {found.stack_count} stacks."
        + " Each pixel stands for both sides." * grid.mirrored,
    )
