"""Whether the step of phase across a border is an instrument's, or may be the ground's.

An instrument's step lies wholly between two neighbours, lasts behind them, and is the same for waves from either side.
The ground's builds up over several geophones, heals, turns round with the waves, and disturbs the links around it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surfwave.arrays import Flags, Floats, Integers
from surfwave.quality.factors import fitted, power, score
from surfwave.quality.links import Links

# These were chosen on simulated lines across and along a road: with small faults, loosened zones and cavities.
# Around an instrument's border, what is left is less than this share of what its factor explains.
UNEXPLAINED_SHARE = 0.15
# A step that goes on into the next link by this share of itself, or more, is a ramp.
RAMP_SHARE = 0.35
# A clock or a spring leaves under the first share of a step. A buried zone's step is under the second share as great in
# the highest bands as in the middle ones.
EXACT_SHARE, BURIED_SHARE = 0.05, 0.9
# Long waves pass a small cavity by, and are delayed by under this share of the short ones' time. A loose geophone does
# that only if its resonance lies in the band, and then turns the phase by more than the second figure.
PASSED_BY_SHARE, RESONANCE_RAD = 0.3, 0.8
# A delay heals if it fades by this share of itself, and by this share of the least factor.
HEALED_SHARE, HEALED_SCORE = 0.08, 0.6
# Two steps have the same shape where their cosine over the bands is this, or more.
ALIKE_COSINE = 0.97
# Where this many steps of this score lie within so many links, any border there is put down to the instruments, since
# two of their steps in a row will often have the same sense by chance. One faulty geophone makes two such steps.
MANY_STEPS, CLEAR_SCORE, NEARBY_LINKS = 4, 2.0, 6.0
# No change of the ground adds this share to the phase from a geophone to the next, and keeps the waveform.
GROSS_SHARE = 1.0
# A factor of this share, and no ramp, may have any shape.
PLAIN_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class Remainder:
    """What is left on each link with all factors undone: its `step`, and its misfit in `excess` of the usual."""

    crossing: Flags
    excess: Floats
    step: Floats


class Steps:
    """Each link's factor, and its `score` against the `least_rad` [link, band] that is a fault."""

    def __init__(self, links: Links, least_rad: Floats) -> None:
        self._links, self._bands, self.least_rad = links, links.bands, least_rad
        self._step = links.bands.factors(links.both_ways)[0]
        self.score = score(self._step, least_rad)

    def may_be_ground(self, border: Flags, rest: Remainder) -> bool:
        links = self._links
        shortest = np.flatnonzero(border & (links.length_m <= 1.3 * links.length_m[border].min()))
        link = int(shortest[np.argsort(self.score[shortest])[len(shortest) // 2]])
        if self._size[link] > GROSS_SHARE or len(self._near(link, self._sharp)) >= MANY_STEPS:
            return False
        if all(self._is_ramp(each) and not self._is_taken_back(each) for each in shortest.tolist()):
            return True
        around = np.isin(links.pairs, links.pairs[shortest]).any(axis=1)
        if rest.excess[around].mean() > UNEXPLAINED_SHARE * power(self._step[link], self.least_rad[link]):
            return True
        if len(shortest) == 1 and self._may_be_a_scatterer(link, rest):
            return True
        return bool((around & rest.crossing & ~border).any()) and not self._has_instruments_shape(link)

    def _may_be_a_scatterer(self, link: int, rest: Remainder) -> bool:
        """A compact zone can delay waves from one side within one link, where no ramp shows.

        Unlike an instrument's, its delay is confined to the wavelengths that feel it, or heals behind it.
        """
        links, step, least_rad = self._links, self._step[link], self.least_rad[link]
        clock, _, spring = self._bands.instrument_shapes[:, None]
        left = min(float(power(step - fitted(step, each, least_rad), least_rad)) for each in (clock, spring))
        if (
            links.two_way[link]
            or left < EXACT_SHARE * power(step, least_rad) + 0.1
            or self._is_taken_back(link)
        ):
            return False
        downstream = np.sign(links.share[0, link] - links.share[1, link])
        low, middle, high = (each.mean() for each in np.array_split(downstream * step, 3))
        others, share, _ = self._in_line(link, rest.step)
        healed = -share[np.isin(others, self._near(link, others))].sum()
        buried = middle > abs(low) and BURIED_SHARE * middle > abs(high)
        low_omega, _, high_omega = (each.mean() for each in np.array_split(self._bands.omega, 3))
        passed_by = 0 < high < RESONANCE_RAD and abs(low) / low_omega < PASSED_BY_SHARE * high / high_omega
        return link not in links.short or bool(
            passed_by or buried or healed > max(HEALED_SHARE, HEALED_SCORE / self.score[link])
        )

    @cached_property
    def _size(self) -> Floats:
        """Each link's step as a share of the phase that a wave gathers along it."""
        along_rad = np.outer(self._links.length_m, self._bands.mean(self._bands.wavenumber))
        return np.asarray(np.mean(np.abs(self._step) / along_rad, axis=1))

    def _has_instruments_shape(self, link: int) -> bool:
        step, least_rad = self._step[link], self.least_rad[link]
        left = power(step - fitted(step, self._bands.instrument_shapes, least_rad), least_rad)
        return bool(self._size[link] > PLAIN_SHARE or left < UNEXPLAINED_SHARE * power(step, least_rad) + 0.5)

    @cached_property
    def _sharp(self) -> Integers:
        """The short links with a clear step that is no ramp, and has an instrument's shape."""
        clear = self._links.short[self.score[self._links.short] > CLEAR_SCORE].tolist()
        return np.array(
            [each for each in clear if self._has_instruments_shape(each) and not self._is_ramp(each)], int
        )

    def _near(self, link: int, others: Integers) -> Integers:
        apart_m = np.linalg.norm(self._links.middle_m[others] - self._links.middle_m[link], axis=1)
        return np.asarray(others[apart_m <= NEARBY_LINKS * self._links.length_m[others]])

    def _in_line(self, link: int, steps: Floats) -> tuple[Integers, Floats, Floats]:
        """The short links that run the same way: their `steps` as multiples of this one's, and their cosines to it."""
        links, others = self._links, self._links.short
        along = (
            links.offset_m[others] @ links.offset_m[link] / (links.length_m[others] * links.length_m[link])
        )
        others, along = others[np.abs(along) > 0.7], along[np.abs(along) > 0.7]
        own, theirs = self._step[link] / self.least_rad[link], steps[others] / self.least_rad[link]
        shared = np.sign(along) * (theirs @ own)
        return (
            others,
            shared / (own @ own),
            shared / (np.linalg.norm(theirs, axis=1) * np.linalg.norm(own) + 1e-30),
        )

    def _is_ramp(self, link: int) -> bool:
        """Whether the step goes on in a link that begins where this one ends. Two directions cancel the ground's."""
        links = self._links
        if links.two_way[link] or self._size[link] > GROSS_SHARE:
            return False
        others, share, _ = self._in_line(link, self._step)
        share *= links.length_m[link] / links.length_m[others]
        start, end = links.pairs[link]
        ahead = links.offset_m[others] @ links.offset_m[link] > 0
        from_, to = np.where(ahead, links.pairs[others].T, links.pairs[others].T[::-1])
        adjoining = (from_ == end) | (to == start)
        return bool((adjoining & (share > RAMP_SHARE) & (share < 1 / RAMP_SHARE)).any())

    def _is_taken_back(self, link: int) -> bool:
        """Whether a sharp step of the opposite shape lies near. The ground's delay lasts, or fades gradually."""
        others, share, cosine = self._in_line(link, self._step)
        alike = others[(cosine < -ALIKE_COSINE) & (share < -0.5)]
        return bool(self._near(link, np.intersect1d(alike, self._sharp)).size)
