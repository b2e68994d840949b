"""A stack against the baseline: learning it first, then watching for change."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import overload

from surfwave.dispersion.passive import measure_dispersion
from surfwave.errors import NotMeasurableError
from surfwave.interferometry.stack import Stack
from surfwave.inversion.automatic import invert_automatically
from surfwave.monitoring.baseline import LEAST_STACKS, Baseline
from surfwave.monitoring.learning import learn_baseline
from surfwave.monitoring.sensitivity import sensitivity
from surfwave.monitoring.watching import watch
from vswatch.config.settings import SiteSettings
from vswatch.errors import StoreError
from vswatch.store.outcomes import Comparison, Learnt
from vswatch.store.reader import Results
from vswatch.store.rows import AlertRow, StackRow

LEARNING = "the baseline is being learnt"


def baseline_in_force(results: Results, row: StackRow) -> tuple[int, Baseline | None]:
    """The id of this stack's baseline, and the baseline if it was complete before the stack began."""
    entry = results.baseline_for(row.setup_id, row.start_ns)
    complete = entry.last_ns is not None and entry.last_ns <= row.start_ns
    return entry.id, results.baseline(entry.id) if complete else None


def compare(
    results: Results,
    row: StackRow,
    stack: Stack | None,
    baseline_id: int,
    baseline: Baseline | None,
    site: SiteSettings,
    weather: Mapping[str, float],
) -> Comparison:
    if baseline is None:
        return _keep_learning(results, row, stack, site)
    state = results.watch_state(baseline_id, row.start_ns)
    watched = watch(state, baseline, stack, row.end_ns, weather, site.alerts.for_detector())
    superseded = [
        AlertRow(replace(old.alert, cleared_ns=row.end_ns), old.baseline_id, superseded=True)
        for old in results.alerts(row.start_ns)
        if old.alert.cleared_ns is None and old.baseline_id != baseline_id
    ]
    return Comparison(
        reason=None if watched.change else row.reason or "too little of this stack resembles the baseline",
        change=watched.change,
        state=watched.state,
        alerts=(*superseded, *(AlertRow(alert, baseline_id) for alert in watched.alerts)),
    )


def learn(
    results: Results, rows: Sequence[StackRow], site: SiteSettings, last: Stack | None = None
) -> Learnt:
    """Learn from stored stacks. `last` is the last row's corrected stack, where that is not stored yet."""
    if len(rows) < LEAST_STACKS:
        raise NotMeasurableError(
            f"a baseline needs {LEAST_STACKS} measured stacks, and there are {len(rows)}"
        )
    layout = results.setup(rows[0].setup_id).layout
    stacks = _StoredStacks(results, rows, last)
    total = reduce(add, stacks)
    curve = measure_dispersion(total, layout)
    profile = None
    with suppress(NotMeasurableError):  # Change can be watched for on ground that no layers fit.
        profile = invert_automatically(curve, total, layout, None, site.ground.constraints())
    baseline = learn_baseline(stacks, [row.end_ns for row in rows], layout, curve, profile)
    seen = sensitivity(baseline, site.alerts.for_detector())
    return Learnt(baseline, seen, rows[0].start_ns, rows[-1].end_ns, len(rows))


def _keep_learning(results: Results, row: StackRow, stack: Stack | None, site: SiteSettings) -> Comparison:
    """A baseline is complete once it spans its setting, and at least half as many stacks were measured."""
    rows = results.with_spectra(
        row.setup_id, results.baseline_for(row.setup_id, row.start_ns).since_ns, row.end_ns
    )
    if not rows:
        return Comparison(LEARNING, 0.0)
    full = max(LEAST_STACKS, math.ceil(site.baseline / (row.end_ns - row.start_ns)))
    spanned = (row.end_ns - rows[0].start_ns) / max(site.baseline, 1)
    share = min(1.0, spanned, len(rows) / max(LEAST_STACKS, full // 2))
    if share < 1 or stack is None:
        return Comparison(LEARNING, share)
    try:
        return Comparison(LEARNING, share, learn(results, rows[-full:], site, stack))
    except NotMeasurableError as error:
        return Comparison(f"the baseline cannot be completed yet: {error}", share)


@dataclass(frozen=True)
class _StoredStacks(Sequence[Stack]):
    """Corrected stacks, read one at a time: a day of them would not fit a small computer."""

    results: Results
    rows: Sequence[StackRow]
    last: Stack | None

    def __len__(self) -> int:
        return len(self.rows)

    @overload
    def __getitem__(self, index: int) -> Stack: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Stack]: ...
    def __getitem__(self, index: int | slice) -> Stack | Sequence[Stack]:
        if isinstance(index, slice):
            return [self[each] for each in range(len(self))[index]]
        row = self.rows[index]
        stack = self.last if self.last and row is self.rows[-1] else self.results.corrected(row.start_ns)
        if stack is None:
            raise StoreError("a stack expired while the baseline was learnt from it; try again")
        return stack
