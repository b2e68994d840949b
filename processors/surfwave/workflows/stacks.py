"""A recording's stacks, each corrected for its own faulty geophones, and their sum."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from surfwave.geometry.layout import Layout
from surfwave.ground import Profile
from surfwave.interferometry.arrivals import ENOUGH_WINDOWS
from surfwave.interferometry.settings import StackSettings
from surfwave.interferometry.stack import Selection, Stack
from surfwave.quality.checked import stack_and_check
from surfwave.quality.states import Geophones
from surfwave.waveforms.block import Waveforms


@dataclass(frozen=True, eq=False)
class SummedStacks:
    """With no `stack`, `reason` is that of the fullest interval. `geophones` holds their states in each interval."""

    stack: Stack | None
    selection: Selection | None
    geophones: Sequence[Geophones]
    reason: str | None


def sum_stacks(
    intervals: Iterable[tuple[Waveforms, Sequence[str]]], layout: Layout, settings: StackSettings
) -> SummedStacks:
    """Stack each interval, as `screen_block` gives it, and add the stacks. One interval is held at a time."""
    states, reasons = [], {}
    total: Stack | None = None
    selection: Selection | None = None
    geophones = None
    for waveforms, screened in intervals:
        checked = stack_and_check(*waveforms, layout, settings, screened, geophones)
        stacked, geophones = checked.stacked, checked.geophones
        selection = selection + stacked.selection if selection else stacked.selection
        reasons[stacked.selection.windows] = stacked.reason
        if corrected := checked.corrected:
            total = total + corrected if total else corrected
        states.append((bool(stacked.stack), geophones))
    # A scrap at a recording's end, in which some channels have stopped, says nothing of their geophones.
    judged = [state for used, state in states if used or total is None]
    return SummedStacks(total, selection, judged, reasons[max(reasons)] if reasons else "too little data")


def usual_states(by_stack: Sequence[Sequence[str]]) -> tuple[str, ...]:
    """Each geophone's state in most of the stacks."""
    return tuple(Counter(own).most_common(1)[0][0] for own in zip(*by_stack, strict=True))


def result_warnings(profile: Profile | None, selection: Selection | None) -> list[str]:
    """What a reader must know of a profile, and of the windows that its curve was measured on."""
    warnings = list(profile.notes if profile else ())
    if selection and selection.used < ENOUGH_WINDOWS:
        warnings.append(
            f"Only {selection.used} windows were usable, and a steady curve takes {ENOUGH_WINDOWS}; "
            "record for longer."
        )
    return warnings
