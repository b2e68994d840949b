"""The phase between neighbouring geophones, against what a baseline or a plane wave leads one to expect.

Thresholds that name no other source were chosen by judgement, and adjusted on simulated traffic with staged faults.
Tests on those data are therefore no independent evidence for them.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surfwave.arrays import Complexes, Flags, Floats, Integers
from surfwave.geometry.layout import Layout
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
from surfwave.quality.factors import Bands

NEIGHBOURS = 6
# From peat to rock.
PLANE_WAVE_RANGE_MPS = (50.0, 2000.0)
TRIAL_WAVENUMBERS = 160
PLANE_WAVE_BANDS = 8
# A direction of travel with this share of a link's data counts as much as the other.
FULL_DIRECTION_SHARE = 0.15
# A link that is longer than this many spacings has skipped a geophone.
UNEVEN_SPACING = 1.3


@dataclass(frozen=True, eq=False)
class Links:
    """Pairs of neighbours, with the coordinates `ends_m` [link, end, 2] of both.

    `products` [direction, link, bin] has a phase of zero where all is as expected, and `share` [direction, link]
    is each direction's part of the data. The magnitudes of a link's products add up to at most 1.
    """

    pairs: Integers
    ends_m: Floats
    bands: Bands
    products: Complexes
    share: Floats

    @cached_property
    def offset_m(self) -> Floats:
        return self.ends_m[:, 1] - self.ends_m[:, 0]

    @cached_property
    def middle_m(self) -> Floats:
        return np.asarray(self.ends_m.mean(axis=1))

    @cached_property
    def length_m(self) -> Floats:
        return np.asarray(np.linalg.norm(self.offset_m, axis=1))

    @cached_property
    def nearest_m(self) -> Floats:
        """How far each link's two geophones [link, end] are from their nearest neighbours."""
        nearest_m = np.full(self.pairs.max(initial=0) + 1, np.inf)
        np.minimum.at(nearest_m, self.pairs, self.length_m[:, None])
        return nearest_m[self.pairs]

    @cached_property
    def short(self) -> Integers:
        """The links that skip no geophone."""
        return np.flatnonzero(self.length_m <= UNEVEN_SPACING * self.nearest_m.max(axis=1))

    @cached_property
    def two_way(self) -> Flags:
        return np.asarray(self.share.min(axis=0) >= FULL_DIRECTION_SHARE)

    @cached_property
    def both_ways(self) -> Complexes:
        """The mean [link, bin] of both directions. An instrument shifts their phases alike, the ground oppositely."""
        weight = np.minimum(self.share / FULL_DIRECTION_SHARE, 1)
        scale = weight / weight.sum(axis=0) / np.maximum(self.share, 1e-9)
        mean: Complexes = np.sum(self.products * scale[..., None], axis=0)
        return mean

    def only(self, kept: Flags) -> "Links":
        return Links(
            self.pairs[kept], self.ends_m[kept], self.bands, self.products[:, kept], self.share[:, kept]
        )

    def folded(self, factor: Floats) -> "Links":
        """As if all waves ran one way, with the geophones' `factor` [geophone, band] undone. A move then shows."""
        forth, back = self.products * self.bands.undoing(np.diff(factor[self.pairs], axis=1)[:, 0])
        products = np.array([forth + back.conj(), np.zeros_like(forth)])
        return replace(self, products=products, share=np.outer([1.0, 0.0], np.ones(len(forth))))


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
    bands = Bands(frequency_hz, footprints.wavenumber(frequency_hz), band)
    lag_rad = TRAVEL * np.outer(path_m, bands.wavenumber)
    then, weights = mean_spectra(reference, pairs, bins), joint_weights(stack, reference, pairs)
    by_band = (weights[..., None] * mean_spectra(guide, pairs, bins) * then.conj()) @ bands.members
    band_lag_rad = bands.mean(lag_rad)
    ratio, agreement = overall_ratio(by_band, band_lag_rad)
    # A zone or a group of late clocks pulls the best fit its way, but not the median link.
    turned = by_band * np.exp(1j * ratio * band_lag_rad)
    ratio -= np.median(np.angle(turned[0] + turned[1].conj()) / band_lag_rad[0], axis=0)
    expected = then * np.exp(-1j * np.where(agreement > LEAST_AGREEMENT, ratio, 0)[band] * lag_rad)
    return _links(stack, footprints.layout, pairs, bins, bands, expected, weights)


def against_plane_wave(stack: Stack, layout: Layout, pairs: Integers) -> Links:
    """With no baseline, compare with the plane wave that fits most pairs at each frequency."""
    bins = (stack.frequency_hz >= stack.band_hz[0]) & (stack.frequency_hz <= stack.band_hz[1])
    frequency_hz, path_m = stack.frequency_hz[bins], layout.path_m(stack.pairs[pairs])
    spectra = (stack.spectra[0, pairs] + stack.spectra[1, pairs].conj())[:, bins]
    # Beyond one turn from a geophone to the next, a regular line only repeats itself.
    wavenumber = np.linspace(0, 2 * np.pi / layout.spacing_m, TRIAL_WAVENUMBERS + 1)[1:]
    fits = (np.exp(1j * np.outer(wavenumber, path_m)) @ spectra).real / (np.abs(spectra).sum(axis=0) + 1e-30)
    velocity_mps = 2 * np.pi * frequency_hz / wavenumber[:, None]
    fits *= (velocity_mps >= PLANE_WAVE_RANGE_MPS[0]) & (velocity_mps <= PLANE_WAVE_RANGE_MPS[1])
    best, fit_weight = wavenumber[fits.argmax(axis=0)], np.maximum(fits.max(axis=0), 1e-6) ** 2
    size = np.abs(mean_spectra(stack, pairs, bins))
    expected = size * fit_weight * np.exp(-1j * TRAVEL * np.outer(path_m, best))
    count = min(PLANE_WAVE_BANDS, len(best))
    bands = Bands(frequency_hz, best, np.arange(len(best)) * count // len(best))
    return _links(stack, layout, pairs, bins, bands, expected, stack.weights[:, pairs])


def _links(
    stack: Stack,
    layout: Layout,
    pairs: Integers,
    bins: Flags,
    bands: Bands,
    expected: Complexes,
    weights: Floats,
) -> Links:
    now = mean_spectra(stack, pairs, bins)
    powers = [np.sum(weights * np.sum(np.abs(each) ** 2, axis=2), axis=0) for each in (now, expected)]
    products = (
        weights[..., None] * now * expected.conj() / (np.sqrt(np.prod(powers, axis=0))[:, None] + 1e-30)
    )
    size = np.abs(products).sum(axis=2) + 1e-30
    ends_m = layout.flattened.xy_m[stack.pairs[pairs]]
    return Links(stack.pairs[pairs], ends_m, bands, products, size / size.sum(axis=0))
