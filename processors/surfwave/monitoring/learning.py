"""Learn a baseline from the first stacks.

Thresholds that name no other source were chosen by judgement, and adjusted on simulated traffic, and on eight months
of real curves from beside a railway. Tests on those data are therefore no independent evidence for them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from surfwave.arrays import Floats
from surfwave.curve import DispersionCurve
from surfwave.errors import NotMeasurableError
from surfwave.forward.modal import kernels
from surfwave.geometry.layout import Layout
from surfwave.ground import Profile
from surfwave.interferometry.differences import Footprints
from surfwave.interferometry.stack import Stack
from surfwave.monitoring.baseline import LEAST_STACKS, Baseline
from surfwave.monitoring.cells import Cells, learn_scatter
from surfwave.monitoring.depth import half_space_kernels, layer_tops
from surfwave.monitoring.phase import (
    PhaseChange,
    phase_change,
    place_xy_m,
    plan_footprints,
    reading_of,
)
from surfwave.quality.geophones import check_geophones
from surfwave.quality.states import Geophones, Screening

# Places this many radii apart still share much of their ground.
LINK_RADII = 1.6
# A Gaussian's full width at half of its height.
WIDTH_RADII = 2.355
# A zone's shadow reaches about one longest wavelength beyond it.
SHADOW_WAVELENGTHS = 1.0
# A profile whose fundamental mode misses the curve by more than this does not describe the measured wave.
MODE_MISFIT = 0.1


def learn_baseline(
    stacks: Sequence[Stack],
    ends_ns: Sequence[int],
    layout: Layout,
    curve: DispersionCurve,
    profile: Profile | None,
) -> Baseline:
    """Sum the stacks, and measure each against the sum of the others. One stack is held at a time.

    `curve` and `profile` are those of the sum. With no profile, depths are those of uniform ground.
    """
    if len(stacks) < LEAST_STACKS:
        raise NotMeasurableError(f"a baseline needs {LEAST_STACKS} measured stacks, and has {len(stacks)}")
    footprints = plan_footprints(layout, curve, stacks[0])
    total, comparisons = leave_one_out_changes(stacks, footprints)
    support = np.median([comparison.support for comparison in comparisons], axis=0)
    xy_m = place_xy_m(footprints, total.pairs)
    link_m = LINK_RADII * footprints.radius_m
    std, correlation = learn_scatter([reading_of(each, support) for each in comparisons], xy_m, link_m)
    if np.isnan(std[-1]).all():
        raise NotMeasurableError("the stacks do not resemble each other in any band")

    wavelength_m = footprints.velocity_mps(footprints.frequency_hz) / footprints.frequency_hz
    top_m = layer_tops(wavelength_m)
    cells = Cells(
        position_m=layout.position_of(xy_m),
        xy_m=xy_m,
        wavelength_m=wavelength_m,
        top_m=top_m,
        kernels=_kernels(footprints, profile, top_m),
        std_percent=std,
        adjacent_correlation=correlation,
        link_m=link_m,
        shadow_m=SHADOW_WAVELENGTHS * float(wavelength_m.max()),
        resolution_m=WIDTH_RADII * footprints.radius_m,
        stacks=len(stacks),
    )
    return Baseline(total, len(stacks), min(ends_ns), max(ends_ns), footprints, cells, support)


def leave_one_out_changes(stacks: Sequence[Stack], footprints: Footprints) -> tuple[Stack, list[PhaseChange]]:
    """The sum of the stacks, and each against the sum of the others."""
    early, count = max(LEAST_STACKS // 2, len(stacks) // 8), len(footprints.layout.xy_m)
    first = reduce(add, (stacks[number] for number in range(early)))
    # Until now nothing could show a small clock error, which would blur the sum and swell the scatter.
    reference = _EarlyStacks(first, footprints, np.zeros((count, len(footprints.frequency_hz))))
    found = [Geophones.healthy(count)] * early
    total = first
    for number in range(early, len(stacks)):
        stack = stacks[number]
        found.append(check_geophones(stack, Screening(found[0].state), reference, found[-1]))
        total += found[-1].corrected(stack)
    corrected = map(Geophones.corrected, found, stacks)
    return total, [phase_change(stack, _without(total, stack), footprints) for stack in corrected]


@dataclass(frozen=True, eq=False)
class _EarlyStacks:
    """What the geophones are checked against while a baseline is learnt."""

    stack: Stack
    footprints: Footprints
    scatter_percent: Floats
    unseen_percent: float = 0.0
    replanted: bool = False


def _without(total: Stack, stack: Stack) -> Stack:
    """The linear sums of all the other stacks. What is left of a weight by rounding counts as none."""
    weights = total.weights - stack.weights
    return replace(
        total, spectra=total.spectra - stack.spectra, weights=weights * (weights > 1e-4 * total.weights)
    )


def _kernels(footprints: Footprints, profile: Profile | None, top_m: Floats) -> Floats:
    """d ln c / d ln Vs [band, layer] at a fixed Poisson ratio (Ha 2002).

    Under a pavement the measured wave is no single mode, and uniform ground is the better guide.
    """
    frequency_hz = footprints.frequency_hz
    velocity_mps = footprints.velocity_mps(frequency_hz)
    uniform = half_space_kernels(velocity_mps / frequency_hz, top_m)
    if profile is None:
        return uniform
    ground = profile.ground.split_at(top_m[1:])
    modal = kernels(ground, frequency_hz)
    relative = modal.vs_at_fixed_poisson * ground.vs_mps / modal.velocity_mps[:, None]
    layer = np.searchsorted(top_m, ground.top_m + 1e-6) - 1
    fits = np.abs(modal.velocity_mps / velocity_mps - 1) < MODE_MISFIT
    return np.where(fits[:, None], relative @ np.eye(len(top_m))[layer], uniform)
