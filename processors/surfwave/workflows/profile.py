"""From a passive recording to a Vs profile, for `vswatch profile` and for the library."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from surfwave.arrays import Floats
from surfwave.curve import DispersionCurve
from surfwave.errors import NotMeasurableError
from surfwave.geometry.layout import Layout
from surfwave.ground import Profile
from surfwave.interferometry.arrivals import ENOUGH_WINDOWS
from surfwave.interferometry.settings import StackSettings
from surfwave.interferometry.stack import Stack
from surfwave.inversion.automatic import invert_automatically
from surfwave.inversion.constraints import UNCONSTRAINED, Constraints
from surfwave.inversion.layering import middles
from surfwave.workflows.band import Band
from surfwave.workflows.chain import Chain, Recording
from surfwave.workflows.streams import Coordinates, Polarities, Responses, StreamSeries, StreamTrace

# The profiles of a recording's halves agree if they differ by less than this share, in any layer and in their shape.
HALVES_SHARE = 0.15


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


@dataclass(frozen=True, eq=False)
class ProfileSteps:
    """How far a recording came. With no `profile`, `reason` says why the first step that is absent failed.

    `halves` are the same steps for each half of a recording that gave a profile.
    """

    chain: Chain | None = None
    curve: DispersionCurve | None = None
    profile: Profile | None = None
    reason: str | None = None
    halves: tuple["ProfileSteps", ...] = ()

    @property
    def half_vs_mps(self) -> Floats:
        """Each half's Vs [half, layer] in the whole profile's layers; NaN where a half has none, or sees less deep."""
        assert self.profile
        depth_m, vs_mps = middles(self.profile.top_m), np.full((2, len(self.profile.top_m)), np.nan)
        for row, half in zip(vs_mps, self.halves, strict=False):
            if half.profile:
                seen = self.profile.resolved & (self.profile.top_m < half.profile.resolved_depth_m)
                row[seen] = half.profile.vs_mps[half.profile.ground.layer_at(depth_m[seen])]
        return vs_mps

    @property
    def halves_sentence(self) -> tuple[bool, str]:
        """Whether the halves of the recording confirm the profile, and that in words."""
        assert self.profile
        for name, half in zip(("first", "second"), self.halves, strict=False):
            if half.profile is None:
                return (
                    False,
                    f"The {name} half of the recording gives no profile to check this one: {half.reason}.",
                )
        both = np.isfinite(self.half_vs_mps).all(axis=0)
        (first, second), top_m = self.half_vs_mps[:, both], self.profile.top_m[both]
        apart = np.log(first / second)
        if max(np.abs(apart).max(), np.ptp(apart)) < HALVES_SHARE:
            return (
                True,
                f"The two halves of the recording agree to within {np.abs(apart).max():.0%} in every layer.",
            )
        upper, lower = sorted([int(apart.argmin()), len(apart) - 1 - int(apart[::-1].argmax())])
        return False, (
            f"The two halves of the recording do not agree. At {top_m[upper]:g} and at {top_m[lower]:g} m, the first "
            f"gives {first[upper]:.0f} and {first[lower]:.0f} m/s, and the second {second[upper]:.0f} and "
            f"{second[lower]:.0f} m/s. Record for longer."
        )

    @property
    def warnings(self) -> list[str]:
        """What a reader must know of the profile, and of the windows that its curve was measured on."""
        warnings = list(self.profile.notes if self.profile else ())
        selection = self.chain.selection if self.chain and self.curve else None
        if selection and selection.used < ENOUGH_WINDOWS:
            warnings.append(
                f"Only {selection.used} windows were usable, and a steady curve takes {ENOUGH_WINDOWS}; "
                "record for longer."
            )
        if self.halves and not (halves := self.halves_sentence)[0]:
            warnings.append(halves[1])
        return warnings


def measure_profile(recording: Recording, band_hz: Band | None, constraints: Constraints) -> ProfileSteps:
    """The steps for the whole recording, and then in the same band for each half of it."""
    whole = _measure(recording, band_hz, constraints)
    if not (whole.chain and whole.profile):
        return whole
    band_hz = whole.chain.settings.band_hz
    return replace(whole, halves=tuple(_measure(half, band_hz, constraints) for half in recording.halves()))


def _measure(recording: Recording, band_hz: Band | None, constraints: Constraints) -> ProfileSteps:
    """Choose the band if none is given, stack the whole recording, and invert the curve of the sum."""
    chain, curve = None, None
    try:
        chain = Chain(recording.layout, recording.sensors, StackSettings(band_hz or recording.band()))
        for block in recording.blocks(chain.settings.band_hz[1]):
            chain.take(block)
        curve = chain.curve()
        assert chain.total
        return ProfileSteps(chain, curve, invert_automatically(curve, chain.total, chain.layout, constraints))
    except NotMeasurableError as error:
        return ProfileSteps(chain, curve, reason=str(error))


def profile_from_stream(
    stream: Iterable[StreamTrace],
    coordinates_m: Coordinates,
    *,
    band_hz: tuple[float, float] | None = None,
    road_xy_m: ArrayLike | None = None,
    constraints: Constraints = UNCONSTRAINED,
    polarity: Polarities | None = None,
    response: Responses | None = None,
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
        polarity: -1 for each id whose channel points down. The others are taken to be 1.
        response: Each id's natural frequency in Hz and its damping, as a share of critical, where the instruments
            differ. An accelerometer's frequency is `math.inf`. Give it for all ids, or for none.

    Returns:
        The profile, with its curve, its stack, the geophones' states and any warnings.

    Raises:
        InvalidInputError: The coordinates are malformed or name no trace, or the sampling is too slow for the band.
        NotMeasurableError: The recording holds no surface wave, or no profile fits it. The message says why.
    """
    recording = StreamSeries.of(stream, coordinates_m, road_xy_m, polarity, response).recording()
    steps = measure_profile(recording, band_hz, constraints)
    if not (steps.chain and steps.chain.total and steps.curve and steps.profile):
        raise NotMeasurableError(steps.reason)
    states = dict(zip(coordinates_m, steps.chain.usual_states, strict=True))
    return Sounding(
        steps.profile, steps.curve, steps.chain.total, recording.layout, states, tuple(steps.warnings)
    )
