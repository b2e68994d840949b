"""Everything that the detector knows at the end of one reading."""

from dataclasses import dataclass
from functools import cached_property

from surfwave.arrays import Flags, Floats
from surfwave.monitoring.cells import Cells
from surfwave.monitoring.evidence import RISE, Evidence
from surfwave.monitoring.seasons import Memory
from surfwave.monitoring.settings import AlertSettings
from surfwave.monitoring.state import Runs

# A slow zone's shadow is faster, and can be the stronger of the two; loosening is the likelier cause.
RISE_DISCOUNT = 0.75


@dataclass(frozen=True, eq=False)
class DetectorStep:
    cells: Cells
    settings: AlertSettings
    memory: Memory
    terms: Floats
    evidence: Evidence
    runs: Runs
    measured_ns: tuple[int, ...]

    @cached_property
    def run_scores(self) -> Floats:
        return self.evidence.scores_of(self.runs.percent)

    @property
    def end_ns(self) -> int:
        return self.measured_ns[-1]


def strength(reference: int, side: int, row: int, now: DetectorStep) -> float:
    return float(now.run_scores[reference, side, row].max()) * (RISE_DISCOUNT if side == RISE else 1)


def zone_of(row: int, side: int, now: DetectorStep) -> Flags:
    """The rows that join `row` through others that are suspect in the same sense."""
    cells = now.cells
    suspect = now.runs.length[:, side].any(axis=0) | ~(now.evidence.measured | cells.is_pixel)
    suspect &= cells.is_pixel == cells.is_pixel[row]
    return cells.joined(row, suspect, cells.link_m)
