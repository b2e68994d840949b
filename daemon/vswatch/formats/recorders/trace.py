"""One trace, whichever recorder wrote it."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from vswatch.formats.channel_ids import LEAST_DIP_DEG
from vswatch.formats.recorders.dates import NumericDate

FOOT_M = 0.3048


@dataclass(frozen=True, eq=False)
class RecordedTrace:
    """Samples as recorded, with what the file says of them; None is what it does not say.

    `number` counts channels from 1, and `record` tells apart the shots of one file. The first sample lies
    at `start_ns`, which is `delay_s` after the trigger. `scale` turns samples into the recorder's unit.
    `date` is set where the order of day and month may be in doubt, and `headings` stand above a text column.
    `clock` says what `start_ns` counts in, and a `dip_deg` of -90 points up.
    """

    samples: NDArray[Any]
    rate_hz: float
    number: int
    channel: str | None = None
    start_ns: int | None = None
    delay_s: float | None = None
    scale: float = 1.0
    receiver_xy_m: tuple[float, float] | None = None
    source_xy_m: tuple[float, float] | None = None
    record: int = 0
    date: NumericDate | None = None
    headings: tuple[str, ...] = ()
    latitude_longitude: tuple[float, float] | None = None
    single_precision: bool = False
    elevation_m: float | None = None
    dip_deg: float | None = None
    clock: Literal["utc", "local", "unstated"] = "utc"

    @property
    def points_down(self) -> bool:
        return (self.dip_deg or 0) >= LEAST_DIP_DEG


def nominal_rate_hz(interval_s: float) -> float:
    """The roundest rate that an interval known to single precision can stand for.

    Taken literally, 0.002 s in single precision is 499.99998 samples/s, which slips 4 ms a day.
    """
    if not 0 < interval_s < np.inf:
        raise ValueError(f"its sample interval is {interval_s:g} s")
    for digits in range(7):
        for rate_hz in (float(f"{1 / interval_s:.{digits}e}"), 1 / float(f"{interval_s:.{digits}e}")):
            if abs(rate_hz * interval_s - 1) <= np.finfo(np.float32).eps:
                return rate_hz
    return 1 / interval_s


def native(samples: NDArray[Any]) -> NDArray[Any]:
    return samples.astype(samples.dtype.newbyteorder("="), copy=False)


def full_year(year: int) -> int:
    """Two digits stand for 1970 to 2069."""
    return year if year >= 100 else year + (2000 if year < 70 else 1900)
