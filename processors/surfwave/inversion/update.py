"""Keep a site's profile up to date: cheaply from the last one, and by a global search when that fails."""

from collections.abc import Sequence

from surfwave.curve import DispersionCurve
from surfwave.ground import Profile
from surfwave.inversion.constraints import Constraints
from surfwave.inversion.descent import Fit
from surfwave.inversion.genetic import invert_genetic
from surfwave.inversion.least_squares import UNCONSTRAINED, SmoothProblem
from surfwave.inversion.model import ForwardModel

# A fit is poor when it misses by more than the stated errors explain, and by enough to matter.
POOR_SIGMAS, POOR_PERCENT = 1.5, 1.0
# In units of chi-squared.
CLEARLY_BETTER = 1.0


def fits_poorly(profile: Profile) -> bool:
    return profile.misfit_sigmas > POOR_SIGMAS and profile.misfit_percent > POOR_PERCENT


def update_profile(
    curve: DispersionCurve,
    previous: Profile | None = None,
    constraints: Constraints = UNCONSTRAINED,
    model: ForwardModel | None = None,
) -> Profile:
    """Least squares from the last profile, and from the half-wavelength rule in case that one was astray.

    With no last profile, or a poor fit, it also starts from the genetic algorithm's best.
    Either way the result lies on the same ladder of depths, under the same prior.
    """
    problem = SmoothProblem.of(curve, constraints, model)
    fits = [problem.fit(previous.ground), problem.fit(None)] if previous else [problem.fit(None)]
    if previous and not fits_poorly(profile := _best(problem, fits)):
        return profile
    return _best(problem, [*fits, problem.fit(invert_genetic(curve, constraints, model=model).ground)])


def _best(problem: SmoothProblem, fits: Sequence[Fit]) -> Profile:
    """The earliest fit that no other clearly beats, so that a profile does not flip between two equals."""
    least = min(fit.cost for fit in fits)
    chosen = next(fit for fit in fits if fit.cost <= least + CLEARLY_BETTER)
    return problem.profile(chosen, rivals=[fit for fit in fits if fit is not chosen])
