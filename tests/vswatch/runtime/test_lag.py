"""A source that commits once a second, while its records' time runs as each case says."""

import pytest

from support.streaming import START_NS, make_records
from vswatch.runtime.lag import Lag
from vswatch.times import SECOND


class Stream:
    def __init__(self):
        self.second = 0
        self.lag = Lag("site: source", lambda: START_NS / SECOND + self.second)

    def run(self, seconds, data_second):
        """Return whether it was ever said to fall behind."""
        said = False
        for _ in range(seconds):
            self.second += 1
            self.lag.note([one.data for one in make_records(1, int(data_second(self.second)) - 1)])
            said |= self.lag.growing
        return said


def test_a_source_drained_at_a_quarter_of_its_rate_is_said_to_fall_behind_until_it_gains(caplog):
    stream = Stream()
    stream.run(100, lambda second: second / 4)
    assert (stream.lag.seconds, stream.lag.growing) == (75, True)
    stream.run(130, lambda second: min(second, 25 + 2 * (second - 100)))
    assert (stream.lag.seconds, stream.lag.growing) == (0, False)
    assert caplog.text.count("site: source: falling behind") == 1


@pytest.mark.parametrize(
    "data_second",
    [lambda s: s - 3600, lambda s: 3 * s - 3600, lambda s: s - 3600 * (s > 45), lambda s: s - s // 30],
    ids=["a slow clock", "a backlog that shrinks", "a clock that steps back", "a few seconds"],
)
def test_lag_that_does_not_keep_growing_or_is_harmless_raises_no_warning(data_second):
    assert not Stream().run(150, data_second)


def test_lag_is_absent_while_no_records_come():
    stream = Stream()
    stream.lag.note([b"not miniSEED"])
    assert stream.lag.seconds is None
    assert stream.run(100, lambda second: 0)
    stream.second += 61
    assert (stream.lag.seconds, stream.lag.growing) == (None, False)
