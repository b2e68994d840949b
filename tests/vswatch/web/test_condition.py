import time
from contextlib import closing
from dataclasses import replace

import pytest

from support.stored_sites import NO_TRAFFIC, StoredSite, grid
from vswatch.health import SourceHealth
from vswatch.store.outcomes import Analysis, BaselineComparison
from vswatch.times import HOUR, MINUTE, SECOND
from vswatch.views.status_cache import StatusCache

DOWN = SourceHealth("seedlink://127.0.0.1:18000", False, 1, "connection refused")
UP = SourceHealth("mqtt://127.0.0.1:1883/a", True, 0, None)


@pytest.fixture
def condition(config):
    with closing(StatusCache()) as statuses:
        yield lambda health: statuses.condition(config, config.sites[0], health)


def test_the_ground_goes_from_no_data_through_learning_to_quiet_and_to_an_alert(elm, condition):
    told = [condition(elm.health()).ground]
    for step in (lambda: elm.learn(3), lambda: elm.learn(3), elm.watch, elm.raise_alert, elm.clear_alert):
        step()
        told.append(condition(elm.health()).ground)
    assert [each.state for each in told] == [
        "no-data",
        "learning",
        "learning",
        "quiet",
        "local-alert",
        "quiet",
    ]
    assert told[1].sentences[0] == "The baseline is 50% learnt."
    assert told[4].sentences == (
        "At x 16.0 m, y 0.0 m, 3.0 to 6.0 m deep, shear-wave velocity has fallen by about 12%. "
        "The spot is 0.0 m from geophone G08 and 2.0 m from G07.",
    )


def test_a_baseline_that_cannot_be_completed_is_not_called_complete(elm, condition):
    elm.learn(5)
    stuck = BaselineComparison("the baseline cannot be completed yet: no curve", 1.0)
    elm.writer.put_analysis(elm.end_ns - 10 * MINUTE, Analysis(1, HOUR, stuck))
    assert condition(elm.health()).ground.sentences[0] == (
        "The baseline is 99% learnt. The baseline cannot be completed yet: no curve."
    )


def test_a_local_alert_outranks_one_of_the_whole_site(elm, condition):
    assert condition(elm.learn().raise_alert("site-1", "site").health()).ground.state == "site-alert"
    ground = condition(elm.raise_alert().health()).ground
    assert ground.state == "local-alert"
    assert [text[:15] for text in ground.sentences] == ["At x 16.0 m, y ", "Under the whole"]


def test_an_alert_under_an_area_is_placed_by_its_coordinates(config, condition):
    site = StoredSite(config, "elm", grid()).learn().raise_alert()
    assert condition(site.health()).ground.sentences[0].startswith("At x 16.0 m, y 0.0 m,")


def test_the_size_of_a_zone_is_told_as_a_range_with_its_width(elm, condition):
    zone = {"width_m": 4.8, "change_percent": 24.4, "change_range_percent": (10.4, 61.7)}
    elm.learn().raise_alert().watch(alerts=[replace(elm.alert, **zone)])
    assert "has risen by 10 to 62% in a zone some 5 m wide." in condition(elm.health()).ground.sentences[0]


def test_two_empty_stacks_are_ordinary_and_three_are_blindness_with_its_reason(elm, condition):
    assert condition(elm.learn().watch().hear_nothing(2).health()).ground.state == "quiet"
    ground = condition(elm.hear_nothing().health()).ground
    assert ground.state == "blind"
    assert ground.sentences == ("The ground has not been measured for 30 minutes.", f"N{NO_TRAFFIC[1:]}.")


def test_a_road_that_never_had_traffic_is_blind_rather_than_learning(elm, condition):
    assert condition(elm.hear_nothing().health()).ground.state == "blind"


def test_results_are_stale_by_when_they_were_stored_and_after_a_restart_by_their_own_time(elm, condition):
    elm.learn().watch()
    assert condition(elm.health(last_result_unix_s=time.time() - 25 * 60)).ground.state == "quiet"
    assert condition(elm.health(last_result_unix_s=time.time() - 33 * 60)).ground.state == "stale"
    restarted = condition(elm.health(last_result_unix_s=None))
    assert replace(restarted, now_ns=elm.end_ns + 31 * MINUTE).ground.state == "quiet"
    assert replace(restarted, now_ns=elm.end_ns + 32 * MINUTE + SECOND).ground.state == "stale"


def test_missing_data_leave_an_alert_standing_and_are_mentioned_beside_it(elm, condition):
    elm.learn().raise_alert().hear_nothing(6)
    blind, stale = condition(elm.health()).ground, condition(elm.health(last_result_unix_s=0.0)).ground
    assert blind.state == stale.state == "local-alert"
    assert blind.sentences[1] == "The ground has not been measured for 60 minutes."
    assert stale.sentences[1] == "There has been no result since 2026-03-02 02:30 UTC."


@pytest.mark.parametrize(
    ("changed", "state", "words"),
    [
        ({}, "ok", "all 24 geophones work"),
        ({"sources": ()}, "unknown", "No source is configured"),
        ({"last_delivery_unix_s": None}, "unknown", "sent nothing yet"),
        ({"sources": (DOWN,)}, "down", "is down: connection refused"),
        ({"sources": (UP, DOWN)}, "degraded", "seedlink://127.0.0.1:18000 is down"),
        ({"last_delivery_unix_s": 0.0}, "down", "No data have arrived for"),
        ({"storing": False, "problem": "the disk is full"}, "down", "The disk is full."),
        ({"disk_free_bytes": 4 * 10**9}, "degraded", "only 4.0 GB free"),
        ({"waiting_stacks": 9}, "degraded", "9 stacks are waiting"),
        ({"last_result_unix_s": 0.0}, "degraded", "Results are overdue"),
    ],
)
def test_the_station_names_what_is_wrong_with_it(elm, condition, changed, state, words):
    station = condition(elm.learn(1).health(**changed)).station
    assert station.state == state
    assert words in " ".join(station.sentences)


def test_faulty_geophones_are_named_by_their_fault_with_what_to_do(elm, condition):
    elm.faults = {1: "dead", 2: "dead", 3: "dead", 7: "noisy"}
    assert condition(elm.learn(1).health()).station.sentences == (
        "G01 to G03 give no signal. Left out; check power and cables.",
        "G07 is too noisy. Left out; check cables and planting.",
    )
