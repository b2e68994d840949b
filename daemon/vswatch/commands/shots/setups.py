"""A hammer survey, from its files to its curves."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TextIO

from surfwave.curve import LocalCurve
from surfwave.dispersion.combining import Velocities
from surfwave.dispersion.shots import ShotMeasurement, ShotSettings, measure_pairs, measure_shot
from surfwave.dispersion.source import sides, with_source_checked
from surfwave.errors import InvalidInputError, NotMeasurableError
from surfwave.gather import Gather
from vswatch.commands.shots.geometry import Geometry
from vswatch.errors import InputError
from vswatch.formats.curves import write_curve
from vswatch.formats.recorders.shot_records import read_shots
from vswatch.formats.targets import write_dinver, write_swprepost


@dataclass(frozen=True, eq=False)
class ShotSetup:
    """The shots struck at one place and heard by the same receivers, or by those on one `side` of it."""

    first_file: str
    shots: list[Gather]
    side: str = ""
    notes: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        more = len(self.shots) - 1
        return self.first_file + (f" and {more} more shot{'s' * (more > 1)}" if more else "") + self.side


@dataclass(frozen=True, eq=False)
class MeasuredSetup:
    setup: ShotSetup
    measurement: ShotMeasurement
    pairs: Sequence[LocalCurve]


def read_setups(
    paths: Sequence[Path], geometry: Geometry, rate_hz: float | None, skipped: list[str] | None = None
) -> list[ShotSetup]:
    """Given `skipped`, a file or shot that is in no set-up is named there; otherwise it is an error."""
    geometry.check(len(paths))
    if rate_hz is not None and not 0 < rate_hz < float("inf"):
        raise InputError(f"--rate is {rate_hz:g}; give the samples a second")
    resolved = [path.resolve() for path in paths]
    for index, path in enumerate(resolved):
        if path in resolved[:index]:
            raise InputError(
                f"{paths[index]}: is given twice, and would pass for a perfect repeat; give it once"
            )
    setups: list[ShotSetup] = []
    problems: list[str] = []
    for shot in read_shots(paths, rate_hz, problems, geometry.pattern):
        try:
            parts = _setups_of(shot.name, geometry.gather(shot))
        except InputError as error:
            problems.append(str(error))
            continue
        for part in parts:
            if same := next((each for each in setups if part.shots[0].same_setup(each.shots[0])), None):
                same.shots.extend(part.shots)
                same.notes.extend(part.notes)
            else:
                setups.append(part)
    if not setups:
        raise InputError(_all_failed(problems))
    if skipped is not None:
        skipped += problems
    elif problems:
        raise InputError(problems[0])
    return setups


def measure_setups(
    setups: Sequence[ShotSetup],
    unread: Sequence[str],
    settings: ShotSettings,
    pair_length_m: float | None,
    tell: Callable[[str], None],
) -> list[MeasuredSetup]:
    """Measure each set-up, and its pairs if they have a length. One that fails is told of and left out."""
    measured, problems, invalid = [], list(unread), bool(unread)
    for setup in setups:
        try:
            found = measure_shot(setup.shots, settings)
            pairs = [] if pair_length_m is None else measure_pairs(found, settings, pair_length_m)
        except (InvalidInputError, NotMeasurableError) as error:
            problems.append("; ".join([f"{setup.name}: {error}", *setup.notes]))
            invalid |= isinstance(error, InvalidInputError)
            continue
        measured.append(MeasuredSetup(setup, found, pairs))
        for line in setup.notes:
            tell(line)
        for line in (_summary(measured[-1]), *found.shot.notes, *found.velocities.notes):
            tell(f"{setup.name}: {line}")
    if not measured:
        raise (InputError if invalid else NotMeasurableError)(_all_failed(problems))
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


def _setups_of(name: str, stated: Gather) -> list[ShotSetup]:
    """One shot's set-up, with its source where the traces put it; two if that is within the line."""
    try:
        gather = with_source_checked(stated)
    except InvalidInputError as error:
        raise InputError(f"{name}: {error} with --source X,Y or --offset M") from error
    parts = sides(gather)
    setups = [ShotSetup(name, [part], f", {_side(part)}" * (len(parts) > 1)) for part in parts]
    if gather is not stated:
        setups[0].notes.append(
            f"{name}: the source is said to be {math.dist(stated.source_xy_m, gather.source_xy_m):.3g} m from where "
            "the waves are loudest and earliest, and is moved there, to {:.10g},{:.10g}; ".format(
                *gather.source_xy_m
            )
            + "give its exact place with --source X,Y"
        )
    return setups


def _side(gather: Gather) -> str:
    x, y = gather.receiver_xy_m[gather.offset_m.argmax()]
    return f"towards {x:.10g} m" if y == 0 else f"towards {x:.10g}, {y:.10g} m"


def _all_failed(problems: Sequence[str]) -> str:
    return problems[0] + " (no other set-up gives a curve either)" * (len(problems) > 1)


def _summary(measured: MeasuredSetup) -> str:
    offset_m, curve = measured.measurement.shot.gather.offset_m, measured.measurement.curve
    return (
        f"{len(offset_m)} receivers at {offset_m.min():.4g} to {offset_m.max():.4g} m from the source give "
        f"{curve.frequency_hz[0]:.4g} to {curve.frequency_hz[-1]:.4g} Hz, "
        f"wavelengths of {curve.wavelength_m.min():.3g} to {curve.wavelength_m.max():.3g} m"
    ) + (f", and curves for {len(measured.pairs)} pairs" if measured.pairs else "")
