import numpy as np
import pytest
from scipy import fft

from support.passing_traffic import (
    ARRAYS,
    RATE_HZ,
    ROAD_XY_M,
    errors_percent,
    record,
    stacked,
    true_velocity,
    usual_stack,
    with_noise,
)
from surfwave.errors import InvalidInputError
from surfwave.geometry.kerbs import Shape
from surfwave.geometry.layout import Layout
from surfwave.interferometry.settings import OPERATORS, StackSettings
from surfwave.interferometry.stacking import prepare_windows, stack_windows, sum_every_window
from surfwave.interferometry.virtual import virtual_gather
from surfwave.waveforms.windows import cut_windows

ACROSS = Layout(ARRAYS["across"])


def phase_change_rad(stack, other):
    """RMS over pairs and the band, for the pairs that both hold."""
    product = stack.mean_spectra() * other.mean_spectra().conj()
    return np.sqrt(np.average(np.angle(product) ** 2, weights=np.abs(product)))


def test_waves_that_leave_the_road_are_kept_as_direction_0_with_the_phase_of_their_path():
    stack, layout = usual_stack("across")
    assert stack.weights[1].sum() == 0
    path_rad = np.outer(
        layout.path_m(stack.pairs), 2 * np.pi * stack.frequency_hz / true_velocity(stack.frequency_hz)
    )
    assert np.mean(np.real(stack.spectra[0] / stack.weights[0, :, None] * np.exp(1j * path_rad))) > 0.7


def test_a_line_along_the_road_keeps_both_directions_as_mirror_images():
    stack, _ = usual_stack("along")
    assert stack.weights.min() > 1
    assert abs(np.angle(np.sum(stack.spectra[0] * stack.spectra[1]))) < 0.1


def test_selection_removes_the_bias_of_stacking_every_window():
    samples, settings = with_noise(record("across")), StackSettings()
    windows = prepare_windows(samples, np.ones(samples.shape, bool), RATE_HZ, ACROSS, settings)
    assert np.median(errors_percent(sum_every_window(windows, ACROSS, settings), ACROSS)) > 2
    assert abs(np.median(errors_percent(*usual_stack("across")))) < 0.7


def test_noise_does_not_push_the_slow_edge_of_a_steady_source_in_line():
    frequency_hz, layout = fft.rfftfreq(120 * RATE_HZ, 1 / RATE_HZ), Layout(ARRAYS["across"][:8])
    source = fft.rfft(np.random.default_rng(1).standard_normal(120 * RATE_HZ))
    waves = source * np.exp(
        -2j * np.pi * np.outer(layout.position_m, frequency_hz / true_velocity(frequency_hz))
    )
    assert (
        abs(np.median(errors_percent(stacked(with_noise(fft.irfft(waves), 0.7), layout).stack, layout))) < 0.6
    )


def test_the_order_of_the_geophones_does_not_matter():
    order = np.random.default_rng(3).permutation(24)
    layout = Layout(ARRAYS["across"][order], origin=int(order.argmin()))
    shuffled = stacked(with_noise(record("across"))[order], layout).stack
    usual, _ = usual_stack("across")
    assert np.array_equal(order[shuffled.pairs], usual.pairs)
    assert phase_change_rad(shuffled, usual) < 0.01


def test_the_same_samples_give_the_same_stack_and_are_left_untouched():
    samples = with_noise(record("across"))
    assert np.array_equal(stacked(samples, ACROSS).stack.spectra, usual_stack("across")[0].spectra)
    assert np.array_equal(samples, with_noise(record("across")))


@pytest.mark.parametrize("array", ["across", "ring"])
@pytest.mark.parametrize("road", [None, ROAD_XY_M], ids=["no road", "road"])
@pytest.mark.parametrize("geophones", [4, 14])
def test_sensor_noise_and_hum_are_insufficient(array, road, geophones):
    xy_m = ARRAYS[array][: 14 : 14 // geophones][:geophones]
    hum = np.sin(2 * np.pi * 50.03 * np.arange(120 * RATE_HZ) / RATE_HZ)
    result = stacked(with_noise(np.tile(0.3 * hum, (geophones, 1))), Layout(xy_m, road_xy_m=road))
    assert result.stack is None
    assert result.reason.startswith("too little traffic")


def test_noise_that_every_channel_shares_is_not_a_wave_along_the_line():
    shared = np.random.default_rng(5).standard_normal(60 * RATE_HZ)
    result = stacked(with_noise(np.tile(shared, (24, 1)), 0.3), ACROSS)
    assert result.stack is None
    assert result.reason.startswith("too few sources in line")


@pytest.mark.parametrize(
    ("samples", "reason"),
    [
        (np.zeros((24, 0)), "too few geophones"),
        (np.full((24, 2000), 7.0), "too few geophones"),
        (np.full((24, 2000), np.nan), "too few geophones"),
        (with_noise(np.zeros((24, 500))), "too little data"),
    ],
)
def test_a_record_with_nothing_in_it_is_insufficient_and_says_why(samples, reason):
    assert stacked(samples, ACROSS).reason.startswith(reason)


@pytest.mark.parametrize("tone_hz", [50.02, 24.6])
def test_a_steady_tone_as_loud_as_a_car_leaves_the_phases_as_they_were(tone_hz):
    samples = with_noise(record("across"))
    tone = 0.3 * np.sin(2 * np.pi * tone_hz * np.arange(samples.shape[1]) / RATE_HZ)
    stack, usual = stacked(samples + tone, ACROSS).stack, usual_stack("across")[0]
    near = np.abs(stack.frequency_hz - tone_hz) < 1.5
    likeness = np.sum(stack.mean_spectra() * usual.mean_spectra().conj(), axis=0) / np.sum(
        np.abs(usual.mean_spectra()) ** 2, axis=0
    )
    assert np.abs(likeness[near] - 1).max() < 0.25


def test_samples_that_are_not_valid_are_never_used():
    samples = with_noise(record("across")) + 1e4
    valid = np.ones(samples.shape, bool)
    valid[5], valid[9, ::700], valid[:, :3000] = False, False, False
    stack = stacked(np.where(valid, samples, 1e9), ACROSS, valid).stack
    assert np.array_equal(stack.spectra, stacked(np.where(valid, samples, 0), ACROSS, valid).stack.spectra)
    assert np.array_equal(stack.weights[0] == 0, (stack.pairs == 5).any(axis=1))
    assert np.abs(stack.mean_spectra()).max() <= 1.0001
    assert abs(np.median(errors_percent(stack, ACROSS))) < 1


def test_correcting_a_stack_undoes_a_reversed_and_a_late_geophone():
    samples = with_noise(record("across"))
    gain, late_s = np.ones(24), np.zeros(24)
    gain[4], late_s[17] = -1, 0.002
    delay = np.exp(-2j * np.pi * np.outer(late_s, fft.rfftfreq(samples.shape[1], 1 / RATE_HZ)))
    faulty = stacked(fft.irfft(fft.rfft(samples) * delay) * gain[:, None], ACROSS).stack
    assert phase_change_rad(faulty, usual_stack("across")[0]) > 0.5
    assert phase_change_rad(faulty.corrected(gain, late_s), usual_stack("across")[0]) < 0.08


@pytest.mark.parametrize("traffic", [{"vehicles": 60}, {"vehicles": 3}], ids=["rush hour", "night"])
def test_the_amount_of_traffic_moves_the_velocity_by_under_one_percent(traffic):
    usual, other = (
        errors_percent(*usual_stack("across")),
        errors_percent(*usual_stack("across", seed=1, **traffic)),
    )
    assert len(other) > 30
    assert abs(np.median(other) - np.median(usual)) < 1


@pytest.mark.parametrize("stacking", ["linear", "phase-weighted"])
def test_the_sum_of_two_stacks_is_close_to_the_stack_of_both_records(stacking):
    samples = with_noise(record("along"))[:12]
    layout = Layout(ARRAYS["along"][:12])
    first, second = (stacked(half, layout, stacking=stacking).stack for half in np.split(samples, 2, axis=1))
    whole = stacked(samples, layout, stacking=stacking).stack
    assert phase_change_rad(first + second, whole) < 0.05
    assert np.abs((first + second).mean_spectra()).mean() == pytest.approx(
        np.abs(whole.mean_spectra()).mean(), rel=0.05
    )


def test_stacks_of_other_settings_do_not_add():
    other = stacked(with_noise(record("across")), ACROSS, band_hz=(12, 50)).stack
    with pytest.raises(InvalidInputError, match="do not add"):
        usual_stack("across")[0] + other


@pytest.mark.parametrize(
    "settings", [*({"operator": name} for name in OPERATORS), {"stacking": "phase-weighted"}], ids=str
)
def test_every_way_of_stacking_gives_the_ground_s_velocity(settings):
    layout = Layout(ARRAYS["along"])
    errors = errors_percent(stacked(2e4 * with_noise(record("along")), layout, **settings).stack, layout)
    assert len(errors) > 30
    # Phase weights favour the time of the many high frequencies, and so clip the early, low ones.
    assert np.abs(errors).max() < (2.5 if "stacking" in settings else 1.5)


@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize(
    ("operator", "formula"),
    [
        ("correlation", lambda r, u: r.conj() * u),
        (
            "normalised-correlation",
            lambda r, u: r.conj() * u / np.sqrt(np.mean(abs(r) ** 2, 0) * np.mean(abs(u) ** 2, 0)),
        ),
        ("deconvolution", lambda r, u: r.conj() * u / (abs(r) ** 2 + 0.01 * np.mean(abs(r) ** 2, 0))),
        ("cross-coherence", lambda r, u: r.conj() * u / abs(r * u)),
    ],
)
def test_operators_are_those_of_son_et_al(operator, formula, backwards):
    samples, layout = (
        with_noise(np.zeros((3, 4 * RATE_HZ))) * [[1], [30], [900]],
        Layout(ARRAYS["across"][:3]),
    )
    stack = sum_every_window(
        cut_windows(samples, samples != 0, RATE_HZ, np.arange(10.0, 61)),
        layout,
        StackSettings(operator=operator),
        backwards,
    )
    taper = np.hanning(RATE_HZ + 1)[:-1]
    spectra = np.array(
        [np.fft.rfft(samples[:, start : start + 200] * taper)[:, 10:61] for start in range(0, 601, 100)]
    ).T
    reference, receiver = (spectra[:, 2], spectra[:, 0]) if backwards else (spectra[:, 0], spectra[:, 2])
    np.testing.assert_allclose(stack.mean_spectra()[1], formula(reference, receiver).mean(axis=1), rtol=2e-3)


def test_a_window_of_no_whole_number_of_samples_has_its_bins_where_they_are_said_to_be():
    time_s, frequency_hz = np.arange(2000) / 125, np.arange(20, 40) / 2.5
    samples = np.cos(2 * np.pi * 12.0 * (time_s - np.array([[0], [0.01]])))
    spectra = cut_windows(samples, np.ones(samples.shape, bool), 125, frequency_hz).spectra
    assert frequency_hz[np.abs(spectra[:, 0, 0]).argmax()] == 12.0
    assert np.abs(spectra[9, 0, 0]) == pytest.approx(np.abs(spectra[11, 0, 0]), rel=1e-3)
    assert np.angle(spectra[10, 0] / spectra[10, 1]) == pytest.approx(2 * np.pi * 12 * 0.01, rel=1e-3)


def test_a_steeply_rising_spectrum_does_not_pull_the_phase_of_the_lowest_bins():
    frequency_hz = fft.rfftfreq(200 * RATE_HZ, 1 / RATE_HZ)
    source = (
        fft.rfft(np.random.default_rng(0).standard_normal(200 * RATE_HZ))
        * np.minimum(frequency_hz / 20, 1) ** 4
    )
    samples = fft.irfft(source * np.exp(-2j * np.pi * np.outer([0, 0.02, 0.04], frequency_hz)))
    layout, settings = Layout(ARRAYS["across"][:3]), StackSettings()
    stack = sum_every_window(
        prepare_windows(samples, samples != 0, RATE_HZ, layout, settings), layout, settings
    )
    delay_s = -np.angle(stack.mean_spectra()[0, 1:4]) / (2 * np.pi * stack.frequency_hz[1:4])
    # An uncorrected Hann bin would read 2.7% too long at 10 Hz.
    assert delay_s.mean() == pytest.approx(0.02, rel=0.01)


@pytest.mark.parametrize("source", [0, 10, 23])
def test_a_virtual_gather_has_its_pulses_at_the_group_delay_on_both_sides_of_any_source(source):
    layout = Layout(ARRAYS["along"])
    gather = virtual_gather(
        stacked(with_noise(record("along")), layout, band_hz=(30, 50)).stack, layout, source
    )
    group_mps = 2 / (41 / true_velocity(41) - 39 / true_velocity(39))
    energy = gather.traces**2 * (gather.traces**2 > 0.1 * (gather.traces**2).max(axis=1, keepdims=True))
    assert gather.source_xy_m == tuple(layout.xy_m[source])
    assert energy @ gather.time_s / energy.sum(axis=1) == pytest.approx(gather.offset_m / group_mps, abs=0.01)


def test_the_headings_of_the_usable_windows_point_away_from_the_road():
    selection = stacked(with_noise(record("oblique")), Layout(ARRAYS["oblique"])).selection
    assert selection.used < selection.coherent < selection.windows
    assert (selection.azimuth_used.sum(), selection.azimuth_windows.sum()) == (
        selection.used,
        selection.coherent,
    )
    assert set(selection.azimuth_deg[selection.azimuth_used > 0]) <= {40, 50, 60}


def test_a_line_that_the_road_crosses_with_no_gap_asks_for_the_road_s_position():
    xy_m = ARRAYS["both sides"]
    result = stacked(with_noise(record("both sides")), Layout(xy_m, shape=Shape((np.arange(len(xy_m)),))))
    assert result.stack is None
    assert "if the road crosses it" in result.reason


def test_a_road_in_other_coordinates_is_named_as_the_cause():
    result = stacked(with_noise(record("across")), Layout(ARRAYS["across"], road_xy_m=ROAD_XY_M + 5e5))
    assert "geophones' coordinates" in result.reason


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"band_hz": (60, 10)}, "lowest first"),
        ({"band_hz": (10, 99)}, "lower the band"),
        ({"operator": "coherence"}, "choose from correlation"),
        ({"window_s": 0.2}, "at least 0.4 s"),
        ({"max_pair_distance_m": 1.0}, "raise the maximum pair distance"),
    ],
)
def test_impossible_settings_are_refused_with_the_mend(settings, message):
    with pytest.raises(InvalidInputError, match=message):
        stacked(np.zeros((24, 1000)), ACROSS, **settings)


def test_samples_of_another_array_are_refused():
    with pytest.raises(InvalidInputError, match="24 geophones"):
        stack_windows(np.zeros((23, 999)), np.ones((23, 999), bool), RATE_HZ, ACROSS, StackSettings())
