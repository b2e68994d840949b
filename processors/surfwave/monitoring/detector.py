"""Raise, follow and clear alerts, from readings of any origin."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surfwave.arrays import Flags, Floats
from surfwave.monitoring.cavities import fit_scatterer, sphere_diameter_m
from surfwave.monitoring.cells import Cells, Reading
from surfwave.monitoring.depth import SIZING_HEALING, invert_change, unhealed
from surfwave.monitoring.evidence import (
    FALL,
    RISE,
    RISE_RATIO,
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
from surfwave.monitoring.state import OpenAlert, Runs, WatchState

MOST_EVIDENCE = 12
# Hysteresis: an alert clears only below this share of the threshold that raised it.
CLEAR_SHARE = 0.5
# By this age an alert's own change has passed into the recent past, so a further step is a new event.
SETTLED_NS = round(5 * RECENT_DAYS.max() * DAY_NS)
# A slow zone's shadow is faster, and can be the stronger of the two; loosening is the likelier cause.
RISE_DISCOUNT = 0.75
# For a site alert, all but a quarter of the places must show this share of the whole array's change.
WHOLE_SHARE = 0.4
PATCHY_SHARE = 0.25
# In simulated streets, a spot in the image had side lobes of up to 0.4 of its score, as far as 20 pixels away.
SIDE_LOBE_SHARE, SIDE_LOBE_PIXELS = 0.55, 30
# A spot is centred on the pixels above this share of its peak; lower down it leans towards the geophones.
PEAK_TOP_SHARE = 0.8


@dataclass(frozen=True, eq=False)
class _Moment:
    """Everything that is known at the end of one reading."""

    cells: Cells
    settings: AlertSettings
    memory: Memory
    terms: Floats
    evidence: Evidence
    runs: Runs
    measured_ns: tuple[int, ...]

    @cached_property
    def run_scores(self) -> Floats:
        return self.evidence.scores_of(self.runs.percent)

    @property
    def end_ns(self) -> int:
        return self.measured_ns[-1]


def first_state(cells: Cells) -> WatchState:
    return WatchState(blank_memory(cells), no_runs(cells))


def judge(
    state: WatchState,
    cells: Cells,
    reading: Reading,
    end_ns: int,
    weather: Mapping[str, float],
    settings: AlertSettings,
) -> tuple[WatchState, tuple[Alert, ...]]:
    """Take one reading, and return the new state and the alerts that it raised, updated or cleared."""
    memory = with_weather(state.memory, weather)
    terms = terms_of(reading, memory, cells)
    memory = with_accepted(memory, terms, settings.clearing)
    evidence = weigh(cells, memory, terms, reading.noise, settings)
    runs = extended(state.runs, evidence, end_ns, settings.persistence)
    measured_ns = (*state.measured_ns[1 - MOST_EVIDENCE :], end_ns)
    now = _Moment(cells, settings, memory, terms, evidence, runs, measured_ns)

    alerts = _with_new([_followed(each, now) for each in state.open_alerts], now)
    calm = evidence.scores[FROM_DAYS].max(axis=(0, 2)) < SUSPECT_SCORE
    memory = learnt(memory, terms, reading.noise, calm, end_ns - measured_ns[-2:][0])
    for each in alerts:
        if each.alert.cleared_ns is not None and each.alert.replaced_by is None:
            memory, runs = _forgotten(memory, runs, terms, _around(each.row, cells))
    still_open = tuple(each for each in alerts if each.alert.cleared_ns is None)
    touched = tuple(each.alert for each in alerts if each.alert not in state.alerts)
    return WatchState(memory, runs, still_open, measured_ns), touched


def released(state: WatchState, cells: Cells, key: str, *, accept: bool) -> WatchState:
    """Stop following an alert that has ended elsewhere. To `accept` it makes the ground there normal from now on.

    Places that are nearer to another open alert stay as they are.
    """
    (held,) = (each for each in state.open_alerts if each.alert.key == key)
    others = tuple(each for each in state.open_alerts if each is not held)
    rows = _around(held.row, cells)
    for other in others:
        rows = rows & (cells.distance_m(held.row) <= cells.distance_m(other.row))
    memory = state.memory
    if accept:
        memory = replace(memory, accepting=np.where(rows, 1, memory.accepting).astype(np.int32))
    else:
        # The recent past holds the alert's own change, so its end would look like a step.
        memory = replace(memory, recent=np.where(rows[:, None, None], memory.origin, memory.recent))
    return replace(
        state, memory=memory, runs=replace(state.runs, length=state.runs.length * ~rows), open_alerts=others
    )


def _followed(held: OpenAlert, now: _Moment) -> OpenAlert:
    """Update an alert's size and depth, or clear it. Only a reading that could have seen it counts."""
    row, memory = held.row, now.memory
    weights = now.evidence.weights[row, held.slab]
    if np.isnan(weights).any():
        return held
    moved = now.terms[row] - widened(held.reference, now.terms.shape[2])
    percent = departure(moved, memory.gains[row], memory.gain_covariance[row]).percent
    if held.sign * weights @ np.nan_to_num(percent) >= held.clear_percent:
        before = np.where(np.isfinite(held.percent), held.percent, percent)
        mean = before + (percent - before) / now.settings.persistence
        doubted = (
            held.doubted
            and int(now.runs.length[:, SIGNS.index(held.sign), row].max()) < now.settings.persistence
        )
        return replace(
            held, alert=_sized(held.alert, mean, row, now), percent=mean, quiet_stacks=0, doubted=doubted
        )
    covariance = now.cells.covariance(row, np.nan_to_num(now.evidence.std_percent[row]))
    if weights @ covariance @ weights > held.clear_percent**2:
        return held
    if held.quiet_stacks + 1 < now.settings.clearing:
        return replace(held, quiet_stacks=held.quiet_stacks + 1)
    return replace(held, alert=replace(held.alert, cleared_ns=now.end_ns))


def _with_new(alerts: list[OpenAlert], now: _Moment) -> list[OpenAlert]:
    """Add an alert for each confirmed change that no alert accounts for, the strongest first."""
    runs = now.runs
    confirmed = (runs.length >= now.settings.persistence) & (runs.score >= 1) & now.evidence.measured
    confirmed &= now.memory.accepting == 0
    # Ground that seems faster in an image is the side lobe of a slow spot, or a repair.
    confirmed[:, RISE, now.cells.pixels] = False
    found = [(int(reference), int(side), int(row)) for reference, side, row in np.argwhere(confirmed)]
    for reference, side, row in sorted(found, key=lambda at: -_strength(at[0], at[1], at[2], now)):
        if now.cells.is_pixel[row] and not _is_peak(reference, row, now):
            continue
        zone = _zone(row, side, now)
        owners = [each for each in alerts if _accounts_for(each, reference, side, row, zone, now)]
        if len(owners) == 1 and _is_misplaced(owners[0], reference, row, now):
            alerts = [_moved(each, reference, row, now) if each in owners else each for each in alerts]
            continue
        fresh_step = reference != FROM_BASELINE and all(
            each.sign == SIGNS[side]
            and runs.began_ns[reference, side, row] - each.alert.raised_ns > SETTLED_NS
            for each in owners
        )
        if (owners and not fresh_step) or _overshadowed(reference, side, row, now) or _patchy(side, row, now):
            continue
        new = _raised(reference, side, row, now)
        for old in owners:
            if old.row == row:
                # The new alert takes over the old change too, and clears only when both have gone.
                new = replace(new, reference=old.reference)
        alerts = [_replaced(each, new) if each in owners else each for each in alerts] + [new]
    return alerts


def _strength(reference: int, side: int, row: int, now: _Moment) -> float:
    return float(now.run_scores[reference, side, row].max()) * (RISE_DISCOUNT if side == RISE else 1)


def _is_peak(reference: int, row: int, now: _Moment) -> bool:
    """Whether a pixel is more than the side lobe of a stronger spot, slow or fast."""
    scores = now.run_scores[reference].max(axis=2)
    near = now.cells.is_pixel & (now.cells.distance_m(row) <= SIDE_LOBE_PIXELS * now.cells.pixel_m)
    return bool(
        scores[FALL, row] >= SIDE_LOBE_SHARE * np.maximum(scores[FALL], RISE_RATIO * scores[RISE])[near].max()
    )


def _is_misplaced(held: OpenAlert, reference: int, row: int, now: _Moment) -> bool:
    """Whether the image shows, well away from the geophones, the seat of what they saw below themselves."""
    cells = now.cells
    if cells.is_pixel[held.row] or not cells.is_pixel[row]:
        return False
    stronger = _strength(reference, FALL, row, now) > _strength(
        reference, SIGNS.index(held.sign), held.row, now
    )
    return stronger and bool(cells.distance_m(row)[cells.places].min() > cells.link_m / 2)


def _moved(held: OpenAlert, reference: int, row: int, now: _Moment) -> OpenAlert:
    new, old = _raised(reference, FALL, row, now), held.alert
    return replace(
        new, alert=replace(new.alert, key=old.key, raised_ns=old.raised_ns, evidence_ns=old.evidence_ns)
    )


def _overshadowed(reference: int, side: int, row: int, now: _Moment) -> bool:
    """Whether a stronger change nearby is about to be confirmed, and is the true seat of this one."""
    if now.cells.is_pixel[row]:
        return False
    near = now.cells.distance_m(row) <= now.cells.shadow_m
    pending = (now.runs.length[reference] >= max(now.settings.persistence - 1, 1)) & near
    own = _strength(reference, side, row, now)
    patient = now.runs.length[reference, side, row] <= now.settings.persistence
    return bool(patient) and any(
        other != side and _strength(reference, other, at, now) > own for other, at in np.argwhere(pending)
    )


def _patchy(side: int, row: int, now: _Moment) -> bool:
    """Whether the whole array seems changed only through a part of it, which is that part's alert."""
    if row < len(now.cells.xy_m):
        return False
    reference = int(now.run_scores[:, side, row].max(axis=1).argmax())
    weights = now.evidence.weights[row, now.run_scores[reference, side, row].argmax()]
    moved = now.terms - now.memory.references[reference]
    seen = weights > 0
    change = SIGNS[side] * (moved[:, seen, 0] + moved[:, seen, 1])
    if reference == FROM_BASELINE:
        change[:-1] -= SIGNS[side] * now.memory.origin[-1, seen, 0]
    # Each place is set against the whole array in the bands that both have.
    surplus = (change[:-1] - WHOLE_SHARE * change[-1]) * weights[seen]
    surplus = surplus[now.cells.places]
    measured = np.isfinite(surplus).any(axis=1)
    return bool(np.sum(np.nansum(surplus, axis=1) < 0) > PATCHY_SHARE * measured.sum())


def _zone(row: int, side: int, now: _Moment) -> Flags:
    """The rows that join `row` through others that are suspect in the same sense."""
    cells = now.cells
    suspect = now.runs.length[:, side].any(axis=0) | ~(now.evidence.measured | cells.is_pixel)
    suspect &= cells.is_pixel == cells.is_pixel[row]
    zone, waiting = np.arange(len(suspect)) == row, [row]
    while waiting:
        linked = cells.distance_m(waiting.pop()) <= cells.link_m
        waiting += np.flatnonzero(linked & suspect & ~zone).tolist()
        zone |= linked
    return np.asarray(zone)


def _accounts_for(held: OpenAlert, reference: int, side: int, row: int, zone: Flags, now: _Moment) -> bool:
    """Whether a change is the alert's own zone, that zone's shadow, or its recovery."""
    if held.alert.replaced_by is not None:
        return False
    cells = now.cells
    if cells.is_pixel[held.row] and not cells.is_pixel[row]:
        # A scatterer bends the waves along the geophones, whichever way, as far as it casts a shadow.
        return bool(cells.distance_m(row)[held.row] <= cells.shadow_m)
    if cells.is_pixel[row]:
        return bool(zone[held.row] or cells.distance_m(row)[held.row] <= 2 * cells.link_m)
    if held.sign == SIGNS[side]:
        return bool(zone[held.row])
    if SIGNS[side] > 0 and reference != FROM_BASELINE and zone[held.row]:
        return True
    behind = now.cells.shadow_m > 0 and now.cells.distance_m(held.row)[zone].min() <= now.cells.shadow_m
    if not behind or held.alert.kind == "site":
        return False
    return SIGNS[side] > 0 or _strength(reference, side, row, now) < _strength(reference, 1, held.row, now)


def _raised(reference: int, side: int, row: int, now: _Moment) -> OpenAlert:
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
    if now.cells.is_pixel[row]:
        alert = _placed_in_image(alert, reference, row, now)
    elif not is_site:
        alert = _placed(alert, reference, side, row, now)
    before = now.memory.references[reference, row]
    clear_percent = CLEAR_SHARE * float(threshold[slab])
    return OpenAlert(_sized(alert, percent, row, now), row, slab, SIGNS[side], before, percent, clear_percent)


def _placed(alert: Alert, reference: int, side: int, row: int, now: _Moment) -> Alert:
    """Centre an alert on the places around `row` that show over half of its change."""
    cells = now.cells
    percent = np.nan_to_num(now.runs.percent[reference, side, :-1]) * now.evidence.measured[:-1, None]
    size = SIGNS[side] * percent @ now.evidence.weights[row, now.run_scores[reference, side, row].argmax()]
    weights = np.maximum(size - size[row] / 2, 0) * (_zone(row, side, now) & ~cells.is_pixel)[:-1]
    weights /= weights.sum()
    position_m, x_m, y_m = (weights @ np.c_[cells.position_m, cells.xy_m]).round(2).tolist()
    alert = replace(alert, position_m=position_m, x_m=x_m, y_m=y_m)
    if not cells.resolution_m:
        return alert
    # The top half of a peak is near a parabola, whose variance is a twentieth of its squared width.
    seen_squared = 20 * np.linalg.eigvalsh(np.cov(cells.xy_m.T, aweights=weights, bias=True))[-1]
    return replace(
        alert,
        width_m=round(float(max(seen_squared - cells.resolution_m**2, cells.resolution_m**2)) ** 0.5, 1),
    )


def _placed_in_image(alert: Alert, reference: int, row: int, now: _Moment) -> Alert:
    """Centre an alert on the top of its peak. Its width is that of a disc as large as the peak at half height."""
    cells = now.cells
    scores = now.run_scores[reference, FALL, :-1, now.run_scores[reference, FALL, row].argmax()]
    share = scores / scores[row] * (cells.is_pixel & (cells.distance_m(row) <= cells.link_m))[:-1]
    weights = np.maximum(share - PEAK_TOP_SHARE, 0)
    position_m, x_m, y_m = (weights @ np.c_[cells.position_m, cells.xy_m] / weights.sum()).round(2).tolist()
    width_m = round(2 * cells.pixel_m * math.sqrt(np.count_nonzero(share > 0.5) / math.pi), 1)
    placed = replace(alert, position_m=position_m, x_m=x_m, y_m=y_m, width_m=width_m)
    return replace(placed, seen_by="imaging", either_side=cells.mirrored)


def _sized_in_image(alert: Alert, percent: Floats, row: int, now: _Moment) -> Alert:
    cells, std, weights = now.cells, now.evidence.std_percent[row], now.evidence.weights[row]
    scatterer = fit_scatterer(percent, std, cells)
    variance = np.einsum("sb,bc,sc->s", weights, cells.covariance(row, np.nan_to_num(std)), weights)
    return replace(
        alert,
        depth_m=scatterer.depth_m,
        change_percent=scatterer.change_percent(alert.width_m or cells.pixel_m),
        score=round(float(np.nanmax(-weights @ np.nan_to_num(percent) / np.sqrt(variance))), 1),
        cavity_m=round(float(sphere_diameter_m(np.array(scatterer.volume_m3))), 1),
    )


def _sized(alert: Alert, percent: Floats, row: int, now: _Moment) -> Alert:
    if now.cells.is_pixel[row]:
        return _sized_in_image(alert, percent, row, now)
    cells, std = now.cells, now.evidence.std_percent[row]
    kernels = cells.kernels * (
        unhealed(alert.width_m, cells.wavelength_m[:, None], SIZING_HEALING) if alert.width_m else 1
    )
    known = np.where(np.isfinite(std), percent, np.nan)
    depth = invert_change(
        known, cells.covariance(row, std), kernels, cells.top_m, (alert.width_m or np.inf) / 2
    )
    return replace(
        alert, depth_m=depth.slab_m, change_percent=round(100 * math.expm1(depth.slab_percent / 100), 2)
    )


def _replaced(old: OpenAlert, new: OpenAlert) -> OpenAlert:
    return replace(old, alert=replace(old.alert, cleared_ns=new.alert.raised_ns, replaced_by=new.alert.key))


def _around(row: int, cells: Cells) -> Flags:
    near: Flags = cells.distance_m(row) <= cells.shadow_m + 2 * cells.link_m
    return near


def _forgotten(memory: Memory, runs: Runs, terms: Floats, rows: Flags) -> tuple[Memory, Runs]:
    """Restart the recent past where an alert has cleared, so that the recovery is not a step of its own."""
    restart = rows[:, None, None] & np.isfinite(terms).all(axis=2, keepdims=True)
    recent = np.where(restart, terms, memory.recent).astype(np.float32)
    return replace(memory, recent=recent), replace(runs, length=runs.length * ~rows)
