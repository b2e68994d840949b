"""Which channel records which spot: each geophone is most coherent with those that really stand next to it.

Thresholds that name no other source were chosen by judgement, and adjusted on simulated traffic with staged faults,
and on real arrays over still ground. Tests on those data are therefore no independent evidence for them.
"""

from collections.abc import Iterator

import numpy as np

from surfwave.arrays import Flags, Floats, Integers
from surfwave.geometry.kerbs import unbroken_runs
from surfwave.geometry.layout import Layout

# A change of order must raise the log coherence of neighbours by this much for each pair of them that it parts,
# and by this many times the coherence's own error.
LEAST_GAIN, LEAST_GAIN_SIGMAS = 0.08, 3.0
# With fewer geophones, or on an area, too many orders fit about equally well.
FEWEST_TO_REORDER = 8
# In the order that is found, this share of geophones is more coherent with the next than with the three beyond.
FALLING_SHARE = 0.95
_NEIGHBOUR_WEIGHTS = (1.0, 0.5, 0.25)


def likeliest_order(coherence: Floats, heard: Flags, chance: float, layout: Layout) -> Integers:
    """For each spot, the channel that records it, from the magnitude of `coherence` [channel, channel].

    Channels that are not `heard` stay where the table has them. Noise alone gives a coherence of `chance`.
    """
    channel = np.arange(len(coherence))
    for spots in heard_runs(layout, heard):
        if len(spots) >= FEWEST_TO_REORDER:
            own = np.maximum(coherence[np.ix_(spots, spots)], chance)
            # The error of a mean over the band's bins is about a fifth of that of one.
            least = max(LEAST_GAIN, LEAST_GAIN_SIGMAS * chance / 5 / float(np.median(own.max(axis=1))))
            order = _seriated(_without_noise(np.log(own)), least)
            if _falls_with_distance(own[np.ix_(order, order)]):
                channel[spots] = spots[order]
    return channel


def heard_runs(layout: Layout, heard: Flags) -> Iterator[Integers]:
    """The heard geophones of each line, in order. Across a gap they share too little to be compared."""
    for line in layout.lines:
        spots = line[np.argsort(layout.position_m[line], kind="stable")]
        yield from (run for run in unbroken_runs(layout.points_m, spots[heard[spots]], 1) if len(run) > 1)


def _falls_with_distance(coherence: Floats) -> bool:
    """With few vehicles, waves from both ends beat, and make far geophones as coherent as near ones."""
    first, second, third, fourth = (np.diag(coherence, step) for step in range(1, 5))
    farther = [second[:-2], third[:-1], fourth], [second[2:], third[1:], fourth]
    falls = np.r_[first[:-3] > np.max(farther[0], axis=0), first[3:] > np.max(farther[1], axis=0)]
    return bool(falls.mean() >= FALLING_SHARE)


def _without_noise(similarity: Floats) -> Floats:
    """A noisy geophone is less coherent with all others, and would be sent to an end of the line."""
    best = similarity.max(axis=1)
    return np.asarray(similarity - best - best[:, None])


def _seriated(similarity: Floats, least: float) -> Integers:
    """Make the best reversal of a run, move of one or exchange of two, for as long as one gains enough."""
    table = order = np.arange(len(similarity))
    for _ in table:
        trials = _promising(similarity, order)
        scores = _score(similarity, trials)
        if scores.max() - _score(similarity, order) < least:
            break
        order = trials[scores.argmax()]
    # A line and its mirror image sound alike, so the one that is nearer to the table is taken.
    return min(order, order[::-1], key=lambda each: int(np.abs(each - table).sum()))


def _score(similarity: Floats, orders: Integers) -> Floats:
    return np.asarray(
        sum(
            weight * similarity[orders[..., :-step], orders[..., step:]].sum(axis=-1)
            for step, weight in enumerate(_NEIGHBOUR_WEIGHTS, 1)
        )
    )


def _promising(similarity: Floats, order: Integers) -> Integers:
    """The orders [trial, spot] that bring a channel next to one of the two that it is most coherent with."""
    spot = np.argsort(order)
    trials = [order]
    for own, others in enumerate(spot[np.argsort(-similarity[order], axis=1)[:, :2]].tolist()):
        for other in others:
            if abs(other - own) > 1:
                low, high = sorted((own, other))
                for first, last in ((low + 1, high), (low, high - 1)):
                    turned = order.copy()
                    turned[first : last + 1] = order[first : last + 1][::-1]
                    trials.append(turned)
                rest, gap = np.delete(order, own), other - (other > own)
                trials += [np.insert(rest, at, order[own]) for at in (gap, gap + 1)]
                for beside in {own - 1, own + 1} - {-1, len(order)}:
                    exchanged = order.copy()
                    exchanged[[beside, other]] = order[[other, beside]]
                    trials.append(exchanged)
    return np.array(trials)
