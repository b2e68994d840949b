"""Monthly visits to independent full-wave streets, with the nodes shuffled and planted anew. It needs VSWATCH_SHARED.

The first visit of two hours is the baseline, and each later one lasts an hour, with traffic of its own. The ground
stays as it was for two visits, and then a cavity 2 m wide grows to its volume in three.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from datetime import date, timedelta
from pathlib import Path

import numpy as np
from cavities import any_traffic
from measure import report

# Each street's changed ground, and its cavity's place.
CAVITIES = {"bend-cavity": (6, 13), "wet-cavity": (-3, -1.5), "boulevard-cavity": (3, -1.5)}
VOLUME_SHARES = (0, 0, 0, 0.25, 0.5, 1)


def vswatch(*arguments):
    return subprocess.run(
        [sys.executable, "-m", "vswatch", *arguments], check=True, capture_output=True
    ).stdout


def alerts_after_visit(referee, ground, folder, number, rng):
    day = date(2026, 3, 2) + timedelta(30 * number)
    with tempfile.TemporaryDirectory() as records:
        for stack in range(6 if number else 12):
            options = any_traffic(rng) | {"planting": 11 + number, "share": VOLUME_SHARES[number]}
            options["start"] = f"{day}T{9 + stack // 6:02}:{stack % 6}0:00"
            flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
            command = [sys.executable, referee / "town.py", referee / f"ground/{ground}.npz", records]
            subprocess.run([*command, *flags], check=True)
        Path(records, "stations.csv").replace(folder / "stations.csv")
        vswatch("replay", folder / "vswatch.yaml", records)
    return json.loads(vswatch("export", folder / "vswatch.yaml"))["sites"][0]["alerts"]


def visit(referee, ground, folder):
    folder.mkdir(parents=True)
    site = {"name": ground.partition("-")[0], "stations": "stations.csv", "baseline": "100min"}
    (folder / "vswatch.yaml").write_text(json.dumps({"sites": [site]}))
    rng = np.random.default_rng(list(ground.encode()))
    for number, share in enumerate(VOLUME_SHARES):
        alerts = alerts_after_visit(referee, ground, folder, number, rng)
        off_m = [
            np.hypot(*np.subtract((each["x_m"], each["y_m"]), CAVITIES[ground]))
            for each in alerts
            if each["kind"] == "local"
        ]
        told = "; ".join(f"{each['kind']}, {each['trend']}, {each['ended'] or 'open'}" for each in alerts)
        method = f"{share:.0%} of its volume; {told or 'none'}" + "".join(
            f"; {each:.1f} m off" for each in off_m
        )
        limits = {"at_least": int(share == 1), "at_most": int(share > 0)}
        report(f"{site['name']}: visit {number + 1}", len(alerts), "alerts", method=method, **limits)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--grounds", nargs="*", default=list(CAVITIES), choices=list(CAVITIES))
    parser.add_argument("--keep", type=Path, help="a folder in which the sites are left")
    arguments = parser.parse_args()
    if not os.environ.get("VSWATCH_SHARED"):
        print("skipped: needs the reference data; set VSWATCH_SHARED", file=sys.stderr)
        return
    with tempfile.TemporaryDirectory() as scratch:
        for ground in arguments.grounds:
            visit(
                Path(os.environ["VSWATCH_SHARED"], "referee"), ground, Path(arguments.keep or scratch, ground)
            )


if __name__ == "__main__":
    main()
