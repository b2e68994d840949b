"""The map under the road in the verdict, the API, the report and files, for a street that runs north-east."""

import json
import urllib.error
from contextlib import closing

import numpy as np
import pytest
from scipy.io import netcdf_file

from support.browsing import fetch, serving
from support.stored_sites import BASELINE_STACKS, STACK_NS, START_NS, StoredSite, line
from vswatch.reports.monitoring import alert_report
from vswatch.times import format_time
from vswatch.views.status_cache import StatusCache

ORIGIN_XY_M, AXES = np.array([533_000, 3_989_000]), np.array([[0.6, 0.8], [-0.8, 0.6]])
CAVITY_XY_M = ORIGIN_XY_M + (16, 4) @ AXES
HOLLOW_FROM = format_time(START_NS + (BASELINE_STACKS + 3) * STACK_NS)


@pytest.fixture
def street(config):
    site = StoredSite(config, "elm", ORIGIN_XY_M + line() @ AXES, road=True)
    with site.writer:
        yield site


def answer(config, site, path):
    with serving(config, lambda: [site.health()]) as address:
        try:
            with fetch(f"{address}/api/v1/sites/elm{path}", timeout=60) as response:
                return json.load(response)
        except urllib.error.HTTPError as error:
            with error:
                return error.code, json.load(error)["error"]


def sentences(config, site):
    with closing(StatusCache()) as statuses:
        return " ".join(statuses.conditions(config, [site.health()])[0].ground.sentences)


def test_no_change_is_claimed_only_for_the_ground_that_is_seen(config, street):
    whole = "Under nine tenths of the road, a new cavity 2.4 m wide and 3 m down would be caught."
    assert whole in sentences(config, street.learn().watch())
    street.hidden_from_m = 20
    partly = "Only 42% of the road is watched, and not the part beside G10 to G23."
    assert partly in sentences(config, street.watch())
    # The hour's sum holds a stack that saw it all, but the map is of the time that it ends.
    for path, name in (("/road", "score"), ("/road/sensitivity", "diameter_m")):
        values = np.array(answer(config, street, path)[name], float).reshape(-1, 47)
        assert np.isnan(values).all(axis=0).tolist() == [False] * 20 + [True] * 27


def test_a_strong_spot_stays_on_the_map_when_its_ground_is_lost(config, street):
    street.learn().raise_cavity().hidden_from_m = 0
    score = np.array(answer(config, street.watch(), "/road")["score"], float)
    assert (score[4, 16] > 12, np.nanmin(score) >= 7) == (True, True)


def test_a_site_without_an_image_is_only_partly_watched(config):
    site = StoredSite(config, "elm").learn().watch()
    found = answer(config, site, "")
    assert (found["ground"]["state"], found["coverage"]) == ("partial", {"array_share": 1, "road_share": 0})
    assert found["ground"]["sentences"][0] == "The road is not watched."
    assert answer(config, site, "/road")[0] == answer(config, site, "/road/sensitivity")[0] == 404


def test_a_map_of_expired_stacks_holds_nothing_from_outside_its_range_and_names_its_own(config):
    site = StoredSite(config, "elm", spectra=False, road=True).learn().watch(8).raise_cavity().watch(7)
    site.expire(config)
    day = f"/road?from={format_time(START_NS - 20 * 3600 * 10**9)}&to="
    assert "have expired" in answer(config, site, f"{day}2026-03-02T02:10Z")[1]
    evidence = answer(config, site, f"{day}2026-03-02T02:40Z")
    assert (evidence["stacks"], evidence["from"][11:16], evidence["to"][11:16]) == (2, "02:20", "02:40")
    assert answer(config, site, f"{day}2026-03-02T04:00Z")["stacks"] == 18


def test_a_sum_gains_on_the_noise_of_its_stacks_but_not_on_the_baselines(config, street):
    street.learn().watch(3).raise_cavity()
    found = answer(config, street, f"/road?from={HOLLOW_FROM}")
    score = np.array(found["score"])
    across, along = np.unravel_index(score.argmax(), score.shape)
    xy_m = found["origin_xy_m"] + (found["along_m"][along], found["across_m"][across]) @ np.array(
        found["axes"]
    )
    assert xy_m == pytest.approx(CAVITY_XY_M, abs=0.01)
    # A stack's variance of 1 is five parts its own and one part that of the six stacks of the baseline.
    assert score.max() == pytest.approx(12 / np.sqrt(5 / 6 / 3 + 1 / 6), abs=0.05)
    hour = answer(config, street, "/road")
    assert (hour["stacks"], np.min(hour["percent"])) == (6, -6)
    assert not np.any(answer(config, street, f"/road?to={HOLLOW_FROM}")["score"])


def test_a_map_that_cannot_be_made_says_why(config, street):
    assert answer(config, street, "/road") == (404, "no stack has closed in this period")
    assert "the baseline is being learnt" in answer(config, street.learn(3), "/road")[1]
    assert answer(config, street.learn(3).watch(), "/road?from=2020-01-01T00:00:00Z")[0] == 400


def test_the_report_on_a_cavity_shows_the_stacks_that_raised_it(config, street):
    text = alert_report(config.sites[0], street.learn().watch(3).raise_cavity().watch(2).folder, "cavity")
    assert "At x 533006.4 m, y 3989015.2 m, centred 1.8 to 4.2 m deep" in text
    assert "The sum of 3 stacks" in text
    assert "smallest new cavity" in text


def test_the_map_is_saved_with_the_tables_coordinates_and_unseen_pixels_masked(street, tmp_path, vswatch):
    street.hidden_from_m = 40
    street.learn().watch(3).raise_cavity()
    for name in ("road.nc", "road.png"):
        vswatch("save", "road", tmp_path / "vswatch.yaml", tmp_path / name, "--from", HOLLOW_FROM)
    with netcdf_file(tmp_path / "road.nc", mmap=False, maskandscale=True) as file:
        change, x_m, y_m, smallest_m = (
            file.variables[name][:] for name in ("change", "x", "y", "smallest_cavity")
        )
    assert (change.min(), x_m.flat[change.argmin()], y_m.flat[change.argmin()]) == (-12, *CAVITY_XY_M)
    assert change.mask.all(axis=0).tolist() == [False] * 40 + [True] * 7
    assert smallest_m[:, 4, 16].tolist() == [1.4, 1.9, 3.4]
    assert (tmp_path / "road.png").read_bytes().startswith(b"\x89PNG")
    assert "end it in .nc" in vswatch("save", "road", tmp_path / "vswatch.yaml", "road.csv", status=2).stderr
