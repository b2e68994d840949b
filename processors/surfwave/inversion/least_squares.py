"""Bounded damped least squares with the analytic Jacobian (Ha 2002), on thin layers under a smooth prior."""

from numpy.typing import ArrayLike

from surfwave.curve import DispersionCurve
from surfwave.ground import Ground, Profile
from surfwave.inversion.constraints import UNCONSTRAINED, Constraints
from surfwave.inversion.descent import Progress
from surfwave.inversion.explanations import Hypotheses, weigh_hypotheses
from surfwave.inversion.genetic import search_ground
from surfwave.inversion.model import ForwardModel
from surfwave.inversion.smooth import ITERATIONS, SmoothProblem


def invert_least_squares(
    curve: DispersionCurve,
    constraints: Constraints = UNCONSTRAINED,
    *,
    start: Ground | None = None,
    model: ForwardModel | None = None,
    top_m: ArrayLike | None = None,
    iterations: int = ITERATIONS,
    progress: Progress | None = None,
) -> Profile:
    """The most probable ground, with its uncertainty. It has a soft layer only if the curve demands one.

    Args:
        curve: The measured phase velocities, with their standard deviations.
        constraints: What is known or assumed about the site.
        start: Picks the basin, and nothing else. By default the half-wavelength rule does, and where that
            ends in a poor fit of the fundamental mode, a genetic search.
        model: Predicts the curve; by default the fundamental mode.
        top_m: The layers' tops [layer], in metres; by default they thicken with depth.
        iterations: The most steps of each descent.
        progress: Told the steps done, and the most that there may be.

    Raises:
        NotMeasurableError: The curve constrains no profile.
    """
    problem = SmoothProblem.of(curve, constraints, model, top_m, iterations)
    if start or model:
        return weigh_hypotheses(problem, [problem.fit(start, progress)]).profile()
    return explain_modal(problem, progress).profile()


def explain_modal(problem: SmoothProblem, progress: Progress | None = None) -> Hypotheses:
    """From the half-wavelength rule; and where that fits poorly, from the genetic algorithm's best too."""
    fit = problem.fit(None, progress)
    hypotheses = weigh_hypotheses(problem, [fit])
    if not hypotheses.chosen.fits_poorly:
        return hypotheses
    return weigh_hypotheses(problem, [fit, problem.fit(search_ground(problem.curve, problem.constraints))])
