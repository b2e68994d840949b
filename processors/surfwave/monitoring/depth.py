"""From a change of phase velocity by wavelength to a change of Vs by depth."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from surfwave.arrays import Flags, Floats

# Layer tops are round numbers from this series, in any decade, about a quarter of their depth apart.
_ROUND_DEPTHS = (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8)
# Prior sizes, in percent, of a changed slab and of the change that is spread through all layers besides.
SLAB_PRIOR_PERCENT = 6.0
BACKGROUND_SHARE = 0.12
# A profile's kernels, and so the change that they predict, are only about this accurate.
KERNEL_ERROR = 0.1
# Fitted to 3-D finite differences of one zone, 5 m wide and 4 m deep, at wavelengths of 4 to 20 m.
HEALING = 1.2
# Sizes are corrected by less, between that figure and a Rytov lens's, as too much would exaggerate an alert.
SIZING_HEALING = 0.6


@dataclass(frozen=True, eq=False)
class DepthChange:
    """Vs change by layer, and the one slab that explains the data best."""

    percent: Floats
    std_percent: Floats
    slab_m: tuple[float, float]
    slab_percent: float


def layer_tops(wavelength_m: Floats) -> Floats:
    """Layers from a fifth of the shortest wavelength, down to a half-space at half of the longest."""
    depths = np.outer(10.0 ** np.arange(-3, 5), _ROUND_DEPTHS).ravel().round(6)
    top_m: Floats = np.r_[
        0, depths[(depths >= wavelength_m.min() / 5) & (depths <= wavelength_m.max() * 0.55)]
    ]
    return top_m


def half_space_kernels(wavelength_m: Floats, top_m: Floats) -> Floats:
    """d ln c / d ln Vs [wavelength, layer] of uniform ground with Vp = 2 Vs, for want of a profile.

    By Rayleigh's principle a layer's kernel is its share of the mode's strain energy (Aki and Richards
    2002, section 7.3).
    """
    speed = 0.932526
    p, s = np.sqrt(1 - speed**2 / 4), np.sqrt(1 - speed**2)
    kz = np.linspace(0, 30, 3001)
    fast, slow = np.exp(-p * kz), np.exp(-s * kz)
    horizontal = fast - (1 + s**2) / 2 * slow
    vertical = p * fast - (1 + s**2) / (2 * s) * slow
    stretch, shear = np.gradient(vertical, kz), np.gradient(horizontal, kz) - vertical
    energy = 2 * (horizontal + stretch) ** 2 + 2 * horizontal**2 + 2 * stretch**2 + shear**2
    above = np.r_[0, np.cumsum(energy[1:] + energy[:-1])]
    edges = 2 * np.pi * np.r_[top_m, np.inf] / wavelength_m[:, None]
    kernels: Floats = np.diff(np.interp(edges, kz, above / above[-1]), axis=1)
    return kernels


def unhealed(width_m: Floats | float, wavelength_m: Floats, healing: float = HEALING) -> Floats:
    """The share of a whole layer's effect that a round zone shows, as long waves go round it."""
    return width_m**2 / (width_m**2 + healing * wavelength_m**2)


@cache
def slabs(layers: int) -> Flags:
    """Every run of adjacent layers, [slab, layer]."""
    first, last = np.triu_indices(layers)
    layer = np.arange(layers)
    inside = (layer >= first[:, None]) & (layer <= last[:, None])
    inside.flags.writeable = False
    return inside


@cache
def _slab_overlaps(layers: int) -> Floats:
    """The layers that two slabs share, over those that either has."""
    inside = slabs(layers)
    overlap: Floats = (inside @ inside.T.astype(float)) / (inside[:, None] | inside).sum(axis=2)
    return overlap


def bottoms(top_m: Floats) -> Floats:
    """Each layer's bottom; the half-space is seen to about half as deep again as its top."""
    bottom_m: Floats = np.append(top_m[1:], 1.5 * top_m[-1])
    return bottom_m


def invert_change(
    percent: Floats, covariance: Floats, kernels: Floats, top_m: Floats, height_m: float = np.inf
) -> DepthChange:
    """Invert one curve of change, whose unmeasured bands are NaN. Slabs taller than `height_m` are unlikely.

    Ground changes in a layer or a lens, which a smooth prior would smear over all depths. So the prior is
    a mixture: one slab of unknown top and bottom, on a weak background. Each slab is a linear Gaussian
    problem, and their solutions are averaged by their evidence (Hoeting et al. 1999).
    """
    known = np.isfinite(percent)
    data, kernels = percent[known], kernels[known]
    noise = covariance[np.ix_(known, known)] + np.diag((KERNEL_ERROR * data) ** 2)
    size = float(np.sqrt(np.sum(data**2 / np.diag(noise)) / np.sum(1 / np.diag(noise))))
    slab_variance = max(SLAB_PRIOR_PERCENT, 3 * size) ** 2
    background = BACKGROUND_SHARE**2 * slab_variance * np.eye(len(top_m))
    inverse = np.linalg.inv(noise + kernels @ background @ kernels.T)
    to_layers = background @ kernels.T @ inverse

    inside = slabs(len(top_m))
    response = inside @ kernels.T
    match = response @ inverse @ data
    variance = 1 / (1 / slab_variance + np.sum(response @ inverse * response, axis=1))
    amplitude = variance * match
    log_evidence = (
        amplitude * match + np.log(variance) - (inside @ (bottoms(top_m) - top_m) / height_m) ** 2
    ) / 2
    chance = np.exp(log_evidence - log_evidence.max())
    chance /= chance.sum()

    shape = inside - response @ to_layers.T
    solutions = to_layers @ data + amplitude[:, None] * shape
    mean = chance @ solutions
    spread = chance @ ((solutions - mean) ** 2 + variance[:, None] * shape**2)
    spread += np.diag(background - to_layers @ kernels @ background)
    # The slab that overlaps the likely ones most, so that a near tie does not flip the reported range.
    best = int(np.argmax(_slab_overlaps(len(top_m)) @ chance))
    fitted = response[best] / np.diag(noise)
    return DepthChange(
        percent=mean,
        std_percent=np.sqrt(spread),
        slab_m=(float(top_m[inside[best]][0]), float(bottoms(top_m)[inside[best]][-1])),
        slab_percent=float(fitted @ data / (fitted @ response[best])),
    )
