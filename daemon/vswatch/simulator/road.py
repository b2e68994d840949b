"""Vehicles on a rough road. Each axle strikes each bump of its lane, and the suspension colours the impact."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from surfwave.arrays import Floats, Integers
from surfwave.geometry.layout import Layout
from vswatch.simulator.scenario import LANE_OFFSET_M, Scenario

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


class Road:
    """`bump_xy_m` holds the near lane's bumps and then the far lane's."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        origin, along, towards_array = _frame(scenario.layout)
        geophones_m = (scenario.layout.xy_m - origin) @ along
        self._ends_m = (geophones_m.min() - APPROACH_M, geophones_m.max() + APPROACH_M)
        rng = np.random.default_rng([scenario.site_seed, 0])
        places = np.arange(*self._ends_m, BUMP_SPACING_M)
        self._place_m = places + BUMP_SPACING_M * rng.random((2, len(places)))
        inside_m = np.minimum(places - self._ends_m[0], self._ends_m[1] - places)
        self._height = rng.lognormal(0, 0.35, self._place_m.shape) * np.minimum(inside_m / FADE_M, 1)
        lanes = origin + np.outer([LANE_OFFSET_M, -LANE_OFFSET_M], towards_array)
        self.bump_xy_m: Floats = (lanes[:, None] + self._place_m[..., None] * along).reshape(-1, 2)
        if (road_m := scenario.layout.road_xy_m) is not None and len(road_m) > 2:
            self.bump_xy_m = _bent_onto(road_m, self.bump_xy_m)
        self._longest_s = (self._ends_m[1] - self._ends_m[0] + LORRY.axles_m[-1] + 1) / SPEED_MPS[0]
        self._arrivals = lru_cache(math.ceil(self._longest_s / SLOT_S) + 3)(self._draw_arrivals)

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
        height = self._height.copy()
        if conditions.pothole_m is not None:
            height[0, np.abs(self._place_m[0] - conditions.pothole_m).argmin()] = POTHOLE_GAIN
        vehicles = [
            self._drive(
                rng, (slot + rng.random()) * SLOT_S, int(rng.random() >= conditions.near_lane_share), height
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
            bump=np.full(count, np.abs(self._place_m[0] - place_m).argmin()),
            force=IDLING_FORCE * rng.normal(0.8, 0.6, count),
            hop_hz=sum(LORRY.hop_hz) / 2,
        )

    def _drive(self, rng: np.random.Generator, enters_s: float, lane: int, height: Floats) -> Impacts:
        kind = LORRY if rng.random() < LORRY_SHARE else CAR
        driven_m = np.abs(self._place_m[lane] - self._ends_m[lane]) + np.array(kind.axles_m)[:, None]
        # No two wheels follow the same track, so each meets a bump with its own force.
        force = kind.force * rng.lognormal(0, 0.3) * height[lane] * rng.standard_normal(driven_m.shape)
        order = driven_m.ravel().argsort()
        count = driven_m.shape[1]
        return Impacts(
            time_s=enters_s + driven_m.ravel()[order] / rng.uniform(*SPEED_MPS),
            bump=lane * count + order % count,
            force=force.ravel()[order],
            hop_hz=rng.uniform(*kind.hop_hz),
        )


def near_lane_xy_m(layout: Layout) -> Floats:
    """The point of the near lane that is abreast of the array's middle."""
    origin, along, towards_array = _frame(layout)
    abreast_m = float((layout.xy_m.mean(axis=0) - origin) @ along)
    xy_m: Floats = origin + abreast_m * along + LANE_OFFSET_M * towards_array
    return xy_m


def _bent_onto(road_xy_m: Floats, xy_m: Floats) -> Floats:
    """Move points from beside the straight line through a road's ends to as far beside the road itself."""
    road_m, points_m = road_xy_m @ np.array([1, 1j]), xy_m @ np.array([1, 1j])
    chord = (road_m[-1] - road_m[0]) / abs(road_m[-1] - road_m[0])
    course_m, place_m = (road_m - road_m[0]) / chord, (points_m - road_m[0]) / chord
    turn_rad = np.interp(place_m.real, course_m.real, np.angle(np.gradient(course_m)))
    place_m = (
        place_m.real
        + 1j * np.interp(place_m.real, course_m.real, course_m.imag)
        + 1j * place_m.imag * np.exp(1j * turn_rad)
    )
    points_m = road_m[0] + place_m * chord
    return np.column_stack([points_m.real, points_m.imag])


def _frame(layout: Layout) -> tuple[Floats, Floats, Floats]:
    """The centre line's point nearest the first geophone, and unit vectors along and across the road."""
    start, end = np.array([[0.0, 0.0], [0.0, 1.0]]) if layout.road_xy_m is None else layout.road_xy_m[[0, -1]]
    along = (end - start) / np.linalg.norm(end - start)
    across = np.array([along[1], -along[0]])
    side = 1.0 if (layout.xy_m.mean(axis=0) - start) @ across >= 0 else -1.0
    return start + along * ((layout.xy_m[layout.origin] - start) @ along), along, side * across
