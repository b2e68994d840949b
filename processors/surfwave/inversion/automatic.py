"""The inversion of a station's gather, with no one there to choose the method."""

from surfwave.curve import DispersionCurve
from surfwave.errors import NotMeasurableError
from surfwave.ground import Profile
from surfwave.interferometry.stack import Stack
from surfwave.inversion.constraints import Constraints
from surfwave.inversion.least_squares import UNCONSTRAINED
from surfwave.inversion.update import fits_poorly, update_profile
from surfwave.layout import Layout

# A profile that misses its own curve by more than this describes some other ground.
REFUSED_PERCENT = 5.0


def invert_automatically(
    curve: DispersionCurve,
    stack: Stack,
    layout: Layout,
    previous: Profile | None = None,
    constraints: Constraints = UNCONSTRAINED,
) -> Profile:
    """The profile below an array, from a stack and the curve measured on it."""
    profile = update_profile(curve, previous, constraints)
    if fits_poorly(profile) and profile.misfit_percent > REFUSED_PERCENT:
        raise NotMeasurableError(
            f"no layered ground explains the curve: the best misses it by {profile.misfit_percent:.1f}%"
        )
    return profile
