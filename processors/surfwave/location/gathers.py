"""A shot gather for each place on the road, from the windows in which a wheel was there.

Each window is matched against a point source at every place (matched-field processing). Its spectra, times the
conjugate of that place's beam, are added to the place's sum, in which the wheel's own signal thus cancels.
"""

import math
from dataclasses import dataclass

import numpy as np

from surfwave.arrays import Complexes, Flags, Floats, Integers
from surfwave.compiled import compiled_sums
from surfwave.location.beams import whiten
from surfwave.location.matched_field import Waves, beam_power, steering
from surfwave.waveforms.block import Waveforms
from surfwave.waveforms.windows import Windows, cut_windows, remove_tones

# A window holds this many periods of the lowest frequency, and of the middle one. It should be no longer, since the
# vehicle moves on: on simulated streets 0.4 s scored up to half as much again as 0.8 s.
LOWEST_PERIODS, MIDDLE_PERIODS, WINDOW_STEP_S = 4.0, 9.0, 0.08
# In a beam, geophones beyond this many wavelengths count for less: the guiding curve is too rough for long paths.
BEAM_WAVELENGTHS = 5 / 3
# Noise alone reaches about twice a beam's mean coherence at the best of its places.
LEAST_TIMES_CHANCE = 3.0
# A window counts by this power of its coherence, so that those with one vehicle rule. A vehicle covers several
# places in a window, and each counts by the second power of its share of the best. Both were chosen on
# finite-difference simulations of one street, where halving either changed the scores by about a tenth.
COHERENCE_POWER, SHARE_POWER = 4, 6
LEAST_SHARE = 0.5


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

    def of_sources(self, rows: Integers) -> "Gathers":
        return Gathers(self.spectra[:, rows], self.weights[rows], self.squares[rows])

    @property
    def mean(self) -> Complexes:
        mean: Complexes = self.spectra / np.where(self.weights > 0, self.weights, np.inf)
        return mean

    @property
    def windows(self) -> Floats:
        """The number of equally weighted windows [source, geophone] that would give as good a mean."""
        count: Floats = self.weights**2 / np.where(self.squares > 0, self.squares, np.inf)
        return count


def window_frequencies(low_hz: float, high_hz: float) -> Floats:
    """The bins, within a band, of a window in which a vehicle can be placed."""
    window_s = max(LOWEST_PERIODS / low_hz, MIDDLE_PERIODS / math.sqrt(low_hz * high_hz))
    window_s = WINDOW_STEP_S * max(round(window_s / WINDOW_STEP_S), 1)
    return np.arange(round(low_hz * window_s), math.floor(high_hz * window_s) + 1) / window_s


def tile_windows(record: Waveforms, geophones: Integers, frequency_hz: Floats) -> Windows:
    """The windows of some geophones. A row of -1 is a geophone that is gone."""
    valid = record.valid[geophones] & (geophones >= 0)[:, None]
    windows = cut_windows(record.samples[geophones], valid, record.rate_hz, frequency_hz)
    remove_tones(windows)
    return windows


def tapered_steering(source_m: Complexes, geophone_m: Complexes, waves: Waves) -> Complexes:
    """The weights [bin, source, geophone] of the beams that are focused on each place."""
    distance_m = np.abs(source_m[:, None] - geophone_m)
    taper = (1 / np.hypot(1, distance_m / (BEAM_WAVELENGTHS * waves.wavelength_m))).astype(np.float32)
    return taper * steering(distance_m, waves.wavenumber)


def source_coherence(unit: Complexes, present: Flags, vectors: Complexes) -> tuple[Floats, Floats]:
    """How coherent whitened spectra are from each place, from 0 to 1, and the scale that makes a full beam 1.

    Both are [source, window]. A window whose best beam does not stand out from chance has no coherence at all.
    """
    taper, heard = np.abs(vectors[0]), present.astype(np.float32)
    scale = 1 / np.maximum(taper @ heard, np.float32(1e-6))
    coherence = beam_power(unit, vectors) * scale**2
    best, window = coherence.argmax(axis=0), np.arange(heard.shape[1])
    chance = (taper**2 @ heard * scale**2)[best, window]
    return coherence * (coherence[best, window] > LEAST_TIMES_CHANCE * chance), scale


def source_gathers(windows: Windows, source_m: Complexes, geophone_m: Complexes, waves: Waves) -> Gathers:
    unit, vectors = whiten(windows.spectra), tapered_steering(source_m, geophone_m, waves)
    coherence, scale = source_coherence(unit, windows.present, vectors)
    best = coherence.max(axis=0, initial=0)
    # A window matches only a few places, so the beams are formed again for those alone.
    window, source = np.nonzero(((coherence >= LEAST_SHARE * best) & (best > 0)).T)
    weight = np.zeros_like(coherence)
    weight[source, window] = (coherence[source, window] / best[window]) ** SHARE_POWER * best[
        window
    ] ** COHERENCE_POWER
    spectra, heard = np.zeros_like(vectors), windows.present.T.astype(np.float32)
    _add_windows(spectra, unit, _relative_amplitudes(windows), vectors, source, window, weight * scale**2)
    return Gathers(spectra, weight @ heard, weight**2 @ heard)


@compiled_sums
def _add_windows(
    spectra: Complexes,
    unit: Complexes,
    amplitudes: Floats,
    vectors: Complexes,
    source: Integers,
    window: Integers,
    weight: Floats,
) -> None:
    """Add each `window`, in rising order, to the gather of its `source`, times the conjugate of that beam.

    At each frequency a window counts for more as its beam is stronger.
    """
    bins, _, count = vectors.shape
    own, balanced = np.empty((2, count), np.float32), np.empty((2, count), np.float32)
    for row in range(bins):
        weights = np.stack((vectors[row].real, vectors[row].imag), axis=1)
        sums = np.zeros_like(weights)
        for pair in range(len(source)):
            s, w = source[pair], window[pair]
            if pair == 0 or w != window[pair - 1]:
                for g in range(count):
                    own[0, g], own[1, g] = unit[row, g, w].real, unit[row, g, w].imag
                    balanced[0, g], balanced[1, g] = (
                        own[0, g] * amplitudes[row, g, w],
                        own[1, g] * amplitudes[row, g, w],
                    )
            real = imag = np.float32(0)
            for g in range(count):
                real += weights[s, 0, g] * own[0, g] - weights[s, 1, g] * own[1, g]
                imag += weights[s, 0, g] * own[1, g] + weights[s, 1, g] * own[0, g]
            size = weight[s, w] * np.sqrt(real * real + imag * imag)
            for g in range(count):
                sums[s, 0, g] += size * (real * balanced[0, g] + imag * balanced[1, g])
                sums[s, 1, g] += size * (real * balanced[1, g] - imag * balanced[0, g])
        spectra[row] = sums[:, 0] + 1j * sums[:, 1]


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
