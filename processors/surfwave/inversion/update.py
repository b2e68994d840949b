"""The name under which the daemon warms up its inversion."""

from surfwave.curve import DispersionCurve
from surfwave.ground import Profile
from surfwave.inversion.constraints import UNCONSTRAINED, Constraints
from surfwave.inversion.least_squares import invert_least_squares


def update_profile(
    curve: DispersionCurve, previous: Profile | None = None, constraints: Constraints = UNCONSTRAINED
) -> Profile:
    """`invert_least_squares`. A profile depends on its own data alone, so `previous` is not used."""
    return invert_least_squares(curve, constraints)
