"""Sections and maps, from curves of known ground and from recordings of it."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from support.layered_grounds import MEADOW, exact_curve, local_curves
from surfwave.curve import LocalCurve
from surfwave.dispersion.passive import measure_dispersion, measure_stretches
from surfwave.errors import InvalidInputError, NotMeasurableError
from surfwave.geometry.layout import Layout
from surfwave.interferometry.settings import StackSettings
from surfwave.interferometry.stacking import stack_windows
from surfwave.inversion.banded import BandedSystem
from surfwave.inversion.constraints import Constraints, KnownLayer
from surfwave.inversion.lateral import invert_section
from surfwave.inversion.least_squares import invert_least_squares

LINE = [((x, 0), (x + 6, 0)) for x in range(0, 42, 2)]


def at_depth(section, depth_m):
    return section.vs_mps[:, np.searchsorted(section.top_m, depth_m, "right") - 1]


def contrast_percent(section, depth_m):
    return 100 * (at_depth(section, depth_m) / np.median(at_depth(section, depth_m)) - 1)


@pytest.mark.parametrize(("count", "bandwidth"), [(1, 1), (7, 1), (10, 3), (5, 5)])
def test_the_banded_solver_agrees_with_a_dense_inverse(count, bandwidth):
    rng = np.random.default_rng(0)
    system, dense = BandedSystem(count, bandwidth, np.eye(3)), np.eye(3 * count)
    for first in range(count):
        joined = np.arange(first, min(first + bandwidth + 1, count))
        shares, root = np.zeros(count), rng.standard_normal((3, 3))
        shares[joined] = rng.standard_normal(len(joined))
        system.add(joined, np.outer(shares[joined], shares[joined]), root @ root.T)
        dense += np.kron(np.outer(shares, shares), root @ root.T)
    right = rng.standard_normal((count, 3))
    assert system.solve(right).ravel() == pytest.approx(np.linalg.solve(dense, right.ravel()))
    blocks = np.einsum("cicj->cij", np.linalg.inv(dense).reshape(count, 3, count, 3))
    assert system.covariances() == pytest.approx(blocks)


def test_a_soft_zone_is_put_at_its_place_and_depth():
    section = invert_section(local_curves(LINE, zone_xy_m=(17, 0)))
    softest = contrast_percent(section, 4).argmin()
    assert section.position_m[softest] == pytest.approx(17, abs=2)
    assert contrast_percent(section, 4)[softest] < -12
    assert abs(contrast_percent(section, 0.5)[softest]) < 6
    assert abs(contrast_percent(section, 4)[abs(section.position_m - 17) > 9]).max() < 4


def test_neighbours_steady_a_section_of_uniform_ground_and_its_band_holds():
    curves = local_curves(LINE, noise=0.03)
    section = invert_section(curves)
    singly = [(p := invert_least_squares(local.curve)).vs_mps[p.ground.layer_at(4)] for local in curves]
    assert np.std(at_depth(section, 4)) < 0.6 * np.std(singly)
    depth = np.arange(0.05, section.resolved_depth_m.min(), 0.1)
    layer = np.searchsorted(section.top_m, depth, "right") - 1
    error = abs(section.vs_mps[:, layer] - MEADOW.vs_mps[MEADOW.layer_at(depth)])
    assert np.mean(error <= 1.645 * section.std_mps[:, layer]) >= 0.8


@pytest.mark.parametrize("lines_y_m", [range(0, 21, 4), (0, 12, 24)], ids=["grid", "three lines"])
def test_a_map_finds_the_zone_in_map_coordinates(lines_y_m):
    east, north = 4_500_000.0, 300_000.0
    paths = [((x, y), (x + 4, y)) for x in range(0, 20, 4) for y in lines_y_m]
    if len(lines_y_m) > 3:
        paths += [(start[::-1], end[::-1]) for start, end in paths]
    moved = [((east + x0, north + y0), (east + x1, north + y1)) for (x0, y0), (x1, y1) in paths]
    section = invert_section(local_curves(moved, zone_xy_m=(east + 6, north + 12)))
    contrast = contrast_percent(section, 4)
    assert section.xy_m[contrast.argmin()] - (east, north) == pytest.approx([6, 12], abs=2.1)
    assert contrast.min() < -10


def test_neither_the_order_of_the_curves_nor_their_direction_matters():
    curves = local_curves(LINE[:8], zone_xy_m=(9, 0))
    turned = [replace(local, from_xy_m=local.to_xy_m, to_xy_m=local.from_xy_m) for local in curves[::-1]]
    assert invert_section(turned).vs_mps == pytest.approx(invert_section(curves).vs_mps, rel=1e-4)


def test_positions_follow_the_layout_and_known_layers_are_kept():
    layout = Layout(np.c_[np.arange(0.0, 47, 2), np.zeros(24)], origin=23)
    constraints = Constraints(known_layers=(KnownLayer(0, 2, 170),))
    section = invert_section(local_curves(LINE, zone_xy_m=(17, 0)), None, constraints, layout=layout)
    assert section.position_m[contrast_percent(section, 4).argmin()] == pytest.approx(46 - 17, abs=2)
    assert np.all(section.vs_mps[:, section.top_m < 2] == 170)


def test_columns_whose_long_wavelengths_are_vague_see_less_deep():
    curves = local_curves(LINE)
    for local in curves[:6]:
        local.curve.std_mps[local.curve.wavelength_m > 8] *= 50
    depth_m = invert_section(curves).resolved_depth_m
    assert depth_m[0] < 0.6 * depth_m[-1]


def test_one_pair_gives_one_column_and_none_gives_a_reason():
    curve = exact_curve(MEADOW)
    section = invert_section([LocalCurve((0, 0), (2, 0), curve)])
    assert at_depth(section, 3.5) == pytest.approx([220], rel=0.05)
    with pytest.raises(NotMeasurableError):
        invert_section([])
    with pytest.raises(InvalidInputError, match="has no length"):
        invert_section([LocalCurve((1, 1), (1, 1), curve)])


def traffic_section(shared, folder, ground, seed):
    import obspy

    referee = shared / "referee"
    flags = ["--layout=along", "--minutes=6", f"--seed={seed}"]
    subprocess.run(
        [sys.executable, referee / "traffic.py", referee / f"ground/{ground}.npz", folder, *flags],
        check=True,
        timeout=300,
    )
    samples = np.array([obspy.read(path)[0].data for path in sorted(folder.glob("*.mseed"))], np.float32)
    layout = Layout(np.loadtxt(folder / "stations.csv", delimiter=",", skiprows=1, usecols=(1, 2)))
    stack = stack_windows(samples, np.ones(samples.shape, bool), 250.0, layout, StackSettings()).stack
    curve = measure_dispersion(stack, layout)
    return invert_section(measure_stretches(stack, layout, curve), invert_least_squares(curve), layout=layout)


def test_traffic_shows_the_loosened_zone_of_an_independent_3d_simulation(shared, tmp_path):
    """The zone is 5 m wide and 3 m tall, 4 m below position 17 m."""
    sound = traffic_section(shared, tmp_path / "sound", "sound", 1)
    loosened = traffic_section(shared, tmp_path / "loosened", "sound-loosened", 2)
    contrast = 100 * (loosened.vs_mps / np.median(loosened.vs_mps, axis=0) - 1)
    column, layer = np.unravel_index(contrast.argmin(), contrast.shape)
    assert loosened.position_m[column] == pytest.approx(17, abs=3)
    assert 2 <= loosened.top_m[layer] <= 5
    assert contrast.min() < -5 < contrast_percent(sound, loosened.top_m[layer]).min()
