"""Vehicles on a rough road. Each axle strikes each bump of its lane, and the suspension colours the impact."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from surfwave.arrays import Floats, Integers
from vswatch.simulator.carriageways import Carriageway
from vswatch.simulator.scenario import Scenario

# Vehicles are heard from this far beyond either end of the array, and fade in over the first stretch.
APPROACH_M = 75.0
FADE_M = 15.0
BUMP_SPACING_M = 1.0
POTHOLE_GAIN = 10.0
# Town traffic, 30 to 60 km/h.
SPEED_MPS = (8.0, 17.0)
LORRY_SHARE = 0.1
# An idling engine shakes the road this often, and each time by about this share of a car's impact.
IDLING_HZ = 12.3
IDLING_FORCE = 0.5
# Arrivals are drawn for each slot from its own seed, so that any moment can be simulated by itself.
SLOT_S = 10.0


@dataclass(frozen=True)
class VehicleClass:
    """`hop_hz` is the range of the resonance of a wheel on its tyre."""

    axles_m: tuple[float, ...]
    force: float
    hop_hz: tuple[float, float]


CAR = VehicleClass((0.0, 2.6), 1.0, (12.0, 20.0))
LORRY = VehicleClass((0.0, 4.2, 5.6), 5.0, (8.0, 12.0))


@dataclass(frozen=True, eq=False)
class Impacts:
    """One vehicle's impacts on the road, in order of time."""

    time_s: Floats
    bump: Integers
    force: Floats
    hop_hz: float


@dataclass(frozen=True, eq=False)
class _Lane:
    """`place_m` is each bump's distance along the road, from abreast of the first geophone.

    Vehicles enter at `entry_m`. A lane is `near` if it is in the geophones' half of its road.
    """

    first_bump: int
    place_m: Floats
    height: Floats
    xy_m: Floats
    entry_m: float
    near: bool


class Road:
    """`bump_xy_m` holds the bumps of one lane after another, beginning with the main road's nearest."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._lanes = scenario, list[_Lane]()
        rng = np.random.default_rng([scenario.site_seed, 0])
        for road in scenario.carriageways:
            self._add_lanes(road, rng)
        self.bump_xy_m: Floats = np.concatenate([lane.xy_m for lane in self._lanes])
        longest_m = max(len(lane.place_m) for lane in self._lanes) * BUMP_SPACING_M
        self._longest_s = (longest_m + LORRY.axles_m[-1] + 1) / SPEED_MPS[0]
        self._arrivals = lru_cache(math.ceil(self._longest_s / SLOT_S) + 3)(self._draw_arrivals)

    def _add_lanes(self, road: Carriageway, rng: np.random.Generator) -> None:
        layout = self._scenario.layout
        along_m = road.frame(layout.xy_m).real
        origin_m = along_m[layout.origin]
        first_m = 0 if road.joins else along_m.min() - APPROACH_M
        ends_m = round(first_m - origin_m, 9), round(along_m.max() + APPROACH_M - origin_m, 9)
        places = np.arange(*ends_m, BUMP_SPACING_M)
        place_m = places + BUMP_SPACING_M * rng.random((road.lanes, len(places)))
        inside_m = np.minimum(places - ends_m[0], ends_m[1] - places)
        height = rng.lognormal(0, 0.35, place_m.shape) * np.minimum(inside_m / FADE_M, 1)
        for lane, left_m in enumerate(road.lanes_left_m(layout.xy_m)):
            first_bump, near = sum(len(each.place_m) for each in self._lanes), lane < road.lanes / 2
            xy_m = road.xy_m(origin_m + place_m[lane], left_m)
            self._lanes.append(_Lane(first_bump, place_m[lane], height[lane], xy_m, ends_m[not near], near))

    def impacts(self, from_s: float, to_s: float) -> Iterator[Impacts]:
        """The impacts within a span of time, vehicle by vehicle."""
        for slot in range(math.floor((from_s - self._longest_s) / SLOT_S), math.ceil(to_s / SLOT_S)):
            for vehicle in self._arrivals(slot):
                during = slice(*vehicle.time_s.searchsorted((from_s, to_s)))
                if during.stop > during.start:
                    yield Impacts(
                        vehicle.time_s[during], vehicle.bump[during], vehicle.force[during], vehicle.hop_hz
                    )

    def _draw_arrivals(self, slot: int) -> list[Impacts]:
        conditions = self._scenario.conditions(max(slot * SLOT_S, 0))
        rng = np.random.default_rng([self._scenario.seed, 1, slot % 2**63])
        lanes, share = list(self._lanes), conditions.near_lane_share
        if conditions.pothole_m is not None:
            lanes[0] = replace(lanes[0], height=lanes[0].height.copy())
            lanes[0].height[np.abs(lanes[0].place_m - conditions.pothole_m).argmin()] = POTHOLE_GAIN
        shares = np.cumsum([share if lane.near else 1 - share for lane in lanes])
        vehicles = [
            self._drive(
                rng,
                (slot + rng.random()) * SLOT_S,
                lanes[shares[:-1].searchsorted(rng.random() * shares[-1], "right")],
            )
            for _ in range(rng.poisson(conditions.vehicles_per_minute * SLOT_S / 60))
        ]
        if conditions.idling_m is not None:
            vehicles.append(self._idle(rng, slot, conditions.idling_m))
        return vehicles

    def _idle(self, rng: np.random.Generator, slot: int, place_m: float) -> Impacts:
        """A lorry that stands on the nearest bump. Its even beat gives harmonics, and its uneven force noise."""
        count = round(IDLING_HZ * SLOT_S)
        return Impacts(
            time_s=(slot + np.arange(count) / count) * SLOT_S,
            bump=np.full(count, np.abs(self._lanes[0].place_m - place_m).argmin()),
            force=IDLING_FORCE * rng.normal(0.8, 0.6, count),
            hop_hz=sum(LORRY.hop_hz) / 2,
        )

    def _drive(self, rng: np.random.Generator, enters_s: float, lane: _Lane) -> Impacts:
        kind = LORRY if rng.random() < LORRY_SHARE else CAR
        driven_m = np.abs(lane.place_m - lane.entry_m) + np.array(kind.axles_m)[:, None]
        # No two wheels follow the same track, so each meets a bump with its own force.
        force = kind.force * rng.lognormal(0, 0.3) * lane.height * rng.standard_normal(driven_m.shape)
        order = driven_m.ravel().argsort()
        count = driven_m.shape[1]
        return Impacts(
            time_s=enters_s + driven_m.ravel()[order] / rng.uniform(*SPEED_MPS),
            bump=lane.first_bump + order % count,
            force=force.ravel()[order],
            hop_hz=rng.uniform(*kind.hop_hz),
        )


def near_lane_xy_m(scenario: Scenario) -> Floats:
    """The point of the main road's nearest lane that is abreast of the array's middle."""
    road, xy_m = scenario.carriageways[0], scenario.layout.xy_m
    point_m: Floats = road.xy_m(road.frame(xy_m).real.mean(keepdims=True), road.lanes_left_m(xy_m)[0])[0]
    return point_m
