"""Clocks on network time, mixed instruments and gaps: what a new station brings before it has a baseline."""

from functools import cache

import numpy as np
import pytest
from scipy import signal

from support.faulty_lines import through
from support.streets import street
from surfwave.geometry.layout import Layout
from surfwave.interferometry.settings import StackSettings
from surfwave.quality.clocks import solve_clocks
from surfwave.quality.sensors import Sensors
from surfwave.waveforms.block import Block, Waveforms
from surfwave.waveforms.retiming import retimed
from surfwave.workflows.chain import Chain
from vswatch.views.faults import drift_sentences

FREQUENCY_HZ = np.array([15.0, 20, 30, 45])


@cache
def recorded(geophones_per_kerb=16):
    return street(geophones_per_kerb=geophones_per_kerb, minutes=4, vehicles_per_minute=20)


def accelerometer(s):
    """In place of the simulator's 4.5 Hz geophone."""
    spring = 2 * np.pi * 4.5
    return (s**2 + 1.4 * spring * s + spring**2) / (150 * (s + 1))


def measured(xy_m, samples):
    chain = Chain(Layout(xy_m), Sensors(np.ones(len(xy_m))), StackSettings())
    found = chain.take(Block.of(samples, np.ones(samples.shape, bool), 250.0)).analysed.geophones
    return found, chain.curve().at(FREQUENCY_HZ).velocity_mps


@cache
def true_mps():
    return measured(recorded().layout.xy_m, recorded().samples)[1]


def test_retiming_gives_a_tone_at_the_top_of_the_band_its_true_phase_and_spreads_a_gap_by_five_samples():
    time_s, valid = np.arange(2500) / 250, np.arange(2500)[None] != 1000
    late_s = np.linspace(-0.013, 0.021, 2500)
    moved, known = retimed(np.sin(2 * np.pi * 60 * time_s)[None], valid, 250.0, late_s[None, [0, -1]])
    assert moved[known] == pytest.approx(np.sin(2 * np.pi * 60 * (time_s + late_s))[known[0]], abs=0.05)
    assert np.count_nonzero(~known[0, 20:-20]) == 6


def test_clocks_that_wander_by_ten_milliseconds_are_solved_and_leave_the_curve_as_it_was():
    layout, samples, *_ = recorded()
    rng, time_s = np.random.default_rng(0), np.arange(samples.shape[1]) / 250

    def late_s(at_s):
        return steady_s + 0.011 * np.sin(2 * np.pi * at_s / period_s + phase)

    steady_s, period_s, phase = (
        rng.normal(0, 0.006, (32, 1)),
        rng.uniform(600, 1500, (32, 1)),
        rng.uniform(0, 7, (32, 1)),
    )
    fine = signal.resample_poly(samples, 8, 1, axis=1)
    stamped = [
        np.interp(2000 * (time_s - late), np.arange(len(row)), row)
        for row, late in zip(fine, late_s(time_s), strict=True)
    ]
    stamped[5] *= -1
    found, velocity_mps = measured(layout.xy_m, np.array(stamped))
    error_s = found.drift_s - late_s(np.linspace(0, 240, found.drift_s.shape[1]))
    # What a whole kerb shares is hardly seen, and no pair joins two kerbs.
    assert np.median(np.abs(np.diff(error_s, axis=0))) < 0.0004
    assert velocity_mps == pytest.approx(true_mps(), rel=0.02)
    assert {n: state for n, state in enumerate(found.state) if state != "ok"} == {5: "reversed"}
    assert "solved from the traffic" in " ".join(drift_sentences(found))


def test_a_dead_half_of_a_long_street_keeps_no_clock_from_being_solved_in_the_other():
    layout, samples, *_ = recorded(60)
    late, working = np.random.default_rng(0).integers(-3, 4, 120), layout.xy_m[:, 0] < 60
    stamped = np.array([np.roll(row, steps) for row, steps in zip(samples, late, strict=True)])
    record = Waveforms(stamped, np.broadcast_to(working[:, None], stamped.shape), 250.0)
    late_s = solve_clocks(record, Layout(layout.xy_m), (10, 60))
    assert np.median(np.abs(np.diff((late_s.mean(axis=1) - late / 250)[working]))) < 0.0004
    assert not late_s[~working].any()


def test_true_clocks_are_left_alone():
    assert measured(recorded().layout.xy_m, recorded().samples)[0].drift_s is None


@pytest.mark.parametrize("rows", [range(8, 16), range(1, 32, 2), range(5)])
def test_undeclared_accelerometers_are_named_from_the_start_and_leave_the_curve_as_it_was(rows):
    found, velocity_mps = measured(recorded().layout.xy_m, through(rows, accelerometer)(recorded().samples))
    assert [n for n, state in enumerate(found.state) if state != "ok"] == list(rows)
    assert set(found.state) == {"ok", "response"}
    assert velocity_mps == pytest.approx(true_mps(), rel=0.015)


def test_geophones_beyond_a_gap_of_34_m_are_healthy():
    layout, samples, *_ = recorded(60)
    kept = (layout.xy_m[:, 0] < 61) | (layout.xy_m[:, 0] > 93)
    found, velocity_mps = measured(layout.xy_m[kept], samples[kept])
    assert set(found.state) == {"ok"}
    assert velocity_mps == pytest.approx(true_mps(), rel=0.03)
