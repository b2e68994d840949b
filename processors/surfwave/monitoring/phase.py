"""Change of phase velocity, from the phase of a stack against the baseline's.

In the product of one cross-spectrum with the other's conjugate, the geophones' coupling, the near field and
the mixture of modes cancel. What is left is -Δk x, for a pair x apart.
"""

from dataclasses import dataclass

import numpy as np

from surfwave.arrays import Complexes, Flags, Floats, Integers
from surfwave.curve import DispersionCurve
from surfwave.errors import NotMeasurableError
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
from surfwave.location.beams import phasor
from surfwave.monitoring.baseline import Baseline
from surfwave.monitoring.cells import CellChanges
from surfwave.monitoring.replanting import planting_percent

BAND_RATIO = 1.17
LEAST_BANDS = 3
# Waves resolve nothing much smaller than this share of the middle wavelength.
RADIUS_WAVELENGTHS = 0.25
# On a grid a place has neighbours on all sides, so a smaller one holds as many pairs as on a line.
AREA_RADIUS_SPACINGS = 0.7
# Pairs longer than this many radii have no weight in any place.
REACH_RADII = 4.1
# Pairs count in full, towards each geophone's phase, from this many radii.
LONG_RADII = 10.0
POWER_ITERATIONS = 10
# A place with less than this share of its usual data has lost its geophones, or its traffic.
LEAST_SUPPORT = 0.03


@dataclass(frozen=True, eq=False)
class PhaseChange:
    """`percent` [row, band] is the change of phase velocity, with the whole array in the last row.

    `support` [row] grows with the data behind a row. `similarity` [row] is the correlation of the
    waveforms with the baseline's, once the whole array's change is taken out. Nodes that stand off their old spots
    give each place a further scatter of `planting_percent` [place].
    """

    percent: Floats
    support: Floats
    similarity: Floats
    planting_percent: Floats


def plan_footprints(layout: Layout, curve: DispersionCurve, stack: Stack) -> Footprints:
    low_hz = max(curve.frequency_hz[0] / BAND_RATIO**0.25, stack.band_hz[0])
    high_hz = min(curve.frequency_hz[-1] * BAND_RATIO**0.25, stack.band_hz[1])
    bins = stack.frequency_hz[(stack.frequency_hz >= low_hz) & (stack.frequency_hz <= high_hz)]
    if len(bins) < 2 * LEAST_BANDS:
        raise NotMeasurableError(
            f"the curve spans only {low_hz:.3g} to {high_hz:.3g} Hz, too little to watch"
        )
    bands = max(round(np.log(bins[-1] / bins[0]) / np.log(BAND_RATIO)), LEAST_BANDS)
    step_hz = bins[1] - bins[0]
    cuts = np.unique(np.round((np.geomspace(bins[0], bins[-1] + step_hz, bands + 1) - bins[0]) / step_hz))
    middle_m = float(np.sqrt(curve.wavelength_m.min() * curve.wavelength_m.max()))
    radius_m = max(
        layout.spacing_m * (1 if layout.is_line else AREA_RADIUS_SPACINGS), RADIUS_WAVELENGTHS * middle_m
    )
    centre_xy_m = place_centres(layout, radius_m, np.empty((0, 2)))
    return Footprints(layout, curve, centre_xy_m, radius_m, bins[0] + (cuts - 0.5) * step_hz)


def place_centres(layout: Layout, radius_m: float, given_xy_m: Floats) -> Floats:
    """The given centres, and a further one at each geophone that has none near it."""
    centres = given_xy_m
    for xy_m in layout.xy_m[np.argsort(layout.position_m, kind="stable")]:
        if np.linalg.norm(centres - xy_m, axis=1).min(initial=np.inf) > 0.7 * radius_m:
            centres = np.vstack([centres, xy_m])
    return centres


def near_pairs(footprints: Footprints, pairs: Integers) -> tuple[Integers, Floats]:
    """The pairs that are short enough to belong to a place, and their weights [place, pair]."""
    layout = footprints.layout
    near = np.flatnonzero(layout.path_m(pairs) <= REACH_RADII * footprints.radius_m)
    radii = np.linalg.norm(footprints.centre_xy_m[:, None] - layout.xy_m, axis=2) / footprints.radius_m
    closeness = np.where(radii < REACH_RADII, np.exp(-(np.minimum(radii, REACH_RADII) ** 2) / 2), 0)
    return near, closeness[:, pairs[near, 0]] * closeness[:, pairs[near, 1]]


def place_weights(footprints: Footprints, pairs: Integers) -> Floats:
    """How much each pair counts towards each place's velocity, [place, pair]."""
    near, belonging = near_pairs(footprints, pairs)
    weights = np.zeros((len(belonging), len(pairs)), np.float32)
    weights[:, near] = belonging * footprints.layout.path_m(pairs[near]) ** 2
    return weights


def paired_places(baseline: Baseline, stack: Stack) -> Flags:
    """The places that have been learnt, and have pairs with data in both the baseline and this stack."""
    near, belonging = near_pairs(baseline.footprints, stack.pairs)
    weights = belonging * baseline.layout.path_m(stack.pairs[near]) ** 2
    both = (stack.weights.sum(axis=0) > 0) & (baseline.stack.weights.sum(axis=0) > 0)
    covered = weights @ both[near] > LEAST_SUPPORT * weights.sum(axis=1)
    return np.asarray(covered & np.isfinite(baseline.cells.std_percent[:-1]).any(axis=1))


def place_xy_m(footprints: Footprints, pairs: Integers) -> Floats:
    """The middle of the ground that each place measures; at the array's edge it lies inwards."""
    near, weights = near_pairs(footprints, pairs)
    weights = weights * footprints.layout.path_m(pairs[near]) ** 2
    total = weights.sum(axis=1, keepdims=True)
    middle = weights @ footprints.layout.xy_m[pairs[near]].mean(axis=1) / np.where(total > 0, total, 1)
    return np.where(total > 0, middle, footprints.centre_xy_m)


def phase_change(stack: Stack, reference: Stack, footprints: Footprints) -> PhaseChange:
    every = np.arange(len(stack.pairs))
    near, belonging = near_pairs(footprints, stack.pairs)
    bins, band = band_of_bins(footprints, stack.frequency_hz)
    in_band = np.eye(len(footprints.frequency_hz), dtype=np.float32)[band]
    path_m = footprints.layout.path_m(stack.pairs)
    now, then = mean_spectra(stack, every, bins), mean_spectra(reference, every, bins)
    weights = joint_weights(stack, reference, every)[..., None].astype(np.float32)
    products = weights * now * then.conj()

    bin_lag_rad = TRAVEL * np.outer(path_m, footprints.wavenumber(stack.frequency_hz[bins]))
    lag_rad = bin_lag_rad @ in_band / in_band.sum(axis=0)
    ratio, agreement = overall_ratio(products @ in_band, lag_rad)
    products = products * phasor(ratio[band] * bin_lag_rad)
    left: Complexes = products @ in_band
    if footprints.layout.is_line:
        left = _through_geophones(left, stack.pairs, path_m / footprints.radius_m)
    left, lag_rad = left[:, near], lag_rad[:, near]
    leverage = belonging @ np.sum(np.abs(left) * lag_rad**2, axis=0)
    moment = belonging @ np.sum(np.abs(left) * lag_rad * np.angle(left), axis=0)
    local_ratio = ratio - moment / np.where(leverage > 0, leverage, np.nan)
    ratios = np.where(agreement > LEAST_AGREEMENT, np.vstack([local_ratio, ratio]), np.nan)

    def by_row(values: Floats) -> Floats:
        by_pair = values.sum(axis=(0, 2))
        sums: Floats = np.r_[belonging @ (by_pair * path_m**2)[near], by_pair.sum()]
        return sums

    norm = np.sqrt(by_row(weights * np.abs(now) ** 2) * by_row(weights * np.abs(then) ** 2))
    return PhaseChange(
        percent=-100 * np.log1p(np.clip(ratios, -0.6, 1.5)),
        support=by_row(weights),
        similarity=by_row(products.real) / np.where(norm > 0, norm, np.nan),
        planting_percent=planting_percent(left, lag_rad, stack.pairs[near], path_m[near], belonging),
    )


def _through_geophones(products: Complexes, pairs: Integers, radii: Floats) -> Complexes:
    """Replace each pair's phase by the difference of one phase for each geophone, direction and band.

    Those phases are fitted to the long pairs above all. A vehicle abreast of the line is heard by the
    short pairs beside it, at too high a speed, but it is not coherent along the line.
    """
    count = int(pairs.max()) + 1
    ends = np.concatenate([pairs, pairs[:, ::-1]])
    order = np.argsort(ends[:, 1], kind="stable")
    source, target = ends[order].T
    heard, starts = np.unique(target, return_index=True)
    weighted = products * np.minimum(radii / LONG_RADII, 1).astype(np.float32)[:, None] ** 2
    links = np.concatenate([weighted, weighted.conj()], axis=1)[:, order]
    # Power iteration; without each geophone's own inertia, a line's two halves would swap phases for ever.
    inertia = np.add.reduceat(np.abs(links), starts, axis=1) / 2 + 1e-20
    phase = np.ones((2, count, products.shape[2]), np.complex64)
    for _ in range(POWER_ITERATIONS):
        pull = np.add.reduceat(links * phase[:, source], starts, axis=1) + inertia * phase[:, heard]
        phase[:, heard] = pull / np.abs(pull)
    fitted: Complexes = np.abs(products) * phase[:, pairs[:, 0]].conj() * phase[:, pairs[:, 1]]
    return fitted


def reading_of(comparison: PhaseChange, usual_support: Floats) -> CellChanges:
    """A row is noisier as it has less data than usual, but more data do not cure the traffic's bias."""
    share = comparison.support / np.where(usual_support > 0, usual_support, np.inf)
    percent = np.where(share[:, None] >= LEAST_SUPPORT, comparison.percent, np.nan)
    return CellChanges(percent, np.clip(share[:, None], LEAST_SUPPORT, 1) ** -0.5)
