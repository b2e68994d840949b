"""The sites' conditions in Prometheus's text format.

A number that the newest stack did not measure is absent, so its series ends.
"""

import logging
import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain
from weakref import WeakKeyDictionary

import numpy as np
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

from surfwave.arrays import Floats, Integers
from surfwave.ground import Profile
from surfwave.imaging.image import RoadMap
from surfwave.monitoring.coverage import Coverage
from surfwave.monitoring.findings import Change, Sensitivity
from vswatch.archive.quarantine import REASONS
from vswatch.config.georeference import Georeference
from vswatch.config.settings import SiteSettings
from vswatch.health import SiteHealth
from vswatch.store.history import SiteStatus
from vswatch.store.rows import AlertRow
from vswatch.store.works import Works
from vswatch.times import SECOND
from vswatch.views.binning import DEPTHS_M, at_depths, largest, onto_positions, position_axis
from vswatch.views.condition import Condition
from vswatch.views.documents import DEGREE_DECIMALS, rounded_share, whereabouts
from vswatch.web.catalogue import Metric

log = logging.getLogger(__name__)
Sample = tuple[Metric, float, *tuple[str, ...]]
Lines = dict[str, str]

# These keep a site near 500 series, whatever the size of its array.
MOST_POSITIONS, MOST_CHANGE_DEPTHS = 26, 8

# Prometheus's increase() would miss the first count of a series that began at 1.
_NO_BAD_PACKETS = dict.fromkeys(REASONS, 0)
_GROWTH = {"growing": 1, "steady": 0, "shrinking": -1}

_PROCESS = CollectorRegistry()
ProcessCollector(registry=_PROCESS)


# What the store gave changes only with the store, so its lines live as long as that reading of it.
_formatted: WeakKeyDictionary[SiteStatus, tuple[tuple[SiteSettings, bool, bool], Lines]] = WeakKeyDictionary()


def exposition(conditions: Sequence[Condition]) -> bytes:
    parts = [lines for condition in conditions for lines in _site(condition)]
    text = "".join(
        f"# HELP {metric.full_name} {metric.meaning}\n# TYPE {metric.full_name} {metric.kind}\n{samples}"
        for metric in Metric
        if (samples := "".join([lines[metric.name] for lines in parts if metric.name in lines]))
    )
    return text.encode(errors="replace") + generate_latest(_PROCESS)


def prepare(conditions: Sequence[Condition]) -> None:
    """Format new results ahead of the scrape. One that fails is left for the scrape to report."""
    for condition in conditions:
        with suppress(Exception):
            _stored_lines(condition)


def _site(condition: Condition) -> tuple[Lines, Lines]:
    try:
        stored, findings, readable = (
            _stored_lines(condition),
            list(_findings(condition)),
            not condition.store_problem,
        )
    except Exception:  # One site's strange results must not cost the others their metrics.
        log.exception("%s: results cannot be turned into metrics", condition.site.name)
        stored, findings, readable = {}, [], False
    live = _station(condition.health, condition.now_ns) if condition.health else ()
    if condition.is_visited:
        live = iter([(Metric.VISITED, 1)])
    present = [
        (Metric.STORE_READABLE, readable),
        (Metric.CLOCK_LEAP_SECONDS, condition.clocks_ahead_ns // SECOND),
    ]
    return stored, _lines(condition.site.name, chain(live, present, findings))


def _findings(condition: Condition) -> Iterator[Sample]:
    """They follow the file of known features, which may change while the store does not."""
    if condition.status and condition.status.scan:
        yield Metric.SCAN_TIMESTAMP_SECONDS, condition.status.scan.row.last_ns / SECOND
        states = Counter(each.state for each in condition.findings)
        for state in ("unexplained", "explained", "dismissed"):
            yield Metric.FINDINGS, states[state], state


def _stored_lines(condition: Condition) -> Lines:
    status, site = condition.status, condition.site
    if status is None:
        return _lines(site.name, _stored(condition))
    key = site, condition.stale, condition.coverage is None
    if status not in _formatted or _formatted[status][0] != key:
        _formatted[status] = key, _lines(site.name, _stored(condition))
    return _formatted[status][1]


def _lines(site_name: str, samples: Iterable[Sample]) -> Lines:
    """prometheus_client formats all or nothing, and takes half of the time allowed to 20 sites."""
    lines: Lines = defaultdict(str)
    site = _label("site", site_name)
    for metric, value, *labels in samples:
        if math.isfinite(value):
            named = ",".join([site, *map(_label, metric.labels, labels)])
            lines[metric.name] += f"{metric.full_name}{{{named}}} {value:.15g}\n"
    return lines


def _label(name: str, value: str) -> str:
    return name + '="' + value.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n") + '"'


def _stored(condition: Condition) -> Iterator[Sample]:
    if condition.store_problem:
        return
    status = condition.status
    reference = condition.site.georeference
    yield from _alerts(status.open_alerts if status else (), reference)
    yield from _works(condition.works, reference)
    if not condition.is_visited:
        yield Metric.RESULTS_STALE, condition.stale
        yield from _coverage(condition.coverage)
    if status is None:
        return
    if reference:
        latitude, longitude = reference.degrees(status.setup.layout.xy_m.mean(axis=0, keepdims=True))[0]
        yield Metric.SITE_LATITUDE_DEGREES, round(latitude, DEGREE_DECIMALS)
        yield Metric.SITE_LONGITUDE_DEGREES, round(longitude, DEGREE_DECIMALS)
    stack = status.stack
    yield Metric.LAST_STACK_TIMESTAMP_SECONDS, stack.end_ns / SECOND
    if not condition.is_visited:
        yield Metric.BASELINE_LEARNT_RATIO, status.learnt_share
        yield Metric.BASELINE_OVERDUE, condition.learning_overdue
    for loss in status.losses[-1:]:
        yield Metric.LOSS_TIMESTAMP_SECONDS, loss.time_ns // SECOND
    if not condition.stale:
        yield from _geophones(condition.channel_states)
        yield from _newest_stack(status)
    if profile := condition.current_inversion(status.profile):
        yield from _profile(profile)


def _alerts(rows: Sequence[AlertRow], reference: Georeference | None) -> Iterator[Sample]:
    for kind in ("local", "site"):
        yield Metric.GROUND_ALERT, any(row.alert.kind == kind and not row.held for row in rows), kind
    for row in rows:
        alert, labels = row.located, (row.alert.kind, row.alert.key)
        yield Metric.ALERT_CHANGE_RATIO, alert.change_percent / 100, *labels
        yield Metric.ALERT_TOP_DEPTH_METERS, alert.depth_m[0], *labels
        yield Metric.ALERT_BOTTOM_DEPTH_METERS, alert.depth_m[1], *labels
        yield Metric.ALERT_RAISED_TIMESTAMP_SECONDS, alert.raised_ns / SECOND, *labels
        yield Metric.ALERT_ACKNOWLEDGED, bool(row.acknowledgements), *labels
        yield Metric.ALERT_HELD, row.held, *labels
        found = whereabouts(row.place, reference)
        for metric, value in (
            (Metric.ALERT_LATITUDE_DEGREES, found["latitude"]),
            (Metric.ALERT_LONGITUDE_DEGREES, found["longitude"]),
            (Metric.ALERT_CALLED_TIMESTAMP_SECONDS, row.called_ns and row.called_ns / SECOND),
            (Metric.ALERT_GROWING, alert.trend and _GROWTH[alert.trend]),
            (Metric.ALERT_POSITION_METERS, alert.position_m),
            (Metric.ALERT_X_METERS, alert.x_m),
            (Metric.ALERT_Y_METERS, alert.y_m),
            (Metric.ALERT_CAVITY_METERS, alert.cavity_m),
        ):
            if value is not None:
                yield metric, value, *labels


def _works(current: Sequence[Works], reference: Georeference | None) -> Iterator[Sample]:
    for state in ("planned", "active"):
        yield Metric.WORKS, sum(each.state == state for each in current), state
    for each in current:
        yield Metric.WORKS_START_TIMESTAMP_SECONDS, each.from_ns / SECOND, each.key
        yield Metric.WORKS_END_TIMESTAMP_SECONDS, each.to_ns / SECOND, each.key
        yield Metric.WORKS_X_METERS, round(each.x_m, 2), each.key
        yield Metric.WORKS_Y_METERS, round(each.y_m, 2), each.key
        yield Metric.WORKS_RADIUS_METERS, each.radius_m, each.key
        if reference:
            latitude, longitude = reference.degrees(np.array([[each.x_m, each.y_m]]))[0]
            yield Metric.WORKS_LATITUDE_DEGREES, round(latitude, DEGREE_DECIMALS), each.key
            yield Metric.WORKS_LONGITUDE_DEGREES, round(longitude, DEGREE_DECIMALS), each.key


def _geophones(states: dict[str, str]) -> Iterator[Sample]:
    for channel, state in states.items():
        yield Metric.CHANNEL_OK, state == "ok", channel
    for state, count in Counter(states.values()).items():
        yield Metric.CHANNELS, count, state


def _newest_stack(status: SiteStatus) -> Iterator[Sample]:
    yield Metric.STACK_USABLE_SECONDS, status.stack.seconds_used
    yield Metric.UNMEASURED_SECONDS, status.unmeasured_ns / SECOND
    if curve := status.curve:
        labels = _numbers(curve.frequency_hz)
        for label, velocity in dict(zip(labels, curve.velocity_mps.tolist(), strict=True)).items():
            yield Metric.PHASE_VELOCITY_METERS_PER_SECOND, round(velocity, 3), label
    if status.change and status.change.stack.start_ns == status.stack.start_ns:
        yield from _change(status.change.value)
    if status.change:
        yield Metric.UNLEARNT_CHANNELS, len(status.unlearnt)
    if status.road:
        yield from _road(status.road)


def _coverage(coverage: Coverage | None) -> Iterator[Sample]:
    yield Metric.WATCHED_RATIO, rounded_share(coverage.array_share if coverage else 0) or 0
    yield Metric.ROAD_WATCHED_RATIO, rounded_share(coverage.road_share if coverage else 0) or 0
    if coverage:
        yield from _sensitivity(coverage.sensitivity)
    if coverage and (road := coverage.sensitivity.road):
        for depth, diameter_m in zip(_numbers(road.depth_m), road.median_diameter_m.tolist(), strict=True):
            yield Metric.DETECTABLE_CAVITY_METERS, round(diameter_m, 2), depth


def _profile(profile: Profile) -> Iterator[Sample]:
    for label, (vs_mps, std_mps) in zip(
        _numbers(DEPTHS_M), at_depths(profile, DEPTHS_M).T.round(3), strict=True
    ):
        yield Metric.SHEAR_VELOCITY_METERS_PER_SECOND, vs_mps, label
        yield Metric.SHEAR_VELOCITY_STD_METERS_PER_SECOND, std_mps, label
    for average in profile.averages:
        yield Metric.MEAN_SHEAR_VELOCITY_METERS_PER_SECOND, round(average.vs_mps, 3), f"{average.depth_m:g}"
    yield Metric.RESOLVED_DEPTH_METERS, profile.resolved_depth_m
    yield Metric.PROFILE_MISFIT_RATIO, profile.misfit_percent / 100


def _change(change: Change) -> Iterator[Sample]:
    yield Metric.DVV_RATIO, change.dvv_percent / 100
    yield Metric.WAVEFORM_SIMILARITY_RATIO, change.similarity
    depths, layers = _depth_groups(change.top_m)
    for depth, ratio in zip(depths, _ratios(largest(change.percent, layers)), strict=True):
        yield Metric.SITE_SHEAR_VELOCITY_CHANGE_RATIO, ratio, depth
    axis_m = position_axis(change.position_m, MOST_POSITIONS)
    positions, cells = _numbers(axis_m), largest(onto_positions(change, axis_m).T, layers)
    for depth, row in zip(depths, cells, strict=True):
        for position, ratio in zip(positions, _ratios(row), strict=True):
            yield Metric.SHEAR_VELOCITY_CHANGE_RATIO, ratio, position, depth


def _sensitivity(sensitivity: Sensitivity) -> Iterator[Sample]:
    if not sensitivity.position_m.size:
        return
    depths, layers = _depth_groups(sensitivity.top_m)
    smallest = np.where(np.isnan(sensitivity.smallest_percent), np.inf, sensitivity.smallest_percent)
    median = np.sort(smallest, axis=0)[len(smallest) // 2]
    for depth, ratio in zip(depths, _ratios(np.maximum.reduceat(median, layers)), strict=True):
        yield Metric.DETECTABLE_CHANGE_RATIO, ratio, depth


def _road(found: RoadMap) -> Iterator[Sample]:
    grid = found.grid
    first = np.arange(0, len(grid.along_m), math.ceil(len(grid.along_m) / MOST_POSITIONS))
    middle_m = (grid.along_m[first] + np.maximum.reduceat(grid.along_m, first)) / 2
    highest = np.fmax.reduceat(np.fmax.reduce(grid.raster(found.score)), first)
    for along, score in zip(_numbers(middle_m), highest.round(2).tolist(), strict=True):
        yield Metric.ROAD_SLOWING_SIGMAS, score, along


def _depth_groups(top_m: Floats) -> tuple[list[str], Integers]:
    """The top of each group of layers, and its first layer."""
    first = np.arange(0, len(top_m), math.ceil(len(top_m) / MOST_CHANGE_DEPTHS))
    return _numbers(top_m[first]), first


def _ratios(percent: Floats) -> list[float]:
    ratios: list[float] = (percent.astype(float) / 100).round(6).tolist()
    return ratios


def _numbers(values: Floats) -> list[str]:
    return [f"{round(value, 2) + 0:g}" for value in values.tolist()]


def _station(health: SiteHealth, now_ns: int) -> Iterator[Sample]:
    yield from _ingest(health, now_ns)
    for kind, job in health.jobs.items():
        yield Metric.JOBS_TOTAL, job.finished, kind
        yield Metric.JOB_FAILURES_TOTAL, job.failed, kind
        yield Metric.JOB_SECONDS_TOTAL, job.seconds, kind
    for destination in health.destinations:
        yield Metric.NOTICES_WAITING, destination.waiting, destination.name
        yield Metric.NOTICE_WAIT_SECONDS, round(destination.wait_s), destination.name
        yield Metric.NOTICES_SET_ASIDE, destination.set_aside, destination.name
        yield Metric.NOTICES_SENT_TOTAL, destination.sent, destination.name
        yield Metric.NOTICE_FAILURES_TOTAL, destination.failures, destination.name
        yield Metric.NOTICES_DROPPED_TOTAL, destination.dropped, destination.name
    yield Metric.QUEUE_LENGTH, health.waiting_deliveries, "deliveries"
    yield Metric.QUEUE_LENGTH, health.waiting_stacks, "stacks"
    yield Metric.QUEUE_LENGTH, health.waiting_analyses, "analyses"
    yield Metric.PROCESSING_OK, health.problem is None
    yield Metric.STORING, health.storing
    yield Metric.STORED_BYTES, health.archive_bytes, "archive"
    yield Metric.STORED_BYTES, health.results_bytes, "results"
    if health.disk_total_bytes:
        yield Metric.DISK_FREE_BYTES, health.disk_free_bytes
        yield Metric.DISK_SIZE_BYTES, health.disk_total_bytes


def _ingest(health: SiteHealth, now_ns: int) -> Iterator[Sample]:
    # Before the archive is open there are no totals, and a zero would read as a counter's reset.
    if health.channels:
        yield Metric.SAMPLES_TOTAL, sum(channel.samples for channel in health.channels)
        yield Metric.GAPS_TOTAL, sum(channel.gaps for channel in health.channels)
        yield Metric.DUPLICATES_TOTAL, sum(channel.duplicates for channel in health.channels)
        for reason, count in {**_NO_BAD_PACKETS, **health.bad_packets}.items():
            yield Metric.BAD_PACKETS_TOTAL, count, reason
    if through_ns := [c.stored_through_ns for c in health.channels if c.stored_through_ns is not None]:
        yield Metric.DATA_LATENCY_SECONDS, round((now_ns - statistics.median(through_ns)) / SECOND, 3)
    for channel in health.unlisted:
        yield Metric.UNLISTED_CHANNEL, 1, channel
    for source in health.sources:
        yield Metric.SOURCE_CONNECTED, source.connected, source.name
        yield Metric.SOURCE_RECONNECTS_TOTAL, source.reconnects, source.name
        yield Metric.SOURCE_FALLING_BEHIND, source.falling_behind, source.name
        yield Metric.SOURCE_LOSSES_TOTAL, source.losses, source.name
        if source.lag_s is not None:
            yield Metric.SOURCE_LAG_SECONDS, round(source.lag_s, 3), source.name
        if source.last_loss_unix_s is not None:
            yield Metric.SOURCE_LAST_LOSS_TIMESTAMP_SECONDS, round(source.last_loss_unix_s), source.name
