"""The 2-D wave equation against its Green's function, and the theory of a void against 3-D finite differences."""

import numpy as np
import pytest
from scipy.special import hankel2

from surfwave.forward.modal import kernels
from surfwave.forward.voids import void_spectra
from surfwave.ground import Ground
from surfwave.scanning.helmholtz import Helmholtz, Mesh

SOURCE_M = np.array([0.3 + 0.4j])
RING_M = 14.2 * np.exp(2j * np.pi * np.arange(11) / 11)


def green(wavenumber, distance_m):
    return -0.25j * hankel2(0, wavenumber * distance_m)


def heard(mesh, wavenumber, slowing):
    equations = Helmholtz(mesh, np.array([wavenumber]), np.broadcast_to(slowing, (1, len(mesh.node_m))))
    return mesh.spread(RING_M).T @ equations.waves(mesh.spread(SOURCE_M))[0, :, 0]


@pytest.mark.parametrize("wavelength_m", [3.7, 8, 25])
def test_uniform_ground_gives_the_hankel_function_in_every_direction_and_between_the_nodes(wavelength_m):
    wavenumber = 2 * np.pi / wavelength_m * (1 - 0.02j)
    ratio = heard(Mesh.around(RING_M, 1.0), wavenumber, 0) / green(wavenumber, np.abs(RING_M - SOURCE_M))
    # The stencil's own amplitude is a factor of the frequency alone, which a source takes up.
    assert ratio == pytest.approx(np.full(len(RING_M), wavenumber / np.sin(wavenumber)), rel=0.04)


def test_a_slow_patch_scatters_as_the_born_integral_says():
    mesh, wavenumber = Mesh.around(RING_M, 0.5), 2 * np.pi / 8 * (1 - 0.02j)
    slowing = 0.01 * np.exp(-(np.abs(mesh.node_m - (6 + 3j)) ** 2) / 2)
    inward, outward = (
        green(wavenumber, np.abs(mesh.node_m - each) + 1e-3) for each in (SOURCE_M, RING_M[:, None])
    )
    expected = outward @ (2 * wavenumber**2 * slowing * inward) * mesh.step_m**2
    found = heard(mesh, wavenumber, slowing) - heard(mesh, wavenumber, 0)
    assert np.linalg.norm(found - expected) < 0.08 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("name", "place_m", "depth_m", "radius_m"), [("near", 17 + 4j, 3, 1), ("deep", 21 + 5.5j, 6, 1.5)]
)
def test_a_void_scatters_as_in_finite_differences(shared, name, place_m, depth_m, radius_m):
    sound, change = (
        np.load(shared / f"referee/ground/{each}.npz") for each in ("street", f"street-cavity-{name}")
    )
    vs_mps, frequency_hz = np.array([200, 240, 300, 370.0]), np.array([90 / depth_m])
    ground = Ground(np.array([2.2, 4, 6, 0]), 1.9 * vs_mps, vs_mps, np.full(4, 1900.0))
    k = 2 * np.pi * frequency_hz[0] / kernels(ground, frequency_hz).velocity_mps[0]
    source_m, geophone_m = sound["road_x_m"] + 1j * sound["path_y_m"][1], sound["geophone_xy_m"] @ [1, 1j]
    tone = np.exp(-2j * np.pi * frequency_hz * np.arange(sound["counts"].shape[-1]) / 250)
    direct, scattered = ((each["counts"][1] * each["step"][1]) @ tone for each in (sound, change))

    inward, outward, offset_m = (
        place_m - source_m,
        geophone_m[:, None] - place_m,
        np.abs(geophone_m[:, None] - source_m),
    )
    used = (np.abs(inward) > 4) & (np.abs(inward) < 18) & (np.abs(outward) < 18) & (offset_m > 5)
    damped = k * (1 - 0.02j)
    free = green(damped, offset_m)[used]
    force = np.vdot(free, direct[used]) / np.vdot(free, free)
    q = k * np.abs(outward / np.abs(outward) - inward / np.abs(inward))[used]
    spectrum = void_spectra(ground, frequency_hz, q, np.array([depth_m]), np.array([radius_m]))[0, 0]
    paths = (green(damped, np.abs(inward)) * green(damped, np.abs(outward)))[used]
    theory = force * 2 * k**2 * 4 / 3 * np.pi * radius_m**3 * spectrum * paths
    overlap = np.vdot(theory, scattered[used]).real
    assert overlap / np.linalg.norm(theory) / np.linalg.norm(scattered[used]) > 0.7
    # A void of a few cells is too large by up to half a cell all round, which doubles its volume.
    assert 1 < overlap / np.linalg.norm(theory) ** 2 < 2.2
