"""Reversed, mistimed and incoherent geophones, told from a stack."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields, replace
from typing import Protocol

import numpy as np

from surfwave.arrays import Flags, Floats
from surfwave.interferometry.differences import Footprints
from surfwave.interferometry.stack import Stack
from surfwave.layout import Layout
from surfwave.quality.clocks import offsets
from surfwave.quality.lags import Links, against_plane_wave, against_reference, neighbour_pairs
from surfwave.quality.states import Geophones

# A stack whose links typically correlate less than this with what was expected cannot judge a geophone.
LEAST_SIMILARITY = 0.6
LEAST_LINKS = 5
# A geophone whose best link has less than this share of the usual similarity hears something else.
INCOHERENT_SHARE = 0.6
# The least lag that is a fault, in travel times across a place's radius: it would pass for about 1%.
LEAST_LAG = 0.025
# Traffic alone shifts the geophone nearest the road by up to this many times the least lag.
PLAIN_RATIO = 2.0
# When a lane closes, the beat of modes shifts every link. A fault is this many times the median link's lag,
# but the limit rises by no more than that, as all clocks may be wrong at once.
SCATTER_RATIO = 3.0
# With no baseline, uneven ground and planting can explain a lag of this many travel times to a neighbour.
LEAST_LAG_UNAIDED = 0.6
# A clock that has been named stays so down to this share of the least lag.
HYSTERESIS = 0.6


class Reference(Protocol):
    """An earlier stack of the same pairs and frequencies, such as a baseline's."""

    @property
    def stack(self) -> Stack: ...

    @property
    def footprints(self) -> Footprints: ...


@dataclass(frozen=True, eq=False)
class Verdict:
    """What one stack says of the geophones that it has `judged`."""

    judged: Flags
    incoherent: Flags
    sign: Floats
    late_s: Floats

    def over(self, older: "Verdict", where: Flags) -> "Verdict":
        """This verdict `where` it has judged, and the older one elsewhere."""
        fresh = where & self.judged
        return Verdict(
            *(np.where(fresh, new, old) for new, old in zip(astuple(self), astuple(older), strict=True))
        )


def check_geophones(
    stack: Stack | None,
    layout: Layout,
    screened: Sequence[str],
    baseline: Reference | None,
    previous: Geophones | None,
) -> Geophones:
    """Add "reversed", "clock" and "incoherent" to the `screened` states, from a stack as it was recorded.

    The first two are corrected, and the last is left out. A geophone that this stack cannot judge keeps
    its `previous` verdict.
    """
    working = np.array(screened) == "ok"
    verdict = sound(len(working))
    if previous is not None and len(previous.state) == len(working):
        incoherent = np.array(previous.state) == "incoherent"
        verdict = Verdict(
            verdict.judged, incoherent, np.where(np.signbit(previous.gain), -1.0, 1.0), previous.late_s
        )
    last = verdict
    if stack is not None:
        unknown = working
        if baseline is not None and stack.matches(baseline.stack):
            verdict = judge_against(stack, baseline.stack, baseline.footprints, working, verdict)
            unknown = working & ~np.isin(
                np.arange(len(working)), stack.pairs[baseline.stack.weights.sum(axis=0) > 0]
            )
        if unknown.any():
            verdict = _judge_unaided(stack, layout, working, verdict).over(verdict, unknown)
    faults = [~working, verdict.incoherent, verdict.sign < 0, _mistimed(verdict, last, baseline)]
    state = np.select(faults, [np.array(screened), "incoherent", "reversed", "clock"], "ok")
    # A geophone that is left out keeps its polarity in the sign of its zero, for the day it returns.
    return Geophones(tuple(state.tolist()), verdict.sign * (working & ~verdict.incoherent), verdict.late_s)


def _mistimed(verdict: Verdict, last: Verdict, baseline: Reference | None) -> Flags:
    """A lag near the limit is always undone, but is named only once two stacks in a row have shown it."""
    plain_s = PLAIN_RATIO * _least_lag_s(baseline.footprints) if baseline else 0
    return (np.abs(verdict.late_s) > plain_s) | (verdict.late_s * last.late_s > 0)


def _least_lag_s(footprints: Footprints) -> float:
    middle_hz = footprints.edge_hz[[0, -1]].mean(keepdims=True)
    return LEAST_LAG * footprints.radius_m / float(footprints.velocity_mps(middle_hz)[0])


def sound(count: int) -> Verdict:
    return Verdict(np.zeros(count, bool), np.zeros(count, bool), np.ones(count), np.zeros(count))


def judge_against(
    stack: Stack, reference: Stack, footprints: Footprints, working: Flags, last: Verdict
) -> Verdict:
    usable = working[stack.pairs].all(axis=1) & (reference.weights.sum(axis=0) > 0)
    pairs = neighbour_pairs(stack, footprints.layout, usable)
    if len(pairs) < LEAST_LINKS:
        return last
    links = against_reference(stack, reference, footprints, pairs, stack.corrected(last.sign, last.late_s))
    return _judged(links, _least_lag_s(footprints), last)


def _judge_unaided(stack: Stack, layout: Layout, working: Flags, last: Verdict) -> Verdict:
    pairs = neighbour_pairs(stack, layout, working[stack.pairs[:, 0]] & working[stack.pairs[:, 1]])
    if len(pairs) < LEAST_LINKS:
        return last
    links = against_plane_wave(stack, layout, pairs)
    return _judged(links, LEAST_LAG_UNAIDED * float(np.quantile(links.travel_s, 0.15)), last)


def _judged(links: Links, least_s: float, last: Verdict) -> Verdict:
    usual = float(np.median(links.similarity))
    if usual < LEAST_SIMILARITY:
        return last
    coherent = _only(links, links.similarity >= INCOHERENT_SHARE * usual)
    judged, heard = (np.isin(np.arange(len(last.sign)), each.pairs) for each in (links, coherent))
    least_s = float(
        np.clip(SCATTER_RATIO * np.median(np.abs(coherent.lag_s)), least_s, SCATTER_RATIO * least_s)
    )
    mistimed = last.late_s != 0
    sign, late_s = offsets(coherent, least_s * np.where(mistimed, HYSTERESIS, 1), (last.sign > 0) & ~mistimed)
    return Verdict(judged, ~heard, sign, late_s).over(last, judged)


def _only(links: Links, kept: Flags) -> Links:
    by_link = {field.name: getattr(links, field.name) for field in fields(links)}
    del by_link["frequency_hz"], by_link["products"]
    return replace(
        links, products=links.products[:, kept], **{name: each[kept] for name, each in by_link.items()}
    )
