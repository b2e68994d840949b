"""The Hankel transform (1 / 2π) ∫ G(k) J0(kr) k dk, as weights on a path lifted above the poles of G."""

import math

import numpy as np
from scipy import special

from surfwave.arrays import Complexes, Floats
from surfwave.errors import InvalidInputError

# The path runs this far above the poles, over the reach; J0 grows by its exponential there.
LIFT = 3.0
# The wavenumber step repeats the source at this multiple of the reach, weakened by exp(-9).
REPEAT = 3.0
# Beyond this multiple of the last pole, G is smooth and is interpolated from a few nodes.
SMOOTH_BEYOND = 1.15
SMOOTH_NODES = 16
# The integrand fades over this many radians of kr, which leaves an error under 1e-5.
FADE_RADIANS = 40.0
# Frequencies whose last poles lie within this ratio share nodes and weights.
RUNG_RATIO = 1.2
# The steps shrink geometrically towards k = 0, by this exponent, to follow the path's corner.
GRADING = 0.5
GRADED_STEPS = 12
ASYMPTOTIC_FROM = 20.0
# Steps times distances: 1.6 GB of weights.
MOST_WEIGHTS = 10**8


class HankelRules:
    """Rules for fixed distances, none beyond `reach_m`. A longer reach keeps the path nearer the real axis."""

    def __init__(self, distance_m: Floats, reach_m: float) -> None:
        self.distance_m = distance_m
        self._step = 2 * math.pi / (REPEAT * reach_m)
        self._lift = LIFT / reach_m
        self._bessel: Complexes = np.empty((0, len(distance_m)), complex)
        self._rules: dict[int, tuple[Complexes, Complexes]] = {}

    def rule(self, rung: int) -> tuple[Complexes, Complexes]:
        """Nodes, and weights [node, distance], for a G with no pole beyond `RUNG_RATIO ** rung`."""
        if rung not in self._rules:
            self._rules[rung] = self._make_rule(RUNG_RATIO**rung)
        return self._rules[rung]

    def _make_rule(self, last_pole: float) -> tuple[Complexes, Complexes]:
        smooth_from = SMOOTH_BEYOND * last_pole + 2 * self._step
        count = GRADED_STEPS + math.ceil((smooth_from + FADE_RADIANS / self.distance_m.min()) / self._step)
        if count * len(self.distance_m) > MOST_WEIGHTS:
            raise InvalidInputError(
                f"distances of {self.distance_m.min():g} to {self.distance_m.max():g} m need {count} "
                "wavenumbers at these frequencies; narrow the distances, or lower the frequencies"
            )
        graded = GRADING * (np.arange(count) - GRADED_STEPS)
        along = self._step / GRADING * np.logaddexp(0, graded)
        wavenumber = self._path(along)
        if count > len(self._bessel):
            further = _bessel_j0(wavenumber[len(self._bessel) :, None] * self.distance_m)
            self._bessel = np.vstack([self._bessel, further])
        slope = (1 + 1j * np.exp(-along / self._lift)) * self._step * special.expit(graded)
        # The first step stands for all the ever smaller ones before it.
        slope[0] /= 1 - math.exp(-GRADING)
        weights = self._bessel[:count] * (slope / (2 * math.pi))[:, None]
        head = np.searchsorted(along, smooth_from)
        faded = (along[head:, None] - smooth_from) * self.distance_m / FADE_RADIANS
        nodes, spread = _chebyshev(np.log(along[head:] - last_pole))
        tail = spread.T @ (weights[head:] * special.erfc(6.4 * (faded - 0.5)) / 2)
        wavenumber = np.r_[wavenumber[:head], self._path(np.exp(nodes) + last_pole)]
        return wavenumber, np.vstack([weights[:head], tail]) * wavenumber[:, None]

    def _path(self, along: Floats) -> Complexes:
        return np.asarray(along - 1j * self._lift * np.expm1(-along / self._lift), complex)


def _bessel_j0(z: Complexes) -> Complexes:
    """Hankel's expansion (Abramowitz and Stegun 9.2.5) where it holds to 1e-7, being ten times faster."""
    inverse, turn = 1 / z, np.exp(1j * (z - math.pi / 4))
    square = inverse * inverse
    even = 1 + square * (-9 / 128 + square * 3675 / 32768)
    odd = 1j * inverse * (-1 / 8 + square * 75 / 1024)
    values: Complexes = np.sqrt(inverse / (2 * math.pi)) * ((even + odd) * turn + (even - odd) / turn)
    near = z.real < ASYMPTOTIC_FROM
    values[near] = special.jv(0, z[near])
    return values


def _chebyshev(points: Floats) -> tuple[Floats, Floats]:
    """Nodes that span the rising `points`, and the matrix [point, node] that interpolates from them."""
    middle, half = (points[-1] + points[0]) / 2, (points[-1] - points[0]) / 2
    angles, orders = np.linspace(math.pi, 0, SMOOTH_NODES), np.arange(SMOOTH_NODES)
    basis = np.cos(np.arccos(np.clip((points - middle) / half, -1, 1))[:, None] * orders)
    return middle + half * np.cos(angles), basis @ np.linalg.inv(np.cos(angles[:, None] * orders))
