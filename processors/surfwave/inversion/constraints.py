"""What is known or assumed about a site before its curve is inverted."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from surfwave.arrays import Flags, Floats
from surfwave.errors import InvalidInputError
from surfwave.ground import Ground, thicknesses

# Saturated soil carries P waves at the speed of sound in water (Ha 2002).
SATURATED_VP_MPS = 1500.0
# From lightweight fill to dense rock. A value outside is in another unit.
DENSITY_RANGE_KGM3 = (10.0, 10_000.0)
# Interfaces that meet during a search leave a layer this thin, which no wave notices.
THINNEST_M = 1e-5
# A genetic search over more layers than this does not converge.
MOST_LAYERS = 20


@dataclass(frozen=True)
class KnownLayer:
    """A layer that an inversion holds fixed, such as a pavement or a stretch of a borehole log.

    Attributes:
        top_m: The depth of its top.
        bottom_m: The depth of its bottom.
        vs_mps: Its shear-wave velocity.
        poisson_ratio: Its Poisson's ratio, or None for that of the `Constraints`.
        density_kgm3: Its density, or None for that of the `Constraints`.

    Raises:
        InvalidInputError: The depths are out of order, or the material is not physical.
    """

    top_m: float
    bottom_m: float
    vs_mps: float
    poisson_ratio: float | None = None
    density_kgm3: float | None = None

    def __post_init__(self) -> None:
        if not 0 <= self.top_m < self.bottom_m < math.inf:
            raise InvalidInputError(
                f"a known layer runs from {self.top_m:g} to {self.bottom_m:g} m; "
                "give depths below the surface, the top first"
            )
        if not 0 < self.vs_mps < math.inf:
            raise InvalidInputError(f"a known layer has vs_mps {self.vs_mps:g}; it must be above 0")
        _check_material(self.poisson_ratio, self.density_kgm3)


@dataclass(frozen=True)
class Constraints:
    """What is known or assumed about a site. Inversions fit Vs, and take Vp and density from here.

    Attributes:
        vs_range_mps: The least and greatest Vs. By default they follow from the curve.
        known_layers: Layers that are held fixed. They may not overlap.
        water_table_m: The depth below which Vp is at least 1500 m/s (Ha 2002), or None.
        poisson_ratio: That of all layers, from 0 to under 0.5. The default makes Vp twice Vs.
        density_kgm3: That of all layers.

    Raises:
        InvalidInputError: A value is not physical, or two known layers overlap.
    """

    vs_range_mps: tuple[float, float] | None = None
    known_layers: tuple[KnownLayer, ...] = ()
    water_table_m: float | None = None
    poisson_ratio: float = 1 / 3
    density_kgm3: float = 1900.0

    def __post_init__(self) -> None:
        if self.vs_range_mps and not 0 < self.vs_range_mps[0] < self.vs_range_mps[1] < math.inf:
            raise InvalidInputError(
                "Vs is bounded from {:g} to {:g} m/s; give two speeds above 0, the lower first".format(
                    *self.vs_range_mps
                )
            )
        if self.water_table_m is not None and not 0 <= self.water_table_m < math.inf:
            raise InvalidInputError(
                f"the water table is at {self.water_table_m:g} m; give its depth below the surface"
            )
        for upper, lower in pairwise(sorted(self.known_layers, key=lambda layer: layer.top_m)):
            if lower.top_m < upper.bottom_m:
                raise InvalidInputError(
                    f"two known layers overlap below {lower.top_m:g} m; end one where the next begins"
                )
        _check_material(self.poisson_ratio, self.density_kgm3)

    @property
    def interfaces_m(self) -> Floats:
        """Depths below the surface at which every model needs an interface."""
        depths = {depth for layer in self.known_layers for depth in (layer.top_m, layer.bottom_m)}
        return np.array(sorted((depths | {self.water_table_m or 0.0}) - {0.0}), float)

    def known_vs_mps(self, depth_m: Floats) -> Floats:
        """The known Vs at each of `depth_m`; NaN where Vs is free."""
        known = np.full(depth_m.shape, np.nan)
        for layer in self.known_layers:
            known[_within(layer, depth_m)] = layer.vs_mps
        return known

    def ground(self, top_m: Floats, vs_mps: Floats) -> Ground:
        """Add Vp and density to `top_m` and `vs_mps` [..., layer]. The tops must include `interfaces_m`."""
        vs, ratio = np.array(vs_mps, float), np.full(top_m.shape, vp_over_vs(self.poisson_ratio))
        density = np.full(top_m.shape, float(self.density_kgm3))
        saturated = top_m + THINNEST_M >= (math.inf if self.water_table_m is None else self.water_table_m)
        for layer in self.known_layers:
            inside = _within(layer, top_m)
            vs[inside] = layer.vs_mps
            density[inside] = layer.density_kgm3 or self.density_kgm3
            if layer.poisson_ratio is not None:
                ratio[inside], saturated[inside] = vp_over_vs(layer.poisson_ratio), False
        thickness = thicknesses(top_m)
        thickness[..., :-1] = np.maximum(thickness[..., :-1], THINNEST_M)
        return Ground(thickness, np.maximum(ratio * vs, SATURATED_VP_MPS * saturated), vs, density)


@dataclass(frozen=True, eq=False)
class LayerBounds:
    """The least and greatest thickness [layer - 1, 2] and Vs [layer, 2]; the last layer is the half-space."""

    thickness_m: Floats
    vs_mps: Floats

    def __post_init__(self) -> None:
        if np.shape(self.thickness_m) != (len(self.vs_mps) - 1, 2) or np.shape(self.vs_mps)[1:] != (2,):
            raise InvalidInputError(
                "bounds need a least and a greatest Vs for each layer, and thickness for all but the last"
            )
        lower, upper = np.vstack([self.thickness_m, self.vs_mps]).T
        if not np.all((lower > 0) & (lower <= upper) & np.isfinite(upper)):
            raise InvalidInputError("bounds must be finite and above 0, the least first")


def vp_over_vs(poisson_ratio: float) -> float:
    return math.sqrt((2 - 2 * poisson_ratio) / (1 - 2 * poisson_ratio))


def vp_per_vs(ground: Ground) -> Floats:
    """dVp/dVs in each layer: Vp follows Vs, except where pore water holds it."""
    return np.where(ground.vp_mps == SATURATED_VP_MPS, 0.0, ground.vp_mps / ground.vs_mps)


def _within(layer: KnownLayer, depth_m: Floats) -> Flags:
    return (depth_m + THINNEST_M >= layer.top_m) & (depth_m + THINNEST_M < layer.bottom_m)


def _check_material(poisson_ratio: float | None, density_kgm3: float | None) -> None:
    if poisson_ratio is not None and not 0 <= poisson_ratio < 0.5:
        raise InvalidInputError(
            f"Poisson's ratio is {poisson_ratio:g}; give at least 0 and under 0.5 (dry soil has about 0.3)"
        )
    if density_kgm3 is not None and not DENSITY_RANGE_KGM3[0] <= density_kgm3 <= DENSITY_RANGE_KGM3[1]:
        raise InvalidInputError(f"density is {density_kgm3:g}; give it in kg/m³ (soil has about 1900)")


UNCONSTRAINED = Constraints()
