"""The raw records of a past period, under today's station table."""

import math

from surfwave.quality.sensors import Sensors
from vswatch.archive.archive import Archive
from vswatch.archive.extract import Extract
from vswatch.store.reader import Results
from vswatch.store.setup import Setup


def records_of(
    results: Results, archive: Archive, period_ns: tuple[int, int], setup: Setup, most: int
) -> tuple[tuple[Extract, Sensors], ...]:
    """At `most` so many stacks' records, spread evenly, each with the instruments of its time.

    Each geophone of `setup` is looked up under the id that it had then.
    """
    first_ns, last_ns = period_ns
    # The stacks' own rows may have expired with the rest of the history, so the archive says where data lie.
    stack_ns = _setup_at(results, first_ns).stack_ns
    starts_ns = [
        start_ns for start_ns in archive.changes(0, stack_ns).starts_ns if first_ns <= start_ns < last_ns
    ]
    records = []
    for start_ns in starts_ns[:: math.ceil(len(starts_ns) / most) or 1]:
        then = _setup_at(results, start_ns)
        match = setup.match(then)
        # No channel has an empty id, so a geophone that was not there gets no records.
        ids = [then.channels[number] if number >= 0 else "" for number in match.earlier.tolist()]
        extract = archive.extract(start_ns, min(start_ns + stack_ns, last_ns), ids)
        if setup.same_ground(match, then) and sum(map(bool, extract.channels)) > match.shared / 2:
            records.append((extract, then.sensors.of_rows(match.earlier)))
    return tuple(records)


def _setup_at(results: Results, start_ns: int) -> Setup:
    adoption = results.adoption_at(start_ns)
    assert adoption
    return results.setup(adoption[1])
