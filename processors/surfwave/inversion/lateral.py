"""2-D sections and 3-D maps: every local curve inverted at once, with neighbouring columns tied together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from surfwave.arrays import Flags, Floats
from surfwave.curve import DispersionCurve, LocalCurve
from surfwave.errors import InvalidInputError, NotMeasurableError
from surfwave.geometry.layout import Layout
from surfwave.ground import Profile, distinct_depths
from surfwave.inversion.appraisal import ASSUMPTION_STD, NOTHING_RESOLVED, resolved_depth_m
from surfwave.inversion.banded import BandedSystem
from surfwave.inversion.columns import Columns
from surfwave.inversion.constraints import UNCONSTRAINED, Constraints
from surfwave.inversion.descent import LONGEST_STEP, Prior, Progress
from surfwave.inversion.layering import (
    VARIABILITY,
    depth_correlation,
    depth_ladder,
    vs_on_layers,
    vs_range_mps,
)
from surfwave.inversion.least_squares import invert_least_squares
from surfwave.inversion.misfit import ERROR_CORRELATION, UNDERSTATED, Observations, check_curve
from surfwave.inversion.model import ForwardModel, ModalModel
from surfwave.inversion.smooth import linearise_layers
from surfwave.inversion.soft_layers import SIGNIFICANT, SIGNIFICANT_IN_CURVE, falls, without_soft_layers
from surfwave.section import Section

ModelFor = Callable[[LocalCurve], ForwardModel]

# How much ln Vs is expected to differ between places one typical wavelength apart.
LATERAL_STD = 0.12
# What differs from place to place (a lens, a trench, a loosened zone) is thinner than the layering itself.
LATERAL_CORRELATION_LOG_DEPTH = 0.7
# A fit absorbs much of a ripple as false structure, so what is left of it understates it by about this factor.
RIPPLE_PER_RESIDUAL = 1.5
SECTION_ITERATIONS, WIDENINGS = 12, 3
# For each curve, in units of chi-squared.
NEGLIGIBLE_GAIN_PER_CURVE = 0.01
# The banded system and its factors may hold this many numbers: about 1.6 GB.
MOST_NUMBERS = 200_000_000


def invert_section(
    curves: Sequence[LocalCurve],
    reference: Profile | None = None,
    constraints: Constraints = UNCONSTRAINED,
    *,
    layout: Layout | None = None,
    model_for: ModelFor | None = None,
    lateral_std: float = LATERAL_STD,
    progress: Progress | None = None,
) -> Section:
    """Invert local curves together, for a section along a line or a map over an area.

    Each curve sees flat layers whose ln Vs is the mean along its path, and neighbouring columns are tied together.

    Args:
        curves: From `measure_stretches` or `measure_pairs`.
        reference: The whole site's profile, from which the columns start. By default it is inverted from the
            curves' median.
        constraints: What is known or assumed about the site.
        layout: The array along which positions are measured. By default they follow the curves' own ends.
        model_for: Gives each curve's forward model; by default the fundamental mode.
        lateral_std: The expected difference of ln Vs over one wavelength. Less gives a smoother result.
        progress: Called with the steps done, and the most that there may be.

    Returns:
        A column of layers under each of the curves' midpoints.

    Raises:
        InvalidInputError: A curve is malformed, `lateral_std` is not above 0, or the map is too large.
        NotMeasurableError: There is no curve, or the curves resolve no layer.
    """
    if not 0 < lateral_std < np.inf:
        raise InvalidInputError(f"lateral_std is {lateral_std:g}; it must be above 0")
    curves = [local for local in curves if len(local.curve.frequency_hz)]
    if not curves:
        raise NotMeasurableError("no pair or stretch has a measured curve")
    for local in curves:
        check_curve(local.curve, least_points=1)
    columns = Columns.under(curves, layout)
    models = [model_for(local) if model_for else ModalModel(local.curve.frequency_hz) for local in curves]
    reference = reference or _reference(curves, constraints, models if model_for else None)
    problem = _Problem.of(curves, models, columns, reference, constraints, lateral_std)
    state = problem.evaluate(np.tile(problem.mean, (len(columns.xy_m), 1)))
    state = problem.descend(state, progress)
    for _ in range(WIDENINGS):
        if (excess := problem.excess(state)) <= UNDERSTATED:
            break
        problem = replace(problem, observations=[each.loosened(excess) for each in problem.observations])
        state = problem.descend(problem.evaluate(state.log_vs), progress)
    return problem.section(state, np.array([local.curve.wavelength_m.max() for local in curves]))


def _reference(
    curves: Sequence[LocalCurve], constraints: Constraints, models: Sequence[ForwardModel] | None
) -> Profile:
    """The median curve's profile. A full-wave curve belongs to its own geometry, so there the most typical serves."""
    median = median_curve(curves)
    if models is None:
        return invert_least_squares(median, constraints)

    def likeness(number: int) -> float:
        curve = curves[number].curve
        typical = np.interp(curve.frequency_hz, median.frequency_hz, median.velocity_mps)
        closeness = np.exp(-10 * np.abs(np.log(curve.velocity_mps / typical)))
        return float(Observations.of(curve).share @ closeness)

    best = max(range(len(curves)), key=likeness)
    return invert_least_squares(curves[best].curve, constraints, model=models[best])


def median_curve(curves: Sequence[LocalCurve]) -> DispersionCurve:
    """The median, in narrow bands of frequency, of all the curves' points."""
    points = np.hstack([(c.curve.frequency_hz, c.curve.velocity_mps, c.curve.std_mps) for c in curves])
    band = np.round(np.log(points[0]) / (ERROR_CORRELATION / 2))
    return DispersionCurve(*np.transpose([np.median(points[:, band == n], axis=1) for n in np.unique(band)]))


@dataclass(frozen=True, eq=False)
class _State:
    log_vs: Floats
    predicted_mps: list[Floats]
    cost: float
    minus_gradient: Floats
    information: list[Floats]


@dataclass(frozen=True, eq=False)
class _Problem:
    """Unknowns are ln Vs [column, free layer]. Their mean over the columns is tied to the reference, and the
    difference between neighbours is a random walk in distance."""

    observations: Sequence[Observations]
    models: Sequence[ForwardModel]
    columns: Columns
    constraints: Constraints
    top_m: Floats
    free: Flags
    bounds: Floats
    mean: Floats
    reference_std: Floats
    mean_precision: Floats
    step_precision: Floats
    step_weight: Floats

    @classmethod
    def of(
        cls,
        curves: Sequence[LocalCurve],
        models: Sequence[ForwardModel],
        columns: Columns,
        reference: Profile,
        constraints: Constraints,
        lateral_std: float,
    ) -> "_Problem":
        median = median_curve(curves)
        top = distinct_depths(np.append(reference.top_m, depth_ladder(median, constraints)))
        free = np.isnan(constraints.known_vs_mps(top))
        count, inner = len(columns.xy_m), np.ix_(free, free)
        if 4 * (count + columns.bandwidth) * columns.bandwidth * free.sum() ** 2 > MOST_NUMBERS:
            raise InvalidInputError(
                f"{count} columns, joined up to {columns.bandwidth} apart, are too many for one map; "
                "leave out the longest pairs, or split the area"
            )
        std = (reference.std_mps / reference.vs_mps)[reference.ground.layer_at(top)]
        std = np.maximum(std, ASSUMPTION_STD)
        mean_precision = np.linalg.inv((np.outer(std, std) * depth_correlation(top))[inner]) / count
        step_precision = np.linalg.inv(
            lateral_std**2 * depth_correlation(top, LATERAL_CORRELATION_LOG_DEPTH)[inner]
        )
        distance = np.linalg.norm(np.diff(columns.xy_m[columns.neighbours], axis=1)[:, 0], axis=1)
        # Over an area each column has more neighbours than on a line, and each then holds it less.
        strength = np.median(median.wavelength_m) / distance * (count - 1) / max(len(distance), 1)
        mean = np.log(vs_on_layers(reference.ground, top))[free]
        lower, upper = np.log(vs_range_mps(median, constraints))
        if not constraints.vs_range_mps:
            lower, upper = min(lower, mean.min()), max(upper, mean.max())
        observations = [Observations.of(local.curve) for local in curves]
        bounds = np.array([lower, upper])
        return cls(
            observations,
            models,
            columns,
            constraints,
            top,
            free,
            bounds,
            mean,
            std,
            mean_precision,
            step_precision,
            strength,
        )

    def evaluate(self, log_vs: Floats) -> _State:
        log_vs = np.clip(log_vs, *self.bounds)
        first, second = self.columns.neighbours.T
        minus_gradient, steps = (self.mean - log_vs) @ self.mean_precision, log_vs[second] - log_vs[first]
        pull = self.step_weight[:, None] * steps @ self.step_precision
        cost = float(np.sum(minus_gradient * (self.mean - log_vs)) + np.sum(pull * steps))
        np.add.at(minus_gradient, first, pull)
        np.add.at(minus_gradient, second, -pull)
        predicted, information = [], []
        for shares, model, observations in zip(
            self.columns.shares, self.models, self.observations, strict=True
        ):
            velocity, jacobian = linearise_layers(
                model, self.constraints, self.top_m, self._whole(shares @ log_vs)
            )
            misfit, slope, curvature = observations.normal_equations(velocity, jacobian[:, self.free])
            cost += misfit
            minus_gradient += np.outer(shares, slope)
            predicted.append(velocity)
            information.append(curvature)
        return _State(log_vs, predicted, cost, minus_gradient, information)

    def descend(self, state: _State, progress: Progress | None) -> _State:
        """Gauss-Newton steps, shortened where they are too long or fail."""
        step, scale = self._step(state), 1.0
        for iteration in range(SECTION_ITERATIONS):
            if scale * np.sum(step * state.minus_gradient) < NEGLIGIBLE_GAIN_PER_CURVE * len(self.models):
                break
            trial = self.evaluate(state.log_vs + scale * step)
            if trial.cost < state.cost:
                state, step, scale = trial, self._step(trial), min(2 * scale, 1.0)
            else:
                scale /= 3
            if progress:
                progress(iteration + 1, SECTION_ITERATIONS)
        return state

    def excess(self, state: _State) -> float:
        """By what factor the typical curve's residuals outgrow its stated errors."""
        pairs = zip(self.observations, state.predicted_mps, strict=True)
        return float(
            np.median([max(each.excess(c), RIPPLE_PER_RESIDUAL * each.ripple(c)) for each, c in pairs])
        )

    def section(self, state: _State, longest_wavelength_m: Floats) -> Section:
        covariance, free = self._system(state).covariances(), state.log_vs
        shown = self._most_parsimonious(free, covariance)
        if (shown != free).any():
            state = self.evaluate(shown)
        variance = np.diagonal(covariance, axis1=1, axis2=2) + (shown - free) ** 2 / 2
        # What the whole site's curve leaves open is common to all columns, and no number of them reduces it.
        log_std = np.hypot(self._whole(np.sqrt(variance)), self.reference_std)
        top = np.broadcast_to(self.top_m, log_std.shape)
        vs = self.constraints.ground(top, np.exp(self._whole(state.log_vs))).vs_mps
        by_curve = list(map(self._resolved_m, state.information, longest_wavelength_m))
        seen_m = by_curve @ self.columns.shares / self.columns.shares.sum(axis=0)
        if not seen_m.any():
            raise NotMeasurableError(NOTHING_RESOLVED)
        misfits = [each.percent(c) for each, c in zip(self.observations, state.predicted_mps, strict=True)]
        return Section(
            self.columns.xy_m,
            self.columns.position_m,
            self.top_m,
            vs,
            vs * log_std,
            seen_m,
            f"dls/{self.models[0].name}",
            float(np.sqrt(np.mean(np.square(misfits)))),
        )

    def _most_parsimonious(self, log_vs: Floats, covariance: Floats) -> Floats:
        """The columns with no soft layer but the reference's, except in zones whose curves demand one.

        To first order, the rise of the whole section's cost is the distance that a column moves in its own
        posterior. A zone begins at a column where that is decisive, and reaches as far as it is significant.
        """
        precision, (lower, upper) = np.linalg.inv(covariance), np.outer(self.bounds, np.ones(len(self.mean)))
        rising = without_soft_layers(
            Prior(self.mean, self.mean_precision, lower, upper), np.arange(len(self.mean))
        )
        rising = replace(rising, rising=rising.rising[~falls(self.mean, rising)])
        plain = np.array(list(map(rising.nearest_allowed, log_vs, precision)))
        rise = np.einsum("ci,cij,cj->c", plain - log_vs, precision, plain - log_vs)
        soft, pairs = rise > SIGNIFICANT_IN_CURVE, self.columns.neighbours
        while (
            joined := pairs[(soft[pairs].sum(axis=1) == 1) & (rise[pairs] > SIGNIFICANT).all(axis=1)]
        ).size:
            soft[joined] = True
        return np.where(soft[:, None], log_vs, plain)

    def _resolved_m(self, information: Floats, longest_wavelength_m: float) -> float:
        """How deep one curve, with its errors as they turned out, can tell its ground from the site's."""
        usual = np.linalg.inv(VARIABILITY**2 * depth_correlation(self.top_m)[np.ix_(self.free, self.free)])
        resolution = np.diag(np.linalg.solve(information + usual, information))
        return resolved_depth_m(self.top_m, self._whole(resolution), longest_wavelength_m)

    def _whole(self, values: Floats) -> Floats:
        """Values of the free layers, with 0 in the known ones."""
        whole = np.zeros((*values.shape[:-1], len(self.free)))
        whole[..., self.free] = values
        return whole

    def _step(self, state: _State) -> Floats:
        step = self._system(state).solve(state.minus_gradient)
        step = np.clip(state.log_vs + step, *self.bounds) - state.log_vs
        return step / max(1.0, float(np.abs(step).max()) / LONGEST_STEP)

    def _system(self, state: _State) -> BandedSystem:
        system = BandedSystem(len(self.columns.xy_m), self.columns.bandwidth, self.mean_precision)
        for pair, strength in zip(self.columns.neighbours, self.step_weight, strict=True):
            system.add(pair, strength * np.array([[1.0, -1.0], [-1.0, 1.0]]), self.step_precision)
        for shares, information in zip(self.columns.shares, state.information, strict=True):
            crossed = np.flatnonzero(shares)
            system.add(crossed, np.outer(shares[crossed], shares[crossed]), information)
        return system
