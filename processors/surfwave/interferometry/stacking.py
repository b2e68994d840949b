"""From one stack's samples to its sums: cut, select, and add up."""

from dataclasses import dataclass

import numpy as np

from surfwave.arrays import Complexes, Flags, Floats, Integers
from surfwave.errors import InvalidInputError
from surfwave.geometry.layout import Layout
from surfwave.interferometry.operators import operator_factors, sum_pairs, sum_phasors
from surfwave.interferometry.selecting import PatchWindows, SelectedWindows, choose_windows
from surfwave.interferometry.settings import StackSettings
from surfwave.interferometry.stack import Stack, Stacked
from surfwave.location.beams import phasor, whiten
from surfwave.waveforms.windows import Windows, centre_bins, cut_windows, part_of, remove_tones

# A pair takes a wave within 26° of its own direction, so that at most a tenth of its phase is the guide's.
_IN_LINE_COSINE = 0.9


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
    windows = prepare_windows(samples, valid, rate_hz, layout, settings)
    reusable = settings.operator == "cross-coherence"
    chosen = choose_windows(windows, whiten(windows.spectra, windows.spectra if reusable else None), layout)
    stack = sum_windows(windows, chosen, layout, settings) if chosen.choices else None
    return Stacked(stack, chosen.selection, chosen.reason)


def prepare_windows(
    samples: Floats, valid: Flags, rate_hz: float, layout: Layout, settings: StackSettings
) -> Windows:
    """Cut a record into windows, with steady tones taken out and each bin centred."""
    check_shapes(samples, valid, layout)
    frequency_hz = settings.frequencies_for(layout)
    # `centre_bins` needs the bin below the stack's own.
    windows = cut_windows(
        samples, valid, rate_hz, np.insert(frequency_hz, 0, 2 * frequency_hz[0] - frequency_hz[1])
    )
    remove_tones(windows)
    return centre_bins(windows)


def check_shapes(samples: Floats, valid: Flags, layout: Layout) -> None:
    if samples.ndim != 2 or samples.shape != valid.shape or len(samples) != len(layout.xy_m):
        raise InvalidInputError(
            f"samples {samples.shape} and valid {valid.shape} must both be [geophone, sample], "
            f"with a row for each of the layout's {len(layout.xy_m)} geophones"
        )


def sum_windows(windows: Windows, chosen: SelectedWindows, layout: Layout, settings: StackSettings) -> Stack:
    """Apply the operator to the chosen windows. A pair belongs to the patch of its first geophone."""
    sums = _Sums(windows, layout, settings)
    for choice in chosen.choices:
        owned = np.flatnonzero(np.isin(sums.pairs[:, 0], choice.geophones))
        groups = choice.arrivals.sources.group[choice.arrivals.source]
        for group in np.unique(groups[choice.arrivals.weight > 0]) if len(owned) else ():
            _add_group(sums, choice, (groups == group) & (choice.arrivals.weight > 0), owned)
    return sums.stack(chosen.selection.seconds_used)


def sum_every_window(
    windows: Windows, layout: Layout, settings: StackSettings, backwards: bool = False
) -> Stack:
    """The stack of Son et al. (2023), with no selection: every window counts as travelling one way."""
    sums = _Sums(windows, layout, settings)
    rows, bins = np.arange(len(sums.pairs)), len(windows.frequency_hz)
    reference, receiver = operator_factors(windows.spectra, settings.operator)
    batch = _Batch(
        reference, receiver, windows.present, np.ones((bins, windows.present.shape[1]), np.float32)
    )
    sums.add(batch, sums.pairs, rows, np.full(len(rows), backwards), np.ones((len(rows), bins), np.complex64))
    return sums.stack(float(windows.present.any(axis=0).sum()) * windows.step_s)


@dataclass(frozen=True, eq=False)
class _Batch:
    """An operator's factors [frequency, geophone, window], each already scaled by the root of `weight`."""

    reference: Complexes
    receiver: Complexes
    present: Flags
    weight: Floats


class _Sums:
    """A stack in the making, whose weights still differ by frequency."""

    def __init__(self, windows: Windows, layout: Layout, settings: StackSettings) -> None:
        self.windows, self.layout, self.settings = windows, layout, settings
        self.pairs = settings.pairs_for(layout)
        shape = (2, len(self.pairs), len(windows.frequency_hz))
        self._spectra, self._weights = np.zeros(shape, np.complex64), np.zeros(shape, np.float32)
        self._phasors = np.zeros(shape, np.complex64) if settings.stacking == "phase-weighted" else None

    def add(self, batch: _Batch, pairs: Integers, rows: Integers, backwards: Flags, delay: Complexes) -> None:
        """Add the batch's `pairs` to the stack's `rows`. The reference is the geophone the wave met first."""
        target, flipped = (backwards.astype(int), rows), backwards[:, None]
        ordered = np.where(flipped, pairs[:, ::-1], pairs).astype(int)
        both = batch.present[pairs[:, 0]] & batch.present[pairs[:, 1]]
        self._weights[target] += both.astype(np.float32) @ batch.weight.T
        spectra = sum_pairs(batch.reference, batch.receiver, ordered) * delay
        self._spectra[target] += np.where(flipped, spectra.conj(), spectra)
        if self._phasors is not None:
            phasors = sum_phasors(batch.reference, batch.receiver, ordered, delay, batch.weight.mean(axis=0))
            self._phasors[target] += np.where(flipped, phasors.conj(), phasors)

    def stack(self, seconds_used: float) -> Stack:
        """One weight serves a pair's whole band, so a frequency that got more than its share is scaled down."""
        weights = self._weights.mean(axis=2, keepdims=True)
        spectra = self._spectra * (weights / np.maximum(np.maximum(self._weights, weights), 1e-30))
        frequency_hz, band_hz = self.windows.frequency_hz, self.settings.band_hz
        return Stack(frequency_hz, band_hz, self.pairs, spectra, weights[..., 0], seconds_used, self._phasors)


def _add_group(sums: _Sums, choice: PatchWindows, cells: Flags, owned: Integers) -> None:
    """Add the cells [frequency, window] of one group of sources to the pairs that lie in line with it.

    Each geophone's phase is taken back by its true distance from the source, and each pair's is then
    delayed by its own length, so that a source a little off line leaves no bias.
    """
    arrivals, kept = choice.arrivals, cells.any(axis=0)
    weight, window = (arrivals.weight * cells)[:, kept], choice.window[kept]
    sources, source = np.unique(
        np.where(cells, arrivals.source, arrivals.source[cells][0])[:, kept], return_inverse=True
    )
    members, pairs = np.unique(sums.pairs[owned], return_inverse=True)
    distance_m = arrivals.sources.distance_m(sums.layout.flattened.xy_m[members], sources).astype(np.float32)
    path_m = sums.layout.path_m(sums.pairs[owned])
    farther_m = np.diff(distance_m.mean(axis=0)[pairs])[:, 0]
    in_line = np.abs(farther_m) > _IN_LINE_COSINE * path_m

    seen = np.outer(
        arrivals.wavenumber, np.ones(len(window)) if arrivals.cosine is None else arrivals.cosine[kept]
    )
    travelled_m = distance_m.T if len(sources) == 1 else distance_m[source].transpose(0, 2, 1)
    scale = phasor(seen.astype(np.float32)[:, None] * travelled_m)
    scale *= np.sqrt(weight)[:, None]
    reference, receiver = operator_factors(
        part_of(sums.windows.spectra, members, window), sums.settings.operator
    )
    scaled = reference * scale
    present = sums.windows.present[np.ix_(members, window)]
    batch = _Batch(scaled, scaled if receiver is reference else receiver * scale, present, weight)
    delay = phasor(-np.outer(path_m[in_line], arrivals.wavenumber))
    sums.add(batch, pairs[in_line], owned[in_line], farther_m[in_line] < 0, delay)
