"""What each step of the pipeline hands to the store."""

from dataclasses import dataclass

from surfwave.curve import DispersionCurve
from surfwave.ground import Profile
from surfwave.interferometry.stack import Selection, Stack
from surfwave.monitoring.baseline import Baseline
from surfwave.monitoring.findings import Change, Sensitivity
from surfwave.monitoring.state import WatchState
from surfwave.quality.states import Geophones
from surfwave.section import Section
from vswatch.store.products import Screening
from vswatch.store.rows import AlertRow


@dataclass(frozen=True)
class Stacking:
    state: str
    reason: str | None = None
    stack: Stack | None = None
    selection: Selection | None = None
    screening: Screening | None = None


@dataclass(frozen=True)
class Learnt:
    """A complete baseline, and the stacks it was learnt from."""

    baseline: Baseline
    sensitivity: Sensitivity
    first_ns: int
    last_ns: int
    stacks: int


@dataclass(frozen=True)
class Comparison:
    """Either a step of learning the baseline, with `learnt_share`, or a comparison with it."""

    reason: str | None = None
    learnt_share: float | None = None
    learnt: Learnt | None = None
    change: Change | None = None
    state: WatchState | None = None
    alerts: tuple[AlertRow, ...] = ()


@dataclass(frozen=True)
class Analysis:
    baseline_id: int
    rolling_ns: int
    comparison: Comparison
    geophones: Geophones | None = None
    curve: DispersionCurve | None = None
    curve_reason: str | None = None
    failed: bool = False


@dataclass(frozen=True)
class Inversion:
    profile: Profile | None = None
    section: Section | None = None
    reason: str | None = None
