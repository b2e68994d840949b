"""A soft layer is shown only where the data demand it. The curves come from disba."""

from dataclasses import replace

import disba
import numpy as np
import pytest
from scipy.optimize import isotonic_regression

from support.layered_grounds import MEADOW, columns, layered, mean_error_percent, share_in_band
from surfwave.curve import DispersionCurve, LocalCurve
from surfwave.errors import NotMeasurableError
from surfwave.inversion.constraints import Constraints, LayerBounds
from surfwave.inversion.descent import Prior
from surfwave.inversion.genetic import invert_genetic
from surfwave.inversion.lateral import invert_section
from surfwave.inversion.least_squares import invert_least_squares
from surfwave.inversion.smooth import SmoothProblem, depth_of_view_m
from surfwave.inversion.soft_layers import without_soft_layers

FREQUENCY_HZ = 1.04 ** np.arange(59, 105)
UNIFORM, FILL = layered([12], [210, 300]), layered([2, 3, 6], [260, 180, 300, 400])
# Vp is three to four times Vs, as below a water table.
SATURATED = layered(
    [2, 2.5, 2.5, 3, 3], [190, 270, 370, 480, 600, 740], np.array([3.3, 2.9, 3.8, 3.7, 3.6, 3.8])
)
both_methods = pytest.mark.parametrize("invert", [invert_least_squares, invert_genetic])


def curve_of(ground, std_ratio=0.01, mode=0, frequency_hz=FREQUENCY_HZ):
    solver = disba.PhaseDispersion(*np.array(columns(ground)) / 1000, dc=1e-4)
    velocity = 1000 * solver(1 / frequency_hz[::-1], mode).velocity[::-1]
    return DispersionCurve(frequency_hz, velocity, std_ratio * velocity)


def with_band_noise(curve, rng):
    """Errors of the stated size, shared by the six neighbours that one wavelet band spans."""
    noise = np.convolve(rng.standard_normal(len(curve.std_mps) + 5), np.ones(6) / np.sqrt(6), "valid")
    return replace(curve, velocity_mps=curve.velocity_mps + noise * curve.std_mps)


def fall_percent(vs_mps):
    return 100 * (1 - vs_mps / np.maximum.accumulate(vs_mps, axis=-1)).max(axis=-1)


def test_the_nearest_rising_ground_is_the_isotonic_regression():
    rng = np.random.default_rng(0)
    values, weights = rng.standard_normal(12), rng.uniform(1, 1e4, 12)
    prior = without_soft_layers(Prior(values, np.eye(12), np.full(12, -0.2), np.full(12, 9.0)), np.arange(12))
    expected = np.maximum(isotonic_regression(values, weights=weights).x, -0.2)
    assert prior.nearest_allowed(values, np.diag(weights)) == pytest.approx(expected, abs=1e-9)


def test_errors_that_bands_share_make_no_soft_layer_where_a_free_fit_makes_many():
    rng, exact = np.random.default_rng(1), curve_of(UNIFORM, 0.03)
    curves = [with_band_noise(exact, rng) for _ in range(30)]
    free = [np.exp(SmoothProblem.of(curve, Constraints()).fit(None).parameters) for curve in curves]
    assert sum(fall_percent(vs_mps) > 15 for vs_mps in free) >= 10
    assert max(fall_percent(invert_least_squares(curve).vs_mps) for curve in curves) < 1e-3
    assert max(fall_percent(invert_genetic(curve).vs_mps) for curve in curves[:4]) < 1e-3


@both_methods
def test_a_soft_layer_that_the_curve_demands_is_shown_at_its_depth(invert):
    profile = invert(with_band_noise(curve_of(FILL, 0.005), np.random.default_rng(2)))
    above, inside = profile.vs_mps[profile.ground.layer_at([1, 3.5])]
    assert inside == pytest.approx(180, rel=0.1)
    assert inside < 0.85 * above


def test_the_same_soft_layer_in_a_vaguer_curve_is_not_shown_but_lies_within_the_errors():
    profile = invert_least_squares(curve_of(FILL, 0.02))
    layer = profile.ground.layer_at(3.5)
    assert fall_percent(profile.vs_mps) < 1e-3
    assert abs(profile.vs_mps[layer] - 180) < 1.645 * profile.std_mps[layer]


@both_methods
def test_saturated_ground_gets_a_word_on_vp_and_no_soft_layer(invert):
    profile = invert(curve_of(SATURATED, 0.005))
    assert fall_percent(profile.vs_mps) < 1e-3
    assert "Vp" in profile.notes[0]
    assert abs(mean_error_percent(profile, SATURATED, 10)) < 4
    assert share_in_band(profile, SATURATED) >= 0.8


def test_a_stated_vp_is_not_doubted():
    profile = invert_least_squares(curve_of(SATURATED, 0.005), Constraints(poisson_ratio=0.3))
    assert profile.ground.vp_mps / profile.vs_mps == pytest.approx(np.sqrt(3.5))


@both_methods
def test_a_curve_that_jumps_to_a_higher_mode_says_so_and_gives_the_true_ground(invert):
    curve, higher = curve_of(MEADOW), FREQUENCY_HZ > 40
    curve.velocity_mps[higher] = curve_of(MEADOW, mode=1, frequency_hz=FREQUENCY_HZ[higher]).velocity_mps
    profile = invert(curve)
    assert "above 40.7 Hz on the first higher mode" in profile.notes[0]
    assert fall_percent(profile.vs_mps) < 1e-3
    assert abs(mean_error_percent(profile, MEADOW, 10)) < 2


def test_a_soft_layer_that_the_users_bounds_require_is_kept():
    bounds = LayerBounds(np.array([[1.0, 3], [2, 4]]), np.array([[240.0, 300], [150, 200], [250, 450]]))
    vs_mps = invert_genetic(curve_of(FILL, 0.03), layers=bounds).vs_mps
    assert vs_mps[0] >= 239.99 > 200.01 >= vs_mps[1]


def test_a_section_shows_a_soft_layer_only_under_the_curves_that_demand_it():
    rng, sound, soft = np.random.default_rng(3), layered([5, 6], [260, 300, 400]), FILL
    curves = [
        LocalCurve((x, 0), (x + 6, 0), with_band_noise(curve_of(soft if 12 <= x <= 20 else sound), rng))
        for x in range(0, 42, 2)
    ]
    section = invert_section(curves)
    fall, away_m = fall_percent(section.vs_mps), np.abs(section.position_m - 19)
    assert fall[away_m <= 2].min() > 15
    assert fall[away_m > 9].max() < 1e-3


@both_methods
def test_every_inversion_of_a_curve_sees_to_the_same_depth(invert):
    curve = curve_of(MEADOW)
    assert invert(curve).resolved_depth_m == depth_of_view_m(curve) == curve.wavelength_m.max() / 2


@both_methods
@pytest.mark.parametrize(
    ("curve", "reason"),
    [
        (lambda: curve_of(MEADOW).where(FREQUENCY_HZ > 45), "all feel the same depths"),
        (lambda: curve_of(MEADOW, 0.8), "too uncertain to tell one depth from another"),
    ],
)
def test_a_curve_that_constrains_no_profile_gives_the_reason(invert, curve, reason):
    with pytest.raises(NotMeasurableError, match=reason):
        invert(curve())
