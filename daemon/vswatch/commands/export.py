"""A site's results as the JSON of `vswatch export`."""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np

from surfwave.arrays import Floats
from vswatch.config.georeference import Georeference
from vswatch.config.settings import SiteSettings
from vswatch.health import ChannelHealth
from vswatch.store.history import read_status
from vswatch.store.products import CHANGE, CURVE, GEOPHONES, PROFILE
from vswatch.store.reader import Results
from vswatch.store.rows import AlertRow, StackRow
from vswatch.times import format_time
from vswatch.views.documents import Json, alert_works, whereabouts, works
from vswatch.views.findings import finding_json, site_findings

_PAGE = 500


def export_site(
    out: TextIO,
    site: SiteSettings,
    folder: Path,
    channels: Sequence[ChannelHealth],
    from_ns: int,
    to_ns: int,
) -> None:
    """Write one JSON object, a stack at a time, so that years of them fit in little memory."""
    with Results(folder) as results, results.snapshot():
        alerts = [alert_json(row, site.georeference) for row in results.alerts()]
        findings = [
            finding_json(each, site.georeference) for each in site_findings(site, read_status(results))
        ]
        head = {
            "name": site.name,
            "channels": _channels(results, channels),
            "alerts": alerts,
            "findings": findings,
            "works": [works(each, site.georeference) for each in results.works()],
        }
        out.write(json.dumps(head, allow_nan=False).removesuffix("}") + ', "stacks": [')
        for number, row in enumerate(_stacks(results, from_ns, to_ns)):
            out.write(",\n" if number else "\n")
            out.write(json.dumps(stack_json(results, row), allow_nan=False))
        out.write("]}")


def stack_json(results: Results, row: StackRow) -> Json:
    curve, profile, change = (
        results.get(CURVE, row.start_ns),
        results.get(PROFILE, row.start_ns),
        results.get(CHANGE, row.start_ns),
    )
    reasons = {"dispersion": row.curve_reason, "profile": row.profile_reason, "change": row.change_reason}
    return {
        "start": format_time(row.start_ns),
        "end": format_time(row.end_ns),
        "state": row.state,
        "seconds_used": row.seconds_used,
        "baseline": row.baseline_id,
        "array_share": row.array_share,
        "road_share": row.road_share,
        "band_hz": results.setup(row.setup_id).band_hz,
        "dispersion": curve
        and _columns(frequency_hz=curve.frequency_hz, velocity_mps=curve.velocity_mps, std_mps=curve.std_mps),
        "profile": profile
        and _columns(top_m=profile.top_m, vs_mps=profile.vs_mps, std_mps=profile.std_mps)
        | {
            "resolved_depth_m": profile.resolved_depth_m,
            "misfit_percent": profile.misfit_percent,
            "method": profile.method,
            "notes": profile.notes,
            "averages": [vars(average) for average in profile.averages],
        },
        "change": change
        and _columns(top_m=change.top_m, percent=change.percent, std_percent=change.std_percent)
        | {"dvv_percent": row.dvv_percent, "similarity": row.similarity},
        "reasons": {name: reason for name, reason in reasons.items() if reason},
    }


def alert_json(row: AlertRow, reference: Georeference | None = None) -> Json:
    alert = row.alert
    place = {"position_m": alert.position_m, "x_m": alert.x_m, "y_m": alert.y_m, "width_m": alert.width_m}
    return {
        "key": alert.key,
        "kind": alert.kind,
        "raised": format_time(alert.raised_ns),
        "cleared": None if alert.cleared_ns is None else format_time(alert.cleared_ns),
        **(place if alert.kind == "local" else {}),
        **({"length_m": alert.length_m} if alert.length_m else {}),
        **(whereabouts(row.place, reference) if row.place else {}),
        "depth_m": alert.depth_m,
        "change_percent": alert.change_percent,
        "change_range_percent": alert.change_range_percent,
        "trend": alert.trend,
        "level_since": None if alert.level_since_ns is None else format_time(alert.level_since_ns),
        "seen_by": alert.seen_by,
        "score": alert.score,
        "cavity_m": alert.cavity_m,
        "cavity_range_m": alert.cavity_range_m,
        "either_side": alert.either_side,
        "evidence_ends": [format_time(end_ns) for end_ns in alert.evidence_ns],
        "replaced_by": alert.replaced_by,
        "superseded": row.superseded,
        "closed": None if row.closed_ns is None else format_time(row.closed_ns),
        "ended": row.ended,
        "end_reason": row.end_reason,
        **alert_works(row, reference),
        "acknowledgements": [
            {"time": format_time(note.time_ns), "comment": note.comment} for note in row.acknowledgements
        ],
    }


def _stacks(results: Results, from_ns: int, to_ns: int) -> Iterator[StackRow]:
    while page := results.stacks(from_ns, to_ns, limit=_PAGE):
        yield from page
        from_ns = page[-1].start_ns + 1


def _channels(results: Results, channels: Sequence[ChannelHealth]) -> list[Json]:
    row = results.latest_stack(measured=True) or results.latest_stack()
    found = results.latest(GEOPHONES, row.end_ns) if row else None
    states = (
        dict(zip(results.setup(found[0].setup_id).channels, found[1].state, strict=True)) if found else {}
    )
    return [
        {"id": each.id, "state": states.get(each.id, "unknown"), "samples": each.samples} for each in channels
    ]


def _columns(**arrays: Floats) -> Json:
    """Equally long lists, without the points that one of them lacks."""
    measured = np.isfinite(list(arrays.values())).all(axis=0)
    return {name: [float(f"{value:.7g}") for value in values[measured]] for name, values in arrays.items()}
