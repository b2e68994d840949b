"""Where each shot's source and receivers stood: from its headers, or from what the user passed."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from surfwave.arrays import Floats
from surfwave.gather import Gather
from vswatch.commands.shots.receivers import read_receivers
from vswatch.errors import InputError
from vswatch.formats.recorders.shot_records import ShotRecord
from vswatch.formats.table import NO_OPTIONS, TableOptions

Value = TypeVar("Value")

_COINCIDENT_M = 1e-3
_FLAGS = "--spacing M and --offset M (source to first channel), or --receivers FILE and --source X,Y"


@dataclass(frozen=True)
class Geometry:
    """What the user passed, which overrides the headers. A sequence holds one value, or one for each file.

    `channels` counts from 1, in the order of the record, and a `pattern` picks channels by their ids.
    `options` and `crs` are for the table of `receivers`.
    """

    spacing_m: Sequence[float] = ()
    offset_m: Sequence[float] = ()
    source_xy_m: Sequence[tuple[float, float]] = ()
    receivers: Path | None = None
    channels: Sequence[int] = ()
    pattern: str | None = None
    options: TableOptions = NO_OPTIONS
    crs: str | None = None

    def check(self, files: int) -> None:
        for flag, values in (
            ("--spacing", self.spacing_m),
            ("--offset", self.offset_m),
            ("--source", self.source_xy_m),
        ):
            if len(values) not in (0, 1, files):
                raise InputError(
                    f"{flag} is given {len(values)} times for {files} files; give it once, or once a file"
                )
            if not np.isfinite(values).all():
                raise InputError(f"{flag} is not a finite number; give it in metres")
        if 0 in self.spacing_m:
            raise InputError("--spacing is 0; give the distance between neighbouring channels, in metres")
        if (self.spacing_m and self.receivers) or (self.offset_m and self.source_xy_m):
            both = (
                "--offset and --source" if self.offset_m and self.source_xy_m else "--spacing and --receivers"
            )
            raise InputError(f"{both} say the same thing; give one of them")

    def gather(self, shot: ShotRecord) -> Gather:
        if max(self.channels, default=0) > len(shot.traces):
            raise InputError(
                f"{shot.name}: has {len(shot.traces)} channels, not {max(self.channels)}; change --channels"
            )
        kept = [channel - 1 for channel in self.channels] or list(range(len(shot.traces)))
        receiver_xy_m = self._receivers(shot)
        source_xy_m = self._source(shot, receiver_xy_m)
        _require_apart(shot.name, receiver_xy_m, kept)
        samples, start_s = shot.only(kept).samples()
        return Gather(samples, shot.traces[kept[0]].rate_hz, receiver_xy_m[kept], source_xy_m, start_s)

    def _receivers(self, shot: ShotRecord) -> Floats:
        if self.receivers:
            return read_receivers(self.receivers, shot, self.options, self.crs)
        if self.spacing_m:
            return np.outer(np.arange(len(shot.traces)), [_for_file(self.spacing_m, shot), 0.0]) + 0.0
        places = [trace.receiver_xy_m for trace in shot.traces]
        if None in places:
            raise InputError(f"{shot.name}: does not say where the receivers stood; pass {_FLAGS}")
        if len(set(places)) == 1:
            raise InputError(f"{shot.name}: its headers put every receiver at the same place; pass {_FLAGS}")
        return np.array(places)

    def _source(self, shot: ShotRecord, receiver_xy_m: Floats) -> tuple[float, float]:
        if self.source_xy_m:
            return _for_file(self.source_xy_m, shot)
        if self.offset_m:
            # A negative spacing numbers the channels towards the source.
            along = np.array([1.0, 0.0]) if self.spacing_m else receiver_xy_m[-1] - receiver_xy_m[0]
            x, y = receiver_xy_m[0] - _for_file(self.offset_m, shot) * along / (np.linalg.norm(along) or 1)
            return float(x), float(y)
        stated = shot.traces[0].source_xy_m
        # A source in the headers' coordinates means nothing among receivers placed in others.
        if stated is None or self.spacing_m or self.receivers:
            raise InputError(
                f"{shot.name}: the source's place among the receivers is not known; pass --offset M "
                "(source to first channel; negative if the source is along the line from it), or --source X,Y"
            )
        return stated


def _for_file(values: Sequence[Value], shot: ShotRecord) -> Value:
    return values[shot.file if len(values) > 1 else 0]


def _require_apart(name: str, receiver_xy_m: Floats, kept: Sequence[int]) -> None:
    places = receiver_xy_m[kept]
    close = np.argwhere(np.triu(np.linalg.norm(places[:, None] - places, axis=2) < _COINCIDENT_M, 1))
    if close.size:
        first, second = (kept[index] + 1 for index in close[0])
        raise InputError(
            f"{name}: channels {first} and {second} stand at the same place; "
            f"choose the vertical ones with --channels, or pass {_FLAGS}"
        )
