"""The full wavefield, the inversions that use it, and the traffic simulator.

With --study, also the station's profile on hard ground, beside a fit of the fundamental mode (some minutes).
"""

import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from measure import cpu_seconds, report

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from support.layered_grounds import MEADOW, layered, mean_error_percent, share_in_band
from support.shot_records import full_wave, noisy
from surfwave.dispersion.passive import measure_dispersion
from surfwave.dispersion.shots import measure_pairs, measure_shot
from surfwave.forward.wavefield import Wavefield
from surfwave.geometry.layout import Layout
from surfwave.interferometry.settings import StackSettings
from surfwave.interferometry.stacking import stack_windows
from surfwave.inversion.automatic import invert_automatically
from surfwave.inversion.lateral import invert_section
from surfwave.inversion.least_squares import invert_least_squares
from surfwave.inversion.single_array import invert_single_array_section
from vswatch.simulator.recording import Simulator
from vswatch.simulator.scenario import Scenario, roadside_layout

HARD_GROUNDS = {
    "soft layer at 1.5 m": layered([1.5, 3, 6], [280, 170, 280, 400]),
    "soft layer at 3 m": layered([3, 2.5, 5], [250, 160, 300, 420]),
    "soft layer under topsoil and a crust": layered([1, 1.5, 3, 6], [200, 300, 190, 320, 450]),
    "thin pavement": layered([0.1, 0.3, 4, 5], [900, 300, 210, 300, 420]),
    "thick pavement": layered([0.25, 0.4, 2.5, 6], [1400, 350, 160, 250, 380]),
    "soil on rock": layered([5], [180, 600]),
}


def derivatives():
    ground = MEADOW.split_at([0.5, 1, 3, 4, 8, 16])
    wavefield, frequency_hz = Wavefield(10 + 2.0 * np.arange(24)), np.arange(10.0, 60)
    plain = cpu_seconds(lambda: wavefield.displacement(ground, frequency_hz))
    analytic = cpu_seconds(lambda: wavefield.response(ground, frequency_hz))
    report("wavefield", 1e3 * plain, "ms", method="10 layers, 50 frequencies, 24 distances")
    report(
        "its derivatives",
        58 * plain / analytic,
        "x central differences",
        method="29 parameters, two responses each",
    )


def section():
    pairs = measure_pairs(measure_shot(noisy(full_wave(10 + 2.0 * np.arange(24), MEADOW), 0.005)))
    depth_m = np.arange(0.05, 8, 0.1)
    for name, invert, most_s in (
        ("full-wave", invert_single_array_section, 60),
        ("modal", invert_section, None),
    ):
        began = time.process_time()
        found = invert(pairs)
        seconds = time.process_time() - began
        ratio = (
            found.vs_mps[:, np.searchsorted(found.top_m, depth_m) - 1]
            / MEADOW.vs_mps[MEADOW.layer_at(depth_m)]
        )
        method = (
            f"{len(pairs)} pairs; Vs to 8 m is off by {100 * np.abs(np.log(ratio)).mean():.1f}% on average"
        )
        report(f"{name} section of 24 geophones", seconds, "s", at_most=most_s, method=method)


def traffic(ground, shape="along", seed=0, minutes=10):
    """A curve, its stack and its layout, with nothing said of the road."""
    roadside = roadside_layout(shape)
    samples = (
        Simulator(Scenario(roadside, ground=ground, seed=seed, site_seed=seed)).chunk(0, 60 * minutes).samples
    )
    layout = Layout(roadside.xy_m)
    stack = stack_windows(
        samples.astype(np.float32), np.ones(samples.shape, bool), 250, layout, StackSettings()
    ).stack
    return measure_dispersion(stack, layout), stack, layout


def automatic(name, ground):
    measured = traffic(ground)
    first = invert_automatically(*measured)
    seconds = cpu_seconds(lambda: invert_automatically(*measured), laps=1)
    report(f"station's inversion, {name}", seconds, "s", method=first.method)


def simulator():
    usual = Scenario()
    for scenario, least in (
        (usual, 100),
        (replace(usual, layout=roadside_layout(count=51, spacing_m=1), rate_hz=2000), None),
    ):
        chunks = Simulator(scenario).chunks(chunk_s=120)
        next(chunks)
        began = time.process_time()
        for _ in range(3):
            next(chunks)
        name = f"simulator, {len(scenario.channel_ids)} channels at {scenario.rate_hz} samples/s"
        report(name, 360 / (time.process_time() - began), "x real time", at_least=least)


def study():
    shares = []
    for seed, (name, ground) in enumerate(HARD_GROUNDS.items(), 11):
        for shape in ("along", "across"):
            measured = traffic(ground, shape, seed, minutes=20)
            chosen, modal = invert_automatically(*measured), invert_least_squares(measured[0])
            full, plain = (
                [mean_error_percent(each, ground, to_m) for to_m in (5, 10)] for each in (chosen, modal)
            )
            method = "to 5 and 10 m, {:+.1f}% and {:+.1f}%; fundamental mode, {:+.1f}% and {:+.1f}%".format(
                *full, *plain
            )
            report(f"mean Vs, {name}, {shape}", np.abs(full).max(), "%", method=f"{chosen.method}; {method}")
            shares.append(share_in_band(chosen, ground))
    report("resolved depths inside the 90% band", 100 * np.mean(shares), "%", at_least=80, at_most=97)


if __name__ == "__main__":
    derivatives()
    automatic("ordinary ground", MEADOW)
    automatic("pavement", HARD_GROUNDS["thick pavement"])
    section()
    simulator()
    if "--study" in sys.argv:
        study()
