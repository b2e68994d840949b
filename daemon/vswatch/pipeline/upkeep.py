"""What is done for a site between its jobs. Everything here runs on its storage thread."""

import logging

from vswatch.baselines.editions import period_to_keep
from vswatch.pipeline import log_messages
from vswatch.pipeline.schedule import Schedule
from vswatch.pipeline.storage import Storage
from vswatch.station import setups
from vswatch.station.false_future import follow_site_time
from vswatch.station.losses import check_for_losses
from vswatch.station.visits import with_visits_kept
from vswatch.store.retention import expire_results
from vswatch.store.setup import Plan
from vswatch.times import HOUR

log = logging.getLogger(__name__)


class Upkeep:
    """`rewinds` counts the times that stored stacks have changed, which voids any job that had read them."""

    def __init__(self, storage: Storage, schedule: Schedule) -> None:
        self.rewinds = 0
        self._storage, self._schedule = storage, schedule
        self._archive, self._results = storage.archive, storage.results
        self._adopted: Plan | None = None
        self._unlisted: tuple[str, ...] = ()
        self._expired: tuple[int, int] | None = None

    def prepare(self, plan: Plan) -> None:
        """Check the store at the start, and adopt the plan if it is new."""
        if self._adopted is None and self._storage.owns_archive:
            log_messages.tell_events(plan.name, check_for_losses(self._results, self._archive))
        if self._adopted is not plan:
            setup = setups.resolved(self._results, plan.setup, plan.settings)
            log_messages.tell_events(plan.name, setups.adopt(self._results, self._archive, setup))
            self._adopted, self._expired = plan, None

    def note_changes(self, plan: Plan) -> None:
        """Take note of what the archive has gained or turned away, and of where its time stands."""
        self.prepare(plan)
        if told := follow_site_time(self._results, self._archive.site_time()):
            self.rewinds += 1
            log_messages.tell_events(plan.name, told)
        self._schedule.note_changes(plan)
        unlisted = self._archive.unlisted()
        if new := [id_ for id_ in unlisted if id_ not in self._unlisted]:
            log.warning("%s: %s", plan.name, log_messages.unlisted(new, plan.settings.stations))
        self._unlisted = unlisted

    def expire(self, plan: Plan) -> None:
        """Hourly, on a reload, or if the archive is too large; but between stacks, so that no job loses its files."""
        archive, site = self._archive, plan.settings
        closed_ns, oversize = self._schedule.closed_ns or 0, archive.bytes_used > site.retention.raw_size
        newest = self._results.latest_stack()
        hours = (closed_ns // HOUR, newest.end_ns // HOUR if newest else 0)
        if not oversize and hours == self._expired:
            return
        trusted_ns = archive.trusted_ns()
        if self._storage.owns_archive:
            limits = with_visits_kept(site, self._results, trusted_ns or 0).retention
            baseline_ns = period_to_keep(self._results)
            archive.expire(limits.raw, limits.raw_size, self._schedule.unstacked_from_ns(), baseline_ns)
        if hours != self._expired and newest and trusted_ns is not None:
            site = with_visits_kept(site, self._results, min(trusted_ns, newest.end_ns))
            expire_results(self._results, site, trusted_ns)
        self._expired = hours
