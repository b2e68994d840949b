"""Bounded Levenberg-Marquardt descent on a misfit plus a Gaussian prior."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from surfwave.arrays import Floats

Progress = Callable[[int, int], None]
"""Told the steps done, and the most that there may be."""

# Parameters are logarithms. The linearisation seldom holds over a longer step than this.
LONGEST_STEP = 0.4
# The cost is in units of chi-squared, where a gain this small means nothing.
NEGLIGIBLE_GAIN = 1e-3


class Data(Protocol):
    def normal_equations(self, predicted: Floats, jacobian: Floats, /) -> tuple[float, Floats, Floats]:
        """The misfit in units of chi-squared, JᵀWr and JᵀWJ."""


@dataclass(frozen=True, eq=False)
class Prior:
    """A Gaussian on the parameters, cut off at bounds. A parameter whose bounds meet is held fixed."""

    mean: Floats
    precision: Floats
    lower: Floats
    upper: Floats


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
    observations: Data,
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

    fit, damping = evaluate(np.clip(start, prior.lower, prior.upper)), 0.0
    for iteration in range(iterations):
        step, damping = _step(fit, prior, damping)
        promised = float(step @ fit.downhill)
        if promised < NEGLIGIBLE_GAIN:
            break
        trial = evaluate(np.clip(fit.parameters + step, prior.lower, prior.upper))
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
    """The damped step of the parameters that no bound holds, and the damping that kept it short."""
    held = np.where(fit.downhill > 0, fit.parameters >= prior.upper, fit.parameters <= prior.lower)
    free = ~held
    hessian = (fit.information + prior.precision)[free][:, free]
    step, identity = np.zeros(len(free)), np.eye(len(hessian))
    while True:
        step[free] = np.linalg.solve(hessian + damping * identity, fit.downhill[free])
        if not np.abs(step).max() > LONGEST_STEP:
            return step, damping
        damping = max(3 * damping, 1.0)
