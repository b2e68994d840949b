import numpy as np
import pytest

from support.shot_records import error_percent, soil_mps
from surfwave.dispersion.phase_shift import phase_shift_image, trial_velocities
from surfwave.dispersion.picking import pick_mode
from surfwave.dispersion.wavelets import band_centres
from surfwave.errors import NotMeasurableError

OFFSET_M = 6 + 2.0 * np.arange(24)
FREQUENCY_HZ = band_centres(8, 140)
VELOCITY_MPS = trial_velocities(60, 1500)


def wave(velocity_mps, offset_m=OFFSET_M):
    return np.exp(-2j * np.pi * FREQUENCY_HZ * offset_m[:, None] / velocity_mps)


def picks(spectra, offset_m=OFFSET_M):
    return pick_mode(phase_shift_image(spectra, FREQUENCY_HZ, offset_m, VELOCITY_MPS))


def test_the_image_of_a_plane_wave_is_the_dirichlet_kernel():
    image = phase_shift_image(wave(200.0) / OFFSET_M[:, None], FREQUENCY_HZ, OFFSET_M, VELOCITY_MPS)
    half_step = np.pi * FREQUENCY_HZ[:, None] * 2 * (1 / VELOCITY_MPS - 1 / 200)
    assert image.coherence == pytest.approx(np.abs(np.sin(24 * half_step) / np.sin(half_step)) / 24, abs=1e-4)


def test_a_dead_trace_does_not_dim_the_image():
    spectra = wave(200.0) * (np.arange(24) != 5)[:, None]
    assert phase_shift_image(spectra, FREQUENCY_HZ, OFFSET_M, np.array([200.0])).coherence == pytest.approx(1)


def test_picks_stop_where_the_wave_is_aliased_and_do_not_follow_the_alias():
    curve = picks(wave(soil_mps(FREQUENCY_HZ)))
    assert error_percent(curve, soil_mps, 8, 140 * 0.5).max() < 0.1
    assert curve.wavelength_m.min() > 2


@pytest.mark.parametrize("offset_m", [OFFSET_M, np.geomspace(6, 66, 24)], ids=["even", "uneven"])
def test_picks_leave_out_the_band_that_a_higher_mode_takes_over(offset_m):
    taken = FREQUENCY_HZ > 45
    curve = picks(wave(soil_mps(FREQUENCY_HZ) * np.where(taken, 1.25, 1), offset_m), offset_m)
    assert error_percent(curve, soil_mps, 8, 45).max() < 0.1
    assert curve.frequency_hz.max() <= 45


def test_picks_stay_on_their_mode_while_a_stronger_one_passes():
    stronger = 1.3 * (np.abs(FREQUENCY_HZ - 36) < 6)
    curve = picks(wave(soil_mps(FREQUENCY_HZ)) + stronger * wave(1.7 * soil_mps(FREQUENCY_HZ)))
    assert np.abs(curve.velocity_mps / soil_mps(curve.frequency_hz) - 1).max() < 0.03
    assert curve.frequency_hz[0] < 9 and curve.frequency_hz[-1] > 65


def test_random_phases_give_no_picks():
    with pytest.raises(NotMeasurableError):
        picks(np.exp(2j * np.pi * np.random.default_rng(0).random((24, len(FREQUENCY_HZ)))))
