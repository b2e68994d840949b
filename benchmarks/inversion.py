"""Speed, accuracy and honesty of the modal inversions. The genetic algorithm runs beside evodcinv."""

import io
import sys
from pathlib import Path

import evodcinv
import numpy as np
from evodcinv._progress import ProgressBar
from measure import cpu_seconds, report

from surfwave.inversion.constraints import LayerBounds
from surfwave.inversion.genetic import invert_genetic
from surfwave.inversion.lateral import invert_section
from surfwave.inversion.least_squares import invert_least_squares
from surfwave.inversion.model import ModalModel
from surfwave.inversion.soft_layers import greatest_fall

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from support.layered_grounds import (
    MEADOW,
    exact_curve,
    local_curves,
    mean_error_percent,
    share_in_band,
    soil,
    traffic_curve,
)

POPULATION, GENERATIONS = 50, 60


def updates():
    curve = traffic_curve(MEADOW, np.random.default_rng(0))
    profile = invert_least_squares(curve)
    size = f"{len(curve.frequency_hz)} points, {len(profile.vs_mps)} layers"
    report(
        "least squares", 1e3 * cpu_seconds(lambda: invert_least_squares(curve)), "ms", at_most=50, method=size
    )
    stretches = local_curves([((x, 0), (x + 12, 0)) for x in range(0, 200, 4)], zone_xy_m=(100, 0))
    report("section of 50 stretches", cpu_seconds(lambda: invert_section(stretches, profile), laps=3), "s")


def beside_evodcinv():
    """The same five layers, bounds, points and number of models. Our time includes the polish."""
    curve = exact_curve(MEADOW)
    bounds = LayerBounds(np.tile([0.5, 8], (4, 1)), np.tile([100.0, 600], (5, 1)))
    np.Inf = np.inf  # noqa: NPY201 - evodcinv 2.2 uses this name, which NumPy 2 dropped.
    peer = evodcinv.EarthModel()
    for _ in bounds.vs_mps:
        peer.add(evodcinv.Layer(bounds.thickness_m[0] / 1e3, bounds.vs_mps[0] / 1e3, [0.333, 0.334]))
    peer.configure(
        density=lambda vp: 0 * vp + 1.9,
        optimizer_args={"popsize": POPULATION, "maxiter": GENERATIONS, "seed": 0},
    )
    data = [
        evodcinv.Curve(1 / curve.frequency_hz[::-1], curve.velocity_mps[::-1] / 1e3, 0, "rayleigh", "phase")
    ]

    ProgressBar.file = io.StringIO()

    def ours():
        model = ModalModel(curve.frequency_hz)
        invert_genetic(curve, model=model, layers=bounds, population=POPULATION, generations=GENERATIONS)

    slow, fast = cpu_seconds(lambda: peer.invert(data), laps=1), cpu_seconds(ours, laps=3)
    method = f"{fast:.2f} against {slow:.2f} s for {POPULATION * GENERATIONS} models at the same points"
    report("genetic algorithm", slow / fast, "times evodcinv's speed", at_least=3, method=method)


def seeds():
    curve = exact_curve(MEADOW, std_ratio=0.01)
    worst = max(abs(mean_error_percent(invert_genetic(curve, seed=seed), MEADOW, 10)) for seed in range(20))
    report(
        "genetic algorithm, mean Vs to 10 m",
        worst,
        "% off",
        at_most=3,
        method="worst of 20 seeds, default settings",
    )


def trials(name, invert):
    rng, shares, errors, falls = np.random.default_rng(7), [], [], []
    for _ in range(100):
        truth = soil(rng)
        profile = invert(traffic_curve(truth, rng))
        shares.append(share_in_band(profile, truth))
        errors.append([mean_error_percent(profile, truth, depth) for depth in (5, 10)])
        falls.append(
            [greatest_fall(each, profile.resolved_depth_m)[0] > 0.05 for each in (truth, profile.ground)]
        )
    real, shown = np.transpose(falls)
    report(f"{name}, soft layers invented", (shown & ~real).sum(), f"in {(~real).sum()} grounds", at_most=0)
    report(f"{name}, soft layers of 10-30% shown", (shown & real).sum(), f"in {real.sum()} grounds")
    method = "100 random grounds, with errors of 1-5% and a Poisson ratio that is not the assumed one"
    report(
        f"{name}, 90% band",
        100 * np.mean(shares),
        "% of resolved depths hold the truth",
        at_least=80,
        at_most=97,
        method=method,
    )
    for depth, error in zip((5, 10), np.abs(errors).T, strict=True):
        report(
            f"{name}, mean Vs to {depth} m",
            np.median(error),
            "% off",
            method=f"median; nine in ten are within {np.percentile(error, 90):.1f}%",
        )


if __name__ == "__main__":
    updates()
    beside_evodcinv()
    seeds()
    trials("least squares", invert_least_squares)
    trials("genetic algorithm", invert_genetic)
