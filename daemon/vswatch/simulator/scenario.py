"""What is simulated: the array, the ground, and conditions that change with time."""

import bisect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from surfwave.arrays import Floats
from surfwave.geometry.layout import Layout
from surfwave.ground import Cavity as Cavity
from surfwave.ground import Ground
from vswatch.simulator.carriageways import LANE_WIDTH_M, Carriageway
from vswatch.times import parse_time

Shape = Literal["across", "oblique", "along", "l", "ring", "grid", "kerb", "kerbs"]

# From the centre line to the nearest geophone: the pavement's far edge.
VERGE_M = 6.5
# A street runs along x, between kerbs at y = 0 and here.
STREET_WIDTH_M = 11.5
NEAR_LANE_Y_M = STREET_WIDTH_M / 2 - LANE_WIDTH_M / 2
DEFAULT_START_NS = parse_time("2026-01-05T00:00:00Z")

_VS_MPS = np.array([175.0, 225.0, 290.0, 400.0])
VERGE_GROUND = Ground(np.array([2.0, 4.5, 6.0, 0.0]), 2 * _VS_MPS, _VS_MPS, np.full(4, 1900.0))


@dataclass(frozen=True)
class Zone:
    """An ellipsoid of changed Vs, centred below `position_m` on the array's axis, or else below `xy_m`."""

    position_m: float = 0.0
    change_percent: float = -25.0
    depth_m: float = 4.0
    width_m: float = 5.0
    height_m: float = 3.0
    xy_m: tuple[float, float] | None = None


@dataclass(frozen=True)
class Fault:
    """What is wrong with one geophone.

    `late_s` delays its signal, by at most 0.1 s either way. `clip` and `noise` are the level at which it
    saturates and the rms of its extra noise, against the rms of one car at the nearest geophone.
    """

    geophone: int
    dead: bool = False
    reversed: bool = False
    late_s: float = 0.0
    clip: float = math.inf
    noise: float = 0.0


@dataclass(frozen=True)
class Conditions:
    """The site at one moment. `noise` and `hum` are against the rms of one car at the nearest geophone.

    `vs_change_percent` changes whole layers, from the top: rain is (-3,). `pothole_m` is a place in the
    near lane, along the road from the point nearest the first geophone. `idling_m` is another such place,
    where a lorry stands with its engine running. Each new ground, zone or cavity costs some tenths of a
    second, so change them in steps.
    """

    vehicles_per_minute: float = 8.0
    near_lane_share: float = 0.5
    pothole_m: float | None = None
    noise: float = 0.01
    hum: float = 0.0
    vs_change_percent: tuple[float, ...] = ()
    zone: Zone | None = None
    faults: tuple[Fault, ...] = ()
    cavity: Cavity | None = None
    idling_m: float | None = None


@dataclass(frozen=True)
class Timeline:
    """Conditions that each hold from their time, in seconds since the start, until the next."""

    steps: Mapping[float, Conditions] = field(default_factory=lambda: {0.0: Conditions()})

    def __call__(self, elapsed_s: float) -> Conditions:
        times = sorted(self.steps)
        return self.steps[times[max(bisect.bisect_right(times, elapsed_s) - 1, 0)]]


def roadside_layout(shape: Shape = "across", count: int = 24, spacing_m: float = 2.0) -> Layout:
    """Geophones beside a road whose centre line is the y axis, or `count` on each lined kerb of a street."""
    if shape in ("kerb", "kerbs"):
        return _street_layout((0.0,) if shape == "kerb" else (0.0, STREET_WIDTH_M), count, spacing_m)
    index = np.arange(count)
    if shape == "l":
        x, y = np.maximum(index - count // 2, 0), np.minimum(index - count // 2, 0)
    elif shape == "ring":
        angle, radius = 2 * math.pi * index / count, 0.5 / math.sin(math.pi / count)
        x, y = radius * (1 - np.cos(angle)), radius * np.sin(angle)
    elif shape == "grid":
        y, x = np.divmod(index, math.ceil(math.sqrt(count)))
    else:
        bearing = math.radians({"along": 0, "oblique": 45, "across": 90}[shape])
        x, y = index * math.sin(bearing), index * math.cos(bearing)
    xy_m = np.round(np.column_stack([VERGE_M + spacing_m * x, spacing_m * (y - y[0])]), 3)
    return Layout(xy_m, road_xy_m=np.array([[0.0, -100.0], [0.0, 100.0]]))


def _street_layout(kerbs_y_m: tuple[float, ...], count: int, spacing_m: float) -> Layout:
    xy_m = np.round([(spacing_m * index, y_m) for y_m in kerbs_y_m for index in range(count)], 3)
    centre_line_m = np.array([[x_m, STREET_WIDTH_M / 2] for x_m in (-100.0, xy_m[-1, 0] + 100.0)])
    return Layout(xy_m, road_xy_m=centre_line_m)


def bent_street_layout(length_m: float, turn_deg: float, spacing_m: float = 2.0) -> Layout:
    """Both kerbs of a street that begins along x, as the straight one does, and turns evenly to the left."""

    def beside(along_m: Floats, left_m: float) -> Floats:
        radius_m = length_m / math.radians(turn_deg)
        angle = np.clip(along_m, 0, length_m) / radius_m
        points_m = 1j * (STREET_WIDTH_M / 2 + radius_m) + np.exp(1j * angle) * (
            along_m - angle * radius_m + 1j * (left_m - radius_m)
        )
        return np.column_stack([points_m.real, points_m.imag]).round(3)

    kerbs = [beside(np.arange(0, length_m, spacing_m), side * STREET_WIDTH_M / 2) for side in (-1, 1)]
    return Layout(np.concatenate(kerbs), road_xy_m=beside(np.arange(-100, length_m + 101, spacing_m), 0))


@dataclass(frozen=True, eq=False)
class Scenario:
    """A recording with no end. The same scenario always gives the same samples.

    Without `roads`, two lanes follow the layout's `road_xy_m`, or else the y axis. `ids` are made up if not given.
    `conditions` is any function of the seconds since `start_ns`. `seed` draws the traffic and the noise;
    `site_seed` draws what stays the same at a site: the road's bumps and each geophone's coupling.
    An `old_cavity` is there from the start, beside any that the conditions open.
    """

    layout: Layout = field(default_factory=roadside_layout)
    conditions: Callable[[float], Conditions] = field(default_factory=Timeline)
    ground: Ground = VERGE_GROUND
    rate_hz: int = 250
    start_ns: int = DEFAULT_START_NS
    seed: int = 0
    site_seed: int = 0
    old_cavity: Cavity | None = None
    roads: tuple[Carriageway, ...] = ()
    ids: tuple[str, ...] = ()

    @property
    def carriageways(self) -> tuple[Carriageway, ...]:
        """The main road is first."""
        centre_xy_m = self.layout.road_xy_m
        return self.roads or (
            Carriageway(np.array([[0.0, 0], [0, 1]]) if centre_xy_m is None else centre_xy_m),
        )

    @property
    def channel_ids(self) -> tuple[str, ...]:
        """In the order of the layout. For those that are made up, that is also their order as text."""
        count = len(self.layout.xy_m)
        digits = max(2, len(str(count - 1)))
        return self.ids or tuple(f"XX.G{number:0{digits}d}..DPZ" for number in range(count))
