"""What the watch finds on random streets that nothing was tuned on, and its false alerts. It needs VSWATCH_SHARED.

The streets are full-wave finite differences by the reference programs, with two anomalies each at random places. They
take about an hour to compute, and are kept in the temporary folder. Once a figure from them has led to a change of the
product, draw new ones with `--seed`.
"""

import argparse
import importlib
import os
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np
from cavities import any_traffic
from measure import report

from surfwave.geometry.layout import Layout
from surfwave.interferometry.settings import StackSettings
from surfwave.quality.sensors import Sensors
from surfwave.waveforms.block import Block, Interval
from surfwave.workflows.band import interval_band
from surfwave.workflows.chain import Chain
from vswatch.times import MINUTE

# Each street's kind, and the depth of its water table.
STREETS = (
    ("straight", None),
    ("bend", None),
    ("straight", 1.5),
    ("junction", None),
    ("boulevard", None),
    ("straight", 2.5),
    ("junction", None),
    ("boulevard", None),
)
RATE_HZ, STACK_NS, BASELINE_STACKS, WAIT_STACKS, SPELL_STACKS = 250.0, 10 * MINUTE, 12, 6, 5
FOLDER = Path(tempfile.gettempdir(), "vswatch-towns")


def anomalies(plan, rng, *, zone):
    """Ellipsoids as x, y, depth, length, width, height and factor of Vs: two cavities, or one and a long zone."""
    places = []
    for road, metres in ((0, (17, 27)), (-1, (47, 57) if len(plan["roads"]) == 1 else (9, 19))):
        before, at = plan["roads"][road][round(10 * rng.uniform(*metres)) + np.array([-1, 0])]
        left = (at - before)[::-1] * [-1, 1] / np.linalg.norm(at - before)
        places.append(at + rng.uniform(-1, 1) * plan["half_width"] * left)
    widths_m = rng.uniform(1.2, 3, 2)
    depths_m = rng.uniform(widths_m / 2 + 1, 2 * widths_m)
    found = [(*xy, z, w, w, w, 0) for xy, z, w in zip(places, depths_m, widths_m, strict=True)]
    if zone:
        found[0] = (-9, plan["sewer"][0, 1], 3, 22, 3, 2.5, 0.8)
    return np.round(found, 2)


class Street:
    def __init__(self, number, seed):
        kind, water_m = STREETS[number]
        maker, self._town = (importlib.import_module(name) for name in ("make_street", "town"))
        seed = 100 * seed + number
        self.name, self._rng = f"{'wet ' * bool(water_m)}{kind} {seed}", np.random.default_rng([1, seed])
        self.anomalies = anomalies(
            maker.plan(kind, np.random.default_rng(seed)), self._rng, zone=kind == "boulevard"
        )
        self.base, self.changed = (FOLDER / f"{seed}{ending}.npz" for ending in ("", "-changed"))
        if not self.changed.exists():
            FOLDER.mkdir(exist_ok=True)
            words = ["", kind, str(seed), str(FOLDER / str(seed)), "changed=0"]
            words += [f"--water-table={water_m}"] * bool(water_m)
            change = maker.change
            with (
                patch.object(sys, "argv", words),
                patch.object(
                    maker, "change", lambda *ground: [change(*ground[:3], *each) for each in self.anomalies]
                ),
            ):
                maker.main()
        self._transfers = {}

    def record(self, ground, **upset):
        rng, transfer = self._rng, self._town.transfer
        traffic = any_traffic(rng)

        def kept_transfer(*arguments):
            if ground not in self._transfers:
                self._transfers[ground] = transfer(*arguments)
            return self._transfers[ground]

        options = self._town.options().parse_args([str(ground), "unused"])
        vars(options).update(traffic | upset)
        with patch.object(self._town, "transfer", kept_transfer):
            return self._town.record(options)

    def upsets(self):
        rng = self._rng
        return [
            {},
            {"vehicles": 12, "speed": 2},
            {"near_share": rng.integers(2)},
            {"idling": rng.integers(13, 60)},
            {"walkers": 40},
            {"surface": rng.integers(8, 1000)},
            {"noise": 0.1},
            {"dead_from": rng.uniform(0, 2 / 3)},
        ]


def block(samples, number, dead=slice(0)):
    valid = np.ones(samples.shape, bool)
    valid[dead] = False
    return Block.of(samples, valid, RATE_HZ, number * STACK_NS)


def learnt(street):
    """A way to begin a chain that has the street's baseline. Nothing is set."""
    recordings = [street.record(street.base) for _ in range(BASELINE_STACKS)]
    layout, first = Layout(recordings[0][0]), recordings[0][1]
    sensors = Sensors(np.ones(len(first)))
    interval = Interval(
        0, STACK_NS, RATE_HZ, lambda _, end_ns, __: block(first[:, : round(end_ns / 1e9 * RATE_HZ)], 0)
    )
    chain = Chain(layout, sensors, StackSettings(interval_band(interval, layout, sensors)))
    baseline = chain.learn([chain.take(block(samples, n)) for n, (_, samples) in enumerate(recordings)])
    return lambda: Chain(layout, sensors, chain.settings, baseline)


def found(street, chain):
    alerts = {}
    for number in range(WAIT_STACKS):
        alerts |= {
            each.key: each
            for each in chain.take(block(street.record(street.changed)[1], number)).watched.alerts
        }
    for x_m, y_m, depth_m, length_m, width_m, *_ in street.anomalies.tolist():
        off_m = {
            key: np.hypot(max(abs(each.x_m - x_m) - (length_m - width_m) / 2, 0), each.y_m - y_m)
            for key, each in alerts.items()
            if each.kind == "local"
        }
        method = f"{length_m} by {width_m} m, {depth_m} m down at ({x_m}, {y_m})"
        if near := min(off_m.values(), default=np.inf) <= 3:
            alert = alerts.pop(key := min(off_m, key=off_m.get))
            method += (
                f"; by {alert.seen_by} after {alert.raised_ns // STACK_NS} stacks, score {alert.score}, "
            )
            method += (
                f"{off_m[key]:.1f} m off, at {alert.depth_m} m, {alert.cavity_range_m or alert.length_m} m"
            )
        report(f"{street.name}: found", near, "", at_least=1, method=method)
    report(
        f"{street.name}: other alerts",
        len(alerts),
        "",
        at_most=0,
        method="; ".join(map(repr, alerts.values())),
    )


def quiet(street, chain, stacks):
    """Spells of five stacks, each with an upset. A third of the street is dead in some."""
    raised, spells, share = {}, [], np.argsort(np.argsort(chain.layout.position_m)) / len(chain.layout.xy_m)
    for number in range(stacks):
        if number % SPELL_STACKS == 0:
            spells = spells[1:] or street.upsets()
        dead = np.abs(share - spells[0].get("dead_from", np.inf) - 1 / 6) < 1 / 6
        for alert in chain.take(
            block(street.record(street.base, **spells[0])[1], number, dead)
        ).watched.alerts:
            raised.setdefault(
                alert.key,
                f"{alert.kind}, {alert.change_percent:+.1f}% at ({alert.x_m}, {alert.y_m}) in {spells[0]}",
            )
    method = "; ".join([f"in {stacks} stacks", *raised.values()])
    report(f"{street.name}: false alerts", len(raised), "", at_most=0, method=method)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument(
        "--streets", type=int, nargs="*", default=range(len(STREETS)), help="their numbers, from 0"
    )
    parser.add_argument("--quiet", type=int, default=170, help="quiet stacks on each street")
    parser.add_argument("--only-make", action="store_true", help="compute the streets, and measure nothing")
    arguments = parser.parse_args()
    if not os.environ.get("VSWATCH_SHARED"):
        print("skipped: needs the reference data; set VSWATCH_SHARED", file=sys.stderr)
        return
    sys.path.append(str(Path(os.environ["VSWATCH_SHARED"], "referee")))
    for number in arguments.streets:
        street = Street(number, arguments.seed)
        if not arguments.only_make:
            new_chain = learnt(street)
            found(street, new_chain())
            quiet(street, new_chain(), arguments.quiet)


if __name__ == "__main__":
    main()
