"""`vswatch scan`: from a recording to findings, Vs in three dimensions and a report."""

import io
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from surfwave.arrays import Floats
from surfwave.errors import NotMeasurableError
from surfwave.inversion.constraints import Constraints
from surfwave.scanning.known import KnownFeature
from surfwave.scanning.refusals import why_no_scan
from surfwave.scanning.result import RoadScan
from surfwave.workflows.band import Band
from surfwave.workflows.scan import measure_scan
from vswatch.commands.recording import (
    chain_warnings,
    make_output_folder,
    open_recording,
    recording_name,
    write_files,
)
from vswatch.config.georeference import Georeference
from vswatch.config.stations import Stations
from vswatch.errors import InputError
from vswatch.formats.maps import scan_map
from vswatch.formats.rasters import write_map
from vswatch.formats.table import write_csv
from vswatch.reports.scan import Scanned, scan_report
from vswatch.sources.read_options import ReadOptions
from vswatch.views.findings import NEXT_STEP, findings_of, limit_sentence
from vswatch.views.wording import sentence

VS, SMALLEST, REPORT = "vs.csv", "smallest-cavity.csv", "report.html"
MAPS = ("scan.nc", "scan.tif")
# The tables' points lie at most this far apart.
WIDEST_STEP_M = 1.0


def scan_recording(
    paths: Sequence[Path],
    stations: Stations,
    reading: ReadOptions,
    band_hz: Band | None,
    known: Sequence[KnownFeature],
    constraints: Constraints,
    reference: Georeference | None,
    out: Path,
) -> tuple[Scanned, list[str]]:
    """Also returns the notes on the files."""
    name = recording_name(paths)
    if reason := why_no_scan(stations.layout):
        raise NotMeasurableError(f"{name}: {reason}; vswatch profile gives the ground below them")
    with open_recording(name, paths, stations, reading, "Scanning") as (recording, notes):
        make_output_folder(out)
        steps = measure_scan(recording, band_hz, known, constraints)
    scan = steps.scan
    scanned = Scanned(
        name,
        (recording.intervals[0].start_ns, recording.intervals[-1].end_ns),
        stations.layout,
        scan,
        steps.reason and sentence(steps.reason),
        findings_of(scan, stations.ids, stations.layout) if scan else (),
        known,
        chain_warnings(steps.chain, stations),
        reference,
    )
    volume = scan and scan.volume
    write_files(
        out,
        {
            VS: _table(scan, volume.depth_m, vs_mps=volume.vs_mps, std_mps=volume.std_mps)
            if scan and volume
            else "",
            SMALLEST: _table(scan, scan.depth_m, width_m=scan.smallest_m) if scan else "",
            REPORT: scan_report(scanned),
            **dict.fromkeys(MAPS, ""),
        },
    )
    if scan:
        try:
            for each in MAPS:
                write_map(out / each, scan_map(scan, scanned.span_ns), reference)
        except InputError as error:  # The findings do not need it.
            notes.append(str(error))
    return scanned, notes


def summary(scanned: Scanned, scan: RoadScan) -> list[str]:
    lines = [f"{number}. {each.sentence}" for number, each in enumerate(scanned.findings, 1)]
    lines.append(NEXT_STEP if scan.unexplained else f"The scan found nothing{' unexplained' * bool(lines)}.")
    lines.append(limit_sentence(scan))
    if scan.volume_reason:
        lines.append(f"No Vs: {scan.volume_reason}.")
    return lines


def known_note(known: Sequence[KnownFeature]) -> str:
    lines = [each.name for each in known if len(each.points_m) > 1]
    named = f" ({', '.join(lines[:5])})" * bool(lines)
    return f"known features near this street: points {len(known) - len(lines)}, lines {len(lines)}{named}"


def _table(scan: RoadScan, depth_m: Floats, **columns: Floats) -> str:
    """A row for each point and depth that has a number. A large pixel is given at several points."""
    parts = math.ceil(scan.grid.pixel_m / WIDEST_STEP_M)
    within = (np.arange(parts) - (parts - 1) / 2) / parts
    points = (scan.grid.index @ np.array([1, 1j]))[:, None] + (within[:, None] + 1j * within).ravel()
    xy_m = scan.grid.xy_of(scan.grid.pixel_m * points).round(2)
    values, out = np.stack(list(columns.values()), axis=-1).astype(float).round(1), io.StringIO()
    rows = (
        (*xy, round(float(depth_m[depth]), 2), *values[pixel, depth].tolist())
        for pixel, depth in np.argwhere(np.isfinite(values).all(axis=-1)).tolist()
        for xy in xy_m[pixel].tolist()
    )
    write_csv(out, ("x_m", "y_m", "depth_m", *columns), rows)
    return out.getvalue()
