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


def kerbs(*gaps):
    """Two kerbs of twelve spots, which fit themselves end for end unless a spot is left out."""
    return np.delete([(2.0 * n, y) for y in (0, 11.5) for n in range(12)], gaps, axis=0)


def spots_of(old_xy_m, rows, new_xy_m, **how):
    """Each new spot's old row, when the id of old row `rows[n]` now records spot n."""
    ids = IDS[: len(old_xy_m)]
    return match_geophones(ids, Layout(old_xy_m), [ids[row] for row in rows], Layout(new_xy_m), **how)


ORDERS = {
    "two swapped": [1, 0, *range(2, 24)],
    "shuffled": np.random.default_rng(0).permutation(24),
    "kerbs swapped": np.roll(np.arange(24), 12),
    "from the other end": np.arange(24)[::-1],
    "one further on": np.roll(np.arange(24), 1),
}
TURN, GRID_M = np.array([[0.6, 0.8], [-0.8, 0.6]]), (533_000, 3_989_000)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("shift_m", [(0, 0), GRID_M])
def test_no_order_of_the_ids_turns_or_mirrors_a_street(order, shift_m):
    error_m = np.random.default_rng(1).normal(0, 0.05, (24, 2))
    match = spots_of(kerbs(), ORDERS[order], kerbs() + error_m + shift_m)
    assert match.earlier.tolist() == list(range(24))
    assert np.allclose(match.transformed(kerbs()), kerbs() + shift_m, atol=0.1, rtol=0)


def test_shuffled_nodes_on_turned_axes_are_matched_only_if_the_shape_tells_its_ends_apart():
    rows = np.random.default_rng(0).permutation(23)
    assert spots_of(kerbs(3), rows, kerbs(3) @ TURN + GRID_M).earlier.tolist() == list(range(23))
    assert spots_of(kerbs(), ORDERS["shuffled"], kerbs() @ TURN + GRID_M).shared == 0


def test_a_mirror_image_is_never_a_change_of_coordinates():
    assert spots_of(kerbs(), range(24), (kerbs() * [1, -1]) @ TURN + GRID_M).shared == 0


@pytest.mark.parametrize("shift_m", [(-4.0, 0.0), None])
def test_an_origin_that_moves_with_the_ids_slides_no_kerb_along_itself(shift_m):
    match = spots_of(kerbs(), ORDERS["shuffled"], kerbs() - (4, 0), shift_m=shift_m)
    assert match.earlier.tolist() == list(range(24))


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
