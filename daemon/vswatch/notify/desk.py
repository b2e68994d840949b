"""One site's notices on disk: those that fall due are queued, and those that were delivered are struck off."""

import logging
import sqlite3
import time
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import TypeVar

from vswatch.alerts.news import LastNotice, alert_news, works_news
from vswatch.config.settings import Config
from vswatch.errors import StoreError
from vswatch.notify.notices import Notice, alert_notice, findings_notice, station_notice, works_notice
from vswatch.notify.outages import StationWatch, after_station_notice
from vswatch.notify.outbox import STATION, Backlog, Outbox, Queued
from vswatch.store.history import SiteStatus
from vswatch.store.reader import Results
from vswatch.times import SECOND
from vswatch.views.condition import Condition
from vswatch.views.findings import findings_within

T = TypeVar("T")
# The two clocks are read one after the other, so they never agree exactly.
LEAST_STEP_NS = SECOND
log = logging.getLogger(__name__)


class Desk:
    """For one thread at a time. `dropped` counts, by destination, the notices that a full outbox has lost."""

    def __init__(self, name: str, folder: Path) -> None:
        self.name, self.folder, self.dropped = name, folder, Counter[str]()
        self._outbox: Outbox | None = None
        self._station = StationWatch()
        self._seen: SiteStatus | None = None
        self._wall_ahead_ns: int | None = None

    @property
    def in_memory(self) -> bool:
        outbox = self._outbox
        return outbox is not None and outbox.path is None

    def close(self) -> None:
        self._return_to_disk()
        if self._outbox:
            self._outbox.close()

    def collect(self, config: Config, condition: Condition, destinations: Sequence[str]) -> None:
        """Queue what is due."""
        self._return_to_disk()
        now_ns, last = self._now_ns(), self._use(Outbox.last_notices)
        if event := self._station.news(condition, last.get(STATION), time.monotonic_ns()):
            told = {STATION: after_station_notice(event, last.get(STATION), now_ns)}
            self._queue([station_notice(config, condition, event)], destinations, told)
        # A site that could not be opened may be in the hands of a replay.
        if condition.health and condition.health.sources and not condition.store_problem:
            self._collect_alerts(config, condition, destinations, last)
            # A finding is still there whoever made the scan, so one from a replay is told too.
            due = (each for each in condition.findings if each.unexplained and not each.held)
            if new := [each for each in due if each.key not in last]:
                told = {each.key: LastNotice("found") for each in new if each.key}
                self._queue([findings_notice(config, condition, new)], destinations, told)

    def settle(self, destination: str, recipients: Collection[str]) -> Backlog:
        now_ns = self._now_ns()
        return self._use(lambda outbox: outbox.settle(destination, recipients, now_ns))

    def oldest(self, destination: str, recipient: str = "", passing: Collection[str] = ()) -> Queued | None:
        return self._use(lambda outbox: outbox.oldest(destination, recipient, passing))

    def strike_off(self, queued: Queued) -> None:
        now_ns = self._now_ns()
        self._use(lambda outbox: outbox.strike_off(queued, now_ns))

    def set_aside(self, queued: Queued, cause: str) -> bool:
        return self._use(lambda outbox: outbox.set_aside(queued, cause))

    def _collect_alerts(
        self, config: Config, condition: Condition, destinations: Sequence[str], last: dict[str, LastNotice]
    ) -> None:
        """Also the ends of works. `last` is kept up with what is queued."""
        muted = self._use(lambda outbox: outbox.muted)
        if condition.status and condition.status is self._seen and not muted:
            return
        notices, told = list[Notice](), dict[str, LastNotice]()
        with Results(self.folder) as results, results.snapshot():
            for end in works_news(results, last):
                if muted:
                    told[end.works.key] = end.told[end.works.key]
                    continue
                findings = findings_within(condition.findings, end.works)
                notices.append(works_notice(config, condition, end, findings))
                told |= end.told | {each.key: LastNotice("found") for each in findings if each.key}
            for row, events, now_told in alert_news(results, last | told, muted=muted):
                notices += [alert_notice(config, condition, row, event) for event in events]
                told[row.alert.key] = now_told
        if told:
            self._queue(notices, destinations, told)
            last |= told
        if muted:
            self._use(lambda outbox: outbox.set_muted(muted=False))
        self._seen = condition.status

    def _queue(self, notices: list[Notice], destinations: Sequence[str], told: dict[str, LastNotice]) -> None:
        now_ns = self._now_ns()
        dropped = +Counter(self._use(lambda outbox: outbox.add(notices, destinations, told, now_ns)))
        for name, count in dropped.items():
            log.error(
                "%s: too many notices wait for %s, and the oldest %d are dropped", self.name, name, count
            )
        self.dropped += dropped

    def _now_ns(self) -> int:
        """The wall clock, which alone outlasts a restart. Where it has stepped, the outbox's times step with it."""
        now_ns = time.time_ns()
        ahead_ns, before_ns = now_ns - time.monotonic_ns(), self._wall_ahead_ns
        step_ns = 0 if before_ns is None else ahead_ns - before_ns
        if before_ns is None or abs(step_ns) >= LEAST_STEP_NS:
            self._use(lambda outbox: outbox.follow_clock(step_ns, now_ns))
            self._wall_ahead_ns = ahead_ns
        return now_ns

    def _use(self, work: Callable[[Outbox], T]) -> T:
        """A disk that fails is just what people must be told of, so the outbox then moves into memory."""
        try:
            self._outbox = self._outbox or Outbox(self.folder)
            return work(self._outbox)
        except (StoreError, sqlite3.Error) as error:
            log.error("%s: notices are kept in memory only, until their file works: %s", self.name, error)
        failed, self._outbox = self._outbox, Outbox(None)
        if failed:
            with suppress(StoreError, sqlite3.Error):
                self._outbox.copy_from(failed)
            failed.close()
        return work(self._outbox)

    def _return_to_disk(self) -> None:
        if not (self._outbox and self.in_memory):
            return
        with suppress(StoreError, sqlite3.Error), ExitStack() as on_failure:
            file = on_failure.enter_context(closing(Outbox(self.folder)))
            self._outbox.save_to(file)
            on_failure.pop_all()
            memory, self._outbox, self._seen = self._outbox, file, None
            memory.close()
            log.info("%s: notices are kept on disk again", self.name)
