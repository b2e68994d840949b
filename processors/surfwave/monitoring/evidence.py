"""How strongly one reading speaks for a change, and for how long readings have done so."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surfwave.arrays import Flags, Floats
from surfwave.imaging.image import excess_noise
from surfwave.monitoring.cells import Cells, median_of_known
from surfwave.monitoring.seasons import LONG_SUM, WANDER_PERCENT, Memory, departure
from surfwave.monitoring.settings import AlertSettings
from surfwave.monitoring.state import Runs

SIGNS = (-1, 1)
FALL, RISE = 0, 1
# Soil stiffens in patches as it dries, so a local rise must be this much larger than a fall.
RISE_RATIO = 1.5
# The uncertainty of the seasonal model is a bound more than a scatter, so it counts with fewer standard deviations.
SEASONAL_SIGMAS = 2.0
# In thresholds: a run lasts while its stacks reach the first, and no one stack counts for more than the second.
SUSPECT_SCORE = 0.7
GREATEST_SCORE = 1.5
# The setting `sigmas` holds for so many places, as on one usual line. So many pixels count as one further test each.
USUAL_PLACES, PIXELS_A_TEST = 24, 2
# A place's scatter is pooled over so many independent cells, and a pixel's over so many.
POOLED_PLACE_CELLS, POOLED_PIXEL_CELLS = 12, 20
# The long sum is taken to keep at least this share of one stack's noise, as it does with one stack a day.
LONG_SUM_NOISE = 0.4
# The median size of a standard normal variable.
USUAL_ROUGHNESS = 0.674
_NOISE_SHARES = np.where(np.arange(len(WANDER_PERCENT)) == LONG_SUM, LONG_SUM_NOISE, 1)[:, None, None]


@dataclass(frozen=True, eq=False)
class Evidence:
    """`percent` [reference, row, band] is the departure, and `std_percent` [row, band] its scatter.

    `weights` [row, slab, band] are the filters, and `threshold_percent` [reference, row, slab] is what
    their output must reach.
    """

    percent: Floats
    std_percent: Floats
    weights: Floats
    threshold_percent: Floats

    @property
    def measured(self) -> Flags:
        return np.asarray(np.isfinite(self.threshold_percent[0]).any(axis=1))

    @cached_property
    def scores(self) -> Floats:
        """This reading's `scores_of`."""
        return self.scores_of(self.percent[:, None])

    def scores_of(self, percent: Floats) -> Floats:
        """The filters' output in thresholds [reference, sign, row, slab], for departures [..., band]."""
        output = np.einsum("rsb,kgrb->kgrs", self.weights, np.nan_to_num(percent))
        sense = np.outer(SIGNS, np.ones(len(self.weights)))
        sense[RISE, :-1] /= RISE_RATIO
        scores: Floats = np.nan_to_num(output / self.threshold_percent[:, None]) * sense[..., None]
        return scores


def scatter(cells: Cells, memory: Memory) -> Floats:
    """A cell is as noisy as its baseline, or as it has been since if that is worse."""
    std: Floats = np.maximum(cells.std_percent, np.sqrt(memory.variance))
    return std


def thresholds(
    cells: Cells, weights: Floats, std_percent: Floats, settings: AlertSettings, excess: Floats | float = 1.0
) -> Floats:
    """What each filter must reach [reference, row, slab] while the weather is as in the reference.

    Its output may be `excess` times noisier than `std_percent` implies.
    """
    least = np.full((len(WANDER_PERCENT), len(weights), 1), settings.site_percent)
    least[:, :-1] = np.hypot(settings.local_percent, SEASONAL_SIGMAS * WANDER_PERCENT)[:, None, None]
    # Below the geophones, ground wanders by more than one stack's noise, so a long sum would gain nothing.
    least[LONG_SUM, ~cells.is_pixel] = np.inf
    noise = _NOISE_SHARES * cells.filtered_std(weights, std_percent) * excess
    threshold: Floats = np.maximum(least, needed_sigmas(cells, settings.sigmas)[:, None] * noise)
    return threshold


def needed_sigmas(cells: Cells, sigmas: float) -> Floats:
    """What each row must reach for chance to be as rare as at `sigmas` of a normal law.

    It rises with the number of rows that are tested (Bonferroni). It also rises as the baseline is shorter, since a
    scatter that was measured from few stacks leaves Student's t, whose quantile is approximated here.
    """
    tests, freedom = np.ones((2, len(cells.is_pixel)))
    tests[cells.places], tests[cells.pixels] = (
        cells.places.stop / USUAL_PLACES,
        len(cells.pixel_tile) / PIXELS_A_TEST,
    )
    freedom[cells.places] = POOLED_PLACE_CELLS * (cells.stacks - 1)
    freedom[cells.pixels] = POOLED_PIXEL_CELLS * (cells.pixel_stacks - 1)
    freedom[-1] = cells.stacks - 1
    squared = sigmas**2 + 2 * np.log(np.maximum(tests, 1))
    return np.asarray(
        np.sqrt(freedom * np.expm1(np.minimum(squared * (freedom - 1.5) / (freedom - 1) ** 2, 50)))
    )


def roughness(percent: Floats, std_percent: Floats) -> Floats:
    """How many times rougher from band to band each row is than its scatter allows, and at least 1.

    Kernels are broad, so the ground changes adjacent bands alike. When a lane closes or a layer softens, the
    beat between modes shifts instead, and leaves stripes that the baseline's scatter knows nothing of.
    """
    if percent.shape[1] < 5:
        return np.ones(len(percent))
    expected = np.sqrt(std_percent[:, :-2] ** 2 + 4 * std_percent[:, 1:-1] ** 2 + std_percent[:, 2:] ** 2)
    own = median_of_known((np.abs(np.diff(percent, 2)) / expected).T) / USUAL_ROUGHNESS
    # One row has few bands to judge by, so alone it must be rougher still.
    rough: Floats = np.fmax(np.fmax(own / 1.5, median_of_known(own[:, None])), 1)
    rough[-1] = 1
    return rough


def weigh(cells: Cells, memory: Memory, terms: Floats, noise: Floats, settings: AlertSettings) -> Evidence:
    found = departure(memory.moved(terms), memory.gains, memory.gain_covariance)
    std = np.where(np.isfinite(found.percent[0]), scatter(cells, memory) * noise, np.nan)
    lines, pixels = ~cells.is_pixel, cells.pixels
    std[lines] *= roughness(found.percent[0, lines], std[lines])[:, None]
    # A season roughens the image against the baseline, but leaves it smooth against the last hours.
    std[pixels] *= _excess_in_image(cells, found.percent[:LONG_SUM] / std)[:, pixels].min(axis=0)
    weights = cells.band_weights(std)
    seasonal_std = np.einsum("rsb,krb->krs", weights, np.nan_to_num(found.seasonal_std_percent))
    output = np.einsum("rsb,krb->krs", weights, np.nan_to_num(found.percent))
    excess = _excess_in_image(cells, output / (_NOISE_SHARES * cells.filtered_std(weights, std)))
    threshold = np.hypot(thresholds(cells, weights, std, settings, excess), SEASONAL_SIGMAS * seasonal_std)
    return Evidence(np.where(np.isfinite(std), found.percent, np.nan), std, weights, threshold)


def _excess_in_image(cells: Cells, scores: Floats) -> Floats:
    """`excess_noise` for the pixels among scores [reference, row, ...], and 1 for the other rows."""
    excess = np.ones_like(scores)
    excess[:, cells.pixels] = excess_noise(scores[:, cells.pixels].swapaxes(0, 1), cells.pixel_tile).swapaxes(
        0, 1
    )
    return excess


def no_runs(cells: Cells) -> Runs:
    rows, bands = cells.std_percent.shape
    shape = (len(WANDER_PERCENT), len(SIGNS), rows)
    return Runs(
        np.zeros(shape, np.int32),
        np.zeros(shape, np.int64),
        np.zeros(shape, np.float32),
        np.zeros((*shape, bands), np.float32),
    )


def extended(runs: Runs, evidence: Evidence, end_ns: int, persistence: int) -> Runs:
    """Add one reading. A row that it did not measure neither lengthens its run nor breaks it.

    Nor does a reading that is too noisy to show the run's change, and has at least half of it.
    """
    score, expected = (
        np.minimum(evidence.scores.max(axis=3), GREATEST_SCORE),
        evidence.scores_of(runs.percent).max(axis=3),
    )
    suspect = score >= SUSPECT_SCORE
    too_noisy = (runs.length > 0) & ~suspect & (expected < SUSPECT_SCORE) & (score > expected / 2)
    counts = evidence.measured & ~too_noisy
    length = np.where(counts, suspect * np.minimum(runs.length + 1, 2**30), runs.length)
    share = counts / np.clip(length, 1, persistence)
    now = np.where(counts[..., None], evidence.percent[:, None], runs.percent)
    before = np.where(np.isfinite(runs.percent), runs.percent, now)
    return Runs(
        length=length.astype(np.int32),
        began_ns=np.where(suspect & (length == 1), end_ns, runs.began_ns),
        score=(runs.score + share * (score - runs.score)).astype(np.float32),
        percent=(before + share[..., None] * (now - before)).astype(np.float32),
    )
