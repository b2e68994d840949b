"""Whatever happens to a station, in whatever order, nothing that was told, said or measured is lost."""

import math
import tempfile
from contextlib import suppress
from pathlib import Path

from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    invariant,
    precondition,
    rule,
    run_state_machine_as_test,
)

from support.living_site import SCENARIO
from vswatch.alerts.actions import acknowledge, close
from vswatch.commands.baseline import reuse_baseline, start_baseline
from vswatch.errors import InputError
from vswatch.times import DAY, MINUTE, format_time

GEOPHONES = st.integers(0, 19)
ORDERS = st.permutations(range(20)) | st.sampled_from([range(19, -1, -1), [*range(10, 20), *range(10)]])
SETTINGS = [
    *({"band_hz": band} for band in ([10, 60], [12, 50], "auto")),
    *({"baseline": length} for length in ("6min", "1h")),
    *({"operator": "deconvolution"}, {"max_pair_distance_m": 30}, {"rolling": "5min"}),
]


class History(RuleBasedStateMachine):
    """Each sending is a new start of the pipeline. The model holds what must never be lost, and who may end what."""

    def __init__(self, origin):
        super().__init__()
        self.scratch = tempfile.TemporaryDirectory()
        self.site = origin.copy(Path(self.scratch.name))
        self.ground, self.held_back, self.spares = "loose", [], 0
        self.told, self.baselines, self.stacks, self.comments = {}, {}, set(), {}
        self.closed, self.person_started_one, self.sound_minutes = set(), False, 0

    def teardown(self):
        self.scratch.cleanup()

    def live(self, minutes, **how):
        self.sound_minutes += minutes * (self.ground == "sound")
        self.site.live(self.ground, minutes, **how)

    @rule(minutes=st.sampled_from([1, 3, 7]))
    def time_passes(self, minutes):
        self.live(minutes)

    @rule(ground=st.sampled_from(["sound", "loose"]))
    def the_ground_changes(self, ground):
        self.ground = ground
        self.live(6)

    @rule(n=GEOPHONES, edit=st.sampled_from(["correct", "move", "remove", "replace", "restore"]))
    def the_table_is_edited(self, n, edit):
        row = self.site.table.get(n)
        if edit == "restore" or row is None:
            self.site.table[n] = [self.site.ids[n], *SCENARIO.layout.xy_m[n].tolist()]
        elif edit == "remove":
            del self.site.table[n]
        elif edit == "replace":
            self.spares += 1
            row[0] = self.site.ids[n] = f"XX.A{self.spares}..DPZ"
        else:
            row[2] += 0.02 if edit == "correct" else 0.4
        self.live(1)

    @rule(order=ORDERS, planting=st.sampled_from([0, 1]))
    def the_nodes_are_laid_out_anew(self, order, planting):
        before = {alert["key"]: alert for alert in self.site.alerts() if not alert["ended"]}
        self.site.relay(order, planting)
        self.live(3)
        for alert in self.site.alerts():
            if then := before.get(alert["key"]):
                assert math.dist(*((each["x_m"], each["y_m"]) for each in (alert, then))) < 2

    @rule(setting=st.sampled_from(SETTINGS))
    def a_setting_is_changed(self, setting):
        self.site.settings |= setting
        self.live(1)

    @rule(late=st.sampled_from([{4}, {5, 6, 7}, set(range(20))]))
    def data_are_held_back(self, late):
        self.held_back.append((self.ground, self.site.minute, late, dict(self.site.ids), self.site.planting))
        self.live(1, without=late)
        self.live(1)

    @precondition(lambda self: self.held_back)
    @rule()
    def data_come_late(self):
        site, today = self.site, (self.site.ids, self.site.planting)
        ground, minute, late, site.ids, site.planting = self.held_back.pop(0)
        site.send(ground, [minute], without=set(site.ids) - late)
        site.ids, site.planting = today

    @rule(minutes=st.sampled_from([1, 4]), days=st.sampled_from([7168, 20_000]))
    def the_clocks_leap_and_come_back(self, minutes, days):
        self.live(minutes, ahead_ns=days * DAY)
        self.nothing_is_lost()
        self.live(1)

    @rule(text=st.text(st.characters(categories="LNPS"), min_size=1, max_size=8), closing=st.booleans())
    def somebody_comments(self, text, closing):
        alert = self.site.export()["alerts"][-1]
        acknowledge(self.site.config, None, alert["key"], text)
        self.comments.setdefault(alert["key"], []).append(text)
        if closing and not alert["ended"]:
            close(self.site.config, None, alert["key"], text)
            self.closed.add(alert["key"])

    @rule(back=st.booleans())
    def somebody_starts_a_baseline(self, back):
        with suppress(InputError):
            reuse_baseline(self.site.config, None, 1, "") if back else start_baseline(
                self.site.config, None, None, ""
            )
            self.person_started_one = True

    @invariant()
    def nothing_is_lost(self):
        exported = self.site.export()
        alerts = {alert["key"]: alert for alert in exported["alerts"]}
        for key, before in self.told.items():
            fixed = (
                set(before) - {"acknowledgements"} if before["ended"] else {"kind", "raised", "evidence_ends"}
            )
            assert {name: alerts[key][name] for name in fixed} == {name: before[name] for name in fixed}
            said = [
                note["comment"] for note in alerts[key]["acknowledgements"] if note["comment"] != "Crew sent"
            ]
            assert said == self.comments.get(key, [])
        for key, alert in alerts.items():
            assert (alert["cleared"] is None) == (alert["ended"] is None)
            assert (alert["ended"] == "closed") == (key in self.closed)
            assert alert["ended"] != "superseded" or self.person_started_one
            # The first alert's ground is truly loose, so it may end by itself only once that has been sound.
            is_first = key == next(iter(self.told), None)
            assert not (
                is_first
                and alert["ended"] in ("recovered", "withdrawn", "replaced")
                and self.sound_minutes < 6
            )
        with self.site.results() as results:
            query = "SELECT id, first_ns, last_ns, body FROM baselines WHERE body IS NOT NULL"
            baselines = {row[0]: hash(row) for row in results.connection.execute(query)}
            assert (
                results.scalar("SELECT COUNT(*) FROM stacks WHERE failed OR state = 'failed' OR stage < 2")
                == 0
            )
        assert self.baselines.items() <= baselines.items()
        now = format_time(SCENARIO.start_ns + self.site.minute * MINUTE)
        stacks = {stack["start"] for stack in exported["stacks"] if stack["start"] < now}
        assert self.stacks <= stacks
        self.told, self.baselines, self.stacks = alerts, baselines, stacks


def test_no_history_loses_a_key_a_comment_a_baseline_or_a_result_or_ends_an_alert_without_a_reason(
    alerted_once,
):
    # To shrink a failing history would take minutes.
    quick = settings(
        max_examples=6,
        stateful_step_count=12,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(lambda: History(alerted_once), settings=quick)
