"""Bounded damped least squares with the analytic Jacobian (Ha 2002), on thin layers under a smooth prior."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from surfwave.arrays import Floats
from surfwave.curve import DispersionCurve
from surfwave.errors import InvalidInputError
from surfwave.ground import Ground, Profile, distinct_depths
from surfwave.inversion.appraisal import AVERAGE_DEPTHS_M, build_profile, resolved_depth_m
from surfwave.inversion.constraints import Constraints, vp_per_vs
from surfwave.inversion.descent import Fit, Prior, Progress, descend
from surfwave.inversion.layering import depth_ladder, half_wavelength_rule, middles, resample, smooth_prior
from surfwave.inversion.misfit import Observations, check_curve
from surfwave.inversion.model import ForwardModel, ModalModel

UNCONSTRAINED = Constraints()
ITERATIONS = 30
# Residuals this many times the stated errors show that those were too small, and the fit is redone.
UNDERSTATED = 1.2


def invert_least_squares(
    curve: DispersionCurve,
    constraints: Constraints = UNCONSTRAINED,
    *,
    start: Ground | None = None,
    model: ForwardModel | None = None,
    top_m: ArrayLike | None = None,
    iterations: int = ITERATIONS,
    progress: Progress | None = None,
) -> Profile:
    """The most probable ground near `start`, or near the half-wavelength rule, with its uncertainty.

    The start only picks the basin: the prior does not depend on it, so repeated inversions do not drift.
    The default model is the fundamental mode, and the default layers thicken with depth.
    """
    problem = SmoothProblem.of(curve, constraints, model, top_m)
    return problem.profile(problem.fit(start, iterations, progress), iterations)


def linearise_layers(
    model: ForwardModel, constraints: Constraints, top_m: Floats, log_vs: Floats
) -> tuple[Floats, Floats]:
    """Velocities, and their derivatives by each layer's ln Vs."""
    ground = constraints.ground(top_m, np.exp(log_vs))
    velocity, jacobian = model.linearise(ground, vp_per_vs(ground))
    return velocity, jacobian * ground.vs_mps


@dataclass(frozen=True, eq=False)
class SmoothProblem:
    """ln Vs of fixed layers, to be fitted to one curve."""

    curve: DispersionCurve
    constraints: Constraints
    model: ForwardModel
    top_m: Floats
    observations: Observations
    prior: Prior

    @classmethod
    def of(
        cls,
        curve: DispersionCurve,
        constraints: Constraints,
        model: ForwardModel | None = None,
        top_m: ArrayLike | None = None,
    ) -> "SmoothProblem":
        check_curve(curve)
        if top_m is None:
            top = depth_ladder(curve, constraints)
        else:
            top = np.concatenate([[0.0], np.ravel(top_m), constraints.interfaces_m])
            if not np.all((top >= 0) & np.isfinite(top)):
                raise InvalidInputError("top_m must be finite and not negative; depth is measured downwards")
            top = distinct_depths(top)
        model = model or ModalModel(curve.frequency_hz)
        return cls(
            curve, constraints, model, top, Observations.of(curve), smooth_prior(curve, constraints, top)
        )

    def linearise(self, log_vs: Floats) -> tuple[Floats, Floats]:
        return linearise_layers(self.model, self.constraints, self.top_m, log_vs)

    def fit(
        self, start: Ground | None, iterations: int = ITERATIONS, progress: Progress | None = None
    ) -> Fit:
        vs = resample(start, self.top_m) if start else half_wavelength_rule(self.curve, middles(self.top_m))
        return descend(self.linearise, self.observations, self.prior, np.log(vs), iterations, progress)

    def profile(self, fit: Fit, iterations: int = ITERATIONS, rivals: Sequence[Fit] = ()) -> Profile:
        """Appraise a fit by its posterior covariance, after widening errors that it shows to be understated.

        `rivals` are fits from other starts. As far as they are as probable, the uncertainty reaches to them.
        """
        excess = self.observations.excess(fit.predicted_mps)
        apart = np.array([each.parameters - fit.parameters for each in (fit, *rivals)])
        costs = np.array([each.cost for each in (fit, *rivals)]) / excess**2
        odds = np.exp((costs.min() - costs) / 2)
        if excess > UNDERSTATED:
            loosened = self.observations.loosened(excess)
            fit = descend(self.linearise, loosened, self.prior, fit.parameters, iterations)
        ground = self.constraints.ground(self.top_m, np.exp(fit.parameters))
        covariance = fit.covariance(self.prior) + (apart.T * odds / odds.sum()) @ apart
        times = np.array([ground.travel_time_s(depth) for depth in AVERAGE_DEPTHS_M])
        shares = times / times.sum(axis=1, keepdims=True)
        return build_profile(
            ground,
            np.sqrt(np.diag(covariance)),
            np.sqrt(((shares @ covariance) * shares).sum(axis=1)),
            self.resolved_depth_m(fit),
            self.curve,
            fit.predicted_mps,
            f"dls/{self.model.name}",
        )

    def resolved_depth_m(self, fit: Fit) -> float:
        resolution = np.diag(fit.covariance(self.prior) @ fit.information)
        return resolved_depth_m(self.top_m, resolution, self.curve.wavelength_m.max())
