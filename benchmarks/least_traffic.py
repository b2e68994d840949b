"""How little traffic the watch can do with, on independent full-wave streets. It needs VSWATCH_SHARED.

The baseline of two hours has as much traffic as the two hours after it, in which a cavity is open. Nobody walks.
"""

import importlib
import os
import sys
from pathlib import Path

import numpy as np
from measure import report
from towns import BASELINE_STACKS, block
from visits import CAVITIES

from surfwave.errors import NotMeasurableError
from surfwave.geometry.layout import Layout
from surfwave.interferometry.settings import StackSettings
from surfwave.quality.sensors import Sensors
from surfwave.workflows.chain import Chain

VEHICLES_AN_HOUR, WAIT_STACKS = (15, 30, 60, 120), 12


def minutes_to_alert(town, ground, place_m, vehicles):
    """Infinite if there is none at the cavity. Also returns the number of other alerts."""

    def record(path, number):
        flags = [f"--vehicles={vehicles / 60}", "--walkers=0", f"--seed={100 * vehicles + number}"]
        return block(town.record(town.options().parse_args([str(path), "unused", *flags]))[1], number)

    layout, base = Layout(town.layout(ground)[0]), ground.with_stem(ground.stem.partition("-")[0])
    chain = Chain(layout, Sensors(np.ones(len(layout.xy_m))), StackSettings())
    try:
        chain.learn([chain.take(record(base, n)) for n in range(BASELINE_STACKS)])
    except NotMeasurableError:
        return np.inf, 0
    for waited in range(1, WAIT_STACKS + 1):
        alerts = chain.take(record(ground, BASELINE_STACKS + waited)).watched.state.alerts
        if any(
            each.kind == "local" and np.hypot(each.x_m - place_m[0], each.y_m - place_m[1]) < 2.5
            for each in alerts
        ):
            return 10 * waited, len(alerts) - 1
    return np.inf, len(alerts)


def main():
    if not os.environ.get("VSWATCH_SHARED"):
        print("skipped: needs the reference data; set VSWATCH_SHARED", file=sys.stderr)
        return
    sys.path.append(str(referee := Path(os.environ["VSWATCH_SHARED"], "referee")))
    town = importlib.import_module("town")
    for name, place_m in CAVITIES.items():
        for vehicles in VEHICLES_AN_HOUR:
            minutes, others = minutes_to_alert(town, referee / f"ground/{name}.npz", place_m, vehicles)
            limit = {"at_most": 60} if vehicles == VEHICLES_AN_HOUR[-1] else {}
            report(
                f"{name}, {vehicles} vehicles an hour",
                minutes,
                "min",
                method=f"{others} other alerts",
                **limit,
            )


if __name__ == "__main__":
    main()
