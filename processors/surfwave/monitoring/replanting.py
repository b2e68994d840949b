"""Nodes that are planted anew stand a few centimetres off their old spots, which passes for a change of velocity.

The image under the road hears each from many sides, and solves for its move. Waves along a line cannot tell a move
from the ground, so whatever is left of the moves counts as noise.
"""

from dataclasses import replace

import numpy as np

from surfwave.arrays import Complexes, Floats, Integers
from surfwave.interferometry.differences import TRAVEL, Footprints
from surfwave.interferometry.stack import Stack
from surfwave.location.beams import phasor
from surfwave.monitoring.cells import CellChanges

# The median size of the second difference of three independent standard normal variables.
MEDIAN_SECOND_DIFFERENCE = 0.674 * np.sqrt(6)
# On a simulated street, traffic alone made geophones seem to have moved by up to this much of the middle band's phase.
USUAL_RAD = 0.017
# The detector's filters average noise over about this many bands, but a move is the same in all of them.
INDEPENDENT_BANDS = 3.0


def on_old_spots(stack: Stack, displaced_m: Floats, footprints: Footprints) -> Stack:
    """The stack as the geophones would have given it, had they not been displaced by so much [geophone, 2]."""
    first, second = stack.pairs.T
    apart_m = footprints.layout.xy_m[second] - footprints.layout.xy_m[first]
    longer_m = np.sum((displaced_m[second] - displaced_m[first]) * apart_m, axis=1) / np.hypot(*apart_m.T)
    turn = phasor(TRAVEL * np.outer(longer_m, footprints.wavenumber(stack.frequency_hz)))
    return replace(
        stack, spectra=stack.spectra * turn, phasors=None if stack.phasors is None else stack.phasors * turn
    )


def planting_percent(
    products: Complexes, lag_rad: Floats, pairs: Integers, path_m: Floats, belonging: Floats
) -> Floats:
    """The scatter that the geophones' moves give each place's velocity, to which pairs have `belonging` [place, pair].

    `products` are the cross-spectra against the baseline's, and `lag_rad` their waves' phase [direction, pair, band].
    """
    wavenumber = np.median(lag_rad[0] / np.maximum(path_m, 1e-9)[:, None]) if len(pairs) else 1.0
    variance_m2 = _scatter_m(products, lag_rad, pairs, path_m) ** 2 - (USUAL_RAD / wavenumber) ** 2
    pull_m = np.zeros((pairs.max(initial=0) + 1, len(belonging)))
    np.add.at(pull_m, pairs[:, 1], (belonging * path_m).T)
    np.subtract.at(pull_m, pairs[:, 0], (belonging * path_m).T)
    a_metre = np.linalg.norm(pull_m, axis=0) / np.maximum(belonging @ path_m**2, 1e-30)
    return np.asarray(100 * a_metre * np.sqrt(max(variance_m2, 0)))


def with_planting(reading: CellChanges, percent: Floats, std_percent: Floats) -> CellChanges:
    """The reading, with the noise of cells whose usual scatter is `std_percent` raised by the planting's `percent`."""
    ratio = np.nan_to_num(np.r_[percent, 0][:, None] / std_percent)
    return replace(reading, noise=np.sqrt(reading.noise**2 + INDEPENDENT_BANDS * ratio**2))


def _scatter_m(products: Complexes, lag_rad: Floats, pairs: Integers, path_m: Floats) -> float:
    """The standard deviation of the moves.

    A move lengthens the pair on one side of a geophone, and shortens that on the other. The ground changes both.
    """
    weight = np.sum(np.abs(products) * lag_rad**2, axis=(0, 2))
    heard = np.flatnonzero(weight > 0)
    longer_m = (
        path_m[heard]
        * np.sum(np.abs(products) * lag_rad * np.angle(products), axis=(0, 2))[heard]
        / weight[heard]
    )
    shortest_last = np.argsort(-path_m[heard], kind="stable")
    after, before = np.full((2, pairs.max(initial=0) + 1), np.nan)
    after[pairs[heard[shortest_last], 0]] = before[pairs[heard[shortest_last], 1]] = longer_m[shortest_last]
    kinks_m = np.abs(after - before)[np.isfinite(after - before)]
    return float(np.median(kinks_m) / MEDIAN_SECOND_DIFFERENCE) if kinks_m.size else 0.0
