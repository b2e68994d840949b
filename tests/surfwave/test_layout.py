import numpy as np
import pytest

from support.passing_traffic import ARRAYS, line
from surfwave.interferometry.settings import StackSettings
from surfwave.layout import Layout
from surfwave.reach import reach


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
