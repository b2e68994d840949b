import numpy as np
import pytest
from scipy import optimize

from support.ambient_noise import RINGS, ambient, valley_velocity
from support.passing_traffic import ARRAYS, RATE_HZ, record, with_noise
from surfwave.errors import NotMeasurableError
from surfwave.geometry.layout import Layout
from surfwave.geometry.reach import reach
from surfwave.waveforms.block import Waveforms
from surfwave.workflows.band import choose_band
from surfwave.workflows.stages import Screened


def band_of(samples, xy_m, highest_hz=80, rate_hz=RATE_HZ):
    record = Screened(Waveforms(samples, np.ones(samples.shape, bool), rate_hz), ("ok",) * len(samples))
    return choose_band(lambda _: record, Layout(xy_m), highest_hz)


@pytest.mark.parametrize(
    ("array", "traffic"), [("across", {}), ("along", {}), ("kerbs", {}), ("along", {"vehicles": 2})]
)
def test_any_traffic_gives_a_46_m_line_the_same_band(array, traffic):
    # The ground's wave is 0.6 of the line long at 9.6 Hz.
    assert band_of(with_noise(record(array, **traffic)), ARRAYS[array]) == (10, 60)


def test_reversed_and_dead_geophones_do_not_move_the_band():
    samples = with_noise(record("along"))
    samples[[3, 11, 12]] *= -1
    samples[7] = 0
    assert band_of(samples, ARRAYS["along"]) == (10, 60)


@pytest.mark.parametrize("faster", [0.35, 3])
def test_the_band_follows_the_ground_from_peat_to_rock(faster):
    """Played faster, a record is that of a faster ground, with the same wavelengths at higher frequencies."""
    rate_hz = faster * RATE_HZ
    low_hz, high_hz = band_of(with_noise(record("along")), ARRAYS["along"], 0.4 * rate_hz, rate_hz)
    assert 0.7 < low_hz / (9.6 * faster) < 1.15
    assert 2.5 * low_hz <= high_hz <= 0.4 * rate_hz


def test_the_band_ends_where_the_sampling_rate_does():
    assert band_of(with_noise(record("along")), ARRAYS["along"], highest_hz=45) == (10, 40)


def test_a_wide_array_gets_the_frequencies_of_the_wavelengths_that_it_can_see():
    seen = reach(RINGS)
    expected_hz = [
        optimize.brentq(lambda hz, m=wavelength_m: valley_velocity(hz) / hz - m, 0.5, 50)
        for wavelength_m in (seen.longest_wavelength_m, seen.shortest_wavelength_m)
    ]
    found = choose_band(
        lambda _: Screened(Waveforms(*ambient(RINGS, valley_velocity)), ("ok",) * len(RINGS.xy_m)), RINGS, 40
    )
    assert found == pytest.approx(expected_hz, rel=0.25)


def test_an_empty_road_has_no_band_and_says_why():
    with pytest.raises(NotMeasurableError, match=r"no band .* too little traffic"):
        band_of(with_noise(np.zeros((24, 30 * RATE_HZ))), ARRAYS["along"])
