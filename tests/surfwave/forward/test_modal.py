"""The modal solver against theory, disba, and finite elements that share nothing with it."""

from dataclasses import replace

import numba
import numpy as np
import pytest
import scipy.linalg

from support.layered_grounds import columns, layered
from surfwave.errors import InvalidInputError
from surfwave.forward.modal import eigenfunctions, group_velocity, kernels, phase_velocity
from surfwave.ground import Ground

BURIED_SOFT = layered(
    [2, 3, 6], [260, 180, 300, 400], np.array([1.9, 2.2, 5.0, 3.75]), np.array([1800, 1700, 1950, 2100])
)
POISSON_SOLID = layered([], [300], np.sqrt(3))
POISSON_RAYLEIGH_RATIO = np.sqrt(2 - 2 / np.sqrt(3))


def hard_ground(rng, paved):
    """Layers in any order of stiffness, half of them under a water table."""
    count = rng.integers(3, 7)
    thickness, vs = np.exp(rng.uniform(-1, 2, count - 1)), rng.uniform(100, 600, count)
    vs[-1] = 1.1 * vs.max()
    vp = vs * rng.uniform(1.6, 3, count)
    if rng.random() < 0.5:
        vp[2:] = np.maximum(vp[2:], 1500)
    if paved:
        thickness[0], vs[0], vp[0] = rng.uniform(0.05, 0.4), 2100, 3600
    return Ground(np.append(thickness, 0), vp, vs, rng.uniform(1500, 2500, count))


def element_frequencies_hz(ground, wavenumber, depth_m):
    """Eigenfrequencies at one wavenumber, in order, from polynomial elements over a fixed base."""
    order = 14
    point, weight = np.polynomial.legendre.leggauss(order + 1)
    nodes = -np.cos(np.linspace(0, np.pi, order + 1))
    basis = np.linalg.inv(np.polynomial.legendre.legvander(nodes, order))
    value = np.polynomial.legendre.legval(point, basis).T
    slope = np.polynomial.legendre.legval(point, np.polynomial.legendre.legder(basis)).T
    mesh = ground.split_at(ground.top_m[-1] + depth_m * np.array([0.02, 0.15, 1]))
    size = order * (len(mesh.vs_mps) - 1) + 1
    stiffness, mass = np.zeros((2, 2 * size, 2 * size))
    for n, (h, vp, vs, density) in enumerate(np.transpose(columns(mesh))[:-1]):
        along, down = wavenumber * value, slope * 2 / h
        xx, zz, xz = np.hstack([along, 0 * down]), np.hstack([0 * down, down]), np.hstack([down, -along])
        terms = ((xx + zz, vp**2 - 2 * vs**2), (xx, 2 * vs**2), (zz, 2 * vs**2), (xz, vs**2))
        own = (np.arange(order + 1) + n * order + np.array([[0], [size]])).ravel()
        stiffness[np.ix_(own, own)] += (
            sum((e.T * weight) @ e * square for e, square in terms) * density * h / 2
        )
        mass[np.ix_(own, own)] += np.kron(np.eye(2), (value.T * weight) @ value) * density * h / 2
    free = np.ix_(*[np.arange(2 * size) % size < size - 1] * 2)
    return np.sqrt(
        scipy.linalg.eigh(stiffness[free], mass[free], eigvals_only=True, subset_by_index=(0, 3))
    ) / (2 * np.pi)


def test_uniform_ground_has_rayleighs_velocity_however_it_is_cut():
    frequency = np.geomspace(0.01, 1e5, 30)
    for ground in (POISSON_SOLID, POISSON_SOLID.split_at([0.001, 0.5, 3, 2000])):
        assert phase_velocity(*columns(ground), frequency) == pytest.approx(
            300 * POISSON_RAYLEIGH_RATIO, rel=1e-6
        )
        assert group_velocity(*columns(ground), frequency) == pytest.approx(
            300 * POISSON_RAYLEIGH_RATIO, rel=1e-5
        )
        assert np.isnan(phase_velocity(*columns(ground), frequency, mode=1)).all()


def test_no_root_of_the_reference_grounds_is_wrong(shared):
    known = dict(np.load(shared / "referee/ground/roots.npz"))
    model = (known[name] for name in ("thickness_m", "vp_mps", "vs_mps", "density_kgm3"))
    assert phase_velocity(*model, known["frequency_hz"]) == pytest.approx(known["velocity_mps"], rel=2e-5)


@pytest.mark.parametrize("paved", [False, True])
def test_mode_n_is_the_nth_eigenfrequency_of_finite_elements(paved):
    rng, checked = np.random.default_rng(5), 0
    for _ in range(8):
        ground, frequency = hard_ground(rng, paved), rng.uniform(5, 90, 2)
        for mode in range(4):
            for f, c in zip(frequency, phase_velocity(*columns(ground), frequency, mode), strict=True):
                if c < 0.99 * ground.vs_mps[-1]:
                    elements = element_frequencies_hz(ground, 2 * np.pi * f / c, 10 * c / f)
                    assert elements[mode] == pytest.approx(f, rel=1e-4)
                    checked += 1
    assert checked > 30


def test_higher_modes_and_their_cut_offs_agree_with_disba():
    disba = pytest.importorskip("disba")
    frequency = np.arange(80.0, 4, -1.5)
    peer = disba.PhaseDispersion(*(column / 1e3 for column in columns(BURIED_SOFT)), dc=0.0001)
    for mode in range(4):
        ours, theirs = (
            phase_velocity(*columns(BURIED_SOFT), frequency, mode),
            peer(1 / frequency, mode).velocity * 1e3,
        )
        assert ours[: len(theirs)] == pytest.approx(theirs, rel=2e-5)
        assert np.isnan(ours[len(theirs) :]).all()


def test_two_like_channels_give_two_modes_however_close_they_lie():
    """Far apart, each soft layer guides the wave that it would guide alone, and the next mode is well above."""
    one, two = layered([12, 2], [500, 150, 500]), layered([12, 2, 12, 2], [500, 150, 500, 150, 500])
    alone = [phase_velocity(*columns(one), 120, mode).item() for mode in (0, 0, 1, 1)]
    assert alone[2] > 1.1 * alone[0]
    assert [phase_velocity(*columns(two), 120, mode).item() for mode in range(4)] == pytest.approx(
        alone, rel=3e-5
    )


def test_a_mode_that_would_leak_into_the_half_space_is_absent():
    velocity = phase_velocity(*columns(layered([1, 1], [500, 400, 300])), [0.05, 200])
    assert velocity[0] == pytest.approx(0.9325 * 300, rel=2e-3)
    assert np.isnan(velocity[1])


def test_a_root_does_not_depend_on_the_other_frequencies_or_their_order():
    rng = np.random.default_rng(1)
    for number in range(40):
        ground, frequency = hard_ground(rng, number % 2), rng.choice(np.geomspace(1, 3000, 60), 30)
        singly = [phase_velocity(*columns(ground), f, number % 3).item() for f in frequency]
        assert phase_velocity(*columns(ground), frequency, number % 3) == pytest.approx(
            singly, rel=3e-5, nan_ok=True
        )


def test_a_batch_on_threads_gives_each_models_own_curve(monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 3)
    scale, frequency = np.linspace(0.5, 2, 301)[:, None], np.geomspace(5, 80, 50)
    thickness, vp, vs, density = (scale * column for column in columns(BURIED_SOFT))
    expected = scale * phase_velocity(*columns(BURIED_SOFT), frequency)
    assert phase_velocity(thickness, vp, vs, density, frequency) == pytest.approx(expected, rel=1e-6)
    vs[250, 1] = -1
    with pytest.raises(InvalidInputError, match="model 251, layer 2: vs_mps is -1"):
        phase_velocity(thickness, vp, vs, density, frequency)


@pytest.mark.parametrize("mode", [0, 2])
def test_group_velocity_is_the_slope_of_frequency_against_wavenumber(mode):
    frequency = np.geomspace(40 if mode else 4, 300, 25)
    below, above = (
        f / phase_velocity(*columns(BURIED_SOFT), f, mode) for f in np.outer([0.999, 1.001], frequency)
    )
    expected = 0.002 * frequency / (above - below)
    assert group_velocity(*columns(BURIED_SOFT), frequency, mode) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("mode", [0, 1])
@pytest.mark.parametrize(
    ("kernel", "fields"),
    [
        ("thickness", ["thickness_m"]),
        ("vp", ["vp_mps"]),
        ("vs", ["vs_mps"]),
        ("density", ["density_kgm3"]),
        ("vs_at_fixed_poisson", ["vs_mps", "vp_mps"]),
    ],
)
def test_kernels_agree_with_central_differences(kernel, fields, mode):
    """At the top of this band the mode is trapped in the soft layer, and the surface hardly moves."""
    frequency = np.geomspace(25 if mode else 3, 20_000, 30)
    analytic = getattr(kernels(BURIED_SOFT, frequency, mode), kernel) * getattr(BURIED_SOFT, fields[0])
    for layer, step in enumerate(5e-4 * np.eye(4)):
        up, down = (
            replace(BURIED_SOFT, **{name: getattr(BURIED_SOFT, name) * factor for name in fields})
            for factor in (1 + step, 1 - step)
        )
        change = phase_velocity(*columns(up), frequency, mode) - phase_velocity(
            *columns(down), frequency, mode
        )
        assert analytic[:, layer] == pytest.approx(change / 1e-3, abs=0.05)


def test_the_eigenfunction_of_a_poisson_solid_is_rayleighs():
    """Aki and Richards (2002), section 7.2; their coefficients have four figures."""
    depth = np.array([7.0, 0, 1.3, 30, 2.65])
    kz = 2 * np.pi * 20 / (300 * POISSON_RAYLEIGH_RATIO) * depth
    p, s = np.exp(-0.8475 * kz), np.exp(-0.3933 * kz)
    shape = eigenfunctions(POISSON_SOLID, 20, depth)
    assert shape.horizontal[0] == pytest.approx((p - 0.5773 * s) / (0.8475 - 1.4679), abs=5e-4)
    assert shape.vertical[0] == pytest.approx((0.8475 * p - 1.4679 * s) / (0.8475 - 1.4679), abs=5e-4)


def test_the_kernel_is_has_integral_of_the_eigenfunctions():
    depth, frequency = np.linspace(0, 40, 8001), 25.0
    shape, mode = eigenfunctions(BURIED_SOFT, frequency, depth), kernels(BURIED_SOFT, frequency)
    k, layer = 2 * np.pi * frequency / mode.velocity_mps[0], BURIED_SOFT.layer_at(depth[:-1])
    (r1, d1), (r2, d2) = (
        ((r[0, 1:] + r[0, :-1]) / 2, np.diff(r[0]) / depth[1]) for r in (shape.horizontal, shape.vertical)
    )
    density, vs = BURIED_SOFT.density_kgm3[layer], BURIED_SOFT.vs_mps[layer]
    i1 = np.sum(density * (r1**2 + r2**2)) / 2
    integrand = (
        density * vs / (2 * mode.group_velocity_mps[0] * k**2 * i1) * ((k * r2 - d1) ** 2 - 4 * k * r1 * d2)
    )
    assert mode.vs[0] == pytest.approx(np.bincount(layer, integrand), abs=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"thickness_m": [0, 0]}, "layer 1: thickness_m is 0"),
        ({"vs_mps": [170, np.nan]}, "layer 2: vs_mps is nan"),
        ({"vp_mps": [170, 600]}, "layer 1: vp_mps 170 is not above"),
        ({"density_kgm3": [1800]}, "equally long"),
        ({"frequency_hz": [10, -1]}, "frequency_hz holds -1"),
        ({"frequency_hz": [np.nan]}, "frequency_hz holds nan"),
        ({"mode": -1}, "mode is -1"),
        ({"mode": 0.5}, "mode is 0.5"),
    ],
)
def test_what_is_not_physical_is_refused_with_its_cause(change, message):
    good = {
        "thickness_m": [2, 0],
        "vp_mps": [340, 600],
        "vs_mps": [170, 300],
        "density_kgm3": [1800, 1900],
        "frequency_hz": [10],
    }
    with pytest.raises(InvalidInputError, match=message):
        phase_velocity(**good | change)


def test_the_half_spaces_thickness_is_ignored():
    curves = [
        phase_velocity([2, last], [340, 600], [170, 300], [1800, 1900], [10, 40])
        for last in (0, 7, np.inf, np.nan)
    ]
    assert np.ptp(curves, axis=0).max() == 0
