"""Every site's status, read again only when its store has changed."""

import logging
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from vswatch.archive.archive import Archive
from vswatch.config.settings import Config, SiteSettings
from vswatch.health import SiteHealth
from vswatch.station.losses import RESULTS_LOST, results_are_lost
from vswatch.store.history import SiteStatus, read_status
from vswatch.store.reader import Results
from vswatch.store.works import Works
from vswatch.views.condition import Condition

log = logging.getLogger(__name__)
_UNREADABLE = "The store of results is damaged or out of reach; the log has the cause."


@dataclass(frozen=True)
class _Reading:
    """SQLite's `data_version` compares only within one connection, so that stays open."""

    results: Results
    version: int
    status: SiteStatus


class StatusCache:
    """Safe to share between threads. Its methods read the disk, so they stay off the event loop."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._readings: dict[Path, _Reading] = {}
        self._failing: set[Path] = set()

    def conditions(self, config: Config, health: Sequence[SiteHealth]) -> list[Condition]:
        running = {site.name: site for site in health}
        sites = [site for site in config.sites if site.name in running]
        self.close(keep=[config.folder(site.name) for site in sites])
        return [self.condition(config, site, running[site.name]) for site in sites]

    def condition(self, config: Config, site: SiteSettings, health: SiteHealth | None) -> Condition:
        folder = config.folder(site.name)
        with self._lock:
            try:
                status = self._read(folder)
                problem, works = (None, status.works) if status else without_results(folder)
            except Exception as error:  # Damage shows as any error, and must not cost the other sites.
                if folder not in self._failing:
                    log.error("%s: results cannot be read: %s", site.name, error)
                self._failing.add(folder)
                return Condition(site, None, health, time.time_ns(), _UNREADABLE)
            self._failing.discard(folder)
        return Condition(
            site, status, health, time.time_ns(), problem, tuple(each for each in works if each.is_current)
        )

    def close(self, keep: Sequence[Path] = ()) -> None:
        with self._lock:
            for folder in self._readings.keys() - set(keep):
                self._readings.pop(folder).results.close()

    def _read(self, folder: Path) -> SiteStatus | None:
        last = self._readings.pop(folder, None)
        results = last.results if last else Results(folder)
        try:
            version = results.data_version()
            if last and last.version == version:
                self._readings[folder] = last
                return last.status
            with results.snapshot():
                status = read_status(results)
            # An empty result may come from a stand-in for a store that is not there yet.
            if status:
                results.release_memory()
                self._readings[folder] = _Reading(results, version, status)
            return status
        finally:
            if folder not in self._readings:
                results.close()


def without_results(folder: Path) -> tuple[str | None, Sequence[Works]]:
    """Why a site has no results, where that is not because it is new; and its works."""
    with Results(folder) as results, Archive(folder, (), writable=False) as archive:
        lost = results_are_lost(results, archive) or results.events("loss")
        return f"{RESULTS_LOST}." if lost else None, results.works()
