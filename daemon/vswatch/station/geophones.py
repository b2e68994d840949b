"""What an edit of the station table has done to each geophone."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from surfwave.quality.states import Geophones
from vswatch.store.products import GEOPHONES
from vswatch.store.reader import Results
from vswatch.store.rows import StackRow
from vswatch.store.setup import Setup

MOST_NAMED = 12
# Coordinates are typed to the millimetre at best.
UNCHANGED_M = 1e-4


def table_edits(new: Setup, old: Setup) -> Iterator[str]:
    """A line for each kind of edit, as the station's log keeps them."""
    match, edits = new.match(old), defaultdict[str, list[str]](list)
    relaid = new.is_relaid(old)
    if relaid:
        yield f"the nodes were laid out anew, and {match.shared} of {len(new.channels)} stand on known spots"
    if match.shift_m.any() and not (new.plane and old.plane):
        yield "the station table has the same shape in other coordinates, so it is taken for the same array"
    old_xy_m = match.transformed(old.layout.xy_m)
    for channel, xy_m, row in zip(new.channels, new.layout.xy_m, match.earlier.tolist(), strict=True):
        place = f"{channel} at {xy_m[0]:.10g}, {xy_m[1]:.10g}"
        if row < 0:
            edits["moved" if channel in old.channels and not relaid else "added"].append(place)
        elif relaid:
            continue
        elif old.channels[row] != channel:
            edits["replaced on the same spot"].append(f"{old.channels[row]} by {place}")
        elif np.linalg.norm(old_xy_m[row] - xy_m) > UNCHANGED_M:
            edits["corrected"].append(place)
    for row in set(range(len(old.channels))) - set(match.earlier.tolist()):
        if relaid:
            edits["left empty"].append("the spot at {:.10g}, {:.10g}".format(*old_xy_m[row]))
        elif old.channels[row] not in new.channels:
            edits["removed"].append(old.channels[row])
    for edit, geophones in edits.items():
        yield f"{edit}: {'; '.join(geophones)}"


def named(channels: Sequence[str]) -> str:
    more = len(channels) - MOST_NAMED
    return ", ".join(channels[:MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def short_names(channels: Sequence[str]) -> list[str]:
    """The station codes where those are distinct, and otherwise the whole ids."""
    codes = [channel.split(".")[1] for channel in channels]
    # A bare number would read as a count.
    telling = len(set(codes)) == len(codes) and all(code and not code.isdecimal() for code in codes)
    return codes if telling else list(channels)


def last_states(results: Results, row: StackRow) -> Geophones | None:
    """The geophones' states before this stack, in its order. A fault follows its instrument to any spot."""
    found = results.latest(GEOPHONES, row.start_ns)
    if found is None or found[0].setup_id == row.setup_id:
        return found and found[1]
    setup, old, states = results.setup(row.setup_id), results.setup(found[0].setup_id), found[1]
    row_of = {instrument: number for number, instrument in enumerate(old.instruments)}
    rows = np.array([row_of.get(instrument, -1) for instrument in setup.instruments])
    return states.of_rows(rows).replanted((rows >= 0) & (rows != setup.match(old).earlier))
