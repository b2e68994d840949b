import numpy as np
import pytest

from support.passing_traffic import ARRAYS, ROAD_XY_M, line
from surfwave.geometry.layout import Layout
from surfwave.geometry.reach import reach
from surfwave.interferometry.settings import StackSettings


@pytest.mark.parametrize("origin", [0, 23])
def test_positions_run_from_the_origin_whatever_the_bearing_and_the_map_s_offset(origin):
    layout = Layout(line(200) + np.array([4e5, 5e6]), origin)
    assert layout.position_m == pytest.approx(2 * np.abs(np.arange(24) - origin), abs=1e-6)
    assert (np.diff(layout.position_m[layout.pairs()]) > 0).all()


def test_a_slightly_crooked_line_is_a_line_and_its_paths_run_along_it():
    layout = Layout(np.column_stack([2.0 * np.arange(25), np.arange(25) % 2]))
    assert layout.is_line
    assert layout.path_m(np.array([[0, 1]])) == pytest.approx([2])
    assert not Layout(ARRAYS["l"]).is_line


def test_ten_times_the_geophones_make_at_most_ten_times_the_pairs():
    assert len(Layout(line(0, np.arange(51))).pairs()) == 51 * 50 / 2
    assert 9 * 1275 < len(Layout(line(0, np.arange(510))).pairs()) <= 10.2 * 1275


@pytest.mark.parametrize(
    ("band_hz", "spacing_m", "window_s"), [((10, 60), 2, 1), ((2, 15), 2, 5), ((10, 60), 5, 2)]
)
def test_the_window_follows_the_band_and_the_aperture(band_hz, spacing_m, window_s):
    assert StackSettings(band_hz).window_for(Layout(line(0, spacing_m * np.arange(24)))) == window_s


def test_a_line_sees_from_its_spacing_to_six_tenths_of_its_length():
    seen = reach(Layout(ARRAYS["across"]), 210)
    assert (seen.shortest_wavelength_m, seen.longest_wavelength_m, seen.depth_m) == pytest.approx(
        (2.1, 27.6, 13.8)
    )
    assert seen.band_hz == pytest.approx((210 / 27.6, 100))


@pytest.mark.parametrize(
    ("count", "apart_m", "shift_m"), [(24, 11.5, 0), (51, 10, 0), (12, 30, 0), (24, 8, 30)]
)
def test_two_kerbs_are_two_lines_that_no_pair_crosses(count, apart_m, shift_m):
    kerb = np.column_stack([2.0 * np.arange(count), np.zeros(count)])
    xy_m = np.vstack([kerb, kerb + np.array([shift_m, apart_m])])
    xy_m += np.random.default_rng(0).normal(0, 0.1, xy_m.shape)
    layout = Layout(xy_m @ np.array([[0.6, 0.8], [-0.8, 0.6]]))
    assert sorted(each.tolist() for each in layout.lines) == np.arange(2 * count).reshape(2, -1).tolist()
    assert layout.axis == pytest.approx([0.6, 0.8], abs=0.01)
    first, second = layout.pairs().T
    assert ((first < count) == (second < count)).all()


@pytest.mark.parametrize(
    ("array", "lines"), [("uneven", 1), ("both sides", 1), ("grid", 0), ("l", 0), ("ring", 0)]
)
def test_no_other_layout_is_taken_for_parallel_lines(array, lines):
    assert len(Layout(ARRAYS[array]).lines) == lines


def arc(radius_m, length_m):
    angle = np.arange(0, length_m, 2.0) / radius_m
    return radius_m * np.c_[np.sin(angle), -np.cos(angle)]


def ladder(spacing_m, apart_m, count=12):
    return np.array([(spacing_m * n, y_m) for y_m in (0, apart_m) for n in range(count)], float)


@pytest.mark.parametrize(
    "xy_m",
    [
        pytest.param(np.r_[arc(567, 200), arc(578.5, 200)], id="20 degrees in 200 m"),
        pytest.param(np.r_[arc(25, 40), arc(36, 40)], id="a right angle"),
        pytest.param(ladder(5, 7), id="7 m apart at 5 m"),
        pytest.param(ladder(6, 5), id="nearer than their spacing"),
    ],
)
def test_kerbs_that_bend_or_stand_close_are_two_lines_in_any_order_of_rows(xy_m):
    rng = np.random.default_rng(0)
    order = rng.permutation(len(xy_m))
    layout, kerb = Layout((xy_m + rng.normal(0, 0.1, xy_m.shape))[order]), order < len(xy_m) / 2
    assert sorted(kerb[line].mean() for line in layout.lines) == [0, 1]
    assert np.equal(*kerb[layout.pairs().T]).all()


def test_positions_and_distances_across_follow_a_bend():
    layout = Layout(np.r_[arc(95, 150), arc(105, 150 * 105 / 95)])
    points_m = np.array([[0.0, -100], [102 * np.sin(1), -102 * np.cos(1)]])
    assert layout.frame_of(points_m) == pytest.approx([0, 100 - 2j], abs=0.5)
    assert np.angle(layout.heading_at(points_m[1])) == pytest.approx(1, abs=0.02)
    assert layout.path_m(np.array([[0, 10]])) == pytest.approx(2 * 95 * np.sin(10 / 95))


def test_a_side_road_is_a_branch_whose_positions_follow_on_and_the_junction_is_the_main_road_s():
    main = ladder(3, 10, 17)
    main = main[(main[:, 1] == 0) | (np.abs(main[:, 0] - 24) > 6)]
    layout = Layout(np.r_[main, ladder(3, 10, 6)[:, ::-1] + (19, 13)])
    assert [len(branch.geophones) for branch in layout.branches] == [len(main), 12]
    assert layout.branch_of(np.array([[24.0, 9], [24, 20]])).tolist() == [0, 1]
    assert layout.position_m[len(main) :].min() > layout.position_m[: len(main)].max() == pytest.approx(48)


def test_no_pair_spans_a_gap_unless_the_road_is_known():
    xy_m = line(0, np.r_[np.arange(0, 40, 2), np.arange(72, 100, 2)])
    spanning = [
        np.not_equal(*(layout.pairs() < 20).T).any()
        for layout in (Layout(xy_m), Layout(xy_m, road_xy_m=ROAD_XY_M))
    ]
    assert spanning == [False, True]


@pytest.mark.parametrize("xy_m", [3.0 * np.argwhere(np.ones((3, 10))), np.r_[arc(10, 62), arc(18, 112)]])
def test_a_long_grid_and_two_rings_are_no_street(xy_m):
    assert not Layout(xy_m).is_line


def test_a_line_down_a_bank_has_its_true_distances_and_keeps_its_map_coordinates():
    along_m = 2.0 * np.arange(12)
    xy_m = np.outer(along_m * 0.8, [0.6, 0.8])
    layout = Layout(xy_m, z_m=80 - 0.6 * along_m)
    assert layout.position_m == pytest.approx(along_m)
    assert layout.path_m(np.array([[0, 11]])) == pytest.approx(22)
    assert layout.spacing_m == pytest.approx(2)
    assert layout.xy_m is xy_m


def test_a_line_over_a_mound_is_as_long_as_the_arc():
    angle = np.linspace(-0.5, 0.5, 24)
    layout = Layout(np.column_stack([40 * np.sin(angle), 0 * angle]), z_m=40 * np.cos(angle))
    assert layout.aperture_m == pytest.approx(40, rel=1e-3)


def test_an_area_on_a_slope_has_the_distances_of_its_points_in_space():
    xy_m = np.random.default_rng(0).uniform(0, 30, (10, 2))
    points = np.column_stack([xy_m, xy_m @ [0.3, -0.2]])
    expected_m = np.linalg.norm(points[:, None] - points, axis=2)
    assert Layout(xy_m, z_m=points[:, 2]).distance_m == pytest.approx(expected_m)
