"""A scan's findings, with the names that the known features and people give them, in words and as JSON."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from surfwave.arrays import Floats
from surfwave.geometry.layout import Layout
from surfwave.scanning.known import KnownFeature, name_findings
from surfwave.scanning.refusals import why_no_scan
from surfwave.scanning.result import RoadScan, ScanFinding
from vswatch.config.georeference import Georeference
from vswatch.config.known import current_known
from vswatch.config.settings import SiteSettings
from vswatch.station.geophones import short_names
from vswatch.store.history import SiteStatus
from vswatch.store.places import nearest_geophones
from vswatch.store.scans import FindingNote, StoredScan
from vswatch.store.works import Works
from vswatch.views import documents
from vswatch.views.coverage import QUOTED_DEPTH_M, QUOTED_SHARE
from vswatch.views.documents import Json, number, on_the_map, time
from vswatch.views.wording import EITHER_SIDE, moment

NEXT_STEP = (
    "Look for a manhole, a culvert or a trench there, on the street and in the utilities' maps, and name the finding "
    "if one explains it. If none does, have the spot checked with radar or a probe."
)
# A scan that has seen less of the road than this says so.
WHOLE_SCAN_SHARE = 0.99


@dataclass(frozen=True)
class Finding:
    """`key` and `note` are those of a stored scan, and `works` were going on at its place while it was scanned."""

    found: ScanFinding
    nearest: tuple[tuple[str, float], ...]
    sentence: str
    key: str | None = None
    note: FindingNote | None = None
    works: Works | None = None

    @property
    def held(self) -> bool:
        """Whether it waits for the notice of the works' end, since it may be the digging itself."""
        return self.works is not None and self.works.is_current

    @property
    def xy_m(self) -> Floats:
        return np.array([self.found.x_m, self.found.y_m])

    @property
    def dismissed(self) -> bool:
        return self.note is not None and self.note.action == "dismissed"

    @property
    def unexplained(self) -> bool:
        return self.state == "unexplained"

    @property
    def state(self) -> str:
        return "dismissed" if self.dismissed else "explained" if self.found.known else "unexplained"


# Every scrape and every look of the notifier asks, and the answer lives as long as that reading of the store.
_named: WeakKeyDictionary[StoredScan, tuple[tuple[KnownFeature, ...], tuple[Finding, ...]]] = (
    WeakKeyDictionary()
)


def findings_of(scan: RoadScan, channels: Sequence[str], layout: Layout) -> tuple[Finding, ...]:
    return tuple(_finding(each, scan, channels, layout) for each in scan.findings)


def site_known(site: SiteSettings) -> tuple[KnownFeature, ...]:
    return current_known(site)


def site_findings(site: SiteSettings, status: SiteStatus | None) -> tuple[Finding, ...]:
    if status is None or status.scan is None:
        return ()
    stored, setup, known = status.scan, status.setup, site_known(site)
    if stored not in _named or _named[stored][0] != known:
        findings = _stored_findings(stored, setup.channels, setup.layout, known)
        works = [each for each in status.works if each.during(stored.row.first_ns, stored.row.last_ns)]
        _named[stored] = known, tuple(_with_works(each, works) for each in findings)
    return _named[stored][1]


def findings_within(findings: Sequence[Finding], works: Works) -> list[Finding]:
    """The unexplained ones."""
    return [each for each in findings if each.unexplained and works.covers(each.xy_m)]


def _with_works(finding: Finding, works: Sequence[Works]) -> Finding:
    around = [each for each in works if each.covers(finding.xy_m)]
    if not around:
        return finding
    last = max(around, key=lambda each: each.to_ns)
    sentence = f"{finding.sentence} The roadworks {last.key} were going on there during the scan."
    return replace(finding, works=last, sentence=sentence)


def _stored_findings(
    stored: StoredScan, channels: tuple[str, ...], layout: Layout, known: tuple[KnownFeature, ...]
) -> tuple[Finding, ...]:
    """A person's name outranks a known feature's."""
    scan, findings = name_findings(stored.scan, known), []
    for key, each in zip(stored.keys, scan.findings, strict=True):
        note = stored.notes.get(key)
        named = replace(each, known=note.text) if note and note.action == "named" else each
        findings.append(replace(_finding(named, scan, channels, layout), key=key, note=note))
    return tuple(findings)


def _finding(found: ScanFinding, scan: RoadScan, channels: Sequence[str], layout: Layout) -> Finding:
    nearest = nearest_geophones(channels, layout, np.array([found.x_m, found.y_m]))
    names = dict(zip(channels, short_names(channels), strict=True))
    (first, first_m), (second, second_m) = nearest
    where = "At x {:.1f} m, y {:.1f} m, centred {:.1f} to {:.1f} m deep".format(
        found.x_m, found.y_m, *found.depth_m
    )
    what = f"the echo is that of {found.known}" if found.known else "something scatters as a cavity"
    sentences = [
        f"{where}, {what}" + ("." if found.known else f" about {found.width_m:.1f} m wide would."),
        f"The spot is {first_m:.1f} m from geophone {names[first]} and {second_m:.1f} m from {names[second]}.",
        *[EITHER_SIDE] * scan.grid.mirrored,
        *["Only one half of the recording shows it clearly."]
        * bool(found.half_scores and not found.in_both_halves),
    ]
    return Finding(found, tuple(nearest), " ".join(sentences))


def scan_summary(scan: RoadScan) -> str:
    count = len(scan.findings)
    return f"the scan of the road gave {count or 'no'} finding{'s' * (count != 1)}. {limit_sentence(scan)}"


def smallest_widths_m(scan: RoadScan, share: float) -> Floats:
    """The cavity [depth] that would have been found under this share of the ground that was seen."""
    seen_m = scan.smallest_m[~np.isnan(scan.smallest_m[:, 0])]
    return (
        np.quantile(seen_m, share, axis=0, method="higher")
        if len(seen_m)
        else np.full(len(scan.depth_m), np.inf)
    )


def limit_sentence(scan: RoadScan) -> str:
    """What a scan would have found, which must stand beside any word that it found nothing."""
    depth, seen = int(np.abs(scan.depth_m - QUOTED_DEPTH_M).argmin()), np.isfinite(scan.score)
    width_m = smallest_widths_m(scan, QUOTED_SHARE)[depth]
    unseen = f" {1 - seen.mean():.0%} of the road was not seen." * bool(seen.mean() < WHOLE_SCAN_SHARE)
    beside = ", nor one right beside a finding" * bool(scan.findings)
    if not np.isfinite(width_m):
        return f"Under much of the road it could not have found any cavity {scan.depth_m[depth]:.1f} m down.{unseen}"
    return (
        f"Under nine tenths of the ground that it saw, it would have found a cavity {width_m:.1f} m wide and "
        f"{scan.depth_m[depth]:.1f} m down, but maybe not a smaller or a deeper one{beside}.{unseen}"
    )


def why_not_scanned(site: SiteSettings, status: SiteStatus | None) -> str:
    if not site.scan:
        return "scan is off in the configuration"
    road = status.sensitivity.road.grid if status and status.sensitivity and status.sensitivity.road else None
    if reason := status and (why_no_scan(status.setup.layout, road) or status.scan_reason):
        return reason
    return (
        "it is yet to be made"
        if status and status.sensitivity
        else "it is made once the baseline is complete"
    )


def quiet_headline(status: SiteStatus) -> str:
    """No change is not no cavity, unless the road has been scanned for older ones."""
    if status.scan is None:
        return "No change found, but not scanned"
    whole = np.isfinite(status.scan.scan.score).mean() >= WHOLE_SCAN_SHARE
    return "No change found" if whole else "No change found, but only partly scanned"


def scan_sentence(site: SiteSettings, status: SiteStatus) -> str:
    """What a verdict says of the ground as it was before the baseline."""
    if status.scan is None:
        reason = why_not_scanned(site, status)
        return f"A cavity older than the baseline would not show, and there is no scan: {reason}."
    count = sum(each.unexplained for each in site_findings(site, status))
    scan = f"The scan of {moment(status.scan.row.last_ns)}"
    if count:
        return f"{scan} has {count} finding{'s' * (count > 1)} that nothing known explains."
    return " ".join(
        [f"{scan} has no unexplained finding.", limit_sentence(status.scan.scan), *status.scan.scan.warnings]
    )


def finding_json(finding: Finding, reference: Georeference | None) -> Json:
    found = finding.found
    note = finding.note and {
        "time": time(finding.note.time_ns),
        "action": finding.note.action,
        "comment": finding.note.text,
    }
    stored: Json = {"key": finding.key, "dismissed": finding.dismissed, "note": note}
    stored["works"] = finding.works and documents.works(finding.works, reference)
    return {
        **(stored if finding.key else {}),
        "x_m": number(found.x_m),
        "y_m": number(found.y_m),
        "depth_m": found.depth_m,
        "width_m": found.width_m,
        "score": found.score,
        "half_scores": found.half_scores,
        "known": found.known,
        "nearest": [{"id": id_, "distance_m": round(metres, 2)} for id_, metres in finding.nearest],
        **on_the_map(finding.xy_m, reference),
        "sentence": finding.sentence,
    }
