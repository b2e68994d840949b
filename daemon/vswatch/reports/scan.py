"""The report of a scan, for an engineer to sign: one HTML file, with no script, nothing to fetch and no file's path."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path

import numpy as np

from surfwave.geometry.layout import Layout
from surfwave.scanning.known import KnownFeature
from surfwave.scanning.result import RoadScan
from vswatch.config.georeference import Georeference
from vswatch.config.settings import SiteSettings
from vswatch.errors import InputError
from vswatch.plots.scan import findings_figure, lane_sections_figure, not_seen_figure, vs_maps_figure
from vswatch.reports.pages import Picture, picture, render
from vswatch.store.history import read_status
from vswatch.store.products import GEOPHONES
from vswatch.store.reader import Results
from vswatch.store.works import Works
from vswatch.times import MINUTE
from vswatch.views.documents import numbers
from vswatch.views.faults import fault_sentences
from vswatch.views.findings import (
    NEXT_STEP,
    Finding,
    finding_json,
    limit_sentence,
    site_findings,
    site_known,
    smallest_widths_m,
    why_not_scanned,
)

# A tile is about 45 m of street.
TILES_A_MAP = 2


@dataclass(frozen=True, eq=False)
class Scanned:
    """A recording's scan, or the `reason` why there is none. `faults` are sentences on its geophones."""

    name: str
    span_ns: tuple[int, int]
    layout: Layout
    scan: RoadScan | None
    reason: str | None
    findings: Sequence[Finding]
    known: Sequence[KnownFeature]
    faults: Sequence[str]
    reference: Georeference | None

    @property
    def warnings(self) -> list[str]:
        return [*(self.scan.warnings if self.scan else ()), *self.faults]


def site_scan_report(site: SiteSettings, folder: Path) -> str:
    """That of the site's latest scan."""
    with Results(folder) as results, results.snapshot():
        status = read_status(results)
        if status is None or status.scan is None:
            raise InputError(f"{site.name}: has no scan: {why_not_scanned(site, status)}")
        row, faults = status.scan.row, list[str]()
        if last := results.latest(GEOPHONES, row.last_ns):
            then = results.setup(last[0].setup_id)
            faults = list(fault_sentences(then.channels, then.layout, last[1]))
    span_ns, findings = (row.first_ns, row.last_ns), site_findings(site, status)
    return scan_report(
        Scanned(
            site.name,
            span_ns,
            status.setup.layout,
            status.scan.scan,
            None,
            findings,
            site_known(site),
            faults,
            site.georeference,
        )
    )


def scan_report(scanned: Scanned) -> str:
    scan = scanned.scan
    return render(
        "scan.html",
        scanned=scanned,
        places=[finding_json(each, scanned.reference) for each in scanned.findings],
        next_step=NEXT_STEP,
        limit=scan and limit_sentence(scan),
        smallest=scan and _smallest_by_depth(scan),
        area_m2=scan and np.isfinite(scan.score).sum() * scan.grid.pixel_m**2,
        misfit_percent=scan and float(np.median(scan.misfit_percent)),
        plan=findings_pictures(scan, scanned.layout, scanned.findings, scanned.known) if scan else [],
        not_seen=not_seen_pictures(scan, scanned.layout) if scan else [],
        velocities=list(_vs_pictures(scan, scanned.layout)) if scan else [],
        written_ns=time.time_ns() // MINUTE * MINUTE,
        version=version("vswatch"),
    )


def findings_pictures(
    scan: RoadScan,
    layout: Layout,
    findings: Sequence[Finding],
    known: Sequence[KnownFeature],
    works: Sequence[Works] = (),
) -> list[Picture]:
    caption = (
        "The echo that smooth ground does not explain. A thick black ring is an unexplained finding, and a thin blue "
        "one is explained. Blue crosses and lines are the known features, triangles the geophones, and dotted lines "
        f"the lanes. Grey was not seen. The line on the scale is the threshold, {scan.threshold:g} σ."
    )
    unexplained = [each.unexplained for each in findings]
    return [
        picture(
            f"The scan's findings from above{name}",
            caption,
            findings_figure(part, layout, unexplained, known, works),
        )
        for name, part in _stretches(scan)
    ]


def not_seen_pictures(scan: RoadScan, layout: Layout, works: Sequence[Works] = ()) -> list[Picture]:
    caption = (
        "The width of the smallest round, empty cavity that nine scans in ten would find at each place and depth. "
        "Where it is black, none that has a roof would have been found. Grey was not seen, or lies so near to a "
        "finding that a cavity would merge with it."
    )
    return [
        picture(
            f"The smallest cavity that the scan would have found{name}",
            caption,
            not_seen_figure(part, layout, works),
        )
        for name, part in _stretches(scan)
    ]


def _stretches(scan: RoadScan) -> Iterator[tuple[str, RoadScan]]:
    """The scan with only the pixels of each stretch that one map can show, and that stretch's place in a title."""
    stretch, grid = scan.grid.tile // TILES_A_MAP, scan.grid
    count = int(stretch.max()) + 1
    for number in range(count):
        own, volume = stretch == number, scan.volume
        part = replace(
            scan,
            grid=replace(grid, index=grid.index[own], tile=grid.tile[own]),
            score=scan.score[own],
            smallest_m=scan.smallest_m[own],
            volume=volume and replace(volume, vs_mps=volume.vs_mps[own], std_mps=volume.std_mps[own]),
        )
        yield f", part {number + 1} of {count}" * (count > 1), part


def _smallest_by_depth(scan: RoadScan) -> list[list[float | None]]:
    """Each depth, with the width that holds under half of the ground that was seen, and under nine tenths."""
    return numbers(np.c_[scan.depth_m, smallest_widths_m(scan, 0.5), smallest_widths_m(scan, 0.9)])


def _vs_pictures(scan: RoadScan, layout: Layout) -> Iterator[Picture]:
    if scan.volume is None:
        return
    caption = "Red is softer than is usual at that depth, and blue is stiffer. Each map has its own scale."
    for name, part in _stretches(scan):
        assert part.volume
        yield picture(f"Vs by depth{name}", caption, vs_maps_figure(part.grid, part.volume, layout))
    if scan.lanes_xy_m:
        yield picture(
            "Vs along each lane",
            "As deep as the waves see. An orange bar is the range of depth of a finding within 2 m of the lane.",
            lane_sections_figure(scan, scan.volume),
        )
