"""What `vswatch profile` leaves in its folder, and what it says."""

import io
import time
from collections.abc import Iterator
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

from surfwave.dispersion.passive import dispersion_image
from surfwave.errors import NotMeasurableError
from vswatch.commands.profile.measuring import Measured
from vswatch.errors import InputError
from vswatch.formats.curves import write_curve
from vswatch.formats.grounds import write_profile
from vswatch.plots.monitoring import plan_figure
from vswatch.plots.profile import profile_figure
from vswatch.plots.survey import image_figure
from vswatch.reports.pages import Picture, picture, render
from vswatch.sources.channel_names import in_counting_order
from vswatch.times import MINUTE

CURVE, PROFILE, REPORT = "curve.csv", "profile.csv", "report.html"


def make_output_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made ({error.strerror}); choose another --out") from error


def write_results(folder: Path, measured: Measured) -> None:
    """A file of an earlier run whose number this one could not measure is removed."""
    curve, profile = io.StringIO(), io.StringIO()
    if measured.curve:
        write_curve(curve, measured.curve)
    if measured.profile:
        write_profile(profile, measured.profile)
    for name, text in {
        CURVE: curve.getvalue(),
        PROFILE: profile.getvalue(),
        REPORT: _report(measured),
    }.items():
        try:
            if text:
                (folder / name).write_text(text, "utf-8")
            else:
                (folder / name).unlink(missing_ok=True)
        except OSError as error:
            raise InputError(
                f"{folder / name}: cannot be written ({error.strerror}); choose another --out"
            ) from error


def summary(measured: Measured) -> list[str]:
    lines = [f"Note: {note}" for note in measured.notes]
    if measured.band_hz:
        lines.append(f"Band: {_band(measured)}.")
    if curve := measured.curve:
        ends = (*curve.frequency_hz[[0, -1]], *curve.velocity_mps[[0, -1]])
        lines.append("Curve: {:.3g} to {:.3g} Hz, {:.0f} to {:.0f} m/s.".format(*ends))
    if profile := measured.profile:
        lines.append(
            f"Misfit {profile.misfit_percent:.2g}%; the curve sees down to {profile.resolved_depth_m:.3g} m."
        )
        lines += [f"Vs to {a.depth_m:g} m: {a.vs_mps:.0f} ± {a.std_mps:.0f} m/s" for a in profile.averages]
    return lines + [f"Warning: {warning}" for warning in measured.warnings]


def _band(measured: Measured) -> str:
    if not measured.band_hz:
        return "none was found"
    return "{:g} to {:g} Hz, ".format(*measured.band_hz) + (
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
        layout=layout,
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
    if measured.curve and measured.profile:
        caption = "The measured dispersion curve, and the Vs profile fitted to it."
        yield picture(
            "Shear-wave velocity by depth", caption, profile_figure(measured.curve, measured.profile)
        )
    with suppress(NotMeasurableError):
        if measured.stack:
            layout = measured.stations.layout
            yield picture(
                "Dispersion image",
                "How well a wave of each frequency and velocity explains the stack. The curve should follow one "
                "dark ridge. Dotted lines, where they fall in view, bound the wavelengths that the array sees.",
                image_figure(dispersion_image(measured.stack, layout), measured.curve, layout),
            )
