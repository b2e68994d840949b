"""What is done to roadworks: they are declared, and then extended, ended or cancelled. Each step adds a ledger row."""

import math
import time
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np

from vswatch.errors import InputError
from vswatch.store.reader import Results
from vswatch.store.setup import Setup
from vswatch.store.works import Works, WorksAction, WorksEntry
from vswatch.store.writer import ResultsWriter, clean_comment
from vswatch.times import SECOND, format_time, to_datetime

# No street is this wide, so works that lie farther from every geophone were given in other coordinates.
FARTHEST_M = 100.0
LAPSED = "their time ran out while no results came"


def declare(
    folder: Path,
    setup: Setup,
    xy_m: tuple[float, float],
    radius_m: float,
    period_ns: tuple[int, int],
    comment: str,
) -> Works:
    """`xy_m` is in the coordinates of `setup`. A site needs no results yet, and the same request twice counts once."""
    _check_area(setup, xy_m, radius_m)
    if period_ns[0] >= period_ns[1]:
        raise InputError(
            "the works would end at {1}, which is not after their start at {0}; give a later end".format(
                *map(format_time, period_ns)
            )
        )
    if not (comment := clean_comment(comment)):
        raise InputError("the comment is empty; say what is being done, and by whom")
    asked = (*xy_m, radius_m, *period_ns, comment)
    folder.mkdir(parents=True, exist_ok=True)
    with ResultsWriter(folder) as results, results.atomically():
        last = {each.key: each.entries[-1] for each in results.works()}
        for key, each in last.items():
            said = (each.x_m, each.y_m, each.radius_m, each.from_ns, each.to_ns, each.comment)
            if each.action == "declared" and said == asked:
                return find_works(results, key)
        keys = (f"works-{to_datetime(period_ns[0]):%Y%m%d}-{number}" for number in count(len(last) + 1))
        key = next(key for key in keys if key not in last)
        return _add(results, WorksEntry(key, "declared", _now_ns(), setup, *asked))


def change(folder: Path, key: str, action: WorksAction, note: str, to_ns: int = 0) -> Works:
    """Extend them to `to_ns`, also after their end; end them now; or cancel them, as if never declared."""
    note = clean_comment(note)
    # Only a reader looks for them, since a writer would make a store where there is none.
    with Results(folder) as reader:
        find_works(reader, key)
    with ResultsWriter(folder) as results, results.atomically():
        works = find_works(results, key)
        if works.state == "cancelled":
            raise InputError(f"{key} is cancelled; declare the works anew")
        if action == "extended" and to_ns <= works.to_ns:
            raise InputError(
                f"{key} already lasts until {format_time(works.to_ns)}; give a later time, or end the works"
            )
        if action == "ended" and works.state != "active":
            mend = "has yet to begin; cancel it instead" if works.is_current else "has already ended"
            raise InputError(f"{key} {mend}")
        return _add(results, _following(results, works, action, note, to_ns))


def end_lapsed(results: ResultsWriter) -> None:
    """Works end by data time. Call this while no results come, and the computer's clock ends them instead."""
    if any(each.is_current and each.to_ns <= _now_ns() for each in results.works()):
        with results.atomically():
            for each in results.works():
                if each.is_current and each.to_ns <= _now_ns():
                    _add(results, _following(results, each, "ended", LAPSED))


def find_works(results: Results, key: str) -> Works:
    declared = results.works()
    for each in declared:
        if each.key == key:
            return each
    current = ", ".join(each.key for each in declared if each.is_current) or "none"
    raise InputError(f"there are no works {key[:80]!r}; those planned or under way are: {current}")


def _following(results: Results, works: Works, action: WorksAction, note: str, to_ns: int = 0) -> WorksEntry:
    if action == "ended":
        to_ns = min(works.to_ns, max(_now_ns(), results.newest_end_ns))
    elif action == "cancelled":
        to_ns = works.to_ns
    return replace(works.entries[-1], action=action, time_ns=_now_ns(), to_ns=to_ns, note=note)


def _add(results: ResultsWriter, entry: WorksEntry) -> Works:
    told = (
        f"{entry.key} {entry.action}, within {entry.radius_m:g} m of x {entry.x_m:.1f} m, y {entry.y_m:.1f} m, "
        f"from {format_time(entry.from_ns)} to {format_time(entry.to_ns)}: {entry.note or entry.comment}"
    )
    results.add_works_entry(entry, told)
    return find_works(results, entry.key)


def _check_area(setup: Setup, xy_m: tuple[float, float], radius_m: float) -> None:
    if not 0 < radius_m < math.inf:
        raise InputError(f"the radius is {radius_m:g} m; give a number above 0")
    geophones_m = setup.layout.xy_m
    if not np.hypot(*(geophones_m - xy_m).T).min() <= FARTHEST_M:
        (left, bottom), (right, top) = geophones_m.min(axis=0), geophones_m.max(axis=0)
        raise InputError(
            f"x {xy_m[0]:.9g} m, y {xy_m[1]:.9g} m lies over {FARTHEST_M:g} m from every geophone; give metres "
            f"as in the station table, whose x runs from {left:.0f} to {right:.0f} and y from {bottom:.0f} to {top:.0f}"
        )


def _now_ns() -> int:
    return time.time_ns() // SECOND * SECOND
