"""A street that is visited with a box of nodes, which go back on the same marks in another order."""

import json

import numpy as np
import pytest

from support.living_site import BASELINE, CAVITY, LivingSite
from vswatch.alerts.actions import close
from vswatch.config.georeference import Georeference
from vswatch.config.load import load_config
from vswatch.station.plan import plan_sites
from vswatch.store.visits import read_visits
from vswatch.times import DAY, MINUTE


@pytest.fixture(scope="module")
def _first(tmp_path_factory):
    site = LivingSite(tmp_path_factory.mktemp("first"), "kerbs")
    site.settings["alerts"] = {"clearing": 3}
    return site.live("sound", BASELINE)


@pytest.fixture(scope="module")
def _found(_first, tmp_path_factory):
    return _first.copy(tmp_path_factory.mktemp("found")).visit(60, "hollow", 4)


@pytest.fixture
def first(_first, tmp_path):
    """After its first visit, which is its baseline."""
    return _first.copy(tmp_path)


@pytest.fixture
def found(_found, tmp_path):
    """After a visit on day 60, which has found a cavity."""
    return _found.copy(tmp_path)


def off_m(alert):
    return np.hypot(alert["x_m"] - CAVITY.x_m, alert["y_m"] - CAVITY.y_m)


def compared(site):
    return [stack["change"] is not None for stack in site.export()["stacks"]]


def test_shuffled_nodes_keep_the_baseline_and_find_a_new_cavity_at_its_place(found):
    (alert,) = found.alerts()
    assert off_m(alert) < 1.5
    assert alert["position_m"] == pytest.approx(CAVITY.x_m, abs=1.5)
    assert found.causes() == ["first", "carried"]
    assert found.events("table") == ["the nodes were laid out anew, and 32 of 32 stand on known spots"]


@pytest.mark.parametrize("order", [np.roll(np.arange(32), 16), np.arange(32)[::-1]], ids=["kerbs", "ends"])
def test_an_alert_neither_moves_nor_recovers_when_the_ids_are_swapped(found, order):
    (before,) = found.alerts()
    (alert,) = found.relay(order).live("hollow", 4).alerts()
    assert (alert["key"], alert["ended"]) == (before["key"], None)
    assert off_m(alert) < 1.5


def test_a_reversed_node_is_known_as_such_on_its_new_spot(first):
    records = first.records

    def with_one_reversed(*arguments, **how):
        spot = next(n for n, id_ in first.ids.items() if id_ == "XX.G05..DPZ")
        return records(*arguments, **how, reversed_=spot)

    first.records = with_one_reversed
    for day in (30, 60):
        faults = {each["id"]: each["state"] for each in first.visit(day, "sound", 1).export()["channels"]}
        assert {id_: state for id_, state in faults.items() if state != "ok"} == {"XX.G05..DPZ": "reversed"}


def test_an_old_visit_that_is_added_later_is_compared_and_shows_the_same_alert(found):
    (before,) = found.alerts()
    found.visit(90, "hollow", 1).visit(120, "hollow", 1)
    (alert,) = found.visit(30, "hollow", 4).alerts()
    assert (alert["key"], alert["raised"], alert["ended"]) == (before["key"], before["raised"], None)
    assert off_m(alert) < 1.5
    assert compared(found) == [False] * BASELINE + [True] * 10
    with found.results() as results:
        visits = read_visits(results)
        assert [(each.start_ns - visits[0].start_ns) // DAY for each in visits] == [0, 30, 60, 90, 120]
        assert results.estimates(alert["key"], 99)[0][0] <= visits[1].start_ns + 4 * MINUTE


def test_an_old_visit_does_not_raise_anew_what_a_person_has_closed(found):
    close(found.config, None, found.alerts()[0]["key"], "Grouted")
    assert [alert["ended"] for alert in found.visit(30, "hollow", 4).alerts()] == ["closed"]


def test_late_files_of_a_stored_visit_keep_that_visits_table(first):
    first.visit(30, "sound", 1)
    ids, minute = first.ids, first.minute
    first.visit(60, "sound", 1).ids = ids
    assert compared(first.send("sound", [minute]))[BASELINE:] == [True] * 3
    assert not any("is added with" in text for text in first.events("table"))


def test_a_table_in_degrees_is_matched_by_place_although_its_origin_moves_with_the_ids(tmp_path):
    """The second visit lacks the first spots, and has further ones, so its shape alone would slide it along."""
    kerbs_m = np.array([(2.0 * n, y) for n in range(14) for y in (0, 11.5)])
    degrees, setups = Georeference.around(37.5, 127).degrees(kerbs_m), []
    (tmp_path / "vswatch.yaml").write_text(json.dumps({"sites": [{"name": "a", "stations": "stations.csv"}]}))
    for spots in (range(26), range(2, 28)):
        rows = [
            f"XX.N{n:02}..DPZ,{degrees[spot, 0]:.9f},{degrees[spot, 1]:.9f}" for n, spot in enumerate(spots)
        ]
        (tmp_path / "stations.csv").write_text("\n".join(["id,latitude,longitude", *rows]))
        setups.append(plan_sites(load_config(tmp_path / "vswatch.yaml"))[0].setup)
    assert setups[1].match(setups[0]).earlier.tolist() == [*range(2, 26), -1, -1]


def test_records_of_nodes_that_serve_two_streets_go_to_neither_unless_one_is_named(tmp_path, vswatch):
    site = LivingSite(tmp_path)
    (tmp_path / "records.mseed").write_bytes(b"".join(site.records("sound", 0, seconds=5)))
    site.config.sites[0].stations.rename(tmp_path / "other.csv")
    sites = [{"name": "elm", "stations": "other.csv"}, {"name": "oak", "stations": "stations.csv"}]
    config = site.relay(range(19, -1, -1)).config.data_dir.parent / "vswatch.yaml"
    config.write_text(json.dumps({"sites": sites}))
    assert (
        "say with --site which street"
        in vswatch("replay", config, tmp_path / "records.mseed", status=2).stderr
    )
    assert not (tmp_path / "data").exists()
