"""Sums of cross-spectra."""

from dataclasses import dataclass, replace

import numpy as np

from surfwave.arrays import Complexes, Floats, Integers


@dataclass(frozen=True, eq=False)
class Stack:
    """Cross-spectra summed over windows, kept apart by direction of travel, so that stacks add.

    For the pair (i, j), `spectra` [direction, pair, frequency] sums conj(U_i) U_j over the operator's
    norm, and `weights` [direction, pair] counts its windows. `path_sum_m` [direction, pair] sums how
    much farther each window's wave went to reach j than to reach i. On a line, direction 0 travels
    towards rising position and direction 1 against it.
    """

    frequency_hz: Floats
    pairs: Integers
    spectra: Complexes
    weights: Floats
    path_sum_m: Floats
    seconds_used: float

    def __add__(self, other: "Stack") -> "Stack":
        return replace(
            self,
            spectra=self.spectra + other.spectra,
            weights=self.weights + other.weights,
            path_sum_m=self.path_sum_m + other.path_sum_m,
            seconds_used=self.seconds_used + other.seconds_used,
        )

    def corrected(self, gain: Floats, late_s: Floats) -> "Stack":
        """Undo each geophone's polarity (`gain` -1) and late clock, or leave it out (`gain` 0)."""
        undo = gain[:, None] * np.exp(2j * np.pi * self.frequency_hz * late_s[:, None])
        first, second = self.pairs.T
        kept = np.abs(gain[first] * gain[second]).astype(self.weights.dtype)
        return replace(
            self,
            spectra=self.spectra * (undo[first].conj() * undo[second]).astype(self.spectra.dtype),
            weights=self.weights * kept,
            path_sum_m=self.path_sum_m * kept,
        )
