"""A daemon's notifier on a stored site."""

import asyncio
import json
import os
import resource
import time
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from types import SimpleNamespace
from unittest.mock import patch

from support.stored_sites import StoredSite, write_config
from support.streaming import until
from vswatch.alerts.actions import close_alert
from vswatch.config.load import load_config
from vswatch.notify import desk, notifier
from vswatch.notify.desk import Desk
from vswatch.notify.destinations import Destination
from vswatch.notify.notifier import Notifier
from vswatch.notify.sending import deliver
from vswatch.views.status_cache import StatusCache


def notifying(folder, *variables):
    write_config(folder, "elm")
    site = {"name": "elm", "stations": "stations.csv", "notify": [{"env": name} for name in variables]}
    (folder / "vswatch.yaml").write_text(json.dumps({"sites": [site]}))
    return load_config(folder / "vswatch.yaml")


@contextmanager
def full_disk():
    """No file of this process can be written."""
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


def without_processes(monkeypatch):
    """The sender's work is done in this process, and with no picture, which spares a second for each attempt."""

    async def send(destination, recipient, notice, folder, *, insist):
        return deliver(destination.url, recipient, notice, folder, insist=insist)

    monkeypatch.setattr(notifier, "send", send)
    monkeypatch.setattr("vswatch.notify.sending._drawn", lambda *_: None)
    # Apprise reads every certificate for each mail.
    monkeypatch.setenv("SSL_CERT_FILE", os.devnull)
    monkeypatch.setattr("apprise.URLBase.throttle", lambda *_, **__: None)


class Daemon:
    """It tells `urls`, by their names, of the site "elm" while it is entered."""

    def __init__(self, folder, monkeypatch, *, road=False, **urls):
        monkeypatch.setattr(notifier, "LOOK_EVERY_S", 0.01)
        monkeypatch.setattr(notifier, "SOONEST_RETRY_S", 0)
        monkeypatch.setattr(notifier, "RETRY_SHARE", 0)
        self.config, self.urls = notifying(folder), urls
        self.site = StoredSite(self.config, "elm", spectra=road, road=road).learn().watch()

    async def __aenter__(self):
        self.notifier, self._looks = Notifier(self._look), 0
        self.reload()
        self._task = asyncio.create_task(self.notifier.run())
        await self.looked()
        return self

    async def __aexit__(self, *_):
        self._task.cancel()
        with suppress(asyncio.CancelledError):
            await self._task

    def reload(self, **urls):
        self.urls |= urls
        self.notifier.configure(self.config, {"elm": [Destination(*each) for each in self.urls.items()]})

    def _look(self):
        self._looks += 1
        return [self.site.health()]

    async def looked(self):
        """Wait for a whole look that began after now."""
        enough = self._looks + 2
        await until(lambda: self._looks >= enough)

    def raise_and_close(self, key, comment="Grouted"):
        close_alert(self.site.raise_alert(key).writer, key, comment)

    def health(self, name=None):
        return next(each for each in self.notifier.health("elm") if name in (None, each.name))

    def station(self):
        statuses, health = StatusCache(), self.site.health(destinations=self.notifier.health("elm"))
        verdict = statuses.condition(self.config, self.config.sites[0], health).station
        statuses.close()
        return verdict


class Watcher:
    """A daemon's desk on a site, with a clock of its own."""

    def __init__(self, folder, name="elm", **settings):
        self.config, self.wall_ahead_ns = write_config(folder, name, **settings), time.time_ns()
        self.site, self.clock_ns = StoredSite(self.config, name, road=True).learn().watch(), 0
        self.restart().look()

    def restart(self):
        self.desk = Desk(self.site.name, self.site.folder)
        return self

    def look(self, after_ns=0, health=None, **changed):
        self.clock_ns += after_ns
        with self.clocks():
            self.desk.collect(self.config, self.condition(health, **changed), ["CREW"])
        return self

    def condition(self, health=None, **changed):
        with closing(StatusCache()) as statuses:
            return statuses.condition(
                self.config, self.config.sites[0], health or self.site.health(**changed)
            )

    def clocks(self):
        wall_ns = self.clock_ns + self.wall_ahead_ns
        return patch.object(
            desk, "time", SimpleNamespace(monotonic_ns=lambda: self.clock_ns, time_ns=lambda: wall_ns)
        )

    def backlog(self):
        with self.clocks():
            return self.desk.settle("CREW", [""])

    def stays(self, duration_ns, **changed):
        return self.look(**changed).look(duration_ns, **changed)

    def delivered(self):
        notices = []
        while queued := self.desk.oldest("CREW"):
            notices.append(queued.notice)
            with self.clocks():
                self.desk.strike_off(queued)
        self.backlog()
        return notices

    def events(self):
        return [notice.event for notice in self.delivered()]

    def measures(self, **changed):
        self.site.watch(alerts=[replace(self.site.alert, **changed)])
        return self.look()
