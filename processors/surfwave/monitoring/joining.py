"""Geophones that join a baseline late: added, moved, or dead while it was learnt."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from surfwave.arrays import Flags, Floats
from surfwave.errors import NotMeasurableError
from surfwave.interferometry.differences import TRAVEL
from surfwave.interferometry.stack import Stack
from surfwave.monitoring.baseline import Baseline
from surfwave.monitoring.cells import learn_scatter
from surfwave.monitoring.learning import leave_one_out_changes
from surfwave.monitoring.phase import paired_places, phase_change, place_weights, reading_of

# A place takes its scatter from the later stacks where the new pairs carry this share of its weight.
RENEWED_SHARE = 0.3
RAY_POINTS = 16


def joined_baseline(baseline: Baseline, stacks: Sequence[Stack], joining: Flags) -> Baseline:
    """Add the pairs of the `joining` geophones, from later stacks in which they worked.

    The ground has moved on with the seasons since the baseline. The other geophones measure by how much, and that
    is taken out of the new pairs, so that they show what they would have shown then.
    """
    footprints, old, cells = baseline.footprints, baseline.stack, baseline.cells
    total, comparisons = leave_one_out_changes(stacks, footprints)
    usable = baseline.learnt_geophones | joining
    new = np.asarray(joining[old.pairs].any(axis=1) & usable[old.pairs].all(axis=1))
    if not total.weights[:, new].any():
        raise NotMeasurableError("they share no window with the other geophones")
    turned = total.spectra[:, new] * np.exp(1j * TRAVEL * _delay_since_rad(baseline, total, new))
    spectra, weights = old.spectra.copy(), old.weights.copy()
    spectra[:, new], weights[:, new] = turned, total.weights[:, new]
    stack = replace(old, spectra=spectra, weights=weights)

    by_place = place_weights(footprints, old.pairs)
    renewed = np.r_[by_place @ new > RENEWED_SHARE * (by_place @ (weights.sum(axis=0) > 0)), False]
    support = np.median([comparison.support for comparison in comparisons], axis=0)
    std, _ = learn_scatter([reading_of(each, support) for each in comparisons], cells.xy_m, cells.link_m)
    return replace(
        baseline,
        stack=stack,
        cells=replace(cells, std_percent=np.where(renewed[:, None], std, cells.std_percent)),
        support=np.where(renewed, support, baseline.support),
    )


def _delay_since_rad(baseline: Baseline, later: Stack, chosen: Flags) -> Floats:
    """The phase lag [pair, frequency] that the change since the baseline adds along each chosen pair's ray."""
    footprints, layout, pairs = baseline.footprints, baseline.layout, later.pairs[chosen]
    percent = phase_change(later, baseline.stack, footprints).percent
    measured = np.isfinite(percent[-1])
    if not measured.any():
        raise NotMeasurableError("the other geophones' stacks do not resemble the baseline")
    seen = paired_places(baseline, later)[:, None] & np.isfinite(percent[:-1])
    slowing = np.expm1(-np.where(seen, percent[:-1], percent[-1])[:, measured] / 100)
    start, end = layout.xy_m[pairs[:, 0]], layout.xy_m[pairs[:, 1]]
    along_ray = np.zeros((len(pairs), slowing.shape[1]))
    for share in (np.arange(RAY_POINTS) + 0.5) / RAY_POINTS:
        point = start + share * (end - start)
        nearest = np.linalg.norm(point[:, None] - baseline.cells.xy_m, axis=2).argmin(axis=1)
        along_ray += slowing[nearest] / RAY_POINTS
    band_hz = footprints.frequency_hz[measured]
    to_bins = np.array([np.interp(later.frequency_hz, band_hz, unit) for unit in np.eye(len(band_hz))])
    return along_ray @ to_bins * np.outer(layout.path_m(pairs), footprints.wavenumber(later.frequency_hz))
