"""What the store holds about a site's stacks, baselines and alerts."""

from dataclasses import dataclass
from enum import IntEnum

from surfwave.layout import Layout
from surfwave.monitoring.findings import Alert


@dataclass(frozen=True, eq=False)
class Setup:
    """What stacks must share to be added or compared. `method` holds the remaining settings, by name."""

    channels: tuple[str, ...]
    layout: Layout
    band_hz: tuple[float, float]
    stack_ns: int
    method: dict[str, str]

    def differences(self, other: "Setup") -> list[str]:
        """What keeps the two from being added or compared, in the user's words."""
        mine, theirs = self._named_parts(), other._named_parts()
        return [name for name in mine | theirs if mine.get(name) != theirs.get(name)]

    def _named_parts(self) -> dict[str, object]:
        road = self.layout.road_xy_m
        return {
            "the list of geophones": self.channels,
            "the geophones' coordinates": self.layout.xy_m.tolist(),
            "the table's first geophone": self.channels[self.layout.origin],
            "road_m": None if road is None else road.tolist(),
            "band_hz": self.band_hz,
            "stack": self.stack_ns,
            **self.method,
        }


class Stage(IntEnum):
    """How far a stack has come. Late data send it, and all after it, back to the first stage."""

    STACKED = 0
    ANALYSED = 1
    DONE = 2


@dataclass(frozen=True)
class StackRow:
    """`state` is "ok", "insufficient" or "failed". Each reason says why its result is absent.

    `learnt_share` runs from 0 to 1 while the baseline is learnt, and is None once stacks are compared with it.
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


@dataclass(frozen=True)
class BaselineRow:
    """It applies to stacks that start at `since_ns` or later.

    `first_ns`, `last_ns` and `stacks` tell what it was learnt from, and are None until it is complete.
    """

    id: int
    setup_id: int
    since_ns: int
    first_ns: int | None
    last_ns: int | None
    stacks: int | None
    comment: str


@dataclass(frozen=True)
class Acknowledgement:
    time_ns: int
    comment: str


@dataclass(frozen=True)
class AlertRow:
    """An alert as it stands. `superseded` means that a new baseline closed it, and not the ground."""

    alert: Alert
    baseline_id: int
    superseded: bool = False
    acknowledgements: tuple[Acknowledgement, ...] = ()
