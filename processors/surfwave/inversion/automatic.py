"""The inversion of a station's gather, with no one there to choose the method."""

from contextlib import suppress

import numpy as np

from surfwave.curve import DispersionCurve
from surfwave.errors import NotMeasurableError
from surfwave.ground import Profile
from surfwave.interferometry.stack import Stack
from surfwave.inversion.constraints import Constraints
from surfwave.inversion.genetic import invert_genetic
from surfwave.inversion.least_squares import UNCONSTRAINED
from surfwave.inversion.single_array_gather import CRUST_M, METHOD, GatherModel, GatherProblem, has_crust
from surfwave.inversion.single_array_spectra import OffsetSpectra
from surfwave.inversion.update import fits_poorly, update_profile
from surfwave.layout import Layout

# A profile that misses its own curve by more than this describes some other ground.
REFUSED_PERCENT = 5.0
# A layer this many times as fast as one below it hands the energy on from mode to mode.
REVERSAL_RATIO = 1.05
# Another mode has taken over where a few frequencies fit one mode this badly: in chi-squared, and against
# the band's median. Ordinary ground stayed under half of each in simulation.
STRAY_FREQUENCIES, STRAY_COST, STRAY_RATIO = 3, 60.0, 10.0
# In -2 ln evidence: what it takes to turn to the wavefield, or to add or remove a pavement.
DECISIVE = 8.0


def invert_automatically(
    curve: DispersionCurve,
    stack: Stack,
    layout: Layout,
    previous: Profile | None = None,
    constraints: Constraints = UNCONSTRAINED,
) -> Profile:
    """The profile below an array, from a stack and the curve measured on it.

    The fundamental mode is fitted first, from the last profile or by a genetic search. Where one mode cannot
    explain the data, the full wavefield is fitted to the stack itself. A site then keeps to it for as long
    as it explains the stack better, so that its history does not jump between methods.
    """
    best = update_profile(curve, previous, constraints)
    spectra = OffsetSpectra.of(stack, layout, curve)
    earlier = previous if previous and previous.method == METHOD else None
    if earlier or _needs_wavefield(best, spectra):
        with suppress(NotMeasurableError):
            full = _fit_wavefield(curve, spectra, stack.band_hz, earlier or best, constraints)
            if not fits_poorly(full) or full.misfit_sigmas < best.misfit_sigmas:
                best = full
    if fits_poorly(best) and best.misfit_percent > REFUSED_PERCENT:
        raise NotMeasurableError(
            f"no layered ground explains the curve: the best misses it by {best.misfit_percent:.1f}%"
        )
    return best


def _needs_wavefield(modal: Profile, spectra: OffsetSpectra) -> bool:
    vs_mps = modal.vs_mps[modal.resolved]
    reversed_ = bool((np.maximum.accumulate(vs_mps) > REVERSAL_RATIO * vs_mps).any())
    costs = np.sort(spectra.chi_squared(spectra.one_mode()))
    strays = costs[-STRAY_FREQUENCIES:].min() > max(STRAY_COST, STRAY_RATIO * float(np.median(costs)))
    return fits_poorly(modal) or reversed_ or bool(strays)


def _fit_wavefield(
    curve: DispersionCurve,
    spectra: OffsetSpectra,
    band_hz: tuple[float, float],
    start: Profile,
    constraints: Constraints,
) -> Profile:
    """The likeliest of the fits with and without a pavement."""
    model = GatherModel(spectra, band_hz)
    bare = GatherProblem.of(spectra, model, curve, constraints, crust=False)
    fits = [(bare, bare.fit(start.ground))]
    if start.method != METHOD:
        fits.append((bare, bare.fit(invert_genetic(curve, constraints).ground)))
    # Layers that are known, or that the curve resolves, need no guess.
    if np.isnan(constraints.known_vs_mps(np.zeros(1))[0]) and bare.top_m[1] > CRUST_M[0]:
        paved = GatherProblem.of(spectra, model, curve, constraints, crust=True)
        fits.append((paved, paved.fit(start.ground)))
    was_paved = start.method == METHOD and has_crust(start.ground)
    problem, fit = min(
        fits, key=lambda each: each[0].surprise(each[1]) + DECISIVE * (each[0].crust != was_paved)
    )
    gain = spectra.cost(spectra.one_mode()) - spectra.cost(fit.predicted_mps)
    if not gain > (0 if start.method == METHOD else DECISIVE):
        raise NotMeasurableError("the wavefield explains the stack no better than one mode")
    return problem.profile(fit)
