"""What the user says of recordings whose files leave it open."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class ReadOptions:
    """`rate_hz` is for text, and `start_ns` for files that state no time.

    `date_order` is "day-first" or "month-first", for SEG-2. `first_channels` gives, by a pattern of file
    names, the number that the files' channel 1 has in the station table.
    """

    rate_hz: float | None = None
    start_ns: int | None = None
    date_order: str | None = None
    first_channels: Mapping[str, int] = field(default_factory=dict)
