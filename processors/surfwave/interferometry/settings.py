"""How records are stacked, and the axes that follow from it."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from surfwave.arrays import Floats, Integers
from surfwave.errors import InvalidInputError
from surfwave.geometry.layout import Layout

Operator = Literal["correlation", "normalised-correlation", "deconvolution", "cross-coherence"]
Stacking = Literal["linear", "phase-weighted"]
OPERATORS: tuple[Operator, ...] = get_args(Operator)

# Fewer periods blur the lowest frequencies; in a longer window a vehicle drives out of line.
WINDOW_PERIODS = 10
# With fewer, a digitiser's offset leaks into the lowest bins.
FEWEST_WINDOW_PERIODS = 4
# A window lasts three times as long as a wave group in soft soil takes to cross the longest pair.
WINDOW_S_PER_M = 3 / 180
# A wavelet centred on the band's edge needs bins on both sides.
BAND_MARGIN = 0.1
# A band whose top is less than this many times its bottom holds too little of a curve.
NARROWEST_RATIO = 1.5


@dataclass(frozen=True)
class StackSettings:
    """How a record of traffic is stacked.

    Attributes:
        band_hz: The lowest and highest frequency.
        operator: "cross-coherence", "correlation", "normalised-correlation" or "deconvolution" (Son et al. 2023,
            equations 5, 4, 3 and 6).
        stacking: "linear", or "phase-weighted", which suppresses the lags at which windows disagree.
        window_s: The length of a window. By default it is ten periods of the lowest frequency, or longer for a
            narrow band or a wide array.
        max_pair_distance_m: The longest pair that is stacked. By default, pairs are limited only in arrays of
            over 64 geophones.

    Raises:
        InvalidInputError: The band is empty, a name is unknown, or the window is too short for the band.
    """

    band_hz: tuple[float, float] = (10.0, 60.0)
    operator: Operator = "cross-coherence"
    stacking: Stacking = "linear"
    window_s: float | None = None
    max_pair_distance_m: float | None = None

    def __post_init__(self) -> None:
        low_hz, high_hz = self.band_hz
        if not 0 < low_hz < high_hz < math.inf:
            raise InvalidInputError(
                f"{low_hz:g} to {high_hz:g} Hz is not a band; give two positive frequencies, lowest first"
            )
        for name, value, known in (
            ("operator", self.operator, OPERATORS),
            ("stacking", self.stacking, get_args(Stacking)),
        ):
            if value not in known:
                raise InvalidInputError(f"there is no {name} {value!r}; choose from {', '.join(known)}")
        shortest_s = FEWEST_WINDOW_PERIODS / min(low_hz, high_hz - low_hz)
        if self.window_s is not None and not shortest_s <= self.window_s < math.inf:
            raise InvalidInputError(
                f"a window of {self.window_s:g} s cannot resolve {low_hz:g} to {high_hz:g} Hz; "
                f"make it at least {shortest_s:.2g} s"
            )

    def pairs_for(self, layout: Layout) -> Integers:
        """The pairs [pair, 2] of `layout` that are stacked."""
        return layout.pairs(self.max_pair_distance_m)

    def window_for(self, layout: Layout) -> float:
        """The window length in seconds on `layout`; by default a multiple of 0.5 s, which puts mains hum on a bin."""
        if self.window_s is not None:
            return self.window_s
        first, second = self.pairs_for(layout).T
        low_hz, high_hz = self.band_hz
        needed_s = max(
            WINDOW_PERIODS / min(low_hz, high_hz - low_hz),
            WINDOW_S_PER_M * layout.distance_m[first, second].max(),
        )
        return math.ceil(2 * needed_s - 1e-6) / 2

    def frequencies_for(self, layout: Layout) -> Floats:
        """The frequencies in Hz that a stack on `layout` keeps."""
        window_s = self.window_for(layout)
        lowest = math.floor(self.band_hz[0] * (1 - BAND_MARGIN) * window_s + 1e-6)
        highest = math.ceil(self.band_hz[1] * (1 + BAND_MARGIN) * window_s - 1e-6)
        return np.arange(lowest, highest + 1) / window_s
