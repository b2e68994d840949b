"""Back-projection of the residuals with the Born kernel of a Rayleigh wave (Snieder 1986).

A patch of area A whose phase slowness has risen by the share s scatters a wave that is

    -i s A sqrt(k³ / 2π) exp(iπ/4) cos(θ) G(source, pixel) G(pixel, geophone),    G = exp(-ikr) / sqrt(r),

where θ is the angle by which the wave turns. Ahead that is a delay, and back an echo of the opposite sign. The
cosine is the pattern that cavities showed in finite-difference simulations. The echo makes the image sharp, and
weather, which is smooth, has none.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from surfwave.arrays import Complexes, Floats, Integers
from surfwave.imaging.baseline import ReferenceGathers
from surfwave.imaging.grid import Tile
from surfwave.imaging.residuals import Residuals, residuals
from surfwave.location.beams import phasor
from surfwave.location.gathers import Gathers
from surfwave.location.matched_field import Waves

# In middle wavelengths: within the first the spreading is held, and within the second the far-field kernel fades out.
SPREADING_WAVELENGTHS, FADE_WAVELENGTHS = 1 / 9, 2 / 9
# A trial scatterer is this weak, in m², so that its image is linear in it.
TRIAL_M2 = 0.02


class Migrated(NamedTuple):
    """`score` [band, pixel] is the slowing over its noise, and `gain` the score that 1 m² of s A would give."""

    score: Floats
    gain: Floats


class Migration:
    """The kernels of one tile. Since cos(θ) is a dot product, they part into two products of matrices."""

    def __init__(self, tile: Tile, waves: Waves) -> None:
        self._tile, self._waves, self.in_band = tile, waves, waves.in_band
        inward, outward = tile.pixel_m - tile.source_m[:, None], tile.geophone_m[:, None] - tile.pixel_m
        self._inward, self._outward = self._green(inward), self._green(outward)
        self._headings = [
            tuple(part(np.angle(path)).astype(np.float32) for path in (inward, outward))
            for part in (np.cos, np.sin)
        ]
        self._strength = (-1j * np.exp(1j * np.pi / 4) * np.sqrt(waves.wavenumber**3 / (2 * np.pi)))[:, None]
        # The direct wave stands in for its own Green's function, so that only the detour is modelled.
        self._direct = self._green(tile.source_m[:, None] - tile.geophone_m, fade=False)

    def migrate(self, left: Residuals) -> Migrated:
        factors = left.direct / self._direct
        weighted = left.misfit.conj() * factors
        summed = sum(
            np.einsum("fsx,fsx->fx", weighted @ (self._outward * leaving), self._inward * arriving)
            for arriving, leaving in self._headings
        )
        in_band, middle = self.in_band, len(factors) // 2
        power = np.tensordot(
            in_band * np.abs(self._strength.T).astype(np.float32) ** 2, np.abs(factors) ** 2, 1
        )
        lit = np.einsum(
            "bsx,sx->bx", power @ np.abs(self._outward[middle]) ** 2, np.abs(self._inward[middle]) ** 2
        )
        gain = np.sqrt(lit)
        score = in_band @ (self._strength * summed).real / np.where(gain > 0, gain, np.inf)
        return Migrated(score, gain)

    def response(self, pixels: Integers, gathers: Gathers, reference: ReferenceGathers) -> Floats:
        """The scores [band, pixel] that 1 m² of s A in each of these pixels leaves in unchanged gathers."""
        trial_m2 = TRIAL_M2 / len(pixels) ** 0.5
        trial = replace(gathers, spectra=gathers.spectra * (1 + trial_m2 * self._scattered(pixels)))
        return np.asarray(self.migrate(residuals(trial, reference, self._tile, self._waves)).score / trial_m2)

    def _scattered(self, pixels: Integers) -> Complexes:
        """The wave [bin, source, geophone] from 1 m² of s A in each of these pixels, over the direct wave."""
        waves = sum(
            (self._inward * arriving)[..., pixels] @ (self._outward * leaving)[..., pixels].swapaxes(1, 2)
            for arriving, leaving in self._headings
        )
        relative: Complexes = (self._strength[..., None] * waves / self._direct).astype(np.complex64)
        return relative

    def _green(self, path_m: Complexes, *, fade: bool = True) -> Complexes:
        distance_m = np.abs(path_m).astype(np.float32)
        phase = self._waves.wavenumber.astype(np.float32)[:, None, None] * distance_m
        wavelength_m = self._waves.wavelength_m
        size = 1 / np.sqrt(np.hypot(distance_m, SPREADING_WAVELENGTHS * wavelength_m))
        if fade:
            size *= -np.expm1(-((distance_m / (FADE_WAVELENGTHS * wavelength_m)) ** 2))
        green: Complexes = phasor(-phase) * (size * np.exp(-phase / (2 * self._waves.quality)))
        return green
