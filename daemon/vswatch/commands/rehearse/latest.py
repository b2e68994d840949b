"""A site's latest stacks, with all that its chain was given with them. The store is only read."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

from surfwave.errors import NotMeasurableError
from surfwave.monitoring.baseline import Baseline
from surfwave.quality.sensors import Sensors
from surfwave.workflows.band import scan_top_hz
from surfwave.workflows.rehearsal import PastStack, Rehearsal
from surfwave.workflows.stages import Screened, screen_block
from vswatch.alerts.ledger import Ledger
from vswatch.archive.archive import Archive
from vswatch.archive.block import interval_of, read_block
from vswatch.archive.extract import Extract
from vswatch.config.settings import SiteSettings
from vswatch.formats.weather import read_weather
from vswatch.pipeline.comparison import state_before
from vswatch.pipeline.scanner import MOST_STACKS, SCANNED_NS
from vswatch.station.geophones import last_states
from vswatch.station.visits import is_replanted
from vswatch.store.products import CURVE, GEOPHONES, SCREENING
from vswatch.store.reader import Results
from vswatch.store.rows import BaselineRow, StackRow
from vswatch.views.faults import fault_sentences
from vswatch.views.findings import site_known
from vswatch.views.wording import moment


def latest_rehearsal(site: SiteSettings, folder: Path) -> tuple[Rehearsal, list[str]]:
    """Also returns warnings. Raises NotMeasurableError where the site has no baseline, road or records for one."""
    with Results(folder) as results, results.snapshot():
        entry, baseline = _baseline(site, results)
        setup = results.setup(entry.setup_id)
        # As long as a scan, and twice as long as an alert takes.
        wanted = max(min(math.ceil(SCANNED_NS / setup.stack_ns), MOST_STACKS), 2 * site.alerts.persistence)
        rows = results.latest_measured(entry.setup_id, wanted)
        with Archive(folder, setup.channels, writable=False) as archive:
            extracts = {row: archive.extract(row.start_ns, row.end_ns) for row in rows}
        weather = read_weather(site.weather, site.table_options) if site.weather else None
        stacks = {
            row: PastStack(
                row.start_ns,
                row.end_ns,
                partial(_read, records, setup.sensors, screening.state),
                geophones,
                weather.at(row.end_ns) if weather else {},
            )
            for row, records in extracts.items()
            if any(records.channels)
            and (screening := results.get(SCREENING, row.start_ns))
            and (geophones := results.get(GEOPHONES, row.start_ns))
        }
        _check_enough(site, rows, len(stacks))
        first, last = next(iter(stacks)), next(reversed(stacks))
        _, curve = results.latest(CURVE, last.end_ns, first.start_ns) or (None, baseline.curve)
        rehearsal = Rehearsal(
            tuple(stacks.values()),
            replace(baseline, replanted=is_replanted(site, results, entry, last)),
            setup.stacking,
            site.alerts.for_detector(),
            curve,
            scan_top_hz(setup.band_hz, curve, setup.layout, interval_of(extracts[last]).rate_hz),
            Ledger(results, first, entry, baseline).before(state_before(results, first, entry, baseline)),
            last_states(results, first),
            site.ground.constraints(),
            site_known(site),
        )
    faults = fault_sentences(setup.channels, setup.layout, stacks[last].geophones)
    return rehearsal, [*_cautions(rehearsal), *faults]


def _baseline(site: SiteSettings, results: Results) -> tuple[BaselineRow, Baseline]:
    adoption = results.adoption_at()
    if adoption is None or (entry := results.baseline_for()).period_ns is None:
        raise NotMeasurableError(
            f"{site.name}: has no complete baseline to rehearse against; run the daemon, or replay more records, "
            "until vswatch status says that it is learnt"
        )
    if entry.setup_id != adoption[1]:
        raise NotMeasurableError(
            f"{site.name}: its station table or settings have changed since its last stack; "
            "run the daemon, or replay records that were made with them"
        )
    baseline = results.baseline(entry.id)
    if baseline.road is None:
        reason = baseline.road_reason or "it has yet to be learnt, and vswatch check says whether it can be"
        raise NotMeasurableError(
            f"{site.name}: a rehearsal needs the image of the road, and has none: {reason}"
        )
    return entry, baseline


def _check_enough(site: SiteSettings, rows: list[StackRow], kept: int) -> None:
    if kept >= (needed := site.alerts.persistence):
        return
    if len(rows) >= needed:
        raise NotMeasurableError(
            f"{site.name}: the raw records of its latest measured stacks, up to {moment(rows[-1].end_ns)}, have "
            "expired or were deleted; replay them, or rehearse once newer ones have been measured"
        )
    raise NotMeasurableError(
        f"{site.name}: an alert needs {needed} measured stacks, and it has {len(rows)} with today's station table and "
        "settings; run the daemon, or replay more records"
    )


def _cautions(rehearsal: Rehearsal) -> Iterator[str]:
    baseline, road = rehearsal.baseline, rehearsal.road
    if learnt := sum(road.first_ns <= each.start_ns < road.last_ns for each in rehearsal.stacks):
        yield (
            f"The baseline was learnt from {learnt} of the {len(rehearsal.stacks)} stacks that were used, so they look "
            "a little quieter to the watch than later ones will. For an acceptance test, record for a further hour."
        )
    if road.grid.mirrored:
        yield (
            "One line of geophones cannot tell its two sides apart. Each cavity is taken to lie on the traffic's side, "
            "and is reported on the line's left; set road_m to tell."
        )
    if share := road.grid.unimaged_share(baseline.layout):
        yield f"{share:.0%} of the road's length is not imaged, and no cavity there would be caught."


def _read(records: Extract, sensors: Sensors, levels: tuple[str, ...], top_hz: float) -> Screened:
    return screen_block(read_block(records, top_hz), sensors, levels)
