"""From one stack's samples to its sums: cut, select, and add up."""

import math
from dataclasses import dataclass

import numpy as np

from surfwave.arrays import Complexes, Flags, Floats, Integers
from surfwave.errors import InvalidInputError
from surfwave.interferometry.arrivals import FEWEST_WINDOWS, Arrivals, Patch, TooFewArrivalsError
from surfwave.interferometry.beams import phasor, whiten
from surfwave.interferometry.in_line import line_guide, select_in_line
from surfwave.interferometry.locating import area_guide, locate_by_direction, locate_on_road
from surfwave.interferometry.operators import operator_factors, sum_pairs, sum_phasors
from surfwave.interferometry.settings import PATCH_GEOPHONES, StackSettings
from surfwave.interferometry.stack import Selection, Stack, Stacked
from surfwave.interferometry.windows import Windows, cut_windows, remove_tones
from surfwave.layout import Layout

_FEWEST_GEOPHONES = 3
# Of a patch's working geophones: with fewer, a window's beam is not comparable with the others'.
_LEAST_PRESENT = 0.6
# A large array is split into patches of about the usual line, so that its cost is a multiple of that one's.
_SPLIT_GEOPHONES = 52
# A pair takes a wave within 26° of its own direction, so that at most a tenth of its phase is the guide's.
_IN_LINE_COSINE = 0.9
_AZIMUTH_STEP_DEG = 10


@dataclass(frozen=True, eq=False)
class Choice:
    """The geophones of one patch, and the windows chosen for them, counted from the start of the record."""

    geophones: Integers
    arrivals: Arrivals
    window: Integers


@dataclass(frozen=True, eq=False)
class Chosen:
    """The outcome of window selection. With no choices, `reason` says why."""

    choices: tuple[Choice, ...]
    selection: Selection
    reason: str | None


def stack_windows(
    samples: Floats, valid: Flags, rate_hz: float, layout: Layout, settings: StackSettings
) -> Stacked:
    """Stack the windows of `samples` [geophone, sample] whose waves run along the pairs.

    Samples that are not `valid` are never used. Too little traffic is a result with a reason, not an error.
    """
    windows = prepare_windows(samples, valid, rate_hz, layout, settings)
    reusable = settings.operator == "cross-coherence"
    chosen = choose_windows(windows, whiten(windows.spectra, windows.spectra if reusable else None), layout)
    stack = sum_windows(windows, chosen, layout, settings) if chosen.choices else None
    return Stacked(stack, chosen.selection, chosen.reason)


def prepare_windows(
    samples: Floats, valid: Flags, rate_hz: float, layout: Layout, settings: StackSettings
) -> Windows:
    if samples.ndim != 2 or samples.shape != valid.shape or len(samples) != len(layout.xy_m):
        raise InvalidInputError(
            f"samples {samples.shape} and valid {valid.shape} must both be [geophone, sample], "
            f"with a row for each of the layout's {len(layout.xy_m)} geophones"
        )
    windows = cut_windows(samples, valid, rate_hz, settings.frequencies_for(layout))
    remove_tones(windows)
    return windows


def choose_windows(windows: Windows, unit: Complexes, layout: Layout) -> Chosen:
    """Select windows patch by patch, from their whitened spectra `unit`."""
    filled, heard, used = np.zeros((3, windows.present.shape[1]), bool)
    azimuth_rad = np.full(len(filled), np.nan)
    choices, reasons = [], []
    for members in _patches(layout.xy_m, np.arange(len(layout.xy_m))):
        live = members[windows.present[members].any(axis=1)]
        count = windows.present[live].sum(axis=0)
        usable = np.flatnonzero(count >= max(_FEWEST_GEOPHONES, _LEAST_PRESENT * count.max(initial=0)))
        filled[usable] = True
        try:
            _require_data(len(live), len(usable))
            patch = Patch(windows.frequency_hz, _part(unit, live, usable), count[usable], layout.xy_m[live])
            arrivals = _select(patch, layout)
        except TooFewArrivalsError as error:
            heard[usable[error.heard]] = True
            reasons.append(str(error))
            continue
        choices.append(Choice(members, arrivals, usable[arrivals.window]))
        heard[usable[arrivals.heard]] = used[usable[arrivals.window]] = True
        azimuth_rad[usable[arrivals.heard]] = arrivals.heard_azimuth_rad
    selection = _account(filled, heard, used, azimuth_rad, windows.step_s)
    return Chosen(tuple(choices), selection, None if choices else reasons[0])


def sum_windows(windows: Windows, chosen: Chosen, layout: Layout, settings: StackSettings) -> Stack:
    """Apply the operator to the chosen windows. A pair belongs to the patch of its first geophone."""
    pairs = settings.pairs_for(layout)
    sums = _Sums.zeros(len(pairs), len(windows.frequency_hz), settings)
    for choice in chosen.choices:
        owned = np.flatnonzero(np.isin(pairs[:, 0], choice.geophones))
        arrivals = choice.arrivals
        groups = arrivals.sources.group[arrivals.source]
        for group in np.unique(groups[arrivals.weight > 0]) if len(owned) else ():
            _add_group(sums, windows, choice, groups == group, pairs, owned, layout, settings)
    weights = sums.weights.mean(axis=2, keepdims=True)
    # One weight serves a pair's whole band, so a frequency that got more than its share is scaled down.
    scale = weights / np.maximum(np.maximum(sums.weights, weights), 1e-30)
    return Stack(
        windows.frequency_hz,
        settings.band_hz,
        pairs,
        sums.spectra * scale,
        weights[..., 0],
        chosen.selection.seconds_used,
        sums.phasors,
    )


@dataclass(frozen=True, eq=False)
class _Sums:
    """All [direction, pair, frequency]."""

    spectra: Complexes
    weights: Floats
    phasors: Complexes | None

    @staticmethod
    def zeros(pairs: int, bins: int, settings: StackSettings) -> "_Sums":
        shape = (2, pairs, bins)
        phasors = np.zeros(shape, np.complex64) if settings.stacking == "phase-weighted" else None
        return _Sums(np.zeros(shape, np.complex64), np.zeros(shape, np.float32), phasors)


def _add_group(
    sums: _Sums,
    windows: Windows,
    choice: Choice,
    cells: Flags,
    pairs: Integers,
    owned: Integers,
    layout: Layout,
    settings: StackSettings,
) -> None:
    """Add the cells [frequency, window] of one group of sources to the pairs that lie in line with it.

    Each geophone's phase is taken back by its true distance from the source, and each pair's is then
    delayed by its own length, so that a source a little off line leaves no bias.
    """
    arrivals = choice.arrivals
    kept = (cells & (arrivals.weight > 0)).any(axis=0)
    weight, window = (arrivals.weight * cells)[:, kept], choice.window[kept]
    source = np.where(cells, arrivals.source, arrivals.source[cells][0])[:, kept]
    sources, source = np.unique(source, return_inverse=True)
    members, local = np.unique(pairs[owned], return_inverse=True)
    distance_m = arrivals.sources.distance_m(layout.xy_m[members], sources)
    path_m = layout.path_m(pairs[owned])
    farther_m = (distance_m[:, local[:, 1]] - distance_m[:, local[:, 0]]).mean(axis=0)
    rows = np.flatnonzero(np.abs(farther_m) > _IN_LINE_COSINE * path_m)
    backwards = farther_m[rows] < 0
    ordered = np.where(backwards[:, None], local[rows, ::-1], local[rows])

    seen = arrivals.wavenumber[:, None] * (1 if arrivals.cosine is None else arrivals.cosine[kept])
    travelled_m = distance_m.astype(np.float32)[source].transpose(0, 2, 1)
    scale = phasor(seen.astype(np.float32)[:, None] * travelled_m) * np.sqrt(weight)[:, None]
    reference, receiver = operator_factors(_part(windows.spectra, members, window), settings.operator)
    reference, receiver = reference * scale, receiver * scale
    delay = phasor(-np.outer(path_m[rows], arrivals.wavenumber))

    target = backwards.astype(int), owned[rows]
    present = windows.present[np.ix_(members, window)]
    sums.weights[target] += _pair_weights(present, weight, ordered)
    sums.spectra[target] += _facing(sum_pairs(reference, receiver, ordered) * delay, backwards)
    if sums.phasors is not None:
        phasors = sum_phasors(reference, receiver, ordered, delay, weight.mean(axis=0))
        sums.phasors[target] += _facing(phasors, backwards)


def _pair_weights(present: Flags, weight: Floats, pairs: Integers) -> Floats:
    both: Floats = (present[pairs[:, 0]] & present[pairs[:, 1]]).astype(np.float32) @ weight.T
    return both


def _facing(spectra: Complexes, backwards: Flags) -> Complexes:
    """From upstream-to-downstream to the stack's own order of each pair."""
    return np.where(backwards[:, None], spectra.conj(), spectra)


def _part(spectra: Complexes, geophones: Integers, window: Integers) -> Complexes:
    """Some rows and windows, in rising order, with no copy where they are unbroken runs."""
    for axis, index in ((1, geophones), (2, window)):
        if index[-1] - index[0] + 1 == len(index):
            spectra = spectra[(slice(None),) * axis + (slice(index[0], index[-1] + 1),)]
        elif axis == 1 and len(window) < spectra.shape[2] / 2:
            return spectra[:, geophones[:, None], window]
        else:
            spectra = spectra.take(index, axis)
    return spectra


def _patches(xy_m: Floats, geophones: Integers) -> list[Integers]:
    """Halve a large array across its longest extent, again and again."""
    if len(xy_m) <= PATCH_GEOPHONES or len(geophones) <= _SPLIT_GEOPHONES:
        return [np.sort(geophones)]
    parts = math.ceil(len(geophones) / _SPLIT_GEOPHONES)
    order = geophones[np.argsort(Layout(xy_m[geophones]).position_m, kind="stable")]
    middle = len(order) * (parts // 2) // parts
    return _patches(xy_m, order[:middle]) + _patches(xy_m, order[middle:])


def _require_data(geophones: int, windows: int) -> None:
    if geophones < _FEWEST_GEOPHONES:
        raise TooFewArrivalsError(
            f"too few geophones: {geophones} gave a whole window of data, and {_FEWEST_GEOPHONES} are needed"
        )
    if windows < FEWEST_WINDOWS:
        raise TooFewArrivalsError(
            f"too little data: {windows} whole windows, and {FEWEST_WINDOWS} are needed"
        )


def _select(patch: Patch, layout: Layout) -> Arrivals:
    shape = Layout(patch.xy_m)
    axis = layout.axis if layout.is_line else shape.axis
    is_line = layout.is_line or shape.is_line
    if layout.road_xy_m is None:
        return select_in_line(patch, axis) if is_line else locate_by_direction(patch, area_guide(patch))
    position_m = (patch.xy_m - patch.xy_m.mean(axis=0)) @ axis
    wavenumber = line_guide(patch, position_m).wavenumber if is_line else area_guide(patch)
    return locate_on_road(patch, wavenumber, layout.road_xy_m)


def _account(filled: Flags, heard: Flags, used: Flags, azimuth_rad: Floats, step_s: float) -> Selection:
    azimuth_deg = np.arange(0.0, 360, _AZIMUTH_STEP_DEG)

    def by_azimuth(flags: Flags) -> Integers:
        steps = np.degrees(azimuth_rad[flags & np.isfinite(azimuth_rad)]) / _AZIMUTH_STEP_DEG
        return np.bincount(np.round(steps).astype(int) % len(azimuth_deg), minlength=len(azimuth_deg))

    counts = int(filled.sum()), int(heard.sum()), int(used.sum())
    return Selection(*counts, counts[2] * step_s, azimuth_deg, by_azimuth(heard), by_azimuth(used))
