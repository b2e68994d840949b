"""What is known of each geophone in one stack."""

from dataclasses import dataclass

from surfwave.arrays import Floats


@dataclass(frozen=True, eq=False)
class Geophones:
    """Each geophone's state ("ok", or the name of its fault), and the arguments of `Stack.corrected`."""

    state: tuple[str, ...]
    gain: Floats
    late_s: Floats
