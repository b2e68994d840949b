"""What imaging finds on the reference streets, and its false alerts. It needs VSWATCH_SHARED, and is simulation.

The streets are full-wave finite differences that owe nothing to vswatch. Every stack is new traffic, and goes
through the product's chain: once with both kerbs, and once with the geophones of one. Quiet stacks come in spells of
five, each spell with an upset at a random place.
"""

import argparse
import importlib.util
import os
import sys
from functools import reduce
from operator import add
from pathlib import Path

import numpy as np
from measure import report

from surfwave.geometry.layout import Layout
from surfwave.interferometry.settings import StackSettings
from surfwave.monitoring.sensitivity import sensitivity
from surfwave.monitoring.settings import AlertSettings
from surfwave.quality.sensors import Sensors
from surfwave.waveforms.block import Block
from surfwave.workflows.chain import Chain
from vswatch.times import MINUTE

RATE_HZ, BASELINE_STACKS, WAIT_STACKS, SPELL_STACKS = 250.0, 12, 6, 5
SETTINGS = AlertSettings()
# Each ground's anomaly: x, y, the depth of its centre, and the diameter of a sphere as large if it is a cavity.
ANOMALIES = {
    "street": {
        "street-cavity-small": (35.25, 4.25, 1.75, 1.2),
        "street-cavity-kerb": (23, 0, 3, 2),
        "street-cavity-near": (17, 4, 3, 2),
        "street-cavity-far": (29, 7.5, 3, 2),
        "street-hot-cavity": (27, 4, 2.5, 1.8),
        "street-cavity-deep": (21, 5.5, 6, 3),
        "street-loosened": (11, 4, 3.5, None),
    },
    "asphalt": {"asphalt-cavity": (17, 4, 3, 2)},
}
WEATHER = {"street": ("street-hot", "street-rain"), "asphalt": ("asphalt-sun",)}
# A tenth of the near lane's cavity, too faint for one stack, is summed over this many.
FAINT_SHARE, FAINT_STACKS = 0.1, 18


def reference_program(name):
    path = Path(os.environ["VSWATCH_SHARED"], "referee", f"{name}.py")
    spec = importlib.util.spec_from_file_location(name, path)
    program = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(program)
    return program


def any_traffic(rng):
    return {
        "vehicles": np.exp(rng.uniform(np.log(3), np.log(25))),
        "speed": rng.uniform(9, 15),
        "near_share": rng.uniform(0.3, 0.7),
        "walkers": rng.uniform(0.5, 6),
        "seed": rng.integers(10**3, 10**9),
    }


class Street:
    """The reference program that records traffic on a street."""

    def __init__(self, seed):
        self.folder = Path(os.environ["VSWATCH_SHARED"]) / "referee"
        self.program, self.rng = reference_program("street"), np.random.default_rng(seed)

    def record(self, ground, **upset):
        traffic = any_traffic(self.rng)
        options = self.program.options().parse_args([str(self.folder / "ground" / f"{ground}.npz"), "unused"])
        vars(options).update(traffic | upset)
        return self.program.record(options)

    def upsets(self, base):
        """One of each kind, as (name, ground, options)."""
        rng = self.rng
        kinds = {
            "nothing": {},
            "queue": {"vehicles": 12, "speed": 2},
            "closed lane": {"near_share": rng.integers(2)},
            "idling lorry": {"idling": rng.uniform(0, 46)},
            "road breaker": {"breaker": rng.uniform(0, 46)},
            "crowd": {"walkers": 40},
            "pothole": {"pothole": rng.uniform(0, 46)},
            "resurfacing": {"surface": rng.integers(8, 1000)},
            "thaw": {"thaw": 1},
            "loose geophone": {"loose": [rng.integers(24)]},
            "replaced geophone": {"swapped": [rng.integers(24)]},
        }
        return [(name, base, options) for name, options in kinds.items()] + [
            (g, g, {}) for g in WEATHER[base]
        ]


class Site:
    """The product's own chain, on the geophones of one kerb or of both."""

    def __init__(self, recordings, kerbs, *, imaged=True):
        self.count, self.name = 24 * kerbs, {1: "one kerb", 2: "both kerbs"}[kerbs]
        self.layout, self.baseline = Layout(recordings[0][0][: self.count]), None
        self.restart()
        taken = [self._chain.take(self._block(samples, n)) for n, (_, samples) in enumerate(recordings)]
        self.baseline = self._chain.learn(taken, road=imaged)
        self.restart()

    def restart(self):
        self._chain = Chain(self.layout, Sensors(np.ones(self.count)), StackSettings(), self.baseline)
        self.state, self.raised, self.images = None, {}, []

    def take(self, samples):
        """Returns the local alerts that this stack raised."""
        taken = self._chain.take(self._block(samples, len(self.images)))
        self.images.append(taken.analysed.image)
        self.state, local = (
            taken.watched.state,
            [each for each in taken.watched.alerts if each.kind == "local"],
        )
        new = [each for each in local if each.key not in self.raised]
        self.raised |= {each.key: each for each in local}
        return new

    def _block(self, samples, number):
        own = samples[: self.count]
        return Block.of(own, np.ones(own.shape, bool), RATE_HZ, number * 10 * MINUTE)


def watched(street, sites, ground, stacks, **options):
    for site in sites:
        site.restart()
    for _ in range(stacks):
        _, samples = street.record(ground, **options)
        for site in sites:
            site.take(samples)


def anomalies(street, sites, base):
    for ground, (x_m, y_m, depth_m, diameter_m) in ANOMALIES[base].items():
        watched(street, sites, ground, WAIT_STACKS)
        for site in sites:
            report_found(f"{ground}, {site.name}", site, x_m, y_m, depth_m, diameter_m)


def smallest_cavities(street, sites, base):
    """Each cavity's scattered wave is weakened, by volume, to that of the smallest that the site's map promises."""
    for ground, (x_m, y_m, depth_m, diameter_m) in ANOMALIES[base].items():
        # A weakened difference would weaken the hot day too.
        for site in sites if diameter_m and "hot" not in ground else ():
            seen = sensitivity(site.baseline, SETTINGS).road
            pixel = np.linalg.norm(seen.grid.xy_m - (x_m, y_m), axis=1).argmin()
            promised_m = round(np.interp(depth_m, seen.depth_m, seen.diameter_m[pixel]), 2)
            watched(street, [site], ground, WAIT_STACKS, share=(promised_m / diameter_m) ** 3)
            report_found(f"{ground} as small as promised, {site.name}", site, x_m, y_m, depth_m, promised_m)


def report_found(name, site, x_m, y_m, depth_m, diameter_m):
    method = f"{diameter_m} m wide and {depth_m} m down" + "".join(
        f"; by {alert.seen_by} after {alert.raised_ns // (10 * MINUTE)} stacks, score {alert.score}, "
        f"{np.hypot(alert.x_m - x_m, alert.y_m - y_m):.1f} m off, at {alert.depth_m} m, as {alert.cavity_m} m wide"
        for alert in site.raised.values()
    )
    report(name, len(site.raised), "alerts", at_least=1, at_most=1, method=method)


def faint_cavity(street, sites):
    watched(street, sites, "street-cavity-near", FAINT_STACKS, share=FAINT_SHARE)
    for site in sites:
        near = np.linalg.norm(
            site.baseline.road.grid.xy_m - ANOMALIES["street"]["street-cavity-near"][:2], axis=1
        )
        single = np.median([np.nanmax(image.map().score[near <= 1]) for image in site.images])
        score = reduce(add, site.images).map().score
        method = f"{single:.1f} in one stack; {np.nanmax(score[near > 5]):.1f} at most elsewhere in the sum"
        report(
            f"a faint cavity in a sum of 3 h, {site.name}",
            np.nanmax(score[near <= 1]),
            "sigmas",
            method=method,
        )


def quiet(street, sites, base, stacks):
    highest, alerts, spells = {site: {} for site in sites}, {site: [] for site in sites}, []
    for site in sites:
        site.restart()
    for _ in range(-(-stacks // SPELL_STACKS)):
        spells = spells or street.upsets(base)
        name, ground, options = spells.pop(street.rng.integers(len(spells)))
        for _ in range(SPELL_STACKS):
            _, samples = street.record(ground, **options)
            for site in sites:
                alerts[site] += [f"{name} {options} by {each.seen_by}" for each in site.take(samples)]
                runs, pixels = site.state.runs, site.baseline.all_cells.pixels
                lasting = (runs.score * (runs.length >= SETTINGS.persistence))[:, 0, pixels].max()
                highest[site][name] = max(highest[site].get(name, 0), lasting)
    for site in sites:
        worst = max(highest[site], key=highest[site].get)
        method = f"in {len(site.images)} stacks; nearest was {worst}, at {highest[site][worst]:.2f} of the threshold"
        method = "; ".join([method, *alerts[site]])
        report(
            f"false local alerts, {base}, {site.name}", len(alerts[site]), "alerts", at_most=0, method=method
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--quiet", type=int, default=500, help="quiet stacks, a fifth of them on stiff asphalt"
    )
    parser.add_argument("--no-anomalies", action="store_true")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    if not os.environ.get("VSWATCH_SHARED"):
        print("skipped: needs the reference data; set VSWATCH_SHARED", file=sys.stderr)
        return
    street = Street(arguments.seed)
    for base, share in (("street", 0.8), ("asphalt", 0.2)):
        recordings = [street.record(base) for _ in range(BASELINE_STACKS)]
        sites = [Site(recordings, kerbs) for kerbs in (2, 1)]
        if not arguments.no_anomalies:
            anomalies(street, sites, base)
            smallest_cavities(street, sites, base)
            if base == "street":
                faint_cavity(street, sites)
        if arguments.quiet:
            quiet(street, sites, base, round(share * arguments.quiet))


if __name__ == "__main__":
    main()
