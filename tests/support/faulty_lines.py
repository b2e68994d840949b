"""Simulated traffic beside a line, through faulty instruments, and on to the detector."""

from functools import cache

import numpy as np
from scipy import fft, signal

from surfwave.geometry.layout import Layout
from surfwave.interferometry.settings import StackSettings
from surfwave.quality.sensors import Sensors
from surfwave.waveforms.block import Block
from surfwave.workflows.chain import Chain
from vswatch.simulator.recording import Simulator
from vswatch.simulator.scenario import Conditions, Scenario, roadside_layout

RATE_HZ, STACK_NS, BASELINE_STACKS = 250.0, 600 * 10**9, 8
USUAL = Conditions(vehicles_per_minute=20)


@cache
def layout_of(shape):
    return Layout(roadside_layout(shape).xy_m)


@cache
def _simulator(shape, conditions):
    return Simulator(Scenario(roadside_layout(shape), lambda _: conditions))


@cache
def samples_of(shape, number, conditions=USUAL):
    return _simulator(shape, conditions).chunk(120 * number, 120 * number + 120).samples.astype(np.float32)


def chain_of(shape, baseline=None):
    return Chain(layout_of(shape), Sensors(np.ones(24)), StackSettings(), baseline)


def block_of(samples, number=0):
    return Block.of(samples, np.ones(samples.shape, bool), RATE_HZ, number * STACK_NS)


def checked(shape, samples):
    return chain_of(shape).take(block_of(samples)).analysed


@cache
def baseline_of(shape):
    chain = chain_of(shape)
    return chain.learn(
        [chain.take(block_of(samples_of(shape, n), n)) for n in range(BASELINE_STACKS)], road=False
    )


def watched(shape, spoil, conditions=USUAL):
    """The alerts of four stacks whose samples went through `spoil`, and the geophones after the last."""
    chain, alerts = chain_of(shape, baseline_of(shape)), {}
    for number in range(BASELINE_STACKS, BASELINE_STACKS + 4):
        taken = chain.take(block_of(spoil(samples_of(shape, number, conditions)), number))
        alerts |= {alert.key: alert for alert in taken.watched.alerts}
    assert len(taken.watched.state.measured_ns) >= 3
    return list(alerts.values()), taken.analysed.geophones


def through(rows, response):
    """A spoil that filters some geophones by `response(s)`, with s = 2πif."""

    def spoil(samples):
        s = 2j * np.pi * (fft.rfftfreq(samples.shape[1], 1 / RATE_HZ) + 1e-9)
        samples = samples.copy()
        samples[list(rows)] = fft.irfft(fft.rfft(samples[list(rows)]) * response(s))
        return samples

    return spoil


def in_order(rows, others):
    def spoil(samples):
        samples = samples.copy()
        samples[list(rows)] = samples[list(others)]
        return samples

    return spoil


def geophone(natural_hz, damping=0.7):
    """In place of the simulator's 4.5 Hz, as SciPy evaluates the two transfer functions."""
    springs = [
        [1, 4 * np.pi * h * hz, (2 * np.pi * hz) ** 2] for hz, h in ((4.5, 0.7), (natural_hz, damping))
    ]
    return lambda s: signal.freqs(*springs, s.imag)[1]


def late(seconds):
    return lambda s: np.exp(-s * seconds)


def loose(resonance_hz, damping=0.3):
    return lambda s: (
        1 / (1 + 2 * damping * s / (2 * np.pi * resonance_hz) + (s / (2 * np.pi * resonance_hz)) ** 2)
    )


def accelerometer(s):
    return s / 150
