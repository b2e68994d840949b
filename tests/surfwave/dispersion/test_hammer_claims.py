"""What the papers claim of the two-receiver methods."""

from dataclasses import replace

import numpy as np
import pytest
from disba import GroupDispersion, PhaseDispersion

from support.shot_records import (
    error_percent,
    full_wave,
    group_mps,
    layers,
    noisy,
    one_mode,
    phase_errors_rad,
    soil_mps,
)
from surfwave.dispersion.delays import measure_delays
from surfwave.dispersion.shot_stack import stack_shots
from surfwave.dispersion.shots import ShotSettings, measure_shot
from surfwave.errors import NotMeasurableError

HWAW = ShotSettings("hwaw")


@pytest.mark.parametrize("vs_mps", [(300, 400, 500), (500, 400, 300)], ids=["regular", "irregular"])
def test_hw_phase_has_under_a_third_of_the_cross_power_error_on_park_and_cho_s_grounds(vs_mps):
    gather = full_wave([2, 4], layers([1, 1], vs_mps), peak_hz=150, rate_hz=1250.0, count=1250)
    errors = phase_errors_rad(gather, (80, 250), signal_db=6, trials=6)
    assert errors.cross_power > 0.5
    assert errors.hw_phase < errors.cross_power / 3


def test_hwaw_recovers_both_velocities_where_their_delays_differ_by_over_half_a_period():
    gather = noisy(one_mode([20, 50]), 0.01)
    found = measure_shot(gather, HWAW).velocities
    band_hz = np.array([16.0, 60.0])
    assert (band_hz * 30 * (1 / group_mps(soil_mps, band_hz) - 1 / soil_mps(band_hz)) > 0.5).all()
    assert error_percent(found.phase, soil_mps, *band_hz).max() < 1
    assert error_percent(found.group, lambda f: group_mps(soil_mps, f), *band_hz).max() < 3

    unrecovered_s = measure_delays(
        stack_shots(gather), np.array([[0, 1]]), np.geomspace(*band_hz, 20), "hwaw"
    )
    assert (30 / unrecovered_s.phase_s[0, 0] < 0.95 * soil_mps(np.geomspace(*band_hz, 20))).all()


def test_hwaw_recovers_the_modal_velocities_from_a_full_wavefield():
    ground = layers([4, 6], [160, 240, 330])
    model = [
        column / 1e3 for column in (ground.thickness_m, ground.vp_mps, ground.vs_mps, ground.density_kgm3)
    ]

    def modal(kind):
        return lambda frequency_hz: 1e3 * kind(*model)(1 / frequency_hz[::-1]).velocity[::-1]

    found = measure_shot(noisy(full_wave([25, 50], ground, peak_hz=20), 0.005), HWAW).velocities
    band_hz = np.array([15.0, 28.0])
    assert (
        band_hz * 25 * (1 / modal(GroupDispersion)(band_hz) - 1 / modal(PhaseDispersion)(band_hz)) > 0.5
    ).all()
    assert error_percent(found.phase, modal(PhaseDispersion), *band_hz).max() < 4
    assert np.median(error_percent(found.group, modal(GroupDispersion), *band_hz)) < 6


def test_a_short_pair_keeps_the_near_field_that_classic_sasw_discards():
    gather = one_mode([6, 8], peak_hz=20)
    assert measure_shot(gather, HWAW).curve.wavelength_m.max() > 30
    assert measure_shot(gather, ShotSettings("sasw")).curve.wavelength_m.max() <= 12


def test_hw_phase_measures_through_noise_that_fails_the_coherence_mask():
    blows = [noisy(one_mode([8, 16]), 0.25, seed) for seed in range(4)]
    assert np.median(error_percent(measure_shot(blows).curve, soil_mps, 20, 45)) < 3
    with pytest.raises(NotMeasurableError):
        measure_shot(blows, ShotSettings("sasw"))


def test_cycles_that_two_receivers_cannot_count_are_refused_until_a_range_is_given():
    gather = one_mode([30, 70], lambda f: 200 + 0 * f)
    spectra = np.fft.rfft(gather.traces) * (np.fft.rfftfreq(750, 1 / 500) / 60) ** 8
    gather = noisy(replace(gather, traces=np.fft.irfft(spectra)), 0.02)
    with pytest.raises(NotMeasurableError, match="cycles between the two receivers cannot be counted"):
        measure_shot(gather)
    assert measure_shot(gather, ShotSettings(velocity_mps=(190, 210))).curve.velocity_mps == pytest.approx(
        200, rel=0.02
    )
