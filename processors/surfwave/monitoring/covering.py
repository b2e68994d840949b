"""What is watched after a stack, from the thresholds that the detector has just applied to it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from surfwave.arrays import Flags, Floats
from surfwave.imaging.image import RoadImage
from surfwave.monitoring.attribution import side_lobes
from surfwave.monitoring.baseline import Baseline
from surfwave.monitoring.coverage import Coverage
from surfwave.monitoring.evidence import Evidence
from surfwave.monitoring.findings import Sensitivity
from surfwave.monitoring.seasons import FROM_BASELINE
from surfwave.monitoring.sensitivity import filter_gain, smallest_cavities, smallest_changes, usual_gain
from surfwave.monitoring.settings import AlertSettings
from surfwave.monitoring.state import WatchState

# A scatterer's image fades as this power of the share of its near geophones that work, although its noise hardly rises.
# It bounds three cavities in finite differences of one street, with stretches of 3 to 8 geophones dead around them.
WORKING_SHARE_POWER = 3.0
# A pixel is not watched once its smallest cavity is this many times as wide as in the baseline. On that street, queues,
# crowds, rain and quiet nights widened it by up to 1.45 times.
MOST_WIDENING = 1.5


def stack_sensitivity(
    baseline: Baseline, evidence: Evidence, image: RoadImage | None, settings: AlertSettings
) -> Sensitivity:
    """What this stack's geophones, traffic and weather would have let the detector see."""
    cells = baseline.all_cells
    gain = filter_gain(cells, evidence.weights, evidence.std_percent, evidence.threshold_percent)
    if image and image.working_share is not None:
        gain[:, cells.pixels] *= image.working_share[:, None, None] ** WORKING_SHARE_POWER
    now, usual = (smallest_cavities(baseline, each) for each in (gain, usual_gain(cells, settings)))
    if now and usual:
        gain[:, cells.pixels][:, ~(now.diameter_m <= MOST_WIDENING * usual.diameter_m).any(axis=1)] = 0
    # Beside a strong spot, another must stand out from its side lobes.
    lobes = side_lobes(evidence.scores[FROM_BASELINE], cells)
    return smallest_changes(baseline, gain / np.maximum(lobes, 1)[:, None, None])


def coverage_of(
    baseline: Baseline, state: WatchState, evidence: Evidence, image: RoadImage | None
) -> Coverage:
    """The ground is watched as well as in most of the last stacks, but lost geophones count at once.

    One noisy stack, or a lorry that stands through it, breaks no run of suspect ones, and only delays an alert.
    """
    latest, seen = state.sensitivities, state.sensitivities[-1]
    unmeasured = ~evidence.measured[baseline.all_cells.places]
    seen = replace(
        seen,
        smallest_percent=_in_most([each.smallest_percent for each in latest], unmeasured),
        creep_percent=_in_most([each.creep_percent for each in latest], unmeasured),
    )
    pixel_of_place, unimaged_share = np.full(len(seen.xy_m), -1), 0.0
    if road := seen.road:
        share = image.working_share if image else None
        lost = np.ones(len(road.diameter_m), bool) if share is None else share < 1
        diameter_m = _in_most([each.road.diameter_m for each in latest if each.road], lost)
        seen = replace(seen, road=replace(road, diameter_m=diameter_m))
        pixel_of_place = np.where(unmeasured, -1, road.grid.pixel_at(seen.xy_m))
        unimaged_share = road.grid.unimaged_share(baseline.layout)
    return Coverage(seen, pixel_of_place, unimaged_share).relearning_at(state.memory.muted[:-1])


def _in_most(smallest: Sequence[Floats | None], at_once: Flags) -> Floats:
    """The upper median of the stacks' smallest changes [row, depth], with NaN as the largest.

    The rows `at_once` are no better than in the last stack.
    """
    known = [each for each in smallest if each is not None]
    median = np.sort(known, axis=0)[len(known) // 2]
    return np.asarray(np.where(at_once[:, None], np.maximum(median, known[-1]), median))
