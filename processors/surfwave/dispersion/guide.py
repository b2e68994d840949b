"""What a whole array's mode tells each of its pairs: which arrival to measure, and in which cycle."""

import numpy as np

from surfwave.arrays import Floats
from surfwave.curve import DispersionCurve
from surfwave.dispersion.delays import flattened, running_median, whole_record
from surfwave.dispersion.shot_stack import Shot
from surfwave.dispersion.wavelets import BAND_WIDTH, find_ridge
from surfwave.errors import InvalidInputError

# The mean cosine of a trace's phase against its neighbours' below which it is upside down.
_OPPOSED = -0.5
# The rank correlation of arrival time with distance below which the source is at the wrong end.
_INWARD = -0.7


def require_outward_travel(shot: Shot) -> None:
    """A line laid out backwards would otherwise give the curve of a reflection or an alias."""
    loudest = np.abs(shot.gather.traces).argmax(axis=1)
    ranks = [values.argsort(kind="stable").argsort() for values in (shot.gather.offset_m, loudest)]
    if np.ptp(loudest) and np.corrcoef(np.array(ranks, float))[0, 1] < _INWARD:
        raise InvalidInputError(
            "the waves reach the farthest receivers first, so this is a reverse shot; "
            "place the source beyond the other end of the line"
        )


def arrival_times(shot: Shot, guide: DispersionCurve) -> Floats:
    """When each band of the guide's mode passes each receiver, [receiver, band].

    A beam along the mode gives the time at the array's middle, so the record need not start at the shot.
    """
    centred_m = shot.gather.offset_m - shot.gather.offset_m.mean()
    wavenumber = 2 * np.pi * shot.bin_hz / guide.at(shot.bin_hz).velocity_mps
    beam = (flattened(shot)[0] * np.exp(1j * wavenumber * centred_m[:, None])).sum(axis=0)
    middle_s = find_ridge(beam, shot.bin_hz, guide.frequency_hz, between_s=whole_record(shot)).time_s
    arrival_s: Floats = running_median(middle_s, 3) + centred_m[:, None] * _group_slowness(guide)
    return arrival_s


def with_polarity_mended(shot: Shot, guide: DispersionCurve) -> Shot:
    """Turn over the traces that, along the guide's mode, oppose their nearest neighbours in every band."""
    offset_m = shot.gather.offset_m
    bins = (shot.bin_hz >= guide.frequency_hz[0]) & (shot.bin_hz <= guide.frequency_hz[-1])
    frequency = shot.bin_hz[bins]
    wavenumber = 2 * np.pi * frequency / guide.at(frequency).velocity_mps
    left = np.exp(1j * (np.angle(shot.stacks[0][:, bins]) + wavenumber * offset_m[:, None]))
    places = shot.gather.receiver_xy_m
    neighbours = np.linalg.norm(places[:, None] - places, axis=2).argsort(axis=1)[:, 1:5]
    agreement = np.cos(np.angle(left * left[neighbours].sum(axis=1).conj()))
    opposed = np.average(agreement, axis=1, weights=1 / frequency) < _OPPOSED
    if not opposed.any():
        return shot
    places_named = " and ".join(shot.place(int(receiver)) for receiver in np.flatnonzero(opposed))
    return shot.with_polarity(
        np.where(opposed, -1.0, 1.0), f"reversed polarity is corrected for {places_named}"
    )


def _group_slowness(guide: DispersionCurve) -> Floats:
    """The slope of wavenumber against frequency over two bands' width, within what ground can give."""
    frequency, slowness = guide.frequency_hz, 1 / guide.velocity_mps
    edges = np.clip(np.outer([1 - BAND_WIDTH, 1 + BAND_WIDTH], frequency), frequency[0], frequency[-1])
    cycles = np.interp(edges, frequency, frequency * slowness)
    group: Floats = np.clip((cycles[1] - cycles[0]) / (edges[1] - edges[0]), 0.5 * slowness, 3 * slowness)
    return group
