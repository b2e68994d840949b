"""The surface's response to a vertical point force: all modes, body waves and the near field.

The response at distance r is the Hankel transform (1 / 2π) ∫ G(k) J0(kr) k dk of the flexibility G.
"""

import math
from dataclasses import astuple, dataclass

import numpy as np
from numpy.typing import ArrayLike

from surfwave.arrays import Complexes, Floats
from surfwave.errors import InvalidInputError
from surfwave.forward.flexibility import flexibility
from surfwave.forward.hankel import RUNG_RATIO, HankelRules
from surfwave.ground import Ground

# No surface wave is slower than 0.87 of the least Vs.
SLOWEST_WAVE_RATIO = 0.87
# Strong contrasts put poles above the real axis too (backward waves), which the path must pass below.
# In trials it did, once its reach was this many depths of the half-space, or radians of the slowest wave.
REACH_DEPTHS = 6.0
REACH_RADIANS = 120.0
REACH_RATIO = 1.5


@dataclass(frozen=True)
class Damping:
    """A constant quality factor in all layers (Kjartansson 1979). Velocities then rise slowly with frequency.

    Attributes:
        quality: Q, which is 1 over twice the damping ratio. The default is 2%, as in Park and Cho (2008).
        reference_hz: The frequency at which a ground has its stated velocities.

    Raises:
        InvalidInputError: Q is under 1, or the frequency is not above 0.
    """

    quality: float = 25.0
    reference_hz: float = 25.0

    def __post_init__(self) -> None:
        if not (self.quality >= 1 and 0 < self.reference_hz < math.inf):
            raise InvalidInputError(f"{self} is not physical; give a quality of 1 or more, and a frequency")

    def modulus_ratio(self, frequency_hz: Floats) -> Complexes:
        """The complex modulus at each of `frequency_hz`, over the elastic modulus."""
        exponent = math.atan(1 / self.quality) / math.pi
        ratio = np.asarray(1j * frequency_hz / self.reference_hz, complex) ** (2 * exponent)
        return np.asarray(ratio * math.cos(math.pi * exponent / 2) ** 2, complex)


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

    def __init__(self, distance_m: ArrayLike) -> None:
        self.distance_m = _positive(distance_m, "distance_m")
        self._rules: dict[int, HankelRules] = {}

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
        layers[0][-1] = 0
        omega = 2 * math.pi * frequency_hz
        ratio = damping.modulus_ratio(frequency_hz)
        last_pole = omega / (SLOWEST_WAVE_RATIO * layers[2].min() * np.sqrt(np.abs(ratio)))
        rungs = np.ceil(np.log(last_pole) / math.log(RUNG_RATIO)).astype(int)
        values = np.empty((len(omega), quantities, len(self.distance_m)), complex)
        for rung in sorted(set(rungs.tolist()), reverse=True):
            wavenumber, weights = self._rules_for(layers[0].sum(), RUNG_RATIO**rung).rule(rung)
            rows = np.flatnonzero(rungs == rung)
            kernel = np.zeros((len(rows), quantities, len(wavenumber)), complex)
            flexibility(
                layers[0], layers[1], layers[2], layers[3], omega[rows], ratio[rows], wavenumber, kernel
            )
            values[rows] = (kernel.reshape(-1, len(wavenumber)) @ weights).reshape(len(rows), quantities, -1)
        return values

    def _rules_for(self, depth_m: float, last_pole: float) -> HankelRules:
        farthest_m = self.distance_m.max()
        reach_m = max(farthest_m, min(REACH_DEPTHS * depth_m, REACH_RADIANS / last_pole))
        level = round(math.log(reach_m / farthest_m, REACH_RATIO))
        if level not in self._rules:
            self._rules[level] = HankelRules(self.distance_m, farthest_m * REACH_RATIO**level)
        return self._rules[level]


def surface_response(
    ground: Ground, distance_m: ArrayLike, frequency_hz: ArrayLike, damping: Damping = SOIL_DAMPING
) -> Complexes:
    """The full wavefield of a vertical point force on the surface, by dynamic stiffness (Kausel and Roesset 1981).

    It holds every mode, the body waves and the near field. `measure_shot` has an example.

    Args:
        ground: One ground, not a batch.
        distance_m: The receivers' distances from the force [distance], all above 0.
        frequency_hz: The frequencies [frequency], all above 0.
        damping: The ground's quality factor.

    Returns:
        The surface's complex vertical displacement [frequency, distance], in metres for a force of 1 N. Both are
        positive downward. The sign of phase is NumPy's, so `irfft` gives a causal trace.

    Raises:
        InvalidInputError: A layer is not physical, or a distance or a frequency is out of range.
    """
    columns = [np.asarray(column, float) for column in astuple(ground)]
    if columns[0].ndim != 1 or not columns[0].size or len({column.shape for column in columns}) > 1:
        raise InvalidInputError("a ground needs four equally long lists, with one value a layer")
    checked = Ground(*columns)
    if fault := checked.fault():
        raise InvalidInputError(f"layer {fault[0] + 1}: {fault[1]}")
    return Wavefield(distance_m).displacement(checked, _positive(frequency_hz, "frequency_hz"), damping)


def _positive(values: ArrayLike, name: str) -> Floats:
    array = np.atleast_1d(np.asarray(values, float))
    if array.ndim != 1 or not array.size or not np.all(np.isfinite(array) & (array > 0)):
        raise InvalidInputError(f"{name} must be a list of finite numbers above 0")
    return array
