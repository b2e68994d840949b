"""How much change makes an alert."""

import math
from dataclasses import dataclass

from surfwave.errors import InvalidInputError


@dataclass(frozen=True)
class AlertSettings:
    """A change must pass both `sigmas` and its own least size, for `persistence` stacks."""

    sigmas: float = 5.0
    """How many standard deviations of its own scatter a change must reach."""
    local_percent: float = 1.5
    """The least step of phase velocity, of one stretch against the rest, that raises a local alert."""
    site_percent: float = 1.5
    """The least change of the whole array's phase velocity that raises a site alert."""
    persistence: int = 3
    """How many measured stacks in a row must show a change before it raises an alert."""
    clearing: int = 6
    """How many measured stacks in a row must show that a change has gone before its alert clears."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not 0 < value < math.inf:
                raise InvalidInputError(f"{name} is {value:g}; give a number above 0")
