"""Bounded Levenberg-Marquardt descent on a misfit plus a Gaussian prior."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from scipy.optimize import nnls

from surfwave.arrays import Floats, Integers

Progress = Callable[[int, int], None]
"""Told the steps done, and the most that there may be."""

# Parameters are logarithms. The linearisation seldom holds over a longer step than this.
LONGEST_STEP = 0.4
# The cost is in units of chi-squared, where a gain this small means nothing.
NEGLIGIBLE_GAIN = 1e-3


class DataMisfit(Protocol):
    def normal_equations(self, predicted: Floats, jacobian: Floats, /) -> tuple[float, Floats, Floats]:
        """The misfit in units of chi-squared, JᵀWr and JᵀWJ."""


@dataclass(frozen=True, eq=False)
class Prior:
    """A Gaussian on the parameters, cut off at bounds. A parameter whose bounds meet is held fixed.

    In each pair of parameters in `rising` [pair, 2], the second is at least the first.
    """

    mean: Floats
    precision: Floats
    lower: Floats
    upper: Floats
    rising: Integers = field(default_factory=lambda: np.zeros((0, 2), int))

    def nearest_allowed(self, parameters: Floats, precision: Floats) -> Floats:
        """The nearest point that keeps the bounds and the order, in the metric of `precision`.

        This is least-distance programming (Lawson and Hanson 1974, chapter 23).
        """
        free, unit = self.lower < self.upper, np.eye(len(parameters))
        parameters = np.where(free, parameters, self.lower)
        rows = np.vstack([unit[self.rising[:, 1]] - unit[self.rising[:, 0]], unit[free], -unit[free]])
        short = np.r_[np.zeros(len(self.rising)), self.lower[free], -self.upper[free]] - rows @ parameters
        if not (short > 0).any():
            return parameters
        root = np.linalg.inv(np.linalg.cholesky(precision[free][:, free]))
        system = np.vstack([root @ rows[:, free].T, short])
        # Scaled so that the distance is near 1, since the last residual below falls with its square.
        system /= np.linalg.norm(system[:-1], axis=0)
        scale = system[-1].max()
        system[-1] /= scale
        target = np.eye(len(system))[-1]
        residual = system @ nnls(system, target, maxiter=30 * len(rows))[0] - target
        parameters[free] -= scale * root.T @ residual[:-1] / residual[-1]
        for first, second in self.rising:  # Rounding may have left a fall in the last digit.
            parameters[second] = max(parameters[first], parameters[second])
        return np.clip(parameters, self.lower, self.upper)


@dataclass(frozen=True, eq=False)
class Fit:
    """Parameters, with their cost, half its downhill gradient, and the data's part of half its Hessian."""

    parameters: Floats
    predicted_mps: Floats
    cost: float
    downhill: Floats
    information: Floats

    def covariance(self, prior: Prior) -> Floats:
        free = prior.lower < prior.upper
        covariance = np.zeros_like(self.information)
        covariance[np.ix_(free, free)] = np.linalg.inv(
            (self.information + prior.precision)[np.ix_(free, free)]
        )
        return covariance


def descend(
    linearise: Callable[[Floats], tuple[Floats, Floats]],
    observations: DataMisfit,
    prior: Prior,
    start: Floats,
    iterations: int,
    progress: Progress | None = None,
) -> Fit:
    """Minimise the cost. `linearise` gives velocities and their Jacobian, and is called once an iteration."""

    def evaluate(parameters: Floats) -> Fit:
        predicted, jacobian = linearise(parameters)
        cost, downhill, information = observations.normal_equations(predicted, jacobian)
        pull = prior.precision @ (prior.mean - parameters)
        cost += float(pull @ (prior.mean - parameters))
        return Fit(parameters, predicted, cost, downhill + pull, information)

    fit, damping = evaluate(prior.nearest_allowed(start, np.eye(len(start)))), 0.0
    for iteration in range(iterations):
        step, damping = _step(fit, prior, damping)
        promised = float(step @ fit.downhill)
        if promised < NEGLIGIBLE_GAIN:
            break
        trial = evaluate(fit.parameters + step)
        damping = next_damping(damping, (fit.cost - trial.cost) / promised, promised / float(step @ step))
        fit = trial if trial.cost < fit.cost else fit
        if progress:
            progress(iteration + 1, iterations)
    return fit


def next_damping(damping: float, kept_promise: float, curvature: float) -> float:
    """Relax after a step that gained what it promised; otherwise damp enough to shorten the next."""
    if kept_promise > 0.5:
        return damping / 5
    return max(2 * damping, curvature / 2) if kept_promise > 0 else max(4 * damping, curvature)


def _step(fit: Fit, prior: Prior, damping: float) -> tuple[Floats, float]:
    """The best damped step that the prior allows, and the damping that kept it short."""
    free = prior.lower < prior.upper
    while True:
        hessian = fit.information + prior.precision + damping * np.eye(len(free))
        wanted = fit.parameters.copy()
        wanted[free] += np.linalg.solve(hessian[free][:, free], fit.downhill[free])
        step = prior.nearest_allowed(wanted, hessian) - fit.parameters
        if not np.abs(step).max() > LONGEST_STEP:
            return step, damping
        damping = max(3 * damping, 1.0)
