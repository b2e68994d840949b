"""Stacks of plane waves whose phase velocity is known at every place, and a watch over them."""

from functools import cache

import numpy as np

from surfwave.curve import DispersionCurve
from surfwave.geometry.layout import Layout
from surfwave.interferometry.settings import StackSettings
from surfwave.interferometry.stack import Stack
from surfwave.monitoring.learning import learn_baseline
from surfwave.monitoring.settings import AlertSettings
from surfwave.monitoring.watching import watch

STACK_NS = 600 * 10**9
LINE = Layout(np.c_[np.arange(24) * 2.0, np.zeros(24)])
FREQUENCY_HZ = StackSettings().frequencies_for(LINE)
VELOCITY_MPS = 160 + 200 * np.exp(-FREQUENCY_HZ / 16)


def plane_waves(seed, change=None, *, layout=LINE, velocity_mps=VELOCITY_MPS, directions=(1, 1), noise=0.02):
    """`change(xy [..., 2])` gives percent of phase velocity, [..., frequency], along straight rays."""
    pairs = StackSettings().pairs_for(layout)
    start, end = layout.xy_m[pairs[:, 0]], layout.xy_m[pairs[:, 1]]
    ray = start + np.linspace(0, 1, 49)[1::2, None, None] * (end - start)
    slowing = np.mean(1 / (1 + change(ray) / 100), axis=0) if change else 1
    lag = 2 * np.pi * FREQUENCY_HZ / velocity_mps * layout.path_m(pairs)[:, None] * slowing
    rng = np.random.default_rng(seed)
    jitter = rng.normal(0, noise, (2, len(layout.xy_m), len(FREQUENCY_HZ)))
    phase = np.array([-lag, lag]) + jitter[:, pairs[:, 1]] - jitter[:, pairs[:, 0]]
    weights = 50 * np.outer(directions, np.ones(len(pairs))).astype(np.float32)
    spectra = (0.8 * weights[..., None] * np.exp(1j * phase)).astype(np.complex64)
    return Stack(FREQUENCY_HZ, (10.0, 60.0), pairs, spectra, weights, 100.0)


def everywhere(percent):
    return lambda xy: np.zeros((*xy.shape[:-1], 1)) + percent


def zone(x_m, percent, y_m=0.0, radius_m=2.5, around_hz=28.0):
    """A patch that shows most at one frequency, as a buried one does."""
    by_frequency = percent * np.exp(-2 * np.log(FREQUENCY_HZ / around_hz) ** 2)
    return lambda xy: (
        np.exp(-np.sum((xy - (x_m, y_m)) ** 2, -1, keepdims=True) / 2 / radius_m**2) * by_frequency
    )


def learnt_from(stacks, layout=LINE, velocity_mps=VELOCITY_MPS, profile=None):
    curve = DispersionCurve(FREQUENCY_HZ, velocity_mps, velocity_mps / 100)
    return learn_baseline(stacks, range(0, len(stacks) * STACK_NS, STACK_NS), layout, curve, profile)


@cache
def line_baseline(directions=(1, 1)):
    return learnt_from([plane_waves(1000 + seed, directions=directions) for seed in range(8)])


def watched(baseline, stacks):
    """The last outcome, and every alert as it last stood."""
    outcome, alerts = None, {}
    for number, stack in enumerate(stacks, 1):
        outcome = watch(outcome and outcome.state, baseline, stack, number * STACK_NS, {}, AlertSettings())
        alerts |= {alert.key: alert for alert in outcome.alerts}
    return outcome, list(alerts.values())
