"""How alerts end, what late data do to them, and what wrong clocks do to a site."""

import sqlite3

import pytest

from support.living_site import BASELINE, LivingSite, end_of
from vswatch.alerts.actions import close
from vswatch.errors import InputError
from vswatch.store.writer import ResultsWriter
from vswatch.times import DAY

# The GPS week number has ten bits.
ROLLOVER_NS = 1024 * 7 * DAY


def fates(site, kind="local"):
    return [(alert["key"], alert["ended"]) for alert in site.alerts(kind)]


def test_a_closed_alert_says_so_and_only_a_further_change_raises_another(alerted, vswatch):
    ((key, _),) = fates(alerted)
    vswatch("close", alerted.folder / "vswatch.yaml", key, "--comment", "Old trench")
    (alert,) = alerted.alerts()
    assert (alert["ended"], alert["end_reason"], alert["cleared"]) == (
        "closed",
        "Old trench",
        end_of(alerted.minute - 1),
    )
    assert alerted.live("loose", 2).unwatched_m()
    assert alerted.live("loose", 10).unwatched_m() == []
    assert alerted.alerts() == [alert]
    with pytest.raises(InputError, match="already ended, as closed"):
        close(alerted.config, None, key, "again")
    further = [
        each for each in alerted.live("loose further on", 5).alerts()[1:] if each["change_percent"] < 0
    ]
    assert [each["position_m"] for each in further] == [pytest.approx(27, abs=3)]


def test_a_closed_site_alert_makes_the_season_normal(learnt):
    ((key, _),) = fates(learnt.live("flooded", 4), "site")
    close(learnt.config, None, key, "A wet winter")
    assert fates(learnt.live("flooded", 11), "site") == [(key, "closed")]
    assert max(map(abs, learnt.export()["stacks"][-1]["change"]["percent"][:6])) < 2


def test_a_late_stack_that_confirms_a_change_sooner_keeps_the_key_and_the_time_first_told(learnt):
    learnt.minute += 2
    (before,) = learnt.live("loose", 4).alerts()
    (after,) = learnt.send("loose", [BASELINE + 1, BASELINE + 2]).live("loose", 2).alerts()
    assert [after[name] for name in ("key", "raised", "ended")] == [before["key"], before["raised"], None]


@pytest.mark.parametrize(("then", "ending"), [("sound", "withdrawn"), ("loose", None)])
def test_an_alert_that_late_data_undo_is_withdrawn_unless_the_ground_shows_it_again(learnt, then, ending):
    first = learnt.minute
    learnt.send("loose", range(first, first + 8, 2))
    ((key, _),) = fates(learnt)
    learnt.minute += 8
    assert fates(learnt.send("sound", range(first + 1, first + 8, 2))) == [(key, None)]
    assert fates(learnt.live(then, 7)) == [(key, ending)]
    assert bool(learnt.alerts()[0]["end_reason"]) == bool(ending)


def test_late_data_neither_reopen_an_ended_alert_nor_raise_it_again(learnt):
    learnt.live("loose", 5, without=[18]).live("sound", 8)
    before = learnt.alerts()
    learnt.send("loose", range(BASELINE + 1, BASELINE + 6), without=set(learnt.ids) - {18})
    assert learnt.live("sound", 4).alerts() == before
    assert [alert["ended"] for alert in before] == ["recovered"]


@pytest.mark.parametrize("table", ["ledger", "acknowledgements", "baselines"])
def test_the_store_itself_refuses_to_rewrite_what_people_were_told_or_said(alerted, table):
    with ResultsWriter(alerted.data) as results:
        for query in (
            f"DELETE FROM {table}",
            f"UPDATE {table} SET {'reason' if table == 'ledger' else 'comment'} = ''",
        ):
            with pytest.raises(sqlite3.IntegrityError, match="never rewritten"):
                results.connection.execute(query)


@pytest.mark.parametrize("minutes", [1, 4])
def test_a_false_future_deletes_nothing_is_never_quiet_and_is_set_aside_when_time_comes_back(learnt, minutes):
    learnt.settings["retention"] = {"raw": "1d", "stacks": "1d", "history": "1d"}
    before = learnt.export()["stacks"]
    condition = learnt.live("sound", minutes, ahead_ns=ROLLOVER_NS).condition()
    assert (condition.ground.headline, condition.clocks_ahead_ns > 18 * 365 * DAY) == (
        "The time is in doubt",
        True,
    )
    after = learnt.live("sound", 2).export()["stacks"]
    assert after[:-2] == before
    assert [stack["end"] for stack in after[-2:]] == [end_of(learnt.minute - 2), end_of(learnt.minute - 1)]
    assert learnt.unwatched_m() == []
    assert f"{minutes} stacks are set aside" in learnt.events("time")[-1]
    with learnt.results() as results:
        assert results.scalar("SELECT COUNT(*) FROM stacks_aside") == minutes


@pytest.mark.parametrize(("then", "ending"), [("sound", "withdrawn"), ("loose", None)])
def test_an_alert_raised_in_a_false_future_keeps_its_key_and_is_followed_in_true_time(learnt, then, ending):
    ((key, _),) = fates(learnt.live("loose", 4, ahead_ns=ROLLOVER_NS))
    assert fates(learnt.live(then, 8)) == [(key, ending)]


def test_a_baseline_that_was_finished_in_a_false_future_is_used_when_time_comes_back(tmp_path):
    site = LivingSite(tmp_path).live("sound", 5).live("sound", 2, ahead_ns=ROLLOVER_NS)
    assert all(stack["change"] for stack in site.live("sound", 2).export()["stacks"][-2:])


def test_learning_that_does_not_complete_becomes_overdue(tmp_path):
    site = LivingSite(tmp_path).live("sound", 2)
    assert not site.condition().learning_overdue
    condition = site.send("sound", [3 * BASELINE]).condition()
    assert condition.learning_overdue
    assert "too long" in condition.ground.sentences[0]


def test_clocks_that_are_wrong_from_the_first_start_cost_only_their_own_stacks(tmp_path):
    site = LivingSite(tmp_path).live("sound", 2, ahead_ns=ROLLOVER_NS).live("sound", BASELINE + 1)
    assert site.export()["stacks"][-1]["end"] == end_of(site.minute - 1)
    assert site.unwatched_m() == []


def test_an_alert_that_was_closed_in_a_false_future_stays_closed(learnt):
    ((key, _),) = fates(learnt.live("loose", 4, ahead_ns=ROLLOVER_NS))
    close(learnt.config, None, key, "An old trench")
    assert fates(learnt.live("loose", 8)) == [(key, "closed")]
