"""The pipeline, top to bottom: select and stack, measure, image, compare, invert.

Each job runs in a worker, stores nothing, and can be repeated. The science is imported inside the jobs, so that
the daemon can name them without loading SciPy or numba.
"""

import gc
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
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
from vswatch.archive.block import read_block
from vswatch.archive.extract import Extract
from vswatch.baselines.editions import Revision
from vswatch.baselines.records import RoadRecords
from vswatch.config.settings import SiteSettings
from vswatch.formats.miniseed import encode
from vswatch.station.geophones import last_states
from vswatch.store.outcomes import Absent, Analysis, Inversion, Learnt, NewBaseline, StackOutcome
from vswatch.store.products import SCREENING, SPECTRA, Screening
from vswatch.store.reader import Results
from vswatch.store.rows import StackRow
from vswatch.store.setup import Setup
from vswatch.times import SECOND

T = TypeVar("T")
_USED_BY_JOBS = (
    "surfwave.inversion.lateral",
    "surfwave.quality.checked",
    "vswatch.pipeline.band",
    "vswatch.pipeline.comparison",
    "vswatch.pipeline.road",
)


def choose_band(records: Extract, setup: Setup) -> tuple[float, float] | Absent:
    """The band in which one interval of the archive holds surface waves."""
    from vswatch.pipeline.band import find_band

    try:
        return find_band(records, setup.layout, setup.sensors)
    except NotMeasurableError as error:
        return Absent(str(error))


def stack(records: Extract, setup: Setup, *, advise: bool = False) -> StackOutcome:
    """From one interval of the archive to its stack of cross-spectra.

    To `advise` is to look for a better band, if this one gives no curve.
    """
    from surfwave.quality.checked import stack_and_check
    from vswatch.pipeline.band import read_screened

    record, states, _ = read_screened(records, setup.band_hz[1], setup.sensors)
    checked = stack_and_check(*record, setup.layout, setup.stacking, states)
    advice = _better_band(records, setup, checked.corrected) if advise else None
    stacked, screening = checked.stacked, Screening(states, advice, checked.wiring)
    state = "ok" if stacked.stack else "insufficient"
    return StackOutcome(state, stacked.reason, stacked.stack, stacked.selection, screening)


def analyse(
    folder: Path,
    row: StackRow,
    site: SiteSettings,
    weather: Mapping[str, float],
    records: Extract | None = None,
) -> Analysis:
    """From a stored stack, and those before it, to geophone states, the rolling curve, change and alerts.

    The image under the road is made here from the stack's `records`, since it needs the baseline and the
    geophones' corrections before any window can be placed.
    """
    from surfwave.dispersion.passive import measure_dispersion
    from surfwave.quality.geophones import check_geophones
    from vswatch.pipeline.comparison import compare_with_baseline, keep_learning
    from vswatch.pipeline.road import image_stack

    with Results(folder) as results, results.snapshot():
        layout, entry = results.setup(row.setup_id).layout, results.baseline_for(row.start_ns)
        baseline = results.baseline(entry.id) if entry.ready_for(row.start_ns) else None
        own, screening = results.get(SPECTRA, row.start_ns), results.get(SCREENING, row.start_ns)
        geophones = None
        if screening:
            last = last_states(results, row)
            geophones = check_geophones(own, layout, screening.state, baseline, last, screening.wiring)
        corrected = geophones.corrected(own) if own and geophones else None

        curve, reason = None, row.reason
        if corrected:
            earlier = results.with_spectra(row.setup_id, row.end_ns - site.rolling, row.start_ns)
            try:
                curve = measure_dispersion(
                    results.summed(row.setup_id, earlier, corrected) or corrected, layout
                )
            except NotMeasurableError as error:
                reason = str(error)
        if curve is None and screening and screening.band_advice:
            advice = screening.band_advice
            reason = advice if not reason or reason in advice else f"{reason}; {advice}"

        if baseline:
            image = None
            if baseline.road and geophones and corrected:
                image = image_stack(results, row, records, geophones, baseline.road)
            comparison = compare_with_baseline(results, row, corrected, entry, baseline, site, weather, image)
        else:
            comparison = keep_learning(results, row, corrected, entry, site)
        return Analysis(
            entry.id, site.rolling, comparison, geophones, curve, reason, False, site.analysis_sum
        )


def remake(records: Extract, setup: Setup, sensors: Sensors) -> Stack | None:
    """One of a baseline's stacks with a new setup and the `sensors` of its own time, and with its faults undone."""
    from surfwave.quality.checked import stack_and_check
    from vswatch.pipeline.band import read_screened

    record, states, _ = read_screened(records, setup.band_hz[1], sensors)
    return stack_and_check(*record, setup.layout, setup.stacking, states).corrected


def revise(folder: Path, revision: Revision, site: SiteSettings) -> NewBaseline | Absent:
    """The next edition of a baseline."""
    from vswatch.baselines.learning import revised

    with Results(folder) as results, results.snapshot():
        try:
            return revised(results, revision, site)
        except NotMeasurableError as error:
            return Absent(str(error))


def learn_road(learnt: Learnt, records: RoadRecords, site: SiteSettings) -> Learnt:
    """A finished baseline, with what imaging learns from these records, or the reason why it cannot."""
    from vswatch.pipeline.road import with_road

    return with_road(learnt, records, site)


def invert(curve: DispersionCurve, rolling: Stack, layout: Layout, constraints: Constraints) -> Inversion:
    """From the rolling gather and its curve to the whole array's profile, and the section below it."""
    from surfwave.dispersion.passive import measure_stretches
    from surfwave.inversion.automatic import invert_automatically
    from surfwave.inversion.lateral import invert_section

    profile = None
    try:
        profile = invert_automatically(curve, rolling, layout, constraints)
        stretches = measure_stretches(rolling, layout, curve)
        return Inversion(profile, invert_section(stretches, profile, constraints, layout=layout))
    except NotMeasurableError as error:
        return Inversion(profile, None, f"no section: {error}" if profile else str(error))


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
