"""Layered ground, as a model and as the result of an inversion."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from surfwave.arrays import Flags, Floats, Integers
from surfwave.curve import DispersionCurve
from surfwave.errors import InvalidInputError, NotMeasurableError

# Depths closer than this are one interface.
SAME_DEPTH_M = 1e-6


@dataclass(frozen=True, eq=False)
class Ground:
    """Flat elastic layers. The last is the half-space, and its thickness is ignored."""

    thickness_m: Floats
    vp_mps: Floats
    vs_mps: Floats
    density_kgm3: Floats

    @property
    def top_m(self) -> Floats:
        return np.concatenate([[0.0], np.cumsum(self.thickness_m[:-1])])

    def layer_at(self, depth_m: ArrayLike) -> Integers:
        """The layer that holds each depth. An interface belongs to the layer below it."""
        layer: Integers = np.searchsorted(self.top_m, np.asarray(depth_m) + SAME_DEPTH_M, "right") - 1
        return layer

    def split_at(self, depth_m: ArrayLike) -> "Ground":
        """The same ground, with interfaces at these depths too."""
        top = distinct_depths(np.append(self.top_m, depth_m))
        layer = self.layer_at(top)
        return Ground(thicknesses(top), self.vp_mps[layer], self.vs_mps[layer], self.density_kgm3[layer])

    def travel_time_s(self, depth_m: float) -> Floats:
        """The time that a vertical shear wave spends in each layer on its way to this depth."""
        return np.diff(np.minimum(self.top_m, depth_m), append=depth_m) / self.vs_mps

    def mean_vs_mps(self, depth_m: float) -> float:
        """Depth over vertical travel time, as in Vs30."""
        if not depth_m > 0:
            raise InvalidInputError(f"depth_m is {depth_m:g}; an average needs a depth above 0")
        return depth_m / float(self.travel_time_s(depth_m).sum())

    def fault(self) -> tuple[int, str] | None:
        """The first layer that is not physical, and why."""
        columns = (self.thickness_m, self.vp_mps, self.vs_mps, self.density_kgm3)
        for layer, (thickness, vp, vs, density) in enumerate(zip(*columns, strict=True)):
            values = {"vs_mps": vs, "vp_mps": vp, "density_kgm3": density, "thickness_m": thickness}
            if layer == len(self.vs_mps) - 1:
                del values["thickness_m"]
            for name, value in values.items():
                if not 0 < value < math.inf:
                    return layer, f"{name} is {value:g}; it must be finite and above 0"
            if vp <= math.sqrt(4 / 3) * vs:
                return layer, (
                    f"vp_mps {vp:g} is not above 1.155 times vs_mps {vs:g}, which no solid allows; "
                    "check whether the two are swapped"
                )
        return None


@dataclass(frozen=True)
class Average:
    """Vs averaged by travel time from the surface to a depth, with one standard deviation."""

    depth_m: float
    vs_mps: float
    std_mps: float


@dataclass(frozen=True, eq=False)
class Profile:
    """An inverted ground, with one standard deviation of each layer's Vs and the curve it predicts.

    The misfits are root mean squares: in percent of the velocity, and in the curve's standard deviations.
    `averages` holds those of 5, 10 and 30 m that lie within `resolved_depth_m`. `notes` are warnings
    that belong with the profile wherever it is shown, each in whole sentences.
    """

    ground: Ground
    std_mps: Floats
    resolved_depth_m: float
    misfit_percent: float
    fitted: DispersionCurve
    method: str
    misfit_sigmas: float = 0.0
    averages: tuple[Average, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def top_m(self) -> Floats:
        return self.ground.top_m

    @property
    def vs_mps(self) -> Floats:
        return self.ground.vs_mps

    @property
    def resolved(self) -> Flags:
        """Which layers begin above the depth that the data see."""
        return self.top_m < self.resolved_depth_m - SAME_DEPTH_M

    @property
    def shear_modulus_pa(self) -> Floats:
        """Small-strain modulus ρVs², with the assumed density; NaN in layers that are not resolved."""
        return np.where(self.resolved, self.ground.density_kgm3 * self.vs_mps**2, np.nan)

    def mean_vs_mps(self, depth_m: float) -> float:
        if depth_m > self.resolved_depth_m + SAME_DEPTH_M:
            raise NotMeasurableError(
                f"the curve sees down to {self.resolved_depth_m:.3g} m, not {depth_m:g} m; "
                "that needs longer wavelengths"
            )
        return self.ground.mean_vs_mps(depth_m)


def thicknesses(top_m: Floats) -> Floats:
    """Thicknesses [..., layer] from tops, with 0 for the half-space."""
    return np.diff(top_m, append=top_m[..., -1:])


def distinct_depths(depth_m: ArrayLike) -> Floats:
    depth = np.sort(np.asarray(depth_m, float))
    return depth[np.diff(depth, prepend=-np.inf) > SAME_DEPTH_M]
