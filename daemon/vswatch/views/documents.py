"""Results as the API's JSON. Fields are named here one by one, as they are promised for ever."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from surfwave.arrays import Floats
from surfwave.curve import DispersionCurve
from surfwave.gather import Gather
from surfwave.geometry.layout import Layout
from surfwave.ground import Profile
from surfwave.imaging.grid import RoadGrid
from surfwave.interferometry.stack import Selection
from surfwave.monitoring.findings import Alert, Change, RoadSensitivity, Sensitivity
from surfwave.quality.states import Geophones
from surfwave.section import Section
from vswatch.config.georeference import Georeference, map_url
from vswatch.health import SiteHealth
from vswatch.store.history import HistoryStep
from vswatch.store.images import RoadView
from vswatch.store.places import AlertPlace
from vswatch.store.rows import AlertRow, BaselineRow, StackRow
from vswatch.store.works import Works
from vswatch.times import SECOND, format_time
from vswatch.views.binning import DEPTHS_M, at_depths, by_depth, by_position, position_axis
from vswatch.views.wording import (
    SMALLEST_CAVITY_CAPTION,
    describe_row,
    describe_works,
    road_caption,
    sensitivity_caption,
)

Json = dict[str, Any]
DECIMALS = 3
# About a centimetre.
DEGREE_DECIMALS = 7


def number(value: float | None) -> float | None:
    return None if value is None or not math.isfinite(value) else round(float(value), DECIMALS)


def numbers(values: Floats, decimals: int = DECIMALS) -> list[Any]:
    """Nested lists, with null for a cell that was not measured."""
    rounded, measured = np.asarray(values, float).round(decimals), np.isfinite(values)
    listed: list[Any] = (rounded if measured.all() else np.where(measured, rounded, np.array(None))).tolist()
    return listed


def rounded_share(share: float | None) -> float | None:
    """Rounded down, so that 1 means all."""
    return None if share is None else math.floor(10**DECIMALS * share) / 10**DECIMALS


def time(time_ns: int | None) -> str | None:
    return None if time_ns is None else format_time(time_ns)


def _arrays(result: object, names: str) -> Json:
    return {name: numbers(getattr(result, name)) for name in names.split()}


def stack(row: StackRow) -> Json:
    return {
        "start": time(row.start_ns),
        "end": time(row.end_ns),
        "state": row.state,
        "seconds_used": number(row.seconds_used),
        "baseline": row.baseline_id,
        "learnt_share": number(row.learnt_share),
        "dvv_percent": number(row.dvv_percent),
        "similarity": number(row.similarity),
        "array_share": rounded_share(row.array_share),
        "road_share": rounded_share(row.road_share),
        "reasons": {
            "stack": row.reason,
            "dispersion": row.curve_reason,
            "change": row.change_reason,
            "profile": row.profile_reason,
        },
    }


def windows(selection: Selection) -> Json:
    return {"with_data": selection.windows, "coherent": selection.coherent, "used": selection.used}


def curve(result: DispersionCurve) -> Json:
    return _arrays(result, "frequency_hz velocity_mps std_mps")


def profile(result: Profile) -> Json:
    return _arrays(result, "top_m vs_mps std_mps") | {
        "resolved_depth_m": number(result.resolved_depth_m),
        "misfit_percent": number(result.misfit_percent),
        "method": result.method,
        "notes": result.notes,
        "fitted": _arrays(result.fitted, "frequency_hz velocity_mps"),
        "averages": [
            {"depth_m": mean.depth_m, "vs_mps": number(mean.vs_mps), "std_mps": number(mean.std_mps)}
            for mean in result.averages
        ],
    }


def section(result: Section) -> Json:
    return _arrays(result, "position_m xy_m top_m vs_mps std_mps resolved_depth_m")


def change(result: Change) -> Json:
    return _arrays(
        result,
        "top_m percent std_percent position_m xy_m local_percent local_std_percent local_similarity "
        "frequency_hz phase_percent phase_std_percent",
    ) | {"watched": result.watched.tolist()}


def sensitivity(result: Sensitivity) -> Json:
    return _arrays(result, "position_m xy_m top_m smallest_percent") | {
        "creep_percent": None if result.creep_percent is None else numbers(result.creep_percent),
        "width_m": None if result.width_m is None else numbers(result.width_m),
        "caption": sensitivity_caption(result),
    }


def road(view: RoadView, reference: Georeference | None) -> Json:
    found = view.map
    return _grid(found.grid) | {
        "from": time(view.from_ns),
        "to": time(view.to_ns),
        "stacks": found.stack_count,
        "score": numbers(found.grid.raster(found.score), 1),
        "percent": numbers(found.grid.raster(found.percent), 1),
        "caption": road_caption(view),
        "works": [works(each, reference) for each in view.works],
    }


def road_sensitivity(result: RoadSensitivity) -> Json:
    return _grid(result.grid) | {
        "depth_m": numbers(result.depth_m),
        "diameter_m": numbers(np.moveaxis(result.grid.raster(result.diameter_m), 2, 0), 1),
        "traffic_xy_m": numbers(result.source_xy_m, 1),
        "caption": SMALLEST_CAVITY_CAPTION,
    }


def _grid(grid: RoadGrid) -> Json:
    return _arrays(grid, "origin_xy_m along_m across_m") | {
        "axes": numbers(grid.axes, 6),
        "mirrored": grid.mirrored,
    }


def gather(result: Gather, source: str, channels: Sequence[str]) -> Json:
    """Each trace is scaled to a peak of 1. A geophone that shares no window with the source is left out."""
    peak = np.abs(result.traces).max(axis=1)
    heard = np.flatnonzero(peak > 0)
    return {
        "source": source,
        "channels": [channels[n] for n in heard.tolist()],
        "offset_m": numbers(result.offset_m[heard]),
        "start_s": float(result.start_s),
        "rate_hz": float(result.rate_hz),
        "traces": numbers(result.traces[heard] / peak[heard, None]),
    }


def array(channels: Sequence[str], layout: Layout, geophones: Geophones | None) -> Json:
    """The geophones, in order of position."""
    return {
        "is_line": layout.is_line,
        "road_m": None if layout.road_xy_m is None else numbers(layout.road_xy_m),
        "channels": [
            {
                "id": channels[n],
                "position_m": number(layout.position_m[n]),
                "x_m": number(layout.xy_m[n, 0]),
                "y_m": number(layout.xy_m[n, 1]),
                "state": geophones.state[n] if geophones else None,
                "late_ms": number(1000 * geophones.late_s[n]) if geophones else None,
            }
            for n in np.argsort(layout.position_m, kind="stable")
        ],
    }


def alert(row: AlertRow, reference: Georeference | None) -> Json:
    found = row.located
    return {
        "key": found.key,
        "kind": found.kind,
        "raised": time(found.raised_ns),
        "cleared": time(found.cleared_ns),
        "closed": time(row.closed_ns),
        "ended": row.ended,
        "end_reason": row.end_reason,
        "superseded": row.superseded,
        "replaced_by": found.replaced_by,
        "position_m": number(found.position_m),
        "x_m": number(found.x_m),
        "y_m": number(found.y_m),
        "width_m": number(found.width_m),
        "length_m": number(found.length_m),
        **whereabouts(row.place, reference),
        **alert_size(found),
        "trend": found.trend,
        "level_since": time(found.level_since_ns),
        "seen_by": found.seen_by,
        "score": number(found.score),
        "cavity_m": number(found.cavity_m),
        "cavity_range_m": found.cavity_range_m,
        "either_side": found.either_side,
        **alert_works(row, reference),
        "sentence": describe_row(row),
        "acknowledgements": [
            {"time": time(note.time_ns), "comment": note.comment} for note in row.acknowledgements
        ],
    }


def works(declared: Works, reference: Georeference | None) -> Json:
    return {
        "key": declared.key,
        "state": declared.state,
        "x_m": number(declared.x_m),
        "y_m": number(declared.y_m),
        "radius_m": declared.radius_m,
        **on_the_map(np.array([declared.x_m, declared.y_m]), reference),
        "from": time(declared.from_ns),
        "to": time(declared.to_ns),
        "comment": declared.comment,
        "sentence": describe_works(declared),
        "history": [
            {
                "time": time(entry.time_ns),
                "action": entry.action,
                "to": time(entry.to_ns),
                "comment": entry.note,
            }
            for entry in declared.entries
        ],
    }


def alert_works(row: AlertRow, reference: Georeference | None) -> Json:
    return {
        "works": row.works and works(row.works, reference),
        "beyond_works": time(row.beyond_ns),
        "held": row.held,
    }


def alert_size(found: Alert) -> Json:
    return {
        "depth_m": [number(depth) for depth in found.depth_m],
        "change_percent": number(found.change_percent),
        "change_range_percent": found.change_range_percent,
    }


def on_the_map(xy_m: Floats | None, reference: Georeference | None) -> Json:
    latitude, longitude = None, None
    if xy_m is not None and reference:
        latitude, longitude = numbers(reference.degrees(xy_m[None])[0], DEGREE_DECIMALS)
    return {
        "latitude": latitude,
        "longitude": longitude,
        "map_url": None if latitude is None or longitude is None else map_url(latitude, longitude),
    }


def whereabouts(place: AlertPlace | None, reference: Georeference | None) -> Json:
    """How to find an alert on the street. One of the whole site has no place."""
    return {
        "nearest": place and [{"id": id_, "distance_m": round(metres, 2)} for id_, metres in place.nearest],
        "kerb_distance_m": place and number(place.kerb_distance_m),
        **on_the_map(place.newest_xy_m if place else None, reference),
    }


def baseline(row: BaselineRow) -> Json:
    return {
        "id": row.id,
        "from": time(row.first_ns),
        "to": time(row.last_ns),
        "stacks": row.stacks,
        "comment": row.comment,
    }


def health(live: SiteHealth, now_ns: int) -> Json:
    delivered_s = None if live.delivery_age_s is None else now_ns / SECOND - live.delivery_age_s
    return {
        "sources": [asdict(source) for source in live.sources],
        "destinations": [asdict(destination) for destination in live.destinations],
        "last_delivery": time(None if delivered_s is None else int(delivered_s) * SECOND),
        "channels": [
            {
                "id": channel.id,
                "samples": channel.samples,
                "stored_through": time(channel.stored_through_ns),
                "gaps": channel.gaps,
                "duplicates": channel.duplicates,
            }
            for channel in live.channels
        ],
        "unlisted": live.unlisted,
        "silent": live.silent,
        "bad_packets": dict(live.bad_packets),
        "waiting_stacks": live.waiting_stacks + live.waiting_analyses,
        "archive_bytes": live.archive_bytes,
        "results_bytes": live.results_bytes,
        "disk_free_bytes": live.disk_free_bytes,
        "disk_size_bytes": live.disk_total_bytes,
    }


def history(intervals: Sequence[HistoryStep]) -> Json:
    """The steps, and their change on the places and layers of the newest one that has any."""
    newest = next((interval.change for interval in reversed(intervals) if interval.change), None)
    position_m, top_m = (position_axis(newest.position_m), newest.top_m) if newest else np.empty((2, 0))
    deepest_m = max((each.profile.resolved_depth_m for each in intervals if each.profile), default=0)
    depth_m = DEPTHS_M[deepest_m >= DEPTHS_M]
    return {
        "depth_m": numbers(depth_m),
        "position_m": numbers(position_m),
        "top_m": numbers(top_m),
        "steps": [
            _step(interval, position_m, top_m) | _velocities(interval.profile, depth_m)
            for interval in intervals
        ],
    }


def _velocities(found: Profile | None, depth_m: Floats) -> Json:
    vs_mps, std_mps = (numbers(each, 1) for each in at_depths(found, depth_m)) if found else (None, None)
    return {"vs_mps": vs_mps, "std_mps": std_mps}


def _step(interval: HistoryStep, position_m: Floats, top_m: Floats) -> Json:
    shown = interval.change
    return {
        "start": time(interval.start_ns),
        "end": time(interval.end_ns),
        "stacks": interval.stacks,
        "measured": interval.measured,
        "seconds_used": number(interval.seconds_used),
        "dvv_percent": number(interval.dvv_percent),
        "least_dvv_percent": number(interval.least_dvv_percent),
        "most_dvv_percent": number(interval.most_dvv_percent),
        "similarity": number(interval.similarity),
        "stack": time(interval.shown_ns),
        "percent_by_depth": numbers(by_depth(shown, top_m), 2) if shown else None,
        "percent_by_position": numbers(by_position(shown, position_m), 2) if shown else None,
    }
