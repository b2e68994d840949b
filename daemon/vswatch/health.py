"""The running daemon's state, as immutable snapshots. Counters start at zero with the process."""

from collections.abc import Mapping
from dataclasses import dataclass, field

# Longer than any recorder holds a record back.
SILENT_S = 300


@dataclass(frozen=True)
class SourceHealth:
    """`problem` says why it is not connected, and `cautions` what its server will not do although it is.

    `lag_s` is the time from a record's last sample to its commit, and is None while no records come.
    `losses` counts the times that the server proved to have lost data, and `last_loss` tells of the latest.
    """

    name: str
    connected: bool
    reconnects: int
    problem: str | None
    cautions: tuple[str, ...] = ()
    lag_s: float | None = None
    falling_behind: bool = False
    losses: int = 0
    last_loss: str | None = None
    last_loss_unix_s: float | None = None


@dataclass(frozen=True)
class ChannelHealth:
    """Totals since the archive began."""

    id: str
    samples: int
    stored_through_ns: int | None
    gaps: int
    duplicates: int


@dataclass(frozen=True)
class JobHealth:
    """One kind of job: "stack", "analyse" or "invert"."""

    finished: int = 0
    failed: int = 0
    seconds: float = 0.0


@dataclass(frozen=True)
class DestinationHealth:
    """Where notices go. `wait_s` is the age of the oldest that is `waiting`, and `problem` why it was not delivered.

    `refusal` is why the newest of those `set_aside` was refused. While `in_memory`, a restart would lose them all.
    """

    name: str
    waiting: int
    wait_s: float
    sent: int
    failures: int
    dropped: int
    problem: str | None
    set_aside: int = 0
    refusal: str | None = None
    in_memory: bool = False


@dataclass(frozen=True)
class SiteHealth:
    """`problem` says in words why the site is not storing or not processing, while that lasts.

    `unlisted` are the ids that have arrived lately and are not in the station table, and `silent` the listed
    ones whose samples have stopped. The ages, of the last delivery and the last result, are None until there is one.
    They and `running_s` are from a monotonic clock, so that setting the computer's changes none.
    """

    name: str
    sources: tuple[SourceHealth, ...] = ()
    channels: tuple[ChannelHealth, ...] = ()
    bad_packets: Mapping[str, int] = field(default_factory=dict)
    jobs: Mapping[str, JobHealth] = field(default_factory=dict)
    unlisted: tuple[str, ...] = ()
    waiting_stacks: int = 0
    waiting_analyses: int = 0
    waiting_deliveries: int = 0
    silent: tuple[str, ...] = ()
    running_s: float = 0.0
    delivery_age_s: float | None = None
    result_age_s: float | None = None
    archive_bytes: int = 0
    results_bytes: int = 0
    disk_free_bytes: int = 0
    disk_total_bytes: int = 0
    storing: bool = True
    problem: str | None = None
    destinations: tuple[DestinationHealth, ...] = ()

    @property
    def ready(self) -> bool:
        return bool(self.sources) and all(source.connected for source in self.sources)
