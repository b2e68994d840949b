"""Finding each window's source: by its direction from an area of geophones, or by its place on a road.

Thresholds that name no other source were chosen by judgement, and adjusted on simulated traffic over layered ground,
and on four real arrays. Tests on those data are therefore no independent evidence for them.
"""

from itertools import pairwise

import numpy as np

from surfwave.arrays import Floats, Integers
from surfwave.geometry.layout import Layout
from surfwave.interferometry.area_guide import source_bands
from surfwave.interferometry.arrivals import (
    FEWEST_WINDOWS,
    Arrivals,
    Patch,
    Sources,
    TooFewArrivalsError,
    require_waves,
    weigh_by_frequency,
)
from surfwave.location import beams
from surfwave.location.matched_field import beam_power, steering

# Sources stand at these multiples of the aperture from its centre, since a near one bends the wavefront.
_RANGES = (1e4, 3.0, 1.5, 1.0)
_SECTORS = 36
_BEAM_BINS = 8
# Once the stack is known to hold waves, a band this far above chance is more often right than wrong.
_LIKELY_SIGMAS = 3.0
# Noise passes that in one window of fifty, and then agrees with the guide; a band must pass in far more.
_LEAST_BAND_SHARE = 0.1
# Where the windows as a whole prove a wave, those that are this far above chance are stacked.
_AMBIENT_SIGMAS = 1.5
# The proof: their median is above chance by this many standard deviations, and this many standard errors more.
_AMBIENT_EXCESS, _AMBIENT_ERRORS = 0.5, 5.0
# Wheels are sought this far either side of the centre line.
_LANE_OFFSETS_M = np.arange(-5.0, 5.1, 1.25)
# Attenuation leaves little of a vehicle that is farther from the array's edge than this.
_FARTHEST_VEHICLE_M = 100.0
_ROAD_GROUP_M = 4.0
# Two sources are one to the array when their phases differ by less than this, RMS over the geophones.
_SAME_DIRECTION_RAD = 0.3
# On a road, a coarser grid is made up for by a slower guide: by 0.5% at 0.3 rad.
_SAME_PLACE_RAD = 0.1
_GUIDE_STRETCH = np.linspace(0.98, 1.05, 8)
_STRETCH_WINDOWS = 64


def locate_by_direction(patch: Patch, wavenumber: Floats) -> Arrivals:
    """Give each band of each window the direction and range from which it is most coherent."""
    aperture_m = Layout(patch.xy_m).aperture_m
    angle = np.linspace(0, 2 * np.pi, 20 * _SECTORS, endpoint=False)
    around = aperture_m * np.column_stack([np.cos(angle), np.sin(angle)])
    xy_m = patch.xy_m.mean(axis=0) + np.concatenate([distance * around for distance in _RANGES])
    sector = np.tile(np.arange(len(angle)) // 20, len(_RANGES))
    sources = _distinct(Sources(xy_m, sector), patch, wavenumber, _SAME_DIRECTION_RAD)
    distance_m = sources.distance_m(patch.xy_m)
    source = np.zeros((len(wavenumber), len(patch.count)), int)
    weight = np.zeros(source.shape, np.float32)
    tops, chances, certain = [], [], np.zeros(len(patch.count), bool)
    for band in source_bands(patch.frequency_hz):
        bins = band[:: max(len(band) // _BEAM_BINS, 1)]
        source[band], top, by_chance = _best_source(patch, bins, wavenumber, distance_m)
        tops.append(top)
        chances.append(by_chance)
        ambient = _is_ambient(top, by_chance)
        passed = top > beams.chance_level(by_chance, _AMBIENT_SIGMAS if ambient else _LIKELY_SIGMAS)
        weight[band] = np.where(passed, top**2, 0)
        certain |= passed & ambient
    certain |= np.mean(tops, axis=0) > beams.chance_level(np.mean(chances, axis=0))
    weight[(weight[:, certain] > 0).sum(axis=1) < max(_LEAST_BAND_SHARE * certain.sum(), FEWEST_WINDOWS)] = 0
    window = np.flatnonzero(certain & weight.any(axis=0))
    require_waves(window, len(certain))
    azimuth_rad = _travel_azimuth(patch, sources, source[weight.argmax(axis=0)[window], window])
    return Arrivals(window, weight[:, window], source[:, window], sources, wavenumber, window, azimuth_rad)


def locate_on_road(patch: Patch, wavenumber: Floats, road_xy_m: Floats) -> Arrivals:
    """Give each window the point of the road from which it is most coherent.

    The guide is stretched until the road explains the windows best, since it carries the very bias that
    true distances are to remove.
    """
    sources = _distinct(_road_points(road_xy_m, patch), patch, wavenumber, _SAME_PLACE_RAD)
    distance_m = sources.distance_m(patch.xy_m)
    _, top, by_chance = _best_source(
        patch, beams.spread_bins(patch.frequency_hz, _BEAM_BINS), wavenumber, distance_m
    )
    heard = np.flatnonzero(top > beams.chance_level(by_chance))
    require_waves(heard, len(top))
    ranked = heard[np.argsort(-top[heard])]
    bins = np.unique(np.linspace(0, len(wavenumber) - 1, 2 * _BEAM_BINS + 4).astype(int))[2:-2]
    wavenumber = wavenumber * _best_stretch(
        patch.of_windows(np.sort(ranked[:_STRETCH_WINDOWS])), bins, wavenumber, distance_m
    )
    source, top, _ = _best_source(patch, bins, wavenumber, distance_m)
    window = heard[top[heard] >= 0.5 * np.sort(top[heard])[-FEWEST_WINDOWS]]
    chosen = patch.of_windows(window)
    power = np.abs((steering(distance_m[source[window]].T, wavenumber) * chosen.unit).sum(axis=1)) ** 2
    weight = weigh_by_frequency(top[window] ** 2, power, chosen)
    every_bin = np.broadcast_to(source[window], weight.shape)
    return Arrivals(
        window, weight, every_bin, sources, wavenumber, heard, _travel_azimuth(patch, sources, source[heard])
    )


def _is_ambient(top: Floats, by_chance: Floats) -> bool:
    """Ambient waves never stop, and on a few geophones seldom stand out in one window; but they lift all."""
    excess = _AMBIENT_EXCESS + _AMBIENT_ERRORS / np.sqrt(len(top))
    return bool(np.median(top) > by_chance.mean() + excess * by_chance.std())


def _road_points(road_xy_m: Floats, patch: Patch) -> Sources:
    """Points over the road's width, half a metre apart along it, within earshot."""
    centre = patch.xy_m.mean(axis=0)
    earshot_m = Layout(patch.xy_m).aperture_m / 2 + _FARTHEST_VEHICLE_M
    points, before_m, chainage = [np.zeros((0, 2))], 0.0, [np.zeros(0)]
    for start, end in pairwise(road_xy_m):
        if length_m := float(np.linalg.norm(end - start)):
            along = (end - start) / length_m
            abreast_m = (centre - start) @ along
            steps_m = np.arange(max(abreast_m - earshot_m, 0), min(abreast_m + earshot_m, length_m), 0.5)
            lanes = np.outer(_LANE_OFFSETS_M, [-along[1], along[0]])
            points.append((start + np.outer(steps_m, along)[:, None] + lanes).reshape(-1, 2))
            chainage.append(np.repeat(before_m + steps_m, len(lanes)))
            before_m += length_m
    xy_m, group = np.concatenate(points), (np.concatenate(chainage) / _ROAD_GROUP_M).astype(int)
    near = np.linalg.norm(xy_m - centre, axis=1) <= earshot_m
    if not near.any():
        raise TooFewArrivalsError(
            f"the road passes no nearer than {_FARTHEST_VEHICLE_M:g} m; give its points in the geophones' coordinates"
        )
    return Sources(xy_m[near], group[near])


def _distinct(sources: Sources, patch: Patch, wavenumber: Floats, same_rad: float) -> Sources:
    """Leave out the sources that the array cannot tell from an earlier one."""
    seen = min(float(np.median(wavenumber)), 2 * np.pi / Layout(patch.xy_m).spacing_m)
    phase_rad = (seen * sources.distance_m(patch.xy_m) / np.sqrt(len(patch.xy_m))).astype(np.float32)
    norm = (phase_rad**2).sum(axis=1)
    open_, kept = np.ones(len(norm), bool), []
    while open_.any():
        kept.append(first := int(open_.argmax()))
        open_ &= norm + norm[first] - 2 * (phase_rad @ phase_rad[first]) > same_rad**2
        open_[first] = False
    return Sources(sources.xy_m[kept], sources.group[kept])


def _best_source(
    patch: Patch, bins: Integers, wavenumber: Floats, distance_m: Floats
) -> tuple[Integers, Floats, Floats]:
    """Each window's most coherent source, that coherence, and the same for windows of noise."""
    vectors = steering(distance_m, wavenumber[bins])
    power = beam_power(patch.unit[bins], vectors)
    noise = beams.whitened_noise(len(wavenumber), len(patch.xy_m))[bins]
    by_chance = beams.coherence(beam_power(noise, vectors).max(axis=0), len(patch.xy_m))
    return power.argmax(axis=0), beams.coherence(power.max(axis=0).astype(float), patch.count), by_chance


def _best_stretch(patch: Patch, bins: Integers, wavenumber: Floats, distance_m: Floats) -> float:
    unit, distance_m = patch.unit[bins], distance_m.astype(np.float32)
    stretched = np.outer(_GUIDE_STRETCH, wavenumber[bins]).astype(np.float32)
    fit = [beam_power(unit, steering(distance_m, each)).max(axis=0).sum() for each in stretched]
    return float(np.interp(beams.peak(np.array(fit)[:, None])[0][0], np.arange(len(fit)), _GUIDE_STRETCH))


def _travel_azimuth(patch: Patch, sources: Sources, source: Integers) -> Floats:
    east, north = (patch.xy_m.mean(axis=0) - sources.xy_m[source]).T
    azimuth: Floats = np.arctan2(north, east)
    return azimuth
