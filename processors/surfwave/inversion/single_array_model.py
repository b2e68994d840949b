"""The curve that given receivers would measure from a shot (Park, Kim and Lee 2004), as a forward model."""

import math
from dataclasses import astuple
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from surfwave.arrays import Complexes, Floats, Integers
from surfwave.curve import DispersionCurve
from surfwave.dispersion.combining import line_pairs
from surfwave.dispersion.shots import Method
from surfwave.dispersion.wavelets import BAND_STEP, BAND_WIDTH
from surfwave.errors import InvalidInputError
from surfwave.forward.wavefield import SOIL_DAMPING, Damping, Wavefield
from surfwave.ground import Ground
from surfwave.inversion.misfit import check_curve
from surfwave.inversion.single_array_phases import RidgeFinder, Whitening, guide_wavenumber

# A wavelet's band is sampled whenever the phase at the farthest receiver has turned this much.
SAMPLING_RAD = 2.5
# More pairs than those of 24 geophones change a line's mean no further.
MOST_PAIRS = 276


class WavefieldModel:
    """Predicts `curve` from the full wavefield at the receivers' distances from the source, `offset_m`.

    The pairs' whitened cross-spectra are averaged over each wavelet's band, if `method` has one, and the
    velocity is that of the peak of their beam: for one pair, its phase lag. The measured curve only chooses
    among cycles and ridges. `offset_m` is one distance a receiver, or else [pair, 2]. Velocities are those
    at the middle of the curve's band, and rise with frequency as `quality` demands.
    """

    name = "wavefield"

    def __init__(
        self,
        curve: DispersionCurve,
        offset_m: ArrayLike,
        method: Method = "hw-phase",
        quality: float = SOIL_DAMPING.quality,
    ) -> None:
        check_curve(curve, least_points=1)
        if method not in get_args(Method):
            raise InvalidInputError(f"there is no method {method!r}; use {', '.join(get_args(Method))}")
        distance_m, self._pairs = receiver_pairs(np.asarray(offset_m, float))
        centre_hz = curve.frequency_hz
        self._wavefield, self._whitening = Wavefield(distance_m), Whitening(distance_m)
        self._damping = Damping(quality, math.sqrt(centre_hz.min() * centre_hz.max()))
        self._omega, self._path_m = 2 * np.pi * centre_hz, np.diff(distance_m[self._pairs])[:, 0]
        self._bin_hz = centre_hz
        self._bands: Floats = np.eye(len(centre_hz))
        if method in ("hw-phase", "hwaw"):
            self._bin_hz, self._bands = _wavelet_bands(curve, distance_m.max())
        guide = guide_wavenumber(curve, self._bin_hz)
        self._undo = np.exp(1j * np.outer(guide, self._path_m))
        self._guide = self._bands @ guide
        self._ridge = RidgeFinder(self._path_m, self._guide)
        self._weights = np.ones((len(centre_hz), len(self._pairs)))
        if method != "masw" and np.ndim(offset_m) == 1:
            used = line_pairs(distance_m[self._pairs], curve.wavelength_m).T
            self._weights = np.where(used.any(axis=1, keepdims=True), used, 1.0)

    def predict(self, ground: Ground) -> Floats:
        if np.ndim(ground.vs_mps) > 1:
            return np.array([self.predict(Ground(*layers)) for layers in zip(*astuple(ground), strict=True)])
        phasors = self._whitening.phasors(self._wavefield.displacement(ground, self._bin_hz, self._damping))
        return self._omega / (self._guide + self._ridge.shift(self._left(phasors)))

    def linearise(self, ground: Ground, vp_per_vs: Floats) -> tuple[Floats, Floats]:
        response = self._wavefield.response(ground, self._bin_hz, self._damping)
        by_vs = (
            response.by_log_vs / ground.vs_mps[:, None]
            + response.by_log_vp * (vp_per_vs / ground.vp_mps)[:, None]
        )
        phasors = self._whitening.phasors(response.displacement)
        slopes = self._whitening.slopes(response.displacement, by_vs)
        left = self._left(phasors)
        shift = self._ridge.shift(left)
        turn = np.exp(1j * np.outer(shift, self._path_m))
        # At the beam's peak its slope stays zero, which ties the peak's shift to the phasors' change.
        band, column = np.nonzero(self._bands)
        sensitivity = (
            (self._weights * turn * self._path_m)[band] * self._undo[column] * self._bands[band, column, None]
        )
        near, far = (np.eye(phasors.shape[1])[side] for side in self._pairs.T)
        held = phasors[column]
        pull = (sensitivity * held[:, self._pairs[:, 0]].conj()) @ far - (
            sensitivity * held[:, self._pairs[:, 1]]
        ).conj() @ near
        tilt = np.zeros((len(shift), len(ground.vs_mps)))
        np.add.at(tilt, band, (slopes[column] @ pull[..., None])[..., 0].imag)
        wavenumber, bend = self._guide + shift, (left * turn).real @ self._path_m**2
        return self._omega / wavenumber, tilt * (self._omega / wavenumber**2 / bend)[:, None]

    def _left(self, phasors: Complexes) -> Complexes:
        """Weighted cross-spectra [band, pair], with the guide's phase undone."""
        cross = phasors[:, self._pairs[:, 0]].conj() * phasors[:, self._pairs[:, 1]]
        left: Complexes = self._weights * (self._bands @ (cross * self._undo))
        return left


def receiver_pairs(offset_m: Floats) -> tuple[Floats, Integers]:
    """Distinct distances, and pairs of them with the nearer first."""
    if not np.all(np.isfinite(offset_m) & (offset_m > 0)):
        raise InvalidInputError("a receiver's distance from the source must be finite and above 0")
    distance_m, index = np.unique(offset_m, return_inverse=True)
    if offset_m.ndim == 2 and offset_m.shape[1] == 2:
        pairs = np.sort(index.reshape(-1, 2))
    else:
        pairs = np.column_stack(np.triu_indices(len(distance_m), 1))
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    if not len(pairs):
        raise InvalidInputError("a curve needs two receivers at different distances from the source")
    pairs = pairs[np.argsort(np.diff(distance_m[pairs])[:, 0], kind="stable")]
    return distance_m, pairs[np.linspace(0, len(pairs) - 1, min(len(pairs), MOST_PAIRS)).round().astype(int)]


def _wavelet_bands(curve: DispersionCurve, farthest_m: float) -> tuple[Floats, Floats]:
    """Frequencies that sample the curve's bands, and the weights [band, frequency] that average them."""
    low_hz, high_hz = np.outer([1 - BAND_WIDTH / 2, 1 + BAND_WIDTH / 2], curve.frequency_hz)[..., None]
    edges = [low_hz.min()]
    while edges[-1] < high_hz.max():
        turn_rad = guide_wavenumber(curve, np.array(edges[-1:]))[0] * farthest_m
        edges.append(edges[-1] * (1 + np.clip(SAMPLING_RAD / turn_rad, BAND_STEP / 4, BAND_STEP)))
    shares = np.diff(np.clip(edges, low_hz, high_hz)) / (high_hz - low_hz)
    used = shares.any(axis=0)
    return np.convolve(edges, [0.5, 0.5], "valid")[used], shares[:, used]
