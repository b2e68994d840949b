"""How far data time has come, judged from the data alone: the system clock may be wrong, and so may a stamp."""

import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass, fields

from vswatch.archive.runs import Run, StoredRuns
from vswatch.archive.site_time import SiteTime, load_site_time
from vswatch.database import read_rows
from vswatch.times import HOUR, MINUTE, SECOND

# A stamp this near the end of trusted data carries it on.
NEAR_NS = SECOND // 4
# Longer than one message, whose records may all share one wrong stamp.
CONVINCING_NS = 10 * SECOND
# How far around new data the stored data are looked at, and how near short bursts must be to vouch for each other.
NEIGHBOURHOOD_NS = 2 * MINUTE
# Data that keep coming this far behind show that the clock was ahead. Less than this may be a node's backlog,
# unless the site's time has just leapt into the computer's future.
FAR_BEHIND_NS = 2 * HOUR
CONVINCING_BEHIND_NS = MINUTE
# A channel loses its vote once the site has stored this much a channel without a sample from it.
SILENT_NS = 10 * MINUTE
# A channel further ahead of the rest than this is not resumed from its own time.
MOST_AHEAD_NS = MINUTE


@dataclass
class Channel:
    """A row of the `channels` table. Volume is the duration of all data stored: a clock that cannot jump."""

    number: int
    id: str
    samples: int = 0
    gaps: int = 0
    duplicates: int = 0
    through_ns: int | None = None
    behind_ns: int = 0
    heard_at_volume_ns: int = 0

    def follow(self, coverage: StoredRuns, gained: Sequence[Run], far_behind_ns: int) -> int | None:
        """Move `through_ns` for newly stored data, and return where the first convincing run begins."""
        stretches = StoredRuns()
        for run in coverage.runs:
            stretches.add(run, NEAR_NS)
        believed = [
            run for n, run in enumerate(stretches.runs) if self._believes(run, stretches.runs[n + 1 : n + 3])
        ]
        if not believed:
            return None
        if self.through_ns is None or believed[-1].end_ns > self.through_ns:
            self.through_ns, self.behind_ns = believed[-1].end_ns, 0
        elif believed[-1].end_ns < self.through_ns - far_behind_ns:
            self.behind_ns += sum(run.end_ns - run.first_ns for run in gained)
            if self.behind_ns >= CONVINCING_BEHIND_NS:
                self.through_ns, self.behind_ns = believed[-1].end_ns, 0
        return believed[0].first_ns

    def _believes(self, run: Run, next_two: Sequence[Run]) -> bool:
        carries_on = self.through_ns is not None and run.first_ns - NEAR_NS <= self.through_ns <= run.end_ns
        lasts = run.records >= 2 and run.end_ns - run.first_ns >= CONVINCING_NS
        followed = len(next_two) == 2 and next_two[1].first_ns - run.end_ns <= NEIGHBOURHOOD_NS
        return carries_on or lasts or followed


@dataclass(frozen=True)
class Watermark:
    channels: tuple[Channel, ...]
    volume_ns: int
    began_ns: int | None
    time: SiteTime

    @property
    def volume_a_channel_ns(self) -> int:
        return self.volume_ns // len(self.channels)

    @property
    def trusted_ns(self) -> int | None:
        site_ns = self.site_ns
        return None if site_ns is None else self.time.trusted_ns(site_ns, self.volume_a_channel_ns)

    @property
    def site_ns(self) -> int | None:
        """The time that most of the channels that are delivering have reached."""
        times = [channel.through_ns for channel in self._voters() if channel.through_ns is not None]
        return _passed_by_most(times) if times else None

    def stored_through(self) -> dict[str, int]:
        """Resuming too early brings duplicates, and too late loses data; so a doubtful lead is not taken."""
        site_ns = self.site_ns
        return {
            c.id: site_ns if site_ns is not None and c.through_ns > site_ns + MOST_AHEAD_NS else c.through_ns
            for c in self.channels
            if c.through_ns is not None
        }

    def closed_through(self, lateness_ns: int) -> int | None:
        """The time that every channel has passed, but for those that most others lead by `lateness_ns`."""
        if self.began_ns is None or self.site_ns is None:
            return None
        # A channel not heard yet may be about to begin, so it is waited for like any that lags.
        unheard_ns = min(self.began_ns, self.site_ns)
        times = [unheard_ns if c.through_ns is None else c.through_ns for c in self._voters(lateness_ns)]
        most_ns = _passed_by_most(times)
        return min(time_ns for time_ns in times if time_ns > most_ns - lateness_ns or time_ns == most_ns)

    def _voters(self, grace_ns: int = 0) -> list[Channel]:
        since_ns = self.volume_ns - (SILENT_NS + grace_ns) * len(self.channels)
        return [channel for channel in self.channels if channel.heard_at_volume_ns >= since_ns]


def load_watermark(index: sqlite3.Connection, channel_ids: Sequence[str]) -> Watermark:
    rows = read_rows(index, [field.name for field in fields(Channel)], "channels")
    known = {row[1]: Channel(*row) for row in rows}
    volume_ns, began_ns = index.execute("SELECT volume_ns, began_ns FROM site").fetchone()
    channels = tuple(known.get(id_) or Channel(0, id_) for id_ in channel_ids)
    return Watermark(channels, volume_ns, began_ns, load_site_time(index))


def _passed_by_most(times: list[int]) -> int:
    return sorted(times)[(len(times) - 1) // 2]
