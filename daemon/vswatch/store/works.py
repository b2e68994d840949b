"""Roadworks that a person has declared, and which alerts lie within them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from surfwave.arrays import Complexes, Flags, Floats
from surfwave.monitoring.findings import Alert
from vswatch.store.places import AlertPlace
from vswatch.store.setup import Setup

WorksAction = Literal["declared", "extended", "ended", "cancelled"]
WorksState = Literal["planned", "active", "ended", "cancelled"]
_AROUND: Complexes = np.exp(2j * np.pi * np.arange(32) / 32)


@dataclass(frozen=True, eq=False)
class WorksEntry:
    """A row of the ledger, made at `time_ns` on the computer's clock.

    Each says all that then held of its works, so the last one stands without the others. `comment` is why the works
    were declared, and `note` why this row was added. x and y are those of `setup`, the station table that the person
    had in hand, which the site may not have taken up yet.
    """

    key: str
    action: WorksAction
    time_ns: int
    setup: Setup
    x_m: float
    y_m: float
    radius_m: float
    from_ns: int
    to_ns: int
    comment: str
    note: str = ""


@dataclass(frozen=True, eq=False)
class Works:
    """A circle of ground between two data times. Its centre is in the coordinates of today's station table."""

    key: str
    x_m: float
    y_m: float
    radius_m: float
    from_ns: int
    to_ns: int
    comment: str
    state: WorksState
    entries: tuple[WorksEntry, ...] = ()

    @property
    def is_current(self) -> bool:
        return self.state in ("planned", "active")

    def during(self, from_ns: int, to_ns: int) -> bool:
        return self.state != "cancelled" and self.from_ns < to_ns and from_ns < self.to_ns

    def covers(self, xy_m: Floats) -> Flags:
        inside: Flags = np.linalg.norm(xy_m - (self.x_m, self.y_m), axis=-1) <= self.radius_m
        return inside


def works_around(alert: Alert, place: AlertPlace, works: Sequence[Works]) -> list[Works]:
    """Those whose time and area held an alert when it was raised."""
    centres = _sides(alert, place, np.zeros(1, complex))
    return [
        each
        for each in works
        if each.during(alert.raised_ns - 1, alert.raised_ns) and each.covers(centres).any()
    ]


def lies_within(alert: Alert, place: AlertPlace, works: Sequence[Works]) -> bool:
    """Whether all of its outline does. A trench is declared as a chain of circles, and so they count together."""
    width_m = max(alert.width_m or 0, alert.cavity_m or 0)
    length_m, heading = max(alert.length_m or 0, width_m), place.road_heading
    offsets_m: Complexes
    if heading is None or place.setup.layout.is_bent:
        offsets_m = length_m / 2 * _AROUND
    else:
        offsets_m = complex(*heading) * (length_m * _AROUND.real + 1j * width_m * _AROUND.imag) / 2
    outlines = _sides(alert, place, offsets_m)
    return bool(np.any([each.covers(outlines) for each in works], axis=0).all(axis=-1).any())


def _sides(alert: Alert, place: AlertPlace, offsets_m: Complexes) -> Floats:
    """Points around an alert, in today's coordinates [side, point, 2]. One line cannot tell its two sides apart."""
    sides = [complex(*place.xy_m) + offsets_m]
    if alert.either_side:
        middle, axis = place.setup.layout.points_m.mean(), complex(*place.setup.layout.axis)
        sides.append(middle + axis**2 * np.conj(sides[0] - middle))
    return place.frame.match.transformed(np.stack([np.real(sides), np.imag(sides)], axis=-1))
