"""Choosing the band of a stack, from the geometry, the sampling rate and the wave that the data hold.

The geometry gives the wavelengths that the array can see, and only the ground's velocity is missing to turn
them into frequencies. So the record is stacked in the band of an ordinary soil, or failing that of a stiff or
a soft one, and the curve that comes of it gives the band.

The constants were tuned on passive recordings of four real arrays, which are thus no test of them.
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from surfwave.arrays import Floats
from surfwave.curve import DispersionCurve
from surfwave.dispersion.passive import measure_dispersion
from surfwave.errors import NotMeasurableError
from surfwave.geometry.layout import Layout
from surfwave.geometry.reach import Reach, reach
from surfwave.interferometry.arrivals import ENOUGH_WINDOWS
from surfwave.interferometry.settings import NARROWEST_RATIO, StackSettings
from surfwave.quality.sensors import Sensors
from surfwave.waveforms.alignment import USABLE_SHARE
from surfwave.waveforms.block import ENOUGH_FOR_A_BAND, STACK_NS, Interval
from surfwave.waveforms.series import SECOND
from surfwave.workflows.stages import Screened, analyse_stack, screen_block, stack_record

Band = tuple[float, float]

TRIAL_VELOCITIES_MPS = (280.0, 700.0, 110.0)
# A band's edges are these round numbers, about a third of an octave apart, so that any hour gives the same.
_EDGES_HZ = np.round(np.outer([0.1, 1, 10, 100], [1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8]).ravel(), 2)
LOWEST_HZ = float(_EDGES_HZ[0])
# Traffic holds little above this, and a geophone's grip on the ground begins to turn its phase.
TRAFFIC_TOP_HZ = 60.0
# A band spans this ratio if the array can: beyond that top on stiff ground, and beyond a wave that faded.
_WANTED_RATIO = 3.0
# The lowest frequency sets the window's length, and with it the cost and the blur of a moving vehicle.
_WIDEST_RATIO = 10.0
# Other traffic may carry the curve this much farther than the traffic that was heard.
_HEADROOM = 1.25
# A curve that ends this near to the edge of its band was cut off by it.
_AT_EDGE = 1.1
# A low edge this near to where the curve would put it stays, so that stacks alike give one and the same band.
_NEAR_ENOUGH = (0.83, 1.25)
# A curve that comes within this ratio of the shortest wave that the array sees has ended for that reason.
_NEARLY_ALIASED = 1.3
_MOST_STACKS = 3
# A busy road shows its band in this long. Where the band found is narrower than this ratio, more data may
# widen it, and the whole interval is read.
_PREVIEW_NS = 120 * SECOND
_FULL_RATIO = 5.0


def interval_band(interval: Interval, layout: Layout, sensors: Sensors) -> Band:
    """The band in Hz, as round numbers. Raises NotMeasurableError, with the reason, where the data show none."""
    start_ns, end_ns = interval.start_ns, interval.end_ns
    if start_ns == end_ns:
        raise NotMeasurableError("too little data: no geophone has recorded anything")

    def band_until(until_ns: int, velocities_mps: tuple[float, ...]) -> Band:
        @lru_cache(maxsize=1)
        def read(top_hz: float) -> Screened:
            return screen_block(interval.read(start_ns, until_ns, top_hz), sensors)

        return choose_band(read, layout, USABLE_SHARE * interval.rate_hz, velocities_mps)

    if end_ns - start_ns > 2 * _PREVIEW_NS:
        with suppress(NotMeasurableError):
            band = band_until(start_ns + _PREVIEW_NS, TRIAL_VELOCITIES_MPS[:1])
            if band[1] >= _FULL_RATIO * band[0]:
                return band
    return band_until(end_ns, TRIAL_VELOCITIES_MPS)


def recording_band(intervals: Iterable[Interval], layout: Layout, sensors: Sensors) -> Band:
    """The band of the first interval that gives one, or of a fuller interval where that was only a scrap.

    Raises NotMeasurableError with the fullest interval's reason.
    """
    band, chosen_ns, reasons = None, -1, {}
    for interval in intervals:
        if (length_ns := interval.end_ns - interval.start_ns) > chosen_ns:
            try:
                band, chosen_ns = interval_band(interval, layout, sensors), length_ns
            except NotMeasurableError as error:
                reasons[length_ns] = error
        if chosen_ns >= ENOUGH_FOR_A_BAND * STACK_NS:
            break
    if band is None:
        raise reasons[max(reasons)]
    return band


def choose_band(
    read: Callable[[float], Screened],
    layout: Layout,
    highest_hz: float,
    velocities_mps: Sequence[float] = TRIAL_VELOCITIES_MPS,
) -> Band:
    """The lowest and the highest frequency, in Hz, at which this array should stack on this ground.

    `read(top_hz)` gives the record, good up to that frequency. `highest_hz` is the most that the sampling rate
    supports, and `velocities_mps` are the grounds to try, in order.
    Raises NotMeasurableError where no band gives a curve.
    """
    failures: dict[Band, NotMeasurableError] = {}
    for velocity_mps in velocities_mps:
        band = likely_band(layout, highest_hz, velocity_mps)
        if band not in failures:
            try:
                return _settled(read, layout, band, highest_hz)
            except NotMeasurableError as error:
                failures[band] = error
    (low_hz, high_hz), reason = next(iter(failures.items()))
    raise NotMeasurableError(
        f"no band from {np.min(list(failures)):g} to {np.max(list(failures)):g} Hz holds a surface wave; "
        f"at {low_hz:g} to {high_hz:g} Hz, {reason}"
    )


def scan_top_hz(band: Band, curve: DispersionCurve, layout: Layout, rate_hz: float) -> float:
    """A scan knows where each source is, so it can use waves that are too short for the curve of a sparse line."""
    aliased = curve.wavelength_m.min() < _NEARLY_ALIASED * reach(layout).shortest_wavelength_m
    return max(band[1], min(TRAFFIC_TOP_HZ, USABLE_SHARE * rate_hz)) if aliased else band[1]


def likely_band(layout: Layout, highest_hz: float, velocity_mps: float = TRIAL_VELOCITIES_MPS[0]) -> Band:
    """The band, in Hz, in which the array would see a ground of this phase velocity: the first to be tried."""
    return _rounded(*reach(layout, velocity_mps).band_hz, highest_hz)


@dataclass(frozen=True, eq=False)
class _Trial:
    """A band's curve. Only from `ample` data does the end of a curve say that the wave ends there."""

    band: Band
    curve: DispersionCurve
    ample: bool

    def extent_hz(self, seen: Reach) -> Band:
        """Where the curve would leave the array's wavelengths, or a little beyond where its wave fades."""
        first_hz, last_hz = self.curve.frequency_hz[[0, -1]].tolist()
        low_hz = float(self.curve.velocity_mps[0]) / seen.longest_wavelength_m
        high_hz = float(self.curve.velocity_mps[-1]) / seen.shortest_wavelength_m
        if self.ample and first_hz > _AT_EDGE * self.band[0]:
            low_hz = max(low_hz, first_hz / _HEADROOM)
        if self.ample and last_hz < self.band[1] / _AT_EDGE:
            high_hz = min(high_hz, max(last_hz * _HEADROOM, _WANTED_RATIO * low_hz))
        if _NEAR_ENOUGH[0] < low_hz / self.band[0] < _NEAR_ENOUGH[1]:
            return self.band[0], high_hz
        return float(_EDGES_HZ[max(int(np.searchsorted(_EDGES_HZ, low_hz)) - 1, 0)]), high_hz


def _settled(read: Callable[[float], Screened], layout: Layout, band: Band, highest_hz: float) -> Band:
    """Follow the curve beyond the band, for as long as the band cuts it off."""
    trial, seen = _try(read, layout, band), reach(layout)
    for _ in range(_MOST_STACKS - 1):
        wider = _rounded(*trial.extent_hz(seen), highest_hz)
        if trial.band[0] <= wider[0] and wider[1] <= trial.band[1]:
            break
        try:
            trial = _try(read, layout, wider)
        except NotMeasurableError:
            if not trial.ample:
                raise
            return trial.band
    return _rounded(*trial.extent_hz(seen), highest_hz)


def _try(read: Callable[[float], Screened], layout: Layout, band: Band) -> _Trial:
    stacked, screening = stack_record(read(band[1]), layout, StackSettings(band))
    if (stack := analyse_stack(stacked.stack, screening).stack) is None:
        raise NotMeasurableError(stacked.reason)
    return _Trial(band, measure_dispersion(stack, layout), stacked.selection.used >= ENOUGH_WINDOWS)


def _rounded(low_hz: float, high_hz: float, highest_hz: float) -> Band:
    # A digitiser's rate may be a few parts in a million under its nominal one.
    edges_hz = _EDGES_HZ[: max(int(np.searchsorted(_EDGES_HZ, highest_hz * 1.0001)), 3)]
    high_hz = _nearest(edges_hz[2:], min(high_hz, max(TRAFFIC_TOP_HZ, _WANTED_RATIO * low_hz)))
    ratio = np.round(high_hz / edges_hz, 6)
    return _nearest(edges_hz[(ratio >= NARROWEST_RATIO) & (ratio <= _WIDEST_RATIO)], low_hz), high_hz


def _nearest(edges_hz: Floats, frequency_hz: float) -> float:
    return float(edges_hz[np.abs(np.log(edges_hz / frequency_hz)).argmin()])
