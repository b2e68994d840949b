import numpy as np
import pytest
from scipy import signal

from surfwave.dispersion.wavelets import band_centres, coefficients, find_ridge, hw_phase, wrap
from surfwave.errors import InvalidInputError

BIN_HZ = np.arange(4.0, 120, 0.5)
CENTRE_HZ = band_centres(10, 90)


def pulse(delay_s, phase_rad=0.0):
    return np.exp(-2j * np.pi * BIN_HZ * delay_s + 1j * phase_rad)


def test_a_coefficient_is_the_analytic_signal_of_its_band():
    trace = np.random.default_rng(0).standard_normal(400)
    spectrum, bin_hz = np.fft.rfft(trace), np.fft.rfftfreq(400, 1 / 400)
    analytic = signal.hilbert(np.fft.irfft(spectrum * (np.abs(bin_hz - 44) <= 5)))
    found = coefficients(spectrum, bin_hz, np.array([44.0]), np.arange(400) / 400, width=0.25)[0]
    assert found * 2 * 11 / 400 == pytest.approx(analytic)


@pytest.mark.parametrize("delay_s", [-0.41237, 0.0, 0.12345, 0.9])
def test_the_ridge_of_a_pulse_is_its_time_and_phase_whatever_the_spectrum_s_slope(delay_s):
    ridge = find_ridge(pulse(delay_s, 0.7) / BIN_HZ**2, BIN_HZ, CENTRE_HZ)
    assert ridge.time_s == pytest.approx(delay_s, abs=1e-6)
    assert ridge.phase_rad == pytest.approx(0.7, abs=1e-3)
    assert (ridge.carrier_hz < CENTRE_HZ).all()


def test_hw_phase_is_the_lag_of_the_far_receiver():
    ridge = find_ridge(np.array([pulse(0.1), pulse(0.137, -0.4)]), BIN_HZ, CENTRE_HZ)
    assert wrap(hw_phase(ridge[0], ridge[1]) - 2 * np.pi * CENTRE_HZ * 0.037) == pytest.approx(0.4, abs=1e-4)


def test_a_window_finds_the_weaker_of_two_arrivals():
    both, high_hz = 2 * pulse(0.1) + pulse(0.7), band_centres(50, 90)
    assert find_ridge(both, BIN_HZ, high_hz).time_s == pytest.approx(0.1, abs=0.005)
    assert find_ridge(both, BIN_HZ, high_hz, between_s=(0.5, 0.9)).time_s == pytest.approx(0.7, abs=0.01)


def test_a_dead_trace_has_no_amplitude_and_no_purity():
    ridge = find_ridge(np.array([pulse(0.1), 0 * pulse(0)]), BIN_HZ, CENTRE_HZ)
    assert ridge.purity[0] == pytest.approx(1)
    assert not ridge.amplitude[1].any() and not ridge.purity[1].any()


def test_a_band_outside_the_spectrum_is_refused():
    with pytest.raises(InvalidInputError, match="200 Hz is outside"):
        find_ridge(pulse(0), BIN_HZ, np.array([200.0]))
