"""Keep a site's profile up to date: cheaply from the last one, and by a global search when that fails."""

from surfwave.curve import DispersionCurve
from surfwave.ground import Profile
from surfwave.inversion.constraints import Constraints
from surfwave.inversion.genetic import invert_genetic
from surfwave.inversion.least_squares import UNCONSTRAINED, SmoothProblem
from surfwave.inversion.model import ForwardModel

# A fit is poor when it misses by more than the stated errors explain, and by enough to matter.
POOR_SIGMAS, POOR_PERCENT = 1.5, 1.0


def fits_poorly(profile: Profile) -> bool:
    return profile.misfit_sigmas > POOR_SIGMAS and profile.misfit_percent > POOR_PERCENT


def update_profile(
    curve: DispersionCurve,
    previous: Profile | None = None,
    constraints: Constraints = UNCONSTRAINED,
    model: ForwardModel | None = None,
) -> Profile:
    """Least squares from the last profile. With none, or a poor fit, also from the genetic algorithm's best.

    Either way the result lies on the same ladder of depths, under the same prior.
    """
    problem = SmoothProblem.of(curve, constraints, model)
    local = problem.fit(previous.ground if previous else None)
    profile = problem.profile(local)
    if previous and not fits_poorly(profile):
        return profile
    searched = problem.fit(invert_genetic(curve, constraints, model=model).ground)
    return problem.profile(searched) if searched.cost < local.cost else profile
