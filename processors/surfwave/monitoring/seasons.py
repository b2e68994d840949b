"""What each cell is expected to do, given the array's common mode and the weather.

A cell is compared with three references. The baseline shows a creep. The last days show a fall even when a
season has carried the array far from the baseline. The last hours show the smallest steps, as undamaged
ground has had no time to wander. The long sum is the last days' mean against the baseline, and shows what is too faint
for one stack.

The seasonal constants were chosen on eight months of daily curves beside one railway, which are thus no test of them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from surfwave.arrays import Flags, Floats, Integers
from surfwave.monitoring.cells import CellChanges, Cells, common_mode

DAY_NS = 86_400 * 10**9
MOST_WEATHER_SERIES = 4
FROM_BASELINE, FROM_DAYS, FROM_HOURS, LONG_SUM = 0, 1, 2, 3
# Each recent past is two running means in series, so that the latest readings hardly count in it.
RECENT_DAYS = np.array([6.0, 0.2])
# How far undamaged ground wanders about the common mode, from each reference.
WANDER_PERCENT = np.array([1.0, 1.0, 0.0, 1.0])
# Beside a railway, points followed the common seasonal change with gains from 0.3 to 1.8.
GAIN_STD = 0.4
# Even a well-learnt gain misses this share: a downpour and a dry summer do not act alike.
GAIN_MISFIT = 0.3
# The prior effect of one typical swing of a weather series on a place's own change, and on the array.
WEATHER_STD_PERCENT = (0.5, 2.0)
# The prior lead that a creep has over the recent past. It is fitted so that the gains do not absorb it.
CREEP_STD_PERCENT = 0.5
GAIN_MEMORY_DAYS = 365.0
CREEP_MEMORY_DAYS = 60.0
SCATTER_MEMORY_DAYS = 30.0
# Errors last for days, so stacks closer together than this add no information.
INDEPENDENT_DAYS = 8.0
LEAST_MISFIT_PERCENT = 0.3


@dataclass(frozen=True, eq=False)
class Memory:
    """What has been learnt since the baseline, for each cell [row, band].

    `recent` [stage, span, row, band, term] holds the running means of the terms: the cell's change less the
    common mode, the common mode, and each weather series. `gains` [row, band, term] holds the creep,
    then the gain on each further term, and `gain_covariance` their uncertainty.

    `origin` [row, band, term] holds the terms of normal ground: zero, until a person closes an alert. While a row
    learns its `next_origin`, `accepting` [row] numbers its next reading, from 1; otherwise it is 0. Those that are
    `muted` [row] raise no alert meanwhile, and the others go on being judged against the old origin.
    """

    weather_names: tuple[str, ...]
    weather_origin: Floats
    weather: Floats
    recent: Floats
    gains: Floats
    gain_covariance: Floats
    variance: Floats
    origin: Floats
    accepting: Integers
    next_origin: Floats
    muted: Flags

    @property
    def references(self) -> Floats:
        """The terms [reference, row, band, term] that each comparison is made with."""
        return np.concatenate([self.origin[None], self.recent[1], self.origin[None]])

    def moved(self, terms: Floats) -> Floats:
        """How far one reading's terms, or for the long sum their mean, lie from each of the `references`."""
        mean = np.where(np.isfinite(terms), self.recent[0, 0], np.nan)
        return np.asarray(np.array([terms, terms, terms, mean]) - self.references)

    @property
    def accepted_percent(self) -> Floats:
        """The change [row, band] that counts as normal: each place's own, and the whole array's."""
        accepted = self.origin[..., 0].copy()
        accepted[:-1] += accepted[-1]
        return accepted


@dataclass(frozen=True, eq=False)
class Departure:
    """Change that the common mode and the weather do not explain, and the uncertainty of what they do."""

    percent: Floats
    seasonal_std_percent: Floats


def blank_memory(cells: Cells) -> Memory:
    shape = cells.std_percent.shape
    return Memory(
        weather_names=(),
        weather_origin=np.zeros(0),
        weather=np.zeros(0),
        recent=np.zeros((2, len(RECENT_DAYS), *shape, 2), np.float32),
        gains=np.zeros((*shape, 2), np.float32),
        gain_covariance=np.tile(_prior(shape[0], 2), (1, shape[1], 1, 1)),
        variance=(cells.std_percent**2).astype(np.float32),
        origin=np.zeros((*shape, 2), np.float32),
        accepting=np.zeros(shape[0], np.int32),
        next_origin=np.zeros((*shape, 2), np.float32),
        muted=np.zeros(shape[0], bool),
    )


def with_weather(memory: Memory, weather: Mapping[str, float]) -> Memory:
    """Take in the weather. A new series counts from its first value, and a missing value is held."""
    known = {name: value for name, value in weather.items() if np.isfinite(value)}
    new = sorted(set(known) - set(memory.weather_names))[: MOST_WEATHER_SERIES - len(memory.weather_names)]
    if new:
        rows, bands, terms = memory.gains.shape
        covariance = np.tile(_prior(rows, terms + len(new)), (1, bands, 1, 1))
        covariance[..., :terms, :terms] = memory.gain_covariance
        memory = replace(
            memory,
            weather_names=(*memory.weather_names, *new),
            weather_origin=np.r_[memory.weather_origin, [known[name] for name in new]],
            weather=np.r_[memory.weather, np.zeros(len(new))],
            recent=widened(memory.recent, terms + len(new)),
            origin=widened(memory.origin, terms + len(new)),
            next_origin=widened(memory.next_origin, terms + len(new)),
            gains=widened(memory.gains, terms + len(new)),
            gain_covariance=covariance,
        )
    now = np.array([known.get(name, np.nan) for name in memory.weather_names]) - memory.weather_origin
    return replace(memory, weather=np.where(np.isnan(now), memory.weather, now))


def widened(values: Floats, terms: int) -> Floats:
    """The same values, with zeros for the terms that have come since."""
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, terms - values.shape[-1])])


def terms_of(reading: CellChanges, memory: Memory, cells: Cells) -> Floats:
    """The terms [row, band, term] of one reading. An image holds nothing of what the whole street has done."""
    common = np.zeros_like(reading.percent)
    common[~cells.is_pixel] = common_mode(reading.percent[~cells.is_pixel])
    own = reading.percent - common
    common[cells.pixels] = np.nan_to_num(common[0])
    weather = np.broadcast_to(memory.weather, (*common.shape, len(memory.weather)))
    return np.dstack([own, common, weather])


def with_accepted(memory: Memory, terms: Floats, readings: int, spared: Flags) -> Memory:
    """Average one reading into the next origin of the rows that are `accepting`, and adopt that after `readings`.

    The rows adopt it together, since a spot's side lobes are known as such only while the spot shows. One that has
    missed over half of the readings is muted until it has caught up. The `spared` rows count the reading, and keep
    their mean as it was.
    """
    accepting, mean = memory.accepting, memory.next_origin
    taken = (accepting > 0)[:, None, None] & np.isfinite(terms).all(axis=2, keepdims=True)
    if not taken.any():
        return memory
    mean = np.where(
        taken & ~spared[:, None, None], mean + (terms - mean) / np.maximum(accepting, 1)[:, None, None], mean
    )
    counted = accepting + taken.any(axis=(1, 2))
    memory = replace(memory, next_origin=mean.astype(np.float32), accepting=counted.astype(np.int32))
    if counted.max() <= readings:
        return memory
    adopted = counted > readings / 2 + 0.5
    return replace(
        memory,
        origin=np.where(adopted[:, None, None], memory.next_origin, memory.origin),
        recent=np.where(adopted[:, None, None], memory.next_origin, memory.recent),
        accepting=memory.accepting * ~adopted,
        muted=(counted > 0) & ~adopted,
    )


def departure(moved: Floats, gains: Floats, gain_covariance: Floats) -> Departure:
    """Judge how far the terms [..., term] have `moved` from a reference."""
    drivers = moved[..., 1:]
    explained = drivers * gains[..., 1:]
    seasonal_variance = np.einsum("...i,...ij,...j", drivers, gain_covariance[..., 1:, 1:], drivers)
    seasonal_variance += GAIN_MISFIT**2 * (drivers[..., 0] ** 2 + explained[..., 1:].sum(axis=-1) ** 2)
    return Departure(moved[..., 0] - explained.sum(axis=-1), np.sqrt(np.maximum(seasonal_variance, 0)))


def learnt(memory: Memory, terms: Floats, noise: Floats, calm: Flags, elapsed_ns: int) -> Memory:
    """Follow one reading. Only the `calm` rows update their gains and variance."""
    # After an outage, one reading must not count for all the time that was missed.
    days = min(max(elapsed_ns / DAY_NS, 0.0), 1.0)
    known = np.isfinite(terms).all(axis=2) & np.isfinite(memory.variance)
    moved = np.where(known[..., None], terms - memory.references[FROM_DAYS], 0)
    updating = known & calm[:, None]
    gains, covariance, innovation = _kalman_step(memory, moved, noise, updating, days)

    squares = np.minimum((innovation / noise) ** 2, 9 * memory.variance)
    variance = memory.variance + np.where(updating, squares - memory.variance, 0) * days / SCATTER_MEMORY_DAYS
    step = known[..., None] * np.minimum(days / RECENT_DAYS, 1)[:, None, None, None]
    first = memory.recent[0] + step * np.nan_to_num(terms - memory.recent[0])
    second = memory.recent[1] + step * (memory.recent[0] - memory.recent[1])
    return replace(
        memory,
        recent=np.stack([first, second]).astype(np.float32),
        gains=gains.astype(np.float32),
        gain_covariance=covariance.astype(np.float32),
        variance=variance.astype(np.float32),
    )


def _kalman_step(
    memory: Memory, moved: Floats, noise: Floats, updating: Flags, days: float
) -> tuple[Floats, Floats, Floats]:
    """One step of a Kalman filter for the gains, which also returns the innovation.

    The gains are fitted to movements about the recent past, beside a constant. A steady creep leads its
    own recent past by a constant amount, so it falls to that term and leaves the gains alone.
    """
    rows, _, count = moved.shape
    keep = np.exp(-days / np.r_[CREEP_MEMORY_DAYS, np.full(count - 1, 2 * GAIN_MEMORY_DAYS)])
    gains = memory.gains * keep
    covariance = memory.gain_covariance * np.outer(keep, keep) + _prior(rows, count) * (1 - keep**2)
    design = np.dstack([np.ones(updating.shape), moved[..., 1:]])
    innovation = moved[..., 0] - np.sum(design * gains, axis=2)
    misfit = np.nan_to_num(memory.variance * noise**2) + LEAST_MISFIT_PERCENT**2
    misfit += (GAIN_MISFIT * moved[..., 1]) ** 2
    # The Kalman gain is P h / (R + hᵀP h), where R grows as readings come closer together.
    cross_covariance = np.einsum("...ij,...j", covariance, design)
    predicted_variance = np.sum(cross_covariance * design, axis=2)
    precision = updating * days / (misfit * INDEPENDENT_DAYS + days * predicted_variance)
    kalman_gain = cross_covariance * precision[..., None]
    gains += kalman_gain * innovation[..., None]
    covariance -= kalman_gain[..., None] * cross_covariance[..., None, :]
    return gains, covariance, innovation


def _prior(rows: int, terms: int) -> Floats:
    """The gains' covariance [row, 1, term, term] before anything is learnt."""
    std = np.full((rows, terms), WEATHER_STD_PERCENT[0])
    std[-1] = WEATHER_STD_PERCENT[1]
    std[:, :2] = CREEP_STD_PERCENT, GAIN_STD
    covariance: Floats = (std[:, None, :, None] ** 2 * np.eye(terms)).astype(np.float32)
    return covariance
