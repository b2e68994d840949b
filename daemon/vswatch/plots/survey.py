"""Figures of a survey: the operators side by side, and what the array heard."""

import textwrap
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from surfwave.arrays import Floats
from surfwave.curve import DispersionCurve
from surfwave.dispersion.passive import dispersion_image
from surfwave.dispersion.phase_shift import DispersionImage
from surfwave.gather import Gather
from surfwave.geometry.layout import Layout
from surfwave.geometry.reach import reach
from surfwave.interferometry.quality import fk_panel, slant_stack
from surfwave.workflows.survey import ArraySurvey, Trial
from vswatch.plots.plan import mark_plan
from vswatch.plots.saving import save_figure

_GREY, _BLUE, _ORANGE, _INK = "#b8c2cc", "#0072b2", "#d55e00", "#17232e"


def draw_survey(folder: Path, name: str, survey: ArraySurvey) -> None:
    save_figure(windows_figure(name, survey), folder / f"{name}-windows.png")
    if survey.trials and all(trial.tau_p_variance is not None for trial in survey.trials):
        save_figure(operators_figure(name, survey), folder / f"{name}-operators.png")


def operators_figure(name: str, survey: ArraySurvey) -> Figure:
    figure = Figure((3.2 * len(survey.trials) + 1, 10), layout="constrained")
    figure.suptitle(
        f"{name}: gather, tau-p and f-k of {'the usable' if survey.selected else 'all'} windows",
        parse_math=False,
    )
    panels = figure.subplots(3, len(survey.trials), sharex="row", sharey="row")
    for trial, (top, middle, bottom) in zip(survey.trials, panels.T, strict=True):
        _draw_gather(top, trial.gather, survey.layout.spacing_m)
        top.set_title(_caption(trial), fontsize=10)
        slanted = slant_stack(trial.gather)
        _draw_amplitude(middle, 1e3 * slanted.slowness_spm, slanted.intercept_s, slanted.amplitude.T)
        middle.set(xlabel="Slowness (ms/m)", ylim=top.get_ylim())
        middle.set_title(f"variance {trial.tau_p_variance:.2e}", fontsize=10)
        # An area's offsets lie closer together than its geophones do.
        panel = fk_panel(trial.gather, survey.layout.spacing_m / (1 if survey.layout.is_line else 2))
        _draw_amplitude(bottom, panel.wavenumber_cpm, panel.frequency_hz, panel.amplitude)
        bottom.set(xlabel="Wavenumber (cycles/m)", ylim=(0, 1.15 * trial.settings.band_hz[1]))
    for axes, label in zip(panels[:, 0], ("Time (s)", "Intercept (s)", "Frequency (Hz)"), strict=True):
        axes.set_ylabel(label)
    scale = ScalarMappable(Normalize(0, 1), "viridis")
    figure.colorbar(
        scale, ax=panels[1:], label="Amplitude, against each panel's greatest", aspect=40, pad=0.01
    )
    return figure


def windows_figure(name: str, survey: ArraySurvey) -> Figure:
    figure = Figure((14, 4.8), layout="constrained")
    figure.suptitle(name, parse_math=False)
    _draw_plan(figure.add_subplot(131), survey)
    _draw_directions(figure.add_subplot(132, projection="polar"), survey)
    _draw_curve(figure.add_subplot(133), survey)
    return figure


def image_figure(image: DispersionImage, curve: DispersionCurve | None, layout: Layout) -> Figure:
    """The image, the curve, and the shortest and longest wavelengths that the array can see."""
    figure = Figure((9.5, 4.6), layout="constrained")
    axes, seen = figure.subplots(), reach(layout)
    _draw_dispersion(axes, image, curve)
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    for wavelength_m in (seen.shortest_wavelength_m, seen.longest_wavelength_m):
        axes.plot(image.frequency_hz, wavelength_m * image.frequency_hz, ":", color=_BLUE)
    return figure


def _caption(trial: Trial) -> str:
    stacking = ", phase-weighted" if trial.settings.stacking == "phase-weighted" else ""
    figures = [f"RMS ratio {trial.rms_ratio:.1%}"] if trial.rms_ratio else []
    figures += [f"{trial.apparent_velocity_mps:.0f} m/s"] if trial.apparent_velocity_mps else []
    return f"{trial.settings.operator}{stacking}\n{', '.join(figures)}"


def _draw_gather(axes: Axes, gather: Gather, spacing_m: float) -> None:
    """Each trace is scaled to its own peak."""
    width_m = min(spacing_m, gather.offset_m.max() / 10)
    for trace, offset_m in zip(gather.traces, gather.offset_m, strict=True):
        if trace.any():
            wiggle = offset_m + width_m * trace / np.abs(trace).max()
            axes.plot(wiggle, gather.time_s, color=_INK, linewidth=0.4)
            axes.fill_betweenx(gather.time_s, offset_m, np.maximum(wiggle, offset_m), color=_INK, linewidth=0)
    axes.set(xlabel="Offset (m)", ylim=(gather.time_s[-1], gather.time_s[0]))


def _draw_amplitude(axes: Axes, across: Floats, up: Floats, values: Floats) -> None:
    axes.pcolormesh(across, up, np.abs(values) / np.abs(values).max(), cmap="viridis", vmin=0, vmax=1)


def _draw_plan(axes: Axes, survey: ArraySurvey) -> None:
    layout = survey.layout
    axes.plot(*layout.xy_m.T, "v", color=_BLUE, label="geophone")
    if survey.trials:
        axes.plot(*layout.xy_m[survey.source], "*", color=_ORANGE, markersize=15, label="virtual source")
    if layout.road_xy_m is not None:
        axes.plot(*layout.road_xy_m.T, color=_GREY, linewidth=6, label="road")
    middle, half_m = (layout.xy_m.min(axis=0) + layout.xy_m.max(axis=0)) / 2, 0.85 * layout.aperture_m
    (left, bottom), (right, top) = middle - half_m, middle + half_m
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
    mark_plan(axes, layout.xy_m)
    axes.legend()


def _draw_directions(axes: Axes, survey: ArraySurvey) -> None:
    selection = survey.selection
    azimuth_rad = np.radians(selection.azimuth_deg)
    for counts, colour, label in (
        (selection.azimuth_windows, _GREY, f"coherent ({selection.coherent} of {selection.windows})"),
        (selection.azimuth_used, _BLUE, f"usable ({selection.used})"),
    ):
        axes.bar(azimuth_rad, counts, azimuth_rad[1], color=colour, label=label)
    axes.set_ylim(0, 1.05 * max(selection.azimuth_windows.max(), 1))
    one_sided = survey.layout.is_line and survey.layout.road_xy_m is None
    axes.set_title(
        "Windows by heading" + ("\n(a line cannot tell its two sides apart)" * one_sided), fontsize=10
    )
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.07), ncols=2, frameon=False)


def _draw_curve(axes: Axes, survey: ArraySurvey) -> None:
    curve = survey.curve
    if curve is None:
        axes.text(0.5, 0.5, textwrap.fill(f"No curve: {survey.reason}", 45), ha="center", va="center")
        axes.set_axis_off()
        return
    image = dispersion_image(survey.trials[0].stack, survey.layout) if survey.selected else None
    _draw_dispersion(axes, image, curve)


def _draw_dispersion(axes: Axes, image: DispersionImage | None, curve: DispersionCurve | None) -> None:
    if image:
        mesh = axes.pcolormesh(
            image.frequency_hz, image.velocity_mps, image.coherence.T, cmap="Greys", vmin=0, vmax=1.4
        )
        axes.figure.colorbar(mesh, label="Phase-shift coherence").ax.set_ylim(0, 1)
    if curve:
        points = curve.frequency_hz, curve.velocity_mps, curve.std_mps
        axes.errorbar(*points, fmt=".", color=_ORANGE, label="HW-phase ± 1 s.d.")
        axes.set_ylim(0.5 * curve.velocity_mps.min(), 1.6 * curve.velocity_mps.max())
        axes.legend(loc="upper right")
    axes.set(xlabel="Frequency (Hz)", ylabel="Phase velocity (m/s)")
