"""Two cavities under one street, one of them within roadworks: the real daemon, a webhook and Prometheus."""

import json
import os

import pytest

from support.living_site import BASELINE, CAVITY, SCENARIOS, LivingSite, end_of
from support.prometheus import get, prometheus
from support.receivers import webhook
from support.station import Station, seedlink_server, wait_until
from vswatch.formats.miniseed import split
from vswatch.simulator.scenario import Cavity

OUTSIDE = Cavity(5, 6)


def test_a_cavity_within_works_calls_nobody_one_outside_does_and_their_end_is_told_once_through_a_kill(
    tmp_path, program, free_port
):
    executable, server = program("prometheus"), f"127.0.0.1:{free_port()}"
    site = LivingSite(tmp_path, "kerbs").live("sound", BASELINE + 1)
    begun = site.minute

    def send(minutes, **how):
        """A stack closes once the next minute has come."""
        records = [
            each for n in minutes for data in site.records("hollow", begun + n, **how) for each in split(data)
        ]
        feed.send(sorted(records, key=lambda record: record.end_ns))
        wait_until(lambda: summary()["stack"]["end"] >= end_of(begun + minutes[-1] - 1))

    def summary():
        return json.loads(station.get("/api/v1/sites"))["sites"][0]

    def query(expression):
        return get(server, "/api/v1/query", query=expression)["data"]["result"]

    def firing():
        alerts = get(server, "/api/v1/alerts")["data"]["alerts"]
        return {each["labels"]["alertname"]: each for each in alerts if each["labels"]["subject"] == "ground"}

    def told():
        """The recording is old, so after a restart the site may also be called out of date."""
        return [body["notice"] for body in hook.bodies if body["notice"]["event"] not in ("blind", "back")]

    with seedlink_server() as feed, webhook() as hook:
        source = {"type": "seedlink", "host": "127.0.0.1", "port": feed.port}
        settings = site.settings | {"sources": [source], "notify": [{"env": "HOOK"}], "lateness": "10min"}
        secrets, both = os.environ | {"HOOK": hook.url}, {"further": (OUTSIDE, OUTSIDE.diameter_m)}
        with (
            Station(tmp_path, SCENARIOS["kerbs"], **settings) as station,
            prometheus(executable, tmp_path, server, station.listen),
        ):
            station.start(env=secrets)
            wait_until(lambda: station.get("/readyz"))
            period = "--from", end_of(begun - 1), "--to", end_of(begun + 10)
            station.command(
                "works add",
                "--at",
                f"{CAVITY.x_m},{CAVITY.y_m}",
                "--radius",
                4,
                *period,
                "--comment",
                "Valve",
            )
            send(range(5))
            # The rules have been evaluated twice since Prometheus learnt of the alert.
            wait_until(lambda: query("vswatch_alert_held offset 3s == 1"))
            assert (told(), query("count_over_time(ALERTS{subject='ground'}[1h])")) == ([], [])

            send(range(5, 10), **both)
            wait_until(lambda: told() and station.metric("vswatch_notices_waiting") == 0)
            (called,) = wait_until(firing).values()
            assert called["annotations"]["description"].count("at x =") == 1

            # The webhook is down when the works end, and the daemon is killed before it is back.
            hook.answer = lambda _: 503
            send(range(10, 12), **both)
            wait_until(lambda: station.metric("vswatch_notice_failures_total"))
            station.kill()
            hook.answer = lambda _: 200
            station.start(env=secrets)
            wait_until(lambda: len(told()) > 1 and station.metric("vswatch_notices_waiting") == 0)
            send(range(12, 13), **both)
            further = wait_until(lambda: firing().get("VswatchFurtherLocalChange"))
            assert station.metric("vswatch_notices_waiting") == 0

    within, outside = station.export()["alerts"]
    for alert, cavity in ((within, CAVITY), (outside, OUTSIDE)):
        assert (alert["x_m"], alert["y_m"]) == pytest.approx((cavity.x_m, cavity.y_m), abs=1.5)
    assert (within["works"]["comment"], within["works"]["state"], outside["works"]) == (
        "Valve",
        "ended",
        None,
    )
    raised, ended = told()
    assert (raised["event"], raised["alert"]["key"]) == ("raised", outside["key"])
    assert (ended["event"], [each["key"] for each in ended["works"]["alerts"]]) == (
        "works-ended",
        [within["key"]],
    )
    assert further["labels"]["key"] == within["key"]
