"""The daemon's steps on a whole recording: choose the band, stack, check the geophones, measure and invert."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from surfwave.curve import DispersionCurve
from surfwave.dispersion.passive import measure_dispersion
from surfwave.errors import NotMeasurableError
from surfwave.ground import Profile
from surfwave.interferometry.settings import StackSettings
from surfwave.interferometry.stack import Selection, Stack
from surfwave.inversion.automatic import invert_automatically
from surfwave.inversion.constraints import Constraints
from surfwave.quality.states import Geophones
from surfwave.workflows.band import Band
from surfwave.workflows.stacks import result_warnings, sum_stacks, usual_states
from vswatch.commands.recording import Recording, better_band
from vswatch.config.stations import Stations
from vswatch.views.faults import fault_sentences


@dataclass(frozen=True, eq=False)
class Measured:
    """What a recording gave. With no `profile`, `reason` says at which step it failed, and why.

    `geophones` holds their states in each stack.
    """

    name: str
    stations: Stations
    span_ns: tuple[int, int]
    band_is_given: bool
    notes: Sequence[str]
    band_hz: Band | None = None
    geophones: Sequence[Geophones] = ()
    selection: Selection | None = None
    stack: Stack | None = None
    curve: DispersionCurve | None = None
    profile: Profile | None = None
    reason: str | None = None

    @property
    def usual_states(self) -> tuple[str, ...]:
        return usual_states([each.state for each in self.geophones]) or ("not known",) * len(
            self.stations.ids
        )

    @property
    def warnings(self) -> list[str]:
        """Those of the profile first, then those of the data."""
        return [*result_warnings(self.profile, self.selection if self.curve else None), *self._faults()]

    def _faults(self) -> Iterator[str]:
        """Stacks with the same states are told together, by the last of them."""
        counts = Counter(each.state for each in self.geophones)
        for state, last in {each.state: each for each in self.geophones}.items():
            for sentence in fault_sentences(self.stations.ids, self.stations.layout, last):
                yield f"In {counts[state]} of {len(self.geophones)} stacks: {sentence}"


def measure_recording(recording: Recording, band_hz: Band | None, constraints: Constraints) -> Measured:
    layout = recording.stations.layout
    measured = Measured(recording.name, recording.stations, recording.span_ns, bool(band_hz), recording.notes)
    try:
        measured = _stacked(measured, recording, StackSettings(band_hz or recording.band()))
        if measured.stack is None:
            raise NotMeasurableError(measured.reason)
        curve = measure_dispersion(measured.stack, layout)
    except NotMeasurableError as error:
        return replace(measured, reason=f"No curve: {error}.{_advice(recording, band_hz)}")
    try:
        profile = invert_automatically(curve, measured.stack, layout, constraints)
    except NotMeasurableError as error:
        return replace(measured, curve=curve, reason=f"No profile: {error}.")
    return replace(measured, curve=curve, profile=profile, reason=None)


def _stacked(measured: Measured, recording: Recording, settings: StackSettings) -> Measured:
    summed = sum_stacks(recording.records(settings.band_hz[1]), recording.stations.layout, settings)
    return replace(measured, band_hz=settings.band_hz, **vars(summed))


def _advice(recording: Recording, given: Band | None) -> str:
    with suppress(NotMeasurableError):
        if given and (found := recording.band()) != given:
            return f" {better_band(given, found)}"
    return ""
