from contextlib import closing
from dataclasses import replace

import pytest

from support.stored_sites import NO_TRAFFIC, StoredSite, grid, line
from vswatch.alerts.actions import close_alert
from vswatch.health import SourceHealth
from vswatch.store.outcomes import Analysis, BaselineComparison, NewBaseline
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
        "The spot is 0.0 m from the kerb, 0.0 m from geophone G08 and 2.0 m from G07.",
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
    assert condition(elm.health(result_age_s=25 * 60)).ground.state == "quiet"
    assert condition(elm.health(result_age_s=33 * 60)).ground.state == "stale"
    restarted = condition(elm.health(result_age_s=None))
    assert replace(restarted, now_ns=elm.end_ns + 31 * MINUTE).ground.state == "quiet"
    assert replace(restarted, now_ns=elm.end_ns + 32 * MINUTE + SECOND).ground.state == "stale"


def test_missing_data_leave_an_alert_standing_and_are_mentioned_beside_it(elm, condition):
    elm.learn().raise_alert().hear_nothing(6)
    blind, stale = condition(elm.health()).ground, condition(elm.health(result_age_s=1e6)).ground
    assert blind.state == stale.state == "local-alert"
    assert blind.sentences[1] == "The ground has not been measured for 60 minutes."
    assert stale.sentences[1] == "There has been no result since 2026-03-02 02:30 UTC."


@pytest.mark.parametrize(
    ("changed", "state", "words"),
    [
        ({}, "ok", "all 24 geophones work"),
        ({"sources": ()}, "unknown", "is being opened"),
        ({"delivery_age_s": None}, "unknown", "no samples are stored yet"),
        ({"sources": (DOWN,)}, "down", "is down: connection refused"),
        ({"sources": (UP, DOWN)}, "degraded", "seedlink://127.0.0.1:18000 is down"),
        ({"delivery_age_s": 1e6}, "down", "No data have arrived for"),
        ({"storing": False, "problem": "the disk is full"}, "down", "The disk is full."),
        ({"disk_free_bytes": 4 * 10**9}, "degraded", "only 4.0 GB free"),
        ({"waiting_stacks": 9}, "degraded", "9 stacks are waiting"),
        ({"result_age_s": 1e6}, "degraded", "Results are overdue"),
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


def test_what_a_person_has_just_done_shows_before_the_next_stack(elm, condition):
    close_alert(elm.learn().raise_cavity().writer, "cavity", "Grouted")
    closed = condition(elm.health())
    assert (closed.ground.state, closed.coverage.road_share) == ("partial", pytest.approx(38 / 47))
    assert closed.ground.sentences[1:3] == (
        "The ground is not watched below G06 to G10.",
        "The ground of an alert that was closed is being learnt as normal.",
    )
    elm.watch().writer.add_baseline(NewBaseline(elm.setup_id, elm.end_ns, "started", "Resurfaced"))
    started = condition(elm.health())
    assert (started.coverage, started.ground.sentences[0]) == (None, "The baseline is 0% learnt.")
    assert started.ground.sentences[1].startswith("The watch begins at 2026-03-03 01:40 UTC at the earliest.")


def test_an_edited_table_or_threshold_is_not_covered_by_the_stacks_before_it(elm, config, condition):
    elm.learn().watch().writer.update_stack(
        elm.end_ns - 10 * MINUTE, settings_sum=config.sites[0].analysis_sum
    )
    before = condition(elm.health())
    assert before.coverage.is_whole
    dulled = before.site.model_copy(update={"alerts": before.site.alerts.model_copy(update={"sigmas": 50.0})})
    for edited in (replace(before, site=dulled), condition(elm.survey(line() * 2).health())):
        assert (edited.coverage, edited.ground.state) == (None, "learning")


def test_an_empty_stack_is_ordinary_only_while_the_geophones_work(elm, condition):
    elm.learn().watch().faults = dict.fromkeys(range(24), "dead")
    found = condition(elm.hear_nothing().health())
    assert (found.coverage, found.ground.state) == (None, "blind")


@pytest.mark.parametrize(
    "health", [{"delivery_age_s": 301.0}, {"delivery_age_s": None, "running_s": 301.0}, None]
)
def test_ground_is_not_watched_by_a_station_that_has_stopped(elm, condition, health):
    elm.learn().watch()
    found = replace(condition(health and elm.health(**health)), now_ns=elm.end_ns)
    assert (found.coverage, found.ground.headline) == (None, "Not being watched")


def test_a_restart_under_a_clock_that_was_set_back_does_not_keep_old_results_fresh(elm, condition):
    restarted = condition(elm.learn().watch().health(result_age_s=None, running_s=33 * 60.0))
    assert replace(restarted, now_ns=elm.end_ns - HOUR).stale


def test_alerts_that_nobody_has_seen_come_first(elm, condition):
    elm.learn().raise_alert().raise_alert("local-2", position_m=40.0).writer.acknowledge("local-1", "")
    assert [text[:9] for text in condition(elm.health()).ground.sentences] == ["At x 40.0", "At x 16.0"]
