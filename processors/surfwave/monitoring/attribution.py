"""Whether a confirmed change is an anomaly of its own, or the side effect of another: one anomaly is one alert."""

import numpy as np

from surfwave.arrays import Flags, Floats
from surfwave.monitoring.cells import Cells
from surfwave.monitoring.evidence import FALL, RISE, RISE_RATIO, SIGNS
from surfwave.monitoring.seasons import DAY_NS, FROM_BASELINE, FROM_HOURS, LONG_SUM
from surfwave.monitoring.state import OpenAlert
from surfwave.monitoring.step import DetectorStep, strength

# For a site alert, all but a quarter of the places must show this share of the whole array's change.
WHOLE_SHARE = 0.4
PATCHY_SHARE = 0.25
# On simulated streets, a spot had side lobes of up to 0.4 of its score, as far as two wavelengths away. One that stands
# out in a single stack is taken out of the image, and beyond a wavelength left up to 0.2.
SIDE_LOBE_SHARE, LEFT_LOBE_SHARE, SIDE_LOBE_WAVELENGTHS = 0.55, 0.3, 3.3
# In finite differences, a zone or a cavity changed its pixels by 2.9 to 5.8 times as much as its place, and an
# idling lorry by 0.5 times at most. The image's running median weakens a zone of over a wavelength.
IMAGE_GAIN = 2.0
# On simulated streets, a closed lane and an idling lorry moved places by up to 2.1 thresholds.
TRAFFIC_SCORE = 3.0
# No rush hour lasts this long, whereas frost, drying and a risen water table do.
LONGEST_QUEUE_NS = DAY_NS // 2


def is_peak(reference: int, row: int, now: DetectorStep) -> bool:
    """Whether a pixel is more than the side lobe of a stronger spot, slow or fast."""
    scores = now.run_scores[reference]
    lobes = _lobe_shares(row, now.cells, summed=reference == LONG_SUM) * _spot_scores(scores)
    return bool(scores[FALL, row].max() >= lobes.max())


def side_lobes(scores: Floats, cells: Cells) -> Floats:
    """The score [row] that `is_peak` asks for beside the strong spots of one stack's `scores` [side, row, slab]."""
    spots, lobes = _spot_scores(scores) * cells.is_pixel, np.zeros(len(cells.is_pixel))
    for row in np.flatnonzero(spots * SIDE_LOBE_SHARE > 1).tolist():
        lobes = np.maximum(lobes, spots[row] * _lobe_shares(row, cells, summed=False))
    return lobes


def _spot_scores(scores: Floats) -> Floats:
    return np.asarray(np.maximum(scores[FALL], RISE_RATIO * scores[RISE]).max(axis=1))


def _lobe_shares(row: int, cells: Cells, *, summed: bool) -> Floats:
    """The share [row] of a spot's score that it leaves between this pixel and each other."""
    wavelengths = np.where(cells.is_pixel, cells.distance_m(row) / cells.middle_m, np.inf)
    share = np.where((wavelengths > 1) & (not summed), LEFT_LOBE_SHARE, SIDE_LOBE_SHARE)
    return np.asarray(share * (wavelengths <= SIDE_LOBE_WAVELENGTHS))


def is_misplaced(held: OpenAlert, reference: int, row: int, now: DetectorStep) -> bool:
    """Whether the image shows, well away from the geophones, the seat of what they saw below themselves."""
    cells = now.cells
    if cells.is_pixel[held.row] or not cells.is_pixel[row]:
        return False
    stronger = strength(reference, FALL, row, now) > strength(
        reference, SIGNS.index(held.sign), held.row, now
    )
    return stronger and bool(cells.distance_m(row)[cells.places].min() > cells.link_m / 2)


def awaits_stronger_neighbour(reference: int, side: int, row: int, now: DetectorStep) -> bool:
    """Whether a stronger change nearby is about to be confirmed, and is the true seat of this one."""
    if now.cells.is_pixel[row]:
        return False
    near = now.cells.distance_m(row) <= now.cells.shadow_m
    pending = (now.runs.length[reference] >= max(now.settings.persistence - 1, 1)) & near
    own = strength(reference, side, row, now)
    patient = now.runs.length[reference, side, row] <= now.settings.persistence
    return bool(patient) and any(
        other != side and strength(reference, other, at, now) > own for other, at in np.argwhere(pending)
    )


def is_only_partial(side: int, row: int, now: DetectorStep) -> bool:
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


def may_be_queue(now: DetectorStep) -> bool:
    """Whether a street's whole array has suddenly become faster, for no longer than a queue lasts.

    A source off line looks faster, never slower, and in a queue the near vehicles drown those that are in line.
    """
    run = FROM_HOURS, RISE, -1
    young = now.runs.length[run] > 0 and now.end_ns - now.runs.began_ns[run] < LONGEST_QUEUE_NS
    return bool(young and now.cells.is_pixel.any())


def accounts_for(
    held: OpenAlert, reference: int, side: int, row: int, zone: Flags, now: DetectorStep
) -> bool:
    """Whether a change is the alert's own zone, that zone's shadow, or its recovery."""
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
    return SIGNS[side] > 0 or strength(reference, side, row, now) < strength(reference, 1, held.row, now)


def is_refuted_by_image(reference: int, side: int, row: int, zone: Flags, now: DetectorStep) -> bool:
    """Whether the image lacks a place's change, which traffic could have made, or which it would have shown.

    A standing source or a queue bends the phases along the geophones, whereas the image fits the traffic.
    """
    cells, evidence = now.cells, now.evidence
    if row >= len(cells.imaged) or not cells.imaged[row]:
        return False
    distance_m = cells.distance_m(row)
    below = cells.is_pixel & evidence.measured & (distance_m <= cells.link_m)
    # Among so many pixels, one stack alone often has one that is suspect.
    lasting = now.runs.length[reference, side] >= max(now.settings.persistence - 1, 1)
    if not below.any() or (lasting & cells.is_pixel & (distance_m <= 2 * cells.link_m)).any():
        return False
    if strength(reference, side, row, now) < TRAFFIC_SCORE:
        return True
    slab = now.run_scores[reference, side, row].argmax()
    seen_percent = (
        SIGNS[side] * np.nan_to_num(now.runs.percent[reference, side, :-1]) @ evidence.weights[row, slab]
    )
    width_m = np.ptp(cells.position_m[zone[:-1] & (seen_percent >= seen_percent[row] / 2)])
    needed_percent = np.median(evidence.threshold_percent[reference, below, slab])
    return bool(width_m <= cells.middle_m and IMAGE_GAIN * seen_percent[row] > needed_percent)
