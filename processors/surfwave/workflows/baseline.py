"""A baseline from corrected stacks: their curve, its profile, and their scatter."""

from collections.abc import Sequence
from contextlib import suppress
from functools import reduce
from operator import add

from surfwave.dispersion.passive import measure_dispersion
from surfwave.errors import NotMeasurableError
from surfwave.geometry.layout import Layout
from surfwave.interferometry.stack import Stack
from surfwave.inversion.automatic import invert_automatically
from surfwave.inversion.constraints import Constraints
from surfwave.monitoring.baseline import LEAST_STACKS, Baseline
from surfwave.monitoring.learning import learn_baseline


def measure_baseline(
    stacks: Sequence[Stack], ends_ns: Sequence[int], layout: Layout, constraints: Constraints
) -> Baseline:
    if len(stacks) < LEAST_STACKS:
        raise NotMeasurableError(
            f"a baseline needs {LEAST_STACKS} measured stacks, and there are {len(stacks)}"
        )
    total = reduce(add, stacks)
    curve = measure_dispersion(total, layout)
    profile = None
    with suppress(NotMeasurableError):  # Change can be watched for on ground that no layers fit.
        profile = invert_automatically(curve, total, layout, constraints)
    return learn_baseline(stacks, ends_ns, layout, curve, profile)
