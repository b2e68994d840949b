"""Dispersion of a passive stack, by HW-phase (Park and Cho 2008) on its virtual shot gathers.

The traces of all virtual sources that share an offset are averaged. A phase-shift image of them picks the
mode and the cycle. Each trace is then compressed with that guide, so that a wavelet's band holds a pulse
and not a chirp, and the slope of HW-phase against offset corrects the guide's wavenumber.
"""

import numpy as np

from surfwave.arrays import Flags, Floats, Integers
from surfwave.curve import DispersionCurve, LocalCurve
from surfwave.dispersion.offsets import PairTraces, Slope, fit_slopes
from surfwave.dispersion.phase_shift import DispersionImage, phase_shift_image, trial_velocities
from surfwave.dispersion.picking import pick_mode
from surfwave.dispersion.plausibility import (
    first_branch,
    require_enough_data,
    require_slow_waves,
    require_surface_wave,
)
from surfwave.dispersion.wavelets import band_centres
from surfwave.errors import NotMeasurableError
from surfwave.geometry.kerbs import Shape
from surfwave.geometry.layout import Layout
from surfwave.geometry.reach import Reach, reach
from surfwave.interferometry.stack import Stack
from surfwave.location.beams import FASTEST_MPS, SLOWEST_MPS

_FEWEST_POINTS = 5
# What is left of the error from sources off the line: at most about this, in simulation.
_OFF_LINE_RATIO = 0.01
# The near field's error at the longest wavelength, in simulation. It falls with the wavelength's square.
_NEAR_FIELD_RATIO = 0.09
# Under this the pairs' phases scatter by more than 1.3 rad, and their cycle is a guess.
_LEAST_AGREEMENT = 0.4
# HW-phase and the image are on the same wave while they differ by less than this over the longest offset.
_SAME_WAVE_RAD = 1.2
# The guide is smoothed over a wavelet's band, so that the detail of the curve is that of HW-phase.
_GUIDE_WIDTH = 0.15
# A stretch is a quarter of the array, since shorter ones scatter by 5-15% on real ground.
_STRETCH_PER_APERTURE = 0.25
_STRETCH_LEAST_SPACINGS = 3
_STRETCH_LONGEST_WAVELENGTH = 2.0
# With all sources at one end of a line, faster waves beat with the surface wave, and a stretch's velocity
# ripples by 7% of wavelength over length. This is twice that, as neighbouring frequencies share the error.
_RIPPLE_RATIO = 0.15


def measure_dispersion(stack: Stack, layout: Layout) -> DispersionCurve:
    """The whole array's dispersion curve, by HW-phase (Park and Cho 2008, equations 4, 12 and 13).

    Args:
        stack: From `stack_windows`, which has an example.
        layout: The layout that the stack was made on.

    Returns:
        One mode's phase velocities, at those powers of 1.04 Hz whose wavelengths the array can see. Their
        uncertainty includes the near field, which is not corrected.

    Raises:
        NotMeasurableError: The stack holds too little data, or no ridge that behaves as one mode of a surface wave.
    """
    traces, seen = _traces_and_reach(stack, layout)
    require_enough_data(stack, len(np.unique(traces.pairs)))
    image = _image(traces)
    try:
        curve = _ridge_curve(traces, image, seen, stack.band_hz, layout.is_line)
    except NotMeasurableError:
        require_slow_waves(image, seen)
        raise
    require_surface_wave(curve)
    return curve


def _ridge_curve(
    traces: PairTraces, image: DispersionImage, seen: Reach, band_hz: tuple[float, float], is_line: bool
) -> DispersionCurve:
    """HW-phase along one branch of the image's best ridge."""
    picks = pick_mode(image, (seen.shortest_wavelength_m, 2 * seen.longest_wavelength_m))
    centre_hz = np.round(band_centres(*band_hz), 2)
    step_hz = traces.frequency_hz[1] - traces.frequency_hz[0]
    centre_hz = centre_hz[np.abs(centre_hz[:, None] - picks.frequency_hz).min(axis=1) <= 0.6 * step_hz]
    _require_points(len(centre_hz), seen)

    compressed = traces.compressed(_guide(picks, traces.frequency_hz))
    (slope,) = fit_slopes(compressed, [np.arange(len(traces.pairs))], centre_hz)
    wavenumber = _guide(picks, centre_hz) + slope.wavenumber
    picked = 2 * np.pi * centre_hz / np.interp(centre_hz, picks.frequency_hz, picks.velocity_mps)
    kept = np.abs(wavenumber - picked) * traces.offset_m.max() < _SAME_WAVE_RAD
    kept &= _visible(wavenumber, slope, seen.shortest_wavelength_m, seen.longest_wavelength_m)
    _require_points(int(kept.sum()), seen)

    # An area sees longer waves than a line does, but is no farther from their sources.
    share = 2 * np.pi / wavenumber / seen.longest_wavelength_m
    near_field = _NEAR_FIELD_RATIO * (share**2 if is_line else np.minimum((2 * share) ** 2, 1))
    curve = _curve(centre_hz, wavenumber, slope, np.hypot(near_field, _OFF_LINE_RATIO), kept)
    curve = first_branch(curve)
    _require_points(len(curve.frequency_hz), seen)
    return curve


def measure_stretches(stack: Stack, layout: Layout, whole: DispersionCurve) -> tuple[LocalCurve, ...]:
    """The curves of overlapping stretches of a line, or patches of an area, for `invert_section`.

    A stretch is a quarter of the array long. Parallel lines are measured together, and their stretches lie midway
    between them.

    Args:
        stack: From `stack_windows`.
        layout: The layout that the stack was made on.
        whole: The stack's curve from `measure_dispersion`, which gives the frequencies and the cycle.

    Returns:
        A curve for each stretch that can be measured, which may be none.

    Raises:
        NotMeasurableError: Fewer than three pairs hold data.
    """
    traces, seen = _traces_and_reach(stack, layout)
    length_m = max(
        _STRETCH_PER_APERTURE * min(layout.aperture_m, 2 * traces.offset_m.max()),
        _STRETCH_LEAST_SPACINGS * layout.spacing_m if layout.is_line else 2.5 * layout.spacing_m,
    )
    groups = _stretches(traces, layout, length_m)
    if not groups:
        return ()
    slopes = fit_slopes(traces.compressed(_guide(whole, traces.frequency_hz)), groups, whole.frequency_hz)
    forth, back = stack.weights.sum(axis=1)
    ripple = (
        layout.is_line
        * ((forth - back) / (forth + back)) ** 2
        * _RIPPLE_RATIO
        * whole.wavelength_m
        / length_m
    )
    bias_ratio = np.hypot(whole.std_mps / whole.velocity_mps, ripple)
    guide, curves = _guide(whole, whole.frequency_hz), []
    for rows, slope in zip(groups, slopes, strict=True):
        geophones = np.unique(traces.pairs[rows])
        xy_m = layout.xy_m[geophones]
        along_m = layout.position_m[geophones] if layout.is_line else xy_m @ Layout(xy_m).axis
        wavenumber = guide + slope.wavenumber
        kept = _visible(wavenumber, slope, seen.shortest_wavelength_m, _STRETCH_LONGEST_WAVELENGTH * length_m)
        if kept.sum() >= _FEWEST_POINTS:
            curve = _curve(whole.frequency_hz, wavenumber, slope, bias_ratio, kept)
            ends_m = xy_m[[along_m.argmin(), along_m.argmax()]]
            if len(layout.lines) > 1:
                aside_m = 1j * layout.frame_of(ends_m).imag * layout.heading_at(ends_m)
                ends_m = ends_m - np.c_[aside_m.real, aside_m.imag]
            (x0, y0), (x1, y1) = ends_m.tolist()
            curves.append(LocalCurve((x0, y0), (x1, y1), curve))
    return tuple(curves)


def dispersion_image(stack: Stack, layout: Layout) -> DispersionImage:
    """The phase-shift image that guides and cross-checks the curve."""
    return _image(_traces_and_reach(stack, layout)[0])


def _traces_and_reach(stack: Stack, layout: Layout) -> tuple[PairTraces, Reach]:
    """The reach is that of the geophones that work, and among lines that of the fullest straight segment."""
    traces = PairTraces.of(stack, layout)
    if len(traces.pairs) < 3:
        raise NotMeasurableError(f"only {len(traces.pairs)} pairs of geophones hold data, and 3 are needed")
    working, shape = np.unique(traces.pairs), None
    if layout.is_line:
        working = max((np.intersect1d(segment, working) for segment in layout.segments), key=len)
        shape = Shape((np.arange(len(working)),))
    part = Layout(layout.flattened.xy_m[working], shape=shape)
    return traces, reach(part, longest_pair_m=float(traces.offset_m.max()))


def _image(traces: PairTraces) -> DispersionImage:
    """Each trace also stands reversed at its negative offset, which ties the phase to zero at the source."""
    spectra, offset_m, weight = traces.by_offset(np.arange(len(traces.pairs)))
    return phase_shift_image(
        np.concatenate([spectra, spectra.conj()]),
        traces.frequency_hz,
        np.concatenate([offset_m, -offset_m]),
        trial_velocities(SLOWEST_MPS, FASTEST_MPS),
        np.tile(np.sqrt(weight)[:, None] * np.abs(spectra), (2, 1)),
    )


def _guide(curve: DispersionCurve, frequency_hz: Floats) -> Floats:
    """A smooth wavenumber at any frequency: a line fitted locally to ln velocity against ln frequency."""
    apart = np.log(curve.frequency_hz / frequency_hz[:, None])
    distance = (apart / _GUIDE_WIDTH) ** 2
    weight = np.exp(-0.5 * (distance - distance.min(axis=1, keepdims=True)))
    weight /= weight.sum(axis=1, keepdims=True)
    middle, log_velocity = (weight * apart).sum(axis=1), np.log(curve.velocity_mps)
    moment = weight * (apart - middle[:, None])
    gradient = moment @ log_velocity / ((moment * apart).sum(axis=1) + 1e-4)
    velocity_mps = np.exp(weight @ log_velocity - gradient * np.clip(middle, -0.3, 0.3))
    wavenumber: Floats = 2 * np.pi * frequency_hz / velocity_mps
    return wavenumber


def _visible(wavenumber: Floats, slope: Slope, shortest_m: float, longest_m: float) -> Flags:
    inside = (wavenumber >= 2 * np.pi / longest_m) & (wavenumber <= 2 * np.pi / shortest_m)
    return inside & (slope.agreement >= _LEAST_AGREEMENT)


def _curve(
    frequency_hz: Floats, wavenumber: Floats, slope: Slope, bias_ratio: Floats, kept: Flags
) -> DispersionCurve:
    velocity_mps = 2 * np.pi * frequency_hz[kept] / wavenumber[kept]
    ratio = np.hypot(slope.std[kept] / wavenumber[kept], bias_ratio[kept])
    return DispersionCurve(frequency_hz[kept], velocity_mps, ratio * velocity_mps)


def _require_points(count: int, seen: Reach) -> None:
    if count < _FEWEST_POINTS:
        raise NotMeasurableError(
            f"only {count} frequencies of the band hold a clear wave of {seen.shortest_wavelength_m:.3g} to "
            f"{seen.longest_wavelength_m:.3g} m, the wavelengths this array can see; {_FEWEST_POINTS} are needed"
        )


def _stretches(traces: PairTraces, layout: Layout, length_m: float) -> list[Integers]:
    """The pairs inside circles `length_m` across, which overlap by two thirds."""
    if layout.is_line:
        inside = np.concatenate([_along_branch(layout, each.geophones, length_m) for each in layout.branches])
    else:
        centres: list[int] = []
        for geophone in np.argsort(layout.position_m, kind="stable"):
            if (layout.distance_m[geophone, centres] >= length_m / 3).all():
                centres.append(int(geophone))
        inside = layout.distance_m[centres] <= length_m / 2
    groups = {tuple(np.flatnonzero(row[traces.pairs].all(axis=1))): None for row in inside}
    return [np.array(rows) for rows in groups if len(rows) >= 3]


def _along_branch(layout: Layout, geophones: Integers, length_m: float) -> Flags:
    """Which geophones lie in each stretch of one branch, [stretch, geophone]."""
    position_m = np.full(len(layout.xy_m), np.nan)
    position_m[geophones] = layout.position_m[geophones]
    first_m, last_m = np.nanmin(position_m) + length_m / 2, np.nanmax(position_m) - length_m / 2
    centres_m = np.linspace(first_m, last_m, max(round(3 * (last_m - first_m) / length_m), 0) + 1)
    return np.asarray(np.abs(position_m - centres_m[:, None]) <= (length_m + layout.spacing_m / 2) / 2)
