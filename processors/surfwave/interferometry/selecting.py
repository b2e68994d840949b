"""Window selection for any layout. A large array is split into subarrays, called patches, which select separately.

Thresholds that name no other source were chosen by judgement, and adjusted on simulated traffic over layered ground,
and on four real arrays. Tests on those data are therefore no independent evidence for them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from surfwave.arrays import Complexes, Flags, Floats, Integers
from surfwave.geometry.layout import PATCH_GEOPHONES, Layout
from surfwave.geometry.reach import reach
from surfwave.interferometry.area_guide import area_guide
from surfwave.interferometry.arrivals import FEWEST_WINDOWS, Arrivals, NoWaveError, Patch, TooFewArrivalsError
from surfwave.interferometry.in_line import line_guide, select_in_line
from surfwave.interferometry.locating import locate_by_direction, locate_on_road
from surfwave.interferometry.settings import NARROWEST_RATIO
from surfwave.interferometry.stack import Selection
from surfwave.waveforms.windows import Windows, part_of

_FEWEST_GEOPHONES = 3
# Of a patch's working geophones: with fewer, a window's beam is not comparable with the others'.
_LEAST_PRESENT = 0.6
# A large array is split into patches of about the usual line, so that its cost is a multiple of that one's.
_SPLIT_GEOPHONES = 52
_AZIMUTH_STEP_DEG = 10
# A surface wave in ordinary soil.
_SOIL_MPS = 170.0


@dataclass(frozen=True, eq=False)
class PatchWindows:
    """The geophones of one patch, and the windows chosen for them, counted from the start of the record."""

    geophones: Integers
    arrivals: Arrivals
    window: Integers


@dataclass(frozen=True, eq=False)
class SelectedWindows:
    """The outcome of window selection. With no choices, `reason` says why."""

    choices: tuple[PatchWindows, ...]
    selection: Selection
    reason: str | None


def choose_windows(windows: Windows, unit: Complexes, layout: Layout) -> SelectedWindows:
    """Select windows patch by patch, from their whitened spectra `unit`."""
    filled, heard, used = np.zeros((3, windows.present.shape[1]), bool)
    azimuth_rad = np.full(len(filled), np.nan)
    choices, reasons = [], []
    layout = layout.flattened
    for members in _patches(layout):
        live = members[windows.present[members].any(axis=1)]
        count = windows.present[live].sum(axis=0)
        usable = np.flatnonzero(count >= max(_FEWEST_GEOPHONES, _LEAST_PRESENT * count.max(initial=0)))
        filled[usable] = True
        try:
            _require_data(len(live), len(usable))
            patch = Patch(windows.frequency_hz, part_of(unit, live, usable), count[usable], layout.xy_m[live])
            arrivals = _select(patch, layout)
        except TooFewArrivalsError as error:
            heard[usable[error.heard]] = True
            silent = isinstance(error, NoWaveError)
            reasons.append(f"{_why_no_wave(windows.frequency_hz, layout)}: {error}" if silent else str(error))
            continue
        choices.append(PatchWindows(members, arrivals, usable[arrivals.window]))
        heard[usable[arrivals.heard]] = used[usable[arrivals.window]] = True
        azimuth_rad[usable[arrivals.heard]] = arrivals.heard_azimuth_rad
    selection = _account(filled, heard, used, azimuth_rad, windows.step_s)
    return SelectedWindows(tuple(choices), selection, None if choices else reasons[0])


def _patches(layout: Layout) -> Iterator[Integers]:
    for rows in layout.segments or (np.arange(len(layout.xy_m)),):
        yield from layout.parts(rows, _SPLIT_GEOPHONES if len(rows) > PATCH_GEOPHONES else PATCH_GEOPHONES)


def _require_data(geophones: int, windows: int) -> None:
    if geophones < _FEWEST_GEOPHONES:
        raise TooFewArrivalsError(
            f"too few geophones: {geophones} gave a whole window of data, and {_FEWEST_GEOPHONES} are needed"
        )
    if windows < FEWEST_WINDOWS:
        raise TooFewArrivalsError(
            f"too little data: {windows} whole windows, and {FEWEST_WINDOWS} are needed"
        )


def _why_no_wave(frequency_hz: Floats, layout: Layout) -> str:
    """The band is at fault where the array could see ordinary soil in too little of it."""
    low_hz, high_hz = reach(layout, _SOIL_MPS).band_hz
    if high_hz < NARROWEST_RATIO * frequency_hz[0]:
        return f"the band is too high for geophones {layout.spacing_m:.3g} m apart, or the site is silent"
    if NARROWEST_RATIO * low_hz > frequency_hz[-1]:
        return f"the band is too low for an array {layout.aperture_m:.3g} m long, or the site is silent"
    if len(layout.xy_m) == _FEWEST_GEOPHONES:
        return f"{_FEWEST_GEOPHONES} geophones can seldom tell a wave from noise, so add one"
    return "too little traffic"


def _select(patch: Patch, layout: Layout) -> Arrivals:
    shape = Layout(patch.xy_m)
    if not layout.is_line and len(shape.lines) != 1:
        return _select_on_area(patch, layout.road_xy_m)
    axis = layout.axis if layout.is_straight else shape.axis
    if layout.road_xy_m is None:
        return select_in_line(patch, axis)
    position_m = (patch.xy_m - patch.xy_m.mean(axis=0)) @ axis
    return locate_on_road(patch, line_guide(patch, position_m).wavenumber, layout.road_xy_m)


def _select_on_area(patch: Patch, road_xy_m: Floats | None) -> Arrivals:
    """Only the frequencies at which a wave was detected are stacked, or a sparse array would find one in noise."""
    guide = area_guide(patch)
    heard = replace(patch, frequency_hz=patch.frequency_hz[guide.bins], unit=patch.unit[guide.bins])
    wavenumber = guide.wavenumber[guide.bins]
    found = (
        locate_by_direction(heard, wavenumber)
        if road_xy_m is None
        else locate_on_road(heard, wavenumber, road_xy_m)
    )
    beyond = guide.bins.start, len(patch.frequency_hz) - guide.bins.stop
    return replace(
        found,
        weight=np.pad(found.weight, (beyond, (0, 0))),
        source=np.pad(found.source, (beyond, (0, 0)), "edge"),
        wavenumber=np.pad(found.wavenumber, beyond, "edge"),
    )


def _account(filled: Flags, heard: Flags, used: Flags, azimuth_rad: Floats, step_s: float) -> Selection:
    azimuth_deg = np.arange(0.0, 360, _AZIMUTH_STEP_DEG)

    def by_azimuth(flags: Flags) -> Integers:
        steps = np.degrees(azimuth_rad[flags & np.isfinite(azimuth_rad)]) / _AZIMUTH_STEP_DEG
        return np.bincount(np.round(steps).astype(int) % len(azimuth_deg), minlength=len(azimuth_deg))

    counts = int(filled.sum()), int(heard.sum()), int(used.sum())
    return Selection(*counts, counts[2] * step_s, azimuth_deg, by_azimuth(heard), by_azimuth(used))
