"""Where to take up a stream again, and the proof that the server did.

A sequence number cannot be trusted. Once it has left the ring, has wrapped, or is reused after a crash,
servers say OK and go on from somewhere else. A time cannot be trusted either: it hides records that reach the
server late. So each station is asked for its last stored packet once more. If that very packet comes first,
nothing was skipped. If not, the numbers are forgotten and the next connection asks by time.
"""

import json
import zlib
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from vswatch.formats.miniseed_framing import V3_HEADER_BYTES, V3_SIGNATURE
from vswatch.formats.miniseed_ids import from_source_id, from_v2_codes
from vswatch.sources.reconnecting import LinkError
from vswatch.sources.seedlink.framing import Data
from vswatch.sources.seedlink.request import Request, by_station, station_of
from vswatch.times import DAY, MINUTE

# Servers take the first instant of 1970 for "no time given".
BEFORE_ANY_DATA_NS = 365 * DAY
# Covers a clock that stepped back, and a channel whose first record was still on its way.
OVERLAP_NS = MINUTE
# A channel this far behind the others of its station is dead, and must not hold the station back.
DEAD_AFTER_NS = DAY


class Mark(NamedTuple):
    sequence: int
    checksum: int


class Bookmarks:
    """The last packet of each station, in the order of arrival."""

    def __init__(self, channel_ids: Sequence[str], cursor: str | None) -> None:
        self._stations = by_station(channel_ids)
        self._marks = {name: mark for name, mark in _parse(cursor).items() if name in self._stations}
        self._unproved: set[str] = set()
        self._one_position = False

    @property
    def cursor(self) -> str:
        return json.dumps(self._marks, separators=(",", ":"))

    def requests(
        self, stored_through: Mapping[str, int], first_ns: int, *, one_position: bool
    ) -> list[Request]:
        """With `one_position`, the server resumes all stations from the newest number that it is given."""
        self._one_position = one_position
        if one_position:
            self._marks = dict(list(self._marks.items())[-1:])
        self._unproved = set(self._marks)
        return [
            Request(
                channels,
                self._marks[name].sequence if name in self._marks else None,
                _since_ns([stored_through[one] for one in channels if one in stored_through], first_ns),
            )
            for name, channels in self._stations.items()
        ]

    def is_new(self, packet: Data) -> bool:
        """Note a packet. The one that was asked for again is not new."""
        station, mark = _station_in(packet.record), Mark(packet.sequence, zlib.crc32(packet.record))
        if station in self._unproved and self._marks[station].checksum == mark.checksum:
            self._unproved.remove(station)
            return False
        if station in self._unproved or (self._one_position and self._unproved):
            self.forget_unproved()
            raise LinkError("the server no longer has the last packet stored, so vswatch will resume by time")
        if station in self._stations:
            self._marks.pop(station, None)
            self._marks[station] = mark
        return True

    def forget_unproved(self) -> bool:
        """Return whether there was any number to forget."""
        unproved, self._unproved = self._unproved, set()
        for station in unproved:
            del self._marks[station]
        return bool(unproved)


def _since_ns(stored_ns: Sequence[int], first_ns: int) -> int:
    live_ns = [time_ns for time_ns in stored_ns if time_ns > max(stored_ns) - DEAD_AFTER_NS]
    return max(min(live_ns) - OVERLAP_NS if live_ns else first_ns, BEFORE_ANY_DATA_NS)


def _parse(cursor: str | None) -> dict[str, Mark]:
    try:
        return {name: Mark(*map(int, mark)) for name, mark in json.loads(cursor or "{}").items()}
    except (ValueError, TypeError, AttributeError):
        return {}


def _station_in(record: bytes) -> str:
    """From the record's header, since version 3 packets state it nowhere else."""
    if record.startswith(V3_SIGNATURE) and len(record) > V3_HEADER_BYTES:
        return _station_named(record[V3_HEADER_BYTES : V3_HEADER_BYTES + record[33]], 3)
    return _station_named(record[8:20], 2)


@lru_cache(2**13)
def _station_named(codes: bytes, miniseed_version: int) -> str:
    return station_of(from_source_id(codes) if miniseed_version == 3 else from_v2_codes(codes))
