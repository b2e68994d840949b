"""From a cavity to a crew and back: the real daemon, a mail server, a webhook and Chromium."""

import os
import re

from support.browsing import Page, chromium
from support.living_site import BASELINE, CAVITY, SCENARIOS, LivingSite
from support.receivers import Mailbox, webhook
from support.station import Station, seedlink_server, wait_until
from vswatch.formats.miniseed import split


def on_alerts(hook):
    """The recording is old, so after a restart the site may also be called out of date."""
    return [body["notice"] for body in hook.bodies if body["notice"]["alert"]]


def mailed(mail):
    return [message for message in mail.messages if "/alerts/" in message.get_body().get_content()]


def test_a_cavity_is_one_notice_each_through_a_kill_and_is_closed_from_its_link(tmp_path, program, free_port):
    browser_programs, mail = (program("chromium"), program("chromedriver")), Mailbox(free_port())
    site = LivingSite(tmp_path, "kerbs").live("sound", BASELINE + 1)
    hollow = [
        record for n in range(5) for data in site.records("hollow", site.minute + n) for record in split(data)
    ]
    with seedlink_server() as server, webhook() as hook:
        secrets = os.environ | {"MAIL": mail.url, "HOOK": hook.url, "OPERATOR": "key of the gate"}
        settings = site.settings | {
            "sources": [{"type": "seedlink", "host": "127.0.0.1", "port": server.port}],
            "notify": [{"env": "MAIL"}, {"env": "HOOK"}],
            "origin": {"latitude": 38, "longitude": 127},
        }
        with Station(
            tmp_path, SCENARIOS["kerbs"], {"operator_token": {"env": "OPERATOR"}}, **settings
        ) as station:
            # The mail server is down when the alert is raised, and the daemon is then killed.
            station.start(env=secrets)
            wait_until(lambda: station.get("/readyz"))
            server.send(sorted(hollow, key=lambda record: record.end_ns))
            wait_until(
                lambda: on_alerts(hook) and station.metric("vswatch_notices_waiting", destination="HOOK") == 0
            )
            wait_until(lambda: station.metric("vswatch_notice_failures_total", destination="MAIL"))
            station.kill()

            with mail, chromium(*browser_programs) as browser:
                station.start(env=secrets)
                (message,) = wait_until(lambda: mailed(mail))
                page = Page(browser)
                page.open(re.search(r"Open the alert: (\S+)", message.get_body().get_content())[1])
                page.says("#alert", "m from the kerb")
                page.find("#comment").send_keys("Crew sent")
                page.find("#operator-token").send_keys("key of the gate")
                page.click("#acknowledge")
                page.says("#comments", "Crew sent")
                page.find("#comment").send_keys("Grouted")
                page.click("#close")
                page.click("#confirm")
                page.says("#alert-state", "closed by a person")
                wait_until(lambda: len(mailed(mail)) == len(on_alerts(hook)) == 2)

    (alert,) = station.export()["alerts"]
    assert (alert["ended"], alert["end_reason"]) == ("closed", "Grouted")
    assert [note["comment"] for note in alert["acknowledgements"]] == ["Crew sent"]
    assert abs(complex(alert["x_m"] - CAVITY.x_m, alert["y_m"] - CAVITY.y_m)) < 1.5
    assert [(each["event"], each["alert"]["key"]) for each in on_alerts(hook)] == [
        ("raised", alert["key"]),
        ("ended", alert["key"]),
    ]
    assert [each["Subject"] for each in mailed(mail)] == [
        "trial: Local change in the ground",
        "trial: Alert closed",
    ]
    assert alert["map_url"] in mailed(mail)[1].get_body().get_content()
    assert [part.get_content_type() for part in message.iter_attachments()] == ["image/png"]
    assert "s3cret" not in station.log
