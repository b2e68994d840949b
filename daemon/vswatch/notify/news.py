"""Which notices are due: the difference between how a site stands and what people have been told."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from surfwave.monitoring.findings import Alert
from vswatch.notify.notices import AlertEvent, StationEvent
from vswatch.store.reader import Results
from vswatch.store.rows import AlertRow
from vswatch.times import DAY, HOUR, MINUTE
from vswatch.views.condition import Condition

# A growing alert is told of again when it is this many times as large as in the last notice.
GROWTH_RATIO = 1.35
# A restart of the broker or of the daemon is over sooner.
TROUBLE_HOLD_NS = MINUTE
# Exponential back-off: after each outage within a day of the last, the station must work this many times as long
# before "back" is sent. One that flaps is thus called back at most 8 times on its first day, and 4 on later ones.
FLAPPING_RATIO, LONGEST_HOLD_NS = 4, 6 * HOUR


@dataclass(frozen=True)
class LastNotice:
    """What people were last told of an alert or of the station.

    For an alert, `size` is the change of ln Vs that they were told of. One that the daemon has not itself measured is
    "unannounced", and `time_ns` is then the last stack that followed it. For the station, `time_ns` is when they were
    told, and `outages` counts those that have followed each other within a day.
    """

    event: str
    size: float = 0.0
    time_ns: int = 0
    outages: int = 0


def alert_news(
    results: Results, last: Mapping[str, LastNotice], *, muted: bool
) -> Iterator[tuple[AlertRow, list[AlertEvent], LastNotice]]:
    """Each alert that there is something new to remember of, with the notices that are due.

    While `muted`, new alerts are the work of a replay. Each is announced only if the daemon finds it still there.
    """
    for row in results.alerts():
        alert, before = row.alert, last.get(row.alert.key)
        if before and before.event == "ended":
            continue
        events: list[AlertEvent] = []
        if before is None or before.event == "unannounced":
            unannounced = LastNotice("unannounced", time_ns=results.last_followed_ns(alert.key) or 0)
            if row.ended and (muted or before):
                yield row, [], LastNotice("ended")
                continue
            if muted or before == unannounced:
                if before != unannounced:
                    yield row, [], unannounced
                continue
            events.append("raised")
        elif not row.ended and alert.trend == "growing" and _size(alert) >= GROWTH_RATIO * before.size:
            events.append("growing")
        if row.ended:
            events.append("ended")
        if events:
            yield row, events, LastNotice(events[-1], _size(alert))


def _size(alert: Alert) -> float:
    return abs(math.log1p(max(alert.change_percent, -99.99) / 100))


class StationWatch:
    """Follows whether a site is watching its ground, and speaks only of what lasts."""

    def __init__(self) -> None:
        self._state: StationEvent | None = None
        self._since_ns = self._trouble_since_ns = 0

    def news(self, condition: Condition, last: LastNotice | None, clock_ns: int) -> StationEvent | None:
        """`clock_ns` is from a monotonic clock."""
        state, last = _state(condition), last or LastNotice("back")
        if self._state not in ("blind", "down"):
            self._trouble_since_ns = clock_ns
        if state != self._state:
            self._state, self._since_ns = state, clock_ns
        held_ns = clock_ns - self._since_ns
        if state == "back":
            hold_ns = min(TROUBLE_HOLD_NS * FLAPPING_RATIO ** max(last.outages - 1, 0), LONGEST_HOLD_NS)
            return state if last.event != "back" and held_ns >= hold_ns else None
        if last.event == "back":
            return state if clock_ns - self._trouble_since_ns >= TROUBLE_HOLD_NS else None
        # A quiet night must not hide a failure that needs a visit.
        return state if (last.event, state) == ("blind", "down") and held_ns >= TROUBLE_HOLD_NS else None


def after_station_notice(event: StationEvent, last: LastNotice | None, now_ns: int) -> LastNotice:
    outages = last.outages if last and (event == "back" or now_ns - last.time_ns < DAY) else 0
    return LastNotice(
        event, time_ns=now_ns, outages=outages + (event != "back" and (last is None or last.event == "back"))
    )


def _state(condition: Condition) -> StationEvent | None:
    """None while a station that is connected has yet to deliver."""
    if condition.station.state == "down" or condition.store_problem:
        return "down"
    if condition.watch.state in ("blind", "stale"):
        return "blind"
    return None if condition.station.state == "unknown" else "back"
