"""The work behind `vswatch invert`, `forward` and `section`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import numpy as np

from surfwave.arrays import Floats
from surfwave.curve import DispersionCurve
from surfwave.dispersion.shots import Method
from surfwave.errors import NotMeasurableError, SurfwaveError
from surfwave.forward.modal import group_velocity, phase_velocity
from surfwave.ground import Ground, Profile
from surfwave.inversion.appraisal import fits_poorly, require_fit
from surfwave.inversion.constraints import Constraints, KnownLayer, LayerBounds
from surfwave.inversion.descent import Progress
from surfwave.inversion.genetic import invert_genetic
from surfwave.inversion.lateral import invert_section
from surfwave.inversion.least_squares import invert_least_squares
from surfwave.inversion.misfit import LEAST_POINTS
from surfwave.inversion.single_array import (
    apparent_velocity,
    invert_single_array,
    invert_single_array_section,
)
from surfwave.inversion.single_array_model import WavefieldModel
from surfwave.section import Section
from vswatch.errors import InputError
from vswatch.formats.curves import read_curve, read_local_curves
from vswatch.formats.table import TableOptions, write_csv

# Neighbouring frequencies of a computed curve differ by at most this ratio.
FREQUENCY_STEP = 1.03
# From crustal studies to ultrasound on concrete.
FREQUENCY_RANGE_HZ = (0.01, 1e6)
POOR_FIT_ADVICE = (
    "Remove points that lie on another mode, give --offsets for a curve from near its source, "
    "or try the other --method or wider bounds."
)


@dataclass(frozen=True)
class Search:
    layers: int | LayerBounds | None
    seed: int
    polish: bool


@dataclass(frozen=True, eq=False)
class Spread:
    """Where a curve was measured, and how."""

    offset_m: Floats
    method: Method


@dataclass(frozen=True, eq=False)
class Curves:
    """Velocities by each curve's name, with NaN where it does not exist. Only modes have a group velocity."""

    frequency_hz: Floats
    phase_mps: dict[str, Floats]
    group_mps: dict[str, Floats]

    @property
    def notes(self) -> list[str]:
        return [
            f"{name} is left out at {missing} of {len(velocity)} frequencies"
            + (", where it would be faster than the half-space's Vs" if self.group_mps else "")
            for name, velocity in self.phase_mps.items()
            if (missing := np.isnan(velocity).sum())
        ]

    def write(self, out: TextIO) -> None:
        blocks = []
        for mode, (name, velocity) in enumerate(self.phase_mps.items()):
            columns = {
                "frequency_hz": self.frequency_hz,
                "velocity_mps": velocity,
                "wavelength_m": velocity / self.frequency_hz,
            }
            if self.group_mps:
                columns |= {"group_velocity_mps": self.group_mps[name], "mode": np.full(len(velocity), mode)}
            blocks.append(np.column_stack(list(columns.values())))
        rows = np.vstack(blocks).astype(np.float32)
        write_csv(out, list(columns), rows[np.isfinite(rows).all(axis=1)])


def known_layers(texts: Sequence[str] | None) -> tuple[KnownLayer, ...]:
    layers = []
    for text in texts or ():
        if not 3 <= len(numbers := _numbers(text)) <= 5:
            raise InputError(
                f"--known-layer {text!r} is not a layer; write top, bottom and Vs, as in 0,0.15,1100"
            )
        layers.append(KnownLayer(*numbers))
    return tuple(layers)


def spread(text: str | None, method: Method) -> Spread | None:
    if text is None:
        return None
    offsets = np.array(_numbers(text))
    if len(np.unique(offsets)) < max(len(offsets), 2) or not np.all((offsets > 0) & np.isfinite(offsets)):
        raise InputError(f"--offsets {text!r} needs two or more different distances above 0, as in 6,8")
    return Spread(np.sort(offsets), method)


def read_invertible_curve(path: Path, options: TableOptions) -> DispersionCurve:
    curve = read_curve(path, options)
    if len(curve.frequency_hz) < LEAST_POINTS:
        raise InputError(
            f"{path}: has {len(curve.frequency_hz)} points, and a profile needs {LEAST_POINTS}; add more frequencies"
        )
    return curve


def invert(
    curve: DispersionCurve,
    constraints: Constraints,
    at: Spread | None,
    search: Search | None,
    progress: Progress,
) -> Profile:
    """The profile, unless the curve has earned none."""
    if search:
        profile = invert_genetic(
            curve,
            constraints,
            model=WavefieldModel(curve, at.offset_m, at.method) if at else None,
            layers=search.layers,
            seed=search.seed,
            polish=search.polish,
            progress=progress,
        )
    elif at:
        profile = invert_single_array(curve, at.offset_m, constraints, method=at.method, progress=progress)
    else:
        profile = invert_least_squares(curve, constraints, progress=progress)
    try:
        # A layering that the user imposed may be meant to fit roughly, and gets a warning alone.
        return profile if search and search.layers else require_fit(profile)
    except NotMeasurableError as error:
        raise NotMeasurableError(f"{error}. {POOR_FIT_ADVICE}") from error


def predict(ground: Ground, band_hz: tuple[float, float], modes: int, at: Spread | None) -> Curves:
    low, high = band_hz
    if not FREQUENCY_RANGE_HZ[0] <= low <= high <= FREQUENCY_RANGE_HZ[1]:
        raise InputError(
            "--band needs two frequencies between {:g} and {:g} Hz, the lower first".format(
                *FREQUENCY_RANGE_HZ
            )
        )
    frequency = np.geomspace(low, high, 1 + math.ceil(math.log(high / low, FREQUENCY_STEP)))
    if at:
        measured = apparent_velocity(ground, frequency, at.offset_m, method=at.method)
        return Curves(frequency, {f"{at.method} curve": measured}, {})
    layers = (ground.thickness_m, ground.vp_mps, ground.vs_mps, ground.density_kgm3)
    curves = Curves(
        frequency,
        {f"mode {mode}": phase_velocity(*layers, frequency, mode) for mode in range(modes)},
        {f"mode {mode}": group_velocity(*layers, frequency, mode) for mode in range(modes)},
    )
    if np.isnan(curves.phase_mps["mode 0"]).all():
        raise NotMeasurableError(
            f"from {low:g} to {high:g} Hz every wave leaks into the half-space, so no mode exists; "
            "give --offsets for the curve that receivers would measure"
        )
    return curves


def section(
    paths: Sequence[Path],
    options: TableOptions,
    constraints: Constraints,
    full_wave: Method | None,
    lateral_std: float,
    progress: Progress,
) -> Section:
    """`full_wave` is the method that measured the pairs, or None for the fundamental mode."""
    curves = []
    for path in paths:
        curves += read_local_curves(path, options)
        if full_wave and curves[-1].source_xy_m is None:
            raise InputError(f"{path}: --full-wave needs each pair's source; add source_x_m and source_y_m")
    try:
        if full_wave:
            return invert_single_array_section(
                curves, constraints, method=full_wave, lateral_std=lateral_std, progress=progress
            )
        return invert_section(curves, None, constraints, lateral_std=lateral_std, progress=progress)
    except SurfwaveError as error:
        raise InputError(f"{', '.join(map(str, paths))}: {error}") from error


def profile_summary(profile: Profile) -> str:
    lines = [
        f"Misfit {profile.misfit_percent:.2g}%; the curve sees down to {profile.resolved_depth_m:.3g} m."
    ]
    lines += [f"Vs to {a.depth_m:g} m: {a.vs_mps:.0f} ± {a.std_mps:.0f} m/s" for a in profile.averages]
    lines += [f"Warning: {note}" for note in profile.notes]
    if fits_poorly(profile):
        lines.append(POOR_FIT_ADVICE)
    return "\n".join(lines)


def section_summary(result: Section) -> str:
    return (
        f"Misfit {result.misfit_percent:.2g}%; {len(result.xy_m)} columns, "
        f"which see down to {result.resolved_depth_m.min():.3g}-{result.resolved_depth_m.max():.3g} m."
    )


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        return []
