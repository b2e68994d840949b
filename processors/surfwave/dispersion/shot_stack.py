"""Repeated blows at one place, brought into step and into the frequency domain."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import fft

from surfwave.arrays import Complexes, Floats, Integers
from surfwave.dispersion.wavelets import BAND_WIDTH, band_centres
from surfwave.errors import InvalidInputError, NotMeasurableError
from surfwave.gather import Gather

# Below this correlation two blows share too little for the lag between them to mean anything.
_ALIKE = 0.3
# Bands this far below the strongest hold rounding and leakage, even in a record with no noise.
_WEAKEST = 3e-3
# A band needs this many periods in the record, and recorders' anti-alias filters begin at this share of the rate.
_FEWEST_PERIODS, _HIGHEST_SHARE = 4, 0.4
# Longer records are cut to this around their loudest moment: 16 s at 2000 samples/s.
MOST_SAMPLES = 2**15
_TAPER_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Shot:
    """The stack of a shot that was repeated at one place. Each repeat is called a blow.

    Attributes:
        gather: The mean of the blows, without the receivers that recorded nothing.
        blows: Their spectra [blow, receiver, bin], shifted into step, with time zero at the first sample.
        bin_hz: The frequencies of the spectra [bin].
        notes: What was left out or corrected.
    """

    gather: Gather
    blows: Complexes
    bin_hz: Floats
    notes: tuple[str, ...] = ()

    @property
    def duration_s(self) -> float:
        return float(self.gather.traces.shape[1] / self.gather.rate_hz)

    @cached_property
    def stacks(self) -> Complexes:
        """[stack, receiver, bin]: the sum of all blows, and then the sums that each leave one out."""
        return leave_one_out(self.blows)

    def strength(self, centre_hz: Floats) -> Floats:
        """The typical receiver's spectrum in each band, over its greatest. A median ignores mains hum."""
        size = np.abs(self.stacks[0])
        edges = np.searchsorted(self.bin_hz, np.outer(centre_hz, [1 - BAND_WIDTH / 2, 1 + BAND_WIDTH / 2]))
        bands = np.array([np.median(size[:, first : last + 1], axis=1) for first, last in edges])
        typical: Floats = np.median(bands / np.maximum(bands.max(axis=0), np.finfo(float).tiny), axis=1)
        return typical / float(typical.max())

    def bands(self, band_hz: tuple[float, float] | None = None) -> Floats:
        """The centres of the bands that hold energy, within `band_hz` if given."""
        possible = _FEWEST_PERIODS / self.duration_s, _HIGHEST_SHARE * self.gather.rate_hz
        low, high = band_hz or possible
        centre = band_centres(max(low, possible[0]), min(high, possible[1]))
        if len(centre) < 5:
            raise NotMeasurableError(
                f"the record can show {possible[0]:.3g} to {possible[1]:.4g} Hz, "
                f"which leaves too little of {low:.3g} to {high:.4g} Hz"
            )
        first, last = np.flatnonzero(self.strength(centre) > _WEAKEST)[[0, -1]]
        return centre[first : last + 1]

    def with_polarity(self, sign: Floats, note: str) -> "Shot":
        gather = replace(self.gather, traces=self.gather.traces * sign[:, None])
        return Shot(gather, self.blows * sign[:, None], self.bin_hz, (*self.notes, note))

    def place(self, receiver: int) -> str:
        return _place(self.gather, receiver)


def stack_shots(blows: Gather | Sequence[Gather]) -> Shot:
    """Stack blows of the same geometry. Triggers jitter, so each blow is first shifted as a whole."""
    gathers = [blows] if isinstance(blows, Gather) else list(blows)
    _check(gathers)
    first = gathers[0]
    cuts = [_loudest_part(gather.traces) for gather in gathers]
    count = min(cut.shape[1] for _, cut in cuts)
    traces = np.array([cut[:, :count] for _, cut in cuts], float)
    usable = np.isfinite(traces).all(axis=2, keepdims=True)
    traces = np.where(usable, traces, 0)
    traces -= np.median(traces, axis=2, keepdims=True)
    alive = traces.any(axis=(0, 2))
    if alive.sum() < 2:
        raise NotMeasurableError("fewer than two receivers recorded anything")
    notes = [
        f"{_place(first, int(dead))} recorded nothing, and is left out" for dead in np.flatnonzero(~alive)
    ]
    # Twice the length keeps the ringing of a band from wrapping round the record.
    size = 2 * fft.next_fast_len(count, real=True)
    bin_hz = fft.rfftfreq(size, 1 / first.rate_hz)
    tail = np.sin(np.pi / 2 * np.minimum(np.arange(count)[::-1] / (_TAPER_SHARE * count), 1)) ** 2
    spectra = fft.rfft(traces[:, alive] / np.abs(traces).max() * tail, size)
    later_s = np.array([gather.start_s - first.start_s for gather in gathers])[:, None, None]
    spectra, unlike = _in_step(spectra * np.exp(-2j * np.pi * bin_hz * later_s), bin_hz)
    notes += [f"blow {blow + 1} is unlike the others, and is stacked as triggered" for blow in unlike]
    mean = fft.irfft(spectra.mean(axis=0), size)[:, :count] * np.abs(traces).max()
    start_s = first.start_s + cuts[0][0] / first.rate_hz
    gather = Gather(mean, first.rate_hz, first.receiver_xy_m[alive], first.source_xy_m, start_s)
    return Shot(gather, spectra, bin_hz, tuple(notes))


def leave_one_out(terms: Complexes) -> Complexes:
    """Sums over the first axis: of everything, then (of two terms or more) of all but each in turn."""
    total = terms.sum(axis=0, keepdims=True)
    return total if len(terms) == 1 else np.concatenate([total, total - terms])


def jackknife_std(estimates: Floats) -> Floats:
    """The standard error of the first estimate, from the others, made on `leave_one_out` sums (Tukey 1958)."""
    count = len(estimates) - 1
    std: Floats = np.sqrt(count - 1) * estimates[1:].std(axis=0) if count else np.zeros_like(estimates[0])
    return std


def _place(gather: Gather, receiver: int) -> str:
    x, y = gather.receiver_xy_m[receiver]
    return f"the receiver at {x:.10g} m" if y == 0 else f"the receiver at {x:.10g}, {y:.10g} m"


def _check(gathers: Sequence[Gather]) -> None:
    if not gathers:
        raise InvalidInputError("no blow was given")
    for number, gather in enumerate(gathers, 1):
        if gather.traces.ndim != 2 or gather.receiver_xy_m.shape != (len(gather.traces), 2):
            raise InvalidInputError(f"blow {number} needs traces [receiver, sample], and x and y for each")
        if not (np.isfinite(gather.offset_m).all() and 0 < gather.rate_hz < np.inf):
            raise InvalidInputError(f"blow {number} needs finite positions and a rate above 0")
        if gather.traces.shape[1] < 32:
            raise InvalidInputError(f"blow {number} has only {gather.traces.shape[1]} samples a trace")
        if not gather.same_setup(gathers[0]):
            raise InvalidInputError(f"blow {number} differs from the first in its positions or its rate")


def _loudest_part(traces: Floats) -> tuple[int, Floats]:
    spare = traces.shape[1] - MOST_SAMPLES
    if spare <= 0:
        return 0, traces
    loudest = np.median(np.abs(np.diff(np.nan_to_num(traces))).argmax(axis=1))
    first = int(np.clip(loudest - MOST_SAMPLES // 4, 0, spare))
    return first, traces[:, first : first + MOST_SAMPLES]


def _in_step(spectra: Complexes, bin_hz: Floats) -> tuple[Complexes, Integers]:
    """Shift every blow onto the one most like the rest; also return those that are like none."""
    if len(spectra) == 1:
        return spectra, np.array([], int)
    unit = spectra / np.maximum(np.linalg.norm(spectra, axis=2, keepdims=True), np.finfo(float).tiny)
    cross = np.einsum("arf,brf->abf", unit.conj(), unit) / spectra.shape[1]
    size = 4 * (len(bin_hz) - 1)
    likeness = np.array([fft.irfft(row, size).max(axis=1) * size / 2 for row in cross])
    model = likeness.sum(axis=1).argmax()
    correlation = fft.irfft(cross[model], size)
    peak = correlation.argmax(axis=1)
    before, top, after = (correlation[np.arange(len(peak)), (peak + shift) % size] for shift in (-1, 0, 1))
    offset = (after - before) / np.maximum(2 * (2 * top - before - after), np.finfo(float).tiny)
    alike = likeness[model] >= _ALIKE
    late_s = np.where(alike, (peak + size // 2) % size - size // 2 + offset, 0) / (size * bin_hz[1])
    shifted = spectra * np.exp(2j * np.pi * bin_hz * late_s[:, None, None])
    return shifted, np.flatnonzero(~alike)
