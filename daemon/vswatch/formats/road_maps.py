"""Maps of change under the road as NetCDF."""

from pathlib import Path

import numpy as np

from surfwave.imaging.image import RoadMap
from surfwave.monitoring.findings import RoadSensitivity
from vswatch.formats.netcdf import Variable, write_netcdf
from vswatch.times import format_time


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
