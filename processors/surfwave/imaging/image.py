"""An image of change under the road. Images add, so that hours and days show what one stack cannot."""

from dataclasses import dataclass, replace

import numpy as np

from surfwave.arrays import Floats, Integers
from surfwave.errors import InvalidInputError
from surfwave.imaging.grid import RoadGrid

# A scatterer's strength is given as a change of phase velocity in a patch of this many pixels.
PATCH_PIXELS = 4.0
# A spot of this score is taken out of a stack's image, side lobes and all, and put back without them.
SPOT_SIGMAS = 7.0
# Loosening only slows the ground, so the pixels that seem faster show the noise. This quantile is read, and the
# second figure is its value in a normal distribution.
TAIL_QUANTILE, TAIL_SIGMAS = 0.95, 1.645


@dataclass(frozen=True, eq=False)
class RoadMap:
    """Change under the road, from above. NaN marks a pixel that was not seen.

    Attributes:
        grid: Where the pixels lie.
        score: The slowing [pixel] in standard deviations, at the depth that fits best. Negative scores are faster
            ground, or noise.
        percent: The change of phase velocity [pixel] that would cause it, in a patch of four pixels.
            Negative is slower.
        stack_count: How many stacks were summed.
    """

    grid: RoadGrid
    score: Floats
    percent: Floats
    stack_count: int


@dataclass(frozen=True, eq=False)
class RoadImage:
    """The change of phase velocity `percent` [pixel, band] in `stack_count` stacks, and its `weight`.

    The weight is one over the variance, and 0 where nothing was seen. `baseline_ns` is the end of the period that it
    is measured against. A `standing_source`, such as an idling lorry, was heard in its first stack, in which each
    pixel had the `working_share` of its near geophones, and nodes that had been planted anew were `displaced_m`
    [geophone, 2] from their old spots. The other fields are the baseline's.
    """

    grid: RoadGrid
    frequency_hz: Floats
    percent: Floats
    weight: Floats
    templates: Floats
    adjacent_correlation: float
    baseline_ns: int
    baseline_stacks: int
    stack_count: int = 1
    standing_source: bool = False
    working_share: Floats | None = None
    displaced_m: Floats | None = None

    def matches(self, other: "RoadImage") -> bool:
        """Whether the two have the same baseline, pixels and bands, so that they can be added."""
        return (
            self.baseline_ns == other.baseline_ns
            and np.array_equal(self.grid.index, other.grid.index)
            and np.array_equal(self.frequency_hz, other.frequency_hz)
        )

    def __add__(self, other: "RoadImage") -> "RoadImage":
        if not self.matches(other):
            raise InvalidInputError("these images were made against different baselines, and do not add")
        own, others = self._weight_in_sums(), other._weight_in_sums()
        weight, total = own + others, own * self.percent + others * other.percent
        return replace(
            self,
            percent=total / np.where(weight > 0, weight, 1),
            weight=weight,
            stack_count=self.stack_count + other.stack_count,
        )

    @property
    def std_percent(self) -> Floats:
        """The baseline's own error is the same in every stack, and does not average out."""
        shared = 1 + (self.stack_count - 1) / self.baseline_stacks
        std: Floats = np.sqrt(shared / np.where(self.weight > 0, self.weight, np.nan))
        return std

    def map(self) -> RoadMap:
        std = self.std_percent * self._excess_noise()
        return RoadMap(
            self.grid,
            *filtered(self.percent, std, self.templates, self.adjacent_correlation),
            self.stack_count,
        )

    def _excess_noise(self) -> Floats:
        return excess_noise(self.percent / self.std_percent, self.grid.tile)

    def _weight_in_sums(self) -> Floats:
        """A stack that is rougher than it should be counts for less."""
        return self.weight / self._excess_noise() ** 2 if self.stack_count == 1 else self.weight


def filtered(
    percent: Floats, std: Floats, templates: Floats, adjacent_correlation: float
) -> tuple[Floats, Floats]:
    """Combine the bands [pixel, band] with a matched filter for each depth, and keep the strongest.

    Returns each pixel's slowing in standard deviations, and its change in percent. Both are NaN where it is not seen.
    """
    filters, band = np.nan_to_num(templates / std[:, None] ** 2), np.arange(std.shape[1])
    scaled = filters * np.nan_to_num(std)[:, None]
    variance = np.sum(scaled @ adjacent_correlation ** np.abs(band[:, None] - band) * scaled, axis=2)
    output = np.einsum("psb,pb->ps", filters, np.nan_to_num(percent))
    scores = -output / np.sqrt(np.where(variance > 0, variance, np.inf))
    pixel, best = np.arange(len(scores)), np.abs(scores).argmax(axis=1)
    total = filters.sum(axis=2)[pixel, best]
    total = np.where(total > 0, total, np.nan)
    return np.where(np.isfinite(total), scores[pixel, best], np.nan), output[pixel, best] / total


def excess_noise(scores: Floats, tile: Integers) -> Floats:
    """How many times noisier than expected each pixel's tile is, and at least 1, from change in sigmas [pixel, ...].

    A queue, a crowd or patchy rain roughens a whole image both ways, whereas a cavity is one slow spot.
    """
    excess = np.ones_like(scores)
    for number in np.unique(tile):
        own = tile == number
        ordered, count = np.sort(scores[own], axis=0), np.isfinite(scores[own]).sum(axis=0, keepdims=True)
        tail = np.take_along_axis(ordered, (TAIL_QUANTILE * np.maximum(count - 1, 0)).astype(int), axis=0)
        excess[own] = np.fmax(tail / TAIL_SIGMAS, 1)
    return excess
