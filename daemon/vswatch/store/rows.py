"""What the store holds about a site's stacks, baselines and alerts."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Literal

from surfwave.monitoring.findings import Alert
from vswatch.store.places import AlertPlace
from vswatch.store.works import Works

Ending = Literal["recovered", "closed", "superseded", "withdrawn", "replaced"]
# Why a baseline began: as the first, by a person, or because the earlier one could not be carried over; or as the
# earlier one itself, carried over to an edited table, made again with another method, joined by geophones, or
# with the road imaged.
Cause = Literal["first", "started", "relearnt", "carried", "remade", "joined", "imaged"]
EventKind = Literal["table", "settings", "baseline", "time", "loss", "works"]
# What can fail: making a stack, analysing it and inverting it; and, before a stack is analysed, giving its baseline
# the road or further geophones; and scanning the road for that baseline.
Task = Literal["stack", "analyse", "invert", "road", "join", "scan"]
BASELINE_TASKS: tuple[Task, ...] = ("road", "join", "scan")


class Stage(IntEnum):
    """How far a stack has come. Late data send it, and all after it, back to the first stage."""

    STACKED = 0
    ANALYSED = 1
    DONE = 2


@dataclass(frozen=True)
class StackRow:
    """`state` is "ok", "insufficient" or "failed". Each reason says why its result is absent.

    `learnt_share` runs from 0 to 1 while the baseline is learnt, and is None once stacks are compared with it.
    `settings_sum` is a checksum of the settings with which it was analysed. `array_share` and `road_share` are those
    of its coverage, which they outlast.
    """

    start_ns: int
    end_ns: int
    setup_id: int
    revision: int
    state: str
    reason: str | None
    seconds_used: float
    rolling_ns: int | None = None
    baseline_id: int | None = None
    learnt_share: float | None = None
    curve_reason: str | None = None
    change_reason: str | None = None
    profile_reason: str | None = None
    dvv_percent: float | None = None
    similarity: float | None = None
    settings_sum: int | None = None
    array_share: float | None = None
    road_share: float | None = None

    @property
    def rolling_from_ns(self) -> int:
        return min(self.start_ns, self.end_ns - (self.rolling_ns or 0))


@dataclass(frozen=True)
class BaselineRow:
    """It applies to stacks that start at `since_ns` or later, and those from `ready_ns` on are compared with it.

    `first_ns`, `last_ns` and `stacks` tell what it was learnt from. They and `ready_ns` are None until it is complete.
    A `series` begins with the first baseline, and with each that a person starts; alerts outlast all else.
    """

    id: int
    setup_id: int
    since_ns: int
    first_ns: int | None
    last_ns: int | None
    stacks: int | None
    comment: str
    ready_ns: int | None
    series: int
    cause: Cause

    @property
    def period_ns(self) -> tuple[int, int] | None:
        return None if self.first_ns is None or self.last_ns is None else (self.first_ns, self.last_ns)

    def ready_for(self, start_ns: int) -> bool:
        return self.ready_ns is not None and self.ready_ns <= start_ns


@dataclass(frozen=True)
class Failure:
    """Work that has yet to succeed. It says nothing about the ground.

    One that is `retryable`, such as a want of memory, can pass. The others wait for the next start of vswatch.
    """

    task: Task
    start_ns: int
    reason: str
    retryable: bool


@dataclass(frozen=True)
class Acknowledgement:
    time_ns: int
    comment: str


@dataclass(frozen=True)
class AlertRow:
    """An alert as it stands. `end_reason` is a person's comment, or says why it was withdrawn.

    A local alert that has been read from the store has a `place`. `closed_ns` is the computer's time when a person
    closed it, whereas the alert's own `cleared_ns` is the end of the stack before that.

    `works` are those within which it was raised, and `beyond_ns` is the data time since which it reaches beyond them.
    """

    alert: Alert
    baseline_id: int
    ended: Ending | None = None
    acknowledgements: tuple[Acknowledgement, ...] = ()
    end_reason: str | None = None
    place: AlertPlace | None = None
    closed_ns: int | None = None
    works: Works | None = None
    beyond_ns: int | None = None

    @property
    def held(self) -> bool:
        """Whether works keep it from calling anybody out. One that came and went within them never does."""
        if self.works is None or self.beyond_ns is not None:
            return False
        cleared_ns = self.alert.cleared_ns
        return self.works.is_current or (cleared_ns is not None and cleared_ns <= self.works.to_ns)

    @property
    def called_ns(self) -> int | None:
        """The data time from which it calls people out."""
        if self.works is None:
            return self.alert.raised_ns
        return None if self.held else min(self.beyond_ns or self.works.to_ns, self.works.to_ns)

    @property
    def located(self) -> Alert:
        """The alert in the coordinates of today's station table."""
        if self.place is None:
            return self.alert
        x_m, y_m = self.place.newest_xy_m.tolist()
        return replace(self.alert, x_m=x_m, y_m=y_m)

    @property
    def ended_ns(self) -> int | None:
        return self.closed_ns or self.alert.cleared_ns

    @property
    def superseded(self) -> bool:
        return self.ended == "superseded"


@dataclass(frozen=True)
class Event:
    """A line of the station's own log. `time_ns` is the computer's time, and `data_ns` the end of the newest stack."""

    time_ns: int
    data_ns: int | None
    kind: EventKind
    text: str
