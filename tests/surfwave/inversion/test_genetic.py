"""Park and Hwang's (2012) cases. Their grounds' values are lost; these are like them."""

import numpy as np
import pytest

from support.layered_grounds import (
    MEADOW,
    exact_curve,
    layered,
    mean_error_percent,
    share_in_band,
    soil,
    traffic_curve,
)
from surfwave.curve import DispersionCurve
from surfwave.inversion.constraints import Constraints, KnownLayer, LayerBounds
from surfwave.inversion.evolution import evolve
from surfwave.inversion.genetic import invert_genetic
from surfwave.inversion.misfit import wavelength_weights
from surfwave.inversion.single_array import apparent_velocity
from surfwave.inversion.single_array_model import WavefieldModel

REGULAR, IRREGULAR = layered([3, 5], [180, 280, 420]), layered([2, 3, 4], [200, 320, 170, 400])
FREQUENCY_HZ = np.geomspace(6, 80, 50)


def half_to_one_and_a_half(ground):
    return LayerBounds(np.outer(ground.thickness_m[:-1], [0.5, 1.5]), np.outer(ground.vs_mps, [0.5, 1.5]))


def vs_at(ground, depth_m):
    return ground.vs_mps[ground.layer_at(depth_m)]


@pytest.mark.parametrize("truth", [REGULAR, IRREGULAR], ids=["regular", "irregular"])
def test_layers_come_back_from_the_papers_bounds(truth):
    found = invert_genetic(exact_curve(truth, FREQUENCY_HZ), layers=half_to_one_and_a_half(truth)).ground
    count = len(truth.vs_mps)
    assert found.vs_mps[:count] == pytest.approx(truth.vs_mps, rel=0.04)
    assert found.top_m[:count] == pytest.approx(truth.top_m, rel=0.1)


@pytest.mark.parametrize(
    ("truth", "layers", "depth_m"),
    [
        (REGULAR, 5, [1.5, 5.5, 14]),
        (IRREGULAR, 7, [1, 3.5, 7, 14]),
        (REGULAR, None, [1.5, 5.5, 14]),
        (IRREGULAR, None, [1, 3.5, 7, 14]),
    ],
)
def test_too_many_layers_or_no_count_at_all_still_give_the_ground(truth, layers, depth_m):
    profile = invert_genetic(exact_curve(truth, FREQUENCY_HZ), layers=layers)
    error = abs(vs_at(profile.ground, depth_m) - vs_at(truth, depth_m))
    assert np.all(error < 1.645 * profile.std_mps[profile.ground.layer_at(depth_m)])
    assert np.all(error[-2:] < 0.08 * vs_at(truth, depth_m[-2:]))
    assert abs(mean_error_percent(profile, truth, 10)) < 2


def test_the_weighted_misfit_finds_the_deepest_layer_better_than_the_plain_one():
    """Points evenly spaced in frequency crowd at the short wavelengths, as in the paper."""
    curve = exact_curve(REGULAR, np.arange(6.0, 200, 2))

    def deep_error(weighted):
        options = {"layers": half_to_one_and_a_half(REGULAR), "weighted": weighted, "polish": False}
        profiles = (invert_genetic(curve, seed=seed, **options) for seed in range(20))
        return np.mean([abs(profile.vs_mps[-1] / 420 - 1) for profile in profiles])

    assert deep_error(weighted=True) < 0.6 * deep_error(weighted=False)


def test_weights_are_the_papers_powers_of_the_stretch_of_wavelength():
    assert wavelength_weights(np.array([10, 6, 2, 1.5, 1])) == pytest.approx(
        [4**0.8, 4**0.8, 2.25**0.8, 0.5**1.2, 0.5**1.2]
    )


def test_evolution_keeps_its_best_and_beats_as_many_random_draws():
    rng = np.random.default_rng(0)

    def misfit(genes):
        return np.abs(genes - 0.3).sum(axis=1)

    best = [misfits.min() for _, misfits in evolve(misfit, 9, 40, 30, rng)]
    assert best == sorted(best, reverse=True)
    assert best[-1] < 0.7 * misfit(rng.random((1200, 9))).min()


def test_a_seed_fixes_the_search():
    first, again, other = (
        invert_genetic(exact_curve(MEADOW), layers=4, seed=seed, polish=False) for seed in (1, 1, 2)
    )
    assert first.vs_mps.tolist() == again.vs_mps.tolist() != other.vs_mps.tolist()


def test_known_layers_and_bounds_are_kept():
    truth = layered([0.2, 3, 5], [1200, 190, 270, 400])
    constraints = Constraints((100, 380), (KnownLayer(0, 0.2, 1200), KnownLayer(4, 5, 270)))
    found = invert_genetic(exact_curve(truth), constraints).ground
    assert vs_at(found, [0.1, 4.5]).tolist() == [1200, 270]
    assert vs_at(found, 20) == pytest.approx(380)
    assert found.vs_mps[found.top_m > 0.19].max() <= 380.001


def test_the_search_runs_on_the_wavefield_at_the_papers_receivers():
    frequency = np.geomspace(8, 60, 14)
    velocity = apparent_velocity(REGULAR, frequency, [6, 8], method="sasw")
    curve = DispersionCurve(frequency, velocity, 0.01 * velocity)
    model = WavefieldModel(curve, [6, 8], "sasw")
    profile = invert_genetic(
        curve, model=model, layers=half_to_one_and_a_half(REGULAR), population=30, generations=12
    )
    assert profile.method == "ga/wavefield"
    assert profile.vs_mps[:3] == pytest.approx(REGULAR.vs_mps, rel=0.05)


def test_the_90_percent_band_holds_the_truth_at_80_to_97_percent_of_depths():
    """Twenty trials; benchmarks/inversion.py runs a hundred."""
    rng = np.random.default_rng(6)
    shares = [share_in_band(invert_genetic(traffic_curve(truth := soil(rng), rng)), truth) for _ in range(20)]
    assert 0.8 <= np.mean(shares) <= 0.97
