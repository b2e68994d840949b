"""The interferometric operators (Son et al. 2023), and their sums over windows."""

import numpy as np
from scipy import fft
from scipy.linalg.blas import cherk

from surfwave.arrays import Complexes, Floats, Integers
from surfwave.interferometry.settings import Operator
from surfwave.location.beams import whiten

# Of the reference's mean power: without it, one hole in a reference spectrum outweighs the whole stack.
WATER_LEVEL = 0.01
_PHASOR_BLOCK = 2**18


def operator_factors(spectra: Complexes, operator: Operator) -> tuple[Complexes, Complexes]:
    """A and B such that the operator is conj(A) B, for spectra [frequency, geophone, window].

    With R the reference and U the receiver: correlation is R* U, normalised correlation R* U / (‖R‖ ‖U‖),
    deconvolution R* U / |R|², and cross-coherence R* U / (|R| |U|): equations 4, 3, 6 and 5 of
    Son et al. (2023). Each is a product of one factor a geophone, so all pairs take one matrix product.
    """
    if operator == "correlation":
        return spectra, spectra
    if operator == "cross-coherence":
        unit = whiten(spectra)
        return unit, unit
    power = np.abs(spectra) ** 2
    mean_power = np.maximum(power.mean(axis=0), np.float32(1e-30))
    if operator == "deconvolution":
        return spectra / (power + WATER_LEVEL * mean_power), spectra
    scaled = spectra / np.sqrt(mean_power)
    return scaled, scaled


def sum_pairs(reference: Complexes, receiver: Complexes, pairs: Integers) -> Complexes:
    """Σ conj(A_i) B_j over windows, as [pair, frequency]."""
    first, second = pairs.T
    if reference is not receiver:
        products: Complexes = reference.conj() @ receiver.transpose(0, 2, 1)
        return products[:, first, second].T
    # The product is Hermitian, so its upper triangle is enough, at half the work and with no copy.
    upper = np.array([cherk(1, row.T, trans=2) for row in reference])
    sums = upper[:, np.minimum(first, second), np.maximum(first, second)].T
    return np.where((first > second)[:, None], sums.conj(), sums)


def sum_phasors(
    reference: Complexes, receiver: Complexes, pairs: Integers, delay: Complexes, weight: Floats
) -> Complexes:
    """The spectra [pair, frequency] of Σ w exp(iφ(t)), φ being the phase of each window's correlation.

    `delay` [pair, frequency] multiplies every cross-spectrum first.
    """
    bins = len(reference)
    left, right = (np.ascontiguousarray(side.transpose(1, 2, 0)) for side in (reference.conj(), receiver))
    sums = np.empty((len(pairs), bins), np.complex64)
    rows = max(_PHASOR_BLOCK // left[0].size, 1)
    for start in range(0, len(pairs), rows):
        block = slice(start, start + rows)
        analytic = fft.ifft(left[pairs[block, 0]] * right[pairs[block, 1]] * delay[block, None], 2 * bins)
        sums[block] = fft.fft(weight.astype(np.complex64) @ whiten(analytic, analytic))[:, :bins]
    return sums
