from dataclasses import replace

import numpy as np
import obspy
import pytest

from support.layered_grounds import MEADOW, exact_curve, layered, mean_error_percent
from surfwave.dispersion.passive import measure_dispersion
from surfwave.errors import NotMeasurableError
from surfwave.forward.wavefield import Damping, surface_response
from surfwave.geometry.layout import Layout
from surfwave.interferometry.settings import StackSettings
from surfwave.interferometry.stack import Stack
from surfwave.interferometry.stacking import stack_windows
from surfwave.inversion.automatic import invert_automatically
from surfwave.inversion.constraints import Constraints, KnownLayer
from surfwave.inversion.least_squares import invert_least_squares
from surfwave.inversion.single_array_gather import GatherModel
from surfwave.inversion.single_array_spectra import OffsetSpectra
from vswatch.simulator.recording import Simulator
from vswatch.simulator.scenario import Conditions, Scenario, roadside_layout

LINE = Layout(np.column_stack([2.0 * np.arange(24), np.zeros(24)]))
FREQUENCY_HZ = np.arange(9.0, 67)
PAVED = layered([0.15, 0.45, 3, 6], [1100, 330, 190, 270, 400])


def stack_of(response, layout=LINE, source_m=(20, 26, 33, 41, 50)):
    """The cross-coherence of sources in line, where `response` gives [frequency, distance]."""
    field = response((np.array(source_m)[:, None] + layout.position_m).ravel())
    unit = np.exp(1j * np.angle(field)).reshape(len(FREQUENCY_HZ), len(source_m), -1)
    pairs = StackSettings().pairs_for(layout)
    mean = 0.9 * (unit[..., pairs[:, 0]].conj() * unit[..., pairs[:, 1]]).mean(axis=1).T
    spectra = np.array([mean, mean.conj()], np.complex64)
    return Stack(FREQUENCY_HZ, (10.0, 60.0), pairs, 50 * spectra, np.full((2, len(pairs)), 50.0), 100.0)


def stack_over(ground, quality=25, **options):
    return stack_of(
        lambda distance_m: surface_response(ground, distance_m, FREQUENCY_HZ, Damping(quality)), **options
    )


def tabulated(shared, name):
    """A stack from another program's wavefield, and its ground."""
    table = np.load(shared / "referee" / "ground" / f"{name}.npz")
    spectra = np.fft.rfft(table["response"], 500)[:, 2 * FREQUENCY_HZ.astype(int)].T
    stack = stack_of(lambda distance_m: spectra[:, table["distance_m"].searchsorted(distance_m - 1e-6)])
    return stack, layered(table["thickness_m"][:-1], table["vs_mps"])


def invert(stack, layout=LINE, **options):
    return invert_automatically(measure_dispersion(stack, layout), stack, layout, **options)


def vs_at(profile, depth_m):
    return profile.vs_mps[profile.ground.layer_at(depth_m)]


def worst_mean_percent(profile, truth):
    return max(abs(mean_error_percent(profile, truth, depth_m)) for depth_m in (5, 10))


def test_ordinary_ground_stays_with_one_mode(shared):
    stack, truth = tabulated(shared, "meadow")
    profile = invert(stack)
    assert np.array_equal(profile.vs_mps, invert_least_squares(measure_dispersion(stack, LINE)).vs_mps)
    assert (profile.method, profile.notes) == ("dls/modal", ())
    assert worst_mean_percent(profile, truth) < 3


def test_a_buried_soft_layer_turns_it_to_the_wavefield(shared):
    stack, truth = tabulated(shared, "fill")
    profile = invert(stack)
    assert profile.method == "dls/wavefield"
    assert [vs_at(profile, depth_m) for depth_m in (0.1, 1, 3.5, 7)] == pytest.approx(
        [260, 260, 180, 300], rel=0.1
    )
    assert worst_mean_percent(profile, truth) < 2


def test_a_pavement_that_no_one_declared_is_found(shared):
    stack, truth = tabulated(shared, "paved")
    profile = invert(stack)
    assert vs_at(profile, 0.05) > 700
    assert vs_at(profile, 2) == pytest.approx(190, rel=0.07)
    assert worst_mean_percent(profile, truth) < 2


def test_a_declared_pavement_is_held_fixed_whatever_the_damping_and_the_spacing():
    layout = Layout(LINE.xy_m[[0, 1, 2, 4, 5, 8, 11, 12, 16, 19, 23]] * 0.93)
    stack = stack_over(PAVED, quality=12, layout=layout)
    profile = invert(stack, layout, constraints=Constraints(known_layers=(KnownLayer(0, 0.15, 1100),)))
    assert (profile.top_m[1], profile.vs_mps[0]) == (0.15, 1100)
    assert worst_mean_percent(profile, PAVED) < 3


def test_a_short_line_finds_a_soft_layer_and_claims_the_same_depth_as_its_curve():
    truth, roadside = layered([2, 3, 6], [260, 180, 300, 400]), roadside_layout("along", 12)
    scenario = Scenario(roadside, lambda _: Conditions(vehicles_per_minute=12), truth, seed=3)
    samples, layout = Simulator(scenario).chunk(0, 420).samples.astype(np.float32), Layout(roadside.xy_m)
    stack = stack_windows(samples, np.ones(samples.shape, bool), 250.0, layout, StackSettings()).stack
    profile = invert(stack, layout)
    assert (
        profile.resolved_depth_m == invert_least_squares(measure_dispersion(stack, layout)).resolved_depth_m
    )
    assert vs_at(profile, np.array([0.1, 3.5])) == pytest.approx([260, 180], rel=0.1)
    assert worst_mean_percent(profile, truth) < 4


@pytest.mark.parametrize(
    "truth",
    [layered([2, 3, 6], [240, 195, 300, 400]), layered([3, 3, 6], [220, 150, 280, 380])],
    ids=["mild", "its curve changes mode"],
)
def test_a_stack_shows_a_soft_layer_that_its_curve_alone_does_not_demand(truth):
    profile = invert(stack_over(truth))
    assert vs_at(profile, np.array([1, 4.2])) == pytest.approx(truth.vs_mps[:2], rel=0.1)
    assert "whole wavefield" in profile.notes[0]


def uneven_stack(ground):
    """Each geophone's phase is off by its own amount at each frequency, as scattering makes it."""
    turn = np.exp(0.9j * np.random.default_rng(0).standard_normal((len(FREQUENCY_HZ), 24)))
    return stack_of(lambda distance_m: surface_response(ground, distance_m, FREQUENCY_HZ) * np.tile(turn, 5))


def test_a_soft_layer_that_the_stack_does_not_bear_out_is_refused():
    curve = exact_curve(layered([2, 3, 6], [260, 180, 300, 400]))
    with pytest.raises(NotMeasurableError, match="would need a soft layer"):
        invert_automatically(curve, uneven_stack(MEADOW), LINE)


def test_a_real_line_gets_the_profile_of_its_curve_with_no_soft_layer_or_pavement(shared):
    folder = shared / "field/passive-line"
    table = np.genfromtxt(folder / "stations.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    traces = obspy.read(folder / "*.sac")
    samples = np.array([traces.select(id=name)[0].data for name in table["id"]], np.float32)
    layout = Layout(np.column_stack([table["x_m"], table["y_m"]]).astype(float))
    settings = StackSettings(band_hz=(10.0, 60.0))
    stack = stack_windows(samples, np.ones(samples.shape, bool), 500.0, layout, settings).stack
    profile, alone = invert(stack, layout), invert_least_squares(measure_dispersion(stack, layout))
    assert np.array_equal(profile.vs_mps, alone.vs_mps)
    assert profile.resolved_depth_m == alone.resolved_depth_m
    assert np.diff(profile.vs_mps).min() > -1e-3
    assert profile.vs_mps[0] == pytest.approx(210, rel=0.1)
    assert "the ground need not be" in profile.notes[-1]


def test_a_curve_that_no_ground_gives_is_refused_with_the_reason():
    stack = stack_over(MEADOW)
    curve = measure_dispersion(stack, LINE)
    ragged = curve.velocity_mps * np.where(np.arange(len(curve.std_mps)) % 4 < 2, 0.85, 1.15)
    with pytest.raises(NotMeasurableError, match="no layered ground"):
        invert_automatically(replace(curve, velocity_mps=ragged), stack, LINE)


def test_the_stacks_jacobian_matches_central_differences():
    stack = stack_over(MEADOW)
    model = GatherModel(OffsetSpectra.of(stack, LINE, measure_dispersion(stack, LINE)), stack.band_hz)

    def linearise(nudge):
        scale = np.exp(nudge)
        ground = replace(
            MEADOW, vs_mps=MEADOW.vs_mps * scale[:4], vp_mps=MEADOW.vp_mps * scale[:4] * scale[4]
        )
        return model.linearise(ground, np.array([11.0, 23, 47]), 20 * scale[6], 25 * scale[5], np.ones(4))

    differences = [(linearise(nudge)[0] - linearise(-nudge)[0]) / 2e-6 for nudge in 1e-6 * np.eye(7)]
    assert linearise(np.zeros(7))[1] == pytest.approx(np.stack(differences, axis=2), abs=1e-3)
