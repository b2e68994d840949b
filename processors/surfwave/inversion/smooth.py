"""Thin fixed layers under a smooth prior: the unknowns of least squares, and the depth that a curve sees."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from surfwave.arrays import Floats
from surfwave.curve import DispersionCurve
from surfwave.errors import InvalidInputError
from surfwave.ground import Ground, Profile, distinct_depths
from surfwave.inversion.appraisal import (
    AVERAGE_DEPTHS_M,
    build_profile,
    require_constrained,
    resolved_depth_m,
)
from surfwave.inversion.constraints import UNCONSTRAINED, Constraints, vp_per_vs
from surfwave.inversion.descent import Fit, Prior, Progress, descend
from surfwave.inversion.layering import (
    depth_ladder,
    half_wavelength_rule,
    middles,
    smooth_prior,
    vs_on_layers,
)
from surfwave.inversion.misfit import Observations, check_curve
from surfwave.inversion.model import ForwardModel, ModalModel
from surfwave.inversion.soft_layers import without_soft_layers

ITERATIONS = 30


def depth_of_view_m(curve: DispersionCurve) -> float:
    """How deep a curve sees, in metres. Every profile and every command takes its depth from here.

    It is half the longest wavelength, or less where the long wavelengths are too uncertain to resolve a layer.
    The resolution is that of the half-wavelength rule's ground, so it does not depend on any inversion.
    """
    problem = SmoothProblem.of(curve, UNCONSTRAINED)
    rule = np.maximum.accumulate(np.log(half_wavelength_rule(curve, middles(problem.top_m))))
    velocity_mps, jacobian = problem.linearise(rule)
    exact = replace(problem.observations, log_velocity=np.log(velocity_mps))
    information = exact.normal_equations(velocity_mps, jacobian)[2]
    resolution = np.diag(np.linalg.solve(information + problem.prior.precision, information))
    return resolved_depth_m(problem.top_m, resolution, curve.wavelength_m.max())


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
    iterations: int = ITERATIONS

    @classmethod
    def of(
        cls,
        curve: DispersionCurve,
        constraints: Constraints,
        model: ForwardModel | None = None,
        top_m: ArrayLike | None = None,
        iterations: int = ITERATIONS,
    ) -> "SmoothProblem":
        check_curve(curve)
        if top_m is None:
            top = depth_ladder(curve, constraints)
        else:
            top = np.concatenate([[0.0], np.ravel(top_m), constraints.interfaces_m])
            if not np.all((top >= 0) & np.isfinite(top)):
                raise InvalidInputError("top_m must be finite and not negative; depth is measured downwards")
            top = distinct_depths(top)
        model, prior = model or ModalModel(curve.frequency_hz), smooth_prior(curve, constraints, top)
        return cls(curve, constraints, model, top, Observations.of(curve), prior, iterations)

    @property
    def rising(self) -> Prior:
        """The prior that allows no soft layer, other than a known one."""
        return without_soft_layers(self.prior, np.flatnonzero(self.prior.lower < self.prior.upper))

    def linearise(self, log_vs: Floats) -> tuple[Floats, Floats]:
        return linearise_layers(self.model, self.constraints, self.top_m, log_vs)

    def ground(self, fit: Fit) -> Ground:
        return self.constraints.ground(self.top_m, np.exp(fit.parameters))

    def start(self, ground: Ground | None) -> Floats:
        """ln Vs of a ground on these layers; by default, of the half-wavelength rule's."""
        vs = (
            vs_on_layers(ground, self.top_m)
            if ground
            else half_wavelength_rule(self.curve, middles(self.top_m))
        )
        return np.log(vs)

    def fit(self, start: Ground | None, progress: Progress | None = None) -> Fit:
        """The most probable ground near a start, soft layers and all."""
        return self.refit(self.prior, self.start(start), progress)

    def refit(self, prior: Prior, log_vs: Floats, progress: Progress | None = None) -> Fit:
        return descend(self.linearise, self.observations, prior, log_vs, self.iterations, progress)

    def require_constrained(self, fit: Fit) -> None:
        require_constrained(self.curve, float(np.trace(fit.covariance(self.prior) @ fit.information)))

    def profile(self, fit: Fit, rivals: Sequence[tuple[Fit, float]], notes: Sequence[str]) -> Profile:
        """Appraise a fit by its posterior covariance. The uncertainty reaches to each rival, by its weight."""
        self.require_constrained(fit)
        ground, covariance = self.ground(fit), fit.covariance(self.prior)
        for rival, weight in rivals:
            covariance += weight * np.outer(*[rival.parameters - fit.parameters] * 2)
        times = np.array([ground.travel_time_s(depth) for depth in AVERAGE_DEPTHS_M])
        shares = times / times.sum(axis=1, keepdims=True)
        return build_profile(
            ground,
            np.sqrt(np.diag(covariance)),
            np.sqrt(((shares @ covariance) * shares).sum(axis=1)),
            depth_of_view_m(self.curve),
            self.curve,
            fit.predicted_mps,
            f"dls/{self.model.name}",
            notes,
        )
