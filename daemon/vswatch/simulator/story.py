"""The story that the demo tells: a baseline, then rain, then a zone that loosens."""

from dataclasses import dataclass, replace

from vswatch.simulator.scenario import DEFAULT_START_NS, Conditions, Scenario, Timeline, Zone

STACK_S = 600
BASELINE_S = 12 * STACK_S
ZONE = Zone(position_m=27.0)

_USUAL = Conditions(vehicles_per_minute=8)
_WET = replace(_USUAL, vs_change_percent=(-3.0, -0.5))


@dataclass(frozen=True)
class Chapter:
    start_s: int
    caption: str
    conditions: Conditions


CHAPTERS = (
    Chapter(0, "Ordinary traffic. The station learns its baseline.", _USUAL),
    Chapter(3 * STACK_S, "Rush hour.", Conditions(vehicles_per_minute=20, near_lane_share=0.7)),
    Chapter(5 * STACK_S, "The road is quiet.", Conditions(vehicles_per_minute=3, near_lane_share=0.4)),
    Chapter(8 * STACK_S, "Ordinary traffic again.", _USUAL),
    Chapter(13 * STACK_S, "Rain slows the topsoil by 3% everywhere. No local alert should follow.", _WET),
    Chapter(17 * STACK_S, "The ground has drained.", _USUAL),
    Chapter(
        20 * STACK_S,
        f"A zone {ZONE.width_m:g} m wide loosens by {-ZONE.change_percent:g}%, {ZONE.depth_m:g} m below "
        f"position {ZONE.position_m:g} m. A local alert should follow.",
        replace(_USUAL, zone=ZONE),
    ),
)
# The last chapter goes on for ever, but has been told by now.
TOLD_S = CHAPTERS[-1].start_s + 4 * STACK_S


def demo_scenario(start_ns: int = DEFAULT_START_NS) -> Scenario:
    """`start_ns` should lie on the grid of stacks."""
    timeline = Timeline({chapter.start_s: chapter.conditions for chapter in CHAPTERS})
    return Scenario(conditions=timeline, start_ns=start_ns)
