"""From a recording of traffic to what lies under the road, for `vswatch scan` and for the library."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from surfwave.errors import NotMeasurableError
from surfwave.interferometry.settings import StackSettings
from surfwave.inversion.constraints import UNCONSTRAINED, Constraints
from surfwave.lazy import LazySequence
from surfwave.scanning.known import KnownFeature, name_findings
from surfwave.scanning.refusals import why_no_scan
from surfwave.scanning.result import RoadScan
from surfwave.scanning.scanning import scan_road
from surfwave.waveforms.block import Waveforms
from surfwave.workflows.band import Band, scan_top_hz
from surfwave.workflows.chain import Chain, Recording
from surfwave.workflows.stages import screen_block
from surfwave.workflows.streams import Coordinates, Polarities, Responses, StreamSeries, StreamTrace

# For the progress that is shown: scanning a tile takes about as long as so many stacks.
STACKS_A_TILE = 20


@dataclass(frozen=True, eq=False)
class ScanSteps:
    """How far a recording came. With no `scan`, `reason` says why."""

    chain: Chain | None = None
    scan: RoadScan | None = None
    reason: str | None = None


def measure_scan(
    recording: Recording,
    band_hz: Band | None,
    known: Sequence[KnownFeature],
    constraints: Constraints,
) -> ScanSteps:
    """Take the recording through the chain, for its geophones' faults and its curve, and then scan it."""
    if reason := why_no_scan(recording.layout):
        return ScanSteps(reason=reason)
    chain = None
    try:
        chain = Chain(recording.layout, recording.sensors, StackSettings(band_hz or recording.band()))
        taken = [
            (each.start_ns, each.record.levels, each.analysed.geophones)
            for each in map(chain.take, recording.blocks(chain.settings.band_hz[1]))
            if each.analysed.stack
        ]
        curve, rate_hz = chain.curve(), min(each.rate_hz for each in recording.intervals)
        top_hz = scan_top_hz(chain.settings.band_hz, curve, recording.layout, rate_hz)

        def read_again(number: int) -> Waveforms:
            start_ns, levels, geophones = taken[number]
            return screen_block(recording.block_at(start_ns, top_hz), recording.sensors, levels).corrected(
                geophones
            )

        def progress(done: int, total: int) -> None:
            count = len(recording.intervals)
            recording.progress(count + STACKS_A_TILE * done, count + STACKS_A_TILE * total)

        records = LazySequence(read_again, len(taken))
        scan = scan_road(records, recording.layout, curve, top_hz, constraints, progress)
    except NotMeasurableError as error:
        return ScanSteps(chain, reason=str(error))
    return ScanSteps(chain, name_findings(scan, known))


def scan_from_stream(
    stream: Iterable[StreamTrace],
    coordinates_m: Coordinates,
    *,
    known: Sequence[KnownFeature] = (),
    band_hz: tuple[float, float] | None = None,
    road_xy_m: ArrayLike | None = None,
    constraints: Constraints = UNCONSTRAINED,
    polarity: Polarities | None = None,
    response: Responses | None = None,
) -> RoadScan:
    """Find what lies under a road today, from one recording of its traffic, as `vswatch scan` does.

    Passing wheels are the sources. A 2-D wave equation is fitted to their gathers, which gives Vs, and what it
    leaves is searched for the echo of a void. An echo cannot tell a cavity from a manhole or a culvert.

    Args:
        stream: Raw vertical traces, as for `profile_from_stream`. An hour of ordinary traffic is enough.
        coordinates_m: Each geophone's (x, y) or (x, y, z) in metres, by the id of its traces. A scan needs 12 or
            more along the kerbs.
        known: The manholes, pipes and trenches after which findings may be named.
        band_hz: The lowest and highest frequency of the curve that guides the fit. By default it is chosen from
            the data.
        road_xy_m: The road's centre line [point, 2]. Without it, a single line cannot tell its two sides apart.
        constraints: What is known of the ground.
        polarity: The channels that point down, as for `profile_from_stream`.
        response: The instruments' responses, as for `profile_from_stream`.

    Returns:
        The findings, Vs in three dimensions, and the smallest cavity that would have been found at each place.

    Raises:
        InvalidInputError: The coordinates are malformed or name no trace, or the sampling is too slow for the band.
        NotMeasurableError: The geophones, the traffic or the fit are too poor. The message says which.
    """
    recording = StreamSeries.of(stream, coordinates_m, road_xy_m, polarity, response).recording()
    steps = measure_scan(recording, band_hz, known, constraints)
    if steps.scan is None:
        raise NotMeasurableError(steps.reason)
    return steps.scan
