"""The detector's cells, a place by a band each, and how much they scatter when nothing changes.

Arrays are [row, band]. There is a row for each place along the geophones, then one for each pixel of the image under
the road, if there is one, and the last row is the whole array.

Thresholds that name no other source were chosen by judgement, and adjusted on simulated traffic, and on eight months
of real curves from beside a railway. Tests on those data are therefore no independent evidence for them.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from surfwave.arrays import Flags, Floats, Integers

# A place can be told from the common mode only where the other places are the majority.
LEAST_PLACES = 3
# A cell measured fewer times than this has no scatter of its own, and is not watched.
LEAST_READINGS = 4
# A cell's variance is drawn towards its neighbours' as if those were this many further readings.
POOLED_READINGS = 4
# No cell is trusted to repeat better than this: rounded input can repeat exactly.
LEAST_STD_PERCENT = 0.05
# A short baseline holds too few kinds of traffic to show that errors are independent, or identical.
CORRELATION_RANGE = (0.3, 0.9)
# The slabs that are searched for end this many times as deep as they begin: about the width of a kernel.
SLAB_RATIO = 2.5
# A slab that shows less than this share of a change at all depths would rest on the last band alone.
LEAST_SLAB_RESPONSE = 0.35


@dataclass(frozen=True, eq=False)
class Cells:
    """`kernels` [band, layer] is d ln c / d ln Vs. Errors in adjacent bands have `adjacent_correlation` [row].

    Places within `link_m` see the same ground. A zone bends waves, so that up to `shadow_m` away the
    ground seems to have changed the other way, and none looks narrower than `resolution_m`. Both are 0
    where it is not known how the curves were measured.

    `pixel_tile` [pixel] is the tile of each row that is a pixel, and `pixel_m` the pixels' size. They are
    `mirrored` if each stands for both sides of a line. `imaged` [place] marks those that the image sees from the
    same geophones, and from traffic that passes beside them.

    The scatter was learnt from so many `stacks`, and that of the pixels from `pixel_stacks`.
    """

    position_m: Floats
    xy_m: Floats
    wavelength_m: Floats
    top_m: Floats
    kernels: Floats
    std_percent: Floats
    adjacent_correlation: Floats
    link_m: float
    shadow_m: float
    resolution_m: float
    stacks: int
    pixel_tile: Integers = field(default_factory=lambda: np.zeros(0, int))
    pixel_m: float = 0.0
    mirrored: bool = False
    imaged: Flags = field(default_factory=lambda: np.zeros(0, bool))
    pixel_stacks: int = 0

    @property
    def places(self) -> slice:
        return slice(0, len(self.xy_m) - len(self.pixel_tile))

    @property
    def pixels(self) -> slice:
        return slice(self.places.stop, len(self.xy_m))

    @cached_property
    def is_pixel(self) -> Flags:
        flags = np.zeros(len(self.xy_m) + 1, bool)
        flags[self.pixels] = True
        return flags

    @cached_property
    def middle_m(self) -> float:
        """The middle wavelength."""
        return float(np.sqrt(self.wavelength_m.min() * self.wavelength_m.max()))

    def distance_m(self, row: int) -> Floats:
        """The distance of each row from this one; the whole array is infinitely far from any other."""
        if row == len(self.xy_m):
            return np.append(np.full(row, np.inf), 0)
        return np.append(np.hypot(*(self.xy_m - self.xy_m[row]).T), np.inf)

    def joined(self, row: int, through: Flags, within_m: float) -> Flags:
        """The rows that steps of `within_m` reach from this one, going on only `through` some of them."""
        zone, waiting = np.arange(len(through)) == row, [row]
        while waiting:
            linked = self.distance_m(waiting.pop()) <= within_m
            waiting += np.flatnonzero(linked & through & ~zone).tolist()
            zone |= linked
        return np.asarray(zone)

    @cached_property
    def templates(self) -> Floats:
        """How a changed slab shows [slab, band], for slabs from the surface down, and for all depths."""
        inside = (self.top_m >= self.top_m[:, None]) & (
            self.top_m < SLAB_RATIO * np.maximum(self.top_m, self.top_m[1])[:, None]
        )
        shapes = np.vstack([inside, np.ones(len(self.top_m))]) @ self.kernels.T
        seen: Floats = np.maximum(shapes[shapes.max(axis=1) >= LEAST_SLAB_RESPONSE * shapes.max()], 0)
        return seen

    @cached_property
    def correlation(self) -> Floats:
        """The correlation of errors [row, band, band]."""
        band = np.arange(len(self.wavelength_m))
        correlation: Floats = self.adjacent_correlation[:, None, None] ** np.abs(band[:, None] - band)
        return correlation

    def covariance(self, row: int, std_percent: Floats) -> Floats:
        covariance: Floats = std_percent[:, None] * self.correlation[row] * std_percent
        return covariance

    def band_weights(self, std_percent: Floats) -> Floats:
        """Matched filters [row, slab, band] that sum to 1, or to NaN where a slab is mostly unseen."""
        seen = np.isfinite(std_percent)[:, None] * self.templates
        weights = np.nan_to_num(self.templates / std_percent[:, None] ** 2)
        enough = seen.sum(axis=2) > self.templates.sum(axis=1) / 3
        filters: Floats = weights / np.where(enough, weights.sum(axis=2), np.nan)[..., None]
        return filters

    def filtered_std(self, weights: Floats, std_percent: Floats) -> Floats:
        """The scatter [row, slab] of what the filters put out."""
        scaled = weights * np.nan_to_num(std_percent)[:, None]
        std: Floats = np.sqrt(np.sum(scaled @ self.correlation * scaled, axis=2))
        return std


@dataclass(frozen=True, eq=False)
class CellChanges:
    """Change of phase velocity against the baseline, and how many times noisier than usual each cell is.

    `noise` is [row, band], or [row, 1] where all bands are alike.
    """

    percent: Floats
    noise: Floats


def median_of_known(values: Floats, least: int = 1) -> Floats:
    """The median over the first axis of what is not NaN; NaN with fewer than `least` values."""
    ordered = np.sort(values, axis=0)
    count = np.isfinite(values).sum(axis=0)
    middle = np.take_along_axis(ordered, np.stack([np.maximum(count - 1, 0) // 2, count // 2]), axis=0)
    return np.where(count >= least, middle.mean(axis=0), np.nan)


def common_mode(percent: Floats) -> Floats:
    """The change that the places share, for each row: their interquartile mean, and zero for the whole array.

    A median would jump where the places fall into two groups and one of them changes sides.
    """
    ordered = np.sort(percent[:-1], axis=0)
    count = np.isfinite(ordered).sum(axis=0)
    rank, trimmed = np.arange(len(ordered))[:, None], np.minimum(-(-count // 4), (count - 1) // 2)
    middle = (rank >= trimmed) & (rank < count - trimmed)
    common = np.zeros_like(percent)
    common[:-1] = np.sum(ordered, axis=0, where=middle) / np.where(
        count >= LEAST_PLACES, middle.sum(axis=0), np.nan
    )
    return common


def learn_scatter(readings: list[CellChanges], xy_m: Floats, link_m: float) -> tuple[Floats, Floats]:
    """Each cell's standard deviation about the common mode, and each row's correlation of adjacent bands."""
    own = np.array([(each.percent - common_mode(each.percent)) / each.noise for each in readings])
    count = np.isfinite(own).sum(axis=0)
    # One wild reading must not blind a cell for the life of its baseline.
    limit = 6 * median_of_known(np.abs(own)) + LEAST_STD_PERCENT
    own = np.nan_to_num(np.clip(own, -limit, limit))
    squares = np.sum(own**2, axis=0)

    near = np.eye(len(squares))
    near[:-1, :-1] = np.linalg.norm(xy_m[:, None] - xy_m, axis=2) <= link_m
    pooled = near @ squares / np.maximum(near @ count, 1)
    variance = (squares + POOLED_READINGS * pooled) / (count + POOLED_READINGS)
    std = np.where(count >= LEAST_READINGS, np.maximum(np.sqrt(variance), LEAST_STD_PERCENT), np.nan)
    scores = np.nan_to_num(own / std)
    adjacent = np.full(len(std), _adjacent_correlation(scores[:, :-1]))
    adjacent[-1] = _adjacent_correlation(scores[:, -1])
    return std, adjacent


def _adjacent_correlation(scores: Floats) -> float:
    power = np.sqrt(np.sum(scores[..., 1:] ** 2) * np.sum(scores[..., :-1] ** 2))
    return float(np.clip(np.sum(scores[..., 1:] * scores[..., :-1]) / (power or 1), *CORRELATION_RANGE))
