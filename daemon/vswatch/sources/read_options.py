"""What the user says of recordings whose files leave it open."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from datetime import tzinfo

ALL_TIME = (-(2**63), 2**63 - 1)


@dataclass(frozen=True)
class ReadOptions:
    """`rate_hz` is for text, and `start_ns` for files that state no time.

    `date_order` is "day-first" or "month-first", for SEG-2. `first_channels` gives, by a pattern of file
    names, the number that the files' channel 1 has in the station table. `zone` is that of times that are not
    known to be UTC. The station table turns the `downward` ids over itself, so their headers must not.
    Only the records that lie wholly within `period_ns` are read.
    """

    rate_hz: float | None = None
    start_ns: int | None = None
    date_order: str | None = None
    first_channels: Mapping[str, int] = field(default_factory=dict)
    zone: tzinfo | None = None
    downward: Collection[str] = ()
    period_ns: tuple[int, int] = ALL_TIME
