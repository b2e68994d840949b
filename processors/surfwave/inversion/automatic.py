"""The inversion of a station's gather, with no one there to choose the method.

The thresholds were set on simulations and one real line.
"""

import numpy as np

from surfwave.curve import DispersionCurve
from surfwave.errors import NotMeasurableError
from surfwave.geometry.layout import Layout
from surfwave.ground import Profile
from surfwave.interferometry.stack import Stack
from surfwave.inversion.appraisal import fits_poorly, require_fit
from surfwave.inversion.constraints import UNCONSTRAINED, Constraints
from surfwave.inversion.descent import Fit
from surfwave.inversion.explanations import Hypotheses
from surfwave.inversion.least_squares import explain_modal
from surfwave.inversion.single_array_gather import PAVEMENT_M, SHARED_ERROR_FACTOR, GatherModel, GatherProblem
from surfwave.inversion.single_array_spectra import OUTLYING_COST, OffsetSpectra
from surfwave.inversion.smooth import SmoothProblem
from surfwave.inversion.soft_layers import SIGNIFICANT, fewest_soft_layers, greatest_fall

# A layer this much slower, in ln Vs, than one above it hands the energy on from mode to mode.
REVERSAL = 0.05
# Another mode has taken over where a few frequencies fit one mode this badly: in chi-squared, and against
# the band's median. Ordinary ground stayed under half of each in simulation.
STRAY_FREQUENCIES, STRAY_COST, STRAY_RATIO = 3, 60.0, 10.0
# The wavefield explains a stack if it beats one mode, and leaves at most this misfit a frequency. Simulated soft
# layers and pavements left 1.5 to 3. A real line over uneven ground left 10 or more, whatever layers it was given.
EXPLAINED_COST = 6.0
# What a soft layer or a pavement must gain in the stack's misfit, whose frequencies share their errors.
SIGNIFICANT_IN_STACK = SIGNIFICANT * SHARED_ERROR_FACTOR**2


def invert_automatically(
    curve: DispersionCurve,
    stack: Stack,
    layout: Layout,
    constraints: Constraints = UNCONSTRAINED,
) -> Profile:
    """The profile below an array, from a stack and the curve measured on it.

    It is that of `invert_least_squares` on the curve, unless the stack holds other modes that flat layers
    explain. The full wavefield is then fitted to the stack itself, and a note says so. The same data always
    give the same profile.

    Raises NotMeasurableError, with the reason, where the data have earned no profile.
    """
    hypotheses = explain_modal(SmoothProblem.of(curve, constraints))
    modal, spectra = hypotheses.profile(), OffsetSpectra.of(stack, layout, curve)
    if not _needs_wavefield(hypotheses, modal, spectra):
        return require_fit(modal)
    model = GatherModel(spectra, stack.band_hz)
    bare, paved = (
        GatherProblem.of(spectra, model, curve, constraints, pavement=each) for each in (False, True)
    )
    # Layers that are known, or that the curve resolves, need no guess.
    may_be_paved = np.isnan(constraints.known_vs_mps(np.zeros(1))[0]) and bare.top_m[1] > PAVEMENT_M[0]
    fits = _reversed_fits(hypotheses, bare, paved if may_be_paved else None)
    best = min((fit for _, fit in fits), key=lambda fit: fit.cost)
    if _explains(spectra, best):
        plain = bare.refit(bare.rising, bare.start(hypotheses.plain.ground))
        problem, fit = next(
            each for each in [(bare, plain), *fits] if each[1].cost <= best.cost + SIGNIFICANT_IN_STACK
        )
        if fit is not plain or hypotheses.soft or modal.notes:
            full = problem.profile(
                fewest_soft_layers(fit, problem.rising, problem.refit, SIGNIFICANT_IN_STACK)
            )
            if not fits_poorly(full) or full.misfit_sigmas < modal.misfit_sigmas:
                return require_fit(full)
    elif hypotheses.soft and all(
        np.median(spectra.chi_squared(each)) > OUTLYING_COST
        for each in (spectra.one_mode(), best.predicted_mps)
    ):
        raise NotMeasurableError(
            "the curve would need a soft layer, but no flat layers, with or without one, explain the stack that "
            "it comes from; the ground may change along the array, or the waves may not run along it"
        )
    return require_fit(modal)


def _needs_wavefield(hypotheses: Hypotheses, modal: Profile, spectra: OffsetSpectra) -> bool:
    fall, _ = greatest_fall(hypotheses.free.ground, modal.resolved_depth_m)
    costs = np.sort(spectra.chi_squared(spectra.one_mode()))
    strays = costs[-STRAY_FREQUENCIES:].min() > max(STRAY_COST, STRAY_RATIO * float(np.median(costs)))
    return fits_poorly(modal) or fall > REVERSAL or bool(strays)


def _reversed_fits(
    hypotheses: Hypotheses, bare: GatherProblem, paved: GatherProblem | None
) -> list[tuple[GatherProblem, Fit]]:
    """Wavefield fits in which Vs may fall with depth, the simplest first.

    A pavement is no simpler than a soft layer, so the better of the two comes first, and both together last.
    """
    fits = [(bare, bare.refit(bare.prior, bare.start(hypotheses.free.ground)))]
    if paved:
        pavement = paved.refit(paved.rising, paved.start(hypotheses.plain.ground))
        fits = sorted([*fits, (paved, pavement)], key=lambda each: each[1].cost)
        fits.append((paved, paved.refit(paved.prior, pavement.parameters)))
    # A curve that one mode cannot follow may have led its free fit astray.
    astray = hypotheses.soft or hypotheses.rival or hypotheses.chosen.fits_poorly
    if astray and not any(_explains(bare.spectra, fit) for _, fit in fits):
        fits.append((bare, bare.refit(bare.prior, bare.start(hypotheses.rising.ground))))
    return fits


def _explains(spectra: OffsetSpectra, fit: Fit) -> bool:
    most = min(spectra.cost(spectra.one_mode()), EXPLAINED_COST * len(spectra.frequency_hz))
    return spectra.cost(fit.predicted_mps) < most
