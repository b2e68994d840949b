"""Notices through Apprise, to real servers on loopback."""

import base64
import os
import socket
import subprocess
import threading
import time
from http.client import parse_headers

import pytest

from support.notifying import Daemon, full_disk, notifying
from support.receivers import Mailbox, webhook
from support.station import COMMAND
from support.streaming import until
from vswatch.errors import InputError
from vswatch.notify import destinations, notifier
from vswatch.notify.destinations import Destination, read_destinations, send
from vswatch.notify.notices import trial_notice
from vswatch.notify.sending import without_secrets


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
    monkeypatch.setattr(notifier, "INSIST_AFTER", 1)
    revived = threading.Event()
    with webhook() as dead, webhook() as sound:
        # At first it hangs, and then it crashes on pictures.
        dead.answer = lambda body: revived.wait(120) and (500 if body["attachments"] else 200)
        async with Daemon(tmp_path, monkeypatch, road=True, DEAD=dead.url, SOUND=sound.url) as daemon:
            try:
                daemon.site.raise_cavity().clear_alert()
                await until(
                    lambda: (
                        [(each.waiting, each.sent) for each in daemon.notifier.health("elm")]
                        == [(2, 0), (0, 2)]
                    )
                )
            finally:
                revived.set()
            await until(lambda: not daemon.health("DEAD").waiting)
    assert [(each.sent, each.failures, each.problem) for each in daemon.notifier.health("elm")] == [
        (2, 1, None),
        (2, 0, None),
    ]
    assert [body["notice"] for body in dead.bodies] == [body["notice"] for body in sound.bodies]
    raised, ended = sound.bodies
    assert (raised["title"], raised["type"]) == ("elm: Local change in the ground", "warning")
    assert list(raised["notice"]) == ["id", "site", "event", "time", "link", "alert", "findings", "works"]
    assert (raised["notice"]["alert"]["x_m"], ended["notice"]["alert"]["ended"]) == (16, "recovered")
    assert base64.b64decode(raised["attachments"][0]["base64"]).startswith(b"\x89PNG")


async def test_a_sender_whose_server_never_answers_is_ended(tmp_path, monkeypatch):
    monkeypatch.setattr(destinations, "SEND_TIMEOUT_S", 1)
    config, over = notifying(tmp_path), threading.Event()
    with webhook() as hook:
        hook.answer = lambda _: over.wait(120) and 500
        notice = trial_notice(config, config.sites[0], 0)
        failure = await send(Destination("HOOK", hook.url), "", notice, tmp_path)
        over.set()
    assert failure.cause == "it did not answer within 1 s"


async def test_a_slow_answer_is_waited_for_even_by_a_daemon_that_is_stopping(tmp_path, monkeypatch):
    asked = threading.Event()
    with webhook() as hook:
        # Longer than the 4 s of Apprise.
        hook.answer = lambda _: asked.set() or time.sleep(4.3) or 200
        daemon = Daemon(tmp_path, monkeypatch, HOOK=hook.url)
        async with daemon:
            daemon.site.raise_alert()
            await until(asked.is_set)
        assert (daemon.health().sent, daemon.health().failures) == (1, 0)
        async with daemon:
            assert daemon.health().waiting == 0
    assert [body["notice"]["event"] for body in hook.bodies] == ["raised"]


async def test_a_notice_leaves_when_not_even_a_temporary_file_can_be_written(tmp_path):
    config = notifying(tmp_path)
    with webhook() as hook, full_disk():
        assert (
            await send(Destination("HOOK", hook.url), "", trial_notice(config, config.sites[0], 0), tmp_path)
            is None
        )
    assert [body["title"] for body in hook.bodies] == ["elm: Test notice"]


def test_a_sender_ends_when_its_daemon_is_killed(tmp_path):
    notifying(tmp_path, "HOOK")
    with socket.create_server(("127.0.0.1", 0)) as server:
        secrets = os.environ | {"HOOK": f"json://127.0.0.1:{server.getsockname()[1]}"}
        with subprocess.Popen([*COMMAND, "notify", tmp_path / "vswatch.yaml"], env=secrets) as parent:
            try:
                server.settimeout(60)
                connection = server.accept()[0]
                connection.settimeout(30)
                request = connection.makefile("rb")
                request.readline()
                length = int(parse_headers(request)["Content-Length"])
                assert b"Test notice" in request.read(length)
            finally:
                parent.kill()
    # Left alone, the sender would wait a minute for its answer.
    with connection, request:
        assert request.read() == b""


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
