"""Sites' history as long tables, with one row a measurement. What was not measured has no row."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from surfwave.arrays import Floats
from surfwave.curve import DispersionCurve
from surfwave.ground import Profile
from surfwave.monitoring.findings import Change
from surfwave.quality.states import Geophones
from surfwave.section import Section
from vswatch.config.settings import Config
from vswatch.errors import StoreError
from vswatch.formats.table import write_csv
from vswatch.store.history import alerts_during
from vswatch.store.products import CHANGE, CURVE, GEOPHONES, PROFILE, SECTION, Product
from vswatch.store.reader import Results
from vswatch.store.rows import StackRow
from vswatch.store.setup import Setup
from vswatch.times import format_time
from vswatch.views.fleet import apart

log = logging.getLogger(__name__)
Rows = Iterator[Iterable[object]]
_PAGE = 500
_COLUMNS = {
    "stacks": "start end state seconds_used baseline dvv_percent similarity reason array_share road_share",
    "alerts": (
        "key kind raised cleared position_m x_m y_m width_m top_m bottom_m change_percent acknowledged comments "
        "ended end_reason change_low_percent change_high_percent trend works"
    ),
    "events": "time data_time kind text",
}


def write_history(out: TextIO, folder: Path, subject: str, from_ns: int, to_ns: int) -> None:
    rows = _rows(folder, subject, from_ns, to_ns)
    first = list(islice(rows, 1))  # A store that cannot be read is refused before any output.
    write_csv(out, _columns(subject), chain(first, rows))


def write_histories(out: TextIO, config: Config, subject: str, from_ns: int, to_ns: int) -> None:
    """One site after another, each named in a first column. It is refused only if none can be read."""
    left_out: dict[str, str] = {}

    def rows() -> Rows:
        for site in config.sites:
            with apart(site, left_out):
                yield from (
                    (site.name, *row) for row in _rows(config.folder(site.name), subject, from_ns, to_ns)
                )

    write_csv(out, ["site", *_columns(subject)], rows())
    for name, reason in left_out.items():
        log.warning("Some or all rows of %s are missing: %s.", name, reason)
    if len(left_out) == len(config.sites):
        raise StoreError(f"none of the {len(left_out)} sites can be read; run vswatch repair")


def _columns(subject: str) -> list[str]:
    return (_COLUMNS.get(subject) or f"start end {_PRODUCTS[subject][0]}").split()


def _rows(folder: Path, subject: str, from_ns: int, to_ns: int) -> Rows:
    with Results(folder) as results, results.snapshot():
        if subject == "alerts":
            rows = _alert_rows(results, from_ns, to_ns)
        elif subject == "events":
            rows = _event_rows(results, from_ns, to_ns)
        elif subject == "stacks":
            rows = map(_stack_row, _stacks(results, from_ns, to_ns))
        else:
            rows = _product_rows(results, *_PRODUCTS[subject][1:], from_ns, to_ns)
        first = list(islice(rows, 1))
        if not first:
            log.warning("%s: holds no %s in this period", folder, subject)
        yield from chain(first, rows)


def _stacks(results: Results, from_ns: int, to_ns: int) -> Iterator[StackRow]:
    while page := results.stacks(from_ns, to_ns, limit=_PAGE):
        yield from page
        from_ns = page[-1].start_ns + 1


def _stack_row(row: StackRow) -> Iterable[object]:
    times = format_time(row.start_ns), format_time(row.end_ns)
    reason = row.reason or row.curve_reason or row.change_reason
    measured = row.seconds_used, row.baseline_id, row.dvv_percent, row.similarity
    return *times, row.state, *measured, reason, row.array_share, row.road_share


def _alert_rows(results: Results, from_ns: int, to_ns: int) -> Rows:
    for row in alerts_during(results, from_ns, to_ns):
        alert, notes = row.alert, row.acknowledgements
        yield (
            *(alert.key, alert.kind, format_time(alert.raised_ns)),
            None if alert.cleared_ns is None else format_time(alert.cleared_ns),
            *(alert.position_m, alert.x_m, alert.y_m, alert.width_m, *alert.depth_m, alert.change_percent),
            format_time(notes[0].time_ns) if notes else None,
            " | ".join(note.comment for note in notes),
            *(row.ended, row.end_reason, *(alert.change_range_percent or (None, None)), alert.trend),
            row.works and row.works.key,
        )


def _event_rows(results: Results, from_ns: int, to_ns: int) -> Rows:
    for event in results.events():
        if from_ns <= (event.data_ns or from_ns) < to_ns:
            yield (
                format_time(event.time_ns),
                event.data_ns and format_time(event.data_ns),
                event.kind,
                event.text,
            )


def _product_rows(
    results: Results, product: Product[Any], cells: Callable[[Any, Setup], Rows], from_ns: int, to_ns: int
) -> Rows:
    for row in _stacks(results, from_ns, to_ns):
        if (value := results.get(product, row.start_ns)) is not None:
            times = format_time(row.start_ns), format_time(row.end_ns)
            yield from ((*times, *cell) for cell in cells(value, results.setup(row.setup_id)))


def _measured(*columns: Floats) -> Rows:
    """The columns broadcast against each other."""
    rows = np.stack(np.broadcast_arrays(*columns), axis=-1).reshape(-1, len(columns)).round(4).tolist()
    return (row for row in rows if all(map(math.isfinite, row)))


def _places(result: Change | Section) -> tuple[Floats, ...]:
    return result.position_m[:, None], result.xy_m[:, :1], result.xy_m[:, 1:], result.top_m


def _dispersion(curve: DispersionCurve, _: Setup) -> Rows:
    return _measured(curve.frequency_hz, curve.velocity_mps, curve.std_mps)


def _profile(profile: Profile, _: Setup) -> Rows:
    return _measured(profile.top_m, profile.vs_mps, profile.std_mps, np.array(profile.resolved_depth_m))


def _section(section: Section, _: Setup) -> Rows:
    return _measured(*_places(section), section.vs_mps, section.std_mps, section.resolved_depth_m[:, None])


def _change(change: Change, _: Setup) -> Rows:
    return _measured(change.top_m, change.percent, change.std_percent)


def _local_change(change: Change, _: Setup) -> Rows:
    return _measured(*_places(change), change.local_percent, change.local_std_percent)


def _geophones(geophones: Geophones, setup: Setup) -> Rows:
    return zip(setup.channels, geophones.state, geophones.late_s.tolist(), strict=True)


_PRODUCTS: dict[str, tuple[str, Product[Any], Callable[[Any, Setup], Rows]]] = {
    "dispersion": ("frequency_hz velocity_mps std_mps", CURVE, _dispersion),
    "profile": ("top_m vs_mps std_mps resolved_depth_m", PROFILE, _profile),
    "section": ("position_m x_m y_m top_m vs_mps std_mps resolved_depth_m", SECTION, _section),
    "change": ("top_m percent std_percent", CHANGE, _change),
    "local-change": ("position_m x_m y_m top_m percent std_percent", CHANGE, _local_change),
    "geophones": ("channel state late_s", GEOPHONES, _geophones),
}
