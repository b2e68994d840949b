"""A place that a sentence names is drawn at those coordinates, on a street that is turned in a national grid."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.patches import Circle

from support.scans import finding, scan_of
from support.stored_sites import StoredSite, grid, line, write_config
from vswatch.plots.monitoring import change_figure, plan_figure, sensitivity_figure
from vswatch.plots.road import road_figure, smallest_cavity_figure
from vswatch.plots.scan import findings_figure, not_seen_figure
from vswatch.store.history import read_status
from vswatch.store.images import view_road
from vswatch.store.reader import EARLIEST_NS, LATEST_NS
from vswatch.store.works import Works

ORIGIN_XY_M, AXES = np.array([533_000, 3_989_000]), np.array([[0.6, 0.8], [-0.8, 0.6]])
CAVITY_XY_M = ORIGIN_XY_M + (16, 4) @ AXES
WORKS = Works("trench", *CAVITY_XY_M, 5.0, 0, 1, "a $ign", "planned")


def stored(folder, xy_m, road=True):
    return StoredSite(write_config(folder, "elm"), "elm", xy_m, spectra=False, road=road).learn()


def marks(axis):
    """Each tick's place, and the number that a reader sees there."""
    axis.figure.draw_without_rendering()
    assert axis.get_offset_text().get_text() == ""
    return [float(label.get_text().replace("−", "-")) for label in axis.get_ticklabels()], axis.get_ticklocs()


@pytest.mark.parametrize(
    ("origin_xy_m", "axes", "words"),
    [
        pytest.param((0, -5.3), np.eye(2), "x 16.0 m, y -1.3 m", id="a kerb that is not at y 0"),
        pytest.param(ORIGIN_XY_M, AXES, "x 533006.4 m, y 3989015.2 m", id="turned"),
    ],
)
def test_an_alerts_spot_lies_where_the_axes_read_as_its_words(tmp_path, origin_xy_m, axes, words):
    site = stored(tmp_path, origin_xy_m + line() @ axes).raise_cavity()
    view = view_road(site.writer, EARLIEST_NS, LATEST_NS)
    drawn = road_figure(view.map, view.layout, view.alerts).axes[0]
    (mesh,), (label,) = drawn.collections, drawn.texts
    row, column = np.unravel_index(mesh.get_array().argmax(), mesh.get_array().shape)
    x_m, y_m = mesh.get_coordinates()[row : row + 2, column : column + 2].mean(axis=(0, 1))
    assert label.get_text() == f"alert at {words}" == f"alert at x {x_m:.1f} m, y {y_m:.1f} m"
    for read, ticks in map(marks, (drawn.xaxis, drawn.yaxis)):
        assert read == pytest.approx(ticks, abs=1e-6)


def test_every_map_from_above_is_marked_in_full_and_draws_the_works(tmp_path):
    site = stored(tmp_path, ORIGIN_XY_M + line() @ AXES).watch()
    view, scan = (
        view_road(site.writer, EARLIEST_NS, LATEST_NS),
        scan_of(finding(16, 4)).moved(AXES, ORIGIN_XY_M),
    )
    (tmp_path / "area").mkdir()
    area = stored(tmp_path / "area", ORIGIN_XY_M + grid(), road=False).watch()
    for figure in (
        road_figure(view.map, site.layout, (), [WORKS]),
        smallest_cavity_figure(view.sensitivity, site.layout, [WORKS]),
        plan_figure(site.layout, ["ok"] * 24, (), [WORKS]),
        findings_figure(scan, site.layout, [True], (), [WORKS]),
        not_seen_figure(scan, site.layout, [WORKS]),
        change_figure(read_status(area.writer).change.value, area.layout, (), [WORKS]),
    ):
        drawn = figure.axes[0]
        (circle,) = (each for each in drawn.get_children() if isinstance(each, Circle))
        assert (*circle.center, circle.radius) == (*CAVITY_XY_M, 5)
        assert figure.legends[0].get_texts()[-1].get_text() == "roadworks, planned"
        read, ticks = marks(drawn.yaxis)
        assert read == pytest.approx(ticks, abs=1e-6) and min(read) > 3_988_000


def test_a_section_frames_the_stretch_of_its_line_that_works_cover(tmp_path):
    site = stored(tmp_path, ORIGIN_XY_M + line() @ AXES).watch()
    seen = read_status(site.writer).sensitivity
    # A circle of 5 m, 4 m from the line, cuts 3 m to either side.
    (frame,) = sensitivity_figure(seen, site.layout, [WORKS, replace(WORKS, radius_m=3.0)]).axes[0].patches
    along_m = frame.get_patch_transform().transform(frame.get_path().vertices)[:, 0]
    assert (along_m.min(), along_m.max()) == pytest.approx((13, 19), abs=0.11)
