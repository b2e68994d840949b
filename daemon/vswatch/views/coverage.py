"""A coverage in words and as JSON: what is not watched, and how well the rest is."""

import math
from collections.abc import Iterator

import numpy as np

from surfwave.arrays import Floats
from surfwave.monitoring.coverage import Coverage
from vswatch.station.geophones import short_names
from vswatch.store.setup import Setup

# A sentence on what would be caught quotes the depth nearest to this, where a sewer lies and radar no longer reaches.
QUOTED_DEPTH_M = 3.0
# And it holds for this share of the ground that is watched.
QUOTED_SHARE = 0.9
MOST_STRETCHES = 4


def percent(share: float) -> str:
    """Rounded down, so that 100% means all."""
    return f"{math.floor(100 * round(share, 6))}%"


def unwatched_sentences(coverage: Coverage, setup: Setup, road_reason: str | None) -> Iterator[str]:
    seen = coverage.sensitivity
    if seen.road is None:
        yield "The road is not watched."
        yield f"It is not imaged: {road_reason or 'it has yet to be learnt'}."
    elif not coverage.road_share:
        yield "No part of the road is watched."
    elif coverage.road_share < 1:
        beside = _stretches(seen.road.grid.xy_m[~coverage.pixels], setup)
        gaps = [f"beside {beside}"] * bool(beside) + ["far from any geophone"] * bool(coverage.unimaged_share)
        yield f"Only {percent(coverage.road_share)} of the road is watched, and not the part {', nor '.join(gaps)}."
    if coverage.array_share < 1:
        below = _stretches(seen.xy_m[~coverage.places], setup) or "the geophones"
        yield f"The ground is not watched below {below}."
    if coverage.relearning:
        yield "The ground of an alert that was closed is being learnt as normal."


def caught_sentence(coverage: Coverage) -> Iterator[str]:
    """What would be caught under the road, which must stand beside any word that nothing was."""
    if (road := coverage.sensitivity.road) is None or not coverage.pixels.any():
        return
    first = int(np.abs(road.depth_m - QUOTED_DEPTH_M).argmin())
    widths_m = np.nan_to_num(road.diameter_m[coverage.pixels], nan=np.inf, posinf=np.inf)
    quoted_m = np.quantile(widths_m, QUOTED_SHARE, axis=0, method="higher")
    ground = "the road" if coverage.road_share == 1 else "the part of the road that is watched"
    # A noisy street may promise only a cavity that is too wide to lie so shallow.
    for width_m, depth_m in zip(quoted_m[first:], road.depth_m[first:], strict=True):
        if np.isfinite(width_m):
            cavity = f"a new cavity {width_m + 0.05:.1f} m wide and {depth_m:g} m down"
            yield f"Under nine tenths of {ground}, {cavity} would be caught."
            return
    yield f"Under much of {ground}, no cavity {road.depth_m[first]:g} m down or deeper would be caught."


def _stretches(xy_m: Floats, setup: Setup) -> str:
    """The runs of geophones that are nearest to these points, line by line."""
    names, layout = short_names(setup.channels), setup.layout
    nearest = np.linalg.norm(xy_m[:, None] - layout.xy_m, axis=2).argmin(axis=1)
    stretches = []
    for line in layout.lines or (np.arange(len(names)),):
        ordered = line[np.argsort(layout.position_m[line], kind="stable")]
        steps = np.flatnonzero(np.isin(ordered, nearest))
        # Places may lie farther apart than geophones, so a run goes on over one that is nearest to none.
        runs = np.split(ordered[steps], np.flatnonzero(np.diff(steps) > 2) + 1) if steps.size else []
        stretches += [" to ".join(dict.fromkeys((names[run[0]], names[run[-1]]))) for run in runs]
    more = len(stretches) - MOST_STRETCHES
    return " and ".join(stretches[:MOST_STRETCHES]) + f" and {more} more" * (more > 0)
