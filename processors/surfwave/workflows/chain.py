"""The one driver of the stages: a recording's blocks in turn, with what the daemon would store kept in memory."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from surfwave.curve import DispersionCurve
from surfwave.dispersion.passive import measure_dispersion
from surfwave.errors import InvalidInputError, NotMeasurableError
from surfwave.geometry.layout import Layout
from surfwave.interferometry.settings import StackSettings
from surfwave.interferometry.stack import Selection, Stack
from surfwave.inversion.constraints import UNCONSTRAINED
from surfwave.monitoring.baseline import Baseline
from surfwave.monitoring.settings import AlertSettings
from surfwave.monitoring.state import Watched
from surfwave.monitoring.watching import watch
from surfwave.quality.sensors import Sensors
from surfwave.quality.states import Geophones
from surfwave.waveforms.block import STACK_NS, Block, Interval, Waveforms
from surfwave.waveforms.series import SAME_RATE
from surfwave.workflows.band import Band, recording_band
from surfwave.workflows.stages import (
    Analysed,
    Screened,
    add_road,
    analyse_stack,
    measure_baseline,
    screen_block,
    stack_record,
)


@dataclass(frozen=True, eq=False)
class Recording:
    """An array's data, with one interval for each stack. `progress(done, total)` is told of each that is read."""

    layout: Layout
    sensors: Sensors
    intervals: Sequence[Interval]
    stack_ns: int = STACK_NS
    progress: Callable[[int, int], None] = lambda *_: None

    def band(self) -> Band:
        """Raises NotMeasurableError where no interval gives one."""
        return recording_band(self.intervals, self.layout, self.sensors)

    def block_at(self, start_ns: int, top_hz: float) -> Block:
        """The block that `blocks` gave for this time."""
        interval = next(each for each in self.intervals if each.end_ns > start_ns)
        return interval.read(start_ns, start_ns + self.stack_ns, top_hz)

    def halves(self) -> tuple["Recording", "Recording"]:
        """The first and the second half of the time that holds data."""
        passed_ns = np.cumsum([each.end_ns - each.start_ns for each in self.intervals])
        number = int(np.searchsorted(passed_ns, passed_ns[-1] // 2))
        middle = self.intervals[number]
        cut_ns = middle.end_ns - int(passed_ns[number] - passed_ns[-1] // 2)
        first = [*self.intervals[:number], middle.between(middle.start_ns, cut_ns)]
        second = [middle.between(cut_ns, middle.end_ns), *self.intervals[number + 1 :]]
        return replace(self, intervals=first), replace(self, intervals=second)

    def blocks(self, top_hz: float) -> Iterator[Block]:
        """Stacks begin at whole multiples of their length, as the daemon's do."""
        for done, interval in enumerate(self.intervals):
            self.progress(done, len(self.intervals))
            start_ns = interval.start_ns // self.stack_ns * self.stack_ns
            block = interval.read(start_ns, start_ns + self.stack_ns, top_hz)
            if 0 < (valid_hz := block.top_hz.max()) < top_hz * (1 - SAME_RATE):
                raise InvalidInputError(
                    f"the recording is sampled too slowly for {top_hz:g} Hz; "
                    f"give a band that ends at {int(valid_hz)} Hz or lower"
                )
            if valid_hz or len(self.intervals) == 1:
                yield block


@dataclass(frozen=True, eq=False)
class Taken:
    """What one block gave. It was `watched` if the chain had a baseline."""

    start_ns: int
    end_ns: int
    record: Screened
    analysed: Analysed
    watched: Watched | None

    @property
    def waveforms(self) -> Waveforms:
        """As healthy geophones would have recorded them."""
        return self.record.corrected(self.analysed.geophones)


@dataclass(eq=False)
class Chain:
    """Takes an array's blocks in order of time. `total` is the sum of their corrected stacks.

    `selection` accounts for all their windows, and `reason` says why the fullest block gave no stack, if it gave none.
    """

    layout: Layout
    sensors: Sensors
    settings: StackSettings
    baseline: Baseline | None = None
    total: Stack | None = field(default=None, init=False)
    selection: Selection | None = field(default=None, init=False)
    reason: str | None = field(default="too little data", init=False)
    _most_windows: int = 0
    _watched: Watched | None = None
    _found: list[tuple[Geophones, bool]] = field(default_factory=list)

    def take(self, block: Block) -> Taken:
        record = screen_block(block, self.sensors)
        stacked, screening = stack_record(record, self.layout, self.settings)
        previous = self._found[-1][0] if self._found else None
        analysed = analyse_stack(stacked.stack, screening, self.baseline, previous, lambda: record)
        if self.baseline:
            state = self._watched.state if self._watched else None
            self._watched = watch(
                state, self.baseline, analysed.stack, block.end_ns, {}, AlertSettings(), analysed.image
            )

        self._found.append((analysed.geophones, analysed.stack is not None))
        self.selection = self.selection + stacked.selection if self.selection else stacked.selection
        if analysed.stack:
            self.total = self.total + analysed.stack if self.total else analysed.stack
        if stacked.selection.windows >= self._most_windows:
            self._most_windows, self.reason = stacked.selection.windows, stacked.reason
        return Taken(block.start_ns, block.end_ns, record, analysed, self._watched)

    @property
    def geophones(self) -> list[Geophones]:
        """Their states in each stack. A scrap at a recording's end, where some channels have stopped, is left out."""
        return [found for found, stacked in self._found if stacked or self.total is None]

    @property
    def usual_states(self) -> tuple[str, ...]:
        """Each geophone's state in most of the stacks."""
        by_geophone = zip(*(found.state for found in self.geophones), strict=True)
        return tuple(Counter(states).most_common(1)[0][0] for states in by_geophone)

    def curve(self) -> DispersionCurve:
        """That of all stacks so far. Raises NotMeasurableError with the reason if there is none."""
        if self.total is None:
            raise NotMeasurableError(self.reason)
        return measure_dispersion(self.total, self.layout)

    def learn(self, taken: Sequence[Taken], *, road: bool = True) -> Baseline:
        """Learn a baseline from blocks that were taken, and watch the next ones against it."""
        ends_ns = [each.end_ns for each in taken if each.analysed.stack]
        stacks = [each.analysed.stack for each in taken if each.analysed.stack]
        self.baseline, self._watched = measure_baseline(stacks, ends_ns, self.layout, UNCONSTRAINED), None
        if road:
            records = [each.waveforms for each in taken if each.analysed.stack]
            self.baseline = add_road(self.baseline, records, (taken[0].start_ns, ends_ns[-1]))
        return self.baseline
