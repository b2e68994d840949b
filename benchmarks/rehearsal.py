"""How a rehearsed cavity compares with a full-wave one, under the same traffic. It needs VSWATCH_SHARED.

Each street has a baseline of an hour. Half an hour of new traffic is then recorded twice, over the ground as it was and
over the cavity, and the cavity is rehearsed in the first. `--towns` takes random streets of towns.py instead.
"""

import argparse
import importlib
import os
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from cavities import any_traffic
from measure import report
from towns import Street, block

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from support.rehearsals import injection, rehearsal_of
from surfwave.geometry.layout import Layout
from surfwave.ground import Cavity
from surfwave.interferometry.settings import StackSettings
from surfwave.quality.sensors import Sensors
from surfwave.rehearsal.catches import reach_m
from surfwave.workflows.chain import Chain

STREETS = {
    "street": {
        "street-cavity-near": Cavity(17, 4, 3, 2),
        "street-cavity-far": Cavity(29, 7.5, 3, 2),
        "street-cavity-kerb": Cavity(23, 0, 3, 2),
        "street-cavity-small": Cavity(35.25, 4.25, 1.75, 1.2),
        "street-cavity-deep": Cavity(21, 5.5, 6, 3),
    },
    "asphalt": {"asphalt-cavity": Cavity(17, 4, 3, 2)},
    "boulevard": {"boulevard-cavity": Cavity(3, -1.5, 3, 2)},
    "junction": {"junction-side": Cavity(4.5, 12, 2.5, 2), "junction-main": Cavity(-7, 0.5, 3, 2)},
    "bend": {"bend-cavity": Cavity(6, 13, 3, 2)},
    "wet": {"wet-cavity": Cavity(-3, -1.5, 3, 2)},
}
BASELINE_STACKS, STACKS = 6, 3
# The watch counts a strong spot's side lobes as noise, so its score levels off. For it, both cavities' waves are
# therefore scaled down, towards the threshold at which a catch is decided.
SHARES = {"watch": 0.4, "scan": 1}


def compare(name, base, cavities, *, scan):
    """`cavities` pairs each full-wave ground with a cavity in it."""
    town, rng = importlib.import_module("town"), np.random.default_rng(list(name.encode()))
    traffic = [any_traffic(rng) for _ in range(BASELINE_STACKS + STACKS)]

    def record(ground, number, share=1):
        options = town.options().parse_args([str(ground), "unused", f"--share={share}"])
        vars(options).update(traffic[number])
        return block(town.record(options)[1], number)

    layout = Layout(town.layout(base)[0])
    chain = Chain(layout, Sensors(np.ones(len(layout.xy_m))), StackSettings())
    baseline = chain.learn([chain.take(record(base, n)) for n in range(BASELINE_STACKS)])

    def later(ground, share):
        chain = Chain(layout, Sensors(np.ones(len(layout.xy_m))), StackSettings(), baseline)
        taken = [chain.take(record(ground, n, share)) for n in range(BASELINE_STACKS, len(traffic))]
        return rehearsal_of(baseline, chain.settings, taken)

    @cache
    def outcome(method, ground):
        return getattr(later(ground, SHARES[method]), method)(None)

    unchanged = later(base, 1)
    for method, top_hz in {"watch": None, **({"scan": unchanged.scan_top_hz} if scan else {})}.items():
        heard = injection(unchanged, cavities[0][1], top_hz, SHARES[method])
        for ground, cavity in cavities:
            within_m = reach_m(cavity, unchanged.wavelength_m)
            rehearsed = getattr(unchanged, method)(replace(heard, cavity=cavity)).score_at(cavity, within_m)
            true = outcome(method, ground).score_at(cavity, within_m)
            told = f"{rehearsed:.1f} against {true:.1f} σ, for {cavity}"
            report(f"{name}: score of the {method}", rehearsed / true, "times", at_most=1, method=told)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streets", nargs="*", default=list(STREETS), choices=list(STREETS))
    parser.add_argument("--towns", type=int, nargs="*", help="their numbers, from 0")
    parser.add_argument("--seed", type=int, default=5, help="of the towns")
    parser.add_argument("--no-scan", action="store_true")
    arguments = parser.parse_args()
    if not os.environ.get("VSWATCH_SHARED"):
        print("skipped: needs the reference data; set VSWATCH_SHARED", file=sys.stderr)
        return
    sys.path.append(str(referee := Path(os.environ["VSWATCH_SHARED"], "referee")))
    for number in arguments.towns or ():
        street = Street(number, arguments.seed)
        cavities = [(street.changed, Cavity(*each[:4])) for each in street.anomalies.tolist() if not each[-1]]
        compare(street.name, street.base, cavities, scan=not arguments.no_scan)
    for name in () if arguments.towns else arguments.streets:
        cavities = [(referee / f"ground/{ground}.npz", each) for ground, each in STREETS[name].items()]
        compare(name, referee / f"ground/{name}.npz", cavities, scan=not arguments.no_scan)


if __name__ == "__main__":
    main()
