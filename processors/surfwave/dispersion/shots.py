"""Dispersion from hammer shots: of one pair, of a line, and of every pair along a line or grid.

Real shots at Wellington and Oysand were used in choosing the thresholds of the shot methods.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress
from typing import Literal, get_args

import numpy as np

from surfwave.arrays import Floats, Integers
from surfwave.curve import DispersionCurve, LocalCurve
from surfwave.dispersion.combining import Velocities, agreeing, composite, line_velocities, pair_velocities
from surfwave.dispersion.cycles import recover_cycles
from surfwave.dispersion.delays import measure_delays
from surfwave.dispersion.guide import arrival_times, require_outward_travel, with_polarity_mended
from surfwave.dispersion.masw import VELOCITY_RANGE_MPS, masw
from surfwave.dispersion.pairing import local_pairs, spread_pairs
from surfwave.dispersion.phase_shift import DispersionImage
from surfwave.dispersion.shot_stack import Shot, stack_shots
from surfwave.dispersion.source import with_source_checked
from surfwave.errors import InvalidInputError, NotMeasurableError
from surfwave.gather import Gather

Method = Literal["hw-phase", "hwaw", "sasw", "masw"]

# Fewer receivers than this make no image worth following, so their pairs are measured each on its own.
_FEWEST_FOR_IMAGE = 6
# Classic SASW discards wavelengths over this many times the distance from the source to the first receiver.
_SASW_LONGEST = 2.0
# A pair that differs from its line by more than this factor has met another wave or a faulty geophone.
_WIDEST_DEPARTURE = 1.6
# A whole line that is less certain than this is following noise, such as passing traffic.
_LINE_STD_RATIO = 0.06


@dataclass(frozen=True)
class ShotSettings:
    """How hammer shots are measured.

    Attributes:
        method: "hw-phase" (Park and Cho 2008), "hwaw" (Park, Kim and Lee 2004), "sasw" (the cross-power
            spectrum's phase), or "masw" (the phase-shift image, which needs six receivers).
        band_hz: The lowest and highest frequency. By default they are found from the data.
        velocity_mps: The least and greatest phase velocity that is considered.

    Raises:
        InvalidInputError: The method is unknown, or a range is not two rising numbers above 0.
    """

    method: Method = "hw-phase"
    band_hz: tuple[float, float] | None = None
    velocity_mps: tuple[float, float] = VELOCITY_RANGE_MPS

    def __post_init__(self) -> None:
        if self.method not in get_args(Method):
            raise InvalidInputError(f"there is no method {self.method!r}; use {', '.join(get_args(Method))}")
        for name, limits in (("band", self.band_hz), ("range of velocities", self.velocity_mps)):
            if limits and not 0 < limits[0] < limits[1] < np.inf:
                raise InvalidInputError(
                    f"the {name} is {limits[0]:g} to {limits[1]:g}; give two numbers above 0, the lower first"
                )


@dataclass(frozen=True, eq=False)
class ShotMeasurement:
    """The result of one set-up of source and receivers. Its `curve` is `velocities.phase`.

    Attributes:
        shot: The stacked shot, with notes on what was corrected.
        velocities: The measured velocities, with notes on what was left out.
        image: The dispersion image, or None with fewer than six receivers.
        guide: The image's picks, which chose the arrival and the cycle; or None.
    """

    shot: Shot
    velocities: Velocities
    image: DispersionImage | None = None
    guide: DispersionCurve | None = None

    @property
    def curve(self) -> DispersionCurve:
        return self.velocities.phase


def measure_shot(blows: Gather | Sequence[Gather], settings: ShotSettings | None = None) -> ShotMeasurement:
    """One dispersion curve from a hammer shot.

    HW-phase is equations 4, 12 and 13 of Park and Cho (2008), and HWAW equations 3 and 4 of Park, Kim and Lee
    (2004). Two receivers are measured as in those papers, near field and all, so invert their curve with
    `invert_single_array`. A line's curve is that of plane waves on one ridge, and its uncertainty includes the
    near field. Both sides of a source are taken together; where the ground may differ, pass each by itself.

    Args:
        blows: The shot, or its repeats with the same positions and rate, which are brought into step and stacked.
        settings: The method and its limits; by default, HW-phase.

    Returns:
        The `curve`, with the stack and the image that it came from.

    Raises:
        InvalidInputError: The gathers are malformed or unlike, or the traces are loudest and earliest away from
            the source.
        NotMeasurableError: No wave stands out of the noise, or its cycles cannot be counted.

    Example:
        A shot made from the full wavefield of a half-space gives its Rayleigh velocity, which is 186.5 m/s.

        >>> ground = Ground(*np.array([[0.0], [400], [200], [1900]]))
        >>> offset_m, bin_hz = 10 + 2.0 * np.arange(24), np.fft.rfftfreq(256, 1 / 250)[1:]
        >>> force = bin_hz**2 * np.exp(-((bin_hz / 35) ** 2) - 2j * np.pi * bin_hz * 0.1)
        >>> spectra = surface_response(ground, offset_m, bin_hz).T * force
        >>> traces = np.fft.irfft(np.pad(spectra, ((0, 0), (1, 0))))
        >>> gather = Gather(traces, 250, np.column_stack([offset_m, 0 * offset_m]), source_xy_m=(0, 0))
        >>> curve = measure_shot(gather, ShotSettings("hwaw")).curve
        >>> np.allclose(curve.at(np.array([20, 25, 30])).velocity_mps, 186.5, rtol=0.01)
        True
    """
    settings = settings or ShotSettings()
    shot = stack_shots(blows)
    count = len(shot.gather.traces)
    if count >= _FEWEST_FOR_IMAGE:
        return _line(shot, settings)
    if settings.method == "masw":
        raise NotMeasurableError(
            f"MASW needs {_FEWEST_FOR_IMAGE} receivers, and there are {count}; use a two-receiver method"
        )
    pairs = spread_pairs(shot.gather)
    if len(pairs) == 1:
        return ShotMeasurement(shot, _lone_pair(shot, pairs[0], settings))
    offset_m = shot.gather.offset_m
    parts = [
        found.as_plane_waves(offset_m[pair].mean()) for pair, found in _lone_pairs(shot, pairs, settings)
    ]
    return ShotMeasurement(shot, composite(parts).certain())


def composite_curve(measurements: Sequence[ShotMeasurement]) -> Velocities:
    """One curve from several set-ups, each weighted by its precision, which falls in its near field.

    Lines give one branch: a line that contradicts the others is left out, and so is what lies past a jump.

    Args:
        measurements: One or more results of `measure_shot`, with any numbers of receivers.

    Returns:
        The joint velocities. Their uncertainty includes the disagreement, and their `notes` say what was left out.

    Raises:
        NotMeasurableError: Fewer than five frequencies are left.
    """
    if len(measurements) == 1:
        return measurements[0].velocities
    parts = [
        each.velocities.as_plane_waves(each.shot.gather.offset_m.mean())
        if len(each.shot.gather.traces) == 2
        else each.velocities
        for each in measurements
    ]
    if not all(each.image for each in measurements):
        return composite(parts).certain()
    joined = agreeing(parts)
    notes = tuple(
        f"the set-up that runs from {shot.place(int(shot.gather.offset_m.argmin()))} to "
        f"{shot.place(int(shot.gather.offset_m.argmax()))} is left out: it differs widely from the others, "
        "as on another ridge or other ground"
        for shot in (each.shot for each in compress(measurements, ~joined))
    )
    whole = composite(list(compress(parts, joined))).certain()
    return replace(whole, notes=notes).on_one_branch().certain()


def measure_pairs(
    measurement: ShotMeasurement, settings: ShotSettings | None = None, length_m: float = 0.0
) -> list[LocalCurve]:
    """The curve of each receiver pair that is in line with the source, for `invert_section`.

    The curves keep their near field, as in Park, Kim and Lee (2004). The line's mode says which arrival and
    cycle to take.

    Args:
        measurement: From `measure_shot`.
        settings: The method and its limits; by default, HW-phase.
        length_m: The length that the pairs should have. By default they are neighbours.

    Returns:
        A curve for each pair that can be measured.

    Raises:
        InvalidInputError: The method is "masw", which has no pairs.
        NotMeasurableError: No pair gives a curve.
    """
    settings = settings or ShotSettings()
    if settings.method == "masw":
        raise InvalidInputError("MASW has no pairs; use hw-phase, hwaw or sasw")
    shot, guide = measurement.shot, measurement.guide
    pairs = local_pairs(shot.gather, length_m)
    found = _guided_pairs(shot, pairs, guide, settings) if guide else _lone_pairs(shot, pairs, settings)
    places = [(x, y) for x, y in shot.gather.receiver_xy_m.tolist()]
    return [
        LocalCurve(places[near], places[far], each.phase, shot.gather.source_xy_m)
        for (near, far), each in found
    ]


def _line(shot: Shot, settings: ShotSettings) -> ShotMeasurement:
    if (checked := with_source_checked(shot.gather)) is not shot.gather:
        raise InvalidInputError(
            "the waves are loudest and earliest at {:.10g}, {:.10g} m; put the source there".format(
                *checked.source_xy_m
            )
        )
    require_outward_travel(shot)
    centre_hz = shot.bands(settings.band_hz)
    image, guide = masw(shot, centre_hz, settings.velocity_mps)
    if (mended := with_polarity_mended(shot, guide)) is not shot:
        shot = mended
        image, guide = masw(shot, centre_hz, settings.velocity_mps)
    offset_m = shot.gather.offset_m
    found = Velocities(guide)
    if settings.method != "masw":
        # A mode that another hides in the image can still be told from it by its time of arrival.
        whole = guide.at(
            centre_hz[(centre_hz >= guide.frequency_hz[0]) & (centre_hz <= guide.frequency_hz[-1])]
        )
        pairs = spread_pairs(shot.gather)
        delays = measure_delays(shot, pairs, whole.frequency_hz, settings.method, arrival_times(shot, whole))
        found = line_velocities(delays, offset_m[pairs], whole.velocity_mps, settings.method == "hwaw")
    found = found.certain(_LINE_STD_RATIO).as_plane_waves(offset_m.mean())
    # Along a mode wavelength falls with frequency, so whatever lies below the longest is noise.
    frequency_hz = found.phase.frequency_hz
    found = found.where(frequency_hz >= frequency_hz[found.phase.wavelength_m.argmax()]).certain()
    found = found.on_one_branch().certain()
    # The pairs of a section follow the guide, and must keep to the same branch.
    low_hz, high_hz = found.phase.frequency_hz[[0, -1]]
    return ShotMeasurement(
        shot, found, image, guide.where((guide.frequency_hz >= low_hz) & (guide.frequency_hz <= high_hz))
    )


def _lone_pair(shot: Shot, pair: Integers, settings: ShotSettings) -> Velocities:
    centre_hz = shot.bands(settings.band_hz)
    path_m = float(np.diff(shot.gather.offset_m[pair])[0])
    slowest, fastest = settings.velocity_mps
    delays = measure_delays(shot, pair[None], centre_hz, settings.method)
    phase_s = recover_cycles(delays, np.sqrt(shot.strength(centre_hz)), (path_m / fastest, path_m / slowest))
    found = pair_velocities(delays, 0, delays.nearest(phase_s)[:, 0], path_m, settings.method == "hwaw")
    return _within(found, slowest, fastest, shot.gather.offset_m[pair[0]], settings)


def _lone_pairs(shot: Shot, pairs: Integers, settings: ShotSettings) -> list[tuple[Integers, Velocities]]:
    found, problem = [], NotMeasurableError("no two receivers lie one beyond the other from the source")
    for pair in pairs:
        try:
            found.append((pair, _lone_pair(shot, pair, settings)))
        except NotMeasurableError as error:
            problem = error
    if not found:
        raise problem
    return found


def _guided_pairs(
    shot: Shot, pairs: Integers, guide: DispersionCurve, settings: ShotSettings
) -> list[tuple[Integers, Velocities]]:
    offset_m = shot.gather.offset_m[pairs]
    path_m = np.diff(offset_m)
    delays = measure_delays(shot, pairs, guide.frequency_hz, settings.method, arrival_times(shot, guide))
    phase_s = delays.nearest(path_m / guide.velocity_mps)
    found = []
    for index, pair in enumerate(pairs):
        own = pair_velocities(delays, index, phase_s[:, index], path_m[index, 0], with_group=False)
        line_mps = guide.at(own.phase.frequency_hz).velocity_mps
        limits = line_mps / _WIDEST_DEPARTURE, line_mps * _WIDEST_DEPARTURE
        with suppress(NotMeasurableError):
            found.append((pair, _within(own, *limits, offset_m[index, 0], settings)))
    if not found:
        raise NotMeasurableError("no pair of that length in line with the source gives a curve")
    return found


def _within(
    found: Velocities,
    slowest: Floats | float,
    fastest: Floats | float,
    first_m: float,
    settings: ShotSettings,
) -> Velocities:
    phase = found.phase
    longest_m = _SASW_LONGEST * first_m if settings.method == "sasw" else np.inf
    possible = (phase.velocity_mps >= slowest) & (phase.velocity_mps <= fastest)
    return found.where(possible & (phase.wavelength_m <= longest_m)).certain()
