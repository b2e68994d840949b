"""The story that the demo tells: a street with an old cavity, a baseline and a scan, rain, then a new cavity."""

from dataclasses import dataclass, replace

from vswatch.simulator.scenario import (
    DEFAULT_START_NS,
    NEAR_LANE_Y_M,
    STREET_WIDTH_M,
    Cavity,
    Conditions,
    Scenario,
    Timeline,
    roadside_layout,
)

STACK_S = 600
BASELINE_S = 12 * STACK_S
CAVITY = Cavity(x_m=27.0, y_m=NEAR_LANE_Y_M)
OLD_CAVITY = Cavity(x_m=11.0, y_m=STREET_WIDTH_M - NEAR_LANE_Y_M)

_USUAL = Conditions(vehicles_per_minute=8)
_WET = replace(_USUAL, vs_change_percent=(-3.0, -0.5))


@dataclass(frozen=True)
class Chapter:
    start_s: int
    caption: str
    conditions: Conditions


CHAPTERS = (
    Chapter(
        0,
        f"Traffic between two kerbs, over an old cavity at x = {OLD_CAVITY.x_m:g} m, y = {OLD_CAVITY.y_m:g} m. "
        "The station learns its baseline, and then a scan should find that cavity.",
        _USUAL,
    ),
    Chapter(
        13 * STACK_S,
        "Rain slows the topsoil by 3% everywhere. That shows as a change of the whole site, and at no one spot.",
        _WET,
    ),
    Chapter(16 * STACK_S, "The ground has drained.", _USUAL),
    Chapter(
        18 * STACK_S,
        f"A new cavity {CAVITY.diameter_m:g} m wide opens {CAVITY.depth_m:g} m below the near lane, at "
        f"x = {CAVITY.x_m:g} m, y = {CAVITY.y_m:g} m. An alert at that spot should follow.",
        replace(_USUAL, cavity=CAVITY),
    ),
)
# The last chapter goes on for ever, but has been told by now.
TOLD_S = CHAPTERS[-1].start_s + 4 * STACK_S


def demo_scenario(start_ns: int = DEFAULT_START_NS) -> Scenario:
    """`start_ns` should lie on the grid of stacks."""
    timeline = Timeline({chapter.start_s: chapter.conditions for chapter in CHAPTERS})
    return Scenario(roadside_layout("kerbs"), timeline, start_ns=start_ns, old_cavity=OLD_CAVITY)
