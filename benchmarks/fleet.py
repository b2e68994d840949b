"""A month's report on twelve streets of 48 geophones, as the command writes it.

The stores are written and not replayed: each has 4320 stacks, with all that the report reads of them. The streets
are a hard case, since half of them need a map. With Chromium, the report is also printed to PDF.
"""

import argparse
import base64
import json
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from measure import report
from rig import COMMAND

from support.browsing import chromium, resize
from support.scans import finding, scan_of, store_scan
from support.stored_sites import STACK_NS, START_NS, STATION, StoredSite, line
from vswatch.alerts.actions import close_alert
from vswatch.config.load import load_config
from vswatch.store.works import WorksEntry
from vswatch.times import DAY, format_time

DAYS, STACKS_A_DAY, GEOPHONES = 30, 144, 48
STREETS = (
    *("Alder Road", "Birch Lane", "Cedar Avenue", "Dock Street", "Elm Street", "Foundry Way"),
    *(
        "Granary Road",
        "Harbour Approach",
        "Ivy Terrace",
        "Jubilee Bridge, north ramp",
        "Kiln Lane",
        "Lime Grove",
    ),
)
# The printed page, less its margins, in pixels: A4's width on Letter's height, so that both hold it.
PAGE_PX = 973, 710


def configure(folder):
    rows = (f"XX.G{n:02}..DPZ,{x_m},{y_m}\n" for n, (x_m, y_m) in enumerate(line(GEOPHONES)))
    (folder / "stations.csv").write_text("id,x_m,y_m\n" + "".join(rows))
    places = np.random.default_rng(1).normal((37.55, 126.98), (0.02, 0.04), (len(STREETS), 2)).tolist()
    sites = [
        {"name": name, **STATION, "origin": {"latitude": latitude, "longitude": longitude}}
        for name, (latitude, longitude) in zip(STREETS, places, strict=True)
    ]
    (folder / "vswatch.yaml").write_text(json.dumps({"sites": sites}))
    return load_config(folder / "vswatch.yaml")


def quiet_days(site, days):
    """One day goes through the writer, and the others are copies of it."""
    first_ns = site.end_ns
    day = f"start_ns >= {first_ns} AND start_ns < {site.watch(STACKS_A_DAY, noise_percent=1).end_ns}"
    for shift_ns in range(DAY, days * DAY, DAY):
        site.writer.connection.executescript(f"""BEGIN;
            CREATE TEMP TABLE copied AS SELECT * FROM stacks WHERE {day};
            UPDATE copied SET start_ns = start_ns + {shift_ns}, end_ns = end_ns + {shift_ns};
            INSERT INTO stacks SELECT * FROM copied;
            DROP TABLE copied;
            INSERT INTO products SELECT kind, start_ns + {shift_ns}, body FROM products WHERE {day};
            COMMIT""")
    site.end_ns = first_ns + days * DAY


def declare(site, key, from_day, to_day, comment):
    area = site.writer.setup(site.setup_id), 17.0, 4.0, 6.0
    times_ns = START_NS + from_day * DAY, START_NS + to_day * DAY
    site.writer.add_works_entry(WorksEntry(key, "declared", 0, *area, *times_ns, comment), "")


def write_street(config, name):
    """Each street's month goes as its first letter says."""
    site, letter = StoredSite(config, name, line(GEOPHONES), spectra=False, road=True).learn(), name[0]
    if letter != "A":
        store_scan(site, scan_of(*[finding(30, 7), finding(8, 3, 9)] * (letter in "CHL")))
    quiet_days(site, 20 if letter == "G" else DAYS - 1)
    if letter == "G":
        return
    if letter in "BF":
        declare(site, "valve", *((28, 36) if letter == "F" else (35, 40)), "New valve for the water main")
    site.faults = {"D": {4: "dead", 5: "dead", 30: "reversed"}, "K": {11: "noisy"}}.get(letter, {})
    site.hidden_from_m = 60 if letter == "D" else np.inf
    if letter in "EFIJK":
        site.raise_cavity()
        trend = {"E": "steady", "K": "growing", "J": "growing"}.get(letter)
        site.watch(100, alerts=[replace(site.alert, trend=trend)])
    if letter in "EIK":
        site.writer.acknowledge("cavity", "Radar survey ordered for Thursday. M. Park")
    if letter == "I":
        close_alert(site.writer, "cavity", "Void under the gully grouted. J. Lee")
    site.watch((START_NS + 6 * STACK_NS + DAYS * DAY - site.end_ns) // STACK_NS)


def run(folder, *arguments):
    """The seconds, the seconds of CPU and the peak memory in GB of one command."""
    began = time.perf_counter()
    # A forked child would count this process's memory as its own, and the child of a small one does not.
    peak = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True, stdout=s.DEVNULL);"
    peak += "print(*r.getrusage(r.RUSAGE_CHILDREN)[:3])"
    told = subprocess.check_output([sys.executable, "-c", peak, *COMMAND, *arguments], cwd=folder)
    user_s, system_s, peak_kb = map(float, told.split())
    return time.perf_counter() - began, user_s + system_s, peak_kb / 1e6


def print_report(folder):
    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not binary or not driver:
        return print("      the report is not printed: chromium or chromedriver is missing")
    with chromium(binary, driver) as browser:
        browser.get((folder / "month.html").as_uri())
        printed = browser.execute_cdp_cmd("Page.printToPDF", {"preferCSSPageSize": True})
        (folder / "month.pdf").write_bytes(base64.b64decode(printed["data"]))
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
        resize(browser, *PAGE_PX)
        bottom_px = browser.execute_script(
            "return document.querySelector('#sites').getBoundingClientRect().bottom"
        )
    return report("the table ends", bottom_px / PAGE_PX[1], "pages down", at_most=1)


def measure(folder):
    folder.mkdir(parents=True, exist_ok=True)
    config = configure(folder)
    for name in STREETS:
        write_street(config, name)
    start = format_time(START_NS + 6 * STACK_NS)
    wall_s, cpu_s, peak_gb = run(folder, "report", "vswatch.yaml", "month.html", "--from", start)
    report("a month's report on 12 sites", wall_s, "s", at_most=30, method=f"{cpu_s:.1f} s of CPU")
    report("its peak memory", peak_gb, "GB", at_most=1)
    report("its file", (folder / "month.html").stat().st_size / 1e6, "MB")
    for arguments in (("history", "vswatch.yaml"), ("save", "geojson", "vswatch.yaml", "sites.geojson")):
        wall_s, cpu_s, peak_gb = run(folder, *arguments)
        report(f"vswatch {arguments[0]}", wall_s, "s", method=f"{cpu_s:.1f} s of CPU and {peak_gb:.2f} GB")
    print_report(folder)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="a new folder in which the sites and the report are left")
    with tempfile.TemporaryDirectory() as scratch:
        measure((parser.parse_args().keep or Path(scratch)).resolve())
