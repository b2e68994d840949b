"""Sums of cross-spectra, and the account of the windows that went into them."""

from dataclasses import dataclass, replace

import numpy as np

from surfwave.arrays import Complexes, Floats, Integers
from surfwave.errors import InvalidInputError


@dataclass(frozen=True, eq=False)
class Stack:
    """Cross-spectra summed over windows. Stacks of the same layout and settings add with `+`.

    For the pair (i, j), direction 0 travels from i to j, which on a line is towards rising position, and
    direction 1 from j to i. Phases are those of a wave that runs straight along the pair, over `Layout.path_m`.

    Attributes:
        frequency_hz: The frequencies [frequency], which reach a little beyond `band_hz`.
        band_hz: The lowest and highest frequency that were asked for.
        pairs: The rows (i, j) of the layout [pair, 2].
        spectra: The weighted sums [direction, pair, frequency] of conj(U_i) U_j over the operator's norm.
        weights: The sums [direction, pair] of the windows' weights, each of which is at most 1.
        seconds_used: How much of the record was stacked.
        phasors: For a phase-weighted stack, sums like `spectra` of each window's correlation with its envelope
            divided out; otherwise None.
    """

    frequency_hz: Floats
    band_hz: tuple[float, float]
    pairs: Integers
    spectra: Complexes
    weights: Floats
    seconds_used: float
    phasors: Complexes | None = None

    def matches(self, other: "Stack") -> bool:
        """Whether `other` has the same axes and kind, so that the two can be added."""
        return (
            np.array_equal(self.frequency_hz, other.frequency_hz)
            and np.array_equal(self.pairs, other.pairs)
            and (self.phasors is None) == (other.phasors is None)
        )

    def __add__(self, other: "Stack") -> "Stack":
        if not self.matches(other):
            raise InvalidInputError(
                "these stacks were made with different layouts or settings, and do not add"
            )
        return replace(
            self,
            spectra=self.spectra + other.spectra,
            weights=self.weights + other.weights,
            seconds_used=self.seconds_used + other.seconds_used,
            phasors=None if self.phasors is None or other.phasors is None else self.phasors + other.phasors,
        )

    def corrected(self, gain: Floats, late_s: Floats, response_rad: Floats | float = 0.0) -> "Stack":
        """Undo each geophone's polarity (`gain` -1) and clock (`late_s`), or leave it out (`gain` 0).

        Both are [geophone]. `response_rad` [geophone, frequency] is a further delay of phase to undo.
        """
        delay_rad = 2 * np.pi * self.frequency_hz * late_s[:, None] + response_rad
        undo = (gain[:, None] * np.exp(1j * delay_rad)).astype(np.complex64)
        first, second = self.pairs.T
        turn = undo[first].conj() * undo[second]
        return replace(
            self,
            spectra=self.spectra * turn,
            weights=self.weights * np.abs(gain[first] * gain[second]).astype(self.weights.dtype),
            phasors=None if self.phasors is None else self.phasors * turn,
        )

    def of_pairs(self, rows: Integers) -> "Stack":
        """The stack of only these `rows` of `pairs`."""
        return replace(
            self,
            pairs=self.pairs[rows],
            spectra=self.spectra[:, rows],
            weights=self.weights[:, rows],
            phasors=None if self.phasors is None else self.phasors[:, rows],
        )

    def mean_spectra(self) -> Complexes:
        """The mean [pair, frequency] of both directions, as for a wave from i to j; zero with no windows.

        A phase-weighted stack is multiplied, lag by lag, by the squared coherence of its windows'
        instantaneous phases (Schimmel and Paulssen 1997).
        """
        linear = self._folded(self.spectra)
        if self.phasors is None:
            return linear
        bins = len(self.frequency_hz)
        agreement = np.abs(np.fft.ifft(self._folded(self.phasors), 2 * bins)) ** 2
        return np.fft.fft(np.fft.ifft(linear, 2 * bins) * agreement)[:, :bins]

    def _folded(self, sums: Complexes) -> Complexes:
        weight = self.weights.sum(axis=0)[:, None]
        mean: Complexes = (sums[0] + sums[1].conj()) / np.where(weight > 0, weight, 1)
        return mean


@dataclass(frozen=True, eq=False)
class Selection:
    """An account of a record's windows.

    A line with no road cannot tell its two sides apart, and counts every wave as heading to the left of its axis.

    Attributes:
        windows: How many windows held data.
        coherent: How many held a coherent wave.
        used: How many were stacked.
        seconds_used: How much of the record those cover.
        azimuth_deg: Directions of travel [azimuth], anticlockwise from the x axis.
        azimuth_windows: How many coherent windows travel in each [azimuth].
        azimuth_used: How many stacked windows travel in each [azimuth].
    """

    windows: int
    coherent: int
    used: int
    seconds_used: float
    azimuth_deg: Floats
    azimuth_windows: Integers
    azimuth_used: Integers

    def __add__(self, other: "Selection") -> "Selection":
        return Selection(
            self.windows + other.windows,
            self.coherent + other.coherent,
            self.used + other.used,
            self.seconds_used + other.seconds_used,
            self.azimuth_deg,
            self.azimuth_windows + other.azimuth_windows,
            self.azimuth_used + other.azimuth_used,
        )

    @property
    def usable_share(self) -> float:
        return self.used / max(self.windows, 1)


@dataclass(frozen=True, eq=False)
class Stacked:
    """A stack, or the reason why the data were insufficient for one.

    Attributes:
        stack: The sums, or None.
        selection: How many windows there were, and how many were used.
        reason: Why there is no stack, or None.
    """

    stack: Stack | None
    selection: Selection
    reason: str | None = None
