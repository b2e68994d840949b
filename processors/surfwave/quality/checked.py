"""A record's stack, with its windows selected as if the geophones were sound."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from surfwave.arrays import Flags, Floats
from surfwave.geometry.layout import Layout
from surfwave.interferometry.settings import StackSettings
from surfwave.interferometry.stack import Stack, Stacked
from surfwave.interferometry.stacking import stack_windows
from surfwave.quality.geophones import check_geophones
from surfwave.quality.states import Geophones
from surfwave.quality.wiring import solve_wiring


@dataclass(frozen=True, eq=False)
class Checked:
    """A stack whose rows are in order, but whose phases keep their faults, since a baseline will measure them better.

    `wiring` is what was undone to select its windows, or None if the record could not show that. `geophones` is what
    is known without a baseline.
    """

    stacked: Stacked
    wiring: Geophones | None
    geophones: Geophones

    @property
    def corrected(self) -> Stack | None:
        return self.stacked.stack and self.geophones.corrected(self.stacked.stack)


def stack_and_check(
    samples: Floats,
    valid: Flags,
    rate_hz: float,
    layout: Layout,
    settings: StackSettings,
    screened: Sequence[str] | None = None,
    previous: Geophones | None = None,
) -> Checked:
    """Undo the gross faults and stack. If that stack shows further ones, undo those too and stack again."""
    sound = Geophones.sound(len(samples))

    def through(wiring: Geophones | None) -> Checked:
        faults = wiring or sound
        stacked = stack_windows(*faults.undone(samples, valid, rate_hz), rate_hz, layout, settings)
        if stacked.stack and faults.shifted.any():
            stacked = replace(stacked, stack=stacked.stack.corrected(faults.gain, -faults.late_s))
        found = check_geophones(stacked.stack, layout, screened or sound.state, None, previous, wiring)
        return Checked(stacked, wiring, found)

    first = through(solve_wiring(samples, valid, rate_hz, layout, settings))
    undone, found = first.wiring or sound, first.geophones
    if first.stacked.stack is None or (
        np.all(found.sign == undone.sign) and np.all(found.late_s == undone.late_s)
    ):
        return first
    second = through(Geophones.of_wiring(found.sign, found.late_s, found.channel))
    return second if second.stacked.stack else first
