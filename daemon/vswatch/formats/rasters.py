"""Maps of a street as GeoTIFF or NetCDF.

Both hold the very pixels that were measured, in rows along the street. An affine transform turns them on to the map
grid, so nothing is resampled and a long street that runs north-east makes no larger a file.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from surfwave.arrays import Floats
from surfwave.imaging.grid import RoadGrid
from vswatch.errors import InputError
from vswatch.formats.netcdf import MapGrid, Variable, grid_mapping, place_variables, write_netcdf

RASTER_SUFFIXES = (".nc", ".tif", ".tiff")


@dataclass(frozen=True, eq=False)
class Layer:
    """`values` are [pixel], or [pixel, depth] where `depths` names one of the map's. Only finite ones are written."""

    values: Floats
    units: str
    long_name: str
    depths: str | None = None


@dataclass(frozen=True, eq=False)
class StreetMap:
    """`depths` hold their metres and what they mean, by name. The `attributes` describe the whole file."""

    grid: RoadGrid
    layers: Mapping[str, Layer]
    depths: Mapping[str, tuple[Floats, str]] = field(default_factory=dict)
    attributes: Mapping[str, str] = field(default_factory=dict)


def write_map(path: Path, street: StreetMap, reference: MapGrid | None) -> None:
    """With no `reference`, the file counts in the station table's metres and names no coordinate system."""
    if path.suffix.lower() == ".nc":
        write_netcdf(path, _variables(street, reference), **street.attributes)
        return
    try:
        image = _geotiff(street, reference)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(image)
    except ImportError as error:  # Its wheel needs the system's libexpat, which slim containers lack.
        raise InputError(
            f"{path}: cannot be written, as rasterio does not load ({error}); install what it lacks, or use NetCDF"
        ) from error
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); choose another folder") from error


def _geotransform(grid: RoadGrid, reference: MapGrid | None) -> Floats:
    """The first pixel's outer corner, and the steps to the next column and row [3, 2], in the map grid's unit."""
    corner_m = grid.xy_of(np.array(complex(grid.along_m[0], grid.across_m[0]) - grid.pixel_m * (1 + 1j) / 2))
    steps_m = grid.pixel_m * grid.axes.round(12) + 0.0
    return np.asarray(np.vstack([corner_m, steps_m]) / (reference.unit.scale if reference else 1))


def _variables(street: StreetMap, reference: MapGrid | None) -> dict[str, Variable]:
    grid, pixel = street.grid, ("across", "along")
    places = place_variables(
        pixel, grid.xy_of(grid.along_m + 1j * grid.across_m[:, None]), "pixel", reference
    )
    placed = {"coordinates": " ".join(places)}
    variables = {
        "across": Variable(pixel[:1], grid.across_m, "m", "distance across the traffic from position 0"),
        "along": Variable(pixel[1:], grid.along_m, "m", "distance along the traffic from position 0"),
        **places,
    }
    if reference:
        # CF places a turned grid by each pixel's coordinates alone. GDAL, and so a GIS, reads this attribute too.
        transform = " ".join(map(repr, _geotransform(grid, reference).T.ravel().tolist()))
        variables["crs"] = grid_mapping(reference.crs, "the site's map grid", GeoTransform=transform)
        placed["grid_mapping"] = "crs"
    for name, (depth_m, meaning) in street.depths.items():
        variables[name] = Variable((name,), depth_m, "m", meaning, {"positive": "down"})
    for name, layer in street.layers.items():
        values, dimensions = grid.raster(layer.values), (layer.depths, *pixel) if layer.depths else pixel
        values = np.moveaxis(values, 2, 0) if layer.depths else values
        variables[name] = Variable(dimensions, values, layer.units, layer.long_name, placed)
    return variables


def _geotiff(street: StreetMap, reference: MapGrid | None) -> bytes:
    """One band for each layer and depth. It is made in memory, since GDAL does not raise when a disk is full."""
    from pyproj import CRS
    from rasterio.io import MemoryFile
    from rasterio.transform import Affine

    bands = [
        (f"{name} at {depth_m:.3g} m" if layer.depths else name, layer)
        for name, layer in street.layers.items()
        for depth_m in (street.depths[layer.depths][0] if layer.depths else [0])
    ]
    values = street.grid.raster(np.column_stack([layer.values for layer in street.layers.values()]))
    values, transform = _upright(values, _geotransform(street.grid, reference))
    with MemoryFile() as memory:
        with memory.open(
            driver="GTiff",
            height=values.shape[0],
            width=values.shape[1],
            count=len(bands),
            dtype="float32",
            nodata=np.nan,
            crs=CRS(reference.crs).to_2d().to_wkt() if reference else None,
            transform=Affine.from_gdal(*transform.T.ravel().tolist()),
            compress="deflate",
            interleave="band",
        ) as file:
            file.write(np.moveaxis(np.where(np.isfinite(values), values, np.nan), 2, 0).astype(np.float32))
            file.update_tags(**street.attributes)
            for number, (name, layer) in enumerate(bands, 1):
                file.set_band_description(number, name)
                file.set_band_unit(number, layer.units)
                file.update_tags(number, long_name=layer.long_name)
        return bytes(memory.read())


def _upright(values: Floats, transform: Floats) -> tuple[Floats, Floats]:
    """The same pixels [row, column, band], with columns that run most nearly east and rows that run south."""
    corner, column, row = transform
    if abs(column[0]) < abs(row[0]):
        values, column, row = values.swapaxes(0, 1), row, column
    if column[0] < 0:
        values, corner, column = values[:, ::-1], corner + values.shape[1] * column, -column
    if row[1] > 0:
        values, corner, row = values[::-1], corner + values.shape[0] * row, -row
    return values, np.array([corner, column, row])
