"""Ha's (2002) cases, and what a profile claims about itself."""

from dataclasses import replace

import numpy as np
import pytest

from support.layered_grounds import (
    MEADOW,
    columns,
    exact_curve,
    layered,
    mean_error_percent,
    share_in_band,
    soil,
    traffic_curve,
)
from surfwave.curve import DispersionCurve
from surfwave.errors import InvalidInputError, NotMeasurableError
from surfwave.inversion.appraisal import fits_poorly
from surfwave.inversion.constraints import Constraints, KnownLayer
from surfwave.inversion.least_squares import invert_least_squares
from surfwave.inversion.misfit import with_own_scatter
from surfwave.inversion.model import ModalModel
from surfwave.inversion.single_array import apparent_velocity
from surfwave.inversion.single_array_model import WavefieldModel
from surfwave.inversion.smooth import SmoothProblem

# The ground, its band, the start, and Ha's iterations. His two- and five-layer values are lost; these are like them.
HA = {
    "two layers": (layered([2], [200, 400]), (8, 150), None, 8),
    "two layers from a uniform start": (layered([2], [200, 400]), (8, 150), layered([], [300]), 8),
    "low-medium-high": (layered([1, 2], [300, 500, 900]), (25, 400), None, 8),
    "medium-low-high": (layered([2, 1], [350, 200, 400]), (15, 300), None, 15),
    "five layers": (layered([1, 1, 1, 2], [250, 320, 200, 380, 480]), (12, 250), None, 13),
}


class Counted:
    def __init__(self, model):
        self.name, self._model, self.iterations = model.name, model, -1

    def linearise(self, *arguments):
        self.iterations += 1
        return self._model.linearise(*arguments)


@pytest.mark.parametrize("case", HA)
def test_has_layers_come_back_within_his_iterations(case):
    truth, band, start, iterations = HA[case]
    curve = exact_curve(truth, np.geomspace(*band, 50))
    model = Counted(ModalModel(curve.frequency_hz))
    fit = SmoothProblem.of(curve, Constraints(), model, truth.top_m).fit(start)
    profile = invert_least_squares(curve, start=start, top_m=truth.top_m)
    assert np.r_[np.exp(fit.parameters), profile.vs_mps] == pytest.approx(np.tile(truth.vs_mps, 2), rel=0.005)
    assert model.iterations <= iterations


@pytest.mark.parametrize("case", HA)
def test_has_curves_are_fitted_within_his_iterations_with_no_hint_of_the_layering(case):
    truth, band, start, iterations = HA[case]
    profile = invert_least_squares(
        exact_curve(truth, np.geomspace(*band, 50)), start=start, iterations=iterations
    )
    assert profile.misfit_percent < 0.3
    assert abs(mean_error_percent(profile, truth, 10)) < 3


def test_a_shotcrete_wall_comes_back_from_its_design_values_in_eight_iterations():
    wall, design = layered([0.15, 0.4], [1900, 1200, 2200]), layered([0.15, 0.4], [2200, 1500, 1900])
    curve = exact_curve(wall, np.geomspace(500, 15_000, 50))
    profile = invert_least_squares(curve, start=design, top_m=wall.top_m, iterations=8)
    assert profile.vs_mps == pytest.approx(wall.vs_mps, rel=0.01)


def test_a_pavement_needs_the_wavefield_and_then_comes_back_in_eight_iterations():
    """Its curve is faster than its subgrade, so it belongs to no mode."""
    pavement, offset_m = layered([0.3, 0.4], [2100, 700, 350]), np.arange(0.3, 1.6, 0.15)
    frequency = np.geomspace(400, 12_000, 40)
    velocity = apparent_velocity(pavement, frequency, offset_m)
    curve = DispersionCurve(frequency, velocity, 0.01 * velocity)
    assert fits_poorly(invert_least_squares(curve, top_m=pavement.top_m))
    model = WavefieldModel(curve, offset_m)
    profile = invert_least_squares(curve, top_m=pavement.top_m, model=model, iterations=8)
    assert profile.vs_mps[:2] == pytest.approx([2100, 700], rel=0.03)


@pytest.mark.parametrize("ground", [soil, lambda _: MEADOW], ids=["random grounds", "one ground"])
def test_the_90_percent_band_holds_the_truth_at_80_to_97_percent_of_depths(ground):
    rng, shares, averages = np.random.default_rng(2), [], []
    for _ in range(100):
        truth = ground(rng)
        profile = invert_least_squares(traffic_curve(truth, rng))
        shares.append(share_in_band(profile, truth))
        averages += [
            abs(a.vs_mps - truth.mean_vs_mps(a.depth_m)) < 1.645 * a.std_mps for a in profile.averages
        ]
    assert 0.8 <= np.mean(shares) <= 0.97
    assert np.mean(averages) >= 0.85


def test_traffic_curves_give_mean_vs_to_5_m_within_3_percent_and_to_10_m_within_5():
    rng = np.random.default_rng(3)
    for _ in range(20):
        profile = invert_least_squares(traffic_curve(MEADOW, rng))
        assert abs(mean_error_percent(profile, MEADOW, 5)) < 3
        assert abs(mean_error_percent(profile, MEADOW, 10)) < 5


def test_averages_and_modulus_stop_where_the_curve_stops_seeing():
    shallow, deep = (invert_least_squares(exact_curve(MEADOW, np.geomspace(low, 60, 40))) for low in (16, 4))
    assert [average.depth_m for average in shallow.averages] == [5]
    assert [average.depth_m for average in deep.averages] == [5, 10, 30]
    assert deep.mean_vs_mps(30) == pytest.approx(30 / (2 / 170 + 4 / 220 + 6 / 300 + 18 / 420), rel=0.02)
    with pytest.raises(NotMeasurableError, match="not 10 m"):
        shallow.mean_vs_mps(10)
    assert shallow.shear_modulus_pa[0] == pytest.approx(1900 * 170**2, rel=0.1)
    assert np.isnan(shallow.shear_modulus_pa[shallow.top_m > 8]).all()


def test_long_wavelengths_that_are_mostly_error_add_little_depth():
    curve = exact_curve(MEADOW, np.geomspace(4, 60, 50), 0.01)
    vague = replace(curve, std_mps=np.where(curve.wavelength_m > 10, 3 * curve.velocity_mps, curve.std_mps))
    assert (
        invert_least_squares(vague).resolved_depth_m < 10 < 40 < invert_least_squares(curve).resolved_depth_m
    )
    with pytest.raises(NotMeasurableError, match="say nothing"):
        invert_least_squares(replace(curve, std_mps=50 * curve.velocity_mps))


def test_a_few_points_on_another_mode_do_not_bend_the_profile():
    curve = exact_curve(MEADOW, std_ratio=0.01)
    curve.velocity_mps[20:23] *= 1.4
    assert abs(mean_error_percent(invert_least_squares(curve), MEADOW, 5)) < 2.5


def test_understated_errors_are_reported_and_not_fitted():
    exact = exact_curve(MEADOW)
    noise = 1 + 0.03 * np.random.default_rng(4).standard_normal(len(exact.frequency_hz))
    noisy = replace(exact, velocity_mps=exact.velocity_mps * noise)
    profile = invert_least_squares(noisy)
    assert fits_poorly(profile)
    assert share_in_band(profile, MEADOW) > 0.8
    assert with_own_scatter(noisy).std_mps / noisy.velocity_mps == pytest.approx(0.03, rel=0.3)


def test_bounds_hold_even_where_the_curve_wants_more():
    profile = invert_least_squares(exact_curve(MEADOW), Constraints(vs_range_mps=(180, 300)))
    assert (profile.vs_mps.min(), profile.vs_mps.max()) == pytest.approx((180, 300))


def test_a_known_pavement_is_kept_and_takes_the_bias_out_of_the_soil_below():
    truth = layered([0.2, 4, 6], [1200, 190, 270, 400], density_kgm3=np.array([2300, 1900, 1900, 1900]))
    curve = exact_curve(truth)
    told = invert_least_squares(
        curve, Constraints(known_layers=(KnownLayer(0, 0.2, 1200, density_kgm3=2300),))
    )
    assert np.transpose(columns(told.ground))[0] == pytest.approx([0.2, 2400, 1200, 2300])
    assert (
        abs(mean_error_percent(told, truth, 10))
        < 1.5
        < abs(mean_error_percent(invert_least_squares(curve), truth, 10))
    )


def test_a_known_water_table_fixes_vp_and_takes_the_bias_out_of_vs():
    truth = replace(MEADOW, vp_mps=np.array([340.0, 1500, 1500, 1500]))
    curve = exact_curve(truth)
    told = invert_least_squares(curve, Constraints(water_table_m=2))
    assert told.ground.vp_mps == pytest.approx(np.where(told.top_m < 1.99, 2 * told.vs_mps, 1500))
    assert (
        abs(mean_error_percent(told, truth, 10))
        < 1.5
        < 2.5
        < mean_error_percent(invert_least_squares(curve), truth, 10)
    )


def test_a_curve_that_is_too_short_or_not_finite_is_refused():
    with pytest.raises(NotMeasurableError, match="at least 5 points"):
        invert_least_squares(exact_curve(MEADOW, np.array([10.0, 20, 30])))
    curve = exact_curve(MEADOW)
    curve.velocity_mps[6] = np.nan
    with pytest.raises(InvalidInputError, match="point 7 of the curve has velocity_mps nan"):
        invert_least_squares(curve)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"vs_range_mps": (400, 100)}, "the lower first"),
        ({"poisson_ratio": 0.5}, "under 0.5"),
        ({"density_kgm3": 1.9}, "kg/m³"),
        ({"water_table_m": -2}, "below the surface"),
        ({"known_layers": (KnownLayer(0, 1, 900), KnownLayer(0.5, 2, 200))}, "overlap below 0.5 m"),
    ],
)
def test_impossible_constraints_are_refused(settings, message):
    with pytest.raises(InvalidInputError, match=message):
        Constraints(**settings)


def test_a_wide_miss_within_wide_errors_is_said_and_widens_the_mean_velocities():
    """No layers make velocity swing by a tenth, up and down, within each octave."""
    frequency_hz = np.geomspace(8, 60, 40)
    smooth_mps = 170 + 1500 / frequency_hz
    plain, swinging = (
        invert_least_squares(DispersionCurve(frequency_hz, velocity_mps, 0.1 * smooth_mps))
        for velocity_mps in (smooth_mps, smooth_mps * (1 + 0.1 * np.sin(7 * np.log(frequency_hz))))
    )
    assert plain.notes == ()
    assert "misses the curve by 7%" in swinging.notes[0]
    assert swinging.averages[-1].std_mps > plain.averages[-1].std_mps
