"""When a baseline is complete, and what must happen to it before a stack can be compared with it.

A finished baseline is never rewritten. It is followed by a new edition of itself: carried over to an edited table,
made again from its own records with another method, joined by geophones that it did not know, or with the road imaged.
"""

import math
from collections.abc import Set
from dataclasses import dataclass, replace

import numpy as np

from surfwave.arrays import Flags
from surfwave.monitoring.baseline import LEAST_STACKS
from surfwave.quality.sensors import Sensors
from vswatch.alerts.ledger import under_open_alerts
from vswatch.archive.archive import Archive
from vswatch.archive.extract import Extract
from vswatch.baselines.records import RoadRecords, due_road_records, records_of, road_records
from vswatch.config.settings import SiteSettings
from vswatch.station.geophones import named
from vswatch.store.outcomes import NewBaseline
from vswatch.store.products import CHANGE, GEOPHONES
from vswatch.store.reader import Results
from vswatch.store.rows import BaselineRow, StackRow, Task
from vswatch.store.setup import BY_RELEASE
from vswatch.store.writer import ResultsWriter, Told
from vswatch.times import format_time

# A longer baseline is made again from this many of its stacks, spread evenly. It is a day of the usual ones.
MOST_REMADE_STACKS = 144


@dataclass(frozen=True)
class Quota:
    """A period is learnt once it spans `span_ns` and `least` of its stacks were measured. `full` is all of them."""

    span_ns: int
    full: int
    least: int

    @staticmethod
    def of(site: SiteSettings, row: StackRow) -> "Quota":
        full = max(LEAST_STACKS, math.ceil(site.baseline / (row.end_ns - row.start_ns)))
        return Quota(max(site.baseline, 1), full, max(LEAST_STACKS, full // 2))

    def share(self, first_ns: int, end_ns: int, measured: int) -> float:
        return min(1.0, (end_ns - first_ns) / self.span_ns, measured / self.least)


@dataclass(frozen=True, eq=False)
class Revision:
    """The next edition, `new`, of the baseline `source`.

    One that is remade needs stacks of the `records`, each with the instruments of its time. One that is joined learns
    the `joining` geophones from the stacks `rows`. One that is carried over may be taken from one of the
    `earlier` editions instead, if that knows more of the array. One that is imaged or joined learns the `road`
    from those records.
    """

    new: NewBaseline
    source: BaselineRow
    records: tuple[tuple[Extract, Sensors], ...] = ()
    joining: Flags | None = None
    rows: tuple[StackRow, ...] = ()
    earlier: tuple[BaselineRow, ...] = ()
    road: RoadRecords | None = None


def due_revision(
    results: Results, archive: Archive, row: StackRow, site: SiteSettings, postponed: Set[Task]
) -> Revision | None:
    """The watch can go on without the road or further geophones, so those may be `postponed`."""
    entry = results.baseline_for(row.start_ns)
    ready = entry.ready_for(row.start_ns)
    setup, old = results.setup(row.setup_id), results.setup(entry.setup_id)
    if ready and (setup is old or not setup.differences(old)):
        imaging = None if "road" in postponed else _due_imaging(results, archive, row, entry)
        return imaging or (None if "join" in postponed else _due_joining(results, archive, row, entry, site))
    if not (ready or (entry.cause == "relearnt" and entry.period_ns is None)):
        return None
    adopted_ns, _ = results.adoption_at(row.start_ns) or (row.start_ns, None)
    since_ns = max(adopted_ns, entry.since_ns, entry.ready_ns or entry.since_ns)
    new = NewBaseline(row.setup_id, since_ns, "carried", "", series=entry.series)
    editions = [each for each in _editions(results, entry) if each.ready_for(row.start_ns)]
    if sources := [each for each in editions if results.comparable(row.setup_id, each.setup_id)]:
        earlier = tuple(each for each in sources[1:] if each.period_ns == sources[0].period_ns)
        return Revision(new, sources[0], earlier=earlier)
    if editions and (ready or setup.other_method(old)):
        source = editions[0]
        assert source.period_ns
        records = records_of(results, archive, source.period_ns, setup, MOST_REMADE_STACKS)
        if len(records) >= LEAST_STACKS:
            return Revision(replace(new, cause="remade"), source, records)
    if not ready:
        return None
    why = "most geophones have moved"
    if setup.same_ground(setup.match(old), old):
        if setup.other_method(old) == [
            BY_RELEASE
        ]:  # Nobody could undo that, and it costs less than a new baseline.
            return Revision(
                replace(new, comment=f", although {BY_RELEASE} differs and its records have expired"), entry
            )
        why = f"{' and '.join(setup.other_method(old))} changed, and its records are no longer in the archive"
    return Revision(lost(new, entry, why), entry)


def period_to_keep(results: Results) -> tuple[int, int] | None:
    """The period whose raw records a change of method would need: that of the last baseline in use."""
    return next((each.period_ns for each in _editions(results, results.baseline_for())), None)


def _editions(results: Results, entry: BaselineRow) -> list[BaselineRow]:
    """The finished baselines of its series, newest first."""
    rows = [each for each in results.baselines() if each.series == entry.series and each.period_ns]
    return sorted(rows, key=lambda each: (each.since_ns, each.id), reverse=True)


def lost(new: NewBaseline, source: BaselineRow, why: str) -> NewBaseline:
    return replace(new, cause="relearnt", comment=f"baseline {source.id} cannot be carried over, as {why}")


def add_edition(results: ResultsWriter, new: NewBaseline, source: BaselineRow) -> list[Told]:
    """Returns what the station's log now says of it."""
    if new.since_ns > results.newest_end_ns:  # The stack that needed it has just been set aside.
        return []
    told: Told = ("baseline", f"now in use: {new.comment}")
    if new.cause == "relearnt":
        told = ("loss", _what_is_lost(new, source))
    lines = [told]
    if new.learnt and new.cause == "remade":
        setup = results.setup(new.setup_id)
        if (under_open_alerts(results, setup.layout) & ~new.learnt.baseline.learnt_geophones).any():
            text = (
                "the baseline that was made again lacks geophones above an open alert, so that alert may stay open "
                "until a person closes it. Undoing the edit brings the old baseline back"
            )
            lines.append(("loss", text))
    results.add_baseline(new, lines)
    return lines


def _what_is_lost(new: NewBaseline, source: BaselineRow) -> str:
    return (
        f"{new.comment}. Another is being learnt: until then no alert is raised, and change since "
        f"{format_time(source.last_ns or 0)} that has raised none will pass for normal. Open alerts stay open until "
        "a person closes them, and the ground under them is not learnt. Undoing the edit brings the old baseline back"
    )


def _due_imaging(results: Results, archive: Archive, row: StackRow, entry: BaselineRow) -> Revision | None:
    """A baseline that was finished without the road, as by an earlier release, gains it as soon as it can."""
    if (road := due_road_records(results, archive, row, entry)) is None:
        return None
    comment = f"baseline {entry.id}, with the road imaged as it was up to {format_time(road.period_ns[1])}"
    return Revision(
        NewBaseline(row.setup_id, row.start_ns, "imaged", comment, series=entry.series), entry, road=road
    )


def _due_joining(
    results: Results, archive: Archive, row: StackRow, entry: BaselineRow, site: SiteSettings
) -> Revision | None:
    """Geophones join once they have worked for as long as a baseline takes, and at most once in that time."""
    compared, quota = results.latest(CHANGE), Quota.of(site, row)
    if compared is None or compared[0].baseline_id != entry.id or compared[0].start_ns >= row.start_ns:
        return None
    setup, span_ns = results.setup(row.setup_id), quota.full * (row.end_ns - row.start_ns)
    if not compared[1].unlearnt.any() or (
        entry.cause == "joined" and row.start_ns - entry.since_ns < span_ns
    ):
        return None
    waiting = compared[1].unlearnt & ~under_open_alerts(results, setup.layout)
    rows = (
        results.with_spectra(row.setup_id, row.start_ns - 3 * span_ns, row.start_ns) if waiting.any() else []
    )
    if not rows:
        return None
    worked = np.array([_working(results, each, row.setup_id) for each in rows]) & waiting
    shares = [
        quota.share(rows[int(column.argmax())].start_ns, row.start_ns, int(column.sum()))
        for column in worked.T
    ]
    joining = (np.array(shares) >= 1) & worked[-1]
    if not joining.any():
        return None
    used = [each for each, working in zip(rows, worked, strict=True) if working[joining].any()][-quota.full :]
    comment = f"baseline {entry.id}, joined by {named(np.array(setup.channels)[joining].tolist())}"
    new = NewBaseline(row.setup_id, row.start_ns, "joined", comment, series=entry.series)
    seen, period_ns = results.sensitivity(entry.id), (used[0].start_ns, used[-1].end_ns)
    road = (
        road_records(results, archive, period_ns, setup, alerts_and_all=True) if seen and seen.road else None
    )
    return Revision(new, entry, joining=joining, rows=tuple(used), road=road)


def _working(results: Results, row: StackRow, setup_id: int) -> Flags:
    states, match = results.get(GEOPHONES, row.start_ns), results.comparable(setup_id, row.setup_id)
    assert match
    return (match.earlier >= 0) & (states is not None and states.gain[match.earlier] != 0)
