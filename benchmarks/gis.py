"""How far from its true latitude and longitude GDAL finds a simulated cavity, in each kind of map that is saved.

The street is laid on the ellipsoid by geodesics, so the truth owes nothing to vswatch's own transforms. Its table is
then written as a surveyor would. The commands replay it, scan it and save its maps, and GDAL reads them back.
"""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import rasterio
from measure import report
from pyproj import Geod, Transformer
from rasterio.warp import transform
from rig import COMMAND, write_distinct_stacks
from shapely.geometry import Point, shape

from vswatch.simulator.scenario import (
    Cavity,
    Conditions,
    Scenario,
    Timeline,
    bent_street_layout,
    roadside_layout,
)

EARTH, STACK_S, BASELINE_STACKS, HOLLOW_STACKS = Geod(ellps="WGS84"), 300, 6, 4
SEOUL, WARSAW, NEW_YORK = (126.978, 37.5665), (21.01, 52.23), (-73.99, 40.73)
STRAIGHT, BENT = (roadside_layout("kerbs"), (17.3, 4.2)), (bent_street_layout(48, 50), (21.5, 8.6))
# A street and its cavity, where it begins, its bearing, and its table's grid and headings.
CASES = {
    "turned": (*STRAIGHT, SEOUL, 53, "EPSG:5186", "easting,northing"),
    "bent": (*BENT, SEOUL, 200, "EPSG:5186", "easting,northing"),
    "x-north": (*STRAIGHT, WARSAW, 115, "EPSG:2178", "Y,X"),
    "feet": (*STRAIGHT, NEW_YORK, 29, "EPSG:2263", "easting,northing"),
    "degrees": (*STRAIGHT, SEOUL, 340, None, "longitude,latitude"),
}


def vswatch(folder, line):
    subprocess.run([*COMMAND, *line.split()], cwd=folder, check=True, stdout=subprocess.DEVNULL)


def on_earth(xy_m, start, bearing_deg):
    points = np.atleast_2d(xy_m) @ [1, 1j]
    starts = np.tile(start, (len(points), 1)).T
    return np.transpose(EARTH.fwd(*starts, bearing_deg - np.angle(points, deg=True), np.abs(points))[:2])


def peak(source):
    with rasterio.open(source) as raster:
        score = raster.read(1, masked=True)
        x, y = raster.xy(*np.unravel_index(score.argmax(), score.shape))
        return np.ravel(transform(raster.crs, "EPSG:4326", [x], [y]))


def measure(name, folder):
    layout, cavity_m, start, bearing_deg, crs, headings = CASES[name]
    opens_s = BASELINE_STACKS * STACK_S
    scenario = Scenario(
        layout, Timeline({0: Conditions(15), opens_s: Conditions(15, cavity=Cavity(*cavity_m))})
    )
    write_distinct_stacks(folder / "before", scenario, 0, opens_s)
    write_distinct_stacks(folder / "after", scenario, opens_s, opens_s + HOLLOW_STACKS * STACK_S)
    places = on_earth(layout.xy_m, start, bearing_deg)
    if crs:
        places = np.transpose(Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform(*places.T))
    rows = (f"{id_},{x:.8f},{y:.8f}\n" for id_, (x, y) in zip(scenario.channel_ids, places, strict=True))
    (folder / "stations.csv").write_text(f"id,{headings}\n" + "".join(rows))
    site = {"name": name, "stations": "stations.csv", "stack": f"{STACK_S}s", "baseline": f"{opens_s}s"}
    (folder / "vswatch.yaml").write_text(json.dumps({"sites": [site | ({"crs": crs} if crs else {})]}))

    vswatch(folder, "replay vswatch.yaml before after")
    for line in (
        "road vswatch.yaml road.tif",
        "road vswatch.yaml road.nc",
        "geojson vswatch.yaml site.geojson",
    ):
        vswatch(folder, f"save {line}")
    vswatch(folder, "scan after --stations stations.csv --out scan" + f" --crs {crs}" * bool(crs))

    (true,) = on_earth(cavity_m, start, bearing_deg)
    features = json.loads((folder / "site.geojson").read_text())["features"]
    (outline,) = (
        shape(each["geometry"]) for each in features if each["properties"]["feature"] == "alert outline"
    )
    found = {each: peak(folder / each) for each in ("road.tif", "scan/scan.tif")}
    found |= {each: peak(f'NETCDF:"{folder / each}":score') for each in ("road.nc", "scan/scan.nc")}
    found["the outline's centre"] = outline.centroid.coords[0]
    for what, degrees in found.items():
        report(f"{name}: {what}", EARTH.inv(*true, *degrees)[2], "m from the cavity", at_most=1)
    report(f"{name}: the outline holds the cavity", outline.contains(Point(true)), "", at_least=1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--keep", type=Path, help="a new folder in which the sites and their maps are left")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for case in arguments.cases:
            measure(case, (arguments.keep or Path(scratch)).resolve() / case)
