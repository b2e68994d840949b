"""A street with both kerbs lined, through the real pipeline: a cavity under a lane, edits, upgrades and expiry."""

from unittest.mock import patch

import numpy as np
import pytest

from support.living_site import BASELINE, CAVITY, SCENARIO, LivingSite
from vswatch.alerts.actions import close
from vswatch.pipeline import revising
from vswatch.store.images import summed_image, why_no_image
from vswatch.store.products import IMAGE
from vswatch.store.reader import EARLIEST_NS, LATEST_NS
from vswatch.store.retention import expire_results
from vswatch.store.rows import Stage
from vswatch.store.writer import ResultsWriter
from vswatch.times import DAY, MINUTE


@pytest.fixture(scope="module")
def _hollow(tmp_path_factory):
    site = LivingSite(tmp_path_factory.mktemp("street"), "kerbs")
    site.settings["alerts"] = {"clearing": 3}
    return site.live("sound", BASELINE + 1).live("hollow", 4)


@pytest.fixture
def hollow(_hollow, tmp_path):
    return _hollow.copy(tmp_path)


@pytest.fixture(scope="module")
def _without_road(tmp_path_factory):
    """As a release without imaging would have left it."""

    with patch.object(revising, "road_records", return_value=None):
        return LivingSite(tmp_path_factory.mktemp("earlier"), "kerbs").live("sound", BASELINE)


def off_m(alert, xy_m=(CAVITY.x_m, CAVITY.y_m)):
    return np.hypot(alert["x_m"] - xy_m[0], alert["y_m"] - xy_m[1])


def lose_the_records(site):
    for path in (site.data / "sds").rglob("*.D.20*"):
        path.write_bytes(b"")


def test_a_cavity_under_a_lane_is_one_alert_at_its_place_and_depth(hollow):
    (alert,) = hollow.alerts()
    assert off_m(alert) < 1.5
    assert alert["depth_m"][0] < CAVITY.depth_m < alert["depth_m"][1]
    assert hollow.causes() == ["first"]


def a_geophone_less(site):
    del site.table[8]


def reordered_on_the_national_grid(site):
    site.table = dict(reversed(site.table.items()))
    for row in site.table.values():
        row[1:] = on_the_grid(*row[1:])


def on_the_grid(x_m, y_m):
    return 533_000 + 0.6 * x_m - 0.8 * y_m, 3_989_000 + 0.8 * x_m + 0.6 * y_m


def another_band(site):
    site.settings["band_hz"] = [12, 50]


@pytest.mark.parametrize("edit", [a_geophone_less, reordered_on_the_national_grid, another_band])
def test_the_alert_outlasts_an_edit_and_ends_when_the_cavity_is_filled(hollow, edit):
    (before,) = hollow.alerts()
    edit(hollow)
    (alert,) = hollow.live("hollow", 4).alerts()
    true_xy_m = CAVITY.x_m, CAVITY.y_m
    assert (alert["key"], alert["ended"]) == (before["key"], None)
    assert (
        off_m(alert, on_the_grid(*true_xy_m) if edit is reordered_on_the_national_grid else true_xy_m) < 1.5
    )
    assert [(each["key"], each["ended"]) for each in hollow.live("sound", 5).alerts()] == [
        (alert["key"], "recovered")
    ]


def test_a_closed_cavity_is_normal_and_neither_it_nor_its_filling_raises_another_alert(hollow):
    close(hollow.config, None, hollow.alerts()[0]["key"], "An old drain")
    assert [each["ended"] for each in hollow.live("hollow", 7).live("sound", 4).alerts()] == ["closed"]


def test_stacks_that_are_analysed_again_keep_their_images_once_the_records_have_gone(hollow):
    with hollow.results() as results:
        before = summed_image(results, EARLIEST_NS, LATEST_NS).image
    lose_the_records(hollow)
    with ResultsWriter(hollow.data) as results:
        results.analyse_again(0)
        assert results.count_at(Stage.STACKED) > 0
    with ResultsWriter(hollow.send("hollow", []).data) as results:
        assert results.count_at(Stage.STACKED) == 0
        assert np.array_equal(summed_image(results, EARLIEST_NS, LATEST_NS).image.percent, before.percent)
    assert [each["ended"] for each in hollow.alerts()] == [None]


def test_expired_images_live_on_in_their_days_sum_and_as_an_alerts_evidence(hollow):
    site = hollow.config.sites[0]
    site = site.model_copy(
        update={"retention": site.retention.model_copy(update={"stacks": 0}), "rolling": 0}
    )
    with ResultsWriter(hollow.data) as results:
        before = summed_image(results, SCENARIO.start_ns, SCENARIO.start_ns + DAY).image
        expire_results(results, site, LATEST_NS)
        after = summed_image(results, SCENARIO.start_ns, SCENARIO.start_ns + DAY).image
        kept_ns = [start_ns + MINUTE for start_ns, _ in results.series(IMAGE)]
        assert tuple(kept_ns) == results.alerts()[0].alert.evidence_ns
    assert (before.stack_count, after.stack_count) == (5, 5)
    assert after.percent == pytest.approx(before.percent, abs=1e-3)


def test_a_baseline_of_an_earlier_release_gains_the_road_from_its_own_records(_without_road, tmp_path):
    """The cavity is there in the first stack after the upgrade, so only the old records can show it."""
    site = _without_road.copy(tmp_path).live("hollow", 4)
    assert site.causes() == ["first", "imaged"]
    (alert,) = site.alerts()
    assert off_m(alert) < 1.5


def test_with_those_records_gone_it_learns_the_road_from_the_next_and_watches_meanwhile(
    _without_road, tmp_path
):
    site = _without_road.copy(tmp_path)
    lose_the_records(site)
    with site.live("sound", 3).results() as results:
        assert "yet to be learnt" in why_no_image(results, results.latest_stack().start_ns)
    site.live("sound", 5).live("hollow", 4)
    assert all(stack["change"] for stack in site.export()["stacks"][BASELINE:])
    (alert,) = site.alerts()
    assert (site.causes(), off_m(alert) < 1.5) == (["first", "imaged"], True)


def test_geophones_that_were_dead_join_the_image_and_a_cavity_among_them_is_then_found(tmp_path):
    site, late = LivingSite(tmp_path, "kerbs"), [*range(6, 11), *range(22, 27)]
    site.live("sound", BASELINE + 1, without=late).live("sound", BASELINE + 3)
    assert (site.causes(), site.alerts()) == (["first", "joined"], [])
    with ResultsWriter(site.data) as results:
        assert len(results.baseline(results.baseline_for().id).road.geophones) == 32
    (alert,) = site.live("hollow", 4).alerts()
    assert (alert["seen_by"], off_m(alert) < 1.5) == ("imaging", True)


def test_a_few_geophones_are_told_why_they_image_nothing(tmp_path):
    site = LivingSite(tmp_path)
    site.table = {n: row for n, row in site.table.items() if n < 11}
    with site.live("sound", BASELINE + 1).results() as results:
        assert "at least 12 geophones" in why_no_image(results, results.latest_stack().start_ns)
