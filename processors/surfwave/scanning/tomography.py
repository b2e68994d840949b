"""Full-waveform tomography of the gathers: Gauss-Newton steps by conjugate gradients, low frequencies first.

The unknown is the slowing, the complex share by which the wavenumber at each node and frequency exceeds the street's
mean. It is kept as its `dual`, which the prior's covariance turns into the slowing, so that this is never inverted.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surfwave.arrays import Complexes, Flags, Floats
from surfwave.location.gathers import Gathers
from surfwave.scanning.helmholtz import Helmholtz
from surfwave.scanning.nuisance import Nuisance
from surfwave.scanning.survey import Survey

# Each round fits up to this share of the top frequency, so that no phase is a whole cycle off.
ROUNDS = (0.5, 0.7, 1.0, 1.0, 1.0)
GRADIENT_STEPS = 12
# What the 2-D equation misses is shared by many traces, so about this many count as one against the prior.
TRACES_PER_ERROR = 60.0
# A trace is first expected to be missed by this share, and is trusted less if it holds fewer windows than this.
FIRST_MISFIT, ENOUGH_WINDOWS = 0.25, 20.0
# No step changes the slowing of the smooth ground, or the logarithm of a factor, by more than these.
LONGEST_STEP, LONGEST_FACTOR_STEP = 0.25, 0.7
# Between these offsets, in middle wavelengths, a trend of the factor by offset is an error of the mean wavenumber.
TREND_OFFSETS = (0.6, 3.0)


@dataclass(frozen=True, eq=False)
class Model:
    """The mean complex `wavenumber` [bin], the `dual` [part, bin, fitted node] of the slowing, and the factors.

    The dual's second part is that of the scatterers, which lie only at the `free` nodes.
    """

    wavenumber: Complexes
    dual: Complexes
    free: Flags
    geophone_factors: Complexes
    knot_factors: Complexes


@dataclass(frozen=True, eq=False)
class WaveFit:
    """A model against `traces` [bin, source, geophone] with their `weights`, in the lowest `bins`."""

    survey: Survey
    traces: Complexes
    weights: Floats
    model: Model
    bins: int
    equations: Helmholtz
    geophone_waves: Complexes

    @classmethod
    def of(cls, survey: Survey, traces: Complexes, weights: Floats, model: Model, bins: int) -> "WaveFit":
        slowing = survey.slowing(model.dual, everywhere=True).sum(axis=0)
        equations = Helmholtz(survey.mesh, model.wavenumber[:bins], slowing[:bins])
        return cls(survey, traces, weights, model, bins, equations, equations.waves(survey.geophone_forces))

    @cached_property
    def nuisance(self) -> Nuisance:
        """By reciprocity, a geophone's wave at a node is what it records from a force there."""
        survey, used = self.survey, slice(self.bins)
        waves = self.geophone_waves[:, survey.source_nodes].swapaxes(2, 3) * survey.source_taper[:, None]
        waves *= _spread(self.model.knot_factors[used], survey.path_shares)
        waves *= (self.weights[used] * self.model.geophone_factors[used, None])[..., None]
        return Nuisance(self.weights[used] * self.traces[used], waves, survey.trace_shares)

    @cached_property
    def residuals(self) -> Complexes:
        return self.nuisance.without_factors(self.nuisance.unmixed)

    @property
    def misfit(self) -> Floats:
        """The root-mean-square residual [bin], as a share of the traces."""
        power = np.sum(np.abs(self.weights * self.traces)[: self.bins] ** 2, axis=(1, 2))
        return np.asarray(np.sqrt(np.sum(np.abs(self.residuals) ** 2, axis=(1, 2)) / (power + 1e-30)))

    @cached_property
    def _born(self) -> tuple[Complexes, Complexes, Complexes]:
        """The three factors of a derivative: a source's wave at a node, a geophone's there, and the trace's own."""
        survey, used, sources = self.survey, slice(self.bins), np.arange(len(self.survey.source_m))
        forces = np.zeros((self.bins, len(survey.mesh.node_m), len(sources)), np.complex64)
        forces[:, survey.source_nodes, sources[:, None]] = self.nuisance.mix * survey.source_taper
        own = self.weights[used] * self.model.geophone_factors[used, None]
        own *= _spread(self.model.knot_factors[used], survey.trace_shares)
        own *= self.equations.by_slowing[:, None, None]
        inward, outward = (
            each.take(survey.fitted, 1) for each in (self.equations.waves(forces), self.geophone_waves)
        )
        return inward, outward, own

    def scatter(self, slowing: Complexes) -> Complexes:
        """What a further `slowing` [bin, fitted node] adds to the weighted traces, to first order."""
        inward, outward, own = self._born
        return np.asarray(own * (inward.swapaxes(1, 2) @ (outward * slowing[: self.bins, :, None])))

    def migrate(self, residuals: Complexes, heard: Floats | None = None) -> Complexes:
        """The adjoint of `scatter`, in which each geophone may count by `heard` [fitted node, geophone]."""
        inward, outward, own = self._born
        outward = outward if heard is None else outward * heard
        image: Complexes = np.zeros_like(self.model.dual[0])
        image[: self.bins] = np.einsum("fxg,fxg->fx", inward @ (own * residuals.conj()), outward).conj()
        return image

    def illumination(self, heard: Floats) -> Floats:
        """The diagonal [bin, fitted node] of `migrate` after `scatter`."""
        inward, outward, own = (np.abs(each) ** 2 for each in self._born)
        return np.asarray(np.einsum("fxg,fxg->fx", inward @ own, outward * heard))

    def solve(self, residuals: Complexes, dual: Complexes) -> tuple[Complexes, Complexes]:
        """The step from `dual` that best fits these residuals under the prior, and what it adds to the traces.

        The conjugate gradients are preconditioned by the prior's covariance.
        """
        nuisance, parts = self.nuisance, np.stack([np.ones_like(self.model.free), self.model.free])[:, None]
        slope = parts * self.migrate(residuals) / np.float32(TRACES_PER_ERROR) - dual
        step, added, last_size = np.zeros_like(dual), np.zeros_like(residuals), np.inf
        direction = dual_direction = np.zeros_like(dual)
        for _ in range(GRADIENT_STEPS):
            downhill = self.survey.slowing(slope)
            if not (size := float(np.vdot(slope, downhill).real)) > 0:
                break
            direction = downhill + size / last_size * direction
            dual_direction, last_size = slope + size / last_size * dual_direction, size
            traces = nuisance.without_mixes(self.scatter(direction.sum(axis=0)))
            curvature = parts * self.migrate(nuisance.without_factors(traces)) / np.float32(TRACES_PER_ERROR)
            curvature += dual_direction
            length = size / float(np.vdot(direction, curvature).real)
            step, added, slope = (
                step + length * dual_direction,
                added + length * traces,
                slope - length * curvature,
            )
        return step, added

    def left_of(self, traces: Complexes) -> Complexes:
        """The residuals that a small addition to the weighted traces would leave, once the fit had answered it."""
        unmixed = self.nuisance.without_mixes(traces)
        _, added = self.solve(self.nuisance.without_factors(unmixed), np.zeros_like(self.model.dual))
        return self.nuisance.without_factors(unmixed - added)

    def stepped(self, bins: int | None = None) -> "WaveFit":
        """The fit after one Gauss-Newton step."""
        step, added = self.solve(self.residuals, self.model.dual)
        share = 1 / max(float(np.abs(self.survey.slowing(step)[0]).max()) / LONGEST_STEP, 1)
        model = self._with_factors(self.nuisance.unmixed - share * added)
        model = _detrended(replace(model, dual=model.dual + share * step), self.survey)
        return WaveFit.of(self.survey, self.traces, self.weights, model, bins or self.bins)

    def calibrated(self) -> "WaveFit":
        """The fit after a step of the factors alone."""
        return replace(self, model=self._with_factors(self.nuisance.unmixed))

    def reweighted(self) -> "WaveFit":
        """The residuals' variance is taken as a source's, times a frequency's at that offset, times a geophone's."""
        squares, used = np.abs(self.nuisance.unmixed) ** 2, (self.weights > 0).astype(np.float32)
        variance = (squares.sum(axis=(0, 2), keepdims=True) + 1) / (used.sum(axis=(0, 2), keepdims=True) + 1)
        shares = self.survey.trace_shares
        by_knot = (np.tensordot(squares / variance, shares) + 1) / (np.tensordot(used, shares) + 1)
        variance = variance * np.tensordot(by_knot, shares, (1, 2))
        variance *= (np.sum(squares / variance, axis=(0, 1)) + 1) / (used.sum(axis=(0, 1)) + 1)
        return replace(self, weights=self.weights * np.clip(variance**-0.5, 0.2, 5))

    def _with_factors(self, unmixed: Complexes) -> Model:
        by_geophone, by_knot = self.model.geophone_factors.copy(), self.model.knot_factors.copy()
        for factors, step in zip((by_geophone, by_knot), self.nuisance.factor_steps(unmixed), strict=True):
            factors[: self.bins] *= np.exp(step / np.maximum(np.abs(step) / LONGEST_FACTOR_STEP, 1))
        return replace(self.model, geophone_factors=by_geophone, knot_factors=by_knot)


def fit_ground(survey: Survey, gathers: Gathers) -> WaveFit:
    """The smooth ground that explains the gathers of the survey's sources."""
    waves, traces = survey.waves, gathers.mean.astype(np.complex64)
    bins = [int(np.searchsorted(waves.frequency_hz, top * waves.frequency_hz[-1], "right")) for top in ROUNDS]
    model = Model(
        waves.wavenumber * (1 - 0.5j / waves.quality),
        np.zeros((2, len(traces), len(survey.fitted)), np.complex64),
        survey.freed(np.zeros(0, complex)),
        np.ones((len(traces), traces.shape[2]), np.complex64),
        np.ones((len(traces), len(survey.knots)), np.complex64),
    )
    fit, fitted_bins = WaveFit.of(survey, traces, _first_weights(survey, gathers), model, bins[0]), 0
    for next_bins in [*bins[1:], bins[-1]]:
        fit = fit.calibrated().calibrated() if fit.bins > fitted_bins else fit.reweighted()
        fit, fitted_bins = fit.stepped(next_bins), fit.bins
    return fit


def _first_weights(survey: Survey, gathers: Gathers) -> Floats:
    """They undo the spreading, and make each gather's traces alike in size."""
    used = survey.in_range & (gathers.windows > 0)
    weights = used * np.sqrt(survey.offset)
    power = np.sum(np.abs(gathers.mean * weights) ** 2, axis=2, keepdims=True)
    size = np.sqrt(power / np.maximum(used.sum(axis=1, keepdims=True), 1))
    trust = np.sqrt(gathers.windows / (gathers.windows + ENOUGH_WINDOWS))
    return np.asarray(weights * trust / np.where(size > 0, FIRST_MISFIT * size, np.inf), np.float32)


def _detrended(model: Model, survey: Survey) -> Model:
    """Move the trend of the factor by offset into the mean wavenumber, where scattered waves feel it too."""
    knots = (survey.knots > TREND_OFFSETS[0]) & (survey.knots < TREND_OFFSETS[1])
    offset_m, factors = survey.knots * survey.waves.wavelength_m, model.knot_factors[:, knots]
    logarithm = np.log(np.abs(factors)) + 1j * np.unwrap(np.angle(factors))
    trend = np.polyfit(offset_m[knots], logarithm.T, 1)[0]
    factors = model.knot_factors * np.exp(-trend[:, None] * offset_m).astype(np.complex64)
    return replace(model, wavenumber=model.wavenumber + 1j * trend, knot_factors=factors)


def _spread(by_knot: Complexes, shares: Floats) -> Complexes:
    """Values [bin, knot] as [bin, ...], by shares [..., knot] that stay real, which is four times quicker."""
    pairs = shares.reshape(-1, shares.shape[-1]) @ np.ascontiguousarray(by_knot.T).view(np.float32)
    return np.asarray(pairs.view(np.complex64).T.reshape(len(by_knot), *shares.shape[:-1]))
