"""The daemon's steps on a whole recording: choose the band, stack, check the geophones, measure and invert."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from surfwave.band import Band
from surfwave.curve import DispersionCurve
from surfwave.dispersion.passive import measure_dispersion
from surfwave.errors import NotMeasurableError
from surfwave.ground import Profile
from surfwave.interferometry.arrivals import ENOUGH_WINDOWS
from surfwave.interferometry.settings import StackSettings
from surfwave.interferometry.stack import Selection, Stack
from surfwave.interferometry.stacking import stack_windows
from surfwave.inversion.appraisal import fits_poorly
from surfwave.inversion.automatic import invert_automatically
from surfwave.inversion.constraints import Constraints
from surfwave.quality.geophones import check_geophones
from vswatch.commands.recording import Recording, better_band, usual_states
from vswatch.config.stations import Stations

_CORRECTED = ("reversed", "clock")


@dataclass(frozen=True, eq=False)
class Measured:
    """What a recording gave. With no `profile`, `reason` says at which step it failed, and why.

    `states` holds each geophone's state in each stack.
    """

    name: str
    stations: Stations
    span_ns: tuple[int, int]
    band_is_given: bool
    notes: Sequence[str]
    band_hz: Band | None = None
    states: Sequence[tuple[str, ...]] = ()
    selection: Selection | None = None
    stack: Stack | None = None
    curve: DispersionCurve | None = None
    profile: Profile | None = None
    reason: str | None = None

    @property
    def usual_states(self) -> tuple[str, ...]:
        return usual_states(self.states) or ("not known",) * len(self.stations.ids)

    @property
    def warnings(self) -> list[str]:
        """Those of the profile first, then those of the data."""
        warnings = list(self.profile.notes if self.profile else ())
        if self.profile and fits_poorly(self.profile):
            warnings.append("The profile misses the curve by more than the curve's errors allow.")
        if self.curve and self.selection and self.selection.used < ENOUGH_WINDOWS:
            warnings.append(
                f"Only {self.selection.used} windows were usable, and a steady curve takes {ENOUGH_WINDOWS}; "
                "record for longer."
            )
        return [*warnings, *self._faults()]

    def _faults(self) -> Iterator[str]:
        for channel, own in zip(self.stations.ids, zip(*self.states, strict=True), strict=False):
            for state, count in Counter(own).items():
                if state != "ok":
                    done = "corrected" if state in _CORRECTED else "left out"
                    yield f"Geophone {channel} had the fault “{state}” in {count} of {len(own)} stacks, and was {done}."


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
    """The sum of all stacks, each corrected for its own faulty geophones."""
    layout, states, reasons = recording.stations.layout, [], {}
    total: Stack | None = None
    selection: Selection | None = None
    geophones = None
    for record, screened in recording.records(settings.band_hz[1]):
        stacked = stack_windows(*record, layout, settings)
        geophones = check_geophones(stacked.stack, layout, screened, None, geophones)
        selection = selection + stacked.selection if selection else stacked.selection
        reasons[stacked.selection.windows] = stacked.reason
        if stacked.stack:
            corrected = stacked.stack.corrected(geophones.gain, geophones.late_s)
            total = total + corrected if total else corrected
        states.append((bool(stacked.stack), geophones.state))
    # A scrap at a recording's end, in which some channels have stopped, says nothing of their geophones.
    judged = [state for used, state in states if used or total is None]
    reason = reasons[max(reasons)] if reasons else "too little data"
    return replace(
        measured, band_hz=settings.band_hz, states=judged, selection=selection, stack=total, reason=reason
    )


def _advice(recording: Recording, given: Band | None) -> str:
    with suppress(NotMeasurableError):
        if given and (found := recording.band()) != given:
            return f" {better_band(given, found)}"
    return ""
