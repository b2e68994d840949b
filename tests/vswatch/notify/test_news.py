"""Which notices a site's life puts into its outbox."""

import sqlite3
from contextlib import closing
from dataclasses import replace
from unittest.mock import patch

import pytest

from support.stored_sites import AWKWARD, StoredSite, write_config
from vswatch.alerts.actions import close_alert
from vswatch.health import SiteHealth, SourceHealth
from vswatch.notify import desk, outbox
from vswatch.notify.desk import Desk
from vswatch.notify.outbox import FILE_NAME, mute
from vswatch.times import DAY, HOUR, MINUTE
from vswatch.views.status_cache import StatusCache

CUT_OFF = {"sources": (SourceHealth("seedlink://127.0.0.1:18000", False, 0, "it refused the connection"),)}


class Watcher:
    """A daemon's desk on a site, with a clock of its own."""

    def __init__(self, folder, name="elm", **settings):
        self.config = write_config(folder, name, **settings)
        self.site, self.clock_ns = StoredSite(self.config, name, road=True).learn().watch(), 0
        self.restart().look()

    def restart(self):
        self.desk = Desk(self.site.name, self.site.folder)
        return self

    def look(self, after_ns=0, health=None, **changed):
        self.clock_ns += after_ns
        with (
            closing(StatusCache()) as statuses,
            patch.object(desk.time, "monotonic_ns", lambda: self.clock_ns),
        ):
            condition = statuses.condition(
                self.config, self.config.sites[0], health or self.site.health(**changed)
            )
            self.desk.collect(self.config, condition, ["CREW"])
        return self

    def stays(self, duration_ns, **changed):
        return self.look(**changed).look(duration_ns, **changed)

    def delivered(self):
        notices = []
        while queued := self.desk.oldest("CREW"):
            notices.append(queued.notice)
            self.desk.strike_off(queued)
        return notices

    def events(self):
        return [notice.event for notice in self.delivered()]

    def measures(self, **changed):
        self.site.watch(alerts=[replace(self.site.alert, **changed)])
        return self.look()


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
    watcher.look().desk._outbox._connection.execute("PRAGMA query_only = ON")
    assert watcher.stays(MINUTE, storing=False).events() == ["raised", "down"]
    assert "kept in memory only" in caplog.text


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
