"""From one stack's samples to its sums: cut, select, and add up."""

import numpy as np

from surfwave.arrays import Flags, Floats
from surfwave.errors import InvalidInputError
from surfwave.geometry.layout import Layout
from surfwave.interferometry.selecting import choose_windows
from surfwave.interferometry.settings import StackSettings
from surfwave.interferometry.stack import Stacked
from surfwave.interferometry.summing import sum_windows
from surfwave.location.beams import whiten
from surfwave.waveforms.windows import Windows, centre_bins, cut_windows, remove_tones


def stack_windows(
    samples: Floats, valid: Flags, rate_hz: float, layout: Layout, settings: StackSettings
) -> Stacked:
    """Stack the cross-spectra of a record of traffic (Son et al. 2023, equations 3 to 6).

    Unlike the paper, this stacks only the windows whose waves run along the pairs, since the others seem too fast.
    It takes the geophones to be sound; `profile_from_stream` also finds and corrects faulty ones.

    Args:
        samples: Vertical motion [geophone, sample] on one time axis, in any unit.
        valid: Which samples [geophone, sample] may be used. A window with a gap is left out for that geophone.
        rate_hz: Samples a second: at least 2.2 times the top of the band.
        layout: The geophones, in the order of the rows.
        settings: The band, the operator and the windows.

    Returns:
        The `stack`, with an account of its windows. Too little traffic is no error: the stack is then None, and
        `reason` says why.

    Raises:
        InvalidInputError: The shapes do not agree, or the rate is too low for the band.

    Example:
        Noise that runs along a line at 200 m/s gives that velocity back.

        >>> x_m, bin_hz = 2.0 * np.arange(16), np.fft.rfftfreq(10_000, 1 / 250)
        >>> source = np.fft.rfft(np.random.default_rng(0).standard_normal(10_000))
        >>> samples = np.fft.irfft(source * np.exp(-2j * np.pi * np.outer(x_m / 200, bin_hz)))
        >>> layout = Layout(np.column_stack([x_m, 0 * x_m]))
        >>> stack = stack_windows(samples, np.isfinite(samples), 250, layout, StackSettings()).stack
        >>> measure_dispersion(stack, layout).at(np.array([20, 40])).velocity_mps.round()
        array([200., 200.])
        >>> gather = virtual_gather(stack, layout, source=0)
        >>> float(gather.time_s[gather.traces[10].argmax()].round(3))  # at 20 m
        0.1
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
