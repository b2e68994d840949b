"""What an operator can do with a site's baselines."""

from typing import TextIO

import numpy as np

from surfwave.errors import NotMeasurableError
from surfwave.monitoring.baseline import LEAST_STACKS
from surfwave.monitoring.sensitivity import sensitivity
from vswatch.archive.archive import Archive
from vswatch.baselines.editions import MOST_REMADE_STACKS
from vswatch.baselines.records import records_of
from vswatch.config.settings import Config
from vswatch.errors import InputError
from vswatch.formats.table import write_csv
from vswatch.store.outcomes import NewBaseline
from vswatch.store.reader import EARLIEST_NS, Results
from vswatch.store.rows import BaselineRow, StackRow
from vswatch.store.writer import ResultsWriter
from vswatch.times import format_time


def write_baselines(out: TextIO, config: Config, site_name: str | None) -> None:
    with Results(config.folder(config.site(site_name).name)) as results:
        current = _current(results) if results.latest_stack() else None
        rows = [
            (
                row.id,
                "earlier" if row != current else "learning" if row.last_ns is None else "in use",
                *(
                    None if ns in (None, EARLIEST_NS) else format_time(ns)
                    for ns in (row.since_ns, row.first_ns, row.last_ns)
                ),
                row.stacks,
                row.comment,
            )
            for row in results.baselines()
        ]
    write_csv(out, ("id", "state", "used_since", "learnt_from", "learnt_to", "stacks", "comment"), rows)


def write_sensitivity(out: TextIO, config: Config, site_name: str | None) -> None:
    site = config.site(site_name)
    with Results(config.folder(site.name)) as results:
        current = _current(results)
        if current.last_ns is None:
            raise InputError(
                f"site {site.name} is still learning its baseline; ask again when that is complete"
            )
        seen = sensitivity(results.baseline(current.id), site.alerts.for_detector())
    rows = (
        (
            seen.position_m[place],
            *seen.xy_m[place],
            seen.top_m[layer],
            np.float32(seen.smallest_percent[place, layer]),
        )
        for place, layer in np.argwhere(np.isfinite(seen.smallest_percent))
    )
    write_csv(out, ("position_m", "x_m", "y_m", "top_m", "smallest_percent"), rows)


def start_baseline(
    config: Config, site_name: str | None, span_ns: tuple[int, int] | None, comment: str
) -> str:
    from vswatch.baselines.learning import learn_from_stored

    site = config.site(site_name)
    folder, learnt = config.folder(site.name), None
    with Results(folder) as results, results.snapshot():
        setup_id = _newest(results).setup_id
        if span_ns:
            rows = [row for row in results.with_spectra(setup_id, *span_ns) if row.rolling_ns is not None]
            try:
                learnt = learn_from_stored(results, rows, setup_id, site)
            except NotMeasurableError as error:
                raise InputError(
                    f"that period gives no baseline: {error}; choose a longer or a later one"
                ) from error
    with ResultsWriter(folder) as writer:
        number = writer.add_baseline(NewBaseline(setup_id, writer.newest_end_ns, "started", comment, learnt))
    if learnt:
        return f"baseline {number}, learnt from {learnt.stacks} stacks, is used from the next stack on"
    return f"baseline {number} is learnt from the stacks to come; there is no new ground alert until it is complete"


def reuse_baseline(config: Config, site_name: str | None, baseline_id: int, comment: str) -> str:
    from vswatch.baselines.learning import edition_of

    site = config.site(site_name)
    folder = config.folder(site.name)
    with Results(folder) as results:
        setup_id = _newest(results).setup_id
        row = next((row for row in results.baselines() if row.id == baseline_id), None)
        if row is None or row.period_ns is None:
            raise InputError(f"there is no complete baseline {baseline_id}; see vswatch baseline list")
        setup = results.setup(setup_id)
        with Archive(folder, setup.channels, writable=False) as archive:
            carries_over = results.comparable(setup_id, row.setup_id)
            assert row.period_ns
            records = records_of(results, archive, row.period_ns, setup, MOST_REMADE_STACKS)
            if not carries_over and len(records) < LEAST_STACKS:
                raise InputError(
                    f"baseline {baseline_id} no longer applies, since "
                    f"{' and '.join(setup.differences(results.setup(row.setup_id)))} changed, and it cannot be "
                    "made again from the archive; undo that, or start a new one"
                )
        learnt = edition_of(row, results.baseline(baseline_id), site)
    with ResultsWriter(folder) as writer:
        comment = comment or f"baseline {baseline_id} again"
        number = writer.add_baseline(
            NewBaseline(row.setup_id, writer.newest_end_ns, "started", comment, learnt)
        )
    return f"baseline {number}, a copy of {baseline_id}, is used from the next stack on"


def _newest(results: Results) -> StackRow:
    latest = results.latest_stack()
    if latest is None:
        raise InputError("this site has no stacks yet; run the daemon, or replay a recording")
    return latest


def _current(results: Results) -> BaselineRow:
    _newest(results)
    return results.baseline_for()
