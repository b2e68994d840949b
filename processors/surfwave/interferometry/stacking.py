"""From one stack's samples to its sums: cut, select, and add up."""

import numpy as np

from surfwave.arrays import Flags, Floats
from surfwave.errors import InvalidInputError
from surfwave.interferometry.beams import whiten
from surfwave.interferometry.selecting import choose_windows
from surfwave.interferometry.settings import StackSettings
from surfwave.interferometry.stack import Stacked
from surfwave.interferometry.summing import sum_windows
from surfwave.interferometry.windows import Windows, centre_bins, cut_windows, remove_tones
from surfwave.layout import Layout


def stack_windows(
    samples: Floats, valid: Flags, rate_hz: float, layout: Layout, settings: StackSettings
) -> Stacked:
    """Stack the windows of `samples` [geophone, sample] whose waves run along the pairs.

    Samples that are not `valid` are never used. Too little traffic is a result with a reason, not an error.
    """
    windows = prepare_windows(samples, valid, rate_hz, layout, settings)
    reusable = settings.operator == "cross-coherence"
    chosen = choose_windows(windows, whiten(windows.spectra, windows.spectra if reusable else None), layout)
    stack = sum_windows(windows, chosen, layout, settings) if chosen.choices else None
    return Stacked(stack, chosen.selection, chosen.reason)


def prepare_windows(
    samples: Floats, valid: Flags, rate_hz: float, layout: Layout, settings: StackSettings
) -> Windows:
    if samples.ndim != 2 or samples.shape != valid.shape or len(samples) != len(layout.xy_m):
        raise InvalidInputError(
            f"samples {samples.shape} and valid {valid.shape} must both be [geophone, sample], "
            f"with a row for each of the layout's {len(layout.xy_m)} geophones"
        )
    frequency_hz = settings.frequencies_for(layout)
    below_hz = 2 * frequency_hz[0] - frequency_hz[1]
    windows = cut_windows(samples, valid, rate_hz, np.insert(frequency_hz, 0, below_hz))
    remove_tones(windows)
    return centre_bins(windows)
