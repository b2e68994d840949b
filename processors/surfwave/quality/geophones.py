"""Each geophone's faults, told from a stack: first against a baseline, and where there is none against a plane wave.

Thresholds that name no other source were chosen by judgement, and adjusted on simulated traffic with staged faults,
and on real arrays over still ground. Tests on those data are therefore no independent evidence for them.
"""

from dataclasses import replace
from typing import Protocol

import numpy as np

from surfwave.arrays import Flags, Floats, Integers
from surfwave.geometry.layout import Layout
from surfwave.interferometry.differences import Footprints
from surfwave.interferometry.stack import Stack
from surfwave.quality.classification import Limits, classify_groups, moved_geophones
from surfwave.quality.factors import fitted, power
from surfwave.quality.groups import HYSTERESIS, against_majority, connected, find_groups
from surfwave.quality.links import Links, against_plane_wave, against_reference, neighbour_pairs
from surfwave.quality.states import Geophones, Judgement, Screening

# A stack whose links typically correlate less than this with what was expected cannot judge a geophone.
LEAST_SIMILARITY = 0.6
LEAST_LINKS = 5
# A link with less than this share of the usual similarity joins geophones that hear different things.
INCOHERENT_SHARE = 0.6
# The least factor that is a fault is a step that would pass for this change of velocity, or for this many times a
# place's scatter: a little under what raises an alert. A place feels a step as if it lay within so many radii.
LEAST_PERCENT, LEAST_SIGMAS, STEP_RADII = 1.0, 2.2, 2.5
# With no baseline, uneven ground and planting can explain this share of the phase between two neighbours. Where
# a fast wave rules the band, real noise still scatters by the second figure.
LEAST_UNAIDED_SHARE, LEAST_UNAIDED_RAD = 0.6, 0.9
# Real waves are no plane waves, so a reversed or mistimed geophone may then leave this many times as much.
UNAIDED_LEEWAY = 2.5
# On real rings, sound geophones were blamed where the median link fitted a plane wave by 0.72 or less, and on a
# triangle whatever the fit.
LEAST_AREA_FIT, FEWEST_AREA_GEOPHONES = 0.8, 6
# When a lane closes, the beat of modes roughens every link. A fault is this many times the median link's roughness.
ROUGHNESS_RATIO = 2.0
# With this share of the geophones corrected, the whole array's change is fitted again.
MANY_SHARE, MOST_PASSES = 0.15, 2
_LEFT_OUT = ("incoherent", "misplaced")


class ReferenceStack(Protocol):
    """An earlier stack of the same pairs and frequencies, such as a baseline's."""

    @property
    def stack(self) -> Stack: ...

    @property
    def footprints(self) -> Footprints: ...

    @property
    def scatter_percent(self) -> Floats:
        """The standard deviation of phase velocity below each geophone, [geophone, band]."""

    @property
    def unseen_percent(self) -> float:
        """The scatter from shifts of the sources, which a short baseline has not seen."""

    @property
    def replanted(self) -> bool: ...


def check_geophones(
    stack: Stack | None, screening: Screening, baseline: ReferenceStack | None, previous: Geophones | None
) -> Geophones:
    """Join what a record showed by itself with what its stack, which still holds the faults, shows against a baseline.

    A geophone that this stack cannot judge keeps its `previous` state.
    """
    screened, wiring = screening.state, screening.wiring
    working = np.array(screened) == "ok"
    last = previous if previous and len(previous.state) == len(working) else Geophones.healthy(len(working))
    channel, rows = wiring.channel if wiring else last.channel, np.arange(len(working))
    moved = rows != (rows if channel is None else channel)
    state = np.select([~working, moved], [np.array(screened), "misplaced"], "")
    # A record that was too quiet to show the order was stacked as the table has it.
    working &= ~moved | (wiring is not None)
    found = _as_if_working(last)
    if wiring:
        found = _over(Judgement(wiring.shifted & ~last.shifted, wiring), found, working)
    if stack is not None:
        unknown = working
        if baseline is not None and stack.matches(baseline.stack):
            found = _over(_judge_against(stack, baseline, working, last, wiring or found), found, working)
            unknown = working & ~np.isin(
                np.arange(len(working)), stack.pairs[baseline.stack.weights.sum(axis=0) > 0]
            )
        found = _over(screening.plane_wave, found, unknown)
    state = np.where(state == "", found.state, state)
    return replace(
        found,
        state=tuple(state.tolist()),
        gain=found.gain * working,
        channel=channel,
        drift_s=screening.drift_s,
    )


def _as_if_working(last: Geophones) -> Geophones:
    """What still holds of the last states, besides those that the samples give anew."""
    sign, state = last.sign, np.array(last.state)
    kept = np.isin(state, ("incoherent", "response", "unexplained", "ambiguous", "clock", "ok"))
    kept |= (state == "misplaced") & (last.gain == 0) & (last.channel is None)
    state = np.select([kept, sign < 0, last.late_s != 0], [state, "reversed", "clock"], "ok")
    return replace(last, state=tuple(state.tolist()), gain=sign * ~np.isin(state, _LEFT_OUT))


def _over(judgement: Judgement | None, older: Geophones, where: Flags) -> Geophones:
    """The new findings `where` they have judged, and the older ones elsewhere."""
    if judgement is None:
        return older
    new, fresh = judgement.found, where & judgement.judged
    response_hz = older.response_hz if new.response_hz is None else new.response_hz
    response_rad = None
    if response_hz is not None:
        response_rad = np.where(fresh[:, None], new.response_at(response_hz), older.response_at(response_hz))
    responds = response_rad is not None and response_rad.any()
    return Geophones(
        tuple(np.where(fresh, new.state, older.state).tolist()),
        np.where(fresh, new.gain, older.gain),
        np.where(fresh, new.late_s, older.late_s),
        *((response_hz, response_rad) if responds else ()),
    )


def _judge_against(
    stack: Stack, baseline: ReferenceStack, working: Flags, last: Geophones, guess: Geophones
) -> Judgement | None:
    footprints, reference = baseline.footprints, baseline.stack
    pairs = neighbour_pairs(
        stack, footprints.layout, working[stack.pairs].all(axis=1) & (reference.weights.sum(axis=0) > 0)
    )
    if len(pairs) < LEAST_LINKS:
        return None
    rad_a_percent = STEP_RADII * footprints.radius_m * footprints.wavenumber(footprints.frequency_hz) / 100
    least_percent = np.fmax(LEAST_SIGMAS * baseline.scatter_percent, LEAST_PERCENT)
    named_percent = np.hypot(least_percent, LEAST_SIGMAS * baseline.unseen_percent)
    limits = Limits(
        least_percent * rad_a_percent, named_percent * rad_a_percent, leeway=1.0, replanted=baseline.replanted
    )
    found = None
    guide = replace(guess, gain=guess.sign)
    # Faults bias the fit of the whole array's change, so where there are many it is made again with them undone.
    for _ in range(MOST_PASSES):
        links = against_reference(stack, reference, footprints, pairs, guide.corrected(stack))
        found = _judged(links, limits, footprints.layout, last, guess.late_s)
        if found is None or found.found.shifted.mean() < MANY_SHARE:
            break
        guide = found.found
    return found


def judge_by_plane_wave(stack: Stack, layout: Layout, screening: Screening) -> Judgement | None:
    """The faults that a stack shows with no baseline, or None if it is too unlike a plane wave to show any."""
    working, healthy = np.array(screening.state) == "ok", Geophones.healthy(len(screening.state))
    guess = screening.wiring or healthy
    pairs = neighbour_pairs(stack, layout, np.asarray(working[stack.pairs].all(axis=1)))
    if len(pairs) < LEAST_LINKS:
        return None
    # Long waves show polarity better than a plane wave does, so only what the guess has left is sought.
    known = replace(guess, channel=None)
    links = against_plane_wave(known.corrected(stack), layout, pairs)
    fit = np.median(links.both_ways.sum(axis=1).real)
    if not layout.is_line and (fit < LEAST_AREA_FIT or working.sum() < FEWEST_AREA_GEOPHONES):
        return None
    nearest_m = np.full(len(working), links.length_m.max())
    nearest_m[links.pairs] = links.nearest_m
    lag_s = (
        LEAST_UNAIDED_SHARE
        * nearest_m
        * np.median(links.bands.wavenumber / links.bands.frequency_hz)
        / (2 * np.pi)
    )
    lag_s = np.maximum(lag_s, LEAST_UNAIDED_RAD / links.bands.omega.mean())
    least_rad = np.outer(lag_s, np.full(len(links.bands.omega), links.bands.omega.mean()))
    judgement = _judged(links, Limits(least_rad, least_rad, UNAIDED_LEEWAY), layout, healthy, healthy.late_s)
    # Where most geophones seem wrong, it is the plane wave that does not fit.
    if judgement is None or judgement.found.shifted.mean() > 0.5:
        return None
    left, named = judgement.found, np.array(judgement.found.state) != "ok"
    # What is too slight to be named may be uneven ground, and must not be taken out of a curve or a baseline.
    band_hz = links.bands.omega / (2 * np.pi)
    left = replace(left, response_rad=left.response_at(band_hz) * named[:, None] + known.response_at(band_hz))
    late_s = known.late_s + left.late_s * (named | known.shifted)
    whole = Geophones.of_wiring(known.sign * left.sign, late_s * (np.abs(late_s) > HYSTERESIS * lag_s), None)
    state = np.where(np.isin(left.state, ("ok", "reversed", "clock")), whole.state, left.state)
    state = np.where(np.array(known.state) == "response", "response", state)
    return replace(
        judgement,
        found=replace(left, state=tuple(state.tolist()), gain=known.sign * left.gain, late_s=whole.late_s),
    )


def _judged(
    links: Links, limits: Limits, layout: Layout, last: Geophones, rough_late_s: Floats
) -> Judgement | None:
    count = len(last.state)
    steps, similarity = links.bands.factors(links.both_ways)
    usual = float(np.median(similarity))
    if usual < LEAST_SIMILARITY:
        return None
    judged = np.isin(np.arange(count), links.pairs)
    coherent = similarity >= INCOHERENT_SHARE * usual
    heard = _in_main_part(links.pairs, coherent, count)
    coherent &= heard[links.pairs].all(axis=1)
    links = links.only(coherent)
    limits = limits.times(_roughness(links, steps[coherent], limits.least_rad))
    groups = find_groups(links, limits.least_rad, ~last.shifted)
    groups = against_majority(groups, links, limits.least_rad, ~last.shifted)
    found = classify_groups(links, groups, limits, last, rough_late_s)
    moved = moved_geophones(links, groups, limits) if layout.is_line else np.zeros(count, bool)
    state = np.select([~heard, moved], ["incoherent", "misplaced"], np.array(found.state))
    return Judgement(
        judged, replace(found, state=tuple(state.tolist()), gain=found.gain * ~np.isin(state, _LEFT_OUT))
    )


def _in_main_part(pairs: Integers, coherent: Flags, count: int) -> Flags:
    """The geophones that coherent links join to the largest part of their line, or of their area."""
    array, part = connected(pairs, count), connected(pairs[coherent], count)
    size = np.bincount(part)[part] + 1 / (2 + part)
    largest = np.zeros(count)
    np.maximum.at(largest, array, size)
    return np.asarray((size == largest[array]) & (size >= 2))


def _roughness(links: Links, steps: Floats, least_rad: Floats) -> float:
    """How many times the least factor must be raised for links that are rough in a way that no instrument is."""
    usual_rad = np.median(least_rad, axis=0)
    left = steps - fitted(steps, links.bands.instrument_shapes, usual_rad)
    return max(1.0, ROUGHNESS_RATIO * float(np.sqrt(np.median(power(left, usual_rad)))))
