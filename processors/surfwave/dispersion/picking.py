"""Following one mode through a dispersion image."""

from dataclasses import dataclass

import numpy as np

from surfwave.arrays import Flags, Floats, Integers
from surfwave.curve import DispersionCurve
from surfwave.dispersion.phase_shift import DispersionImage
from surfwave.errors import NotMeasurableError

# A lesser peak must top the side lobe of its frequency's highest by this share of that one's height.
_ABOVE_SIDE_LOBE = 0.35
# Noise gives N traces a coherence above sqrt(this / N) at one trial velocity in fifty.
_SIGNIFICANCE = 4.0
# The range of d ln(velocity) / d ln(frequency) along a mode: steep over bedrock, 0.5 in a bending slab.
_STEEPEST_FALL, _STEEPEST_RISE = -2.0, 0.7
# From one row to the next, as on real arrays over a deep, soft valley fill.
_STEEPEST_UNBROKEN_FALL = -3.5
# A ridge wanders by about this share of the array's resolution, which is wavelength over length.
_WANDER = 0.12
# A mode is followed across a hole no wider than this, in ln(frequency).
_WIDEST_HOLE = 0.3
_FEWEST_POINTS, _SHORTEST_END = 5, 3


@dataclass(frozen=True, eq=False)
class _Peaks:
    row: Integers
    frequency_hz: Floats
    velocity_mps: Floats
    coherence: Floats


def pick_mode(
    image: DispersionImage, wavelength_m: tuple[float, float] | None = None, strength: Floats | None = None
) -> DispersionCurve:
    """Follow the best unbroken ridge of a dispersion image. That is the strongest mode, and not always the first.

    Args:
        image: From `phase_shift_image`, which has an example. Its frequencies must rise.
        wavelength_m: The shortest and longest wavelength to pick; by default, the array's spacing and length.
        strength: The signal's relative amplitude [frequency], so that a long ridge of little energy, such as the
            air wave, does not win.

    Returns:
        The ridge, at the frequencies where it stands out. The uncertainty is that of a straight line through the
        traces' phases.

    Raises:
        NotMeasurableError: No ridge of five points stands out of the noise, or all offsets are equal.
    """
    peaks = _peaks(image, wavelength_m or visible_wavelengths(image.offset_m))
    weight = np.gradient(np.log(image.frequency_hz)) * (1 if strength is None else strength / strength.max())
    path = _best_path(peaks, weight[peaks.row] * peaks.coherence**2, float(np.ptp(image.offset_m)))
    path = path[without_strays(peaks.row[path])]
    if len(path) < _FEWEST_POINTS:
        raise NotMeasurableError("no surface wave stands out of the noise in the dispersion image")
    frequency, velocity = peaks.frequency_hz[path], peaks.velocity_mps[path]
    scatter_rad = np.sqrt(-2 * np.log(np.minimum(peaks.coherence[path], 1 - 1e-6)))
    wavenumber_std = scatter_rad / (np.std(image.offset_m) * np.sqrt(max(len(image.offset_m) - 2, 1)))
    return DispersionCurve(frequency, velocity, wavenumber_std * velocity**2 / (2 * np.pi * frequency))


def visible_wavelengths(offset_m: Floats) -> tuple[float, float]:
    """A wave that travels one way is not aliased until it is as short as the spacing."""
    steps = np.diff(np.sort(offset_m))
    length = float(steps.sum())
    if length <= 0:
        raise NotMeasurableError("all receivers are equally far from the source")
    return 1.05 * float(np.median(steps[steps > 1e-3 * length / len(steps)])), length


def _peaks(image: DispersionImage, wavelength_m: tuple[float, float]) -> _Peaks:
    """The significant local maxima, each placed between its trial velocities by a parabola."""
    values = image.coherence.astype(float)
    wavelength = image.velocity_mps / image.frequency_hz[:, None]
    seen = (wavelength >= wavelength_m[0]) & (wavelength <= wavelength_m[1])
    floor = min(np.sqrt(_SIGNIFICANCE / len(image.offset_m)), 0.9)
    middle = values[:, 1:-1]
    tops = (middle > values[:, :-2]) & (middle >= values[:, 2:]) & (middle > floor) & seen[:, 1:-1]
    row, column = np.nonzero(tops)
    highest = np.where(wavelength >= wavelength_m[0], values, 0).argmax(axis=1)[row]
    apart = 1 / wavelength[row, column + 1] - 1 / wavelength[row, highest]
    side_lobe = np.abs(np.exp(2j * np.pi * np.outer(apart, image.offset_m)).mean(axis=1))
    real = (highest == column + 1) | (
        middle[row, column] > (side_lobe + _ABOVE_SIDE_LOBE) * values[row, highest]
    )
    row, column = row[real], column[real]
    before, top, after = (values[row, column + shift] for shift in range(3))
    offset = (after - before) / (2 * (2 * top - before - after))
    velocity = np.interp(column + 1 + offset, np.arange(values.shape[1]), image.velocity_mps)
    return _Peaks(row, image.frequency_hz[row], velocity, top + offset * (after - before) / 4)


def without_strays(rows: Integers) -> Flags:
    """Which of these rising rows are left once each end loses the scraps that are small beside their hole."""
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    for end, inner in ((0, 1), (-1, -2)):
        while len(runs) > 1:
            hole = np.abs(runs[inner][:, None] - runs[end]).min() - 1
            if len(runs[end]) >= max(_SHORTEST_END, hole / 2) or len(runs[end]) == max(map(len, runs)):
                break
            runs.pop(end)
    return np.isin(rows, np.concatenate(runs))


def _best_path(peaks: _Peaks, reward: Floats, length_m: float) -> Integers:
    """Dynamic programming over peaks in rising frequency, with only the steps that one mode can take."""
    log_f, log_v = np.log(peaks.frequency_hz), np.log(peaks.velocity_mps)
    slack = _WANDER * peaks.velocity_mps / peaks.frequency_hz / length_m + 0.005
    total, previous = reward.copy(), np.full(len(reward), -1)
    starts, ends = np.searchsorted(log_f, log_f - _WIDEST_HOLE), np.searchsorted(log_f, log_f)
    for peak, (start, end) in enumerate(zip(starts, ends, strict=True)):
        run, rise = log_f[peak] - log_f[start:end], log_v[peak] - log_v[start:end]
        # Across a hole nothing shows that a steep step is still the same mode.
        reach = np.minimum(run, 0.05 + 0.15 * run)
        unbroken = peaks.row[start:end] == peaks.row[peak] - 1
        fall = np.where(unbroken, _STEEPEST_UNBROKEN_FALL * run, _STEEPEST_FALL * reach)
        possible = (rise >= fall - slack[peak]) & (rise <= _STEEPEST_RISE * reach + slack[peak])
        if possible.any():
            previous[peak] = start + np.where(possible, total[start:end], -1).argmax()
            total[peak] += total[previous[peak]]
    path = [int(total.argmax())] if len(total) else []
    while path and previous[path[-1]] >= 0:
        path.append(previous[path[-1]])
    return np.array(path[::-1], int)
