"""The pipeline, top to bottom: select and stack, measure, compare, invert.

Each job runs in a worker, stores nothing, and can be repeated. The science is imported inside the jobs, so that
the daemon can name them without loading SciPy or numba.
"""

import gc
import time
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from typing import TypeVar

import numpy as np

from surfwave.curve import DispersionCurve
from surfwave.errors import NotMeasurableError
from surfwave.ground import Profile
from surfwave.interferometry.settings import StackSettings
from surfwave.interferometry.stack import Stack
from surfwave.inversion.constraints import Constraints
from surfwave.layout import Layout
from vswatch.archive.block import read_block
from vswatch.archive.extract import Extract
from vswatch.config.settings import SiteSettings
from vswatch.formats.miniseed import encode
from vswatch.store.outcomes import Analysis, Inversion, Stacking
from vswatch.store.products import GEOPHONES, SCREENING, SPECTRA, Screening
from vswatch.store.reader import Results
from vswatch.store.rows import StackRow
from vswatch.times import SECOND

T = TypeVar("T")
_USED_BY_JOBS = (
    "surfwave.inversion.lateral",
    "surfwave.quality.geophones",
    "vswatch.pipeline.comparison",
    "surfwave.interferometry.stacking",
)


def stack(records: Extract, layout: Layout, settings: StackSettings) -> Stacking:
    """From one interval of the archive to its stack of cross-spectra."""
    from surfwave.interferometry.stacking import stack_windows
    from surfwave.quality.levels import screen_geophones

    block = read_block(records, settings.band_hz[1])
    states = screen_geophones(block.samples, block.valid, block.rate_hz, block.clipped_share)
    usable = block.valid & ~block.clipped & (np.array(states) == "ok")[:, None]
    stacked = stack_windows(block.samples, usable, block.rate_hz, layout, settings)
    state = "ok" if stacked.stack else "insufficient"
    return Stacking(state, stacked.reason, stacked.stack, stacked.selection, Screening(states))


def analyse(folder: Path, row: StackRow, site: SiteSettings, weather: Mapping[str, float]) -> Analysis:
    """From a stored stack, and those before it, to geophone states, the rolling curve, change and alerts."""
    from surfwave.dispersion.passive import measure_dispersion
    from surfwave.quality.geophones import check_geophones
    from vswatch.pipeline.comparison import baseline_in_force, compare

    with Results(folder) as results, results.snapshot():
        layout = results.setup(row.setup_id).layout
        baseline_id, baseline = baseline_in_force(results, row)
        own, screening = results.get(SPECTRA, row.start_ns), results.get(SCREENING, row.start_ns)
        geophones = None
        if screening:
            last = results.latest(GEOPHONES, row.start_ns)
            previous = last[1] if last and last[0].setup_id == row.setup_id else None
            geophones = check_geophones(own, layout, screening.state, baseline, previous)
        corrected = own.corrected(geophones.gain, geophones.late_s) if own and geophones else None

        curve, reason = None, row.reason
        if corrected:
            earlier = results.with_spectra(row.setup_id, row.end_ns - site.rolling, row.start_ns)
            try:
                curve = measure_dispersion(results.summed(earlier, corrected) or corrected, layout)
            except NotMeasurableError as error:
                reason = str(error)

        comparison = compare(results, row, corrected, baseline_id, baseline, site, weather)
        return Analysis(baseline_id, site.rolling, comparison, geophones, curve, reason)


def invert(
    curve: DispersionCurve, rolling: Stack, layout: Layout, previous: Profile | None, constraints: Constraints
) -> Inversion:
    """From the rolling gather and its curve to the whole array's profile, and the section below it."""
    from surfwave.dispersion.passive import measure_stretches
    from surfwave.inversion.automatic import invert_automatically
    from surfwave.inversion.lateral import invert_section

    profile = None
    try:
        profile = invert_automatically(curve, rolling, layout, previous, constraints)
        stretches = measure_stretches(rolling, layout, curve)
        return Inversion(profile, invert_section(stretches, profile, constraints, layout=layout))
    except NotMeasurableError as error:
        return Inversion(profile, None, f"no section: {error}" if profile else str(error))


def timed(job: Callable[[], T]) -> tuple[T, float]:
    """A job's outcome, and the seconds it took without those it waited for a worker."""
    began = time.monotonic()
    return job(), time.monotonic() - began


def warm_up() -> None:
    """Load and compile before the first stack closes."""
    from surfwave.inversion.update import update_profile

    for module in _USED_BY_JOBS:
        import_module(module)
    silence = b"".join(encode("XX.X..XXZ", 0, 100, np.zeros(100, np.int32)))
    read_block(Extract(0, SECOND, (silence,)), 25)
    frequency_hz = np.geomspace(10, 60, 8)
    velocity_mps = 400 * frequency_hz**-0.2
    update_profile(DispersionCurve(frequency_hz, velocity_mps, velocity_mps / 50), None, Constraints())
    # The collector would otherwise walk all of this again and again, in mid-job.
    gc.collect()
    gc.freeze()
