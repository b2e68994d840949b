"""Layered ground, as a model and as the result of an inversion."""

from dataclasses import dataclass

from surfwave.arrays import Floats
from surfwave.curve import DispersionCurve


@dataclass(frozen=True, eq=False)
class Ground:
    """Flat elastic layers. The last is the half-space, and its thickness is ignored."""

    thickness_m: Floats
    vp_mps: Floats
    vs_mps: Floats
    density_kgm3: Floats


@dataclass(frozen=True, eq=False)
class Profile:
    """An inverted ground, with one standard deviation of each layer's Vs and the curve it predicts."""

    ground: Ground
    std_mps: Floats
    resolved_depth_m: float
    misfit_percent: float
    fitted: DispersionCurve
    method: str

    @property
    def top_m(self) -> Floats:
        return self.ground.thickness_m.cumsum() - self.ground.thickness_m

    @property
    def vs_mps(self) -> Floats:
        return self.ground.vs_mps
