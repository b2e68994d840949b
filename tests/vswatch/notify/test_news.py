"""Which notices a site's life puts into its outbox."""

import io
import json
import os
import sqlite3
import subprocess
import sys
import tarfile
from dataclasses import astuple
from pathlib import Path

import pytest

from support.notifying import Watcher, full_disk
from support.stored_sites import AWKWARD
from vswatch.alerts.actions import close_alert
from vswatch.health import SiteHealth, SourceHealth
from vswatch.notify import outbox
from vswatch.notify.outbox import FILE_NAME, mute
from vswatch.times import DAY, HOUR, MINUTE

CUT_OFF = {"sources": (SourceHealth("seedlink://127.0.0.1:18000", False, 0, "it refused the connection"),)}


@pytest.fixture
def watcher(tmp_path):
    return Watcher(tmp_path)


def test_an_alert_is_told_once_when_raised_and_once_when_closed_whatever_restarts_come_between(tmp_path):
    watcher = Watcher(tmp_path, AWKWARD, public_url="https://roads.example.org/vswatch")
    watcher.site.raise_cavity()
    watcher.restart().look().measures().restart().look()
    close_alert(watcher.site.writer, "cavity", "Grouted")
    raised, ended = watcher.look().restart().look().delivered()
    assert (raised.event, ended.event) == ("raised", "ended")
    assert raised.link.startswith("https://roads.example.org/vswatch/#/sites/%3D%3Cimg%20")
    assert raised.link.endswith("%20a%2Fb%5C%7Bc%7D%20%EA%B8%B8%25/alerts/cavity")
    for words in ("Alert cavity", "4.0 m from the kerb, 4.0 m from geophone G08", raised.link):
        assert words in raised.body
        assert words in ended.body
    assert "A person has closed it: Grouted." in ended.body


def test_an_alert_that_came_and_went_between_two_looks_is_not_lost(watcher):
    watcher.site.raise_alert().clear_alert()
    assert watcher.restart().look().events() == ["raised", "ended"]


def test_growth_is_told_again_only_when_there_is_much_more_of_it(watcher):
    watcher.site.raise_alert()
    assert watcher.look().measures(change_percent=-20).events() == ["raised"]
    told = [watcher.measures(change_percent=size, trend="growing").events() for size in (-20, -21, -24, -30)]
    assert told == [["growing"], [], [], ["growing"]]


def test_a_replays_alerts_are_told_only_if_the_daemon_finds_them_still_there(watcher):
    mute(watcher.site.folder)
    watcher.site.raise_alert("gone").clear_alert().raise_alert("lasting")
    assert watcher.restart().look().restart().look().events() == []
    (notice,) = watcher.measures().delivered()
    assert (notice.event, notice.alert["key"]) == ("raised", "lasting")


def test_those_who_were_told_of_an_alert_learn_that_a_replay_ended_it(watcher):
    watcher.site.raise_alert()
    watcher.look()
    mute(watcher.site.folder)
    watcher.site.clear_alert()
    assert watcher.restart().look().events() == ["raised", "ended"]


def test_the_first_destination_is_not_sent_the_sites_past(watcher):
    watcher.desk.close()
    (watcher.site.folder / FILE_NAME).unlink()
    watcher.site.raise_alert().clear_alert()
    assert watcher.restart().look().events() == []


def test_an_outage_is_told_once_it_has_lasted_and_so_is_its_end(watcher):
    assert watcher.stays(MINUTE // 2, **CUT_OFF).stays(HOUR).events() == []
    (down,) = watcher.stays(MINUTE, **CUT_OFF).restart().stays(HOUR, **CUT_OFF).delivered()
    assert (down.event, down.title) == ("down", "elm: Not working")
    assert "it refused the connection" in down.body
    assert watcher.stays(HOUR, delivery_age_s=None).events() == []
    assert watcher.stays(MINUTE).events() == ["back"]


def test_a_site_that_goes_blind_under_an_open_alert_says_so(watcher):
    watcher.site.raise_alert().hear_nothing(3)
    _, blind = watcher.stays(MINUTE).delivered()
    assert (blind.event, blind.title) == ("blind", "elm: Cannot see the ground")
    assert watcher.stays(MINUTE // 2, **CUT_OFF).stays(HOUR).events() == []
    assert watcher.stays(MINUTE, **CUT_OFF).stays(HOUR).stays(HOUR, **CUT_OFF).events() == ["down"]


def test_a_site_that_could_not_be_opened_is_down(watcher):
    unopened = SiteHealth("elm", storing=False, problem="archive.sqlite is damaged")
    (down,) = watcher.stays(MINUTE, health=unopened).delivered()
    assert down.body.startswith("Archive.sqlite is damaged.")


@pytest.mark.parametrize(("spell_ns", "most"), [(2 * MINUTE, 3), (20 * MINUTE, 7), (2 * HOUR, 9)])
def test_a_station_that_flaps_for_a_day_sends_few_notices_and_is_called_back_in_the_end(
    watcher, spell_ns, most
):
    for _ in range(min(DAY // (2 * spell_ns), 12)):
        watcher.stays(spell_ns, **CUT_OFF).stays(spell_ns)
    assert watcher.events() == (["down", "back"] * 5)[:most]
    assert watcher.look(6 * HOUR).events() == ["back"]


def test_a_disk_that_fails_does_not_keep_people_from_hearing_of_it(watcher, caplog):
    watcher.site.raise_alert()
    watcher.look()
    with full_disk():
        assert watcher.stays(MINUTE, storing=False).events() == ["raised", "down"]
    assert "kept in memory only" in caplog.text


@pytest.mark.parametrize("restarted_while_full", [False, True])
def test_once_a_full_disk_is_cleared_a_restart_neither_repeats_nor_loses_a_notice(
    watcher, restarted_while_full
):
    watcher.site.raise_alert("told")
    assert watcher.look().events() == ["raised"]
    watcher.site.raise_alert("waiting")
    watcher.look()
    if restarted_while_full:
        watcher.desk.close()
        watcher.restart()
    close_alert(watcher.site.writer, "told", "Grouted")
    with full_disk():
        meanwhile = watcher.stays(MINUTE, storing=False).delivered()
        assert watcher.desk.in_memory
    assert not watcher.look().desk.in_memory
    notices = meanwhile + watcher.restart().stays(MINUTE).measures().delivered()
    assert sorted((each.event, each.alert and each.alert["key"]) for each in notices) == [
        ("back", None),
        ("down", None),
        ("ended", "told"),
        ("raised", "waiting"),
    ]


def test_an_alert_that_is_told_again_after_a_crash_on_a_full_disk_has_the_same_id(watcher):
    watcher.site.raise_alert()
    with full_disk():
        (first,) = watcher.look().delivered()
    (again,) = watcher.restart().measures().delivered()
    assert (again.event, again.id) == ("raised", first.id)


@pytest.mark.parametrize("step_ns", [-400 * DAY, -HOUR, HOUR, 400 * DAY])
def test_a_step_of_the_computers_clock_changes_no_age(watcher, step_ns):
    watcher.site.raise_alert()
    watcher.look().look(10 * MINUTE).wall_ahead_ns += step_ns
    assert watcher.look(MINUTE).backlog().wait_ns == 11 * MINUTE
    assert watcher.restart().look(MINUTE).backlog().wait_ns == 12 * MINUTE


def test_a_step_of_the_computers_clock_does_not_end_a_flapping_stations_back_off(watcher):
    watcher.stays(MINUTE, **CUT_OFF).stays(MINUTE).wall_ahead_ns += 2 * DAY
    assert watcher.stays(MINUTE, **CUT_OFF).stays(MINUTE).events() == ["down", "back", "down"]


def test_a_clock_that_was_set_back_while_the_daemon_was_stopped_does_not_hide_a_wait(watcher):
    watcher.site.raise_alert()
    watcher.look().wall_ahead_ns -= DAY
    assert watcher.restart().look().look(HOUR).backlog().wait_ns == HOUR


def test_a_refused_notice_is_shown_until_a_day_after_a_later_one_was_taken(watcher):
    watcher.site.raise_alert()
    watcher.look().desk.set_aside(refused := watcher.desk.oldest("CREW"), "it answered 400")
    assert watcher.restart().look(30 * DAY).backlog().refusal == ("", "it answered 400")
    watcher.site.clear_alert()
    with watcher.look().clocks():
        watcher.desk.strike_off(watcher.desk.oldest("CREW", "", [refused.notice.id]))
    assert watcher.events() == []
    assert [watcher.look(span).backlog().set_aside for span in (23 * HOUR, HOUR)] == [1, 0]


RELEASED_WRITER = """
import json, pathlib, sys
from vswatch.notify import news, notices, outbox
assert len(outbox.MIGRATIONS) == 1
folder, fields, now_ns = json.load(sys.stdin)
old = outbox.Outbox(pathlib.Path(folder))
old.add([notices.Notice(*each) for each in fields], ["CREW"], {"local-1": news.LastNotice("ended", 1)}, now_ns)
old.set_muted(muted=False)
"""


def test_an_outbox_that_the_release_of_format_1_wrote_opens_whole(watcher, program, tmp_path):
    archive = [program("git"), "archive", "4e91e51", "daemon", "processors"]
    if not (tar := subprocess.run(archive, cwd=Path(__file__).parents[3], capture_output=True).stdout):
        pytest.skip("needs the project's git history")
    with tarfile.open(fileobj=io.BytesIO(tar)) as sources:
        sources.extractall(tmp_path, filter="data")
    watcher.site.raise_alert().clear_alert()
    notices = watcher.look().delivered()
    watcher.desk.close()
    (watcher.site.folder / FILE_NAME).unlink()
    given = [str(watcher.site.folder), [astuple(each)[:9] for each in notices], watcher.wall_ahead_ns]
    then = os.environ | {"PYTHONPATH": f"{tmp_path}/daemon:{tmp_path}/processors"}
    subprocess.run(
        [sys.executable, "-c", RELEASED_WRITER], input=json.dumps(given), text=True, env=then, check=True
    )
    assert watcher.restart().look(HOUR).backlog().wait_ns == HOUR
    assert watcher.delivered() == notices


def test_a_damaged_outbox_costs_no_later_notice(watcher):
    watcher.desk.close()
    (watcher.site.folder / FILE_NAME).write_bytes(b"\1" * 8192)
    with pytest.raises(sqlite3.DatabaseError):
        sqlite3.connect(watcher.site.folder / FILE_NAME).execute("PRAGMA quick_check")
    watcher.restart().look().site.raise_alert()
    assert watcher.look().events() == ["raised"]


def test_a_full_outbox_drops_its_oldest_and_counts_them(watcher, monkeypatch):
    monkeypatch.setattr(outbox, "MOST_WAITING", 3)
    watcher.site.raise_alert("one").clear_alert().raise_alert("two").clear_alert()
    kept = [(notice.alert["key"], notice.event) for notice in watcher.look().delivered()]
    assert kept == [("one", "ended"), ("two", "raised"), ("two", "ended")]
    assert watcher.desk.dropped == {"CREW": 1}
