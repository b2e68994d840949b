"""Minutes of simulated traffic on a street, in memory.

The street runs along x. Geophones stand 2 m apart from x = 0, on the kerb at y = 0 and then on that at
y = 11.5 m. The near lane is at y = 4 m, and the far lane at y = 7.5 m.
"""

from typing import NamedTuple

import numpy as np

from surfwave.arrays import Flags, Floats
from surfwave.geometry.layout import Layout
from vswatch.simulator.recording import Simulator
from vswatch.simulator.scenario import Cavity, Conditions, Scenario, bent_street_layout, roadside_layout

__all__ = ["Cavity", "StreetRecording", "street"]


class StreetRecording(NamedTuple):
    """`samples` and `valid` are [geophone, sample]. The layout holds the road's centre line."""

    layout: Layout
    samples: Floats
    valid: Flags
    rate_hz: float


def street(
    *,
    kerbs: int = 2,
    geophones_per_kerb: int = 24,
    seed: int = 0,
    minutes: float = 10,
    vehicles_per_minute: float = 8,
    cavity: Cavity | None = None,
    idling_x_m: float | None = None,
    vs_change_percent: tuple[float, ...] = (),
    turn_deg: float = 0,
) -> StreetRecording:
    """`seed` draws the traffic and the noise; the road's bumps and the geophones' coupling stay the same.

    `idling_x_m` stands a lorry in the near lane. `vs_change_percent` changes whole layers: rain is (-3,).
    """
    layout = roadside_layout({1: "kerb", 2: "kerbs"}[kerbs], geophones_per_kerb)
    layout = bent_street_layout(2 * geophones_per_kerb, turn_deg) if turn_deg else layout
    conditions = Conditions(
        vehicles_per_minute, vs_change_percent=vs_change_percent, cavity=cavity, idling_m=idling_x_m
    )
    chunk = Simulator(Scenario(layout, lambda _: conditions, seed=seed)).chunk(0, 60 * minutes)
    samples = chunk.samples.astype(np.float32)
    return StreetRecording(layout, samples, np.ones(samples.shape, bool), chunk.rate_hz)
