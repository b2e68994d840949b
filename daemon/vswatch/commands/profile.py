"""`vswatch profile`: from a recording to a curve, a profile and a report."""

import io
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from surfwave.dispersion.passive import dispersion_image
from surfwave.errors import NotMeasurableError
from surfwave.inversion.constraints import Constraints
from surfwave.workflows.band import Band
from surfwave.workflows.profile import ProfileSteps, measure_profile
from vswatch.commands.recording import (
    better_band,
    chain_warnings,
    make_output_folder,
    open_recording,
    recording_name,
    write_files,
)
from vswatch.config.stations import Stations
from vswatch.formats.channel_ids import in_counting_order
from vswatch.formats.curves import write_curve
from vswatch.formats.grounds import write_profile
from vswatch.plots.monitoring import plan_figure
from vswatch.plots.profile import profile_figure
from vswatch.plots.survey import image_figure
from vswatch.reports.pages import Picture, picture, render
from vswatch.sources.read_options import ReadOptions
from vswatch.times import MINUTE
from vswatch.views.documents import numbers

CURVE, PROFILE, REPORT = "curve.csv", "profile.csv", "report.html"


@dataclass(frozen=True, eq=False)
class Measured:
    """What a recording gave. With no profile, `reason` says at which step it failed, and why."""

    name: str
    stations: Stations
    span_ns: tuple[int, int]
    band_is_given: bool
    notes: Sequence[str]
    steps: ProfileSteps
    reason: str | None

    @property
    def usual_states(self) -> tuple[str, ...]:
        return (self.steps.chain and self.steps.chain.usual_states) or ("not known",) * len(self.stations.ids)

    @property
    def warnings(self) -> list[str]:
        return [*self.steps.warnings, *chain_warnings(self.steps.chain, self.stations)]


def measure_recording(
    paths: Sequence[Path],
    stations: Stations,
    reading: ReadOptions,
    band_hz: Band | None,
    constraints: Constraints,
    out: Path,
) -> Measured:
    name, advice = recording_name(paths), ""
    with open_recording(name, paths, stations, reading) as (recording, notes):
        make_output_folder(out)
        steps = measure_profile(recording, band_hz, constraints)
        with suppress(NotMeasurableError):
            if band_hz and not steps.curve and (found := recording.band()) != band_hz:
                advice = f" {better_band(band_hz, found)}"
    reason = steps.reason and f"No {'profile' if steps.curve else 'curve'}: {steps.reason}.{advice}"
    span_ns = recording.intervals[0].start_ns, recording.intervals[-1].end_ns
    return Measured(name, stations, span_ns, bool(band_hz), notes, steps, reason)


def write_results(folder: Path, measured: Measured) -> None:
    curve, profile = io.StringIO(), io.StringIO()
    if measured.steps.curve:
        write_curve(curve, measured.steps.curve)
    if measured.steps.profile:
        write_profile(profile, measured.steps.profile)
    write_files(folder, {CURVE: curve.getvalue(), PROFILE: profile.getvalue(), REPORT: _report(measured)})


def summary(measured: Measured) -> list[str]:
    lines = [f"Note: {note}" for note in measured.notes]
    if measured.steps.chain:
        lines.append(f"Band: {_band(measured)}.")
    if curve := measured.steps.curve:
        ends = (*curve.frequency_hz[[0, -1]], *curve.velocity_mps[[0, -1]])
        lines.append("Curve: {:.3g} to {:.3g} Hz, {:.0f} to {:.0f} m/s.".format(*ends))
    if profile := measured.steps.profile:
        lines.append(
            f"Misfit {profile.misfit_percent:.2g}%; the curve sees down to {profile.resolved_depth_m:.3g} m."
        )
        lines += [f"Vs to {a.depth_m:g} m: {a.vs_mps:.0f} ± {a.std_mps:.0f} m/s" for a in profile.averages]
    return lines + [f"Warning: {warning}" for warning in measured.warnings]


def _band(measured: Measured) -> str:
    if not measured.steps.chain:
        return "none was found"
    return "{:g} to {:g} Hz, ".format(*measured.steps.chain.settings.band_hz) + (
        "as given" if measured.band_is_given else "chosen from the data"
    )


def _report(measured: Measured) -> str:
    layout = measured.stations.layout
    plan = picture(
        "The array",
        "From above, with each geophone's usual state.",
        plan_figure(layout, measured.usual_states, []),
    )
    return render(
        "profile.html",
        measured=measured,
        band=_band(measured),
        selection=measured.steps.chain and measured.steps.chain.selection,
        layout=layout,
        half_vs_mps=measured.steps.profile and numbers(measured.steps.half_vs_mps.T),
        geophones=_by_state(measured),
        result_pictures=list(_pictures(measured)),
        site_pictures=[plan],
        written_ns=time.time_ns() // MINUTE * MINUTE,
        version=version("vswatch"),
    )


def _by_state(measured: Measured) -> dict[str, list[str]]:
    states = dict(zip(measured.stations.ids, measured.usual_states, strict=True))
    return {
        state: in_counting_order(channel for channel in states if states[channel] == state)
        for state in sorted(set(states.values()))
    }


def _pictures(measured: Measured) -> Iterator[Picture]:
    if measured.steps.curve and measured.steps.profile:
        caption = "The measured dispersion curve, and the Vs profile fitted to it."
        yield picture(
            "Shear-wave velocity by depth",
            caption,
            profile_figure(measured.steps.curve, measured.steps.profile),
        )
    with suppress(NotMeasurableError):
        if (chain := measured.steps.chain) and chain.total:
            layout = measured.stations.layout
            yield picture(
                "Dispersion image",
                "How well a wave of each frequency and velocity explains the stack. The curve should follow one "
                "dark ridge. Dotted lines, where they fall in view, bound the wavelengths that the array sees.",
                image_figure(dispersion_image(chain.total, layout), measured.steps.curve, layout),
            )
