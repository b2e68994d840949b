"""What a cavity adds to the wavefield: single (Born) scattering of the fundamental Rayleigh mode.

Time goes as exp(+iωt), and the mode spreads as G(r) = exp(-ikr) / √r, with a complex wavenumber k.
"""

import math

import numpy as np

from surfwave.arrays import Complexes, Floats
from surfwave.forward.modal import kernels
from surfwave.forward.wavefield import SOIL_DAMPING
from surfwave.ground import Ground
from vswatch.simulator.scenario import Cavity

# A cavity acts as this relative loss of Vs over its volume. It was matched to 3-D finite differences
# of a 2 m cavity 3 m down, in ground of 200 to 300 m/s.
CAVITY_CONTRAST = 1.2
# Within this distance of the cavity's centre, 1 / √r grows no further and directions fade out.
NEAR_FIELD_M = 1.0


class BornCavity:
    """One cavity in one ground. It is silent at frequencies where the ground has no fundamental mode.

    `displacement` [distance, frequency] is the ground's response to an impact, at `distance_m`. It tells how
    strongly an impact excites the mode, so that scattered and direct waves have the same scale.
    """

    def __init__(
        self,
        cavity: Cavity,
        ground: Ground,
        frequency_hz: Floats,
        distance_m: Floats,
        displacement: Complexes,
    ) -> None:
        self._xy_m, self._radius_m = np.array([cavity.x_m, cavity.y_m]), cavity.diameter_m / 2
        self._wavenumber = _damped_wavenumber(ground, frequency_hz)
        mode = self._green(distance_m)
        # The taper keeps the near field and the higher modes out of this least-squares fit.
        weight = distance_m * np.hanning(len(distance_m))
        excitation = weight @ (displacement * mode.conj()) / (weight @ np.abs(mode) ** 2)
        far_field = np.sqrt(self._wavenumber.real**3 / (2 * math.pi)) * np.exp(1j * math.pi / 4)
        self._amplitude = -1j * strength_m2(cavity, ground, frequency_hz) * far_field * excitation

    def path_m(self, source_xy_m: Floats, geophone_xy_m: Floats) -> Floats:
        """The distance from the source to each geophone, by way of the cavity."""
        path: Floats = math.dist(source_xy_m, self._xy_m) + np.hypot(*(geophone_xy_m - self._xy_m).T)
        return path

    def displacement(self, source_xy_m: Floats, geophone_xy_m: Floats) -> Complexes:
        """The scattered wave [geophone, frequency] of a unit impact: -i A cos θ √(k³/2π) exp(iπ/4) G G."""
        in_m, incoming = _length_and_direction((self._xy_m - source_xy_m)[None])
        out_m, outgoing = _length_and_direction(geophone_xy_m - self._xy_m)
        cosine = outgoing @ incoming.T
        deflection = np.outer(np.hypot(*(outgoing - incoming).T), self._wavenumber.real)
        pattern = cosine * _sphere_form_factor(deflection * self._radius_m)
        scattered: Complexes = self._amplitude * self._green(in_m) * pattern * self._green(out_m)
        return scattered

    def _green(self, distance_m: Floats) -> Complexes:
        spreading = np.sqrt(np.maximum(distance_m, NEAR_FIELD_M))[:, None]
        return np.asarray(np.exp(-1j * np.outer(distance_m, self._wavenumber)) / spreading, complex)


def strength_m2(cavity: Cavity, ground: Ground, frequency_hz: Floats) -> Floats:
    """A, the area times the relative increase of phase slowness that would delay waves as the cavity does."""
    radius_m = cavity.diameter_m / 2
    span_m = [cavity.depth_m - radius_m, cavity.depth_m + radius_m]
    split = ground.split_at(span_m)
    inside = slice(*split.layer_at(span_m))
    mode = kernels(split, frequency_hz)
    sensitivity_per_m = (mode.vs * split.vs_mps)[:, inside].sum(axis=1) / mode.velocity_mps / (2 * radius_m)
    strength: Floats = np.nan_to_num(CAVITY_CONTRAST * 4 / 3 * math.pi * radius_m**3 * sensitivity_per_m)
    return strength


def _damped_wavenumber(ground: Ground, frequency_hz: Floats) -> Complexes:
    """To first order in 1/Q, with the dispersion that damping brings; 0 where the mode does not exist."""
    mode = kernels(ground, frequency_hz)
    extra_slowness = (SOIL_DAMPING.modulus_ratio(frequency_hz) ** -0.5 - 1) * (1 / mode.group_velocity_mps)
    wavenumber: Complexes = 2 * math.pi * frequency_hz * np.nan_to_num(1 / mode.velocity_mps + extra_slowness)
    return wavenumber


def _length_and_direction(ray_m: Floats) -> tuple[Floats, Floats]:
    length_m = np.hypot(*ray_m.T)
    return length_m, ray_m / np.maximum(length_m, NEAR_FIELD_M)[:, None]


def _sphere_form_factor(size: Floats) -> Floats:
    """3 j1(x) / x, where x is the radius times the length of the change in the wave vector."""
    size = np.maximum(size, 1e-3)
    factor: Floats = 3 * (np.sin(size) - size * np.cos(size)) / size**3
    return factor
