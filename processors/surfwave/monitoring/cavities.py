"""The depth and size of a compact scatterer, from how the bands of its pixel respond."""

from dataclasses import dataclass

import numpy as np

from surfwave.arrays import Floats
from surfwave.imaging.image import PATCH_PIXELS
from surfwave.monitoring.cells import Cells
from surfwave.monitoring.depth import bottoms

# A cavity shows in the image as if ln Vs had fallen by this much over its volume. This and the figures below were
# fitted to finite-difference simulations of one street, with cavities 1.2 to 3 m wide and a loosened zone.
CAVITY_CONTRAST = 0.7
# A scatterer is taken to be this many times as tall as its centre is deep.
HEIGHT_DEPTHS = 0.55
# The kernels miss a real scatterer's response by these shares: of its peak, and of its value in each band.
PEAK_ERROR, BAND_ERROR = 0.05, 0.3
# The range of depth that is reported, about the best fit. It holds the scatterer's height and the kernels' error.
DEPTH_RANGE = (0.6, 1.4)
# The range of width that is reported. Cavities at the kerb are sized too large, and deep ones too small.
WIDTH_RANGE = (0.7, 1.5)
TRIAL_DEPTHS = 40


@dataclass(frozen=True)
class Scatterer:
    """A cavity of `volume_m3`, centred at `centre_m`, would give the same response."""

    centre_m: float
    volume_m3: float

    @property
    def depth_m(self) -> tuple[float, float]:
        top, bottom = DEPTH_RANGE
        return round(top * self.centre_m, 1), round(bottom * self.centre_m, 1)

    def log_change(self, width_m: float) -> float:
        """The change of ln Vs that would do the same in an ellipsoid of this width."""
        zone_m3 = np.pi / 6 * width_m**2 * min(width_m, HEIGHT_DEPTHS * self.centre_m)
        return -CAVITY_CONTRAST * self.volume_m3 / zone_m3


def sphere_diameter_m(volume_m3: Floats) -> Floats:
    diameter_m: Floats = np.cbrt(6 / np.pi * volume_m3)
    return diameter_m


def cavity_response(cells: Cells, depth_m: Floats) -> Floats:
    """The fall of a pixel's phase velocity, in percent [band, depth], for each cubic metre of cavity."""
    top_m, bottom_m = cells.top_m[:, None], bottoms(cells.top_m)[:, None]
    half_m = HEIGHT_DEPTHS * depth_m / 2
    overlap_m = np.maximum(np.minimum(bottom_m, depth_m + half_m) - np.maximum(top_m, depth_m - half_m), 0)
    per_metre = cells.kernels @ (overlap_m / (bottom_m - top_m)) / (2 * half_m)
    response: Floats = 100 * CAVITY_CONTRAST * per_metre / (PATCH_PIXELS * cells.pixel_m**2)
    return response


def fit_scatterer(percent: Floats, std_percent: Floats, cells: Cells) -> Scatterer:
    """Least squares over trial depths, on one pixel's change [band]. Unmeasured bands are NaN."""
    known = np.isfinite(percent * std_percent)
    depth_m = np.geomspace(cells.top_m[1], cells.top_m[-1], TRIAL_DEPTHS)
    response, fall = cavity_response(cells, depth_m)[known], -percent[known]
    peak = np.max(np.maximum(fall - std_percent[known], 0))
    weight = 1 / (std_percent[known] ** 2 + (PEAK_ERROR * peak) ** 2 + (BAND_ERROR * fall) ** 2)
    match, power = np.maximum(weight * fall @ response, 0), weight @ response**2 + 1e-30
    chance = np.exp((match**2 / power - np.max(match**2 / power)) / 2)
    chance /= chance.sum()
    centre_m = float(np.exp(chance @ np.log(depth_m)))
    return Scatterer(centre_m, float(np.interp(centre_m, depth_m, match / power)))
