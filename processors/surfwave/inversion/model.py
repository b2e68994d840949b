"""What an inversion asks of a forward model, and the simplest one."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from surfwave.arrays import Flags, Floats
from surfwave.forward.modal import kernels, phase_velocity
from surfwave.ground import Ground


class ForwardModel(Protocol):
    """Predicts one curve, point for point. NaN marks a point that it cannot predict."""

    @property
    def name(self) -> str: ...

    def predict(self, ground: Ground) -> Floats:
        """Velocities [..., point], for ground arrays [layer] or a batch [model, layer]."""

    def linearise(self, ground: Ground, vp_per_vs: Floats) -> tuple[Floats, Floats]:
        """Velocities [point] and dc/dVs [point, layer], with dVp/dVs given for each layer."""


@dataclass(frozen=True, eq=False)
class ModalModel:
    """The fundamental Rayleigh mode of a plane wave, or the first higher mode at the points in `higher`.

    Where the mode leaks into a slower half-space, the prediction is that half-space's Vs, at which the mode
    left off. The misfit then stays continuous, and its gradient leads back to grounds that have the mode.
    """

    frequency_hz: Floats
    name: str = "modal"
    higher: Flags | None = None

    def predict(self, ground: Ground) -> Floats:
        layers = (ground.thickness_m, ground.vp_mps, ground.vs_mps, ground.density_kgm3)
        velocity = phase_velocity(*layers, self.frequency_hz)
        if self.higher is not None:
            velocity[..., self.higher] = phase_velocity(*layers, self.frequency_hz[self.higher], 1)
        return np.where(np.isnan(velocity), ground.vs_mps[..., -1:], velocity)

    def linearise(self, ground: Ground, vp_per_vs: Floats) -> tuple[Floats, Floats]:
        mode = kernels(ground, self.frequency_hz)
        velocity, jacobian = mode.velocity_mps, mode.vs + mode.vp * vp_per_vs
        if self.higher is not None:
            mode = kernels(ground, self.frequency_hz[self.higher], 1)
            velocity[self.higher], jacobian[self.higher] = mode.velocity_mps, mode.vs + mode.vp * vp_per_vs
        leaking = ~np.isfinite(jacobian.sum(axis=1))
        velocity[leaking], jacobian[leaking], jacobian[leaking, -1] = ground.vs_mps[-1], 0.0, 1.0
        return velocity, jacobian
