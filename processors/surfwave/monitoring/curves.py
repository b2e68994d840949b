"""The detector, on dispersion curves that were measured elsewhere."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from surfwave.arrays import Flags, Floats, Integers
from surfwave.errors import InvalidInputError, NotMeasurableError
from surfwave.geometry.layout import Layout
from surfwave.monitoring.cells import (
    LEAST_READINGS,
    CellChanges,
    Cells,
    learn_scatter,
    median_of_known,
)
from surfwave.monitoring.depth import half_space_kernels, layer_tops
from surfwave.monitoring.detector import first_state, judge
from surfwave.monitoring.findings import Alert
from surfwave.monitoring.seasons import with_weather
from surfwave.monitoring.settings import AlertSettings

# Diagonal neighbours on a grid, even an oblong one, count as adjacent.
LINK_SPACINGS = 2.0


@dataclass(frozen=True, eq=False)
class CurveSeries:
    """Phase velocity [time, point, band], NaN where it was not measured, at rising times.

    The bands lie at fixed wavelengths or at fixed frequencies: one of the two is given.
    """

    time_ns: Integers
    xy_m: Floats
    velocity_mps: Floats
    wavelength_m: Floats | None = None
    frequency_hz: Floats | None = None


def detect_in_curves(
    series: CurveSeries,
    baseline_curves: int = 30,
    settings: AlertSettings | None = None,
    weather_at: Callable[[int], Mapping[str, float]] | None = None,
) -> tuple[Alert, ...]:
    """Learn from each point's first curves, and return every alert of the rest, cleared ones too."""
    if baseline_curves < LEAST_READINGS:
        raise InvalidInputError(
            f"a baseline of {baseline_curves} curves is too short; give {LEAST_READINGS} or more"
        )
    present = np.isfinite(series.velocity_mps).any(axis=2)
    learning = present & (present.cumsum(axis=0) <= baseline_curves)
    watched = present & ~learning
    if not watched.any():
        raise NotMeasurableError(
            f"no point has more than the {baseline_curves} curves of its baseline, so there is nothing to "
            "compare; add later curves, or shorten the baseline"
        )
    log_velocity = 100 * np.log(series.velocity_mps)
    level = _levels(log_velocity, learning)
    percent = log_velocity - level
    cells = _cells(series, level, percent, learning, baseline_curves)

    state, alerts = first_state(cells), dict[str, Alert]()
    if weather_at:
        first = series.time_ns[learning[:, _earliest(learning)]]
        usual = _mean_weather([weather_at(time_ns) for time_ns in first.tolist()])
        state = replace(state, memory=with_weather(state.memory, usual))
    for index in np.flatnonzero(watched.any(axis=1)):
        time_ns = int(series.time_ns[index])
        reading = _reading(np.where(watched[index, :, None], percent[index], np.nan))
        weather = weather_at(time_ns) if weather_at else {}
        state, touched, _ = judge(state, cells, reading, time_ns, weather, settings or AlertSettings())
        alerts |= {alert.key: alert for alert in touched}
    return tuple(alerts.values())


def _earliest(learning: Flags) -> int:
    """A point that was there from the start. Its baseline is the whole array's too."""
    return int(learning[learning.any(axis=1)][0].argmax())


def _mean_weather(days: list[Mapping[str, float]]) -> dict[str, float]:
    names = {name for day in days for name in day}
    return {name: float(np.mean([day[name] for day in days if name in day])) for name in names}


def _levels(log_velocity: Floats, learning: Flags) -> Floats:
    """Each cell's level in the baseline. A point that joins late is set against the others' season."""
    level = np.full(log_velocity.shape[1:], np.nan)
    for point in np.argsort(learning.argmax(axis=0), kind="stable"):
        curves = log_velocity[learning[:, point]]
        if len(curves):
            season = np.nan_to_num(median_of_known((curves - level).swapaxes(0, 1)))
            level[point] = median_of_known(curves[:, point] - median_of_known(season))
    return level


def _reading(percent: Floats) -> CellChanges:
    return CellChanges(np.vstack([percent, median_of_known(percent)]), np.ones((len(percent) + 1, 1)))


def _cells(series: CurveSeries, level: Floats, percent: Floats, learning: Flags, curves: int) -> Cells:
    if series.frequency_hz is not None:
        wavelength_m: Floats = np.exp(median_of_known(level) / 100) / series.frequency_hz
    elif series.wavelength_m is not None:
        wavelength_m = series.wavelength_m
    else:
        raise InvalidInputError("the curves have neither wavelengths nor frequencies; give one of the two")
    if not np.isfinite(wavelength_m).all():
        seen = np.flatnonzero(np.isfinite(wavelength_m))
        wavelength_m = np.interp(np.arange(len(wavelength_m)), seen, wavelength_m[seen])
    layout = Layout(series.xy_m)
    link_m = LINK_SPACINGS * layout.spacing_m if len(series.xy_m) > 1 else 0.0
    readings = [_reading(each) for each in percent[learning.any(axis=1)]]
    for reading, rows in zip(readings, learning[learning.any(axis=1)], strict=True):
        unused = ~np.r_[rows, rows[_earliest(learning)]]
        reading.noise[unused] = np.nan
    std, correlation = learn_scatter(readings, series.xy_m, link_m)
    top_m = layer_tops(wavelength_m)
    kernels = half_space_kernels(wavelength_m, top_m)
    if series.frequency_hz is not None and len(wavelength_m) > 1:
        # At a fixed frequency a change is c / U times that at a fixed wavelength.
        kernels *= np.clip(-np.gradient(np.log(wavelength_m), np.log(series.frequency_hz)), 0.5, 3)[:, None]
    return Cells(
        layout.position_m,
        series.xy_m,
        wavelength_m,
        top_m,
        kernels,
        std,
        correlation,
        link_m,
        shadow_m=0.0,
        resolution_m=0.0,
        stacks=curves,
    )
