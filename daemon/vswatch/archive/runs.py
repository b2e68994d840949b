"""The time that one channel's samples cover."""

from bisect import bisect_left
from dataclasses import dataclass, field
from typing import NamedTuple


class Run(NamedTuple):
    first_ns: int
    end_ns: int
    records: int


@dataclass
class StoredRuns:
    """Unbroken runs, in order and apart."""

    runs: list[Run] = field(default_factory=list)

    def touching(self, first_ns: int, end_ns: int, slack_ns: float) -> slice:
        begin = bisect_left(self.runs, first_ns - slack_ns, key=lambda run: run.end_ns)
        end = begin
        while end < len(self.runs) and self.runs[end].first_ns <= end_ns + slack_ns:
            end += 1
        return slice(begin, end)

    def overlap_ns(self, first_ns: int, end_ns: int, slack_ns: float) -> int:
        """How much of this stretch is covered already, leaving out overlaps within the slack."""
        runs = self.runs[self.touching(first_ns, end_ns, 0)]
        overlaps = (min(end_ns, run.end_ns) - max(first_ns, run.first_ns) for run in runs)
        return sum(overlap for overlap in overlaps if overlap > slack_ns)

    def add(self, run: Run, slack_ns: float) -> None:
        place = self.touching(run.first_ns, run.end_ns, slack_ns)
        firsts, ends, records = zip(run, *self.runs[place], strict=True)
        self.runs[place] = [Run(min(firsts), max(ends), sum(records))]
