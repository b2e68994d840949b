"""Which notices are due: the difference between how a site stands and what people have been told."""

from vswatch.alerts.news import LastNotice
from vswatch.notify.notices import StationEvent
from vswatch.times import DAY, HOUR, MINUTE
from vswatch.views.condition import Condition

# A restart of the broker or of the daemon is over sooner.
TROUBLE_HOLD_NS = MINUTE
# Exponential back-off: after each outage within a day of the last, the station must work this many times as long
# before "back" is sent. One that flaps is thus called back at most 8 times on its first day, and 4 on later ones.
FLAPPING_RATIO, LONGEST_HOLD_NS = 4, 6 * HOUR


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
    if condition.blind or condition.watch.state == "stale":
        return "blind"
    return None if condition.station.state == "unknown" else "back"
