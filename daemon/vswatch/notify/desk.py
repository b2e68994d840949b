"""One site's notices on disk: those that fall due are queued, and those that were delivered are struck off."""

import logging
import sqlite3
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from vswatch.alerts.news import LastNotice, alert_news
from vswatch.config.settings import Config
from vswatch.errors import StoreError
from vswatch.notify.notices import Notice, alert_notice, findings_notice, station_notice
from vswatch.notify.outages import StationWatch, after_station_notice
from vswatch.notify.outbox import Backlog, Outbox, Queued
from vswatch.store.history import SiteStatus
from vswatch.store.reader import Results
from vswatch.views.condition import Condition

T = TypeVar("T")
_STATION = "station"
log = logging.getLogger(__name__)


class Desk:
    """For one thread at a time. `dropped` counts, by destination, the notices that a full outbox has lost."""

    def __init__(self, name: str, folder: Path) -> None:
        self.name, self.folder, self.dropped = name, folder, Counter[str]()
        self._outbox: Outbox | None = None
        self._station = StationWatch()
        self._seen: SiteStatus | None = None

    def close(self) -> None:
        if self._outbox:
            self._outbox.close()

    def collect(self, config: Config, condition: Condition, destinations: Sequence[str]) -> None:
        """Queue what is due."""
        last = self._use(Outbox.last_notices)
        if event := self._station.news(condition, last.get(_STATION), time.monotonic_ns()):
            told = {_STATION: after_station_notice(event, last.get(_STATION), condition.now_ns)}
            self._queue([station_notice(config, condition, event)], destinations, told)
        # A site that could not be opened may be in the hands of a replay.
        if condition.health and condition.health.sources and not condition.store_problem:
            self._collect_alerts(config, condition, destinations, last)
            # A finding is still there whoever made the scan, so one from a replay is told too.
            if new := [each for each in condition.findings if each.unexplained and each.key not in last]:
                told = {each.key: LastNotice("found") for each in new if each.key}
                self._queue([findings_notice(config, condition, new)], destinations, told)

    def backlogs(self) -> dict[str, Backlog]:
        return self._use(Outbox.backlogs)

    def oldest(self, destination: str) -> Queued | None:
        return self._use(lambda outbox: outbox.oldest(destination))

    def strike_off(self, queued: Queued) -> None:
        self._use(lambda outbox: outbox.remove(queued))

    def _collect_alerts(
        self, config: Config, condition: Condition, destinations: Sequence[str], last: dict[str, LastNotice]
    ) -> None:
        muted = self._use(lambda outbox: outbox.muted)
        if condition.status is self._seen and not muted:
            return
        with Results(self.folder) as results, results.snapshot():
            news = list(alert_news(results, last, muted=muted))
        if news:
            notices = [
                alert_notice(config, condition, row, event) for row, events, _ in news for event in events
            ]
            self._queue(notices, destinations, {row.alert.key: told for row, _, told in news})
        if muted:
            self._use(lambda outbox: outbox.set_muted(muted=False))
        self._seen = condition.status

    def _queue(self, notices: list[Notice], destinations: Sequence[str], told: dict[str, LastNotice]) -> None:
        dropped = +Counter(self._use(lambda outbox: outbox.add(notices, destinations, told, time.time_ns())))
        for name, count in dropped.items():
            log.error(
                "%s: too many notices wait for %s, and the oldest %d are dropped", self.name, name, count
            )
        self.dropped += dropped

    def _use(self, work: Callable[[Outbox], T]) -> T:
        """A disk that fails is just what people must be told of, so the outbox then moves into memory."""
        try:
            self._outbox = self._outbox or Outbox(self.folder)
            return work(self._outbox)
        except (StoreError, sqlite3.Error) as error:
            log.error("%s: until a restart, notices are kept in memory only: %s", self.name, error)
        failed, self._outbox = self._outbox, Outbox(None)
        if failed:
            with suppress(sqlite3.Error):
                failed.copy_to(self._outbox)
            failed.close()
        return work(self._outbox)
