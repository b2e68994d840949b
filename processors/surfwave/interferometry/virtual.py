"""The virtual shot gather of a stack (Son et al. 2023)."""

import numpy as np

from surfwave.arrays import Floats
from surfwave.errors import InvalidInputError
from surfwave.gather import Gather
from surfwave.geometry.layout import Layout
from surfwave.interferometry.stack import Stack

# Enough samples in the shortest period to draw it smoothly.
_SAMPLES_PER_PERIOD = 4
# Every interval is a whole number of microseconds, as SEG-Y needs.
_RATES_HZ = (50.0, 125.0, 250.0, 500.0, 1000.0, 2000.0, 4000.0, 10_000.0, 50_000.0)
# Of the window: a band-passed pulse at time zero begins before it. SEG-Y needs it in whole milliseconds.
_LEAD = 0.1


def virtual_gather(stack: Stack, layout: Layout, source: int) -> Gather:
    """The virtual shot gather of one geophone: the band-passed waves that travel away from it (Son et al. 2023).

    Both directions of travel count, by reciprocity.

    Args:
        stack: From `stack_windows`, which has an example.
        layout: The layout that the stack was made on.
        source: The row of the geophone that acts as the source.

    Returns:
        One trace for each geophone, beginning a little before time zero. The source's own trace is the band-pass
        pulse, and a geophone that shares no window with the source has a trace of zeros.

    Raises:
        InvalidInputError: The layout has no such row.
    """
    if not 0 <= source < len(layout.xy_m):
        raise InvalidInputError(f"there is no geophone {source}; count from 0 to {len(layout.xy_m) - 1}")
    rows = np.flatnonzero((stack.pairs == source).any(axis=1))
    spectra = np.zeros((len(layout.xy_m), len(stack.frequency_hz)), np.complex64)
    spectra[stack.pairs[rows].sum(axis=1) - source] = stack.of_pairs(rows).mean_spectra()
    spectra[source] = np.abs(spectra).mean(axis=1).max()

    step_hz = (stack.frequency_hz[-1] - stack.frequency_hz[0]) / (len(stack.frequency_hz) - 1)
    rate_hz = next(
        (rate for rate in _RATES_HZ if rate >= _SAMPLES_PER_PERIOD * stack.band_hz[1]), _RATES_HZ[-1]
    )
    count = round(rate_hz / step_hz)
    grain = max(round(rate_hz / 1000), 1)
    time_s = (np.arange(count) - grain * round(_LEAD * count / grain)) / rate_hz
    passed = band_pass(stack.frequency_hz, stack.band_hz)
    waves = np.exp(2j * np.pi * np.outer(stack.frequency_hz, time_s)) * (passed / passed.sum())[:, None]
    x_m, y_m = layout.xy_m[source]
    traces = (spectra @ waves.astype(np.complex64)).real.copy()
    return Gather(traces, rate_hz, layout.xy_m, (float(x_m), float(y_m)), float(time_s[0]))


def band_pass(frequency_hz: Floats, band_hz: tuple[float, float]) -> Floats:
    """A zero-phase filter at half height on the band's edges, which falls to nothing just past the bins."""
    step_hz = frequency_hz[1] - frequency_hz[0]
    low_hz, high_hz = band_hz
    rising = (frequency_hz - low_hz) / (low_hz - frequency_hz[0] + step_hz)
    falling = (high_hz - frequency_hz) / (frequency_hz[-1] + step_hz - high_hz)
    gain: Floats = (1 + np.sin(np.pi / 2 * np.clip(np.minimum(rising, falling), -1, 1))) / 2
    return gain
