"""How late a source's records are stored, and whether that is getting worse."""

import logging
import math
import statistics
import time
from collections import deque
from collections.abc import Callable, Sequence
from itertools import pairwise

from vswatch.formats.miniseed import split
from vswatch.times import SECOND

LOOK_EVERY_S = 1.0
PERIOD_S = 30.0
# Less lag than this delays no result, and less growth in a period is the jitter of a network.
HARMLESS_S, LEAST_GROWTH_S = 30.0, 0.5
_SAMPLED_PAYLOADS = 9

log = logging.getLogger(__name__)


class Lag:
    """The time from a record's last sample to its commit, by this computer's clock.

    A wrong clock or one node's backlog makes it large, but only a link that is too slow makes it grow and grow.
    """

    def __init__(self, label: str, clock: Callable[[], float] = time.time) -> None:
        self._label, self._clock = label, clock
        self._lag_s = self._least_s = math.inf
        self._looked_at = self._period_began = -math.inf
        self._least_by_period_s = deque[float](maxlen=3)
        self._growing = False

    @property
    def seconds(self) -> float | None:
        """None while no records come."""
        return round(self._lag_s, 3) if abs(self._clock() - self._looked_at) < 2 * PERIOD_S else None

    @property
    def growing(self) -> bool:
        return self._growing and self.seconds is not None

    def note(self, payloads: Sequence[bytes]) -> None:
        now = self._clock()
        if abs(now - self._looked_at) < LOOK_EVERY_S:
            return
        sample = payloads[:: 1 + len(payloads) // _SAMPLED_PAYLOADS]
        if not (records := split(b"".join(sample))):
            return
        self._looked_at = now
        self._lag_s = now - statistics.median(record.end_ns for record in records) / SECOND
        self._least_s = min(self._least_s, self._lag_s)
        if abs(now - self._period_began) >= PERIOD_S:
            self._least_by_period_s.append(self._least_s)
            self._period_began, self._least_s = now, math.inf
            self._judge()

    def _judge(self) -> None:
        rises = [late - early > LEAST_GROWTH_S for early, late in pairwise(self._least_by_period_s)]
        if not self._growing and rises == [True, True] and self._lag_s > HARMLESS_S:
            self._growing = True
            log.warning(
                "%s: falling behind: records are stored %.0f s late, and later every minute; check the speed "
                "of the link and the disk, how many messages a broker keeps in flight, and the nodes' clocks",
                self._label,
                self._lag_s,
            )
        elif self._growing and not any(rises):
            self._growing = False
            log.info("%s: no longer falling behind; records are stored %.0f s late", self._label, self._lag_s)
