import numpy as np
import pytest

from support.changing_ground import LINE, plane_waves, zone
from surfwave.geometry.layout import Layout
from surfwave.monitoring.matching import carried_stack, match_geophones

IDS = [f"G{n}" for n in range(24)]


def earlier(ids, xy_m):
    return match_geophones(IDS, LINE, ids, Layout(xy_m)).earlier.tolist()


@pytest.mark.parametrize(("shift_m", "row"), [(0.02, 5), (0.25, 5), (0.5, -1)])
@pytest.mark.parametrize("new_id", ["G5", "spare"])
def test_a_geophone_is_its_spot_whatever_its_id(shift_m, row, new_id):
    xy_m = LINE.xy_m.copy()
    xy_m[5, 1] += shift_m
    assert earlier([*IDS[:5], new_id, *IDS[6:]], xy_m) == [*range(5), row, *range(6, 24)]


def test_two_ids_that_change_places_are_both_new():
    assert earlier([IDS[1], IDS[0], *IDS[2:]], LINE.xy_m) == [-1, -1, *range(2, 24)]


def test_another_system_of_coordinates_moves_no_geophone_but_another_spacing_does():
    xy_m = LINE.xy_m @ [[0.6, 0.8], [-0.8, 0.6]] + (533_000, 3_989_000)
    xy_m[7] += 3
    assert earlier(IDS, xy_m) == [*range(7), -1, *range(8, 24)]
    assert earlier(IDS, 1.5 * LINE.xy_m) == [0] + [-1] * 23


def test_a_carried_stack_is_what_the_edited_array_would_have_measured():
    """The table is shuffled and counted from the other end, one geophone has gone, and one has come."""
    rows = np.r_[23, np.random.default_rng(0).permutation(22)]
    layout = Layout(np.vstack([LINE.xy_m[rows], [50, 0]]))
    match = match_geophones(IDS, LINE, [*(IDS[row] for row in rows), "new"], layout)
    expected = plane_waves(0, zone(15, -8), layout=layout, directions=(3, 1), noise=0)
    carried = carried_stack(plane_waves(0, zone(15, -8), directions=(1, 3), noise=0), match, expected.pairs)
    known = (expected.pairs != 23).all(axis=1)
    assert np.allclose(carried.spectra[:, known], expected.spectra[:, known], atol=1e-3)
    assert np.array_equal(carried.weights, expected.weights * known)
    assert not carried.spectra[:, ~known].any()
