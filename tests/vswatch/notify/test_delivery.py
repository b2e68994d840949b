"""Notices through Apprise, to real servers on loopback."""

import asyncio
import base64
import json
import os
import threading
from contextlib import suppress

import pytest

from support.receivers import Mailbox, webhook
from support.stored_sites import StoredSite, write_config
from support.streaming import until
from vswatch.config.load import load_config
from vswatch.errors import InputError
from vswatch.notify import destinations, notifier
from vswatch.notify.destinations import Destination, read_destinations, send
from vswatch.notify.notices import trial_notice
from vswatch.notify.notifier import Notifier
from vswatch.notify.sending import without_secrets


def notifying(folder, *variables):
    write_config(folder, "elm")
    site = {"name": "elm", "stations": "stations.csv", "notify": [{"env": name} for name in variables]}
    (folder / "vswatch.yaml").write_text(json.dumps({"sites": [site]}))
    return load_config(folder / "vswatch.yaml")


def test_the_test_notice_goes_to_each_destination_and_names_the_one_that_fails(tmp_path, vswatch, free_port):
    notifying(tmp_path, "MAIL", "HOOK")
    with Mailbox(free_port()) as mail, webhook() as hook:
        hook.answer = lambda _: 403
        done = vswatch(
            "notify",
            tmp_path / "vswatch.yaml",
            status=1,
            env=os.environ | {"MAIL": mail.url, "HOOK": hook.url},
        )
    sent, failed = done.stdout.splitlines()
    assert sent == "elm: MAIL: sent"
    assert failed.startswith("elm: HOOK: failed: ")
    assert "403" in failed
    assert [message["Subject"] for message in mail.messages] == ["elm: Test notice"]
    assert not (tmp_path / "data").exists()


async def test_a_dead_destination_holds_up_nobody_and_gets_everything_in_order_afterwards(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(notifier, "LOOK_EVERY_S", 0.05)
    monkeypatch.setattr(notifier, "SOONEST_RETRY_S", 0)
    monkeypatch.setattr(notifier, "INSIST_AFTER", 1)
    config, revived = notifying(tmp_path, "DEAD", "SOUND"), threading.Event()
    site = StoredSite(config, "elm", road=True).learn().watch()
    with webhook() as dead, webhook() as sound:
        # At first it hangs, and then it refuses pictures.
        dead.answer = lambda body: revived.wait(120) and (413 if body["attachments"] else 200)
        running = Notifier(lambda: [site.health()])
        running.configure(
            config, {"elm": [Destination("DEAD", dead.url + "?rto=120"), Destination("SOUND", sound.url)]}
        )
        task = asyncio.create_task(running.run())
        try:
            await until(lambda: running._sites and running._sites["elm"].desk._seen)
            site.raise_cavity().clear_alert()
            await until(
                lambda: [(each.waiting, each.sent) for each in running.health("elm")] == [(2, 0), (0, 2)]
            )
            revived.set()
            await until(lambda: not running.health("elm")[0].waiting)
        finally:
            revived.set()
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task
    assert [(each.sent, each.failures, each.problem) for each in running.health("elm")] == [
        (2, 1, None),
        (2, 0, None),
    ]
    assert [body["notice"] for body in dead.bodies] == [body["notice"] for body in sound.bodies]
    raised, ended = sound.bodies
    assert (raised["title"], raised["type"]) == ("elm: Local change in the ground", "warning")
    assert list(raised["notice"]) == ["id", "site", "event", "time", "link", "alert", "findings"]
    assert (raised["notice"]["alert"]["x_m"], ended["notice"]["alert"]["ended"]) == (16, "recovered")
    assert base64.b64decode(raised["attachments"][0]["base64"]).startswith(b"\x89PNG")


async def test_a_sender_whose_server_never_answers_is_ended(tmp_path, monkeypatch):
    monkeypatch.setattr(destinations, "SEND_TIMEOUT_S", 1)
    config, over = notifying(tmp_path), threading.Event()
    with webhook() as hook:
        hook.answer = lambda _: over.wait(120) and 500
        notice = trial_notice(config, config.sites[0], 0)
        problem = await send(Destination("HOOK", hook.url + "?rto=120"), notice, tmp_path)
        over.set()
    assert problem == "it did not answer within 1 s"


@pytest.mark.parametrize("url", ["hunter2", "nosuch://hunter2@127.0.0.1", "json://127.0.0.1 json://hunter2"])
def test_a_url_that_is_not_one_is_refused_without_being_shown(tmp_path, monkeypatch, caplog, url):
    monkeypatch.setenv("CREW", url)
    with pytest.raises(InputError, match="CREW does not hold one URL") as refusal:
        read_destinations(notifying(tmp_path, "CREW").sites[0])
    assert "hunter2" not in str(refusal.value) + caplog.text


@pytest.mark.parametrize(
    ("url", "said", "shown"),
    [
        (
            "mailtos://me:p%40ss@mail.example.org",
            "p@ss refused by mail.example.org",
            "*** refused by mail.example.org",
        ),
        ("slack://T1JJ3/A1BRT/TIiajk", "no hook t1jj3/A1BRT/TIiajk", "no hook ***/***/***"),
    ],
)
def test_a_failures_cause_holds_no_part_of_the_secret(url, said, shown):
    assert without_secrets(said, url) == shown
