"""A street that is visited with a box of nodes, which go back on the same marks in another order."""

import asyncio
import json
import re
from contextlib import closing

import numpy as np
import pytest

from support.browsing import client_of
from support.living_site import BASELINE, CAVITY, ZONE_M, LivingSite
from support.stored_sites import START_NS, StoredSite, write_config
from vswatch.alerts.actions import close
from vswatch.config.georeference import Georeference
from vswatch.config.load import load_config
from vswatch.health import SiteHealth
from vswatch.reports.fleet import fleet_report
from vswatch.reports.monitoring import period_report
from vswatch.station.plan import plan_sites
from vswatch.store.products import IMAGE
from vswatch.store.reader import EARLIEST_NS, LATEST_NS
from vswatch.store.visits import read_visits
from vswatch.times import DAY, MINUTE
from vswatch.views.status_cache import StatusCache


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


def test_moves_are_solved_only_after_a_new_planting_even_if_the_table_is_the_same(first):
    def solved(site):
        with site.results() as results:
            return results.latest(IMAGE)[1].displaced_m is not None

    first.planting = 1
    assert not solved(first.live("sound"))
    first.minute += 30 * 24 * 60
    assert solved(first.live("sound"))


def test_a_line_across_the_road_that_is_planted_anew_raises_no_alert(tmp_path):
    site = LivingSite(tmp_path).live("sound", BASELINE).visit(30, "sound", 6)
    assert (site.export()["alerts"], compared(site)[BASELINE:]) == ([], [True] * 6)
    assert [each["position_m"] for each in site.live("loose", 5).alerts()] == [pytest.approx(ZONE_M, abs=3)]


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


def test_the_months_between_visits_expire_nothing(first):
    first.settings["retention"] = {"raw": "1d", "stacks": "1d", "history": "2d"}
    assert len(first.visit(30, "sound", 1).visit(60, "sound", 1).export()["stacks"]) == BASELINE + 2
    assert len(list(first.data.glob("sds/*/XX/G00/*/*"))) == 3


def test_late_files_of_a_stored_visit_keep_that_visits_table(first):
    first.visit(30, "sound", 1)
    ids, minute = first.ids, first.minute
    first.visit(60, "sound", 1).ids = ids
    assert compared(first.send("sound", [minute]))[BASELINE:] == [True] * 3
    assert not any("is added with" in text for text in first.events("table"))


def at_rest(site):
    """As the daemon would show it today, long after the last visit."""
    with closing(StatusCache()) as statuses:
        return statuses.condition(site.config, site.config.sites[0], None)


def test_between_visits_a_site_says_when_it_was_last_seen_and_claims_no_more(first):
    assert at_rest(first).ground.headline.endswith(": not yet compared")
    assert at_rest(first.visit(30, "sound", 2)).ground.headline == "Last seen 2026-02-04: not yet compared"
    condition = at_rest(first.live("sound", 2))
    assert condition.ground.state == "visited"
    assert condition.ground.headline == "Last seen 2026-02-04: no change found, but not scanned"
    assert (condition.station.headline, condition.coverage) == ("Only visited", None)


def test_an_alert_outranks_the_last_visit_and_no_metric_says_that_a_station_is_down(found):
    async def scraped():
        async with client_of(found.config, SiteHealth("trial")) as client:
            return await (await client.get("/metrics")).text()

    condition, metrics = at_rest(found), asyncio.run(scraped())
    assert (condition.ground.state, condition.watch.headline) == ("local-alert", "Last seen 2026-03-06")
    assert 'vswatch_ground_alert{site="trial",kind="local"} 1' in metrics
    assert 'vswatch_visited{site="trial"} 1' in metrics
    assert not re.findall(
        r"(?m)^vswatch_(results_stale|\w*watched_ratio|source_|storing|samples_total)", metrics
    )


def test_one_report_lists_the_visits_and_how_the_spot_has_changed_from_each_to_the_next(found):
    site = found.visit(30, "sound", 4).config.sites[0]
    report = period_report(site, found.data, EARLIEST_NS, LATEST_NS)
    assert "Local change in the ground" in report
    assert "of the period" not in report
    assert re.findall(r"<h3>Under the road at the visit of (\S+)", report) == ["2026-02-04", "2026-03-06"]
    before, after = map(float, re.findall(r"%, or (-?\d+) σ", report))
    assert before < 4 < 8 < after


def test_the_report_of_all_sites_gives_the_last_visit_even_if_that_was_before_its_period(first):
    config = first.visit(30, "sound", 4).config
    StoredSite(other := write_config(first.folder, "station"), "station").learn().watch(3)
    config = config.model_copy(update={"sites": (*config.sites, *other.sites)})
    report = fleet_report(config, START_NS, LATEST_NS)
    assert "Only visited, last on 2026-02-04" in report
    assert "Last seen 2026-02-04: no change found" in report
    assert "nothing measured since" not in report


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
