"""`vswatch rehearse`, on a street with two kerbs."""

import json
import shutil

import pytest
from typer.testing import CliRunner

from support.living_site import BASELINE, LivingSite
from surfwave.errors import InvalidInputError, NotMeasurableError
from vswatch.cli.app import app
from vswatch.errors import InputError

REFUSALS = (InputError, InvalidInputError, NotMeasurableError)


@pytest.fixture(scope="module")
def _street(tmp_path_factory):
    return LivingSite(tmp_path_factory.mktemp("street"), "kerbs").live("sound", BASELINE + 4)


@pytest.fixture
def street(_street, tmp_path):
    return _street.copy(tmp_path)


def rehearse(site, *flags):
    arguments = ["rehearse", site.config.data_dir.parent / "vswatch.yaml", *flags]
    return json.loads(CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout)


def stored(site):
    files = (each for each in site.data.rglob("*") if each.is_file() and each.stat().st_size)
    return {each: each.read_bytes() for each in files if not each.name.endswith("-shm")}


def test_a_cavity_is_caught_at_its_place_by_the_watch_and_the_scan_and_nothing_is_stored(street):
    street.settings["scan"], before = True, stored(street)
    told = rehearse(street, "--cavity=13,7,3,2.5")
    assert told["caught"]
    for method in ("watch", "scan"):
        assert told[method]["caught"], told
        assert (told[method]["x_m"], told[method]["y_m"]) == pytest.approx((13, 7), abs=1.5)
    assert told["watch"]["after_s"] == 180
    assert stored(street) == before


def test_a_grid_gives_a_report_that_claims_only_the_widths_that_were_caught_everywhere(street, tmp_path):
    report = tmp_path / "acceptance.html"
    told = rehearse(street, "--report", report, "--places=2", "--depths=3", "--widths=0.3,2.5")
    assert [each["caught"] for each in told["trials"]] == [False, True] * 2
    assert told["smallest"] == [{"depth_m": 3, "watch_width_m": 2.5, "scan_width_m": None}]
    assert not told["caught"]
    assert "2 of 4 cavities caught" in report.read_text()
    assert "The scan was not tried: scan is off" in report.read_text()
    assert str(tmp_path) not in report.read_text()


def test_an_alert_that_is_there_already_is_no_catch(street):
    told = rehearse(street.live("hollow", 4), "--cavity=17,4,8,0.3")
    assert (told["caught"], told["watch"]["reason"]) == (False, "the same alert is there without it")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([], "give --cavity"),
        (["--cavity=17,4,3"], "write x, y, depth and width"),
        (["--cavity=17,4,nan,2"], "write x, y, depth and width"),
        (["--cavity=17,4,1,3"], "depth"),
        (["--cavity=170,4,3,2"], "outside the road that is imaged"),
        (["--cavity=17,4,3,2", "--places=2"], "without --cavity"),
        (["--report=acceptance.pdf"], "a report is HTML"),
        (["--report=acceptance.html", "--depths=1", "--widths=3"], "no cavity of that grid is buried"),
    ],
)
def test_a_cavity_that_cannot_be_is_refused(street, flags, cause):
    with pytest.raises(REFUSALS, match=cause):
        rehearse(street, *flags)


def test_a_site_with_no_baseline_or_no_records_says_so(street, tmp_path_factory):
    shutil.rmtree(street.data / "sds")
    with pytest.raises(REFUSALS, match="expired or were deleted"):
        rehearse(street, "--cavity=17,4,3,2")
    with pytest.raises(REFUSALS, match="no complete baseline"):
        rehearse(LivingSite(tmp_path_factory.mktemp("new"), "kerbs").live("sound"), "--cavity=17,4,3,2")
