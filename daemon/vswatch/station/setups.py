"""Which setup a site's stacks are made with, as its table and settings are edited and its band is found."""

from dataclasses import replace

import numpy as np

from surfwave.waveforms.block import ENOUGH_FOR_A_BAND
from vswatch.archive.archive import Archive
from vswatch.config.settings import SiteSettings
from vswatch.station.geophones import table_edits
from vswatch.store.reader import EARLIEST_NS, Results
from vswatch.store.setup import Setup
from vswatch.store.writer import ResultsWriter, Told
from vswatch.times import SECOND


def current_setup(results: Results) -> Setup | None:
    adoption = results.adoption_at()
    return adoption and results.setup(adoption[1])


def resolved(results: Results, asked: Setup, site: SiteSettings) -> Setup:
    """The setup that the configuration asks for, with what it leaves open kept as the site has it."""
    last = current_setup(results)
    if last is None:
        return asked
    kept = ("auto",) if "band_hz" in site.model_fields_set else ("auto", "former default")
    if asked.band_origin == "auto" and last.band_origin in kept:
        asked = replace(asked, band_origin=last.band_origin, band_data_s=last.band_data_s)
    band_hz = asked.band_hz if asked.band_origin == "set" else last.band_hz
    # The window follows the array's length, but a baseline is worth more than a window that fits a little better.
    keeps_window = (
        band_hz == last.band_hz and not (asked.window_is_set or last.window_is_set) and has_baseline(results)
    )
    # Likewise, a line is not parted at a gap that an edit has made, nor joined when that is filled.
    if has_baseline(results) and asked.layout.is_line and last.layout.is_line:
        shape = replace(asked.layout.found_shape, gaps=last.layout.found_shape.gaps)
        asked = replace(asked, layout=replace(asked.layout, shape=shape))
    if last.keeps_origin or asked.is_relaid(last):
        origin_m = asked.match(last).transformed(last.layout.xy_m[last.layout.origin])
        origin = int(np.linalg.norm(asked.layout.xy_m - origin_m, axis=1).argmin())
        asked = replace(asked, layout=replace(asked.layout, origin=origin), keeps_origin=True)
    return asked.with_band(site, band_hz, last.method.window_s if keeps_window else None)


def has_baseline(results: Results) -> bool:
    return any(row.period_ns for row in results.baselines())


def band_is_open(results: Results, setup_id: int, data_s: float) -> bool:
    """Whether to choose the band from a stack with this setup and so much data.

    An automatic band is fixed once a baseline has been learnt with it.
    """
    setup = results.setup(setup_id)
    settled = setup.band_data_s >= min(data_s, ENOUGH_FOR_A_BAND * setup.stack_ns / SECOND)
    if setup.band_origin != "auto" or settled or setup is not current_setup(results):
        return False
    baseline = results.baseline_for()
    return baseline.period_ns is None or results.setup(baseline.setup_id).band_origin != "auto"


def adopt(
    results: ResultsWriter, archive: Archive, setup: Setup, *, from_the_start: bool = False
) -> list[Told]:
    """Make the stacks to come with this setup, and return what the station's log now says of that.

    Stored stacks keep their own. Only those of a baseline that is still being learnt are made again, where they
    would otherwise be of no use to it; or all of them, `from_the_start`.
    """
    last = current_setup(results)
    if last is None:
        results.adopt(setup, EARLIEST_NS)
        return []
    if not (from_the_start or setup.differences(last) or _bookkeeping(setup) != _bookkeeping(last)):
        return []
    since_ns, baseline = results.newest_end_ns, results.baseline_for()
    if since_ns != EARLIEST_NS:  # Stacks of the old length go on until one of the new length begins.
        since_ns = -(-since_ns // setup.stack_ns) * setup.stack_ns
    if from_the_start:
        since_ns = EARLIEST_NS
    elif baseline.period_ns is None and setup.other_method(last):
        since_ns = baseline.since_ns
    starts_ns = [
        start_ns for start_ns in archive.changes(0, setup.stack_ns).starts_ns if start_ns >= since_ns
    ]
    told: list[Told] = [("table", line) for line in table_edits(setup, last)]
    band = "{:g} to {:g} Hz".format(*setup.band_hz)
    if setup.band_origin == "auto" and setup.band_data_s != last.band_data_s and setup.band_data_s:
        told.append(("settings", f"the band is {band}, as chosen from the data"))
    elif changed := [name for name in setup.differences(last) if name != "the station table"]:
        told.append(("settings", f"{' and '.join(changed)} changed; the band is {band}"))
    results.adopt(setup, since_ns, starts_ns, told)
    return told


def _bookkeeping(setup: Setup) -> tuple[object, ...]:
    return setup.band_origin, setup.band_data_s, setup.window_is_set, setup.plane
