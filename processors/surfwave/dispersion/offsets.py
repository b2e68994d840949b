"""Common-offset gathers of a stack, and the slope of their HW-phase against offset."""

from dataclasses import dataclass

import numpy as np

from surfwave.arrays import Complexes, Floats, Integers
from surfwave.dispersion.wavelets import BAND_WIDTH, find_ridge, nearest_cycle
from surfwave.geometry.layout import Layout
from surfwave.interferometry.stack import Stack
from surfwave.location.beams import phasor, smoothing, whiten

# Offsets that differ by less than this share of the spacing are one: a sixteenth of the shortest wave.
_SAME_OFFSET = 1 / 8
# Few windows leave a phase random, and many cannot better the planting of its two geophones.
_ENOUGH_WEIGHT = 5.0
# Narrow enough to flatten a source's spectrum, and wide enough to leave a weak bin weak.
_LEVELLING = 0.1


@dataclass(frozen=True, eq=False)
class PairTraces:
    """The pairs that hold data: `spectra` [pair, frequency] as for a wave over `offset_m`."""

    frequency_hz: Floats
    pairs: Integers
    spectra: Complexes
    offset_m: Floats
    weight: Floats
    spacing_m: float

    @staticmethod
    def of(stack: Stack, layout: Layout) -> "PairTraces":
        """Amplitudes are levelled, or an operator that keeps them would tilt every wavelet's band."""
        weight, offset_m = stack.weights.sum(axis=0), layout.path_m(stack.pairs)
        rows = np.flatnonzero((weight > 0) & (offset_m > 0))
        worth = weight[rows] / (weight[rows] + _ENOUGH_WEIGHT)
        spectra = stack.of_pairs(rows).mean_spectra()
        spectra = spectra / np.maximum(np.abs(spectra) @ smoothing(stack.frequency_hz, _LEVELLING).T, 1e-30)
        return PairTraces(
            stack.frequency_hz, stack.pairs[rows], spectra, offset_m[rows], worth, layout.spacing_m
        )

    def compressed(self, wavenumber: Floats) -> "PairTraces":
        """With a guide's phase taken out, so that each trace is a pulse near time zero."""
        spectra = self.spectra * phasor(np.outer(self.offset_m, wavenumber))
        return PairTraces(self.frequency_hz, self.pairs, spectra, self.offset_m, self.weight, self.spacing_m)

    def by_offset(self, rows: Integers) -> tuple[Complexes, Floats, Floats]:
        """The mean spectrum, mean offset and total weight of the pairs in `rows` that share each offset."""
        rows = rows[np.argsort(self.offset_m[rows], kind="stable")]
        steps = np.round(self.offset_m[rows] / (_SAME_OFFSET * self.spacing_m))
        starts = np.unique(steps, return_index=True)[1]
        weight = np.add.reduceat(self.weight[rows], starts)
        spectra = np.add.reduceat(self.spectra[rows] * self.weight[rows, None], starts) / weight[:, None]
        offset_m = np.add.reduceat((self.offset_m * self.weight)[rows], starts) / weight
        return spectra.astype(np.complex64), offset_m, weight


@dataclass(frozen=True, eq=False)
class Slope:
    """What the guide's wavenumber lacks at each frequency, in rad/m, with one standard deviation.

    `agreement` is 1 when every pair's phase lies on that slope, and near 0 when they are random.
    """

    wavenumber: Floats
    std: Floats
    agreement: Floats


def fit_slopes(traces: PairTraces, groups: list[Integers], centre_hz: Floats) -> list[Slope]:
    """Fit HW-phase = wavenumber × offset to each group of compressed pairs, by weighted least squares."""
    gathers = [traces.by_offset(rows) for rows in groups]
    # What the guide leaves of a group delay is within the pulse's own length.
    reach_s = np.minimum(0.5 / (BAND_WIDTH * centre_hz), 0.5 / np.diff(traces.frequency_hz[:2]))
    ridge = find_ridge(
        np.concatenate([gather[0] for gather in gathers]),
        traces.frequency_hz,
        centre_hz,
        between_s=(-reach_s, reach_s),
    )
    inside = np.abs(traces.frequency_hz[:, None] - centre_hz) <= np.maximum(
        BAND_WIDTH * centre_hz / 2, np.diff(traces.frequency_hz[:2])
    )
    unit = whiten(traces.spectra @ inside.astype(np.complex64))
    ends = np.cumsum([len(gather[1]) for gather in gathers])[:-1]
    lags, amplitudes = np.split(ridge.lag_rad, ends), np.split(ridge.amplitude, ends)
    slopes = []
    for rows, (_, offset_m, weight), lag_rad, amplitude in zip(
        groups, gathers, lags, amplitudes, strict=True
    ):
        wavenumber = _slope(lag_rad, offset_m, weight[:, None] * amplitude)
        slopes.append(_with_uncertainty(wavenumber, unit[rows], traces, rows))
    return slopes


def _slope(lag_rad: Floats, offset_m: Floats, weight: Floats) -> Floats:
    """Short offsets first, which give the cycle of the longer ones."""
    slope = np.zeros(lag_rad.shape[1])
    for share in (0.3, 0.6, 1.0):
        near = offset_m <= max(share * offset_m[-1], offset_m[0])
        moment = weight[near] * offset_m[near, None]
        unwrapped = nearest_cycle(lag_rad[near], np.outer(offset_m[near], slope))
        slope = (moment * unwrapped).sum(axis=0) / np.maximum(offset_m[near] @ moment, 1e-30)
    return slope


def _with_uncertainty(wavenumber: Floats, unit: Complexes, traces: PairTraces, rows: Integers) -> Slope:
    """Pairs share their geophones, so the scatter counts once a geophone and not once a pair."""
    offset_m, weight = traces.offset_m[rows], traces.weight[rows] / traces.weight[rows].sum()
    agreement = weight @ (unit * phasor(np.outer(offset_m, wavenumber))).real
    scatter_rad = np.sqrt(-2 * np.log(np.clip(agreement, 1e-3, 1 - 1e-6)))
    freedom = max(len(np.unique(traces.pairs[rows])) - 2, 1)
    return Slope(wavenumber, scatter_rad / np.sqrt(freedom * (weight @ offset_m**2)), agreement)
