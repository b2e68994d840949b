"""A shot gather for each place on the road, from the windows in which a wheel was there.

Each window is matched against a point source at every place (matched-field processing). Its spectra, times the
conjugate of that place's beam, are added to the place's sum, in which the wheel's own signal thus cancels.
"""

from dataclasses import dataclass

import numpy as np

from surfwave.arrays import Complexes, Flags, Floats, Integers
from surfwave.location.beams import phasor, whiten
from surfwave.location.matched_field import Waves
from surfwave.waveforms.block import Waveforms
from surfwave.waveforms.windows import Windows, cut_windows, remove_tones

# In a beam, geophones beyond this distance count for less: the guiding curve is too rough for long paths.
BEAM_REACH_M = 15.0
# Noise alone reaches about twice a beam's mean coherence at the best of its places.
LEAST_TIMES_CHANCE = 3.0
# A window counts by this power of its coherence, so that those with one vehicle rule. A vehicle covers several
# places in a window, and each counts by the second power of its share of the best. Both were chosen on
# finite-difference simulations of one street, where halving either changed the scores by about a tenth.
COHERENCE_POWER, SHARE_POWER = 4, 6
LEAST_SHARE = 0.5
# So many windows at a time stay in the processor's cache.
_WINDOW_BLOCK = 512


@dataclass(frozen=True, eq=False)
class Gathers:
    """Weighted sums over windows: of `spectra` [bin, source, geophone], of `weights` and of their `squares`.

    The last two are [source, geophone].
    """

    spectra: Complexes
    weights: Floats
    squares: Floats

    def __add__(self, other: "Gathers") -> "Gathers":
        return Gathers(
            self.spectra + other.spectra, self.weights + other.weights, self.squares + other.squares
        )

    def __sub__(self, other: "Gathers") -> "Gathers":
        """What is left of a weight by rounding counts as none."""
        left = self.weights - other.weights > 1e-4 * self.weights
        return Gathers(
            (self.spectra - other.spectra) * left,
            (self.weights - other.weights) * left,
            np.maximum(self.squares - other.squares, 0) * left,
        )

    @property
    def mean(self) -> Complexes:
        mean: Complexes = self.spectra / np.where(self.weights > 0, self.weights, np.inf)
        return mean

    @property
    def windows(self) -> Floats:
        """The number of equally weighted windows [source, geophone] that would give as good a mean."""
        count: Floats = self.weights**2 / np.where(self.squares > 0, self.squares, np.inf)
        return count


def tile_windows(record: Waveforms, geophones: Integers, waves: Waves) -> Windows:
    """The windows of some geophones. A row of -1 is a geophone that is gone."""
    valid = record.valid[geophones] & (geophones >= 0)[:, None]
    windows = cut_windows(record.samples[geophones], valid, record.rate_hz, waves.frequency_hz)
    remove_tones(windows)
    return windows


def steering(source_m: Complexes, geophone_m: Complexes, wavenumber: Floats) -> Complexes:
    """The weights [bin, source, geophone] of the beams that are focused on each place."""
    distance_m = np.abs(source_m[:, None] - geophone_m)
    taper = (1 / np.hypot(1, distance_m / BEAM_REACH_M)).astype(np.float32)
    return taper * phasor(wavenumber[:, None, None] * distance_m)


def focus(unit: Complexes, present: Flags, vectors: Complexes) -> tuple[Complexes, Floats]:
    """The beams [bin, source, window] of whitened spectra, and their coherence [source, window], from 0 to 1.

    A window whose best beam does not stand out from chance has no coherence at all.
    """
    taper, heard = np.abs(vectors[0]), present.astype(np.float32)
    scale = 1 / np.maximum(taper @ heard, np.float32(1e-6))
    beams = vectors @ unit
    parts = beams.view(np.float32)
    power = np.einsum("fsw,fsw->sw", parts, parts)
    coherence = (power[:, ::2] + power[:, 1::2]) * scale**2 / len(unit)
    best, window = coherence.argmax(axis=0), np.arange(heard.shape[1])
    chance = (taper**2 @ heard * scale**2)[best, window]
    beams *= scale
    return beams, coherence * (coherence[best, window] > LEAST_TIMES_CHANCE * chance)


def source_gathers(windows: Windows, source_m: Complexes, geophone_m: Complexes, waves: Waves) -> Gathers:
    unit, present = whiten(windows.spectra), windows.present
    balanced = unit * _relative_amplitudes(windows)
    vectors = steering(source_m, geophone_m, waves.wavenumber)
    weights, squares = np.zeros((2, *vectors.shape[1:]), np.float32)
    spectra = np.zeros_like(vectors)
    for first in range(0, present.shape[1], _WINDOW_BLOCK):
        block = slice(first, first + _WINDOW_BLOCK)
        beams, coherence = focus(unit[..., block], present[:, block], vectors)
        best = coherence.max(axis=0)
        share = coherence / np.maximum(best, np.float32(1e-6))
        weight = np.where(share >= LEAST_SHARE, share, 0) ** SHARE_POWER * best**COHERENCE_POWER
        # At each frequency, too, a window counts for more as its beam is stronger.
        beams *= weight * np.abs(beams)
        spectra += np.conjugate(beams, out=beams) @ balanced[..., block].swapaxes(1, 2)
        heard = present[:, block].T.astype(np.float32)
        weights += weight @ heard
        squares += weight**2 @ heard
    return Gathers(spectra, weights, squares)


def _relative_amplitudes(windows: Windows) -> Floats:
    """Amplitudes [bin, geophone, window] with each geophone's gain and each window's loudness divided out.

    Whitening would be simpler, but it is not linear, and turns a scattered wave into two.
    """
    present = windows.present.astype(np.float32)
    level = np.log(np.maximum(np.abs(windows.spectra), np.float32(1e-30))) * present
    level -= level.sum(axis=2, keepdims=True) / np.maximum(present.sum(axis=1, keepdims=True), 1)
    level *= present
    level -= level.sum(axis=1, keepdims=True) / np.maximum(present.sum(axis=0), 1)
    # A knock on one geophone must not rule its traces.
    amplitudes: Floats = np.exp(np.minimum(level, np.float32(3.0)))
    return amplitudes
