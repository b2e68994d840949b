"""Bounded damped least squares with the analytic Jacobian (Ha 2002), on thin layers under a smooth prior.

The Jacobian is derived in `forward/mode_shape.py`, and `descent.py` takes the steps.
"""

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
    """Invert a curve by bounded damped least squares with the analytic Jacobian (Ha 2002, equation 13).

    The layers are thin and fixed, under a smooth prior. There is a soft layer only if the curve demands one.

    Args:
        curve: The measured phase velocities with their standard deviations, at five or more frequencies.
        constraints: What is known or assumed about the site.
        start: The ground to start from. It picks the local minimum, and is no prior. By default the
            half-wavelength rule gives it, and where that ends in a poor fit, a genetic search.
        model: Predicts the curve; by default the fundamental mode.
        top_m: The layers' tops [layer]; by default the layers thicken with depth.
        iterations: The most steps of each descent.
        progress: Called with the steps done, and the most that there may be.

    Returns:
        The most probable ground, with its uncertainty. A poor fit is returned too, with a note.

    Raises:
        InvalidInputError: The curve or `top_m` is malformed, or is not in SI units.
        NotMeasurableError: The curve is too short, narrow or uncertain to constrain a profile.

    Example:
        The true mean Vs of the top 10 m is 232 m/s.

        >>> frequency_hz = np.geomspace(8, 60, 40)
        >>> velocity_mps = phase_velocity([3, 6, 0], [360, 500, 800], [180, 250, 400], [1900] * 3, frequency_hz)
        >>> profile = invert_least_squares(DispersionCurve(frequency_hz, velocity_mps, 0.01 * velocity_mps))
        >>> abs(profile.mean_vs_mps(10) - 232) < 5, profile.notes
        (True, ())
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
