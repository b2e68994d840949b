"""Past stacks through the stages once more, with a cavity's waves added to their records, or with none."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from surfwave.arrays import Floats, Integers
from surfwave.curve import DispersionCurve
from surfwave.errors import NotMeasurableError
from surfwave.forward.voids import Scattering
from surfwave.ground import Cavity
from surfwave.imaging.baseline import RoadBaseline
from surfwave.interferometry.settings import StackSettings
from surfwave.inversion.constraints import UNCONSTRAINED, Constraints
from surfwave.inversion.least_squares import invert_least_squares
from surfwave.lazy import LazySequence
from surfwave.monitoring.baseline import Baseline
from surfwave.monitoring.settings import AlertSettings
from surfwave.monitoring.state import WatchState
from surfwave.monitoring.watching import watch
from surfwave.quality.states import Geophones
from surfwave.rehearsal.catches import Outcome, Report, reach_m
from surfwave.rehearsal.places import hearing_rows
from surfwave.rehearsal.traffic import Traffic, hear_traffic
from surfwave.scanning.known import KnownFeature, name_findings
from surfwave.scanning.scanning import BAND_RATIO, scan_road
from surfwave.waveforms.block import Waveforms
from surfwave.workflows.stages import Analysed, Screened, analyse_stack, stack_record

# The added waves reach beyond the band by these factors, since a window's bins hear their neighbours.
BAND_MARGINS = (0.8, 1.1)


@dataclass(frozen=True, eq=False)
class PastStack:
    """`read(top_hz)` gives its record, in which the faults of the `geophones` were found."""

    start_ns: int
    end_ns: int
    read: Callable[[float], Screened]
    geophones: Geophones
    weather: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Injection:
    """A cavity, with the `traffic` of each stack as its `hearing_rows` recorded it."""

    cavity: Cavity
    traffic: Sequence[Traffic]


@dataclass(frozen=True, eq=False)
class Rehearsal:
    """Some `stacks` and all that the stages were given with them. The baseline must know the road.

    `state` and `previous` are the detector's and the geophones' states before the first, and `curve` guides the scan.
    """

    stacks: Sequence[PastStack]
    baseline: Baseline
    stacking: StackSettings
    alerts: AlertSettings
    curve: DispersionCurve
    scan_top_hz: float
    state: WatchState | None = None
    previous: Geophones | None = None
    constraints: Constraints = UNCONSTRAINED
    known: Sequence[KnownFeature] = ()

    @property
    def road(self) -> RoadBaseline:
        assert self.baseline.road
        return self.baseline.road

    @property
    def wavelength_m(self) -> float:
        return self.road.waves.wavelength_m

    def listen(self, number: int, rows: Integers, top_hz: float) -> Traffic:
        """One stack's traffic, up to the top of the watch's band or of the scan's."""
        stack, low_hz = self.stacks[number], min(self.stacking.band_hz[0], top_hz / BAND_RATIO)
        band_hz = (BAND_MARGINS[0] * low_hz, BAND_MARGINS[1] * top_hz)
        return hear_traffic(stack.read(top_hz).corrected(stack.geophones), rows, self.baseline, band_hz)

    def watch(self, injection: Injection | None) -> Outcome:
        """The cavity opens as the first stack begins. The watch ends early, once it has an alert there."""
        state, previous, reports, images, passed_ns = self.state, self.previous, list[Report](), [], 0
        for stack, record in zip(self.stacks, self.records(injection, self.stacking.band_hz[1]), strict=True):
            analysed = self._analysed(record, previous)
            state = watch(
                state, self.baseline, analysed.stack, stack.end_ns, stack.weather, self.alerts, analysed.image
            ).state
            previous, passed_ns = analysed.geophones, passed_ns + stack.end_ns - stack.start_ns
            images.append(analysed.image)
            reports += [
                Report(each.x_m, each.y_m, each.depth_m, passed_ns, each.key)
                for each in state.alerts
                if each.x_m is not None and each.y_m is not None and each.change_percent < 0
            ]
            if injection and any(
                each.distance_m(injection.cavity) <= reach_m(injection.cavity, self.wavelength_m)
                for each in reports
            ):
                break
        found = reduce(add, filter(None, images)).map()
        return Outcome(tuple(reports), found.grid, found.score)

    def scan(self, injection: Injection | None) -> Outcome | str:
        """Or the reason why there is no scan. Of a long street, only the stretch around a cavity is scanned."""
        records, layout = self.records(injection, self.scan_top_hz), self.baseline.layout

        def corrected(number: int) -> Waveforms:
            return records[number].corrected(self.stacks[number].geophones)

        near_m = injection.cavity.point_m if injection else None
        try:
            whole = LazySequence(corrected, len(records))
            scan = scan_road(whole, layout, self.curve, self.scan_top_hz, self.constraints, near_m=near_m)
        except NotMeasurableError as error:
            return str(error)
        findings = name_findings(scan, self.known).findings
        reports = tuple(Report(each.x_m, each.y_m, each.depth_m, known=each.known) for each in findings)
        return Outcome(reports, scan.grid, scan.score)

    def records(self, injection: Injection | None, top_hz: float) -> Sequence[Screened]:
        """The stacks' records, as the geophones with all their faults would have made them over the cavity."""
        ground = invert_least_squares(self.baseline.curve, self.constraints).ground if injection else None

        def read(number: int) -> Screened:
            record = self.stacks[number].read(top_hz)
            if injection is None or ground is None:
                return record
            cavity, traffic = injection.cavity, injection.traffic[number]
            scattering = Scattering.of(cavity, ground, traffic.frames.frequency_hz, traffic.wavenumber)
            samples, valid, rate_hz = record.waveforms
            added = np.zeros_like(samples)
            added[hearing_rows(cavity, self.baseline.layout)] = traffic.scattered(scattering)
            added = _as_recorded(added, rate_hz, self.stacks[number].geophones)
            return replace(record, waveforms=Waveforms(samples + added * valid, valid, rate_hz))

        return LazySequence(read, len(self.stacks))

    def _analysed(self, record: Screened, previous: Geophones | None) -> Analysed:
        stacked, screening = stack_record(record, self.baseline.layout, self.stacking)
        return analyse_stack(stacked.stack, screening, self.baseline, previous, lambda: record)


def _as_recorded(samples: Floats, rate_hz: float, found: Geophones) -> Floats:
    """The inverse of `Geophones.undone`: the faults' opposites, in the opposite order."""
    healthy, valid = Geophones.healthy(len(samples)), np.ones(samples.shape, bool)
    response_rad = None if found.response_rad is None else -found.response_rad
    for opposite in (
        Geophones(found.state, found.sign, -found.late_s, found.response_hz, response_rad),
        replace(healthy, channel=None if found.channel is None else np.argsort(found.channel)),
        replace(healthy, drift_s=None if found.drift_s is None else -found.drift_s),
    ):
        samples, _ = opposite.undone(samples, valid, rate_hz)
    return samples
