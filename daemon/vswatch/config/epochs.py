"""The channels of an inventory that count: those that are in force, and stand upright."""

import re
import time
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from vswatch.errors import InputError
from vswatch.formats.channel_ids import LEAST_DIP_DEG, listed, matching
from vswatch.times import SECOND

# SEED's instrument codes for what has a dip but records no ground motion: pressure, and a mass's position.
_NO_MOTION = re.compile(r".*\.[^.][DM][^.]")


@dataclass(frozen=True)
class RecordedChannels:
    """What some recordings hold: their ids, the dips that their headers state, their period, and nodes' serials."""

    channels: Sequence[str]
    dips_deg: Mapping[str, float]
    period_ns: tuple[int, int]
    serials: Collection[str] = ()


@dataclass(frozen=True)
class Epoch:
    """One entry of an inventory. A dip of -90 degrees points up, and a negative gain has `inverted` it."""

    channel: str
    start_s: float
    end_s: float
    dip_deg: float | None
    inverted: bool

    @property
    def polarity(self) -> float:
        return -1.0 if ((self.dip_deg or 0) >= LEAST_DIP_DEG) != self.inverted else 1.0

    def overlap_s(self, period_s: tuple[float, float]) -> float:
        """Negative by how far the epoch lies from the period."""
        return min(self.end_s, period_s[1]) - max(self.start_s, period_s[0])


def verticals_in_force(
    epochs: Sequence[Epoch], pattern: str | None, recorded: RecordedChannels | None, origin: str
) -> tuple[list[int], list[str]]:
    """The indices of the epochs in force during the recordings, or else now, and notes on the choice.

    Where none is in force, each channel's nearest is taken.
    """
    period_s, when = (time.time(),) * 2, "now"
    if recorded:
        period_s, when = (
            (recorded.period_ns[0] / SECOND, recorded.period_ns[1] / SECOND),
            "during the recordings",
        )
    by_fit = sorted(range(len(epochs)), key=lambda at: (epochs[at].overlap_s(period_s), epochs[at].start_s))
    best = {epochs[at].channel: at for at in by_fit}
    heard = best.keys() & set(recorded.channels if recorded else ())
    chosen = {one: epochs[best[one]] for one in matching(heard or best, pattern or "*", origin)}
    ids, notes = _verticals(chosen, origin, asked_for=pattern is not None)
    if out_of_force := {one for one in ids if chosen[one].overlap_s(period_s) < 0}:
        if len(out_of_force) == len(ids):
            notes.append(f"No epoch is in force {when}, so each channel's nearest is taken.")
        else:
            ids = [one for one in ids if one not in out_of_force]
            notes.append(f"Left out, with no epoch in force {when}: {listed(out_of_force)}.")
    if down := [one for one in ids if chosen[one].polarity < 0]:
        notes.append(f"Given a polarity of -1, for pointing down or for a negative gain: {listed(down)}.")
    return [best[one] for one in ids], notes


def _verticals(chosen: Mapping[str, Epoch], origin: str, *, asked_for: bool) -> tuple[list[str], list[str]]:
    """The dip decides. A code that ends in Z counts where no dip is given, or where no channel's is upright."""
    upright = [
        one
        for one, epoch in chosen.items()
        if (one.endswith("Z") if epoch.dip_deg is None else abs(epoch.dip_deg) >= LEAST_DIP_DEG)
        and not _NO_MOTION.fullmatch(one)
    ]
    by_code = [one for one in chosen if one.endswith("Z") and not _NO_MOTION.fullmatch(one)]
    if upright:
        lying = set(by_code) - set(upright)
        return upright, [f"Left out, as not vertical by their dip: {listed(lying)}."] if lying else []
    if not by_code and not asked_for:
        raise InputError(
            f"{origin}: has no vertical channel among {listed(chosen)}; pick some with init's --channels"
        )
    return by_code or list(chosen), [
        "No channel is vertical by its dip, so the codes are trusted: check them."
    ]
