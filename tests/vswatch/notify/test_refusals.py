"""Servers that refuse a recipient, a length, a picture or a login."""

import json
import re
from dataclasses import replace

import pytest
from apprise import Apprise
from hypothesis import given
from hypothesis import strategies as st

from support.notifying import Daemon, without_processes
from support.receivers import Mailbox, webhook
from support.streaming import until
from vswatch.notify import sending
from vswatch.notify.destinations import Destination
from vswatch.notify.notices import Notice
from vswatch.notify.recipients import services_of
from vswatch.notify.sending import deliver
from vswatch.notify.shortening import shortened

LINK = "https://roads.example.org/vswatch/#/sites/elm/alerts/local-7"
LONG_COMMENT = "Grouted <&> 길 " * 700
CLOSED = Notice(
    *("id", "elm", "ended", "2026-03-02T00:00:00Z", "elm: Alert closed"),
    f"Alert local-7.\n\nClosed: {LONG_COMMENT}\n\nAs last measured: 4 m deep.\n\nOpen the alert: {LINK}",
    LINK,
    {"key": "local-7", "end_reason": LONG_COMMENT},
)
BOTH = ["elm: Local change in the ground", "elm: Alert closed"]


@pytest.fixture(autouse=True)
def _quickly(monkeypatch):
    without_processes(monkeypatch)


def subjects(mail):
    return {address: [each["Subject"] for each in inbox] for address, inbox in mail.inboxes.items()}


def delivered(url, folder, notice=CLOSED):
    (recipient,) = services_of(url)
    return deliver(url, recipient, notice, folder, insist=False)


@pytest.mark.parametrize("second", [",", "&cc=", "&bcc="])
async def test_a_refused_recipient_holds_up_no_other_and_gets_all_once_corrected(
    tmp_path, monkeypatch, free_port, second
):
    with Mailbox(free_port(), f"kim@example.org{second}crwe@example.org") as mail:
        mail.admit = lambda address: "550 No such user" if address.startswith("crwe") else None
        async with Daemon(tmp_path, monkeypatch, MAIL=mail.url) as daemon:
            daemon.raise_and_close("local-1")
            await until(lambda: (daemon.health().set_aside, daemon.health().waiting) == (2, 0))
            assert subjects(mail) == {"kim@example.org": BOTH}
            assert (daemon.station().state, *daemon.station().sentences) == (
                "degraded",
                "2 notices are set aside, refused by MAIL: it answered 550 No such user (recipient 2 of 2).",
            )
            daemon.reload(MAIL=mail.url.replace("crwe", "crew"))
            await until(lambda: daemon.health().sent == 4 and daemon.station().state == "ok")
    assert subjects(mail) == {"kim@example.org": BOTH, "crew@example.org": BOTH}


async def test_a_chats_missing_channel_holds_up_no_other(tmp_path, monkeypatch):
    with webhook() as chat:
        chat.answer = lambda body: 404 if body["channel"] == "gone" else 200
        url = f"mmost://127.0.0.1:{chat.server_port}/token?channels=gone,crew"
        async with Daemon(tmp_path, monkeypatch, CHAT=url) as daemon:
            daemon.raise_and_close("local-1")
            await until(lambda: daemon.health().sent >= 2 and daemon.health().failures > 3)
    assert [body["text"].splitlines()[0] for body in chat.bodies] == BOTH
    assert (daemon.health().waiting, daemon.health().problem) == (
        2,
        "it answered 404 Not Found (recipient 1 of 2)",
    )


@pytest.mark.parametrize(
    "url",
    [
        "tgram://123456789:abcdefg_hijklmnop/100/200",
        "slack://T1JJ3T3L2/A1BRTD4JD/TIiajkdnlazkcOXrIdevi7FQ/#one/#two",
        "ntfys://127.0.0.1/one/two?mode=private",
        "matrixs://kim:secret@127.0.0.1/#one/#two",
        "rocket://kim:secret@127.0.0.1/#one/#two",
        "humhub://token@127.0.0.1/11/22",
        f"twilio://AC{'a' * 32}:{'b' * 32}@15550000000/15550000001/15550000002",
    ],
    ids=lambda url: url.partition(":")[0],
)
def test_each_target_of_other_services_is_a_recipient(url):
    one, two = services_of(url).values()
    assert (len(one), len(two)) == (1, 1)
    assert len({one.url(), two.url()}) == 2


def test_a_recipient_keeps_its_key_when_another_is_removed():
    both, one = (
        Destination("MAIL", f"mailto://127.0.0.1?from=a@b.org&to={to}")
        for to in ("z@b.org,c@b.org", "c@b.org")
    )
    assert both.recipients[1:] == one.recipients


@pytest.mark.parametrize("status", [400, 401, 403, 404, 410, 429, 500, 503, None])
async def test_a_wrong_password_or_a_deleted_webhook_costs_no_notice(tmp_path, monkeypatch, status):
    with webhook() as broken, webhook() as mended:
        broken.answer = lambda _: status
        async with Daemon(tmp_path, monkeypatch, HOOK=broken.url) as daemon:
            daemon.raise_and_close("local-1")
            await until(lambda: daemon.health().failures > 3)
            assert str(status or "hung up") in daemon.station().sentences[0]
            daemon.reload(HOOK=mended.url)
            await until(lambda: daemon.health().sent == 2 and daemon.station().state == "ok")
    assert [body["title"] for body in mended.bodies] == BOTH


async def test_a_notice_that_is_always_refused_is_set_aside_and_holds_up_nothing(tmp_path, monkeypatch):
    with webhook() as hook:
        hook.answer = lambda body: 422 if body["notice"]["event"] == "raised" else 200
        async with Daemon(tmp_path, monkeypatch, HOOK=hook.url) as daemon:
            daemon.raise_and_close("local-1")
            await until(lambda: daemon.health().sent)
            hook.answer = lambda _: 200
        async with daemon:
            await daemon.looked()
    assert [body["notice"]["event"] for body in hook.bodies] == ["ended"]
    assert (daemon.health().waiting, daemon.health().set_aside) == (0, 1)
    assert daemon.station().sentences[0].startswith("A notice is set aside, refused by HOOK: it answered 422")


async def test_a_server_that_is_mended_between_two_notices_gets_the_first_late(tmp_path, monkeypatch):
    with webhook() as hook:
        hook.answer = lambda body: 200 if hook.bodies or body["notice"]["alert"]["key"] == "second" else 400
        async with Daemon(tmp_path, monkeypatch, HOOK=hook.url) as daemon:
            daemon.site.raise_alert("first").raise_alert("second")
            await until(lambda: daemon.health().sent == 2 and daemon.station().state == "ok")
    assert [body["notice"]["alert"]["key"] for body in hook.bodies] == ["second", "first"]


@pytest.mark.parametrize(("takes", "least_sent"), [(4000, 2500), (1500, 600), (200, 0)])
def test_a_long_comment_is_cut_to_what_a_chat_takes(tmp_path, takes, least_sent):
    """Apprise knows that Mattermost takes 4000 characters. The other limits are the server's own."""
    with webhook() as chat:
        chat.answer = lambda body: 400 if len(body["text"]) > takes else 200
        assert delivered(f"mmost://127.0.0.1:{chat.server_port}/token", tmp_path) is None
    (text,) = (body["text"] for body in chat.bodies)
    assert text.startswith("elm: Alert closed") and text.endswith(f"Alert local-7: {LINK}")
    assert len(text) > least_sent
    assert ("4 m deep" in text) == (takes > 200)


def test_a_webhook_that_takes_little_still_gets_the_key_and_the_link(tmp_path):
    with webhook() as hook:
        hook.answer = lambda body: 413 if len(json.dumps(body)) > 1000 else 200
        assert delivered(hook.url, tmp_path) is None
    (body,) = hook.bodies
    assert (body["notice"]["alert"], body["notice"]["link"]) == ({"key": "local-7"}, LINK)


def test_a_url_that_asks_for_a_split_gets_the_whole_text(tmp_path):
    with webhook() as chat:
        assert delivered(f"mmost://127.0.0.1:{chat.server_port}/token?overflow=split", tmp_path) is None
    assert "".join(body["text"] for body in chat.bodies).count("Grouted") == 700


@given(st.text(max_size=50), st.integers(0, 200), st.integers(0, 3000))
def test_however_it_is_shortened_a_notice_keeps_its_key_and_link_and_no_half_address(words, times, length):
    place = "https://www.openstreetmap.org/?mlat=37.566512&mlon=126.978031"
    notice = replace(CLOSED, body=CLOSED.body.replace(LONG_COMMENT, f"{words} {place} " * times))
    title, body = shortened(notice, lambda title, body: len(title + body) <= length)
    assert body.endswith(LINK)
    assert len(title + body) <= max(length, len(LINK))
    assert set(re.findall(r"https://www\S*", body)) <= {place}


@pytest.fixture
def with_picture(tmp_path, monkeypatch):
    (picture := tmp_path / "ground.png").write_bytes(b"\x89PNG" * 9000)
    monkeypatch.setattr(sending, "_drawn", lambda *_: picture)


@pytest.mark.usefixtures("with_picture")
def test_a_mail_that_is_too_large_goes_without_its_picture(tmp_path, free_port):
    with Mailbox(free_port()) as mail:
        mail.answer = lambda _, message: "552 Too large" if list(message.iter_attachments()) else None
        assert delivered(mail.url, tmp_path) is None
    (message,) = mail.messages
    assert message.get_body().get_content().count("Grouted") == 700


@pytest.mark.usefixtures("with_picture")
@pytest.mark.parametrize("status", [413, 503])
def test_words_that_went_ahead_of_a_failed_picture_do_not_come_again(tmp_path, monkeypatch, status):
    with webhook() as chat:
        chat.answer = lambda body: status if "upload" in body else 200
        url = f"discord://{'1' * 24}/{'t' * 64}"
        monkeypatch.setattr(
            type(Apprise.instantiate(url)), "notify_url", f"http://127.0.0.1:{chat.server_port}"
        )
        assert delivered(url, tmp_path) is None
    (body,) = chat.bodies
    assert LINK in body["content"] and len(body["content"]) <= 2000
