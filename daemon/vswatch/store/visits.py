"""The runs in which a site's stacks come."""

from dataclasses import dataclass

from vswatch.store.reader import EARLIEST_NS, LATEST_NS, Results
from vswatch.store.rows import StackRow
from vswatch.times import DAY, HOUR

# A longer pause parts two visits. If the nodes were laid out anew meanwhile, so does the second.
LONGEST_PAUSE_NS, RELAID_PAUSE_NS = DAY, HOUR


@dataclass(frozen=True)
class Visit:
    """From the start of its first stack to the end of its last."""

    start_ns: int
    end_ns: int


def stacks_around(results: Results, time_ns: int) -> tuple[StackRow | None, StackRow | None]:
    """The last stack that had ended by then, and the first that had not, whether or not they have been analysed."""
    earlier = results.stacks_where("end_ns <= ? ORDER BY start_ns DESC LIMIT 1", time_ns)
    later = results.stacks_where("end_ns > ? ORDER BY start_ns LIMIT 1", time_ns)
    return next(iter(earlier), None), next(iter(later), None)


def read_visits(results: Results, from_ns: int = EARLIEST_NS, to_ns: int = LATEST_NS) -> list[Visit]:
    """Of the stacks that start in this range, oldest first."""
    edges = results.connection.execute(
        "SELECT * FROM (SELECT start_ns, setup_id, LAG(end_ns) OVER run AS before_ns, LAG(setup_id) OVER run "
        "FROM stacks WHERE start_ns >= ? AND start_ns < ? WINDOW run AS (ORDER BY start_ns)) "
        "WHERE before_ns IS NULL OR start_ns - before_ns > ?",
        (from_ns, to_ns, RELAID_PAUSE_NS),
    ).fetchall()
    if not edges:
        return []
    pauses = [
        (before_ns, start_ns)
        for start_ns, setup_id, before_ns, before_id in edges[1:]
        if start_ns - before_ns > LONGEST_PAUSE_NS
        or (setup_id != before_id and results.setup(setup_id).is_relaid(results.setup(before_id)))
    ]
    last_ns = results.scalar(
        "SELECT end_ns FROM stacks WHERE start_ns < ? ORDER BY start_ns DESC LIMIT 1", to_ns
    )
    times_ns = [edges[0][0], *(each for pause in pauses for each in pause), last_ns]
    return list(map(Visit, times_ns[::2], times_ns[1::2]))
