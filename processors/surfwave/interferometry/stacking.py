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
    return stack_spectra(_cut(samples, valid, rate_hz, layout, settings), layout, settings)


def stack_spectra(cut: Windows, layout: Layout, settings: StackSettings) -> Stacked:
    """Stack windows that were cut at `frequencies_to_cut`. Their spectra are overwritten."""
    windows = _cleaned(cut)
    reusable = settings.operator == "cross-coherence"
    chosen = choose_windows(windows, whiten(windows.spectra, windows.spectra if reusable else None), layout)
    stack = sum_windows(windows, chosen, layout, settings) if chosen.choices else None
    return Stacked(stack, chosen.selection, chosen.reason)


def prepare_windows(
    samples: Floats, valid: Flags, rate_hz: float, layout: Layout, settings: StackSettings
) -> Windows:
    return _cleaned(_cut(samples, valid, rate_hz, layout, settings))


def frequencies_to_cut(layout: Layout, settings: StackSettings) -> Floats:
    """The stack's bins, and the one below them that `centre_bins` needs."""
    frequency_hz = settings.frequencies_for(layout)
    return np.insert(frequency_hz, 0, 2 * frequency_hz[0] - frequency_hz[1])


def _cut(samples: Floats, valid: Flags, rate_hz: float, layout: Layout, settings: StackSettings) -> Windows:
    if samples.ndim != 2 or samples.shape != valid.shape or len(samples) != len(layout.xy_m):
        raise InvalidInputError(
            f"samples {samples.shape} and valid {valid.shape} must both be [geophone, sample], "
            f"with a row for each of the layout's {len(layout.xy_m)} geophones"
        )
    return cut_windows(samples, valid, rate_hz, frequencies_to_cut(layout, settings))


def _cleaned(windows: Windows) -> Windows:
    remove_tones(windows)
    return centre_bins(windows)
