"""A hammer survey, from its files to its curves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

from surfwave.curve import LocalCurve
from surfwave.dispersion.combining import Velocities
from surfwave.dispersion.shots import ShotMeasurement, ShotSettings, measure_pairs, measure_shot
from surfwave.errors import InvalidInputError, NotMeasurableError
from surfwave.gather import Gather
from vswatch.errors import InputError
from vswatch.formats.curves import write_curve
from vswatch.formats.recorders.blows import read_blows
from vswatch.formats.recorders.geometry import Geometry
from vswatch.formats.targets import write_dinver, write_swprepost


@dataclass(frozen=True, eq=False)
class Setup:
    """The blows struck at one place and heard by the same receivers."""

    first_file: str
    blows: list[Gather]

    @property
    def name(self) -> str:
        more = len(self.blows) - 1
        return self.first_file + (f" and {more} more blow{'s' * (more > 1)}" if more else "")


@dataclass(frozen=True, eq=False)
class MeasuredSetup:
    setup: Setup
    measurement: ShotMeasurement
    pairs: Sequence[LocalCurve]


def read_setups(paths: Sequence[Path], geometry: Geometry, rate_hz: float | None) -> list[Setup]:
    geometry.check(len(paths))
    if rate_hz is not None and not 0 < rate_hz < float("inf"):
        raise InputError(f"--rate is {rate_hz:g}; give the samples a second")
    resolved = [path.resolve() for path in paths]
    for index, path in enumerate(resolved):
        if path in resolved[:index]:
            raise InputError(
                f"{paths[index]}: is given twice, and would pass for a perfect repeat; give it once"
            )
    setups: list[Setup] = []
    for blow in read_blows(paths, rate_hz):
        gather = geometry.gather(blow)
        if same := next((setup for setup in setups if gather.same_setup(setup.blows[0])), None):
            same.blows.append(gather)
        else:
            setups.append(Setup(blow.name, [gather]))
    return setups


def measure_setups(
    setups: Sequence[Setup], settings: ShotSettings, pair_length_m: float | None, tell: Callable[[str], None]
) -> list[MeasuredSetup]:
    """Measure each set-up, and its pairs if they have a length. One that fails is told of and left out."""
    measured, problems = [], []
    for setup in setups:
        try:
            found = measure_shot(setup.blows, settings)
            pairs = [] if pair_length_m is None else measure_pairs(found, settings, pair_length_m)
        except InvalidInputError as error:
            raise InputError(f"{setup.name}: {error}") from error
        except NotMeasurableError as error:
            problems.append(f"{setup.name}: {error}")
            continue
        measured.append(MeasuredSetup(setup, found, pairs))
        for line in (_summary(measured[-1]), *found.shot.notes):
            tell(f"{setup.name}: {line}")
    if not measured:
        raise NotMeasurableError(
            problems[0] + (" (no other set-up gives a curve either)" * (len(problems) > 1))
        )
    for problem in problems:
        tell(f"left out {problem}")
    return measured


def write_velocities(out: TextIO, velocities: Velocities, form: str) -> None:
    if form == "csv":
        group = velocities.group
        further = {"group_velocity_mps": group.velocity_mps, "group_std_mps": group.std_mps} if group else {}
        write_curve(out, velocities.phase, further)
    else:
        (write_dinver if form == "dinver" else write_swprepost)(out, velocities.phase)


def _summary(measured: MeasuredSetup) -> str:
    offset_m, curve = measured.measurement.shot.gather.offset_m, measured.measurement.curve
    return (
        f"{len(offset_m)} receivers at {offset_m.min():.4g} to {offset_m.max():.4g} m from the source give "
        f"{curve.frequency_hz[0]:.4g} to {curve.frequency_hz[-1]:.4g} Hz, "
        f"wavelengths of {curve.wavelength_m.min():.3g} to {curve.wavelength_m.max():.3g} m"
    ) + (f", and curves for {len(measured.pairs)} pairs" if measured.pairs else "")
