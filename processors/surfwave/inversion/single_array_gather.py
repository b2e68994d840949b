"""Single-array inversion of a traffic stack: the wavefield of vehicles in line, stacked as the data were."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from surfwave.arrays import Complexes, Floats
from surfwave.curve import DispersionCurve
from surfwave.forward.wavefield import SOIL_DAMPING, Damping, Wavefield
from surfwave.ground import Ground, Profile, distinct_depths
from surfwave.inversion.appraisal import AVERAGE_DEPTHS_M, build_profile
from surfwave.inversion.constraints import Constraints, vp_per_vs
from surfwave.inversion.descent import Fit, Prior, descend
from surfwave.inversion.layering import depth_ladder, smooth_prior, vs_on_layers
from surfwave.inversion.single_array_phases import RidgeFinder, Whitening, guide_wavenumber
from surfwave.inversion.single_array_spectra import OffsetSpectra, real_and_imaginary
from surfwave.inversion.smooth import depth_of_view_m
from surfwave.inversion.soft_layers import without_soft_layers

METHOD = "dls/wavefield"
NOTE = (
    "One mode does not explain these waves, so the profile was fitted to the stack's whole wavefield. "
    "The curve alone holds less, and may invert to another profile."
)
GATHER_ITERATIONS = 15
# Vehicles in line lie about this far from the array's end: across a road, whose traffic all comes from one
# side, and along it. Their distances spread by this much in ln(distance), and the typical one is fitted.
ACROSS_M, ALONG_M, ONE_WAY_SHARE = 8.0, 30.0, 0.85
SOURCE_SPREAD, SOURCE_STD = 0.35, 0.6
FARTHEST_SOURCE_M, MOST_SOURCE_DISTANCES = 70.0, 48
# The balance of the modes depends on damping and on Vp, so ln Q and ln(Vp / Vs) are fitted too, within these.
QUALITY_STD, VP_RATIO_STD = 0.5, 0.08
# A pavement is thinner than any wavelength, and is felt by its stiffness alone. It is tried as a bound layer
# and a base of these depths, whose ln Vs exceeds the soil's by about this much.
PAVEMENT_M, PAVEMENT_EXCESS, PAVEMENT_STD = (0.2, 0.5), (1.6, 0.4), (0.4, 0.2)
FASTEST_PAVEMENT_MPS = 2800.0
# A fit without the pavement makes the soil of the top metres about this much too fast, in ln Vs.
UNPAVED_BIAS, UNPAVED_BIAS_TO_M = 0.1, 4.0
# Errors are shared between frequencies, which the misfit takes as independent; and real interfaces lie
# between those of the fixed layers, which makes a layer uncertain by a share of the step to its neighbours.
# With these two, the 90% band held 89% of the resolved depths of 21 simulated sites.
SHARED_ERROR_FACTOR, INTERFACE_SHARE = 2.0, 0.35


class GatherModel:
    """Coherence [frequency, offset] of whitened point-source wavefields, averaged over the sources' distances."""

    def __init__(self, spectra: OffsetSpectra, band_hz: tuple[float, float]) -> None:
        offsets = len(spectra.weights)
        sources = int(np.clip(FARTHEST_SOURCE_M / spectra.step_m, offsets, MOST_SOURCE_DISTANCES))
        distance_m = spectra.step_m * np.arange(1, sources + offsets + 1)
        self.source_m = distance_m[:sources]
        self._wavefield, self._whitening = Wavefield(distance_m), Whitening(distance_m)
        self._reference_hz = math.sqrt(band_hz[0] * band_hz[1])
        places, steps = np.arange(len(distance_m)), np.arange(1, offsets + 1)[:, None]
        self._far, self._near = (places + steps) % len(places), (places - steps) % len(places)
        # The share [source, offset, distance] of the pairs whose nearer geophone stands at each distance.
        self._shares = np.zeros((sources, offsets, len(places)))
        for source in range(sources):
            self._shares[source, :, source : source + offsets] = spectra.upstream

    def linearise(
        self, ground: Ground, frequency_hz: Floats, source_m: float, quality: float, elastic: Floats
    ) -> tuple[Complexes, Complexes]:
        """Coherence, and its derivatives by each ln Vs, ln Vp of the `elastic` layers, ln Q and ln distance."""
        damping = Damping(quality, self._reference_hz)
        response = self._wavefield.response(ground, frequency_hz, damping)
        follows = (vp_per_vs(ground) > 0)[:, None]
        nudged = replace(damping, quality=quality * 1.0001).modulus_ratio(frequency_hz)
        by_speed = np.log(nudged / damping.modulus_ratio(frequency_hz))[:, None] / 2e-4
        derivatives = np.concatenate(
            [
                response.by_log_vs + follows * response.by_log_vp,
                (elastic @ response.by_log_vp)[:, None],
                (by_speed * (response.by_log_vs + response.by_log_vp).sum(axis=1))[:, None],
            ],
            axis=1,
        )
        phasors = self._whitening.phasors(response.displacement)
        slopes = self._whitening.slopes(response.displacement, derivatives).transpose(0, 2, 1)
        near, by_distance = (np.tensordot(each, self._shares, 1) for each in self._sources(source_m))
        far = np.take_along_axis(near, self._near, axis=1)
        ahead, conjugate = phasors[:, self._far], phasors.conj()[..., None]
        jacobian = (near * ahead) @ slopes.conj() + (far * conjugate[:, self._near, 0]) @ slopes
        coherence = ((near * ahead) @ conjugate)[..., 0]
        return coherence, np.concatenate([jacobian, (by_distance * ahead) @ conjugate], axis=2)

    def _sources(self, typical_m: float) -> tuple[Floats, Floats]:
        """A log-normal share for each source, and its derivative by ln of the typical distance."""
        away = np.log(self.source_m / typical_m) / SOURCE_SPREAD
        share = np.exp(-0.5 * away**2) / self.source_m
        share /= share.sum()
        return share, share * (away - share @ away) / SOURCE_SPREAD


@dataclass(frozen=True, eq=False)
class GatherProblem:
    """The parameters are ln Vs of fixed layers, then ln of a factor on Vp, of Q and of the sources' distance."""

    spectra: OffsetSpectra
    model: GatherModel
    curve: DispersionCurve
    constraints: Constraints
    top_m: Floats
    prior: Prior
    pavement: bool

    @classmethod
    def of(
        cls,
        spectra: OffsetSpectra,
        model: GatherModel,
        curve: DispersionCurve,
        constraints: Constraints,
        *,
        pavement: bool,
    ) -> "GatherProblem":
        top_m = depth_ladder(curve, constraints)
        if pavement:
            top_m = distinct_depths(
                np.r_[0, PAVEMENT_M, top_m[top_m > 1.2 * PAVEMENT_M[-1]], constraints.interfaces_m]
            )
        layers = smooth_prior(curve, constraints, top_m)
        if pavement:
            layers = _with_pavement(layers, top_m, bounded=constraints.vs_range_mps is not None)
        nearest, farthest = np.log(model.source_m[[0, -1]])
        source = np.clip(
            math.log(ACROSS_M if spectra.one_way > ONE_WAY_SHARE else ALONG_M), nearest, farthest
        )
        mean, std = (
            np.array([0, math.log(SOIL_DAMPING.quality), source]),
            np.array([VP_RATIO_STD, QUALITY_STD, SOURCE_STD]),
        )
        prior = Prior(
            np.r_[layers.mean, mean],
            block_diag(layers.precision, np.diag(std**-2)),
            np.r_[layers.lower, mean[:2] - 2.5 * std[:2], nearest],
            np.r_[layers.upper, mean[:2] + 4 * std[:2], farthest],
        )
        return cls(spectra, model, curve, constraints, top_m, prior, pavement)

    @property
    def rising(self) -> Prior:
        """The prior that allows no soft layer but a known one, and the soil under this problem's pavement."""
        soil = (self.prior.lower < self.prior.upper)[:-3] & (self.top_m >= self.pavement * PAVEMENT_M[-1])
        return without_soft_layers(self.prior, np.flatnonzero(soil))

    def start(self, ground: Ground) -> Floats:
        """The parameters of a ground, which is given a pavement if this problem has one."""
        log_vs, within = np.log(vs_on_layers(ground, self.top_m)), self.top_m < PAVEMENT_M[-1]
        if self.pavement:
            log_vs -= UNPAVED_BIAS * (self.top_m < UNPAVED_BIAS_TO_M)
            log_vs[within] = self.prior.mean[:-3][within]
        parameters: Floats = np.r_[log_vs, self.prior.mean[-3:]]
        return parameters

    def refit(self, prior: Prior, start: Floats) -> Fit:
        def linearise(parameters: Floats) -> tuple[Floats, Floats]:
            coherence, jacobian = self._linearise(parameters, self.spectra.frequency_hz)
            return real_and_imaginary(coherence), real_and_imaginary(jacobian)

        return descend(linearise, self.spectra, prior, start, GATHER_ITERATIONS)

    def ground(self, parameters: Floats) -> tuple[Ground, Floats]:
        """The ground, and 1 for each layer whose Vp is neither known nor held by pore water."""
        ground = self.constraints.ground(self.top_m, np.exp(parameters[:-3]))
        elastic = 1.0 * ((vp_per_vs(ground) > 0) & np.isnan(self.constraints.known_vs_mps(self.top_m)))
        return replace(ground, vp_mps=ground.vp_mps * np.exp(parameters[-3] * elastic)), elastic

    def profile(self, fit: Fit) -> Profile:
        ground, _ = self.ground(fit.parameters)
        whole = fit.covariance(self.prior)
        jumps = np.abs(np.diff(np.log(ground.vs_mps)))
        step = np.maximum(np.r_[0, jumps], np.r_[jumps, 0]) * (self.prior.lower < self.prior.upper)[:-3]
        covariance = SHARED_ERROR_FACTOR**2 * whole[:-3, :-3]
        times = np.array([ground.travel_time_s(depth) for depth in AVERAGE_DEPTHS_M])
        shares = times / times.sum(axis=1, keepdims=True)
        return build_profile(
            ground,
            np.hypot(np.sqrt(np.diag(covariance)), INTERFACE_SHARE * step),
            # A misplaced interface errs one way above and the other below, so an average feels about half.
            np.sqrt(
                ((shares @ covariance) * shares + (shares * INTERFACE_SHARE * step / 2) ** 2).sum(axis=1)
            ),
            depth_of_view_m(self.curve),
            self.curve,
            self._velocity_mps(fit.parameters, self.curve.frequency_hz),
            METHOD,
            [NOTE],
        )

    def _linearise(self, parameters: Floats, frequency_hz: Floats) -> tuple[Complexes, Complexes]:
        ground, elastic = self.ground(parameters)
        quality, source_m = np.exp(parameters[-2:])
        return self.model.linearise(ground, frequency_hz, source_m, quality, elastic)

    def _velocity_mps(self, parameters: Floats, frequency_hz: Floats) -> Floats:
        """The ridge of the predicted stack that the measured curve follows."""
        offset_m, guide = self.spectra.offset_m, guide_wavenumber(self.curve, frequency_hz)
        coherence, _ = self._linearise(parameters, frequency_hz)
        left = coherence * np.exp(1j * np.outer(guide, offset_m)) * self.spectra.weights**2
        velocity_mps: Floats = 2 * np.pi * frequency_hz / (guide + RidgeFinder(offset_m, guide).shift(left))
        return velocity_mps


def _with_pavement(prior: Prior, top_m: Floats, *, bounded: bool) -> Prior:
    excess, std = (
        np.append(each, 0)[np.searchsorted(PAVEMENT_M, top_m, "right")]
        for each in (PAVEMENT_EXCESS, PAVEMENT_STD)
    )
    free = prior.lower < prior.upper
    inner, precision = np.ix_(free, free), np.zeros_like(prior.precision)
    precision[inner] = np.linalg.inv(np.linalg.inv(prior.precision[inner]) + np.diag(std[free] ** 2))
    stiff = free & (excess > 0) & (not bounded)
    upper = np.where(stiff, np.maximum(prior.upper, math.log(FASTEST_PAVEMENT_MPS)), prior.upper)
    return Prior(prior.mean + excess * free, precision, prior.lower, upper)
