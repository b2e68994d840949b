"""Which band a site will use, and whether its array, its band and its window can work together."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from surfwave.dispersion.plausibility import BODY_WAVE_MPS, fewest_windows
from surfwave.geometry.reach import DEPTH_PER_WAVELENGTH, Reach, reach
from surfwave.interferometry.settings import FEWEST_WINDOW_PERIODS, NARROWEST_RATIO
from surfwave.location.beams import SLOWEST_MPS
from surfwave.workflows.band import likely_band
from vswatch.commands.check.result import CheckResult
from vswatch.errors import InputError, StoreError
from vswatch.station.setups import resolved
from vswatch.store.reader import Results
from vswatch.store.setup import Plan, Setup
from vswatch.times import SECOND
from vswatch.views.wording import band_phrase

# A firm soil's phase velocity, for turning wavelengths into frequencies before any has been measured.
ASSUMED_VELOCITY_MPS = 200.0


@dataclass(frozen=True)
class Expected:
    """The setup that the daemon has. While its band `is_open`, it holds the one that the daemon will try first."""

    setup: Setup
    is_open: bool


def expected_setup(plan: Plan, highest_hz: float) -> Expected:
    """`highest_hz` is what the sampling rate supports."""
    setup = plan.setup
    with suppress(StoreError, OSError), Results(plan.folder) as results:
        setup = resolved(results, setup, plan.settings)
    if setup.band_origin != "auto" or setup.band_data_s:
        return Expected(setup, False)
    band_hz = likely_band(setup.layout, highest_hz)
    return Expected(setup.with_band(plan.settings.model_copy(update={"window": None}), band_hz), True)


def judge_band(plan: Plan, expected: Expected) -> Iterator[CheckResult]:
    layout = expected.setup.layout
    longest_pair_m = float(layout.path_m(expected.setup.pairs).max())
    seen = reach(layout, ASSUMED_VELOCITY_MPS, longest_pair_m)
    kind = {0: "over an area", 1: "in a line"}.get(
        len(layout.lines), f"in {len(layout.lines)} parallel lines"
    )
    if layout.is_bent:
        kind = (
            f"on {len(layout.lines)} kerb{'s' * (len(layout.lines) > 1)} of a street that bends or branches"
        )
    shape = f"{len(layout.xy_m)} geophones {kind}, {layout.spacing_m:.3g} m apart and {layout.aperture_m:.0f} m across,"
    if seen.longest_wavelength_m <= seen.shortest_wavelength_m:
        yield CheckResult("FAIL", "geometry", f"{shape} are too few to see any wavelength; add geophones")
        return
    yield _band(expected, seen)
    yield from _window(plan, expected, longest_pair_m)
    yield CheckResult(
        "ok",
        "geometry",
        f"{shape} see wavelengths of {seen.shortest_wavelength_m:.3g} to {seen.longest_wavelength_m:.3g} m, "
        f"or {seen.band_hz[0]:.3g} to {seen.band_hz[1]:.3g} Hz on ground of {ASSUMED_VELOCITY_MPS:g} m/s",
    )


def refuse_unworkable(plan: Plan, config: Path) -> None:
    for verdict in judge_band(plan, expected_setup(plan, math.inf)):
        if verdict.level == "FAIL" and verdict.subject != "geometry":
            raise InputError(f"{config}, site {plan.name}, {verdict.subject}: {verdict.text}")


def _band(expected: Expected, seen: Reach) -> CheckResult:
    setup = expected.setup
    low_hz, high_hz = setup.band_hz
    if expected.is_open:
        return CheckResult(
            "ok", "band", f"the first data will choose it; {low_hz:g} to {high_hz:g} Hz is tried first"
        )
    band = band_phrase(setup)
    if setup.band_origin == "auto":
        return CheckResult("ok", "band", band)
    mend = "set band_hz to auto, or near [{:g}, {:g}]".format(*likely_band(setup.layout, math.inf))

    def visible_hz(slowest_mps: float, fastest_mps: float) -> tuple[float, float]:
        return (
            max(low_hz, slowest_mps / seen.longest_wavelength_m),
            min(high_hz, fastest_mps / seen.shortest_wavelength_m),
        )

    bottom_hz, top_hz = visible_hz(SLOWEST_MPS, BODY_WAVE_MPS)
    if top_hz < NARROWEST_RATIO * bottom_hz:
        return CheckResult(
            "FAIL", "band", f"{band}, holds too little that this array can see on any ground; {mend}"
        )
    bottom_hz, top_hz = visible_hz(ASSUMED_VELOCITY_MPS, ASSUMED_VELOCITY_MPS)
    if top_hz < NARROWEST_RATIO * bottom_hz:
        return CheckResult(
            "warn", "band", f"{band}, holds little that this array can see in ordinary soil; {mend}"
        )
    depth_m = DEPTH_PER_WAVELENGTH * ASSUMED_VELOCITY_MPS / bottom_hz
    return CheckResult(
        "ok",
        "band",
        f"{band}; ordinary soil is seen at {bottom_hz:.3g} to {top_hz:.3g} Hz, to at most {depth_m:.2g} m",
    )


def _window(plan: Plan, expected: Expected, longest_pair_m: float) -> Iterator[CheckResult]:
    setup, site = expected.setup, plan.settings
    window_s = site.window / SECOND if site.window else setup.method.window_s
    low_hz, high_hz = setup.band_hz
    shortest_s = FEWEST_WINDOW_PERIODS / min(low_hz, high_hz - low_hz)
    # Windows overlap by half.
    count, needed = int(2 * site.stack / SECOND / window_s) - 1, fewest_windows(len(setup.channels))
    crossing_s = longest_pair_m / ASSUMED_VELOCITY_MPS
    if window_s < shortest_s:
        text = f"{window_s:g} s cannot resolve the {low_hz:g} Hz that this array needs; leave window out"
        yield CheckResult("FAIL", "window", f"{text}, or make it {shortest_s:.2g} s or more")
    elif count < needed:
        text = f"a stack holds {max(count, 0)} windows of {window_s:g} s, and this array needs {needed} with a wave"
        yield CheckResult("FAIL", "window", f"{text}; lengthen stack")
    elif window_s < crossing_s:
        text = f"a wave in ordinary soil takes {crossing_s:.2g} s to cross the longest pair"
        yield CheckResult("warn", "window", f"{window_s:g} s is too short, as {text}; leave window out")
