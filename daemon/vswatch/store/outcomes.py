"""What each step of the pipeline hands to the store."""

from dataclasses import dataclass

from surfwave.curve import DispersionCurve
from surfwave.ground import Profile
from surfwave.imaging.image import RoadImage
from surfwave.interferometry.stack import Selection, Stack
from surfwave.monitoring.baseline import Baseline
from surfwave.monitoring.coverage import Coverage
from surfwave.monitoring.findings import Change, Sensitivity
from surfwave.monitoring.state import OpenAlert, WatchState
from surfwave.quality.states import Geophones, Screening
from surfwave.section import Section
from vswatch.store.rows import AlertRow, Cause


@dataclass(frozen=True)
class Absent:
    """Why the data gave no result."""

    reason: str


@dataclass(frozen=True)
class Failed:
    """Why a job gave no answer, and whether trying it again may help."""

    reason: str
    retryable: bool


@dataclass(frozen=True)
class StackOutcome:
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
class NewBaseline:
    """With nothing `learnt`, it is learnt from the stacks to come. With no `series`, it begins one."""

    setup_id: int
    since_ns: int
    cause: Cause
    comment: str
    learnt: Learnt | None = None
    series: int | None = None


@dataclass(frozen=True)
class BaselineComparison:
    """Either a step of learning the baseline, with `learnt_share`, or a comparison with it.

    `raised` and `ended` are its entries in the ledger, and `followed` the alerts that the detector holds after it.
    """

    reason: str | None = None
    learnt_share: float | None = None
    learnt: Learnt | None = None
    change: Change | None = None
    state: WatchState | None = None
    raised: tuple[AlertRow, ...] = ()
    ended: tuple[AlertRow, ...] = ()
    followed: tuple[OpenAlert, ...] = ()
    image: RoadImage | None = None
    coverage: Coverage | None = None


@dataclass(frozen=True)
class Analysis:
    baseline_id: int
    rolling_ns: int
    comparison: BaselineComparison
    geophones: Geophones | None = None
    curve: DispersionCurve | None = None
    curve_reason: str | None = None
    settings_sum: int | None = None


@dataclass(frozen=True)
class Inversion:
    profile: Profile | None = None
    section: Section | None = None
    reason: str | None = None
