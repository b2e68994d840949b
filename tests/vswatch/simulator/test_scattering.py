import numpy as np
import pytest
from scipy import signal

from surfwave.geometry.layout import Layout
from surfwave.ground import Ground
from vswatch.simulator.propagation import Medium, Paths
from vswatch.simulator.scattering import strength_m2
from vswatch.simulator.scenario import Cavity

FREQUENCY_HZ = np.arange(1.0, 80)
CAVITY = Cavity(0, 0, depth_m=3, diameter_m=2)


def ground_of(thickness_m, vs_mps):
    vs_mps = np.array(vs_mps, float)
    return Ground(np.array(thickness_m, float), 2 * vs_mps, vs_mps, np.full(len(vs_mps), 1900.0))


LAYERED = ground_of([2.25, 4, 6, 0], [200, 240, 300, 370])
UNIFORM = ground_of([5, 0], [200, 200])
# Rayleigh's velocity is 0.9325 of Vs at a Poisson ratio of 1/3.
UNIFORM_MPS = 0.9325 * 200


@pytest.fixture(scope="module")
def medium():
    return Medium(FREQUENCY_HZ, 130)


def direct_and_scattered(medium, ground, source_xy_m, geophone_xy_m, cavity=CAVITY):
    layout = Layout(np.array(geophone_xy_m, float))
    direct, total = (
        Paths(medium, layout, ground, None, each).transfer(np.array(source_xy_m, float)).spectra
        for each in (None, cavity)
    )
    return direct, total - direct


@pytest.mark.parametrize("frequency_hz", [26, 40, 60])
def test_the_delay_behind_a_cavity_adds_up_across_the_wavefront_to_k_times_its_strength(medium, frequency_hz):
    across_m = np.arange(-40, 40, 0.25)
    screen = np.column_stack([np.full_like(across_m, 10), across_m])
    direct, scattered = direct_and_scattered(medium, UNIFORM, (-40, 0), screen)
    delay_rad = -(scattered / direct)[:, frequency_hz - 1].imag
    # The taper ends the outer Fresnel zones gently, and the wavefront has widened by 50/40 since the cavity.
    total = np.trapezoid(delay_rad * signal.windows.tukey(len(across_m), 0.7), across_m) * 40 / 50
    wavenumber = 2 * np.pi * frequency_hz / UNIFORM_MPS
    # The direct wave holds body waves too, which the theory leaves out.
    assert total == pytest.approx(wavenumber * strength_m2(CAVITY, UNIFORM, [frequency_hz])[0], rel=0.1)


def test_the_echo_arrives_after_the_way_to_the_cavity_and_back(medium):
    _, scattered = direct_and_scattered(medium, UNIFORM, (-20, 0), [(-10, 0), (-30, 0)])
    envelope = np.abs(np.fft.ifft(scattered, 2000))
    assert envelope.argmax(axis=1) / 2000 == pytest.approx(np.array([30, 50]) / UNIFORM_MPS, rel=0.02)


def test_the_echo_has_the_opposite_sign_and_fades_at_short_wavelengths_and_none_goes_sideways(medium):
    _, (ahead, back, aside) = direct_and_scattered(medium, UNIFORM, (-20, 0), [(10, 0), (-10, 0), (0, 10)])
    assert back[9] / ahead[9] == pytest.approx(-0.95, abs=0.02)
    # A sphere's form factor first vanishes where 2 k times its radius is 4.493.
    silent_hz = 4.493 / 2 * UNIFORM_MPS / (2 * np.pi)
    assert FREQUENCY_HZ[np.abs(back / ahead).argmin()] == pytest.approx(silent_hz, rel=0.03)
    assert np.abs(aside).max() < 1e-4 * np.abs(ahead).max()


def test_the_strength_is_within_a_third_of_that_in_3d_finite_differences(medium):
    _, (ahead, back) = direct_and_scattered(medium, LAYERED, (-20, 0), [(10, 0), (-10, 0)])
    forward_m2 = strength_m2(CAVITY, LAYERED, FREQUENCY_HZ)
    backward_m2 = forward_m2[19] * abs(back[19] / ahead[19])
    assert [forward_m2[25], forward_m2[59], backward_m2] == pytest.approx([0.95, 0.5, 0.7], rel=1 / 3)


def test_source_and_geophone_may_change_places(medium):
    places = [(-7, 3), (12, 5)]
    there, back = (direct_and_scattered(medium, LAYERED, a, [b])[1] for a, b in (places, places[::-1]))
    assert np.abs(there - back).max() < 1e-4 * np.abs(there).max()


def test_a_wheel_or_a_geophone_right_above_the_cavity_leaves_the_wave_bounded(medium):
    direct, scattered = direct_and_scattered(medium, LAYERED, (-0.01, 0), [(0, 0), (4, 0)])
    assert np.all(np.abs(scattered) < np.abs(direct))


def test_a_ground_without_a_fundamental_mode_at_high_frequencies_scatters_only_the_low(medium):
    _, scattered = direct_and_scattered(medium, ground_of([2, 0], [400, 200]), (-20, 0), [(10, 0)])
    assert np.isfinite(scattered).all()
    assert scattered[0, 1] != 0 == scattered[0, -1]
