from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, special

from surfwave.errors import InvalidInputError
from surfwave.forward.flexibility import flexibility
from surfwave.forward.wavefield import Damping, Wavefield, surface_response
from surfwave.ground import Ground


def layers(thickness_m, vs_mps, vp_mps=None, density_kgm3=1900.0):
    vs = np.array(vs_mps, float)
    vp = 2 * vs if vp_mps is None else np.array(vp_mps, float)
    return Ground(np.array(thickness_m, float), vp, vs, density_kgm3 * np.ones(len(vs)))


HALF_SPACE = layers([0], [200])
PAVED = layers([0.2, 0.5, 3, 0], [1400, 350, 170, 380], density_kgm3=np.array([2300, 2100, 1800, 1950]))
WATERLOGGED = layers([1.5, 4, 0], [140, 110, 320], [280, 1500, 1600])
ON_ROCK = layers([4, 0], [150, 1200])


def kernel(ground, frequency_hz, wavenumber, damping):
    out = np.zeros((1, 1, len(wavenumber)), complex)
    frequency = np.array([float(frequency_hz)])
    columns = (ground.thickness_m, ground.vp_mps, ground.vs_mps, ground.density_kgm3)
    flexibility(*columns, 2 * np.pi * frequency, damping.modulus_ratio(frequency), wavenumber + 0j, out)
    return out[0, 0]


def propagator_flexibility(ground, frequency_hz, k, damping):
    """From the motion-stress equations of Aki and Richards (7.28), by matrix exponentials."""
    ratio, inertia = damping.modulus_ratio(np.array(frequency_hz)), (2 * np.pi * frequency_hz) ** 2
    systems = []
    for vp, vs, density in zip(ground.vp_mps, ground.vs_mps, ground.density_kgm3, strict=True):
        mu, modulus = density * vs**2 * ratio / 1e8, density * vp**2 * ratio / 1e8
        lame, mass = modulus - 2 * mu, density * inertia / 1e8
        systems.append(
            [
                [0, k, 1 / mu, 0],
                [-k * lame / modulus, 0, 0, 1 / modulus],
                [4 * k**2 * mu * (lame + mu) / modulus - mass, 0, 0, k * lame / modulus],
                [0, -mass, -k, 0],
            ]
        )
    rates, shapes = np.linalg.eig(systems[-1])
    state = shapes[:, rates.real < 0]
    for system, thickness in zip(systems[-2::-1], ground.thickness_m[-2::-1], strict=True):
        state = linalg.expm(-thickness * np.array(system)) @ state
    return (state[1] @ np.linalg.solve(state[2:], [0, -1])) / 1e8


def test_a_slow_force_gives_boussinesqs_settlement():
    distance_m = np.array([0.5, 2.0, 10.0])
    found = surface_response(HALF_SPACE, distance_m, [1e-3], Damping(quality=1e6))[0]
    assert found == pytest.approx((1 - 1 / 3) / (2 * np.pi * 1900 * 200**2 * distance_m), rel=1e-3, abs=0)


def test_the_far_field_of_a_half_space_is_lambs_rayleigh_wave():
    shear, distance_m = 2 * np.pi * 40 / 200, np.array([150.0, 200.0, 250.0])

    def rayleigh(k):
        return (2 * k**2 - shear**2) ** 2 - 4 * k**2 * np.sqrt((k**2 - shear**2 / 4) * (k**2 - shear**2))

    pole = shear / 0.9325259
    slope = (rayleigh(pole + 1e-6) - rayleigh(pole - 1e-6)) / 2e-6
    residue = -(shear**2) * np.sqrt(pole**2 - shear**2 / 4) / (1900 * 200**2 * slope)
    expected = -0.5j * pole * residue * special.hankel2(0, pole * distance_m)
    found = surface_response(HALF_SPACE, distance_m, [40], Damping(quality=1e7))[0]
    assert found == pytest.approx(expected, rel=0.01, abs=0)


@pytest.mark.parametrize("ground", [PAVED, WATERLOGGED, ON_ROCK])
def test_stiffness_matrices_agree_with_propagator_matrices(ground):
    wavenumber = np.linspace(0.02, 1.8, 30)
    for frequency_hz in (6.0, 35.0):
        expected = [propagator_flexibility(ground, frequency_hz, k, Damping()) for k in wavenumber]
        assert kernel(ground, frequency_hz, wavenumber, Damping()) == pytest.approx(expected, rel=1e-4, abs=0)


@pytest.mark.parametrize("ground", [PAVED, WATERLOGGED, ON_ROCK])
def test_the_lifted_path_agrees_with_fine_steps_along_the_real_axis(ground):
    distance_m, frequency_hz = np.array([2.0, 7.0, 20.0, 50.0]), np.r_[5:30:0.5, 45, 70]
    wavenumber = np.arange(0.5, 40 / 1e-3) * 1e-3
    weights = special.j0(np.outer(wavenumber, distance_m)) * (wavenumber * 1e-3 / (2 * np.pi))[:, None]
    weights = weights * special.erfc((wavenumber[:, None] - 22) / 4) / 2 + 0j
    expected = np.array([kernel(ground, each, wavenumber, Damping()) @ weights for each in frequency_hz])
    size = np.abs(expected * np.sqrt(distance_m)).max(axis=1, keepdims=True) / np.sqrt(distance_m)
    # Near receivers alone allow a higher path, which must still pass below the poles of backward waves.
    for count in (4, 2):
        found = surface_response(ground, distance_m[:count], frequency_hz)
        assert (np.abs(found - expected[:, :count]) / size[:, :count]).max() < 2e-3


def test_nothing_arrives_before_the_p_wave():
    frequency_hz = np.fft.rfftfreq(1024, 1 / 500)[1:]
    pulse = frequency_hz**2 * np.exp(-((frequency_hz / 40) ** 2) - 2j * np.pi * frequency_hz * 0.05)
    trace = np.fft.irfft(np.r_[0, pulse * surface_response(HALF_SPACE, [60], frequency_hz)[:, 0]])
    time_s = np.arange(1024) / 500 - 0.05
    assert np.abs(trace[time_s < 60 / 400 - 0.03]).max() < 1e-3 * np.abs(trace).max()
    assert time_s[np.abs(trace).argmax()] == pytest.approx(60 / (0.9325 * 200), abs=0.012)


@pytest.mark.parametrize("ground", [PAVED, WATERLOGGED])
@pytest.mark.parametrize(
    ("derivative", "column"),
    [("by_log_vs", "vs_mps"), ("by_log_vp", "vp_mps"), ("by_thickness", "thickness_m")],
)
def test_derivatives_match_central_differences(ground, derivative, column):
    wavefield, frequency_hz = Wavefield([3, 12, 40]), np.array([7.0, 21.0, 55.0])
    response, values = wavefield.response(ground, frequency_hz), getattr(ground, column)
    for layer, nudge in enumerate(1e-6 * np.diag(values if "log" in derivative else np.ones(len(values)))):
        more, less = (
            wavefield.displacement(replace(ground, **{column: values + sign * nudge}), frequency_hz)
            for sign in (1, -1)
        )
        error = (more - less) / 2e-6 - getattr(response, derivative)[:, layer]
        assert np.abs(error / response.displacement).max() < 1e-3


@pytest.mark.parametrize(("name", "limit"), [("meadow", 0.03), ("fill", 0.03), ("paved", 0.05)])
def test_it_reproduces_the_tables_of_an_independent_program(shared, name, limit):
    table = np.load(shared / "referee" / "ground" / f"{name}.npz")
    frequency_hz = np.fft.rfftfreq(384, 1 / 250)[13:100:3]
    distance_m = table["distance_m"][:100]
    expected = np.fft.rfft(table["response"][:100])[:, 13:100:3].T * np.sqrt(distance_m)
    found = surface_response(layers(table["thickness_m"], table["vs_mps"]), distance_m, frequency_hz)
    found *= np.sqrt(distance_m)
    # The tables hold a source wavelet, which is one factor for each frequency.
    found *= ((found.conj() * expected).sum(axis=1) / (np.abs(found) ** 2).sum(axis=1))[:, None]
    error = np.linalg.norm(found - expected, axis=1) / np.linalg.norm(expected, axis=1)
    assert np.sqrt(np.mean(error**2)) < limit


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((layers([2, 0], [200, -1]), [5], [10]), "layer 2: vs_mps"),
        ((layers([2], [200, 300]), [5], [10]), "equally long"),
        ((HALF_SPACE, [0, 5], [10]), "distance_m"),
        ((HALF_SPACE, [5], [np.nan]), "frequency_hz"),
        ((HALF_SPACE, [1e-6, 1e3], [10]), "narrow the distances"),
    ],
)
def test_what_cannot_be_computed_is_refused_with_its_cause(arguments, message):
    with pytest.raises(InvalidInputError, match=message):
        surface_response(*arguments)
