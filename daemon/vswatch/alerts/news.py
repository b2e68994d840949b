"""What is news of the alerts: the difference between the ledger and what people have been told."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal

from surfwave.monitoring.findings import Alert
from vswatch.store.reader import Results
from vswatch.store.rows import AlertRow
from vswatch.store.works import Works

AlertEvent = Literal["raised", "growing", "ended"]
# A growing alert is told of again when it is this many times as large as in the last notice.
GROWTH_RATIO = 1.35


@dataclass(frozen=True)
class LastNotice:
    """What people were last told of an alert, of works or of the station.

    For an alert, `size` is the change that they were told of. One that the daemon has not itself measured is
    "unannounced", and `time_ns` is then the last stack that followed it. One that was told, and that works have
    covered since, is "held". For works, `time_ns` is the end that was told. For the station, it is when they were
    told, and `outages` counts those that have followed each other within a day.
    """

    event: str
    size: float = 0.0
    time_ns: int = 0
    outages: int = 0


@dataclass(frozen=True)
class WorksEnd:
    """Works that have ended, the alerts that are open there, and those that came and went within them."""

    works: Works
    still_open: tuple[AlertRow, ...]
    passed: tuple[AlertRow, ...]

    @property
    def told(self) -> dict[str, LastNotice]:
        """Its one notice also stands for those of the open alerts."""
        alerts = {row.alert.key: LastNotice("raised", _size(row.alert)) for row in self.still_open}
        return alerts | _end_told(self.works)


def works_news(results: Results, last: Mapping[str, LastNotice]) -> Iterator[WorksEnd]:
    """Works that are extended after their end have another, and that is news again."""
    for works in results.works():
        if works.state == "ended" and not _end_told(works).items() <= last.items():
            rows = results.alerts()
            own = [row for row in rows if row.works and row.works.key == works.key]
            there = [row for row in rows if row in own or (row.place and works.covers(row.place.newest_xy_m))]
            still_open = tuple(row for row in there if not (row.ended or row.held))
            yield WorksEnd(works, still_open, tuple(row for row in own if row.ended))


def _end_told(works: Works) -> dict[str, LastNotice]:
    return {works.key: LastNotice("ended", time_ns=works.to_ns)}


def alert_news(
    results: Results, last: Mapping[str, LastNotice], *, muted: bool
) -> Iterator[tuple[AlertRow, list[AlertEvent], LastNotice]]:
    """Each alert that there is something new to remember of, with the notices that are due.

    While `muted`, new alerts are the work of a replay. Each is announced only if the daemon finds it still there.
    Of one that works hold, nothing is told but its end, and that only to people who had heard of it.
    """
    for row in results.alerts():
        alert, before = row.alert, last.get(row.alert.key)
        if before and before.event == "ended":
            continue
        events: list[AlertEvent] = []
        if before is None or before.event == "unannounced":
            unannounced = LastNotice("unannounced", time_ns=results.last_followed_ns(alert.key) or 0)
            if row.ended and (muted or before or row.held):
                yield row, [], LastNotice("ended")
                continue
            if row.held:
                continue
            if muted or before == unannounced:
                if before != unannounced:
                    yield row, [], unannounced
                continue
            events.append("raised")
        elif not row.ended and row.held != (before.event == "held"):
            if row.beyond_ns is None:
                yield row, [], replace(before, event="held" if row.held else "raised")
                continue
            events.append("growing")
        elif (
            not (row.ended or row.held)
            and alert.trend == "growing"
            and _size(alert) >= GROWTH_RATIO * before.size
        ):
            events.append("growing")
        if row.ended:
            events.append("ended")
        if events:
            yield row, events, LastNotice(events[-1], _size(alert))


def _size(alert: Alert) -> float:
    """The change of ln Vs, times the area that has it, since a zone also grows by spreading."""
    area_m2 = (alert.width_m or 1) * (alert.length_m or alert.width_m or 1)
    return abs(math.log1p(max(alert.change_percent, -99.99) / 100)) * area_m2
