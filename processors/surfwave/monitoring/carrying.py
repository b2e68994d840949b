"""Carry a baseline and the detector's state over to an edited array, or to other bands."""

from dataclasses import replace

import numpy as np

from surfwave.arrays import Floats, Integers
from surfwave.geometry.layout import Layout
from surfwave.monitoring.baseline import Baseline
from surfwave.monitoring.detector import first_state
from surfwave.monitoring.matching import Match, carried_stack
from surfwave.monitoring.phase import LEAST_SUPPORT, place_centres, place_weights, place_xy_m
from surfwave.monitoring.state import OpenAlert, Runs, WatchState


def carried_baseline(baseline: Baseline, match: Match, layout: Layout, pairs: Integers) -> Baseline:
    """The same baseline for an edited array.

    A place that has lost its geophones stays, unwatched, unless the array now ends before it. One above new
    geophones is added, with nothing learnt yet.
    """
    old, cells = baseline.footprints, baseline.cells
    moved = replace(old, layout=layout, centre_xy_m=match.transformed(old.centre_xy_m))
    before = place_weights(old, baseline.stack.pairs).sum(axis=1)
    supported = place_weights(moved, pairs).sum(axis=1) >= LEAST_SUPPORT * before
    kept = np.flatnonzero(supported | (layout.outside_m(moved.centre_xy_m) < layout.spacing_m / 2))
    centre_xy_m = place_centres(layout, old.radius_m, moved.centre_xy_m[kept])
    order = np.argsort(layout.position_of(centre_xy_m), kind="stable")
    earlier = np.r_[np.where(supported[kept], kept, -1), np.full(len(centre_xy_m) - len(kept), -1)][order]
    rows = np.r_[earlier, len(old.centre_xy_m)]
    footprints = replace(moved, centre_xy_m=centre_xy_m[order])
    xy_m = np.where(earlier[:, None] >= 0, place_xy_m(footprints, pairs), footprints.centre_xy_m)
    return replace(
        baseline,
        stack=carried_stack(baseline.stack, match, pairs),
        footprints=footprints,
        cells=replace(
            cells,
            position_m=layout.position_of(xy_m),
            xy_m=xy_m,
            std_percent=np.where(rows[:, None] >= 0, cells.std_percent[rows], np.nan),
            adjacent_correlation=cells.adjacent_correlation[np.maximum(rows, 0)],
        ),
        support=np.where(rows >= 0, baseline.support[rows], 0),
        road=baseline.road and baseline.road.carried(match.earlier, match.rotation, match.shift_m),
    )


def carried_state(state: WatchState, old: Baseline, new: Baseline, match: Match) -> WatchState:
    """What the detector has learnt against `old`, for a baseline of the same ground and period.

    Each cell takes over from the nearest place and band. An alert whose place is gone can no longer be followed.
    """
    apart_m, bands = _nearest(old, new, match)
    old_cells, new_cells, pixels = old.all_cells, new.all_cells, _same_pixels(old, new, match)
    rows = np.r_[apart_m.argmin(axis=1), np.maximum(pixels, 0), len(old_cells.xy_m)]
    near = np.r_[apart_m.min(axis=1) <= new.footprints.radius_m, pixels >= 0, True]
    known = near & np.isfinite(old_cells.std_percent[rows]).any(axis=1)
    blank, memory = first_state(new_cells).memory, state.memory

    def taken(values: Floats, row_axis: int, by_band: bool = True) -> Floats:
        own = np.asarray(values.take(rows, row_axis))
        own = np.asarray(own.take(bands, row_axis + 1)) if by_band else own
        return np.where(known.reshape(-1, *[1] * (own.ndim - row_axis - 1)), own, 0).astype(values.dtype)

    same_scatter = old_cells.std_percent[rows][:, bands] == new_cells.std_percent
    carried = replace(
        memory,
        origin=taken(memory.origin, 0),
        accepting=memory.accepting[rows] * known,
        next_origin=taken(memory.next_origin, 0),
        muted=memory.muted[rows] & known,
        recent=taken(memory.recent, 2),
        gains=taken(memory.gains, 0),
        gain_covariance=memory.gain_covariance[rows][:, bands],
        variance=np.where(same_scatter, memory.variance[rows][:, bands], blank.variance),
    )
    runs = Runs(
        state.runs.length[..., rows] * known,
        state.runs.began_ns[..., rows],
        taken(state.runs.score, 2, by_band=False),
        taken(state.runs.percent, 2),
    )
    alerts = (carried_alert(held, old, new, match) for held in state.open_alerts)
    return WatchState(carried, runs, tuple(filter(None, alerts)), state.measured_ns)


def carried_alert(held: OpenAlert, old: Baseline, new: Baseline, match: Match) -> OpenAlert | None:
    """An alert on the cells of `new`, or None if that has no place near it."""
    apart_m, bands = _nearest(old, new, match)
    alert, row = held.alert, len(new.all_cells.xy_m)
    if alert.kind == "local":
        if old.all_cells.is_pixel[held.row]:
            moved_xy_m = match.transformed(old.all_cells.xy_m[held.row])
            distance_m = np.linalg.norm(new.all_cells.xy_m - moved_xy_m, axis=1)
            distance_m[new.all_cells.places] = np.inf
        else:
            distance_m = apart_m[:, held.row]
        row = int(distance_m.argmin())
        if distance_m[row] > new.cells.link_m:
            return None
        xy_m = match.transformed(np.array([alert.x_m, alert.y_m]))
        position_m, x_m, y_m = np.r_[new.layout.position_of(xy_m), xy_m].round(2).tolist()
        alert = replace(alert, position_m=position_m, x_m=x_m, y_m=y_m)
    templates = new.cells.templates
    likeness = templates @ old.cells.templates[held.slab, bands] / np.linalg.norm(templates, axis=1)
    return replace(
        held,
        alert=alert,
        row=row,
        slab=int(likeness.argmax()),
        reference=held.reference[bands],
        percent=held.percent[bands],
        series=held.series and held.series.in_bands(bands),
    )


def _nearest(old: Baseline, new: Baseline, match: Match) -> tuple[Floats, Integers]:
    """The distances between places [new, old], and the nearest old band to each new one."""
    apart_m = np.linalg.norm(
        new.footprints.centre_xy_m[:, None] - match.transformed(old.footprints.centre_xy_m), axis=2
    )
    return apart_m, np.abs(np.log(new.footprints.frequency_hz[:, None] / old.footprints.frequency_hz)).argmin(
        axis=1
    )


def _same_pixels(old: Baseline, new: Baseline, match: Match) -> Integers:
    """For each new pixel, the row of the old cells that lay there, or -1."""
    if old.road is None or new.road is None:
        return np.full(len(new.all_cells.pixel_tile), -1)
    pixel = old.road.grid.moved(match.rotation, match.shift_m).pixel_at(new.road.grid.xy_m)
    return np.where(pixel >= 0, pixel + old.all_cells.pixels.start, -1)
