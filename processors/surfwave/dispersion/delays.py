"""The time a wave takes from one receiver to another, by each of the two-receiver methods."""

from dataclasses import dataclass

import numpy as np

from surfwave.arrays import Complexes, Flags, Floats, Integers
from surfwave.dispersion.shot_stack import Shot, leave_one_out
from surfwave.dispersion.wavelets import BAND_STEP, BAND_WIDTH, Ridge, find_ridge, hw_phase, wrap

# The usual mask of SASW practice.
_LEAST_COHERENCE = 0.9
# The bound on an arrival's chance of being noise. White noise meets it at both receivers in 1% of bands.
_FALSE_ARRIVAL = 0.03


@dataclass(frozen=True, eq=False)
class Delays:
    """Phase and group delays [stack, pair, band], for the stacks of a `Shot`.

    `phase_s` is known only to within whole multiples of `period_s`. `noise_rad` [pair, band] is the standard
    error of phase that the record's own noise implies, and `usable` says where a wave stands out of it.
    """

    frequency_hz: Floats
    phase_s: Floats
    period_s: Floats
    group_s: Floats
    noise_rad: Floats
    usable: Flags

    def nearest(self, expected_s: Floats) -> Floats:
        """Phase delays moved by whole periods: the stack's to the expected ones, and the others' to those."""
        own = self.phase_s[0] + self.period_s[0] * np.round((expected_s - self.phase_s[0]) / self.period_s[0])
        moved: Floats = self.phase_s + self.period_s * np.round((own - self.phase_s) / self.period_s)
        return moved


def measure_delays(
    shot: Shot, pairs: Integers, centre_hz: Floats, method: str, expected_s: Floats | None = None
) -> Delays:
    """`expected_s` [receiver, band] is when the wave should pass, if that is known."""
    if method == "sasw":
        return sasw_delays(shot, pairs, centre_hz, expected_s)
    between = hwaw_delays if method == "hwaw" else hw_phase_delays
    return between(arrivals(shot, centre_hz, expected_s), pairs, shot.duration_s)


def arrivals(shot: Shot, centre_hz: Floats, expected_s: Floats | None = None) -> Ridge:
    """The ridge [stack, receiver, band] of a shot, within a wavelet's length of the expected times.

    With none expected, each band looks near the ridge of its neighbours, so that a burst of noise in one
    band is not taken for the wave.
    """
    spectra = flattened(shot)
    if expected_s is None:
        expected_s = running_median(
            find_ridge(spectra[0], shot.bin_hz, centre_hz, between_s=whole_record(shot)).time_s, 6
        )
    reach_s = 0.75 / (BAND_WIDTH * centre_hz)
    return find_ridge(spectra, shot.bin_hz, centre_hz, between_s=(expected_s - reach_s, expected_s + reach_s))


def whole_record(shot: Shot) -> tuple[float, float]:
    """A band's envelope may peak a little before a record that begins at the shot."""
    return -0.25 * shot.duration_s, shot.duration_s


def flattened(shot: Shot) -> Complexes:
    """The stacks' spectra with their slope and steady tones taken out, and their phase untouched.

    Otherwise the loudest frequency in a band would speak for its centre.
    """
    size = np.abs(shot.stacks)
    total = np.concatenate([np.zeros_like(size[..., :1]), size.cumsum(axis=-1)], axis=-1)
    bins = np.arange(size.shape[-1])
    half = np.maximum(np.round(bins * BAND_WIDTH / 2).astype(int), 1)
    first, last = np.maximum(bins - half, 0), np.minimum(bins + half + 1, len(bins))
    level = (total[..., last] - total[..., first]) / (last - first)
    flat: Complexes = shot.stacks / np.maximum(np.maximum(level, size), np.finfo(float).tiny)
    return flat


def hw_phase_delays(ridge: Ridge, pairs: Integers, duration_s: float) -> Delays:
    """HW-phase (Park and Cho 2008): the phases at the two envelope maxima, referred to the same time."""
    near, far = ridge[:, pairs[:, 0]], ridge[:, pairs[:, 1]]
    period_s = np.broadcast_to(1 / ridge.frequency_hz, near.time_s.shape)
    phase_s = hw_phase(near, far) / (2 * np.pi) * period_s
    return Delays(
        ridge.frequency_hz, phase_s, period_s, far.time_s - near.time_s, *_quality(ridge, pairs, duration_s)
    )


def hwaw_delays(ridge: Ridge, pairs: Integers, duration_s: float) -> Delays:
    """HWAW (Park, Kim and Lee 2004, steps 2a to 2d), before data recovery.

    The group delay lies between the envelope maxima. The phase delay ends at the time nearest the second
    maximum at which the phase is that of the first.
    """
    near, far = ridge[:, pairs[:, 0]], ridge[:, pairs[:, 1]]
    group_s = far.time_s - near.time_s
    phase_s = group_s - wrap(far.phase_rad - near.phase_rad) / (2 * np.pi * far.carrier_hz)
    return Delays(
        ridge.frequency_hz, phase_s, 1 / far.carrier_hz, group_s, *_quality(ridge, pairs, duration_s)
    )


def sasw_delays(shot: Shot, pairs: Integers, centre_hz: Floats, expected_s: Floats | None = None) -> Delays:
    """Classic SASW (Nazarian and Stokoe 1984): the cross-power spectrum's phase, masked by coherence."""
    loudest_s = np.abs(shot.gather.traces).argmax(axis=1) / shot.gather.rate_hz
    passing_s = np.broadcast_to(
        loudest_s[:, None] if expected_s is None else expected_s, (len(loudest_s), len(centre_hz))
    )
    cross, coherence, averaged = _cross_power(shot, pairs, centre_hz, passing_s)
    lag_rad = -np.angle(cross)
    period_s = np.broadcast_to(1 / centre_hz, lag_rad.shape)
    group_s = np.gradient(np.unwrap(lag_rad), 2 * np.pi * centre_hz, axis=-1)
    # Bendat and Piersol's error of a cross-spectrum's phase.
    noise_rad = np.sqrt((1 - coherence) / (2 * (averaged - 1) * coherence))
    usable = coherence >= _LEAST_COHERENCE
    return Delays(centre_hz, lag_rad / (2 * np.pi) * period_s, period_s, group_s, noise_rad, usable)


def _cross_power(
    shot: Shot, pairs: Integers, centre_hz: Floats, passing_s: Floats
) -> tuple[Complexes, Floats, Floats]:
    """Cross-power [stack, pair, band], squared coherence [pair, band], and how many spectra each averages.

    They are averaged over the blows and over the bins between one band's centre and the next. The times
    `passing_s` [receiver, band] are taken out first, or a long delay alone would lower the coherence.
    """
    blows, step_hz = len(shot.blows), shot.bin_hz[1]
    # One spectrum has a coherence of 1 whatever it holds, so at least three independent ones are averaged.
    width_hz = np.maximum(BAND_STEP * centre_hz, max(3 / blows, 1) / shot.duration_s)
    cross, power = [], []
    for centre, width, time_s in zip(centre_hz, width_hz, passing_s.T, strict=True):
        weights = np.clip((width / 2 - np.abs(shot.bin_hz - centre)) / step_hz + 0.5, 0, 1)
        held = weights > 0
        turn = np.exp(2j * np.pi * np.outer(time_s, shot.bin_hz[held] - centre))
        passed = shot.blows[..., held] * np.sqrt(weights[held]) * turn
        cross.append((passed[:, pairs[:, 0]].conj() * passed[:, pairs[:, 1]]).sum(axis=-1))
        power.append((np.abs(passed) ** 2).sum(axis=(0, 2))[pairs].prod(axis=1))
    sums = leave_one_out(np.stack(cross, axis=-1))
    coherence = np.abs(sums[0]) ** 2 / np.maximum(np.stack(power, axis=-1), np.finfo(float).tiny)
    return sums, np.clip(coherence, 1e-9, 1), blows * width_hz * shot.duration_s


def running_median(values: Floats, half: int) -> Floats:
    """Along the last axis, over `half` neighbours on each side."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(half, half)], mode="reflect")
    median: Floats = np.median(
        np.lib.stride_tricks.sliding_window_view(padded, 2 * half + 1, axis=-1), axis=-1
    )
    return median


def _quality(ridge: Ridge, pairs: Integers, duration_s: float) -> tuple[Floats, Flags]:
    """In a band of n + 1 independent bins, noise reaches purity p at a given instant with chance (1 - p)^n."""
    freedom = BAND_WIDTH * ridge.frequency_hz * duration_s
    purity = np.clip(ridge.purity[0], 1e-9, 1)
    variance = (1 - purity) / (2 * freedom * purity)
    clear = 2 * (freedom + 1) * (1 - purity) ** freedom < _FALSE_ARRIVAL
    return np.sqrt(variance[pairs].sum(axis=1)), clear[pairs].all(axis=1)
