"""How late, and of which sign, each geophone's waveform is against its neighbours'."""

from dataclasses import dataclass

import numpy as np

from surfwave.arrays import Complexes, Flags, Floats, Integers
from surfwave.interferometry.differences import (
    LEAST_AGREEMENT,
    TRAVEL,
    Footprints,
    band_of_bins,
    joint_weights,
    mean_spectra,
    overall_ratio,
)
from surfwave.interferometry.stack import Stack
from surfwave.layout import Layout

NEIGHBOURS = 6
# Samples of a correlation in each period of the highest frequency.
OVERSAMPLING = 12
# From peat to rock.
VELOCITY_RANGE_MPS = (50.0, 2000.0)
TRIAL_WAVENUMBERS = 160


@dataclass(frozen=True, eq=False)
class Links:
    """Pairs of neighbours, each compared with what was expected of it.

    `products` [direction, link, bin] has a phase of zero where all is as expected. The second geophone is
    `lag_s` late and of polarity `sign` against the first; with both undone, the waveforms correlate by
    `similarity`. A wave takes `travel_s` from one to the other.
    """

    pairs: Integers
    frequency_hz: Floats
    products: Complexes
    travel_s: Floats
    sign: Floats
    lag_s: Floats
    similarity: Floats


def neighbour_pairs(stack: Stack, layout: Layout, usable: Flags) -> Integers:
    """The pairs with data that join each geophone to its nearest working neighbours."""
    (pairs,) = np.nonzero(usable & (stack.weights.sum(axis=0) > 0))
    first, second = stack.pairs[pairs].T
    distance_m = np.full(layout.distance_m.shape, np.inf)
    distance_m[first, second] = distance_m[second, first] = layout.distance_m[first, second]
    # On a line, the sixth neighbour of an end geophone is too far to say anything about its clock.
    rank = min(NEIGHBOURS, len(distance_m) - 1) - 1
    ordered = np.sort(distance_m, axis=1)
    reach_m = 1.01 * np.minimum(ordered[:, rank], NEIGHBOURS / 2 * ordered[:, 0])
    near: Integers = pairs[distance_m[first, second] <= np.maximum(reach_m[first], reach_m[second])]
    return near


def against_reference(
    stack: Stack, reference: Stack, footprints: Footprints, pairs: Integers, guide: Stack
) -> Links:
    """Compare with an earlier stack, less the change that the whole array shows in the `guide` stack."""
    bins, band = band_of_bins(footprints, stack.frequency_hz)
    frequency_hz, path_m = stack.frequency_hz[bins], footprints.layout.path_m(stack.pairs[pairs])
    in_band = np.eye(len(footprints.frequency_hz))[band]
    lag_rad = TRAVEL * np.outer(path_m, footprints.wavenumber(frequency_hz))
    then, weights = mean_spectra(reference, pairs, bins), joint_weights(stack, reference, pairs)
    products = weights[..., None] * mean_spectra(guide, pairs, bins) * then.conj()
    band_lag_rad, by_band = lag_rad @ in_band / in_band.sum(axis=0), products @ in_band
    ratio, agreement = overall_ratio(by_band, band_lag_rad)
    # A zone or a group of late clocks pulls the best fit its way, but not the median link.
    turned = by_band * np.exp(1j * ratio * band_lag_rad)
    ratio -= np.median(np.angle(turned[0] + turned[1].conj()) / band_lag_rad[0], axis=0)
    expected = then * np.exp(-1j * np.where(agreement > LEAST_AGREEMENT, ratio, 0)[band] * lag_rad)
    travel_s = path_m / np.median(footprints.velocity_mps(frequency_hz))
    return _links(stack, pairs, bins, expected, weights, travel_s)


def against_plane_wave(stack: Stack, layout: Layout, pairs: Integers) -> Links:
    """With no baseline, compare with the plane wave that fits most pairs at each frequency."""
    bins = (stack.frequency_hz >= stack.band_hz[0]) & (stack.frequency_hz <= stack.band_hz[1])
    frequency_hz, path_m = stack.frequency_hz[bins], layout.path_m(stack.pairs[pairs])
    spectra = (stack.spectra[0, pairs] + stack.spectra[1, pairs].conj())[:, bins]
    # Beyond one turn from a geophone to the next, a regular line only repeats itself.
    wavenumber = np.linspace(0, 2 * np.pi / layout.spacing_m, TRIAL_WAVENUMBERS + 1)[1:]
    fits = (np.exp(1j * np.outer(wavenumber, path_m)) @ spectra).real / (np.abs(spectra).sum(axis=0) + 1e-30)
    velocity_mps = 2 * np.pi * frequency_hz / wavenumber[:, None]
    fits *= (velocity_mps >= VELOCITY_RANGE_MPS[0]) & (velocity_mps <= VELOCITY_RANGE_MPS[1])
    best, trust = wavenumber[fits.argmax(axis=0)], np.maximum(fits.max(axis=0), 1e-6) ** 2
    size = np.abs(mean_spectra(stack, pairs, bins))
    expected = size * trust * np.exp(-1j * TRAVEL * np.outer(path_m, best))
    travel_s = path_m * np.average(best / (2 * np.pi * frequency_hz), weights=trust)
    return _links(stack, pairs, bins, expected, stack.weights[:, pairs], travel_s)


def _links(
    stack: Stack, pairs: Integers, bins: Flags, expected: Complexes, weights: Floats, travel_s: Floats
) -> Links:
    now, frequency_hz = mean_spectra(stack, pairs, bins), stack.frequency_hz[bins]
    powers = [np.sum(weights * np.sum(np.abs(each) ** 2, axis=2), axis=0) for each in (now, expected)]
    products = (
        weights[..., None] * now * expected.conj() / (np.sqrt(np.prod(powers, axis=0))[:, None] + 1e-30)
    )
    # A clock delays waves of both directions alike, so they are added with no conjugate.
    both = products.sum(axis=0)
    step_hz = frequency_hz[1] - frequency_hz[0]
    number = np.round(frequency_hz / step_hz).astype(int)
    length = 2 ** int(np.ceil(np.log2(OVERSAMPLING * number[-1])))
    padded = np.zeros((len(both), number[-1] + 1), np.complex64)
    padded[:, number] = both
    correlation = np.fft.irfft(padded, length)
    peak = np.abs(correlation).argmax(axis=1)
    sign = np.where(correlation[np.arange(len(both)), peak] < 0, -1.0, 1.0)
    lag_s = np.fft.fftfreq(length, step_hz)[peak]
    omega = 2 * np.pi * frequency_hz
    aligned = sign[:, None] * both * np.exp(1j * np.outer(lag_s, omega))
    refinement_s = -aligned.imag @ omega / np.maximum(aligned.real @ omega**2, 1e-30)
    lag_s += np.clip(refinement_s, -1 / (length * step_hz), 1 / (length * step_hz))
    return Links(stack.pairs[pairs], frequency_hz, products, travel_s, sign, lag_s, aligned.real.sum(axis=1))
