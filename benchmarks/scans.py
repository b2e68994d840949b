"""What a scan finds on the untuned streets of `towns.py`, and what it costs. The streets need VSWATCH_SHARED.

Each street is scanned for an hour as it was made, and for another with its two anomalies. Its manholes and its sewer
are given as known, and nothing else is set. The first scan's map of the smallest cavity is held to what the second
finds.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from measure import report
from rig import COMMAND, write_distinct_stacks
from scipy import ndimage
from towns import RATE_HZ, STREETS, Street

import surfwave
from surfwave.geometry.layout import Layout
from surfwave.inversion.constraints import UNCONSTRAINED
from surfwave.quality.sensors import Sensors
from surfwave.waveforms.block import STACK_NS, Block, Interval
from surfwave.workflows.chain import Recording
from surfwave.workflows.scan import measure_scan
from vswatch.simulator.files import write_stations
from vswatch.simulator.scenario import Cavity, Conditions, Scenario, bent_street_layout, roadside_layout

STACKS, FOUND_WITHIN_M = 6, 2.5


def scanned(street, ground, known):
    def interval(number, samples):
        def read(start_ns, end_ns, _):
            part = samples[:, : round((end_ns - start_ns) / 1e9 * RATE_HZ)]
            return Block.of(part, np.ones(part.shape, bool), RATE_HZ, start_ns)

        return Interval(number * STACK_NS, (number + 1) * STACK_NS, RATE_HZ, read)

    recorded = [street.record(ground) for _ in range(STACKS)]
    layout, intervals = (
        Layout(recorded[0][0]),
        [interval(n, samples) for n, (_, samples) in enumerate(recorded)],
    )
    steps = measure_scan(
        Recording(layout, Sensors(np.ones(len(layout.xy_m))), intervals), None, known, UNCONSTRAINED
    )
    return steps.scan or sys.exit(f"{street.name}: {steps.reason}"), layout


def report_vs(name, scan, true):
    """Against the true Vs, smoothed over 2 m, without the hollows and the concrete."""
    volume, pixel = scan.volume, tuple((scan.grid.xy_m - true["corner_xy_m"]).round().astype(int).T)
    depth_m, found, wanted, std = np.arange(1, 7), [], [], []
    for depth in depth_m:
        vs_mps = true["vs_mps"][:, depth] * 1.0
        soil = (vs_mps > 0) & (vs_mps < 500)
        wanted.append(
            (ndimage.gaussian_filter(vs_mps * soil, 2) / ndimage.gaussian_filter(soil * 1.0, 2))[pixel]
        )
        nearest = np.abs(volume.depth_m - depth).argmin()
        found.append(volume.vs_mps[:, nearest])
        std.append(volume.std_mps[:, nearest])
    found, wanted, std = (np.array(each)[:, np.isfinite(found[0])] for each in (found, wanted, std))
    top, true_top = found[:3].mean(axis=0), wanted[:3].mean(axis=0)
    method = (
        f"from 1 to 3 m, whose mean is {100 * (top.mean() / true_top.mean() - 1):+.1f}% off; single depths to 6 m are "
        f"{100 * np.sqrt(np.mean(np.log(found / wanted) ** 2)):.1f}% off (rms), "
        f"and {np.mean(np.abs(found - wanted) < 1.645 * std):.0%} within their 90% band"
    )
    report(f"{name}: correlation of Vs", np.corrcoef(top, true_top)[0, 1], "", at_least=0.7, method=method)


def report_street(street):
    true = np.load(street.base)
    mapped = json.loads(str(true["map"]))
    known = [surfwave.KnownFeature(f"manhole {n}", xy) for n, xy in enumerate(mapped["manholes"], 1)]
    known.append(surfwave.KnownFeature("sewer", mapped["sewer"]))
    undamaged, layout = scanned(street, street.base, known)
    length_m = sum(np.ptp(branch.position_m) for branch in layout.branches)
    explained = len(undamaged.findings) - len(undamaged.unexplained)
    method = f"in {length_m:.0f} m, beside {explained} explained; {undamaged.unexplained}"
    report(
        f"{street.name}: false findings when undamaged",
        len(undamaged.unexplained),
        "",
        at_most=0,
        method=method,
    )
    report_vs(street.name, undamaged, true)

    scan, _ = scanned(street, street.changed, known)
    left = list(scan.unexplained)
    for x_m, y_m, depth_m, length_m, width_m, _, factor in street.anomalies.tolist():
        pixel = np.linalg.norm(undamaged.grid.xy_m - (x_m, y_m), axis=1).argmin()
        promised_m = np.interp(depth_m, undamaged.depth_m, np.minimum(undamaged.smallest_m[pixel], 99))
        manhole_m = np.linalg.norm(np.array(mapped["manholes"]) - (x_m, y_m), axis=1).min()
        method = f"{length_m} by {width_m} m, {depth_m} m down"
        method += f", {manhole_m:.1f} m from a manhole; the map says {promised_m:.1f} m"
        off_m = [
            np.hypot(max(abs(each.x_m - x_m) - (length_m - width_m) / 2, 0), each.y_m - y_m) for each in left
        ]
        if near := min(off_m, default=np.inf) <= FOUND_WITHIN_M:
            found = left.pop(int(np.argmin(off_m)))
            method += (
                f"; score {found.score}, {min(off_m):.1f} m off, at {found.depth_m} m, {found.width_m} m wide"
            )
        promised = int(not factor and width_m >= promised_m)
        report(f"{street.name}: found", near, "", at_least=promised, method=method)
    report(f"{street.name}: other unexplained findings", len(left), "", at_most=0, method=repr(left))


def cost(layout, minutes):
    """The CPU seconds and the peak memory in MB of the whole command, on a simulated street with one cavity."""
    scenario = Scenario(
        layout, lambda _: Conditions(12), old_cavity=Cavity(*layout.xy_m[10] + (0, 4)), seed=1
    )
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        paths = write_distinct_stacks(folder / "files", scenario, 0, 60 * minutes)
        write_stations(folder / "stations.csv", scenario)
        with (folder / "findings.json").open("w") as out:
            words = ["scan", *paths, "--stations", folder / "stations.csv", "--out", folder]
            process = subprocess.Popen([*COMMAND, *words], stdout=out, stderr=subprocess.DEVNULL)
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit("the scan failed")
        findings = json.loads((folder / "findings.json").read_text())["findings"]
    method = "; ".join(f"score {each['score']} at ({each['x_m']}, {each['y_m']})" for each in findings)
    report(
        f"findings under {len(layout.xy_m)} geophones",
        len(findings),
        "",
        at_least=1,
        at_most=1,
        method=method,
    )
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1000


def report_cost():
    seconds, peak_mb = cost(roadside_layout("kerbs", 24), 60)
    report("scanning an hour of 48 geophones", seconds, "s", at_most=60, method="the whole command")
    report("memory for it", peak_mb, "MB", at_most=2000)
    (short_s, _), (long_s, peak_mb) = (
        cost(bent_street_layout(*street), 10) for street in ((50, 30), (500, 60))
    )
    method = f"{short_s:.0f} s and {long_s:.0f} s for 10 minutes of traffic"
    report("a bent street of 500 m over one of 50 m", long_s / short_s, "times", at_most=12, method=method)
    report("memory for it", peak_mb, "MB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument(
        "--streets", type=int, nargs="*", default=range(len(STREETS)), help="their numbers, from 0"
    )
    parser.add_argument("--no-cost", action="store_true", help="leave out the times and the memory")
    arguments = parser.parse_args()
    if not arguments.no_cost:
        report_cost()
    if not os.environ.get("VSWATCH_SHARED"):
        print("skipped: the streets need the reference data; set VSWATCH_SHARED", file=sys.stderr)
        return
    sys.path.append(str(Path(os.environ["VSWATCH_SHARED"], "referee")))
    for number in arguments.streets:
        report_street(Street(number, arguments.seed))


if __name__ == "__main__":
    main()
