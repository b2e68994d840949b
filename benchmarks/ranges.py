"""How often an alert's ranges hold the truth, and what trend a constant anomaly reads. It needs VSWATCH_SHARED.

The grounds are the independent simulations on which the ranges' widths were set; only the traffic is new. Every
stack's estimate of every alert counts.
"""

import argparse
import os
import sys
from collections import Counter
from types import SimpleNamespace

import numpy as np
from cavities import ANOMALIES, BASELINE_STACKS, Site, Street, reference_program
from measure import report

STACKS = 9
LOOSENED_PERCENT = -25
# Each changed ground's kind of alert, its change of Vs, and the depth of that change's centre.
BESIDE_A_ROAD = {
    "sound": {"sound-loosened": ("local", LOOSENED_PERCENT, 4)},
    "meadow": {"meadow-softened": ("site", -5, 4), "meadow-wet": ("site", -4, 1)},
}


class Roadside:
    """The reference program that records traffic beside a line."""

    def __init__(self, street, layout):
        self.program, self.street, self.layout = reference_program("traffic"), street, layout

    def record(self, ground):
        rng, line = self.street.rng, {"layout": self.layout, "channels": 24, "spacing": 2.0}
        traffic = {
            "vehicles": np.exp(rng.uniform(np.log(3), np.log(25))),
            "near_share": rng.uniform(0.3, 0.7),
        }
        rest = {"minutes": 10, "pothole": None, "noise": 0.01, "seed": int(rng.integers(10**9))}
        path = self.street.folder / "ground" / f"{ground}.npz"
        return self.program.record(SimpleNamespace(ground=path, **line, **traffic, **rest))


def estimates(source, sites, ground, kind):
    """For each site, its alert of this kind after each stack."""
    found = {site: [] for site in sites}
    for site in sites:
        site.restart()
    for _ in range(STACKS):
        _, samples = source.record(ground)
        for site in sites:
            site.take(samples)
            found[site] += [alert for alert in site.state.alerts if alert.kind == kind][:1]
    return found.values()


def cases(street):
    """Each case's name, estimates, change of Vs, depth, and width if it is a cavity."""
    for base, anomalies in ANOMALIES.items():
        recordings = [street.record(base) for _ in range(BASELINE_STACKS)]
        sites = [Site(recordings, kerbs) for kerbs in (2, 1)]
        for ground, (_, _, depth_m, width_m) in anomalies.items():
            for site, alerts in zip(sites, estimates(street, sites, ground, "local"), strict=True):
                yield (
                    f"{ground}, {site.name}",
                    alerts,
                    -100 if width_m else LOOSENED_PERCENT,
                    depth_m,
                    width_m,
                )
    for base, changes in BESIDE_A_ROAD.items():
        for layout in ("across", "along"):
            roadside = Roadside(street, layout)
            sites = [Site([roadside.record(base) for _ in range(BASELINE_STACKS)], 1, imaged=False)]
            for ground, (kind, percent, depth_m) in changes.items():
                (alerts,) = estimates(roadside, sites, ground, kind)
                yield f"{ground}, {layout}", alerts, percent, depth_m, None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    seed = parser.parse_args().seed
    if not os.environ.get("VSWATCH_SHARED"):
        print("skipped: needs the reference data; set VSWATCH_SHARED", file=sys.stderr)
        return
    held, misses, trends, last_trends = {}, Counter(), Counter(), Counter()
    for name, alerts, percent, depth_m, width_m in cases(Street(seed)):
        truths = {"change_range_percent": percent, "depth_m": depth_m, "cavity_range_m": width_m}
        for alert in alerts:
            for field, truth in truths.items():
                if truth and (limits := getattr(alert, field)):
                    held.setdefault(field, []).append(inside := limits[0] <= truth <= limits[1])
                    misses[field, name] += not inside
        trends.update(alert.trend for alert in alerts)
        last_trends.update(alert.trend for alert in alerts[-1:])
    for field, outcomes in held.items():
        method = "; ".join([f"{len(outcomes)} estimates", *(name for own, name in +misses if own == field)])
        report(f"{field} holds the truth", 100 * np.mean(outcomes), "%", at_least=90, method=method)
    wrong, method = trends["growing"] + trends["shrinking"], f"after {STACKS} stacks: {dict(last_trends)}"
    report("constant anomalies read as growing or shrinking", wrong, "estimates", at_most=0, method=method)


if __name__ == "__main__":
    main()
