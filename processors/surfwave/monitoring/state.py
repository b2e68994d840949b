"""What the detector carries from one stack to the next. Its size does not grow with time."""

from dataclasses import dataclass

from surfwave.arrays import Floats, Integers
from surfwave.monitoring.coverage import Coverage
from surfwave.monitoring.findings import Alert, Change, Sensitivity
from surfwave.monitoring.seasons import Memory
from surfwave.monitoring.trend import ChangeSeries


@dataclass(frozen=True, eq=False)
class Runs:
    """Unbroken runs of suspect stacks, [reference, sign, row]: the baseline first, and falls first.

    `score` is the run's mean size in thresholds, and `percent` [..., band] its mean departure.
    """

    length: Integers
    began_ns: Integers
    score: Floats
    percent: Floats


@dataclass(frozen=True, eq=False)
class OpenAlert:
    """An alert, with the `reference` terms [band, term] that its row had before the change.

    It clears once filter `slab` has shown less than `clear_percent` for long enough. One that is `doubted`
    was raised on data that have changed since, and has not been confirmed again. `percent` [band] is the present
    level of its `series`; an alert that an earlier release raised has none until its next stack.
    """

    alert: Alert
    row: int
    slab: int
    sign: int
    reference: Floats
    percent: Floats
    clear_percent: float
    quiet_stacks: int = 0
    doubted: bool = False
    series: ChangeSeries | None = None


@dataclass(frozen=True, eq=False)
class WatchState:
    """`measured_ns` holds the ends of the latest measured stacks, and `sensitivities` what the last few could see."""

    memory: Memory
    runs: Runs
    open_alerts: tuple[OpenAlert, ...] = ()
    measured_ns: tuple[int, ...] = ()
    sensitivities: tuple[Sensitivity, ...] = ()

    @property
    def alerts(self) -> tuple[Alert, ...]:
        """The alerts that are open."""
        return tuple(each.alert for each in self.open_alerts)


@dataclass(frozen=True, eq=False)
class Watched:
    """The outcome of one stack. `alerts` are those that it raised, updated or cleared.

    One that measured nothing has no `coverage`.
    """

    state: WatchState
    change: Change | None
    alerts: tuple[Alert, ...]
    coverage: Coverage | None = None
