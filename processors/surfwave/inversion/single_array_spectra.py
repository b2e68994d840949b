"""A traffic stack as coherence against offset, and how far a prediction of it lies from the data.

A curve keeps one ridge of the stack. The beating of coherence with offset also tells how strong every other
mode is, and so where the energy leaves the ridge, which is what a pavement or a soft layer decides.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from surfwave.arrays import Complexes, Floats, Integers
from surfwave.curve import DispersionCurve
from surfwave.geometry.layout import Layout
from surfwave.interferometry.stack import Stack
from surfwave.inversion.single_array_phases import guide_wavenumber
from surfwave.location.beams import phasor

# More offsets or frequencies than these cost time and, their errors being shared, add nothing.
OFFSETS = (12, 24)
MOST_FREQUENCIES = 30
# The scale of the error of an offset's coherence, from trials on simulated traffic.
COHERENCE_STD = 0.1
# The middling pair, against the longest. Errors grow with offset, and the gain is that of this pair.
MIDDLING_REACH = 0.3
# A frequency's gain is left free: its error is far beyond any that it has.
FREE_GAIN_STD = 10.0
# Vehicles are not points, and other traffic interferes: coherence falls by about this much, in nepers, from
# the shortest offset to the longest.
FADING, FADING_STD = 0.4, 0.3
# Each frequency's velocity errs through sources off the line, and more so at the array's own wavelength.
VELOCITY_STD, LONG_WAVE_STD = 0.01, 0.09
# A frequency whose chi-squared is beyond this holds something else, such as a machine, and pulls ever less.
OUTLYING_COST = 8.0


@dataclass(frozen=True, eq=False)
class OffsetSpectra:
    """Mean coherence [frequency, offset] of the pairs 1, 2, ... steps long, with its weights (1 / std).

    `upstream` [offset, place] is the share of those pairs that the wave reaches 0, 1, ... steps after it
    has reached the array. `one_way` is the share of the windows that came from the commoner side.
    `velocity_std` is the relative error that a frequency's offsets share.
    """

    frequency_hz: Floats
    step_m: float
    coherence: Complexes
    weights: Floats
    guide: Floats
    upstream: Floats
    one_way: float
    velocity_std: float

    @classmethod
    def of(cls, stack: Stack, layout: Layout, curve: DispersionCurve) -> "OffsetSpectra":
        """Pairs between two steps are moved to the nearer one along the curve."""
        held = stack.weights.sum(axis=0) > 0
        pairs, windows = stack.pairs[held], stack.weights[:, held].astype(float)
        path_m = layout.path_m(pairs)
        step_m = layout.spacing_m * _whole_ratio(path_m.max() / layout.spacing_m)
        steps = np.maximum(np.round(path_m / step_m).astype(int), 1)
        bins = np.flatnonzero(stack.frequency_hz >= stack.band_hz[0])
        bins = bins[:: math.ceil(len(bins) / MOST_FREQUENCIES)]
        guide = guide_wavenumber(curve, stack.frequency_hz[bins])
        linear = replace(stack, phasors=None).mean_spectra()[np.ix_(held, bins)]
        moved = linear * phasor(np.outer(path_m - step_m * steps, guide))
        sums = np.zeros((steps.max(), len(bins)), complex)
        np.add.at(sums, steps - 1, moved * windows.sum(axis=0)[:, None])
        upstream = np.zeros((steps.max(), steps.max()))
        for behind_m, weight in zip(_behind_m(layout, pairs), windows, strict=True):
            place = np.clip(np.round(behind_m / step_m).astype(int), 0, steps.max() - steps)
            np.add.at(upstream, (steps - 1, place), weight)
        total = upstream.sum(axis=1, keepdims=True)
        divisor = np.where(total > 0, total, 1)
        reach = np.arange(1, steps.max() + 1) / steps.max()
        weights = np.sqrt(total[:, 0] / total.max() / (MIDDLING_REACH + reach)) / COHERENCE_STD
        one_way = float(windows.sum(axis=1).max() / windows.sum())
        return cls(
            stack.frequency_hz[bins],
            step_m,
            _unit(np.asarray(sums / divisor, complex)).T,
            weights,
            guide,
            upstream / divisor,
            one_way,
            max(VELOCITY_STD, float(np.quantile(curve.std_mps / curve.velocity_mps, 0.25))),
        )

    @property
    def offset_m(self) -> Floats:
        return self.step_m * np.arange(1, len(self.weights) + 1)

    def normal_equations(self, predicted: Floats, jacobian: Floats) -> tuple[float, Floats, Floats]:
        """Cauchy's cost, JᵀWr and JᵀWJ. Arrays are [frequency, 2 x offset, ...], as `real_and_imaginary` gives them."""
        residual, weight, gain = self._residual(predicted)
        slopes = jacobian * (gain * np.tile(self._envelope, 2))[..., None]
        weighted = (weight @ residual[..., None])[..., 0]
        cost = (residual * weighted).sum(axis=1)
        trusted = slopes.transpose(0, 2, 1) / (1 + cost / OUTLYING_COST)[:, None, None]
        return (
            float(OUTLYING_COST * np.log1p(cost / OUTLYING_COST).sum()),
            (trusted @ weighted[..., None]).sum(axis=0)[:, 0],
            (trusted @ weight @ slopes).sum(axis=0),
        )

    def one_mode(self) -> Floats:
        """The prediction of a lone plane wave at the curve's velocity."""
        return real_and_imaginary(np.exp(-1j * np.outer(self.guide, self.offset_m)))

    def cost(self, predicted: Floats) -> float:
        return float(OUTLYING_COST * np.log1p(self.chi_squared(predicted) / OUTLYING_COST).sum())

    def chi_squared(self, predicted: Floats) -> Floats:
        """At each frequency."""
        residual, weight, _ = self._residual(predicted)
        cost: Floats = np.einsum("fi,fij,fj->f", residual, weight, residual)
        return cost

    @property
    def _envelope(self) -> Floats:
        envelope: Floats = self.weights * np.exp(-FADING * self.offset_m / self.offset_m[-1])
        return envelope

    def _residual(self, predicted: Floats) -> tuple[Floats, Floats, Floats]:
        """The residual, its weight matrix and the gain. Gain, fading and velocity err anew at each frequency."""
        model = predicted * np.tile(self._envelope, 2)
        data = real_and_imaginary(self.coherence * self.weights)
        gain = np.maximum((model * data).sum(axis=1) / (model**2).sum(axis=1), 0)[:, None]
        real, imaginary = np.split(gain * model, 2, axis=1)
        reach = self.offset_m / self.offset_m[-1]
        length_rad = self.guide[:, None] * self.offset_m[-1]
        turn = reach * length_rad * np.hypot(self.velocity_std, LONG_WAVE_STD * (2 * np.pi / length_rad) ** 2)
        fading = gain * model * np.tile(FADING_STD * (reach - MIDDLING_REACH), 2)
        free = np.stack([FREE_GAIN_STD * model, fading, np.hstack([-imaginary * turn, real * turn])], axis=1)
        inner = np.linalg.solve(free @ free.transpose(0, 2, 1) + np.eye(3), free)
        return data - gain * model, np.eye(data.shape[1]) - free.transpose(0, 2, 1) @ inner, gain


def real_and_imaginary(values: Complexes) -> Floats:
    """Real parts and then imaginary ones, along the second axis."""
    return np.concatenate([values.real, values.imag], axis=1)


def _whole_ratio(spacings: float) -> float:
    """The multiple or part of the spacing that gives a number of offsets within OFFSETS."""
    fewest, most = OFFSETS
    return math.ceil(spacings / (most + 1.5)) if spacings >= fewest else 1 / math.ceil(fewest / spacings)


def _behind_m(layout: Layout, pairs: Integers) -> tuple[Floats, Floats]:
    """For each direction of travel, how far into the array each pair begins."""
    first, second = layout.xy_m[pairs.T]
    heading = (second - first) / np.linalg.norm(second - first, axis=1, keepdims=True)
    turns = np.linspace(0, 2 * np.pi, 36, endpoint=False)
    outermost = np.unique((layout.xy_m @ [np.cos(turns), np.sin(turns)]).argmax(axis=0))
    along = heading @ layout.xy_m[outermost].T
    return (first * heading).sum(axis=1) - along.min(axis=1), along.max(axis=1) - (second * heading).sum(
        axis=1
    )


def _unit(spectra: Complexes) -> Complexes:
    """Operators other than cross-coherence give any size; they are scaled to about its own."""
    largest = np.abs(spectra).max(axis=0)
    if 0.2 < largest.max() <= 1.001:
        return spectra
    scaled: Complexes = 0.9 * spectra / np.where(largest > 0, largest, 1)
    return scaled
