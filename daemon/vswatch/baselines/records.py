"""The raw records of a past period, under today's station table, from which a baseline or the road is learnt."""

import math
from dataclasses import dataclass

import numpy as np

from surfwave.errors import NotMeasurableError
from surfwave.imaging.grid import check_layout
from surfwave.monitoring.baseline import LEAST_STACKS
from surfwave.quality.sensors import Sensors
from surfwave.quality.states import Geophones
from vswatch.archive.archive import Archive
from vswatch.archive.extract import Extract
from vswatch.store.products import GEOPHONES
from vswatch.store.reader import Results
from vswatch.store.rows import BaselineRow, StackRow
from vswatch.store.setup import Setup

# The road is learnt from this many of a baseline's stacks, spread evenly, whose error is then a sixth of one's.
# A long street makes do with fewer, down to the second figure, so that no more than the third of traces are read.
MOST_STACKS, FEWEST_STACKS, MOST_TRACES = 36, 12, 6000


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


@dataclass(frozen=True, eq=False)
class Recorded:
    """One stack's records, with what was declared of the instruments, and the faults that were found."""

    records: Extract
    sensors: Sensors
    geophones: Geophones


@dataclass(frozen=True, eq=False)
class RoadRecords:
    period_ns: tuple[int, int]
    stacks: tuple[Recorded, ...]


def road_records(
    results: Results,
    archive: Archive,
    period_ns: tuple[int, int],
    setup: Setup,
    *,
    alerts_and_all: bool = False,
) -> RoadRecords | None:
    """None if the road cannot be learnt from this period: its records have gone, or an open alert began before.

    A person who starts a baseline means the ground as it is, `alerts_and_all`. A road that is learnt anew for further
    geophones may hold them too, since it keeps the change that it had shown.
    """
    raised_ns = [
        row.alert.raised_ns for row in results.alerts() if row.ended is None and row.alert.kind == "local"
    ]
    if not alerts_and_all and any(each <= period_ns[1] for each in raised_ns):
        return None
    most = int(np.clip(MOST_TRACES // len(setup.channels), FEWEST_STACKS, MOST_STACKS))
    found = records_of(results, archive, period_ns, setup, most)
    if len(found) < LEAST_STACKS:
        return None
    return RoadRecords(period_ns, tuple(_corrected(results, setup, *each) for each in found))


def due_road_records(
    results: Results, archive: Archive, row: StackRow, entry: BaselineRow
) -> RoadRecords | None:
    """For a baseline in use that lacks the road, or its long zones: its own records or else the latest."""
    seen, setup = results.sensitivity(entry.id), results.setup(row.setup_id)
    if (
        seen is None
        or (seen.road and seen.road.long_zones)
        or seen.road_reason
        or entry.id != results.baseline_for().id
    ):
        return None
    try:
        check_layout(setup.layout)
    except NotMeasurableError:
        return None
    assert entry.period_ns
    first_ns, last_ns = entry.period_ns
    latest_ns = (row.start_ns - (last_ns - first_ns), row.start_ns)
    return road_records(results, archive, entry.period_ns, setup) or road_records(
        results, archive, latest_ns, setup
    )


def _corrected(results: Results, setup: Setup, records: Extract, sensors: Sensors) -> Recorded:
    """With the geophones' faults as they were last found by that time."""
    found = results.latest(GEOPHONES, records.start_ns + 1)
    if found is None:
        return Recorded(records, sensors, Geophones.healthy(len(setup.channels)))
    return Recorded(records, sensors, found[1].of_rows(setup.match(results.setup(found[0].setup_id)).earlier))
