"""A stack's records, as the one or two parts in which they are read.

A long stack has a head and a tail. The head needs nothing from the last tenth, so it can be digested before the
stack closes. The split is made either way, so that the result is the same.
"""

import math
from dataclasses import dataclass
from pathlib import Path

from vswatch.archive.archive import Archive
from vswatch.archive.extract import Extract
from vswatch.times import MINUTE

TAIL_SHARE = 0.1
# The tail's records begin this long before the head's end, which must hold a window and the filter's reach.
OVERLAP_NS = MINUTE
LONGEST_WINDOW_S = 30.0


@dataclass(frozen=True)
class SavedHead:
    """The file of a head's digest, and the channels that have gained records since it was written."""

    path: Path
    outdated: tuple[int, ...]


@dataclass(frozen=True)
class Parts:
    """With no `tail`, the head is the whole stack."""

    head: Extract
    tail: Extract | None = None
    saved: SavedHead | None = None

    @property
    def start_ns(self) -> int:
        return self.head.start_ns

    @property
    def end_ns(self) -> int:
        return (self.tail or self.head).end_ns

    @property
    def channels_with_data(self) -> int:
        return sum(map(any, zip(self.head.channels, (self.tail or self.head).channels, strict=True)))

    def loaded(self) -> "Parts":
        """A copy for a worker that does not share the disk."""
        return Parts(self.head.loaded(), self.tail and self.tail.loaded())


def head_end_ns(start_ns: int, end_ns: int, window_s: float) -> int:
    """A whole minute, at which the index's spans end too, so that later data leave the head's extract alone."""
    split_ns = (end_ns - math.ceil(TAIL_SHARE * (end_ns - start_ns))) // MINUTE * MINUTE
    worth_it = split_ns - start_ns > end_ns - split_ns + OVERLAP_NS and window_s <= LONGEST_WINDOW_S
    return split_ns if worth_it else end_ns


def find_parts(archive: Archive, start_ns: int, end_ns: int, window_s: float) -> Parts:
    split_ns = head_end_ns(start_ns, end_ns, window_s)
    tail = archive.extract(split_ns - OVERLAP_NS, end_ns) if split_ns < end_ns else None
    return Parts(archive.extract(start_ns, split_ns), tail)
