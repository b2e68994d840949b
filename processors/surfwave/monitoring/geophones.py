"""Reversed, mistimed and incoherent geophones, told from a stack."""

from collections.abc import Sequence
from dataclasses import fields, replace

import numpy as np

from surfwave.arrays import Flags, Floats
from surfwave.interferometry.stack import Stack
from surfwave.layout import Layout
from surfwave.monitoring.baseline import Baseline
from surfwave.monitoring.clocks import offsets
from surfwave.monitoring.findings import Geophones
from surfwave.monitoring.lags import Links, against_baseline, against_plane_wave, neighbour_pairs

# A stack whose links typically correlate less than this with what was expected cannot judge a geophone.
LEAST_SIMILARITY = 0.6
LEAST_LINKS = 5
# A geophone whose best link has less than this share of the usual similarity hears something else.
INCOHERENT_SHARE = 0.6
# The least lag that is a fault, in travel times across a place's radius: it would pass for about 1%.
LEAST_LAG = 0.025
# With no baseline, uneven ground and planting can explain a lag of this many travel times to a neighbour.
LEAST_LAG_UNAIDED = 0.6
# A clock that has been named stays so down to this share of the least lag.
HYSTERESIS = 0.6


def check_geophones(
    stack: Stack | None,
    layout: Layout,
    screened: Sequence[str],
    baseline: Baseline | None,
    previous: Geophones | None,
) -> Geophones:
    """Add "reversed", "clock" and "incoherent" to the `screened` states, from a stack as it was recorded.

    The first two are corrected, and the last is left out. A geophone that this stack cannot judge keeps
    its `previous` verdict.
    """
    count = len(layout.xy_m)
    if previous is None or len(previous.state) != count:
        previous = Geophones(("ok",) * count, np.ones(count), np.zeros(count))
    working = np.array(screened) == "ok"
    sign, late_s = np.where(previous.gain < 0, -1.0, 1.0), previous.late_s
    incoherent = np.array(previous.state) == "incoherent"
    if stack is not None:
        if baseline is not None and baseline.mismatch(layout, stack):
            baseline = None
        unjudged = working.copy()
        # A geophone that the baseline never heard is judged as on the first day.
        for reference in (baseline, None) if baseline else (None,):
            if unjudged.any() and (verdict := _judged(stack, layout, working, reference, sign, late_s)):
                fresh = unjudged & verdict[0]
                incoherent, sign, late_s = (
                    np.where(fresh, new, old)
                    for new, old in zip(verdict[1:], (incoherent, sign, late_s), strict=True)
                )
                unjudged &= ~fresh
            if reference:
                unjudged &= ~_in_pairs(stack.pairs[reference.stack.weights.sum(axis=0) > 0], count)
    faults = [~working, incoherent, sign < 0, late_s != 0]
    state = np.select(faults, [np.array(screened), "incoherent", "reversed", "clock"], "ok")
    return Geophones(tuple(state.tolist()), sign * (working & ~incoherent), late_s)


def _in_pairs(pairs: Floats, count: int) -> Flags:
    return np.isin(np.arange(count), pairs)


def _judged(
    stack: Stack, layout: Layout, working: Flags, baseline: Baseline | None, sign: Floats, late_s: Floats
) -> tuple[Flags, Flags, Floats, Floats] | None:
    """Which geophones were judged, which of them are incoherent, and their polarity and lateness."""
    usable = working[stack.pairs].all(axis=1)
    pairs = neighbour_pairs(
        stack, layout, usable & (baseline.stack.weights.sum(axis=0) > 0) if baseline else usable
    )
    if len(pairs) < LEAST_LINKS:
        return None
    if baseline:
        links = against_baseline(stack, baseline, pairs, stack.corrected(sign, late_s))
        least_s = LEAST_LAG * baseline.footprints.radius_m * links.travel_s[0] / layout.path_m(links.pairs)[0]
    else:
        links = against_plane_wave(stack, layout, pairs)
        least_s = LEAST_LAG_UNAIDED * float(np.quantile(links.travel_s, 0.15))
    usual = float(np.median(links.similarity))
    if usual < LEAST_SIMILARITY:
        return None
    best = np.zeros(len(working))
    np.maximum.at(best, links.pairs, links.similarity[:, None])
    judged = _in_pairs(links.pairs, len(working))
    coherent = links.similarity >= INCOHERENT_SHARE * usual
    least = least_s * np.where(late_s != 0, HYSTERESIS, 1)
    found = offsets(_only(links, coherent), least, (sign > 0) & (late_s == 0))
    return judged, judged & (best < INCOHERENT_SHARE * usual), *found


def _only(links: Links, kept: Flags) -> Links:
    by_link = {field.name: getattr(links, field.name) for field in fields(links)}
    del by_link["frequency_hz"], by_link["products"]
    return replace(
        links, products=links.products[:, kept], **{name: each[kept] for name, each in by_link.items()}
    )
