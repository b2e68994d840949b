"""Figures of hammer shots: what was recorded, how it was measured, and the result."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from surfwave.arrays import Floats, Integers
from surfwave.curve import DispersionCurve, LocalCurve
from surfwave.dispersion.combining import Velocities
from surfwave.dispersion.delays import arrivals, flattened, measure_delays
from surfwave.dispersion.guide import arrival_times
from surfwave.dispersion.pairing import spread_pairs
from surfwave.dispersion.shot_stack import Shot, stack_shots
from surfwave.dispersion.shots import ShotMeasurement
from surfwave.dispersion.wavelets import coefficients, wrap
from surfwave.errors import SurfwaveError
from surfwave.gather import Gather
from surfwave.geometry.layout import Layout
from vswatch.commands.shots.setups import MeasuredSetup, ShotSetup
from vswatch.plots.saving import save_figure

_BLUE, _ORANGE, _INK, _GREY = "#0072b2", "#d55e00", "#17232e", "#a9b1b8"
_FREQUENCY, _TIME = "Frequency (Hz)", "Time (s)"


def draw_gathers(folder: Path, setups: Sequence[ShotSetup]) -> None:
    """Drawn before anything is measured, since they are most wanted when that fails."""
    for number, setup in enumerate(setups, 1):
        try:
            gather = stack_shots(setup.shots).gather
        except SurfwaveError:
            continue
        figure = _titled(setup, (9, 6))
        _gather(figure.subplots(), gather)
        save_figure(figure, folder / f"gather-{number}.png")


def draw_results(
    folder: Path, setups: Sequence[ShotSetup], measured: Sequence[MeasuredSetup], result: Velocities
) -> None:
    for each in measured:
        save_figure(_measurement_figure(each), folder / f"measurement-{setups.index(each.setup) + 1}.png")
    save_figure(_curve_figure(result, [each.measurement.curve for each in measured]), folder / "curve.png")
    if pairs := [local for each in measured for local in each.pairs]:
        save_figure(_pairs_figure(pairs), folder / "pairs.png")


def _titled(setup: ShotSetup, size: tuple[float, float]) -> Figure:
    figure = Figure(size, layout="constrained")
    figure.suptitle(setup.name[-90:], parse_math=False)
    return figure


def _gather(axes: Axes, gather: Gather) -> None:
    # Receivers behind the source are drawn on its other side, and the longer side is the positive one.
    towards = gather.receiver_xy_m - gather.source_xy_m
    place_m = gather.offset_m * np.where(towards @ towards[gather.offset_m.argmax()] < 0, -1, 1)
    swing_m = 0.9 * max(float(np.ptp(place_m)), 1e-3) / max(len(place_m) - 1, 3)
    for place, trace in zip(place_m, gather.traces, strict=True):
        wiggle = place + swing_m * trace / np.abs(trace).max()
        axes.plot(wiggle, gather.time_s, color=_INK, lw=0.5)
        axes.fill_betweenx(gather.time_s, place, np.maximum(wiggle, place), color=_INK, lw=0)
    axes.set(xlabel="Distance from the source (m)", ylabel=_TIME, ylim=_lively_s(gather)[::-1])
    axes.set_title("Stacked gather, each trace scaled to its peak")


def _lively_s(gather: Gather) -> tuple[float, float]:
    """The time around the traces' peaks, with as much again after it."""
    size = np.abs(gather.traces)
    loud = size > 0.4 * size.max(axis=1, keepdims=True)
    nearest = gather.offset_m.argmin()
    begin_s = gather.time_s[loud[nearest].argmax()]
    ring_s = gather.time_s[np.flatnonzero(loud[nearest])[-1]] - begin_s
    span_s = max(
        np.quantile(gather.time_s[size.argmax(axis=1)], 0.9) - begin_s, 3 * ring_s, 20 / gather.rate_hz
    )
    return max(begin_s - 0.4 * span_s, gather.time_s[0]), min(begin_s + 2.2 * span_s, gather.time_s[-1])


def _measurement_figure(measured: MeasuredSetup) -> Figure:
    found = measured.measurement
    shot, curve = found.shot, found.curve
    figure = _titled(measured.setup, (12, 8.5))
    (near, far), (phase, image) = figure.subplots(2, 2)
    pair = _typical_pair(shot.gather, curve)
    bands = shot.bands()
    centre_hz = bands[(bands > curve.frequency_hz[0] / 1.5) & (bands < curve.frequency_hz[-1] * 1.5)]
    expected_s = arrival_times(shot, found.guide.at(curve.frequency_hz)) if found.guide else None
    ridge = arrivals(shot, curve.frequency_hz, expected_s)
    for axes, receiver in zip((near, far), pair, strict=True):
        _time_frequency(axes, shot, receiver, centre_hz)
        axes.plot(
            shot.gather.start_s + ridge.time_s[0, receiver],
            curve.frequency_hz,
            ".",
            color=_ORANGE,
            label="ridge",
        )
        axes.legend(loc="upper right")
    _phase_spectrum(phase, shot, pair, centre_hz, curve)
    _image(image, found, centre_hz)
    return figure


def _typical_pair(gather: Gather, curve: DispersionCurve) -> Integers:
    """About a wavelength long, and a third of the way along the line."""
    pairs = spread_pairs(gather)
    first_m, second_m = gather.offset_m[pairs].T
    wanted_m = np.quantile(gather.offset_m, 0.3), np.median(curve.wavelength_m)
    pair: Integers = pairs[np.hypot(first_m - wanted_m[0], second_m - first_m - wanted_m[1]).argmin()]
    return pair


def _time_frequency(axes: Axes, shot: Shot, receiver: int, centre_hz: Floats) -> None:
    time_s = np.linspace(*_lively_s(shot.gather), 300)
    size = np.abs(
        coefficients(flattened(shot)[0, receiver], shot.bin_hz, centre_hz, time_s - shot.gather.start_s)
    )
    mesh = axes.pcolormesh(time_s, centre_hz, size / size.max(), cmap="cividis", vmin=0, vmax=1)
    axes.figure.colorbar(mesh, label="Envelope, relative")
    axes.set(xlabel=_TIME, ylabel=_FREQUENCY, yscale="log", xlim=time_s[[0, -1]])
    axes.set_title(f"Harmonic wavelets, {shot.gather.offset_m[receiver]:.3g} m from the source")
    _plain_ticks(axes)


def _phase_spectrum(
    axes: Axes, shot: Shot, pair: Integers, centre_hz: Floats, curve: DispersionCurve
) -> None:
    first_m, second_m = shot.gather.offset_m[pair]
    bins = (shot.bin_hz >= centre_hz[0]) & (shot.bin_hz <= centre_hz[-1])
    near, far = shot.stacks[0][pair][:, bins]
    axes.plot(shot.bin_hz[bins], np.angle(near * far.conj()), ".", color=_GREY, ms=3, label="cross-power")
    lag_rad = 2 * np.pi * centre_hz * measure_delays(shot, pair[None], centre_hz, "hw-phase").phase_s[0, 0]
    axes.plot(centre_hz, lag_rad, "o", color=_BLUE, ms=4, label="HW-phase")
    implied_rad = wrap(2 * np.pi * (second_m - first_m) / curve.wavelength_m)
    axes.plot(curve.frequency_hz, implied_rad, "x", color=_ORANGE, ms=4, label="implied by the curve")
    axes.set(xlabel=_FREQUENCY, ylabel="Phase lag (rad)", ylim=(-3.3, 4.2))
    axes.set_title(f"Phase spectrum, {first_m:.3g} to {second_m:.3g} m")
    axes.legend(loc="upper center", ncols=3, fontsize="small", columnspacing=0.5, handletextpad=0)


def _image(axes: Axes, found: ShotMeasurement, centre_hz: Floats) -> None:
    curve, image = found.curve, found.image
    if image and found.guide:
        mesh = axes.pcolormesh(
            image.frequency_hz, image.velocity_mps, image.coherence.T, cmap="cividis", vmin=0, vmax=1
        )
        axes.figure.colorbar(mesh, label="Coherence")
        axes.plot(
            found.guide.frequency_hz, found.guide.velocity_mps, "o", mfc="none", color=_INK, label="picks"
        )
    _points(axes, curve, _ORANGE, "curve")
    axes.set(xlabel=_FREQUENCY, ylabel="Phase velocity (m/s)", xscale="log", xlim=centre_hz[[0, -1]])
    axes.set(ylim=(0.5 * curve.velocity_mps.min(), 1.8 * curve.velocity_mps.max()))
    axes.set_title("Phase-shift image" if image else "Dispersion curve")
    axes.legend(loc="upper right")
    _plain_ticks(axes)


def _curve_figure(result: Velocities, parts: Sequence[DispersionCurve]) -> Figure:
    figure = Figure((11, 5), layout="constrained")
    by_frequency, by_wavelength = figure.subplots(1, 2)
    for index, part in enumerate(parts if len(parts) > 1 else ()):
        by_frequency.plot(
            part.frequency_hz, part.velocity_mps, color=_GREY, label=None if index else "set-ups"
        )
        by_wavelength.plot(part.velocity_mps, part.wavelength_m, color=_GREY)
    phase = result.phase
    if result.group:
        _points(by_frequency, result.group, _ORANGE, "group", "+")
    _points(by_frequency, phase, _BLUE, "phase")
    by_frequency.set(
        xlabel=_FREQUENCY, ylabel="Velocity (m/s)", xscale="log", ylim=(0, 1.5 * phase.velocity_mps.max())
    )
    by_frequency.legend(title="bars: one standard deviation")
    by_wavelength.errorbar(
        phase.velocity_mps, phase.wavelength_m, xerr=phase.std_mps, fmt=".", color=_BLUE, lw=0.7
    )
    by_wavelength.set(xlabel="Phase velocity (m/s)", ylabel="Wavelength (m)", yscale="log")
    by_wavelength.invert_yaxis()
    for axes in (by_frequency, by_wavelength):
        axes.grid(alpha=0.3)
        _plain_ticks(axes)
    return figure


def _pairs_figure(pairs: Sequence[LocalCurve]) -> Figure:
    figure = Figure((10, 5), layout="constrained")
    axes = figure.subplots()
    middles = np.array([np.add(local.from_xy_m, local.to_xy_m) / 2 for local in pairs])
    layout = Layout(middles)
    along_x = not np.ptp(middles[:, 1])
    place = middles[:, 0] if along_x else layout.position_m if layout.is_line else np.arange(len(pairs)) + 1
    wavelength_m = [local.curve.wavelength_m for local in pairs]
    velocity = np.concatenate([local.curve.velocity_mps for local in pairs])
    low, high = np.quantile(velocity, [0.02, 0.98])
    places = np.repeat(place, list(map(len, wavelength_m)))
    dots = axes.scatter(places, np.concatenate(wavelength_m), 60, velocity, marker="s", vmin=low, vmax=high)
    figure.colorbar(dots, label="Phase velocity (m/s)", extend="both")
    axes.set(
        xlabel="Middle of the pair (m)" if layout.is_line else "Pair", ylabel="Wavelength (m)", yscale="log"
    )
    axes.invert_yaxis()
    _plain_ticks(axes)
    return figure


def _points(axes: Axes, curve: DispersionCurve, colour: str, label: str, marker: str = ".") -> None:
    axes.errorbar(
        curve.frequency_hz, curve.velocity_mps, curve.std_mps, fmt=marker, color=colour, lw=0.7, label=label
    )


def _plain_ticks(axes: Axes) -> None:
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log":
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axis.set_minor_formatter(NullFormatter())
