"""What the files of a section, of the change under a road and of a scan hold."""

from pathlib import Path
from typing import TextIO

import numpy as np

from surfwave.imaging.image import RoadMap
from surfwave.monitoring.findings import RoadSensitivity
from surfwave.scanning.result import RoadScan
from surfwave.section import Section
from vswatch.formats.netcdf import MapGrid, Variable, grid_mapping, place_variables, write_netcdf
from vswatch.formats.rasters import Layer, StreetMap
from vswatch.formats.table import write_csv
from vswatch.times import format_time

_COLUMNS = ("position_m", "x_m", "y_m", "top_m", "bottom_m", "vs_mps", "std_mps")
_VS, _VS_STD = "shear-wave velocity", "standard deviation of shear-wave velocity"
_CAVITY_DEPTH, _MIRRORED = "depth of a cavity's centre", "Each pixel stands for both sides."


def write_section_csv(out: TextIO, section: Section) -> None:
    """One row for each cell. A column's last cell ends at its resolved depth."""
    column, layer = np.nonzero(section.resolved)
    bottom_m = np.minimum(np.append(section.top_m[1:], np.inf)[layer], section.resolved_depth_m[column])
    places = np.column_stack([section.position_m[column], section.xy_m[column]]).round(4)
    values = [section.top_m[layer], bottom_m, section.vs_mps[column, layer], section.std_mps[column, layer]]
    write_csv(out, _COLUMNS, zip(*places.T, *np.array(values, np.float32), strict=True))


def write_section_netcdf(path: Path, section: Section, reference: MapGrid | None = None) -> None:
    """A classic NetCDF file with dimensions `column` and `layer`, and CF units, coordinates and fill values."""
    cell = ("column", "layer")
    places = place_variables(cell[:1], section.xy_m, "column", reference)
    of_column, on_map = {"coordinates": " ".join(["position", *places])}, {}
    if reference:
        # The columns form no grid. GDAL places them by their degrees, which it takes to be in the data's own mapping.
        of_column["grid_mapping"] = "wgs84"
        # It makes a layer of points only of a file that has a value by column which is not a length.
        on_map = {
            "number": Variable(
                cell[:1], np.arange(1.0, len(section.xy_m) + 1), "1", "number of the column", of_column
            ),
            "crs": grid_mapping(reference.crs, "the site's map grid"),
            "wgs84": grid_mapping("EPSG:4326", "the system of latitude and longitude"),
        }
    of_cell = of_column | {"coordinates": f"{of_column['coordinates']} top"}
    vs_mps, std_mps = np.where(section.resolved, [section.vs_mps, section.std_mps], np.nan)
    variables = {
        "position": Variable(cell[:1], section.position_m, "m", "distance along the array"),
        **places,
        **on_map,
        "top": Variable(cell[1:], section.top_m, "m", "depth of the layer's top", {"positive": "down"}),
        "resolved_depth": Variable(
            cell[:1], section.resolved_depth_m, "m", "depth that the curves see", of_column
        ),
        "vs": Variable(cell, vs_mps, "m s-1", _VS, of_cell),
        "vs_std": Variable(cell, std_mps, "m s-1", _VS_STD, of_cell),
    }
    source = f"vswatch, {section.method or 'inversion'}"
    write_netcdf(path, variables, title="Shear-wave velocity by place and depth", source=source)


def change_map(found: RoadMap, seen: RoadSensitivity | None, period_ns: tuple[int, int]) -> StreetMap:
    layers = {
        "score": Layer(found.score, "1", "slowing, in standard deviations"),
        "change": Layer(found.percent, "percent", "change of phase velocity in a patch of four pixels"),
    }
    depths = {}
    if seen and np.array_equal(seen.grid.index, found.grid.index):
        depths["depth"] = seen.depth_m, _CAVITY_DEPTH
        smallest = "diameter of the smallest new cavity that would raise an alert"
        layers["smallest_cavity"] = Layer(seen.diameter_m, "m", smallest, "depth")
    attributes = {
        "title": "Change under the road against the baseline",
        "source": "vswatch, imaging of scattered waves",
        **_period(period_ns),
        "comment": f"The sum of {found.stack_count} stacks." + f" {_MIRRORED}" * found.grid.mirrored,
    }
    return StreetMap(found.grid, layers, depths, attributes)


def scan_map(scan: RoadScan, period_ns: tuple[int, int]) -> StreetMap:
    smallest = "width of the smallest empty cavity that nine scans in ten would find"
    layers = {
        "score": Layer(scan.score, "1", "echo, in standard deviations"),
        "smallest_cavity": Layer(scan.smallest_m, "m", smallest, "cavity_depth"),
    }
    depths = {"cavity_depth": (scan.depth_m, _CAVITY_DEPTH)}
    if volume := scan.volume:
        depths["depth"] = volume.depth_m, "depth"
        layers["vs"] = Layer(volume.vs_mps, "m s-1", _VS, "depth")
        layers["vs_std"] = Layer(volume.std_mps, "m s-1", _VS_STD, "depth")
    comments = [f"A finding needs a score of {scan.threshold:g}.", *[_MIRRORED] * scan.grid.mirrored]
    attributes = {
        "title": "What lies under the road",
        "source": "vswatch, scan",
        **_period(period_ns),
        "comment": " ".join([*comments, *scan.warnings]),
    }
    return StreetMap(scan.grid, layers, depths, attributes)


def _period(period_ns: tuple[int, int]) -> dict[str, str]:
    return {"time_coverage_start": format_time(period_ns[0]), "time_coverage_end": format_time(period_ns[1])}
