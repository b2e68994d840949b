"""The stages from samples to results, in order. Each is pure.

    screen_block -> stack_record -> analyse_stack -+-> measure_dispersion -> invert_automatically -> invert_stretches
                                                   +-> measure_baseline -> add_road
                                                   +-> watch, against that baseline
                                                   +-> scan_road, from the corrected records

`Chain` takes a recording through them in memory. The daemon runs each as a job, and stores what lies between.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from surfwave.curve import DispersionCurve
from surfwave.dispersion.passive import measure_dispersion, measure_stretches
from surfwave.errors import NotMeasurableError
from surfwave.geometry.layout import Layout
from surfwave.ground import Profile
from surfwave.imaging.image import RoadImage
from surfwave.imaging.imaging import image_road
from surfwave.imaging.learning import learn_road
from surfwave.interferometry.settings import StackSettings
from surfwave.interferometry.stack import Stack, Stacked
from surfwave.interferometry.stacking import stack_windows
from surfwave.inversion.automatic import invert_automatically
from surfwave.inversion.constraints import Constraints
from surfwave.inversion.lateral import invert_section
from surfwave.monitoring.baseline import LEAST_STACKS, Baseline
from surfwave.monitoring.learning import learn_baseline
from surfwave.quality.clocks import do_wander, may_wander, solve_clocks
from surfwave.quality.geophones import check_geophones, judge_by_plane_wave
from surfwave.quality.levels import screen_geophones
from surfwave.quality.sensors import Sensors
from surfwave.quality.states import Geophones, Screening
from surfwave.quality.wiring import solve_wiring
from surfwave.section import Section
from surfwave.waveforms.block import Block, Waveforms


@dataclass(frozen=True, eq=False)
class Screened:
    """Waveforms in which dead, clipped and noisy geophones are not valid, and each geophone's state by its levels."""

    waveforms: Waveforms
    levels: tuple[str, ...]

    def corrected(self, geophones: Geophones) -> Waveforms:
        return Waveforms(*geophones.undone(*self.waveforms), self.waveforms.rate_hz)


@dataclass(frozen=True, eq=False)
class Analysed:
    """The geophones' faults in one stack, that stack with them undone, and its image under the road."""

    geophones: Geophones
    stack: Stack | None
    image: RoadImage | None


def screen_block(block: Block, sensors: Sensors, levels: tuple[str, ...] | None = None) -> Screened:
    """Judge each geophone by its levels, unless those are known, and make the instruments alike, in place."""
    levels = levels or screen_geophones(block.samples, block.valid, block.rate_hz, block.clipped_share)
    usable = block.valid & ~block.clipped & (np.array(levels) == "ok")[:, None]
    sensors.make_alike(block.samples, usable, block.rate_hz)
    return Screened(Waveforms(block.samples, usable, block.rate_hz), levels)


def stack_record(record: Screened, layout: Layout, settings: StackSettings) -> tuple[Stacked, Screening]:
    """Stack a record as it is stamped or, if all its clocks prove to wander, with those solved.

    The stack's rows are in order, but its phases keep their other faults, since a baseline will measure them better.
    """
    stacked, screening = _stack_as_wired(record, layout, settings)
    if screening.is_plain or (wiring := screening.wiring) is None:
        return stacked, screening
    if not may_wander(stacked.stack and wiring.corrected(stacked.stack), layout):
        return stacked, screening
    if (drift_s := solve_clocks(record.waveforms, layout, settings.band_hz)) is None:
        return stacked, screening
    on_time = record.corrected(replace(Geophones.healthy(len(drift_s)), drift_s=drift_s))
    second, rescreened = _stack_as_wired(replace(record, waveforms=on_time), layout, settings)
    # Steady errors that leave other faults behind may be no clocks at all, and are better told by a baseline.
    if rescreened.is_plain or do_wander(drift_s, layout):
        return second, replace(rescreened, drift_s=drift_s)
    return stacked, screening


def _stack_as_wired(record: Screened, layout: Layout, settings: StackSettings) -> tuple[Stacked, Screening]:
    """Undo the gross faults, select windows and stack them. If that stack shows further faults, do so once more."""
    healthy = Geophones.healthy(len(record.levels))

    def through(wiring: Geophones | None) -> tuple[Stacked, Screening]:
        faults, screening = wiring or healthy, Screening(record.levels, wiring=wiring)
        stacked = stack_windows(*record.corrected(faults), layout, settings)
        if stacked.stack is None:
            return stacked, screening
        stack = stacked.stack
        if faults.shifted.any():
            stack = stack.corrected(faults.gain, -faults.late_s, -faults.response_at(stack.frequency_hz))
        return replace(stacked, stack=stack), replace(
            screening, plane_wave=judge_by_plane_wave(stack, layout, screening)
        )

    stacked, screening = through(solve_wiring(*record.waveforms, layout, settings))
    undone, found = screening.wiring or healthy, check_geophones(stacked.stack, screening, None, None)
    if stacked.stack is None or (np.all(found.sign == undone.sign) and np.all(found.late_s == undone.late_s)):
        return stacked, screening
    second = through(Geophones.of_wiring(found.sign, found.late_s, found.channel).with_responses(undone))
    return second if second[0].stack else (stacked, screening)


def analyse_stack(
    stack: Stack | None,
    screening: Screening,
    baseline: Baseline | None = None,
    previous: Geophones | None = None,
    read: Callable[[], Screened] | None = None,
) -> Analysed:
    """Correct the geophones and, if the baseline knows the road, image it.

    The image needs those corrections before any window can be placed, so the stack's record is `read` for it here.
    """
    geophones, image = check_geophones(stack, screening, baseline, previous), None
    if baseline and baseline.road and read:
        image = image_road(read().corrected(geophones), baseline.road, replanted=baseline.replanted)
    return Analysed(geophones, stack and geophones.corrected(stack), image)


def invert_stretches(
    curve: DispersionCurve, profile: Profile, stack: Stack, layout: Layout, constraints: Constraints
) -> Section:
    """The section below the array, about the whole array's curve and profile."""
    return invert_section(measure_stretches(stack, layout, curve), profile, constraints, layout=layout)


def measure_baseline(
    stacks: Sequence[Stack], ends_ns: Sequence[int], layout: Layout, constraints: Constraints
) -> Baseline:
    """From corrected stacks to their curve, its profile, and their scatter."""
    if len(stacks) < LEAST_STACKS:
        raise NotMeasurableError(
            f"a baseline needs {LEAST_STACKS} measured stacks, and there are {len(stacks)}"
        )
    total = reduce(add, stacks)
    curve, profile = measure_dispersion(total, layout), None
    with suppress(NotMeasurableError):  # Change can be watched for on ground that no layers fit.
        profile = invert_automatically(curve, total, layout, constraints)
    return learn_baseline(stacks, ends_ns, layout, curve, profile)


def add_road(
    baseline: Baseline, records: Sequence[Waveforms], period_ns: tuple[int, int], *, replanted: bool = False
) -> Baseline:
    """The baseline with what imaging learns from corrected records, or with the reason why they teach it nothing.

    A road that it knows already is learnt anew, as for further geophones, and keeps the change that it showed by then.
    Its geophones may have been `replanted` for these records.
    """
    try:
        road = learn_road(records, period_ns, baseline.footprints, baseline.cells.templates)
    except NotMeasurableError as error:
        return replace(baseline, road_reason=str(error))
    if baseline.road and baseline.road.last_ns != road.last_ns:
        images = (image_road(record, baseline.road, replanted=replanted) for record in records)
        road = road.after(reduce(add, images))
    return replace(baseline, road=road, road_reason=None)
