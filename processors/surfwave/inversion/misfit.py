"""How far a prediction lies from a measured curve."""

from dataclasses import dataclass, replace

import numpy as np

from surfwave.arrays import Floats
from surfwave.curve import DispersionCurve
from surfwave.errors import InvalidInputError, NotMeasurableError

LEAST_POINTS = 5
# From ultrasound on concrete to the Earth's crust. A value outside is in another unit.
WAVELENGTH_RANGE_M = (0.005, 50_000.0)
# Flat elastic layers with an assumed Vp describe no real curve more closely than this.
LEAST_STD_RATIO = 0.003
# Taken for a curve that states no uncertainty and shows no scatter; a poorer fit widens it.
SMOOTH_STD_RATIO = 0.005
STD_PER_MEDIAN = 1.4826
# Points this close in ln(frequency) come from overlapping bands, and share their errors.
ERROR_CORRELATION = 0.05
# In ln(frequency): about half a period of the beat between two waves on a short stretch.
RIPPLE_BAND = 0.3
# Beyond this many standard deviations a residual pulls no harder: a jump to another mode is not noise.
OUTLIER_SIGMAS = 2.0
# Residuals this many times the stated errors show that those were too small, and the fit is redone.
UNDERSTATED = 1.2
# A point that a model cannot predict counts as this far off, in ln(velocity).
UNPREDICTED = 0.5


@dataclass(frozen=True, eq=False)
class Observations:
    """A curve as the inversions weigh it. `share` is the part of one independent point that each is worth."""

    log_frequency: Floats
    log_velocity: Floats
    std: Floats
    share: Floats

    @classmethod
    def of(cls, curve: DispersionCurve) -> "Observations":
        log_frequency = np.log(curve.frequency_hz)
        std = np.maximum(curve.std_mps / curve.velocity_mps, LEAST_STD_RATIO)
        return cls(log_frequency, np.log(curve.velocity_mps), std, 1 / _overlap(log_frequency))

    def loosened(self, factor: float) -> "Observations":
        return replace(self, std=self.std * factor)

    def residual(self, predicted_mps: Floats) -> Floats:
        """Measured less predicted, in ln(velocity)."""
        usable = predicted_mps > 0
        return np.where(usable, self.log_velocity - np.log(np.where(usable, predicted_mps, 1)), UNPREDICTED)

    def sigmas(self, predicted_mps: Floats) -> float:
        return float(np.sqrt(np.average((self.residual(predicted_mps) / self.std) ** 2, weights=self.share)))

    def percent(self, predicted_mps: Floats) -> float:
        return float(100 * np.sqrt(np.mean(self.residual(predicted_mps) ** 2)))

    def excess(self, predicted_mps: Floats) -> float:
        """By what factor the residuals outgrow the stated errors, outliers apart; at least 1."""
        typical = STD_PER_MEDIAN * np.median(np.abs(self.residual(predicted_mps)) / self.std)
        return max(1.0, min(float(typical), self.sigmas(predicted_mps)))

    def ripple(self, predicted_mps: Floats) -> float:
        """The residuals' size in standard deviations, after averaging over bands. Noise averages out; the slow
        ripple that a second wave leaves on a short stretch does not, and could pass for ground."""
        band = ((self.log_frequency - self.log_frequency.min()) / RIPPLE_BAND).astype(int)
        worth = np.bincount(band, self.share)
        sums = np.bincount(band, self.share * self.residual(predicted_mps) / self.std)
        return float(np.sqrt(np.mean(sums[worth > 0] ** 2 / worth[worth > 0])))

    def cost(self, predicted_mps: Floats) -> float:
        """Huber's cost, in units of chi-squared."""
        size = np.abs(self.residual(predicted_mps)) / self.std
        capped = np.minimum(size, OUTLIER_SIGMAS)
        return float(self.share @ (capped * (2 * size - capped)))

    def normal_equations(self, predicted_mps: Floats, jacobian: Floats) -> tuple[float, Floats, Floats]:
        """Huber's cost, JᵀWr and JᵀWJ, for a Jacobian [point, parameter] of the velocity."""
        residual = self.residual(predicted_mps)
        size = np.abs(residual) / self.std
        weight = self.share / self.std**2 * OUTLIER_SIGMAS / np.maximum(size, OUTLIER_SIGMAS)
        slopes = jacobian / predicted_mps[:, None]
        slopes[~np.isfinite(slopes)] = 0.0
        weighted = slopes.T * weight
        return self.cost(predicted_mps), weighted @ residual, weighted @ slopes


def _overlap(log_frequency: Floats) -> Floats:
    """For each point, the sum of exp(-distance / ERROR_CORRELATION) over all points, in linear time."""
    order = np.argsort(log_frequency)
    x, total = log_frequency[order] / ERROR_CORRELATION, np.empty(len(order))
    below, above = np.logaddexp.accumulate(x) - x, np.logaddexp.accumulate(-x[::-1])[::-1] + x
    total[order] = np.exp(below) + np.exp(above) - 1
    return total


def with_own_scatter(curve: DispersionCurve) -> DispersionCurve:
    """For a curve that states no uncertainty: take it from how far points lie off their neighbours' line."""
    check_curve(curve)
    x, y = np.log(curve.frequency_hz), np.log(curve.velocity_mps)
    weight = (x[2:] - x[1:-1]) / (x[2:] - x[:-2])
    off = (y[1:-1] - weight * y[:-2] - (1 - weight) * y[2:]) / np.sqrt(1 + weight**2 + (1 - weight) ** 2)
    ratio = max(STD_PER_MEDIAN * float(np.median(np.abs(off))), SMOOTH_STD_RATIO)
    return replace(curve, std_mps=ratio * curve.velocity_mps)


def wavelength_weights(wavelength_m: Floats) -> Floats:
    """Δλ^α (Park and Hwang 2012, equation 3), Δλ being the stretch of wavelength that a point stands for."""
    order = np.argsort(wavelength_m)
    stretch = np.empty(len(order))
    stretch[order] = np.gradient(wavelength_m[order])
    weights: Floats = stretch ** np.where(stretch >= 1, 0.8, 1.2)
    return weights


def check_curve(curve: DispersionCurve, least_points: int = LEAST_POINTS) -> None:
    columns = {name: np.asarray(getattr(curve, name)) for name in ("frequency_hz", "velocity_mps", "std_mps")}
    if any(column.shape != (columns["frequency_hz"].size,) for column in columns.values()):
        raise InvalidInputError("frequency_hz, velocity_mps and std_mps must be equally long arrays")
    for name, column in columns.items():
        wrong = ~np.isfinite(column) | (column < 0 if name == "std_mps" else column <= 0)
        if wrong.any():
            point = wrong.argmax()
            raise InvalidInputError(
                f"point {point + 1} of the curve has {name} {column[point]:g}; it must be finite and above 0"
            )
    wavelength = curve.wavelength_m
    if (wrong := (wavelength < WAVELENGTH_RANGE_M[0]) | (wavelength > WAVELENGTH_RANGE_M[1])).any():
        raise InvalidInputError(
            f"point {wrong.argmax() + 1} of the curve has a wavelength of {wavelength[wrong][0]:.3g} m; "
            "give frequency in Hz and velocity in m/s"
        )
    if len(curve.frequency_hz) < least_points:
        raise NotMeasurableError(
            f"a profile needs at least {least_points} points, and the curve has {len(curve.frequency_hz)}"
        )
