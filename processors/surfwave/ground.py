"""Layered ground, as a model and as the result of an inversion, and a cavity in it."""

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
    """Flat elastic layers, from the surface down. The last is the half-space.

    Attributes:
        thickness_m: The thicknesses [layer]. That of the half-space is ignored, and is usually 0.
        vp_mps: The P-wave velocities [layer], each over 1.155 times Vs.
        vs_mps: The shear-wave velocities [layer].
        density_kgm3: The densities [layer].

    Example:
        >>> ground = Ground(np.array([5.0, 0]), np.array([300.0, 600]), np.array([150.0, 300]), np.full(2, 1900))
        >>> round(ground.mean_vs_mps(10))
        200
    """

    thickness_m: Floats
    vp_mps: Floats
    vs_mps: Floats
    density_kgm3: Floats

    @property
    def top_m(self) -> Floats:
        """The depth [layer] at which each layer begins."""
        return np.concatenate([[0.0], np.cumsum(self.thickness_m[:-1])])

    def layer_at(self, depth_m: ArrayLike) -> Integers:
        """The index of the layer that holds each of `depth_m`. An interface belongs to the layer below it."""
        layer: Integers = np.searchsorted(self.top_m, np.asarray(depth_m) + SAME_DEPTH_M, "right") - 1
        return layer

    def split_at(self, depth_m: ArrayLike) -> "Ground":
        """The same ground, with interfaces at each of `depth_m` too."""
        top = distinct_depths(np.append(self.top_m, depth_m))
        layer = self.layer_at(top)
        return Ground(thicknesses(top), self.vp_mps[layer], self.vs_mps[layer], self.density_kgm3[layer])

    def travel_time_s(self, depth_m: float) -> Floats:
        """The time [layer] that a vertical shear wave spends in each layer on its way to `depth_m`."""
        return np.diff(np.minimum(self.top_m, depth_m), append=depth_m) / self.vs_mps

    def mean_vs_mps(self, depth_m: float) -> float:
        """`depth_m` over the vertical travel time to it, as in Vs30. Raises InvalidInputError unless it is above 0."""
        if not depth_m > 0:
            raise InvalidInputError(f"depth_m is {depth_m:g}; an average needs a depth above 0")
        return depth_m / float(self.travel_time_s(depth_m).sum())

    def fault(self) -> tuple[int, str] | None:
        """The index of the first layer that is not physical, and why; or None if all are."""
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
    """Vs averaged by travel time.

    Attributes:
        depth_m: The average runs from the surface to this depth.
        vs_mps: The mean velocity.
        std_mps: One standard deviation of it.
    """

    depth_m: float
    vs_mps: float
    std_mps: float


@dataclass(frozen=True, eq=False)
class Profile:
    """The result of an inversion: a ground, how sure it is, and how well it fits.

    Attributes:
        ground: The layers. Only Vs and thickness were fitted; Vp and density follow from `Constraints`.
        std_mps: One standard deviation of Vs [layer].
        resolved_depth_m: How deep the data see. Below it the layers are an extrapolation.
        misfit_percent: The root-mean-square misfit of the curve, in percent of its velocity.
        fitted: The curve that the ground predicts, at the measured frequencies.
        method: The search and the forward model, such as "dls/modal", "ga/modal" or "dls/wavefield".
        misfit_sigmas: The same misfit, in the curve's standard deviations.
        averages: Mean Vs to those of 5, 10 and 30 m that lie within `resolved_depth_m`.
        notes: Warnings, in whole sentences. Show them wherever you show the profile.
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
        """The depth [layer] at which each layer begins."""
        return self.ground.top_m

    @property
    def vs_mps(self) -> Floats:
        """The shear-wave velocities [layer]."""
        return self.ground.vs_mps

    @property
    def resolved(self) -> Flags:
        """Which layers [layer] begin above the depth that the data see."""
        return self.top_m < self.resolved_depth_m - SAME_DEPTH_M

    @property
    def shear_modulus_pa(self) -> Floats:
        """The small-strain modulus ρVs² [layer], with the assumed density; NaN in layers that are not resolved."""
        return np.where(self.resolved, self.ground.density_kgm3 * self.vs_mps**2, np.nan)

    def mean_vs_mps(self, depth_m: float) -> float:
        """Vs averaged by travel time to `depth_m`. Raises NotMeasurableError below the resolved depth."""
        if depth_m > self.resolved_depth_m + SAME_DEPTH_M:
            raise NotMeasurableError(
                f"the curve sees down to {self.resolved_depth_m:.3g} m, not {depth_m:g} m; "
                "that needs longer wavelengths"
            )
        return self.ground.mean_vs_mps(depth_m)


@dataclass(frozen=True)
class Cavity:
    """An empty sphere, whose centre is `depth_m` below a point in the layout's coordinates."""

    x_m: float
    y_m: float
    depth_m: float = 3.0
    diameter_m: float = 2.0

    def __post_init__(self) -> None:
        if not 0 < self.diameter_m / 2 < self.depth_m < math.inf:
            raise InvalidInputError(
                f"a cavity {self.diameter_m:g} m wide and {self.depth_m:g} m down is not buried; "
                "give a diameter above 0, and a depth of more than half of it"
            )

    @property
    def point_m(self) -> complex:
        return complex(self.x_m, self.y_m)


def thicknesses(top_m: Floats) -> Floats:
    """Thicknesses [..., layer] from tops, with 0 for the half-space."""
    return np.diff(top_m, append=top_m[..., -1:])


def distinct_depths(depth_m: ArrayLike) -> Floats:
    depth = np.sort(np.asarray(depth_m, float))
    return depth[np.diff(depth, prepend=-np.inf) > SAME_DEPTH_M]
