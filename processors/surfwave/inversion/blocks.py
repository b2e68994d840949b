"""A few thick layers whose thicknesses are free too: the unknowns of the genetic inversion."""

from dataclasses import dataclass

import numpy as np

from surfwave.arrays import Floats
from surfwave.curve import DispersionCurve
from surfwave.ground import Ground, thicknesses
from surfwave.inversion.constraints import Constraints, LayerBounds
from surfwave.inversion.descent import Prior
from surfwave.inversion.layering import LEVEL_STD, half_wavelength_rule, middles, vs_range_mps
from surfwave.inversion.model import ForwardModel

# Default search ranges, as factors on an even layering and on the half-wavelength rule.
THICKNESS_FACTORS, VS_FACTORS = (0.35, 2.2), (0.6, 2.0)
# What the polish expects of ln thickness, and of the step in ln Vs at an interface.
THICKNESS_STD, STEP_MEAN, STEP_STD = 0.6, 0.2, 0.35
# Large enough to rise above a forward model's rounding, and small enough to stay linear.
DIFFERENCE_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Blocks:
    """Parameters are ln thickness of all layers but the last, then ln Vs of all. `search` is [2, parameter]."""

    constraints: Constraints
    search: Floats
    prior: Prior

    @classmethod
    def from_curve(cls, curve: DispersionCurve, constraints: Constraints, layers: int) -> "Blocks":
        shortest, longest = curve.wavelength_m.min(), curve.wavelength_m.max()
        top = np.append(0.0, np.geomspace(shortest / 4, longest * 0.6, 2 * layers - 1)[1::2])
        log_thickness = np.log(thicknesses(top)[:-1])
        log_vs = np.log(half_wavelength_rule(curve, middles(top)))
        search = np.hstack(
            [log_thickness + np.log(THICKNESS_FACTORS)[:, None], log_vs + np.log(VS_FACTORS)[:, None]]
        )
        limits = np.log(
            [(shortest / 50, longest)] * (layers - 1) + [vs_range_mps(curve, constraints)] * layers
        )
        return cls(constraints, np.clip(search, *limits.T), _prior(log_thickness, log_vs.mean(), limits))

    @classmethod
    def from_bounds(cls, bounds: LayerBounds, constraints: Constraints) -> "Blocks":
        vs = np.clip(bounds.vs_mps, *(constraints.vs_range_mps or (0, np.inf)))
        limits = np.log(np.vstack([bounds.thickness_m, vs]))
        return cls(
            constraints, limits.T, _prior(np.log(bounds.thickness_m).mean(axis=1), np.log(vs).mean(), limits)
        )

    @property
    def layers(self) -> int:
        return (len(self.search[0]) + 1) // 2

    def from_genes(self, genes: Floats) -> Floats:
        parameters: Floats = self.search[0] + genes * (self.search[1] - self.search[0])
        return parameters

    def grounds(self, parameters: Floats) -> Ground:
        """A batch [model, layer], with the known layers and the water table laid over each model."""
        values, given = np.exp(parameters), self.constraints.interfaces_m
        own = np.zeros((len(values), self.layers))
        np.cumsum(values[:, : self.layers - 1], axis=1, out=own[:, 1:])
        top, vs = own, values[:, self.layers - 1 :]
        if given.size:
            top = np.sort(np.hstack([own, np.tile(given, (len(own), 1))]))
            vs = np.take_along_axis(vs, (own[:, None, 1:] <= top[..., None]).sum(axis=2), axis=1)
        return self.constraints.ground(top, vs)

    def ground(self, parameters: Floats) -> Ground:
        batch = self.grounds(parameters[None])
        return Ground(batch.thickness_m[0], batch.vp_mps[0], batch.vs_mps[0], batch.density_kgm3[0])

    def linearise(self, model: ForwardModel, parameters: Floats) -> tuple[Floats, Floats]:
        """By differences, in one batch: there are few parameters, and any forward model will do."""
        steps = DIFFERENCE_STEP * np.eye(len(parameters) + 1, len(parameters), -1)
        velocity = model.predict(self.grounds(parameters + steps))
        return velocity[0], (velocity[1:] - velocity[0]).T / DIFFERENCE_STEP


def _prior(log_thickness: Floats, log_vs: float, limits: Floats) -> Prior:
    interfaces = len(log_thickness)
    steps = np.diff(np.eye(interfaces + 1), axis=0)
    precision = np.diag(np.append(np.full(interfaces, THICKNESS_STD**-2), np.zeros(interfaces + 1)))
    precision[interfaces:, interfaces:] = steps.T @ steps / STEP_STD**2 + (LEVEL_STD * (interfaces + 1)) ** -2
    mean = np.append(log_thickness, log_vs + STEP_MEAN * (np.arange(interfaces + 1) - interfaces / 2))
    return Prior(mean, precision, limits[:, 0], limits[:, 1])
