"""Whatever happens to a street, its verdict, maps, report and metrics agree, and claim only what a cavity bears out."""

import math
import random
import re
from contextlib import suppress
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest

from support.living_site import BASELINE, CAVITY, LivingSite, failing
from surfwave.errors import NotMeasurableError
from vswatch.alerts.actions import close
from vswatch.commands.baseline import reuse_baseline, start_baseline
from vswatch.pipeline import jobs
from vswatch.reports import monitoring as report
from vswatch.simulator.scenario import Cavity
from vswatch.store.images import view_road
from vswatch.store.reader import EARLIEST_NS, LATEST_NS
from vswatch.store.retention import expire_results
from vswatch.store.writer import ResultsWriter
from vswatch.times import DAY, HOUR
from vswatch.views import summaries
from vswatch.web import queries
from vswatch.web.metrics import exposition

# The street is 30 m long, with 16 geophones on each kerb.
TRIAL_CAVITIES = [Cavity(x_m, 4) for x_m in (3, 11, 27)]
SHIFT_M = np.array([200_000, 600_000])


@pytest.fixture(scope="module")
def _street(tmp_path_factory):
    site = LivingSite(tmp_path_factory.mktemp("street"), "kerbs")
    site.settings["alerts"] = {"clearing": 4}
    return site.live("sound", BASELINE + 1)


@pytest.fixture(scope="module")
def _hollow(_street, tmp_path_factory):
    return _street.copy(tmp_path_factory.mktemp("hollow")).live("hollow", 3)


class History:
    """Each event is a method. `dead` geophones send nothing, and `station` is how the daemon finds itself."""

    def __init__(self, site, seed):
        self.site, self.random, self.dead, self.shift_m = site, random.Random(seed), [], np.zeros(2)
        self.station, self.clock_ns, self.trials = {}, 0, 0

    def live(self, minutes=1, **how):
        self.station = {}
        self.site.live("hollow", minutes, **{"without": self.dead} | how)

    def geophones_die(self):
        first, count = self.random.randrange(12), self.random.randint(3, 6)
        self.dead = [n + kerb for n in range(first, min(first + count, 16)) for kerb in (0, 16)]
        self.live()

    def geophones_are_mended(self):
        self.dead = []
        self.live(self.random.choice([1, 3]))

    def data_stop(self):
        self.station = {"delivery_age_s": 400.0, "result_age_s": self.random.choice([30.0, 400.0])}
        self.site.minute += 7

    def data_stop_and_the_clock_is_set_back(self):
        self.data_stop()
        self.clock_ns -= HOUR

    def the_geophones_clocks_leap(self):
        self.live(ahead_ns=7168 * DAY)

    def an_analysis_fails(self):
        with failing(jobs.analyse, MemoryError()):
            self.live()

    def the_alert_is_closed(self):
        for alert in self.site.alerts():
            if not alert["ended"]:
                close(self.site.config, None, alert["key"], "An old drain")

    def a_baseline_is_started_and_given_up(self):
        start_baseline(self.site.config, None, None, "")
        assert self.agreed().coverage is None
        reuse_baseline(self.site.config, None, 1, "")

    def the_table_is_moved(self):
        self.shift_m = SHIFT_M
        for row in self.site.table.values():
            row[1:] = (row[1:] + SHIFT_M).tolist()
        self.site.send("hollow", [])

    def the_thresholds_are_raised(self):
        self.site.settings["alerts"] = self.site.settings["alerts"] | {"local_percent": 3.0}

    def results_expire(self):
        site = self.site.config.sites[0]
        limits = site.retention.model_copy(update={"stacks": 0})
        with ResultsWriter(self.site.data) as results:
            expire_results(results, site.model_copy(update={"retention": limits}), LATEST_NS)

    def agreed(self):
        """Holds all views to the same ground, and returns the condition."""
        condition = self.site.condition()
        health = replace(condition.health, **self.station)
        condition = replace(condition, health=health, now_ns=condition.now_ns + self.clock_ns)
        page, metrics = summaries.site(condition), exposition([condition]).decode()
        array, road = (
            float(re.search(rf"\nvswatch_{name}watched_ratio\S+ (\S+)", metrics)[1]) for name in ("", "road_")
        )
        assert page["coverage"] == {"array_share": array, "road_share": road}
        assert (page["watch"]["state"] == "quiet") == (array == road == 1)
        assert page["ground"]["state"] != "quiet" or page["watch"]["state"] == "quiet"
        assert road or "vswatch_detectable_cavity_meters" not in metrics
        assert not (self.station and (array or road))
        if page["road_imaged"]:
            seen = queries.road_sensitivity(queries.Query(None, None, {}, lambda: condition))
            claimed = np.isfinite(np.array(seen["diameter_m"], float)).any(axis=0).mean() * seen["current"]
            assert claimed == pytest.approx(road, abs=0.001)
            assert seen["current"] == page["sensitivity"]["current"] != seen["caption"].startswith("Nothing")
        self.check_the_newest_stack(condition)
        return condition

    def check_the_newest_stack(self, condition):
        """Its map and its report are of their own time, so they may claim what has been lost since."""
        stack = condition.status.stack
        with patch.object(report, "_render", lambda _, __, verdict, *___: verdict):
            verdict = report.period_report(condition.site, self.site.data, stack.start_ns, stack.end_ns)
        if share := re.search(r"(\d+)% of the road was watched", verdict.text):
            assert 0 <= 100 * (stack.road_share or 0) - int(share[1]) < 1
        assert verdict.tone != "quiet" or stack.array_share == stack.road_share == 1
        with self.site.results() as results, suppress(NotMeasurableError):
            view = view_road(results, EARLIEST_NS, LATEST_NS)
            if view.to_ns == stack.end_ns:
                assert np.mean(np.abs(view.map.score) < 7) <= stack.road_share
        if condition.coverage and stack.road_share is not None:
            assert condition.coverage.road_share <= stack.road_share

    def try_a_cavity(self, condition, folder):
        """Opens, on a copy, the least promising of the trial cavities, as small as is claimed at its place."""
        road = condition.coverage.sensitivity.road
        xy_m = self.shift_m + np.array([(each.x_m, each.y_m) for each in TRIAL_CAVITIES])
        claims_m = road.diameter_m[road.grid.pixel_at(xy_m), road.depth_m.tolist().index(CAVITY.depth_m)]
        alerts = condition.status.open_alerts
        trials = [
            (width_m, cavity.x_m, cavity)
            for width_m, cavity in zip(claims_m, TRIAL_CAVITIES, strict=True)
            if np.isfinite(width_m) and not (alerts and abs(cavity.x_m - CAVITY.x_m) < 9)
        ]
        if not trials:
            return
        width_m, _, cavity = max(trials)
        twin = self.site.copy(folder)

        def is_caught_after(minutes):
            alerts = twin.live("hollow", minutes, without=self.dead, further=(cavity, width_m)).alerts()
            xy_m = [(each["x_m"], each["y_m"]) - self.shift_m for each in alerts if not each["ended"]]
            return any(math.dist(each, (cavity.x_m, cavity.y_m)) < 3 for each in xy_m)

        # Three stacks raise an alert, but now and then a large cavity passes for a standing source in one.
        assert is_caught_after(3) or is_caught_after(2), (cavity, width_m)
        self.trials += 1


EVENTS = [name for name in vars(History) if re.match("geophones|data|the_|an?_|results", name)]


@pytest.mark.parametrize("seed", range(2))
def test_no_history_makes_a_view_claim_more_ground_than_a_cavity_is_caught_in(_hollow, tmp_path, seed):
    history = History(_hollow.copy(tmp_path / "site"), seed)
    for number, event in enumerate(history.random.sample(EVENTS, len(EVENTS))):
        getattr(history, event)()
        condition = history.agreed()
        if condition.coverage is None:
            history.live()
            condition = history.agreed()
        if condition.coverage and (event in ("geophones_die", "the_alert_is_closed") or number % 5 == 4):
            history.try_a_cavity(condition, tmp_path / f"twin-{number}")
    assert history.trials >= 2


def test_the_middle_of_a_dead_stretch_is_not_watched_and_its_edge_promises_less(_street, tmp_path):
    """There the image has as much noise as ever, and the dead geophones balance each other."""
    site = _street.copy(tmp_path)

    def smallest_m():
        road = site.condition().coverage.sensitivity.road
        return road.diameter_m[road.grid.pixel_at(np.array([[11.0, 4], [28, 4]])), 2]

    before_m = smallest_m()
    dead = [n + kerb for n in range(3, 9) for kerb in (0, 16)]
    site.live("sound", without=dead)
    assert (np.isnan(smallest_m()[0]), smallest_m()[1] > 1.1 * before_m[1]) == (True, True)
    assert "of the road is watched, and not the part beside G0" in site.condition().ground.sentences[0]
    assert site.live("sound", 3, without=dead).live("sound").condition().ground.state == "partial"
    assert site.live("sound").condition().ground.state == "quiet"


def test_the_road_beside_a_closed_alert_stays_watched_and_what_opens_there_is_not_learnt_as_normal(
    _hollow, tmp_path
):
    site = _hollow.copy(tmp_path)
    close(site.config, None, site.alerts()[0]["key"], "An old drain")
    at_once = site.condition().coverage.pixels
    assert 0.5 < at_once.mean() < 0.8
    next_stack = site.live("hollow").condition().coverage.pixels
    assert np.array_equal(next_stack, at_once)
    site.live("hollow", 11, further=(TRIAL_CAVITIES[0], 2.0))
    assert [(round(each["x_m"] / 3), each["ended"]) for each in site.alerts()] == [(6, "closed"), (1, None)]
    assert not site.condition().coverage.relearning
