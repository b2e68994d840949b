"""A profile beside its fit, and a model beside its curves."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from surfwave.arrays import Floats
from surfwave.curve import DispersionCurve
from surfwave.ground import Ground, Profile

_BLUE, _ORANGE, _INK = "#0072b2", "#d55e00", "#17232e"
_SERIES = (_BLUE, _ORANGE, "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_STD_TO_90_PERCENT = 1.645


def profile_figure(curve: DispersionCurve, profile: Profile) -> Figure:
    figure = Figure((9.5, 4.6), layout="constrained")
    fit, depth = figure.subplots(1, 2, width_ratios=(3, 2))
    fit.errorbar(
        curve.frequency_hz,
        curve.velocity_mps,
        curve.std_mps,
        fmt="o",
        ms=3,
        lw=0.7,
        color=_INK,
        label="measured ± 1 std",
    )
    fit.plot(
        profile.fitted.frequency_hz, profile.fitted.velocity_mps, color=_ORANGE, label="fitted", zorder=3
    )
    fit.set(xlabel="Frequency (Hz)", ylabel="Phase velocity (m/s)")
    fit.set_title(f"Misfit {profile.misfit_percent:.2g}% ({profile.method})")
    fit.legend(frameon=False)

    bottom_m = 1.2 * profile.resolved_depth_m
    shown = profile.top_m < bottom_m
    edges = np.append(profile.top_m[shown], bottom_m)
    vs, band = profile.vs_mps[shown], _STD_TO_90_PERCENT * profile.std_mps[shown]
    low = np.maximum(vs - band, 0)
    depth.stairs(
        vs + band,
        edges,
        baseline=low,
        orientation="horizontal",
        fill=True,
        color=_BLUE,
        alpha=0.2,
        label="90% band",
    )
    _steps(depth, vs, edges, _BLUE, "Vs")
    depth.axhspan(
        profile.resolved_depth_m, bottom_m, color="#d9dee3", alpha=0.75, zorder=3, label="not resolved"
    )
    depth.set(xlabel="Vs (m/s)", ylabel="Depth (m)", ylim=(bottom_m, 0), xlim=(0, None))
    depth.set_title(
        "  ".join(f"Vs{a.depth_m:g} {a.vs_mps:.0f} ± {a.std_mps:.0f}" for a in profile.averages), size=10
    )
    depth.legend(frameon=False, loc="lower left")
    return figure


def model_figure(
    ground: Ground, frequency_hz: Floats, phase_mps: Mapping[str, Floats], group_mps: Mapping[str, Floats]
) -> Figure:
    """Curves by their names, with NaN where one does not exist."""
    figure = Figure((9.5, 4.6), layout="constrained")
    curves, depth = figure.subplots(1, 2, width_ratios=(3, 2))
    for number, (name, velocity) in enumerate(phase_mps.items()):
        colour = _SERIES[number % len(_SERIES)]
        curves.plot(frequency_hz, velocity, color=colour, label=name)
        if name in group_mps:
            curves.plot(frequency_hz, group_mps[name], "--", color=colour, lw=1)
    curves.set(xlabel="Frequency (Hz)", ylabel="Velocity (m/s)")
    curves.set_title("Phase (solid) and group (dashed) velocity" if group_mps else "Phase velocity")
    curves.legend(frameon=False)
    bottom_m = 1.3 * ground.top_m[-1] or 1.0
    _steps(depth, ground.vs_mps, np.append(ground.top_m, bottom_m), _BLUE, "Vs")
    depth.set(xlabel="Vs (m/s)", ylabel="Depth (m)", ylim=(bottom_m, 0), xlim=(0, None), title="Model")
    return figure


def _steps(axes: Axes, values: Floats, edges_m: Floats, colour: str, label: str) -> None:
    axes.stairs(values, edges_m, baseline=None, orientation="horizontal", color=colour, lw=2, label=label)
