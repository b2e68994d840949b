"""Raise, follow and clear alerts, from readings of any origin.

A `row` is a location: a place below the geophones, a pixel under the road, or the whole array. A `slab` is a depth
interval, for which there is a matched filter, and a `side` indexes a fall or a rise. Change is measured from each of
three references: the baseline, and running means over the last days and the last hours.

One anomaly is one alert for its whole life, however it grows or moves. It clears once its change has stayed under half
of its threshold (`_followed`). The daemon's `alerts/ledger.py` has the other ways in which it ends.

Thresholds that name no other source were chosen by judgement, and adjusted on simulated traffic, and on eight months
of real curves from beside a railway. Tests on those data are therefore no independent evidence for them.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from surfwave.arrays import Flags, Floats
from surfwave.monitoring.attribution import (
    accounts_for,
    awaits_stronger_neighbour,
    is_misplaced,
    is_only_partial,
    is_peak,
    is_refuted_by_image,
    may_be_queue,
    side_lobes,
)
from surfwave.monitoring.cells import CellChanges, Cells
from surfwave.monitoring.evidence import (
    FALL,
    RISE,
    SIGNS,
    SUSPECT_SCORE,
    Evidence,
    extended,
    no_runs,
    weigh,
)
from surfwave.monitoring.findings import Alert
from surfwave.monitoring.seasons import (
    DAY_NS,
    FROM_BASELINE,
    FROM_DAYS,
    FROM_HOURS,
    LONG_SUM,
    RECENT_DAYS,
    Memory,
    blank_memory,
    departure,
    learnt,
    terms_of,
    widened,
    with_accepted,
    with_weather,
)
from surfwave.monitoring.settings import AlertSettings
from surfwave.monitoring.sizing import drawn_towards, placed, sized
from surfwave.monitoring.state import OpenAlert, Runs, WatchState
from surfwave.monitoring.step import DetectorStep, strength, zone_of
from surfwave.monitoring.trend import ChangeSeries

MOST_EVIDENCE = 12
# A change is sudden if this share of it is new against the last hours.
SUDDEN_SHARE = 0.65
# Hysteresis: an alert clears only below this share of the threshold that raised it.
CLEAR_SHARE = 0.5
# Its level is at least this many standard deviations of a usual stack, or no stack could show that it has gone.
CLEAR_SIGMAS = 1.3
# An alert moves to a row that has become this many times as strong as its own.
MOVE_RATIO = 1.15


def first_state(cells: Cells) -> WatchState:
    return WatchState(blank_memory(cells), no_runs(cells))


def judge(
    state: WatchState,
    cells: Cells,
    reading: CellChanges,
    end_ns: int,
    weather: Mapping[str, float],
    settings: AlertSettings,
) -> tuple[WatchState, tuple[Alert, ...], Evidence]:
    """Take one reading. Returns the new state, the alerts that it raised, updated or cleared, and its evidence."""
    memory = with_weather(state.memory, weather)
    terms = terms_of(reading, memory, cells)
    evidence = weigh(cells, memory, terms, reading.noise, settings)
    runs = extended(state.runs, evidence, end_ns, settings.persistence)
    measured_ns = (*state.measured_ns[1 - MOST_EVIDENCE :], end_ns)
    now = DetectorStep(cells, settings, memory, terms, evidence, runs, measured_ns)

    alerts = _with_new([_followed(each, now) for each in state.open_alerts], now)
    calm = evidence.scores[FROM_DAYS].max(axis=(0, 2)) < SUSPECT_SCORE
    calm &= ~memory.muted
    # What an anomaly does is no season, and no noise.
    for each in alerts:
        calm &= (cells.distance_m(each.row) > cells.link_m) | (each.alert.kind == "site")
    # Nor is a queue the array's recent past, or its end would be a fall.
    of_ground = terms.copy()
    of_ground[-1] = np.nan if may_be_queue(now) else terms[-1]
    memory = learnt(memory, of_ground, reading.noise, calm, end_ns - measured_ns[-2:][0])
    for each in alerts:
        if each.alert.cleared_ns is not None:
            memory, runs = _forgotten(memory, runs, terms, _around(each.row, cells))
    if memory.accepting.any():
        memory, runs = _accepted(memory, runs, now)
    still_open = tuple(each for each in alerts if each.alert.cleared_ns is None)
    touched = tuple(each.alert for each in alerts if each.alert not in state.alerts)
    return WatchState(memory, runs, still_open, measured_ns), touched, evidence


def released(state: WatchState, cells: Cells, key: str, *, accept: bool) -> WatchState:
    """Stop following an alert that has ended elsewhere. To `accept` it makes the ground there normal from now on."""
    (rows, muted), memory, runs = relearnt_rows(state, cells, key), state.memory, state.runs
    if accept:
        memory = replace(
            memory,
            accepting=np.where(rows, 1, memory.accepting).astype(np.int32),
            next_origin=np.where(rows[:, None, None], memory.origin, memory.next_origin),
            muted=memory.muted | muted,
        )
    else:
        # The recent past holds the alert's own change, so its end would look like a step.
        memory = replace(memory, recent=np.where(rows[:, None, None], memory.origin, memory.recent))
        runs = replace(runs, length=runs.length * ~rows)
    others = tuple(each for each in state.open_alerts if each.alert.key != key)
    return replace(state, memory=memory, runs=runs, open_alerts=others)


def relearnt_rows(state: WatchState, cells: Cells, key: str) -> tuple[Flags, Flags]:
    """The rows that an alert's end concerns, and those of them in which a new change would pass for its own.

    Rows that are nearer to another open alert are left to that.
    """
    (held,) = (each for each in state.open_alerts if each.alert.key == key)
    rows, distance_m = _around(held.row, cells), cells.distance_m(held.row)
    for other in state.open_alerts:
        rows &= distance_m <= cells.distance_m(other.row)
    slow = state.runs.length[:, FALL].any(axis=0) & cells.is_pixel
    own = ~cells.is_pixel | (distance_m <= 2 * cells.link_m) | cells.joined(held.row, slow, cells.link_m)
    return rows, rows & own


def _followed(held: OpenAlert, now: DetectorStep) -> OpenAlert:
    """Update an alert's size and depth, or clear it. Only a reading that could have seen it counts."""
    held = _recentred(held, now)
    row, memory = held.row, now.memory
    weights = now.evidence.weights[row, held.slab]
    if np.isnan(weights).any():
        return held
    moved = now.terms[row] - widened(held.reference, now.terms.shape[2])
    percent = departure(moved, memory.gains[row], memory.gain_covariance[row]).percent
    std = now.evidence.std_percent[row]
    if held.sign * weights @ np.nan_to_num(percent) >= held.clear_percent:
        doubted = (
            held.doubted
            and int(now.runs.length[:, SIGNS.index(held.sign), row].max()) < now.settings.persistence
        )
        return replace(sized(_with_stack(held, percent, now), now), quiet_stacks=0, doubted=doubted)
    if weights @ now.cells.covariance(row, np.nan_to_num(std)) @ weights > held.clear_percent**2:
        return held
    # An alert that is fading keeps the size that it last had.
    held = _with_stack(held, percent, now)
    held = replace(held, alert=replace(held.alert, trend=sized(held, now).alert.trend))
    if held.quiet_stacks + 1 < now.settings.clearing:
        return replace(held, quiet_stacks=held.quiet_stacks + 1)
    return replace(held, alert=replace(held.alert, cleared_ns=now.end_ns))


def _recentred(held: OpenAlert, now: DetectorStep) -> OpenAlert:
    """Follow a change as it spreads to one side, or rises, for as long as it is plain to see."""
    cells, side = now.cells, SIGNS.index(held.sign)
    if held.alert.kind == "site":
        return held
    lasting = (now.runs.length[:, side] >= now.settings.persistence) & now.evidence.measured
    near = (cells.distance_m(held.row) <= cells.link_m) & (cells.is_pixel == cells.is_pixel[held.row])
    scores = now.run_scores[:, side] * (lasting & near)[..., None]
    reference, row, slab = (int(each) for each in np.unravel_index(scores.argmax(), scores.shape))
    if scores[reference, row, slab] < 1:
        return held
    if scores[reference, row, slab] > MOVE_RATIO * scores[reference, held.row, held.slab]:
        held = replace(held, row=row, slab=slab)
    return replace(held, alert=drawn_towards(held.alert, placed(held.alert, reference, side, row, now)))


def _with_stack(held: OpenAlert, percent: Floats, now: DetectorStep) -> OpenAlert:
    std = now.evidence.std_percent[held.row]
    series = held.series or ChangeSeries.of(
        held.percent, std, now.end_ns, now.end_ns, now.settings.persistence
    )
    return replace(held, series=series.extended(percent, std, now.end_ns))


def _with_new(alerts: list[OpenAlert], now: DetectorStep) -> list[OpenAlert]:
    """Add an alert for each confirmed change that no alert accounts for, the strongest first."""
    runs = now.runs
    confirmed = (runs.length >= now.settings.persistence) & (runs.score >= 1) & now.evidence.measured
    confirmed &= ~now.memory.muted
    # Ground that seems faster in an image is the side lobe of a slow spot, or a repair.
    confirmed[:, RISE, now.cells.pixels] = False
    confirmed[:, RISE, -1] &= not may_be_queue(now)
    found = [(int(reference), int(side), int(row)) for reference, side, row in np.argwhere(confirmed)]
    for reference, side, row in sorted(found, key=lambda at: -strength(at[0], at[1], at[2], now)):
        if now.cells.is_pixel[row] and not is_peak(reference, row, now):
            continue
        zone = zone_of(row, side, now)
        owners = [each for each in alerts if accounts_for(each, reference, side, row, zone, now)]
        if len(owners) == 1 and is_misplaced(owners[0], reference, row, now):
            alerts = [_moved(each, reference, row, now) if each in owners else each for each in alerts]
            continue
        if not (
            owners
            or awaits_stronger_neighbour(reference, side, row, now)
            or is_only_partial(side, row, now)
            or is_refuted_by_image(reference, side, row, zone, now)
        ):
            alerts = [*alerts, _raised(reference, side, row, now)]
    return alerts


def _raised(reference: int, side: int, row: int, now: DetectorStep) -> OpenAlert:
    percent = now.runs.percent[reference, side, row].astype(float)
    threshold = now.evidence.threshold_percent[reference, row]
    slab = int(now.run_scores[reference, side, row].argmax())
    is_site = row == len(now.cells.xy_m)
    began_ns = now.runs.began_ns[reference, side, row]
    alert = Alert(
        key=f"site-{now.end_ns // 10**9}-{side}"
        if is_site
        else f"local-{now.end_ns // 10**9}-{2 * row + side}",
        kind="site" if is_site else "local",
        raised_ns=now.end_ns,
        cleared_ns=None,
        depth_m=(0.0, 0.0),
        change_percent=0.0,
        evidence_ns=tuple(time_ns for time_ns in now.measured_ns if time_ns >= began_ns),
    )
    if not is_site:
        alert = placed(alert, reference, side, row, now)
    cells, weights = now.cells, now.evidence.weights[row, slab]
    usual_percent = np.sqrt(weights @ cells.covariance(row, np.nan_to_num(cells.std_percent[row])) @ weights)
    clear_percent = float(
        max(CLEAR_SHARE * threshold[slab], CLEAR_SIGMAS * usual_percent * cells.is_pixel[row])
    )
    before, series = _history(reference, side, row, slab, now)
    return sized(OpenAlert(alert, row, slab, SIGNS[side], before, percent, clear_percent, series=series), now)


def _history(
    reference: int, side: int, row: int, slab: int, now: DetectorStep
) -> tuple[Floats, ChangeSeries]:
    """The terms that a new alert's change counts from, and its series so far.

    A sudden change begins with its run. One that has crept in counts from the baseline if it is larger from there, and
    its series begins with what the last days already held of it.
    """
    began_ns, std = int(now.runs.began_ns[reference, side, row]), now.evidence.std_percent[row]
    stacks = min(int(now.runs.length[reference, side, row]), now.settings.persistence)
    percent, references = now.evidence.percent[:, row], now.memory.references[:, row]
    output = SIGNS[side] * np.nan_to_num(percent) @ now.evidence.weights[row, slab]
    level = now.runs.percent[reference, side, row].astype(float)
    if reference != LONG_SUM and output[FROM_HOURS] >= SUDDEN_SHARE * output[reference]:
        return references[reference], ChangeSeries.of(level, std, began_ns, now.end_ns, stacks)
    if reference != LONG_SUM and output[FROM_BASELINE] > output[reference]:
        reference, level = FROM_BASELINE, level + percent[FROM_BASELINE] - percent[reference]
    earlier = percent[FROM_BASELINE if reference == LONG_SUM else reference] - percent[FROM_DAYS]
    # An outage counts as one day in the running means, which then reach back farther.
    gaps_ns = np.diff(now.measured_ns, prepend=now.measured_ns[0] - 1)
    days_ns = round(RECENT_DAYS.max() * DAY_NS * gaps_ns.sum() / np.minimum(gaps_ns, DAY_NS).sum())
    series = ChangeSeries.of(earlier, std, began_ns - 3 * days_ns, began_ns - days_ns, 2 * stacks)
    return references[reference], series.followed_by(
        ChangeSeries.of(level, std, began_ns, now.end_ns, stacks)
    )


def _moved(held: OpenAlert, reference: int, row: int, now: DetectorStep) -> OpenAlert:
    new, old = _raised(reference, FALL, row, now), held.alert
    return replace(
        new, alert=replace(new.alert, key=old.key, raised_ns=old.raised_ns, evidence_ns=old.evidence_ns)
    )


def _accepted(memory: Memory, runs: Runs, now: DetectorStep) -> tuple[Memory, Runs]:
    """Learn the ground around a closed alert as normal, but not a slow spot of its own that has appeared beside it."""
    scores = now.evidence.scores[FROM_BASELINE]
    spared = ~memory.muted & (
        scores[FALL].max(axis=1) >= np.maximum(side_lobes(scores, now.cells), SUSPECT_SCORE)
    )
    after = with_accepted(memory, now.terms, now.settings.clearing, spared)
    adopted = (memory.accepting > 0) & (after.accepting == 0) & ~spared
    return after, replace(runs, length=runs.length * ~adopted)


def _around(row: int, cells: Cells) -> Flags:
    near: Flags = cells.distance_m(row) <= cells.shadow_m + 2 * cells.link_m
    return near


def _forgotten(memory: Memory, runs: Runs, terms: Floats, rows: Flags) -> tuple[Memory, Runs]:
    """Restart the recent past where an alert has cleared, so that the recovery is not a step of its own."""
    restart = rows[:, None, None] & np.isfinite(terms).all(axis=2, keepdims=True)
    recent = np.where(restart, terms, memory.recent).astype(np.float32)
    return replace(memory, recent=recent), replace(runs, length=runs.length * ~rows)
