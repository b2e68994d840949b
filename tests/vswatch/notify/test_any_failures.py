"""Over any run of failing servers, reloads, restarts, crashes and full disks, each notice arrives, in order, once."""

import asyncio
import random
import re
from collections import defaultdict
from itertools import groupby

import pytest

from support.notifying import Daemon, full_disk, without_processes
from support.receivers import Mailbox, webhook
from support.streaming import until
from vswatch.notify import notifier

# The ways in which each recipient fails for a while. A 400 for everything is how some services refuse a wrong token.
FAULTS = {
    "hook": [400, 401, 404, 429, 500, 503, "hang up"],
    "one": [400, 403, 404, 503],
    "two": [400, 403, 404, 503],
    "kim@example.org": ["450 Try later", "550 No such user", "451 after the data", "554 after the data"],
    "lee@example.org": ["450 Try later", "550 No such user", "451 after the data", "554 after the data"],
}
NEVER_TAKES_BANNED = ("two", "lee@example.org")
CHAT_TAKES = 900


def told(text):
    return re.search(r"/alerts/([\w-]+)", text)[1], "ended" if "Alert closed" in text else "raised"


class Servers:
    """A recipient's fault changes only between the daemon's rounds, each of which offers it all that it lacks."""

    def __init__(self, hook, chat, mail):
        self.faults, self.taken = {}, defaultdict(list)
        hook.answer = lambda body: self._http("hook", f"{body['title']} {body['message']}")
        chat.answer = lambda body: (
            400 if len(body["text"]) > CHAT_TAKES else self._http(body["channel"], body["text"])
        )
        mail.admit = lambda to: None if "data" in (fault := self.faults.get(to) or "data") else fault
        mail.answer = lambda to, message: self._answer(
            to, f"{message['Subject']} {message.get_body().get_content()}", "554 Banned"
        )

    def _http(self, recipient, text):
        return {None: 200, "hang up": None}.get(status := self._answer(recipient, text, 422), status)

    def _answer(self, recipient, text, ban):
        if fault := self.faults.get(recipient):
            return fault
        if recipient in NEVER_TAKES_BANNED and "banned" in text:
            return ban
        return self.taken[recipient].append(told(text))


@pytest.mark.parametrize("seed", range(3))
async def test_each_deliverable_notice_arrives_in_order_and_twice_only_after_a_crash(
    tmp_path, monkeypatch, free_port, seed
):
    without_processes(monkeypatch)
    chance, due, crashes = random.Random(seed), [], []
    with (
        webhook() as hook,
        webhook() as chat,
        Mailbox(free_port(), "kim@example.org,lee@example.org") as mail,
    ):
        servers, chat_url = (
            Servers(hook, chat, mail),
            f"mmost://127.0.0.1:{chat.server_port}/token?channels=one,two",
        )
        daemon = Daemon(tmp_path, monkeypatch, HOOK=hook.url, CHAT=chat_url, MAIL=mail.url)
        monkeypatch.setattr(notifier, "SOONEST_RETRY_S", 300)
        send = notifier.send

        async def round_():
            """A reload has every recipient tried at once."""
            daemon.reload()
            await daemon.looked()
            await until(
                lambda: all(not each.delivery or each.delivery.done() for each in daemon.notifier._routes())
            )

        async def die_unrecorded(*arguments, **options):
            """As if the daemon were killed between a server's answer and its own record of it."""
            before = {recipient: len(taken) for recipient, taken in servers.taken.items()}
            await send(*arguments, **options)
            crashes.extend(
                (to, each) for to, taken in servers.taken.items() for each in taken[before.get(to, 0) :]
            )
            daemon.notifier._stopping = True
            raise asyncio.CancelledError

        async with daemon:
            for number in range(4):
                servers.faults = {
                    to: chance.choice(ways) for to, ways in FAULTS.items() if chance.random() < 0.4
                }
                key = f"{chance.choice(['local', 'local', 'banned'])}-{number}"
                daemon.raise_and_close(key, "Grouted 길 " * chance.choice([1, 150, 1000]))
                due += [(key, "raised"), (key, "ended")]
                match mishap := chance.choice(["none", "restart", "crash", "full disk"]):
                    case "full disk":
                        with full_disk():
                            await round_()
                            assert "in memory only" in daemon.station().sentences[-1]
                        await daemon.looked()
                        assert not daemon.health().in_memory
                    case "crash":
                        with monkeypatch.context() as dying:
                            dying.setattr(notifier, "send", die_unrecorded)
                            await round_()
                    case _:
                        await round_()
                if mishap != "none":
                    await daemon.__aexit__()
                    await daemon.__aenter__()
                    await round_()
            servers.faults = {}
            await round_()
            await daemon.looked()

    for recipient in FAULTS:
        deliverable = [each for each in due if not (recipient in NEVER_TAKES_BANNED and "banned" in each[0])]
        runs = [(each, len(list(run))) for each, run in groupby(servers.taken[recipient])]
        assert runs == [(each, 1 + crashes.count((recipient, each))) for each in deliverable], recipient
    banned = sum("banned" in key for key, _ in due)
    assert [(each.waiting, each.set_aside, each.problem) for each in daemon.notifier.health("elm")] == [
        (0, count, None) for count in (0, banned, banned)
    ]
