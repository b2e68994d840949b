"""The surface's response to a vertical point force: all modes, body waves and the near field.

The response at distance r is the Hankel transform (1 / 2π) ∫ G(k) J0(kr) k dk of the flexibility G.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from surfwave.arrays import Complexes, Floats
from surfwave.errors import InvalidInputError
from surfwave.forward.flexibility import flexibility
from surfwave.ground import Ground

# The path runs this far above the poles, times the farthest distance; J0 grows by its exponential there.
LIFT = 3.0
# The wavenumber step repeats the source at this multiple of the farthest distance, weakened by exp(-9).
REPEAT = 3.0
# No surface wave is slower than 0.87 of the least Vs.
SLOWEST_WAVE_RATIO = 0.87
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


@dataclass(frozen=True)
class Damping:
    """A constant quality factor (Kjartansson 1979). Velocities are those at `reference_hz`."""

    quality: float = 25.0
    reference_hz: float = 25.0

    def __post_init__(self) -> None:
        if not (self.quality >= 1 and 0 < self.reference_hz < math.inf):
            raise InvalidInputError(f"{self} is not physical; give a quality of 1 or more, and a frequency")

    def modulus_ratio(self, frequency_hz: Floats) -> Complexes:
        exponent = math.atan(1 / self.quality) / math.pi
        ratio: Complexes = (1j * frequency_hz / self.reference_hz) ** (2 * exponent)
        return ratio * math.cos(math.pi * exponent / 2) ** 2


# A damping ratio of 2%, as in Park and Cho (2008).
SOIL_DAMPING = Damping()


@dataclass(frozen=True, eq=False)
class Response:
    """Displacement [frequency, distance], and its derivatives [frequency, layer, distance]."""

    displacement: Complexes
    by_log_vs: Complexes
    by_log_vp: Complexes
    by_thickness: Complexes


class Wavefield:
    """Responses at fixed distances. The Bessel weights are made once, and serve every ground."""

    def __init__(self, distance_m: Floats) -> None:
        self.distance_m = _positive(distance_m, "distance_m")
        self._step = 2 * math.pi / (REPEAT * self.distance_m.max())
        self._lift = LIFT / self.distance_m.max()
        self._bessel: Complexes = np.empty((0, len(self.distance_m)), complex)
        self._rules: dict[int, tuple[Complexes, Complexes]] = {}

    def displacement(
        self, ground: Ground, frequency_hz: Floats, damping: Damping = SOIL_DAMPING
    ) -> Complexes:
        """Metres per newton [frequency, distance], both downward, with time as exp(+iωt)."""
        return self._integrate(ground, frequency_hz, damping, 1)[:, 0]

    def response(self, ground: Ground, frequency_hz: Floats, damping: Damping = SOIL_DAMPING) -> Response:
        """The displacement with its analytic derivatives."""
        values = self._integrate(ground, frequency_hz, damping, 1 + 3 * len(ground.vs_mps))
        return Response(values[:, 0], *np.split(values[:, 1:], 3, axis=1))

    def _integrate(
        self, ground: Ground, frequency_hz: Floats, damping: Damping, quantities: int
    ) -> Complexes:
        layers = [
            np.array(column, float)
            for column in (ground.thickness_m, ground.vp_mps, ground.vs_mps, ground.density_kgm3)
        ]
        omega = 2 * math.pi * frequency_hz
        ratio = damping.modulus_ratio(frequency_hz)
        last_pole = omega / (SLOWEST_WAVE_RATIO * layers[2].min() * np.sqrt(np.abs(ratio)))
        rungs = np.ceil(np.log(np.maximum(last_pole / self._step, 1)) / math.log(RUNG_RATIO)).astype(int)
        values = np.empty((len(omega), quantities, len(self.distance_m)), complex)
        for rung in sorted(set(rungs.tolist()), reverse=True):
            if rung not in self._rules:
                self._rules[rung] = self._rule(self._step * RUNG_RATIO**rung)
            wavenumber, weights = self._rules[rung]
            rows = np.flatnonzero(rungs == rung)
            kernel = np.zeros((len(rows), quantities, len(wavenumber)), complex)
            flexibility(
                layers[0], layers[1], layers[2], layers[3], omega[rows], ratio[rows], wavenumber, kernel
            )
            values[rows] = (kernel.reshape(-1, len(wavenumber)) @ weights).reshape(len(rows), quantities, -1)
        return values

    def _rule(self, last_pole: float) -> tuple[Complexes, Complexes]:
        """Nodes, and weights [node, distance], for a flexibility with no pole beyond `last_pole`."""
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
        weights = self._bessel[:count] * (slope / (2 * math.pi))[:, None]
        head = np.searchsorted(along, smooth_from)
        faded = (along[head:, None] - smooth_from) * self.distance_m / FADE_RADIANS
        nodes, spread = _chebyshev(np.log(along[head:] - last_pole))
        tail = spread.T @ (weights[head:] * special.erfc(6.4 * (faded - 0.5)) / 2)
        wavenumber = np.r_[wavenumber[:head], self._path(np.exp(nodes) + last_pole)]
        return wavenumber, np.vstack([weights[:head], tail]) * wavenumber[:, None]

    def _path(self, along: Floats) -> Complexes:
        return along - 1j * self._lift * np.expm1(-along / self._lift)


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


def _positive(values: Floats, name: str) -> Floats:
    array = np.atleast_1d(np.asarray(values, float))
    if array.ndim != 1 or not array.size or not np.all(np.isfinite(array) & (array > 0)):
        raise InvalidInputError(f"{name} must be a list of finite numbers above 0")
    return array
