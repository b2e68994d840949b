"""Where an alert lies, how deep, and how large it is."""

import math
from dataclasses import replace

import numpy as np

from surfwave.arrays import Floats
from surfwave.monitoring.cavities import fit_scatterer, sphere_diameter_m
from surfwave.monitoring.depth import SIZING_HEALING, invert_change, unhealed
from surfwave.monitoring.evidence import FALL, SIGNS
from surfwave.monitoring.findings import Alert
from surfwave.monitoring.moment import Moment, zone_of

# A spot is centred on the pixels above this share of its peak; lower down it leans towards the geophones.
PEAK_TOP_SHARE = 0.8


def placed(alert: Alert, reference: int, side: int, row: int, now: Moment) -> Alert:
    if now.cells.is_pixel[row]:
        return _placed_in_image(alert, reference, row, now)
    return _placed_on_line(alert, reference, side, row, now)


def sized(alert: Alert, percent: Floats, row: int, now: Moment) -> Alert:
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


def _placed_on_line(alert: Alert, reference: int, side: int, row: int, now: Moment) -> Alert:
    """Centre an alert on the places around `row` that show over half of its change."""
    cells = now.cells
    percent = np.nan_to_num(now.runs.percent[reference, side, :-1]) * now.evidence.measured[:-1, None]
    size = SIGNS[side] * percent @ now.evidence.weights[row, now.run_scores[reference, side, row].argmax()]
    weights = np.maximum(size - size[row] / 2, 0) * (zone_of(row, side, now) & ~cells.is_pixel)[:-1]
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


def _placed_in_image(alert: Alert, reference: int, row: int, now: Moment) -> Alert:
    """Centre an alert on the top of its peak. Its width is that of a disc as large as the peak at half height."""
    cells = now.cells
    scores = now.run_scores[reference, FALL, :-1, now.run_scores[reference, FALL, row].argmax()]
    share = scores / scores[row] * (cells.is_pixel & (cells.distance_m(row) <= cells.link_m))[:-1]
    weights = np.maximum(share - PEAK_TOP_SHARE, 0)
    position_m, x_m, y_m = (weights @ np.c_[cells.position_m, cells.xy_m] / weights.sum()).round(2).tolist()
    width_m = round(2 * cells.pixel_m * math.sqrt(np.count_nonzero(share > 0.5) / math.pi), 1)
    placed = replace(alert, position_m=position_m, x_m=x_m, y_m=y_m, width_m=width_m)
    return replace(placed, seen_by="imaging", either_side=cells.mirrored)


def _sized_in_image(alert: Alert, percent: Floats, row: int, now: Moment) -> Alert:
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
