"""A long weather file, and how fast a store is checked and rebuilt."""

import tempfile
import time
from pathlib import Path

import numpy as np
from measure import cpu_seconds, report

from vswatch.archive import index
from vswatch.archive.archive import Archive
from vswatch.commands.repair import repair_site
from vswatch.delivery import Delivery
from vswatch.formats.miniseed import encode
from vswatch.formats.weather import read_weather
from vswatch.store.writer import ResultsWriter
from vswatch.times import HOUR, parse_time

CHANNELS = [f"XX.G{number:02}..DPZ" for number in range(12)]


def weather(path):
    draw = np.random.default_rng(0)
    minutes = np.arange("2025-01-01", "2026-01-01", dtype="M8[m]")
    columns = [draw.exponential(0.05, len(minutes)), *draw.normal([10, 2], [5, 0.1], (len(minutes), 2)).T]
    with path.open("w") as file:
        file.write("time,rain_mm,air_c,well_m\n")
        file.writelines(
            "{}:00Z,{:.1f},{:.2f},{:.3f}\n".format(*row) for row in zip(minutes, *columns, strict=True)
        )
    began = time.process_time()
    read_weather(path)
    report("a year of weather by the minute", time.process_time() - began, "s", method="three series")

    def read_one_more_line():
        with path.open("a") as file:
            file.write("2026-01-01T00:00:00Z,0,1,2\n")
        read_weather(path)

    report("the same after a line is appended", cpu_seconds(read_one_more_line), "s", at_most=0.3)


def repair(folder):
    draw, start_ns = np.random.default_rng(0), parse_time("2026-01-05")
    with Archive(folder, CHANNELS) as archive, ResultsWriter(folder):
        for hour in range(6):
            for channel in CHANNELS:
                samples = draw.normal(0, 500, 250 * 3600).astype(np.int32)
                archive.settle([Delivery("files", encode(channel, start_ns + hour * HOUR, 250, samples))])
        size_mb = archive.bytes_used / 1e6

    def check():
        return list(repair_site(folder, None))

    def rebuild():
        (folder / index.FILE).unlink()
        check()

    for name, work in (("checking the day files", check), ("rebuilding their index", rebuild)):
        report(
            name,
            size_mb / cpu_seconds(work, 2),
            "MB/s",
            method=f"CPU time, {size_mb:.0f} MB in the page cache",
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        weather(Path(scratch, "weather.csv"))
        repair(Path(scratch, "site"))
