"""Where an alert lies, how deep, and how large it is."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from surfwave.arrays import Floats
from surfwave.imaging.image import filtered
from surfwave.monitoring.cavities import WIDTH_RANGE, fit_scatterer, sphere_diameter_m
from surfwave.monitoring.cells import Cells
from surfwave.monitoring.depth import SIZING_HEALING, invert_change, unhealed
from surfwave.monitoring.evidence import FALL, SIGNS
from surfwave.monitoring.findings import Alert
from surfwave.monitoring.state import OpenAlert
from surfwave.monitoring.step import DetectorStep, zone_of
from surfwave.monitoring.trend import present_level

# A spot is centred on the pixels above this share of its peak; lower down it leans towards the geophones.
PEAK_TOP_SHARE = 0.8
# A peak is a zone if it is this many wavelengths long, and this many times as long as it is wide.
ZONE_WAVELENGTHS, ZONE_WIDTHS = 1.5, 3.0
# Each stack moves an alert by this share of the way, so that one odd stack does not move a crew's mark.
FOLLOWING_SHARE = 0.25
# Waves show the product of a change and its extent far better than either, so ln Vs is known only to these factors,
# however many stacks there are. They were set to hold the truth in finite-difference simulations of two layers that
# changed by 4 and 5%, and of two zones that changed by 25%.
LAYER_FACTOR, ZONE_FACTOR = 1.7, 2.2
# Water in the pores raises Vp and not Vs. In theory, flooding dry layered soil speeds Rayleigh waves by up to 27%.
WATER_TABLE_RISE = 0.3


def placed(alert: Alert, reference: int, side: int, row: int, now: DetectorStep) -> Alert:
    if now.cells.is_pixel[row]:
        return _placed_in_image(alert, reference, row, now)
    return _placed_on_line(alert, reference, side, row, now)


def drawn_towards(alert: Alert, seen: Alert) -> Alert:
    """An alert's place and extent, moved a part of the way to where the latest stacks put them."""

    def between(old: float | None, new: float | None) -> float | None:
        return new if old is None or new is None else round(old + FOLLOWING_SHARE * (new - old), 2)

    names = ("position_m", "x_m", "y_m", "width_m", "length_m")
    moved: dict[str, Any] = {name: between(getattr(alert, name), getattr(seen, name)) for name in names}
    return replace(alert, **moved)


def sized(held: OpenAlert, now: DetectorStep) -> OpenAlert:
    """Give an alert the depth, size and trend of its series."""
    assert held.series is not None
    cells, row = now.cells, held.row

    def size_of(percent: Floats, std: Floats) -> tuple[float, float]:
        weights = np.nan_to_num(cells.templates[held.slab] / std**2)
        weights /= weights.sum() or np.nan
        variance = weights @ cells.covariance(row, np.nan_to_num(std)) @ weights
        return held.sign * weights @ np.nan_to_num(percent), variance

    bins, trend = present_level(held.series, size_of, now.settings.persistence)
    percent, std = held.series.mean(bins)
    alert = replace(held.alert, trend=trend, level_since_ns=int(held.series.first_ns[bins][0]))
    if cells.is_pixel[row]:
        alert = replace(alert, score=_score(percent, std, row, cells), cavity_m=None, cavity_range_m=None)
    sizing = _sized_as_scatterer if cells.is_pixel[row] and not alert.length_m else _sized_as_zone
    return replace(held, alert=sizing(alert, percent, std, row, now), percent=percent)


def _placed_on_line(alert: Alert, reference: int, side: int, row: int, now: DetectorStep) -> Alert:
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


def _placed_in_image(alert: Alert, reference: int, row: int, now: DetectorStep) -> Alert:
    """Centre an alert on the top of its peak. Its width is that of a disc as large as the peak at half height.

    A peak that is long and narrow is a zone, and has a length too.
    """
    cells = now.cells
    scores = now.run_scores[reference, FALL, :, now.run_scores[reference, FALL, row].argmax()]
    high = cells.is_pixel & (scores > scores[row] / 2)
    peak = (high & cells.joined(row, high, 1.5 * cells.pixel_m))[:-1]
    long_m, _ = np.sqrt(
        12 * np.linalg.eigvalsh(np.cov(cells.xy_m[peak].T, bias=True))[::-1] + cells.pixel_m**2
    )
    area_m2 = np.count_nonzero(peak) * cells.pixel_m**2
    is_zone = long_m > max(ZONE_WAVELENGTHS * cells.middle_m, ZONE_WIDTHS * area_m2 / long_m)
    weights = peak * (1.0 if is_zone else np.maximum(scores[:-1] / scores[row] - PEAK_TOP_SHARE, 0))
    position_m, x_m, y_m = (weights @ np.c_[cells.position_m, cells.xy_m] / weights.sum()).round(2).tolist()
    return replace(
        alert,
        position_m=position_m,
        x_m=x_m,
        y_m=y_m,
        width_m=round(float(area_m2 / long_m if is_zone else 2 * math.sqrt(area_m2 / math.pi)), 1),
        length_m=round(float(long_m), 1) if is_zone else None,
        seen_by="imaging",
        either_side=cells.mirrored,
    )


def _sized_as_zone(alert: Alert, percent: Floats, std: Floats, row: int, now: DetectorStep) -> Alert:
    cells = now.cells
    kernels, height_m = cells.kernels, np.inf
    if alert.length_m:
        height_m = alert.width_m or np.inf
    elif alert.width_m:
        # Long waves go round a zone below the geophones. An image has allowed for that already.
        kernels = kernels * unhealed(alert.width_m, cells.wavelength_m[:, None], SIZING_HEALING)
        height_m = alert.width_m / 2
    depth = invert_change(percent, cells.covariance(row, std), kernels, cells.top_m, height_m)
    log_change = depth.slab_percent / 100
    factor = LAYER_FACTOR if alert.kind == "site" else ZONE_FACTOR
    low, high = sorted((log_change * factor, log_change / factor))
    if alert.kind == "site" and log_change > 0:
        low = max(low - math.log1p(WATER_TABLE_RISE), 0)
    if log_change < 0 and not alert.length_m and _shows_in_image(row, now):
        low = -math.inf
    return replace(
        alert,
        depth_m=depth.slab_m,
        change_percent=_percent(log_change),
        change_range_percent=(_percent(low), _percent(high)),
    )


def _shows_in_image(row: int, now: DetectorStep) -> bool:
    """Whether the image has a compact slow spot at this place, which may then be a cavity."""
    below = now.cells.is_pixel & (now.cells.distance_m(row) <= now.cells.link_m)
    return bool(now.run_scores[:, FALL, below].max(initial=0) >= 1)


def _sized_as_scatterer(alert: Alert, percent: Floats, std: Floats, row: int, now: DetectorStep) -> Alert:
    """A cavity and a wider zone of loosened soil look alike, so the range runs from the one to the other."""
    cells = now.cells
    scatterer = fit_scatterer(percent, std, cells)
    log_change = scatterer.log_change(alert.width_m or cells.pixel_m)
    cavity_m = float(sphere_diameter_m(np.array(scatterer.volume_m3)))
    return replace(
        alert,
        depth_m=scatterer.depth_m,
        change_percent=_percent(log_change),
        change_range_percent=(-100.0, _percent(log_change / ZONE_FACTOR)),
        cavity_m=round(cavity_m, 1),
        cavity_range_m=(round(WIDTH_RANGE[0] * cavity_m, 1), round(WIDTH_RANGE[1] * cavity_m, 1)),
    )


def _score(percent: Floats, std: Floats, row: int, cells: Cells) -> float:
    scores, _ = filtered(percent[None], std[None], cells.templates, cells.adjacent_correlation[row])
    return round(float(scores[0]), 1)


def _percent(log_change: float) -> float:
    return round(100 * math.expm1(log_change), 2)
