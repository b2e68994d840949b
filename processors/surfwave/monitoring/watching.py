"""One stack against the baseline: what has changed, and whether that is an alert."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from surfwave.arrays import Flags, Floats
from surfwave.errors import InvalidInputError
from surfwave.geometry.reach import LINE_LONGEST_PER_APERTURE
from surfwave.imaging.image import RoadImage
from surfwave.interferometry.stack import Stack
from surfwave.monitoring.baseline import Baseline
from surfwave.monitoring.cells import CellChanges, Cells
from surfwave.monitoring.covering import coverage_of, stack_sensitivity
from surfwave.monitoring.depth import invert_change
from surfwave.monitoring.detector import first_state, judge
from surfwave.monitoring.findings import Change
from surfwave.monitoring.phase import paired_places, phase_change, reading_of
from surfwave.monitoring.replanting import on_old_spots, with_planting
from surfwave.monitoring.settings import AlertSettings
from surfwave.monitoring.state import Watched, WatchState
from surfwave.monitoring.stretching import stretch


def watch(
    state: WatchState | None,
    baseline: Baseline,
    stack: Stack | None,
    end_ns: int,
    weather: Mapping[str, float],
    settings: AlertSettings,
    image: RoadImage | None = None,
) -> Watched:
    """Take the next stack, with its geophones' faults corrected, and its `image`. Either may be missing."""
    cells = baseline.all_cells
    state = state or first_state(cells)
    below = _below_geophones(stack, baseline, image) if stack else None
    if below is None and not (image and image.weight.any()):
        return Watched(state, None, ())
    earlier = state.sensitivities
    state, alerts, evidence = judge(
        state, cells, _all_rows(below[0] if below else None, cells, image), end_ns, weather, settings
    )
    latest = (*earlier, stack_sensitivity(baseline, evidence, image, settings))[-settings.persistence :]
    state = replace(state, sensitivities=latest)
    coverage = coverage_of(baseline, state, evidence, image)
    if stack is None or below is None:
        return Watched(state, None, alerts, coverage)
    reading, similarity = below
    reading = replace(reading, percent=reading.percent - state.memory.accepted_percent[~cells.is_pixel])
    return Watched(state, _change(baseline, stack, reading, similarity, coverage.places), alerts, coverage)


def _below_geophones(
    stack: Stack, baseline: Baseline, image: RoadImage | None
) -> tuple[CellChanges, Floats] | None:
    """The places' reading and their similarity, or None if the stack is too unlike the baseline."""
    if not stack.matches(baseline.stack):
        raise InvalidInputError(
            "the stack has other pairs or frequencies than the baseline; carry that over first"
        )
    stacks = [stack]
    if image and image.displaced_m is not None:
        stacks.append(on_old_spots(stack, image.displaced_m, baseline.footprints))
    # A line across the road hears its traffic from one side, and the moves that its image gives may do harm.
    comparison = min(
        (phase_change(each, baseline.stack, baseline.footprints) for each in stacks),
        key=lambda each: float(each.planting_percent.sum()),
    )
    reading = reading_of(comparison, baseline.support)
    if baseline.replanted:
        reading = with_planting(reading, comparison.planting_percent, baseline.cells.std_percent)
    reading.percent[:-1][~paired_places(baseline, stack)] = np.nan
    # A line that has lost an end no longer sees its longest waves.
    now_m, then_m = (
        baseline.layout.path_m(each.pairs)[each.weights.any(axis=0)].max(initial=0)
        for each in (stack, baseline.stack)
    )
    wavelength_m = baseline.cells.wavelength_m
    longest_m = max(LINE_LONGEST_PER_APERTURE * then_m, wavelength_m.max()) * (now_m / then_m)
    reading.percent[:, wavelength_m > longest_m] = np.nan
    unlike = np.isnan(reading.percent[-1] * baseline.cells.std_percent[-1]).all()
    return None if unlike else (reading, comparison.similarity)


def _all_rows(below: CellChanges | None, cells: Cells, image: RoadImage | None) -> CellChanges:
    percent, noise = np.full(cells.std_percent.shape, np.nan), np.ones(cells.std_percent.shape)
    if below is not None:
        percent[~cells.is_pixel], noise[~cells.is_pixel] = below.percent, below.noise
    if image is not None:
        # A standing source can take over the windows that seem to be in line, and with them the whole array's phase.
        percent[-1] = np.nan if image.standing_source else percent[-1]
        percent[cells.pixels] = np.where(image.weight > 0, image.percent, np.nan)
        noise[cells.pixels] = np.nan_to_num(image.std_percent / cells.std_percent[cells.pixels], nan=1)
    return CellChanges(percent, noise)


def _change(
    baseline: Baseline, stack: Stack, reading: CellChanges, similarity: Floats, watched: Flags
) -> Change:
    cells = baseline.cells
    std = cells.std_percent * reading.noise
    # A place's scatter was learnt about the common mode, which has a scatter of its own.
    std[:-1] = np.hypot(std[:-1], std[-1])
    phase = np.where(np.isfinite(std), reading.percent, np.nan)
    percent, std_percent = np.full((2, len(phase), len(cells.top_m)), np.nan)
    for row in np.flatnonzero(np.isfinite(phase).any(axis=1)).tolist():
        depth = invert_change(phase[row], cells.covariance(row, std[row]), cells.kernels, cells.top_m)
        percent[row], std_percent[row] = depth.percent, depth.std_percent
    dvv_percent, coefficient = stretch(stack, baseline.stack)
    return Change(
        top_m=cells.top_m,
        percent=percent[-1],
        std_percent=std_percent[-1],
        position_m=cells.position_m,
        xy_m=cells.xy_m,
        local_percent=percent[:-1].astype(np.float32),
        local_std_percent=std_percent[:-1].astype(np.float32),
        frequency_hz=baseline.footprints.frequency_hz,
        phase_percent=phase[:-1].astype(np.float32),
        phase_std_percent=np.where(np.isfinite(phase), std, np.nan)[:-1].astype(np.float32),
        dvv_percent=dvv_percent,
        similarity=coefficient,
        local_similarity=similarity[:-1].astype(np.float32),
        watched=watched,
        unlearnt=~baseline.learnt_geophones,
    )
