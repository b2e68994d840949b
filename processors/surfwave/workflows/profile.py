"""From a passive recording to a Vs profile, by the steps of `vswatch profile`."""

from collections.abc import Iterable
from dataclasses import dataclass

from numpy.typing import ArrayLike

from surfwave.curve import DispersionCurve
from surfwave.dispersion.passive import measure_dispersion
from surfwave.errors import NotMeasurableError
from surfwave.geometry.layout import Layout
from surfwave.ground import Profile
from surfwave.interferometry.stack import Stack
from surfwave.inversion.automatic import invert_automatically
from surfwave.inversion.constraints import UNCONSTRAINED, Constraints
from surfwave.waveforms.block import STACK_NS
from surfwave.workflows.stacks import result_warnings, sum_stacks, usual_states
from surfwave.workflows.streams import Coordinates, StreamRecording, StreamTrace


@dataclass(frozen=True, eq=False)
class Sounding:
    """A profile, with the steps that led to it.

    Attributes:
        profile: Vs by depth below the array.
        curve: The measured dispersion curve that the profile was fitted to.
        stack: The recording's cross-spectra, with the geophones' faults undone. Its `band_hz` is the band used.
        layout: The geophones, in the order of the coordinates that were given.
        states: Each geophone's usual state, by its id: "ok", or a fault such as "dead", "reversed" or "clock".
        warnings: Sentences to show with the profile. They include `profile.notes`.
    """

    profile: Profile
    curve: DispersionCurve
    stack: Stack
    layout: Layout
    states: dict[str, str]
    warnings: tuple[str, ...]


def profile_from_stream(
    stream: Iterable[StreamTrace],
    coordinates_m: Coordinates,
    *,
    band_hz: tuple[float, float] | None = None,
    road_xy_m: ArrayLike | None = None,
    constraints: Constraints = UNCONSTRAINED,
) -> Sounding:
    """Measure a Vs profile from a recording of traffic or noise, as `vswatch profile` does.

    The traces are put on one time axis, and faulty geophones are corrected or left out. `stack_windows` stacks
    each ten minutes, and `measure_dispersion` measures their sum. The profile is that of `invert_least_squares`,
    unless the stack holds higher modes that flat layers explain; the full wavefield is then fitted.

    Args:
        stream: An ObsPy `Stream` of raw vertical traces, or any traces with `id`, `data`, `stats.sampling_rate`
            and `stats.starttime.ns`. They may differ in start and rate, and may have gaps. They are not changed.
        coordinates_m: Each geophone's (x, y), or on a slope (x, y, z), in metres, by the id of its traces.
            Other traces are ignored.
        band_hz: The lowest and highest frequency to stack. By default it is chosen from the data.
        road_xy_m: The road's centre line [point, 2], in the same coordinates. A line needs it only if the road
            crosses it, or runs beside it more than about 8 m away.
        constraints: What is known of the ground.

    Returns:
        The profile, with its curve, its stack, the geophones' states and any warnings.

    Raises:
        InvalidInputError: The coordinates are malformed or name no trace, or the sampling is too slow for the band.
        NotMeasurableError: The recording holds no surface wave, or no profile fits it. The message says why.
    """
    recording = StreamRecording.of(stream, coordinates_m, road_xy_m)
    layout, settings = recording.layout, recording.settings(band_hz)
    summed = sum_stacks(recording.screened(STACK_NS, settings.band_hz[1]), layout, settings)
    if summed.stack is None:
        raise NotMeasurableError(summed.reason)
    curve = measure_dispersion(summed.stack, layout)
    profile = invert_automatically(curve, summed.stack, layout, constraints)
    states = dict(zip(coordinates_m, usual_states([each.state for each in summed.geophones]), strict=True))
    return Sounding(
        profile, curve, summed.stack, layout, states, tuple(result_warnings(profile, summed.selection))
    )
