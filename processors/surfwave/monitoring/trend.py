"""An alert's change over time: its present level, and whether it is growing.

The stacks are split where their mean changes most, again and again (binary segmentation), and the last segment is the
present level. A constant anomaly is never split, so all of its stacks count. One that has grown is growing until its
present level has stayed flatter than that growth would have left it.
"""

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass, replace

import numpy as np

from surfwave.arrays import Floats, Integers
from surfwave.monitoring.findings import Trend
from surfwave.monitoring.seasons import DAY_NS

MOST_BINS = 24
# On simulated streets, a constant cavity's response varied by a tenth from one stack to the next, beyond the noise.
STACK_SCATTER = 0.1
# It also fell by up to 28% for as long as a lane was closed. A smaller change may thus be due to traffic alone.
# Over many days traffic averages out, down to the second figure, which is left for the seasons.
LEAST_CHANGE, LEAST_LASTING_CHANGE = 0.35, 0.12
# A size is steady if its halves differ by less than this share of that least change, and are shown to differ by less
# than all of it.
STEADY_SHARE = 0.57
# A split is searched for at every bin, so it must stand out by more than a single test would have to. This and
# the other figures that cite no simulation were chosen by judgement, and checked on those same streets.
SPLIT_SIGMAS = 3.0
# The normal quantile of a two-sided 90% range.
RANGE_SIGMAS = 1.645

# From a mean change and one stack's standard deviation [band], the size and its variance in one stack.
Sizing = Callable[[Floats, Floats], tuple[float, float]]


@dataclass(frozen=True, eq=False)
class ChangeSeries:
    """The stacks since a change began, in bins that grow longer with age.

    `first_ns` and `last_ns` [bin] are the ends of each bin's first and last stack, and `stacks` [bin] their number.
    `weight` [bin, band] is the sum of their inverse variances, and `weighted` [bin, band] that of their changes of
    phase velocity, in percent, times those.
    """

    first_ns: Integers
    last_ns: Integers
    stacks: Integers
    weight: Floats
    weighted: Floats

    @staticmethod
    def of(percent: Floats, std_percent: Floats, first_ns: int, last_ns: int, stacks: int) -> "ChangeSeries":
        """One bin, from the mean change of so many stacks and the standard deviation of one [band]."""
        weight = np.where(np.isfinite(percent * std_percent), stacks / std_percent**2, 0)[None]
        return ChangeSeries(
            np.array([first_ns]),
            np.array([last_ns]),
            np.array([stacks]),
            weight,
            weight * np.nan_to_num(percent),
        )

    def extended(self, percent: Floats, std_percent: Floats, end_ns: int) -> "ChangeSeries":
        return self.followed_by(ChangeSeries.of(percent, std_percent, end_ns, end_ns, 1))

    def followed_by(self, later: "ChangeSeries") -> "ChangeSeries":
        series = ChangeSeries(*map(np.concatenate, zip(astuple(self), astuple(later), strict=True)))
        return series if len(series.stacks) <= MOST_BINS else series._with_two_bins_joined()

    def in_bands(self, bands: Integers) -> "ChangeSeries":
        return replace(self, weight=self.weight[:, bands], weighted=self.weighted[:, bands])

    def mean(self, bins: slice) -> tuple[Floats, Floats]:
        """The weighted mean change [band], and the standard deviation of a typical stack. Unmeasured is NaN."""
        weight = self.weight[bins].sum(axis=0)
        weight = np.where(weight > 0, weight, np.nan)
        return self.weighted[bins].sum(axis=0) / weight, np.sqrt(self.stacks[bins].sum() / weight)

    def days(self, bins: slice) -> float:
        """About how many days of their own these bins' stacks lie on."""
        first_ns, last_ns = self.first_ns[bins], self.last_ns[bins]
        new_ns = np.minimum(last_ns - np.r_[first_ns[0] - DAY_NS, last_ns[:-1]], self.stacks[bins] * DAY_NS)
        return float(new_ns.sum() / DAY_NS)

    def middle_ns(self, bins: slice) -> float:
        return float(np.average(self.first_ns[bins] / 2 + self.last_ns[bins] / 2, weights=self.stacks[bins]))

    def _with_two_bins_joined(self) -> "ChangeSeries":
        """Join the two neighbours that hold the fewest stacks for their age."""
        later = self.stacks[::-1].cumsum()[::-1]
        joined = int(np.argmin((self.stacks[:-1] + self.stacks[1:]) / later[:-1]))
        starts = np.delete(np.arange(len(self.stacks)), joined + 1)
        stacks, weight, weighted = (
            np.add.reduceat(each, starts) for each in (self.stacks, self.weight, self.weighted)
        )
        last_ns = np.delete(self.last_ns, joined)
        return ChangeSeries(self.first_ns[starts], last_ns, stacks, weight, weighted)


@dataclass(frozen=True)
class _Difference:
    """The change of size from one segment to the next, which lie `apart_ns`. All else is a share of their mean size.

    `std` is its standard error, and `noise` the standard error if all stacks of a day had the same noise. Traffic can
    make a change of `least`. `onset` is how much of a rise may be due to a change that began within its first stack.
    """

    share: float
    std: float
    noise: float
    onset: float
    least: float
    apart_ns: float

    @property
    def significance(self) -> float:
        change = self.share - self.onset if self.share > 0 else -self.share
        return change / math.hypot(self.least, SPLIT_SIGMAS * max(self.std, self.noise))

    @property
    def is_negligible(self) -> bool:
        """A rise that is slight, but beyond the noise, may be the beginning of growth."""
        bounded = abs(self.share) < min(STEADY_SHARE * self.least, self.least - RANGE_SIGMAS * self.std)
        return bounded and self.share < SPLIT_SIGMAS * self.std

    def belies(self, earlier: "_Difference") -> bool:
        """Whether a level has held for a day and as long as an earlier change took, and has fallen far behind it."""
        expected = (
            abs(earlier.share) / (1 + earlier.share / 2 + 1e-9) * self.apart_ns / max(earlier.apart_ns, 1)
        )
        found = self.share * math.copysign(1, earlier.share)
        flatter = found < min(expected / 2, expected - math.hypot(self.least / 2, SPLIT_SIGMAS * self.std))
        return flatter and 2 * self.apart_ns >= max(earlier.apart_ns, DAY_NS)


def present_level(series: ChangeSeries, size_of: Sizing, least_stacks: int) -> tuple[slice, Trend | None]:
    """The bins of the last segment, and the trend. No segment has fewer than `least_stacks`."""
    first, last_step = 0, None
    while True:
        steps = _steps(series, first, size_of, least_stacks)
        significant = [at for at, step in steps.items() if step.significance >= 1]
        if not significant:
            break
        first = max(significant, key=lambda at: abs(steps[at].share) / steps[at].std)
        last_step = steps[first]
    halves = min(steps.values(), key=lambda step: step.std, default=None)
    if last_step and not (halves and halves.belies(last_step)):
        return slice(first, None), "growing" if last_step.share > 0 else "shrinking"
    return slice(first, None), "steady" if halves and halves.is_negligible else None


def _steps(series: ChangeSeries, first: int, size_of: Sizing, least_stacks: int) -> dict[int, _Difference]:
    """The step at each bin at which the series from bin `first` on can be split."""
    steps = {}
    for split in range(first + 1, len(series.stacks)):
        before, after = segments = slice(first, split), slice(split, None)
        stacks = np.array([series.stacks[bins].sum() for bins in segments])
        if stacks.min() >= least_stacks:
            size, variance = np.transpose([size_of(*series.mean(bins)) for bins in segments])
            scale, days = np.abs(size).mean(), np.array([series.days(bins) for bins in segments])
            if scale > 0:
                steps[split] = _Difference(
                    share=(size[1] - size[0]) / scale,
                    std=np.sqrt(np.sum((variance + (STACK_SCATTER * size) ** 2) / stacks)) / scale,
                    noise=np.sqrt(np.sum(variance / days)) / scale,
                    onset=0 if first else abs(size[0]) / max(stacks[0] - 1, 1) / scale,
                    least=max(LEAST_CHANGE * np.sqrt(np.mean(1 / days)), LEAST_LASTING_CHANGE),
                    apart_ns=series.middle_ns(after) - series.middle_ns(before),
                )
    return steps
