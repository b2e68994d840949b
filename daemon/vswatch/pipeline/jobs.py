"""The stages of `surfwave.workflows` as jobs, between the archive and the store: stack, analyse, learn, invert, scan.

Each job runs in a worker, stores nothing, and can be repeated. The science is imported inside the jobs, so that
the daemon can name them without loading SciPy or numba.
"""

import gc
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import TypeVar

import numpy as np

from surfwave.curve import DispersionCurve
from surfwave.errors import NotMeasurableError
from surfwave.geometry.layout import Layout
from surfwave.interferometry.stack import Stack
from surfwave.inversion.constraints import Constraints
from surfwave.quality.sensors import Sensors
from surfwave.scanning.result import RoadScan
from vswatch.archive.block import interval_of, read_block
from vswatch.archive.extract import Extract
from vswatch.baselines.editions import Revision
from vswatch.baselines.records import Recorded, RoadRecords
from vswatch.config.settings import SiteSettings
from vswatch.formats.miniseed import encode
from vswatch.station.geophones import last_states
from vswatch.station.visits import is_replanted
from vswatch.store.outcomes import Absent, Analysis, Inversion, Learnt, NewBaseline, StackOutcome
from vswatch.store.products import SCREENING, SPECTRA
from vswatch.store.reader import Results
from vswatch.store.rows import StackRow
from vswatch.store.setup import Setup
from vswatch.times import SECOND

T = TypeVar("T")
_USED_BY_JOBS = ("surfwave.workflows.chain", "vswatch.baselines.learning", "vswatch.pipeline.comparison")


def choose_band(records: Extract, setup: Setup) -> tuple[float, float] | Absent:
    """The band in which one interval of the archive holds surface waves."""
    from surfwave.workflows.band import interval_band

    try:
        return interval_band(interval_of(records), setup.layout, setup.sensors)
    except NotMeasurableError as error:
        return Absent(str(error))


def stack(records: Extract, setup: Setup, *, advise: bool = False) -> StackOutcome:
    """One interval of the archive as a stack. To `advise` is to look for a better band, if this gives no curve."""
    from surfwave.workflows.stages import analyse_stack, screen_block, stack_record

    record = screen_block(read_block(records, setup.band_hz[1]), setup.sensors)
    stacked, screening = stack_record(record, setup.layout, setup.stacking)
    if advise:
        advice = _better_band(records, setup, analyse_stack(stacked.stack, screening).stack)
        screening = replace(screening, band_advice=advice)
    state = "ok" if stacked.stack else "insufficient"
    return StackOutcome(state, stacked.reason, stacked.stack, stacked.selection, screening)


def analyse(
    folder: Path,
    row: StackRow,
    site: SiteSettings,
    weather: Mapping[str, float],
    records: Extract | None = None,
) -> Analysis:
    """From a stored stack, and those before it, to geophone states, the image, the rolling curve, change and alerts."""
    from surfwave.workflows.stages import Screened, analyse_stack, screen_block
    from vswatch.baselines.learning import keep_learning
    from vswatch.pipeline.comparison import compare_with_baseline

    with Results(folder) as results, results.snapshot():
        setup, entry = results.setup(row.setup_id), results.baseline_for(row.start_ns)
        baseline = results.baseline(entry.id) if entry.ready_for(row.start_ns) else None
        if baseline and is_replanted(site, results, entry, row):
            baseline = replace(baseline, replanted=True)
        geophones, corrected, image = None, None, None
        if screening := results.get(SCREENING, row.start_ns):

            def read() -> Screened:
                assert records
                return screen_block(read_block(records, setup.band_hz[1]), setup.sensors, screening.state)

            own, previous = results.get(SPECTRA, row.start_ns), last_states(results, row)
            analysed = analyse_stack(own, screening, baseline, previous, read if records else None)
            geophones, corrected, image = analysed.geophones, analysed.stack, analysed.image
        curve, reason = _rolling_curve(results, row, corrected, site.rolling)
        if curve is None and screening and (advice := screening.band_advice):
            reason = advice if not reason or reason in advice else f"{reason}; {advice}"
        if baseline:
            comparison = compare_with_baseline(results, row, corrected, entry, baseline, site, weather, image)
        else:
            comparison = keep_learning(results, row, corrected, entry, site)
        return Analysis(entry.id, site.rolling, comparison, geophones, curve, reason, site.analysis_sum)


def remake(records: Extract, setup: Setup, sensors: Sensors) -> Stack | None:
    """One of a baseline's stacks with a new setup and the `sensors` of its own time, and with its faults undone."""
    from surfwave.workflows.chain import Chain

    return (
        Chain(setup.layout, sensors, setup.stacking)
        .take(read_block(records, setup.band_hz[1]))
        .analysed.stack
    )


def revise(folder: Path, revision: Revision, site: SiteSettings) -> NewBaseline | Absent:
    """The next edition of a baseline."""
    from vswatch.baselines.learning import revised

    with Results(folder) as results, results.snapshot():
        try:
            return revised(results, revision, site)
        except NotMeasurableError as error:
            return Absent(str(error))


def learn_road(learnt: Learnt, records: RoadRecords, site: SiteSettings) -> Learnt:
    from vswatch.baselines.learning import with_road

    return with_road(learnt, records, site)


def invert(curve: DispersionCurve, rolling: Stack, layout: Layout, constraints: Constraints) -> Inversion:
    """From the rolling gather and its curve to the whole array's profile, and the section below it."""
    from surfwave.inversion.automatic import invert_automatically
    from surfwave.workflows.stages import invert_stretches

    profile = None
    try:
        profile = invert_automatically(curve, rolling, layout, constraints)
        return Inversion(profile, invert_stretches(curve, profile, rolling, layout, constraints))
    except NotMeasurableError as error:
        return Inversion(profile, None, f"no section: {error}" if profile else str(error))


def scan(
    stacks: Sequence[Recorded], setup: Setup, curve: DispersionCurve, constraints: Constraints
) -> RoadScan | Absent:
    """What lies under the road, from some stacks' records and the curve of their time."""
    from surfwave.scanning.scanning import scan_road
    from surfwave.workflows.band import scan_top_hz
    from vswatch.baselines.learning import corrected_records

    top_hz = scan_top_hz(setup.band_hz, curve, setup.layout, interval_of(stacks[0].records).rate_hz)
    try:
        return scan_road(corrected_records(stacks, top_hz), setup.layout, curve, top_hz, constraints)
    except NotMeasurableError as error:
        return Absent(str(error))


def _rolling_curve(
    results: Results, row: StackRow, own: Stack | None, rolling_ns: int
) -> tuple[DispersionCurve | None, str | None]:
    """The curve of a corrected stack together with those before it, or the reason why there is none."""
    from surfwave.dispersion.passive import measure_dispersion

    if own is None:
        return None, row.reason
    earlier = results.with_spectra(row.setup_id, row.end_ns - rolling_ns, row.start_ns)
    try:
        return measure_dispersion(
            results.summed(row.setup_id, earlier, own) or own, results.setup(row.setup_id).layout
        ), None
    except NotMeasurableError as error:
        return None, str(error)


def _better_band(records: Extract, setup: Setup, own: Stack | None) -> str | None:
    from surfwave.dispersion.passive import measure_dispersion

    with suppress(NotMeasurableError):
        if own:
            measure_dispersion(own, setup.layout)
            return None
    found = choose_band(records, setup)
    if isinstance(found, Absent) or found == setup.band_hz:
        return None
    return (
        "the band of {:g} to {:g} Hz may miss the waves, which these data hold at {:g} to {:g} Hz: "
        "set band_hz to that, or to auto"
    ).format(*setup.band_hz, *found)


def timed(job: Callable[[], T]) -> tuple[T, float]:
    """A job's outcome, and the seconds it took without those it waited for a worker."""
    began = time.monotonic()
    return job(), time.monotonic() - began


def warm_up() -> None:
    """Load and compile before the first stack closes."""
    from surfwave.inversion.least_squares import invert_least_squares

    for module in _USED_BY_JOBS:
        import_module(module)
    silence = b"".join(encode("XX.X..XXZ", 0, 100, np.zeros(100, np.int32)))
    read_block(Extract(0, SECOND, (silence,)), 25)
    frequency_hz = np.geomspace(10, 60, 8)
    velocity_mps = 400 * frequency_hz**-0.2
    invert_least_squares(DispersionCurve(frequency_hz, velocity_mps, velocity_mps / 50))
    # The collector would otherwise walk all of this again and again, in mid-job.
    gc.collect()
    gc.freeze()
