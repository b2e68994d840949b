"""Puts every runtime dependency to work once. `make floors` runs this with each at its lowest allowed version."""

import json
import socket
import subprocess
import sys
import threading
import time
from contextlib import chdir, redirect_stderr, redirect_stdout, suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from importlib import import_module
from importlib.metadata import requires, version
from io import StringIO
from pathlib import Path
from pkgutil import walk_packages
from tempfile import TemporaryDirectory
from urllib.error import URLError
from urllib.request import ProxyHandler, build_opener

import numpy as np
import rasterio
from packaging.requirements import Requirement
from packaging.version import Version
from typer.main import get_command

from surfwave.imaging.grid import RoadGrid
from vswatch.cli.app import app
from vswatch.config.georeference import Georeference
from vswatch.formats.rasters import Layer, StreetMap, write_map
from vswatch.views.outlines import circle, polygon

CONFIG = """
listen: 127.0.0.1:{port}
sites:
  - name: floors
    stations: stations.csv
    stack: 2min
    origin: {{latitude: 37.5, longitude: 127.0}}
    notify: [{{file: hook.url}}]
    sources: [{{type: mqtt, host: 127.0.0.1, port: {broker_port}, topic: floors}}]
"""


def vswatch(line: str) -> str:
    """In this process, so that imports and kernels are paid for once."""
    with redirect_stdout(StringIO()) as printed:
        status = app(line.split(), prog_name="vswatch", standalone_mode=False)
    assert not status, f"vswatch {line} exited with {status}:\n{printed.getvalue()}"
    return printed.getvalue()


def check_versions() -> None:
    """A floor that cannot be installed beside the others is passed over by the resolver, and so never tried."""
    for needed in map(Requirement, requires("vswatch") or ()):
        if not needed.marker or needed.marker.evaluate({"extra": "dask"}):
            (floor,) = (Version(each.version) for each in needed.specifier if each.operator == ">=")
            assert Version(version(needed.name)) == floor, f"{needed} was resolved to {version(needed.name)}"


def check_imports_and_help() -> None:
    for package in map(import_module, ("surfwave", "vswatch")):
        for module in walk_packages(package.__path__, f"{package.__name__}."):
            if not module.name.endswith("__main__"):
                import_module(module.name)
    for name, command in get_command(app).commands.items():
        for line in (name, *(f"{name} {below}" for below in getattr(command, "commands", ()))):
            assert f"Usage: vswatch {line}" in vswatch(f"{line} --help")
    assert "Commands:" in vswatch("--help")
    assert "sites" in json.loads(vswatch("schema"))["properties"]


def check_recording(port: int, broker_port: int) -> None:
    vswatch("simulate . --length 5min --layout along")
    Path("vswatch.yaml").write_text(CONFIG.format(port=port, broker_port=broker_port))
    vswatch("replay vswatch.yaml records")
    assert json.loads(vswatch("export vswatch.yaml"))["sites"][0]["stacks"][0]["profile"]
    vswatch("report vswatch.yaml report.html")
    assert "<img" in Path("report.html").read_text()
    vswatch("save geojson vswatch.yaml site.geojson")
    assert json.loads(Path("site.geojson").read_text())["features"]
    vswatch("save section vswatch.yaml section.nc")
    vswatch("save gathers vswatch.yaml gathers.sgy")
    with redirect_stderr(StringIO()):  # It describes every shot.
        assert "velocity_mps" in vswatch("shots gathers.sgy --method masw")


def check_maps() -> None:
    """Five minutes give no image of the road and no outline, so these are made up."""
    pixels = np.argwhere(np.ones((4, 3)))
    grid = RoadGrid(np.zeros(2), np.array([[0.6, 0.8], [-0.8, 0.6]]), 1.0, pixels, np.zeros(12, int))
    street, reference = (
        StreetMap(grid, {"score": Layer(np.arange(12.0), "1", "")}),
        Georeference.around(37.5, 127),
    )
    for name in ("map.tif", "map.nc"):
        write_map(Path(name), street, reference)
        with rasterio.open(name if name == "map.tif" else f"NETCDF:{name}:score") as raster:
            assert raster.crs and raster.read(1)[raster.index(*grid.xy_m[7])] == 7
    assert polygon(reference, circle(0, 0, 5))["type"] == "Polygon"


def check_notice() -> None:
    bodies = []

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            bodies.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response_only(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Hook) as hook:
        threading.Thread(target=hook.handle_request, daemon=True).start()
        Path("hook.url").write_text(f"json://127.0.0.1:{hook.server_port}/")
        vswatch("notify vswatch.yaml")
    assert bodies[0]["notice"]["event"] == "test"


def check_daemon(port: int, broker: socket.socket) -> None:
    def get(route: str) -> str:
        with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}{route}", timeout=30) as answer:
            return str(answer.read().decode())

    daemon = subprocess.Popen([sys.executable, "-m", "vswatch", "run", "vswatch.yaml"])
    try:
        deadline = time.monotonic() + 60
        while daemon.poll() is None and time.monotonic() < deadline:
            with suppress(URLError):
                get("/healthz")
                break
            time.sleep(0.2)
        broker.settimeout(30)
        with broker.accept()[0] as client:
            client.settimeout(30)
            assert b"MQTT" in client.recv(1024)
        assert "<html" in get("/")
        assert "vswatch_store_readable{" in get("/metrics")
        assert "Plotly" in get("/static/plotly.min.js")
        assert json.loads(get("/api/v1/sites"))["sites"]
        assert "Ground" in vswatch("status vswatch.yaml")
        daemon.terminate()
        assert daemon.wait(30) == 0
    finally:
        daemon.kill()


if __name__ == "__main__":
    check_imports_and_help()
    check_versions()
    with TemporaryDirectory() as folder, chdir(folder), socket.create_server(("127.0.0.1", 0)) as broker:
        with socket.create_server(("127.0.0.1", 0)) as free:
            port = free.getsockname()[1]
        check_recording(port, broker.getsockname()[1])
        check_maps()
        check_notice()
        check_daemon(port, broker)
    print("vswatch works at the floors of its dependencies")
