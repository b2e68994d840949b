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
    assert "road" not in sentences(config, street.learn().watch())
    street.hidden_from_m = 20
    assert "saw only 43% of the ground under the road" in sentences(config, street.watch())


def test_a_site_without_an_image_says_that_the_road_is_not_watched(config, elm):
    assert "and not the road" in sentences(config, elm.learn().watch())
    assert answer(config, elm, "/road")[0] == answer(config, elm, "/road/sensitivity")[0] == 404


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
