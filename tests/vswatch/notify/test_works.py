"""What roadworks hold back, and what they do not. The cavity lies at x 16 m, y 4 m, and its outline is 3 m wide."""

import csv
import sqlite3
import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from support.damage import root_page, zero_page
from support.notifying import Watcher
from support.scans import finding, scan_of, store_scan
from support.stored_sites import STACK_NS, START_NS, line, setup_of, write_config
from surfwave.geometry.layout import Layout
from vswatch.alerts import works
from vswatch.alerts.actions import close_alert
from vswatch.commands.backup import back_up
from vswatch.commands.repair import repair_site
from vswatch.errors import InputError
from vswatch.notify.outbox import mute
from vswatch.notify.shortening import shortened
from vswatch.pipeline.storage import open_storage
from vswatch.runtime.site import LiveSite, Machine
from vswatch.station.plan import plan_site
from vswatch.store.reader import LEAP_FROM, Results
from vswatch.times import DAY, HOUR, MINUTE
from vswatch.views.works import confirmation
from vswatch.web.metrics import exposition


class Street(Watcher):
    def declare(self, xy_m=(16, 4), radius_m=5, since_ns=0, lasting_ns=HOUR):
        from_ns, setup = self.site.end_ns + since_ns, self.site.writer.setup(self.site.setup_id)
        self.works = works.declare(
            self.site.folder, setup, xy_m, radius_m, (from_ns, from_ns + lasting_ns), "Valve"
        )
        return self

    def change(self, action, to_ns=0):
        self.works = works.change(self.site.folder, self.works.key, action, "Kim", to_ns)
        return self.look()

    def digs(self):
        self.site.raise_cavity()
        return self.look()

    def outlasts(self):
        while self.site.end_ns < self.works.to_ns:
            self.measures()
        return self

    def confirmed(self):
        return confirmation(self.config.sites[0], self.site.writer, self.works)

    def calls(self):
        """What the Prometheus rules read."""
        return b'vswatch_ground_alert{site="elm",kind="local"} 1' in exposition([self.condition()])


@pytest.fixture
def street(tmp_path):
    return Street(tmp_path)


def test_an_alert_within_works_is_shown_and_calls_nobody_until_their_end_is_told_once(street):
    street.declare().digs().measures(change_percent=-80, trend="growing").restart().look()
    ground = street.condition().ground
    assert (street.events(), street.calls(), ground.state) == ([], False, "works")
    assert "calls nobody out until they end" in ground.sentences[0]
    assert "are under way within 5 m of x 16.0 m, y 4.0 m" in ground.sentences[-1]
    (notice,) = street.outlasts().restart().look().measures().delivered()
    assert (notice.event, [each["key"] for each in notice.works["alerts"]]) == ("works-ended", ["cavity"])
    assert "Alert cavity, raised 2026-03-02 01:40 UTC, is still open. At x 16.0 m" in notice.body
    assert "cavity" in shortened(notice, lambda _, body: len(body) < 80)[1]
    assert (street.calls(), street.condition().ground.state) == (True, "local-alert")
    close_alert(street.site.writer, "cavity", "Accepted")
    assert street.look().events() == ["ended"]


@pytest.mark.parametrize(
    "declared",
    [{"xy_m": (30, 4)}, {"since_ns": 30 * MINUTE}, {"xy_m": (20, 4)}],
    ids=["place", "time", "edge"],
)
def test_an_alert_outside_works_or_across_their_edge_is_told_as_ever(street, declared):
    assert (street.declare(**declared).digs().events(), street.calls()) == (["raised"], True)


def test_a_change_of_the_whole_site_is_never_held_and_outranks_one_that_is(street):
    cavity = street.declare(radius_m=90, lasting_ns=DAY).digs().site.alert
    street.site.raise_alert("rain", "site").watch(alerts=[cavity, street.site.alert])
    assert [notice.alert["key"] for notice in street.look().delivered()] == ["rain"]
    assert street.condition().ground.state == "site-alert"


@pytest.mark.parametrize("grown", [{"width_m": 10.5}, {"length_m": 10.5}, {"x_m": 22.0}])
def test_an_alert_that_reaches_beyond_the_area_is_told_at_once_and_does_not_fall_silent(street, grown):
    assert street.declare(lasting_ns=DAY).digs().measures(width_m=9.5).events() == []
    (notice,) = street.measures(**grown).delivered()
    assert (notice.event, notice.title) == (
        "raised",
        "elm: A change in the ground reaches beyond the roadworks",
    )
    assert (street.measures().events(), street.calls()) == ([], True)
    assert street.declare(radius_m=12, since_ns=-2 * HOUR, lasting_ns=DAY).look().events() == []
    assert not street.calls()


def test_a_chain_of_circles_holds_a_trench_that_none_of_them_holds_alone(street):
    for x_m in (10, 22, 16):
        street.declare((x_m, 4), lasting_ns=DAY)
    assert street.digs().measures(length_m=20.0).events() == []
    assert street.measures(length_m=24.0).events() == ["raised"]


def test_works_on_either_side_of_a_line_hold_an_alert_that_may_lie_on_either(street):
    street.declare((16, -4), lasting_ns=DAY).site.watch(2)
    spot = replace(
        street.site.raise_alert("other", position_m=40).alert, key="cavity", x_m=16, y_m=4, width_m=3
    )
    street.site.watch(alerts=[replace(spot, either_side=True), replace(spot, key="certain")])
    assert {row.alert.key for row in street.site.writer.alerts() if row.held} == {"cavity"}


def test_an_alert_that_came_and_went_within_works_is_only_named_at_their_end(street):
    street.declare().site.raise_cavity().clear_alert().watch(3)
    (notice,) = street.look().delivered()
    assert "No alert is open there" in notice.body
    assert "since ended: cavity (recovered)" in notice.body


def test_an_alert_from_before_the_works_goes_on_as_ever_and_the_person_is_told_so(street):
    assert street.digs().declare().events() == ["raised"]
    assert "Alert cavity is open there. It is not of their time" in street.confirmed()
    assert (street.measures(change_percent=-80, trend="growing").events(), street.calls()) == (
        ["growing"],
        True,
    )


def test_works_declared_after_the_fact_hold_an_alert_that_was_told_until_it_reaches_beyond(street):
    assert street.digs().declare(since_ns=-HOUR, lasting_ns=DAY).look().events() == ["raised"]
    assert "Alert cavity was raised within them" in street.confirmed()
    assert (street.measures(change_percent=-80, trend="growing").events(), street.calls()) == ([], False)
    assert street.measures(x_m=21.0).measures(x_m=21.0).events() == ["growing"]


def test_people_who_were_told_of_an_alert_hear_of_its_end_although_works_hold_it(street):
    street.digs().declare(since_ns=-HOUR, lasting_ns=DAY).look().site.clear_alert()
    assert street.look().events() == ["raised", "ended"]


def test_works_can_be_ended_early_taken_up_again_and_cancelled_and_no_row_is_lost(street):
    street.declare(lasting_ns=time.time_ns() - START_NS + DAY).digs()
    assert (street.change("ended").events(), street.calls()) == (["works-ended"], True)
    assert street.works.to_ns == pytest.approx(time.time_ns(), abs=MINUTE)
    assert (street.change("extended", time.time_ns() + DAY).events(), street.calls()) == ([], False)
    assert street.change("cancelled").calls()
    assert [entry.action for entry in street.works.entries] == ["declared", "ended", "extended", "cancelled"]
    assert len(street.site.writer.events("works")) == 4
    for statement in ("DELETE FROM works", "UPDATE works SET body = ''"):
        with pytest.raises(sqlite3.IntegrityError):
            street.site.writer.connection.execute(statement)


def test_cancelled_works_release_their_alert_and_have_no_end_to_tell(street):
    (notice,) = street.declare().digs().change("cancelled").outlasts().delivered()
    assert (notice.event, notice.alert["works"]) == ("raised", None)


def test_works_that_are_extended_after_their_end_have_another(street):
    assert street.declare().digs().outlasts().events() == ["works-ended"]
    assert street.change("extended", street.works.to_ns + HOUR).measures().events() == []
    assert street.outlasts().events() == ["works-ended"]


def test_overlapping_works_hold_an_alert_until_the_last_of_them_end(street):
    street.declare().declare(lasting_ns=2 * HOUR).digs().outlasts()
    assert [len(notice.works["alerts"]) for notice in street.delivered()] == [0, 1]


async def test_the_computers_clock_ends_works_only_once_results_are_overdue(street):
    street.declare().digs().declare((30, 4), lasting_ns=time.time_ns() - START_NS + DAY)
    plan = plan_site(street.config, street.config.sites[0])
    async with open_storage(plan) as storage:
        live = LiveSite(plan, [], storage, Machine(*[SimpleNamespace(slots=1)] * 2))
        for idle_s, events in ((31 * 60, []), (33 * 60, ["works-ended"]), (34 * 60, [])):
            live.processor.last_result_at = time.monotonic() - idle_s
            await live._end_works()
            notices = street.look(result_age_s=idle_s).delivered()
            assert [notice.event for notice in notices] == events
            assert all("Nothing is known of the ground after" in notice.body for notice in notices)
    assert [each.state for each in street.site.writer.works()] == ["ended", "active"]
    for _ in range(4):
        assert street.measures().events() == []


def test_clocks_that_leap_into_the_future_end_no_works(street):
    street.declare(lasting_ns=time.time_ns() - START_NS + DAY).digs()
    street.site.writer.set_mark(LEAP_FROM, street.site.end_ns)
    street.site.end_ns = street.works.to_ns + DAY
    assert (street.measures().events(), street.calls()) == ([], False)


def test_works_that_a_replay_has_passed_are_old_news_and_their_alert_is_told_if_it_is_still_there(street):
    street.declare().site.raise_cavity().watch(3, alerts=[street.site.alert])
    mute(street.site.folder)
    assert street.restart().look().events() == []
    (notice,) = street.measures().delivered()
    assert (notice.event, "has outlasted them" in notice.body) == ("raised", True)


def test_a_finding_of_the_works_own_time_waits_for_their_end_and_an_older_one_does_not(street):
    street.declare(since_ns=-HOUR, lasting_ns=2 * HOUR).declare((30, 4), lasting_ns=DAY)
    store_scan(street.site, scan_of(finding(16, 4), finding(30, 4)))
    assert "Tell the crew of finding-" in street.confirmed()
    (found,) = street.look().delivered()
    street.site.watch(6)
    (ended,) = street.look().look().delivered()
    assert [(each.event, [one["x_m"] for one in each.findings]) for each in (found, ended)] == [
        ("found", [30]),
        ("works-ended", [16]),
    ]


def test_works_keep_their_ground_when_the_table_is_given_in_another_system(street):
    street.declare(lasting_ns=DAY).digs().site.survey(
        line() @ np.array([[0, 1], [-1, 0]]) + (200_000, 550_000)
    )
    (moved,), (alert,) = street.site.writer.works(), street.site.writer.alerts()
    assert (moved.x_m, moved.y_m) == pytest.approx((199_996, 550_016), abs=1e-6)
    assert alert.held


def test_works_in_a_table_that_the_site_has_yet_to_take_up_lie_on_the_right_ground(street):
    edited = setup_of(street.site.channels, Layout(line() + 5000), STACK_NS)
    period_ns = street.site.end_ns, street.site.end_ns + DAY
    works.declare(street.site.folder, edited, (5016, 5004), 5, period_ns, "Valve")
    assert street.digs().events() == []


def test_works_outlast_a_backup_and_a_repair_and_their_loss_is_said(street, tmp_path):
    street.declare(lasting_ns=DAY).digs().site.writer.close()
    folder, plan = street.site.folder, lambda: plan_site(street.config, street.config.sites[0])
    street.desk.close()
    back_up(street.config, tmp_path / "copy")
    with Results(tmp_path / "copy/elm") as copy:
        assert copy.alerts()[0].held
    for table, held in (("events", True), ("works", False)):
        zero_page(folder / "results.sqlite", root_page(folder / "results.sqlite", table))
        said = " ".join(repair_site(folder, plan))
        with Results(folder) as results:
            assert (results.alerts()[0].held, "roadworks planned or under way are now: none" in said) == (
                held,
                not held,
            )


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        ({"radius_m": 0}, "radius"),
        ({"radius_m": np.nan}, "radius"),
        ({"xy_m": (np.nan, 4)}, "from every geophone"),
        ({"xy_m": (37.57, 126.98)}, "x runs from 0 to 46"),
        ({"lasting_ns": 0}, "give a later end"),
    ],
)
def test_works_with_no_area_or_no_time_are_refused(street, asked, words):
    with pytest.raises(InputError, match=words):
        street.declare(**asked)
    assert street.site.writer.works() == []


def test_the_command_declares_works_once_before_any_result_in_a_local_time(tmp_path, vswatch):
    write_config(tmp_path, "elm")
    config, comment = tmp_path / "vswatch.yaml", '=1+1, "밸브"'
    add = (
        "works",
        "add",
        config,
        "--at",
        "-3,4",
        "--radius",
        6,
        "--comment",
        comment,
        "--from",
        "2200-03-01 08:00+09:00",
    )
    assert "--to: 'Friday' is not" in vswatch(*add, "--to", "Friday", status=2).stderr
    for _ in range(2):
        said = vswatch(*add, "--to", "2200-03-05").stdout
    assert "from 2200-02-28 23:00 UTC to 2200-03-05 00:00 UTC" in said and "no zone is taken as UTC" in said
    (row,) = csv.DictReader(vswatch("works", "list", config).stdout.splitlines())
    assert (row["state"], float(row["x_m"]), row["comment"]) == ("planned", -3, "'" + comment)
    assert (
        "cancel it instead" in vswatch("works", "end", config, row["key"], "--comment", "x", status=2).stderr
    )
