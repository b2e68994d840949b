"""From two recordings to a map of change under the road, by the daemon's steps."""

from collections.abc import Iterable, Iterator
from functools import reduce
from operator import add

from numpy.typing import ArrayLike

from surfwave.errors import NotMeasurableError
from surfwave.imaging.grid import check_layout
from surfwave.imaging.image import RoadMap
from surfwave.imaging.imaging import image_road
from surfwave.imaging.learning import learn_road
from surfwave.interferometry.settings import StackSettings
from surfwave.interferometry.stack import Stack
from surfwave.inversion.constraints import UNCONSTRAINED
from surfwave.monitoring.baseline import LEAST_STACKS, Baseline
from surfwave.quality.checked import stack_and_check
from surfwave.quality.geophones import check_geophones
from surfwave.waveforms.block import STACK_NS, Waveforms
from surfwave.waveforms.series import SECOND
from surfwave.workflows.baseline import measure_baseline
from surfwave.workflows.streams import Coordinates, StreamRecording, StreamTrace

# The baseline's scatter is measured between its stacks, so a short recording is cut into shorter ones.
_STACK_LENGTHS_NS = (STACK_NS, 300 * SECOND, 120 * SECOND, 60 * SECOND)
_WANTED_STACKS = 2 * LEAST_STACKS


def road_change_from_streams(
    before: Iterable[StreamTrace],
    after: Iterable[StreamTrace],
    coordinates_m: Coordinates,
    *,
    band_hz: tuple[float, float] | None = None,
    road_xy_m: ArrayLike | None = None,
) -> RoadMap:
    """Map where the ground under a road has become slower, between two recordings of its traffic.

    Passing wheels are the sources. Each place on the road gets a shot gather, the earlier gathers are fitted to
    the later ones, and what is left is back-projected with the Born kernel of a Rayleigh wave. A change that the
    whole street shares, as after rain, is taken out. A cavity that is in both recordings is not found.

    Args:
        before: The baseline, as for `profile_from_stream`. It needs six minutes of steady traffic at the least,
            and a longer one shows weaker changes.
        after: The later recording, from the same geophones on the same spots.
        coordinates_m: Each geophone's (x, y) or (x, y, z) in metres, by the id of its traces. Imaging needs 12 or
            more, at most 5 m apart, and is best with a line on each kerb.
        band_hz: The lowest and highest frequency to use. By default it is chosen from `before`.
        road_xy_m: The road's centre line [point, 2]. Without it, a single line cannot tell its two sides apart.

    Returns:
        The slowing of each pixel, from the whole of `after`.

    Raises:
        InvalidInputError: The coordinates are malformed or name no trace, or the sampling is too slow for the band.
        NotMeasurableError: The array cannot image a road, or a recording holds too little traffic.
    """
    earlier, later = (StreamRecording.of(each, coordinates_m, road_xy_m) for each in (before, after))
    check_layout(earlier.layout)
    settings, stack_ns = earlier.settings(band_hz), _stack_length_ns(earlier)
    learnt = list(_corrected(earlier, stack_ns, settings, None))
    if len(learnt) < LEAST_STACKS:
        raise NotMeasurableError(
            f"the baseline needs {LEAST_STACKS} stacks of {stack_ns // SECOND} s with traffic, and the earlier "
            f"recording has {len(learnt)}; record for longer"
        )
    ends_ns, stacks, waveforms = zip(*learnt, strict=True)
    baseline = measure_baseline(stacks, ends_ns, earlier.layout, UNCONSTRAINED)
    period_ns = ends_ns[0] - stack_ns, ends_ns[-1]
    road = learn_road(waveforms, period_ns, baseline.footprints, baseline.cells.templates)
    images = [image_road(each, road) for _, _, each in _corrected(later, stack_ns, settings, baseline)]
    if not any(image.weight.any() for image in images):
        raise NotMeasurableError(
            "the later recording holds too little traffic for an image; record for longer"
        )
    return reduce(add, images).map()


def _stack_length_ns(recording: StreamRecording) -> int:
    length_ns = sum(end_ns - start_ns for start_ns, end_ns in recording.spans_ns(_STACK_LENGTHS_NS[-1]))
    return next(
        (each for each in _STACK_LENGTHS_NS if _WANTED_STACKS * each <= length_ns), _STACK_LENGTHS_NS[-1]
    )


def _corrected(
    recording: StreamRecording, stack_ns: int, settings: StackSettings, baseline: Baseline | None
) -> Iterator[tuple[int, Stack, Waveforms]]:
    """The end, the stack and the waveforms of each interval that has traffic, with the geophones' faults undone."""
    layout, geophones = recording.layout, None
    screened = recording.screened(stack_ns, settings.band_hz[1])
    for (_, end_ns), (waveforms, states) in zip(recording.spans_ns(stack_ns), screened, strict=True):
        checked = stack_and_check(*waveforms, layout, settings, states)
        stack = checked.stacked.stack
        geophones = check_geophones(stack, layout, states, baseline, geophones, checked.wiring)
        if stack:
            yield (
                end_ns,
                geophones.corrected(stack),
                Waveforms(*geophones.undone(*waveforms), waveforms.rate_hz),
            )
