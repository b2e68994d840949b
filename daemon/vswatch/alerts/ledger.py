"""Every rule by which an alert begins and ends.

The detector is a measurement: late data make it go over old stacks again, and it may then judge otherwise. The
ledger is what people were told. It only grows, and an alert keeps the key and the time at which it was first raised.

| An alert ends as | when |
| --- | --- |
| recovered | the detector finds the ground back to normal, in a stack that is newer than any that showed it |
| withdrawn | likewise, but the data that raised it have changed, and it has not been confirmed since |
| closed | a person says so; the ground there then becomes normal |
| superseded | a baseline that a person has started comes into use |

The detector's own test of "back to normal" is `_followed` in `surfwave/monitoring/detector.py`. `vswatch repair` also
enters an alert as withdrawn if it had ended and the record of how is lost. Earlier releases also ended alerts as
replaced.
"""

from dataclasses import replace

import numpy as np

from surfwave.arrays import Flags
from surfwave.geometry.layout import Layout
from surfwave.monitoring.baseline import Baseline
from surfwave.monitoring.carrying import carried_alert
from surfwave.monitoring.detector import released
from surfwave.monitoring.findings import Alert
from surfwave.monitoring.state import OpenAlert, Watched, WatchState
from vswatch.store.outcomes import BaselineComparison
from vswatch.store.reader import Results
from vswatch.store.rows import AlertRow, BaselineRow, StackRow
from vswatch.store.visits import read_visits

# Late data move the stack that confirms a change by no more than this many.
EARLIER_STACKS = 12
# Two estimates of one zone's centre lie within this many links of each other.
SAME_ZONE_LINKS = 2.0
WITHDRAWN = "the data that raised it came late or with a false time, and it has not been confirmed since"


class Ledger:
    """The ledger, as it bears on one stack. Pass the detector's state through `before`, and its outcome to `after`."""

    def __init__(self, results: Results, stack: StackRow, baseline: BaselineRow, learnt: Baseline) -> None:
        self._results, self._stack, self._baseline, self._cells = results, stack, baseline, learnt.all_cells
        self._learnt = learnt
        self._newest_end_ns = results.newest_end_ns
        self._rows = {row.alert.key: row for row in results.alerts()}
        series = {each.id: each.series for each in results.baselines()}
        self._own = [row for row in self._rows.values() if series[row.baseline_id] == baseline.series]
        self._superseded = [
            replace(row, alert=replace(row.alert, cleared_ns=stack.end_ns), ended="superseded")
            for row in self._rows.values()
            if row.ended is None and series[row.baseline_id] < baseline.series
        ]
        self._held_before: dict[str, OpenAlert] = {}

    def before(self, state: WatchState) -> WatchState:
        """Let go of the alerts that had ended when this stack began."""
        own = {row.alert.key for row in self._own}
        for key in {row.alert.key for row in self._own if self._closed_unseen(row)} - {
            a.key for a in state.alerts
        }:
            if kept := self._kept(key, state):
                state = replace(state, open_alerts=(*state.open_alerts, kept))
        for key in [alert.key for alert in state.alerts]:
            row = self._rows.get(key)
            if row and (key not in own or self._is_over(row)):
                state = released(state, self._cells, key, accept=row.ended == "closed")
        self._held_before = {held.alert.key: held for held in state.open_alerts}
        return state

    def after(self, watched: Watched, comparison: BaselineComparison) -> BaselineComparison:
        """Add to the comparison the detector's state, with the ledger's keys, and the ledger's new entries."""
        held = {each.alert.key: each for each in watched.state.open_alerts}
        raised = []
        for key in [key for key in held if key not in self._held_before or key not in self._rows]:
            new = held.pop(key)
            if told := self._told_before(new.alert, {*held, *self._held_before}):
                new = replace(new, alert=_named_as(new.alert, told))
            else:
                raised.append(AlertRow(new.alert, self._baseline.id))
            held[new.alert.key] = new
        cleared = {alert.key: alert for alert in watched.alerts if alert.cleared_ns is not None}
        ended = [self._ending(alert) for alert in cleared.values() if self._may_end(alert.key)]
        for key in {row.alert.key for row in self._own if self._was_open(row)} - held.keys():
            if all(key != row.alert.key for row in ended) and (
                kept := self._kept(key, watched.state, doubt=key not in cleared)
            ):
                held[key] = kept
        followed = tuple(sorted(held.values(), key=lambda each: (each.alert.raised_ns, each.alert.key)))
        return replace(
            comparison,
            state=replace(watched.state, open_alerts=followed),
            raised=tuple(raised),
            ended=(*self._superseded, *ended),
            followed=followed,
        )

    def _has_passed(self, time_ns: int, by_ns: int) -> bool:
        """A time beyond the newest stack is from a false future, and so was in truth earlier."""
        return time_ns <= by_ns or time_ns > self._newest_end_ns

    def _is_over(self, row: AlertRow) -> bool:
        return row.alert.cleared_ns is not None and self._has_passed(
            row.alert.cleared_ns, self._stack.start_ns
        )

    def _was_open(self, row: AlertRow) -> bool:
        """Whether people were told that it was open after this stack."""
        ended_here = row.alert.cleared_ns == self._stack.end_ns and row.ended != "closed"
        return self._has_passed(row.alert.raised_ns, self._stack.end_ns) and not (
            self._is_over(row) or ended_here
        )

    def _told_before(self, new: Alert, taken: set[str]) -> Alert | None:
        """The ledger's alert for the change that the detector has just confirmed, if it has one.

        An old visit that is added later may show a change months before the visit that raised its alert.
        """
        soon_ns = self._stack.end_ns + EARLIER_STACKS * (self._stack.end_ns - self._stack.start_ns)
        alike = [
            row.alert
            for row in self._own
            if row.alert.key not in taken
            and not self._is_over(row)
            and (self._has_passed(row.alert.raised_ns, soon_ns) or self._is_of_next_visits(row))
            and (row.alert.key == new.key or (row.alert.change_percent < 0) == (new.change_percent < 0))
            and _apart_m(row.alert, new) <= SAME_ZONE_LINKS * self._cells.link_m
        ]
        return min(
            alike, key=lambda alert: (max(alert.raised_ns, soon_ns), _apart_m(alert, new)), default=None
        )

    def _is_of_next_visits(self, row: AlertRow) -> bool:
        return len(read_visits(self._results, self._stack.start_ns, row.alert.raised_ns)) > 1

    def _may_end(self, key: str) -> bool:
        followed_ns = self._results.last_followed_ns(key)
        is_open = key in self._rows and self._rows[key].ended is None
        return is_open and (followed_ns is None or followed_ns < self._stack.start_ns)

    def _ending(self, alert: Alert) -> AlertRow:
        if self._held_before[alert.key].doubted:
            return AlertRow(alert, self._baseline.id, "withdrawn", end_reason=WITHDRAWN)
        return AlertRow(alert, self._baseline.id, "recovered")

    def _closed_unseen(self, row: AlertRow) -> bool:
        """Whether it was closed, and followed in stacks that have just been set aside."""
        if row.ended != "closed" or not self._is_over(row):
            return False
        previous = self._results.stacks(to_ns=self._stack.start_ns, limit=1, newest_first=True)
        followed_ns = self._results.last_followed_ns(row.alert.key) or 0
        return bool(previous) and previous[0].start_ns < followed_ns < self._stack.start_ns

    def _kept(self, key: str, state: WatchState, *, doubt: bool = False) -> OpenAlert | None:
        """An alert as the detector last held it, to be followed until new stacks decide.

        If it was held against this very baseline, the detector has lost it only because its data have changed.
        """
        results, track = self._results, self._results.track(key)
        if track is None:
            return None
        held = replace(track[1], reference=track[1].reference[:, : state.memory.gains.shape[2]])
        if track[0] == self._baseline.id:
            return replace(held, doubted=held.doubted or doubt)
        (then,) = (each for each in results.baselines() if each.id == track[0])
        if then.period_ns != self._baseline.period_ns:
            return None
        match = results.setup(self._baseline.setup_id).match(results.setup(then.setup_id))
        return carried_alert(held, results.baseline(then.id), self._learnt, match)


def under_open_alerts(results: Results, layout: Layout) -> Flags:
    """The geophones over an open local alert's zone. Nothing is learnt as normal from them."""
    under = np.zeros(len(layout.xy_m), bool)
    for alert in (row.alert for row in results.alerts() if row.ended is None and row.alert.kind == "local"):
        reach_m = (alert.width_m or 0) / 2 + layout.spacing_m
        under |= np.linalg.norm(layout.xy_m - np.array([alert.x_m, alert.y_m]), axis=1) <= reach_m
    return under


def _named_as(alert: Alert, told: Alert) -> Alert:
    return replace(alert, key=told.key, raised_ns=told.raised_ns, evidence_ns=told.evidence_ns)


def _apart_m(one: Alert, other: Alert) -> float:
    if one.kind != other.kind:
        return np.inf
    return float(np.hypot((one.x_m or 0) - (other.x_m or 0), (one.y_m or 0) - (other.y_m or 0)))
