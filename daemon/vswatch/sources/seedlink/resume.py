"""Where to take up a stream again, and the proof that the server did.

A sequence number cannot be trusted. Once it has left the ring, has wrapped, or is reused after a crash,
servers say OK and go on from somewhere else. A time cannot be trusted either: it hides records that reach the
server late. So each station is asked for its last stored packet once more. If that very packet comes first,
nothing was skipped. If not, that station's number is forgotten and the next connection asks for it by time.
If what then comes begins after the last sample stored, the server has lost the data between.
"""

import json
import zlib
from collections.abc import Mapping, Sequence, Set
from functools import lru_cache
from typing import NamedTuple

from vswatch.formats.miniseed import split
from vswatch.formats.miniseed_framing import V3_HEADER_BYTES, V3_SIGNATURE
from vswatch.formats.miniseed_ids import from_source_id, from_v2_codes
from vswatch.sources.seedlink.framing import Data
from vswatch.sources.seedlink.request import Request, Subscription, by_station, station_of
from vswatch.times import DAY, MINUTE, SECOND

# Servers take the first instant of 1970 for "no time given".
BEFORE_ANY_DATA_NS = 365 * DAY
# Covers a clock that stepped back, and a channel whose first record was still on its way.
OVERLAP_NS = MINUTE
# A channel this far behind the others of its station is dead, and must not hold the station back.
DEAD_AFTER_NS = DAY


class Mark(NamedTuple):
    sequence: int
    checksum: int


class Gap(NamedTuple):
    station: str
    start_ns: int
    end_ns: int


class Bookmarks:
    """The last packet of each station, in the order of arrival. `gaps` gathers what the server has lost."""

    def __init__(self, channel_ids: Sequence[str], cursor: str | None) -> None:
        self.gaps: list[Gap] = []
        self._stations = by_station(channel_ids)
        self._marks = {name: mark for name, mark in _parse(cursor).items() if name in self._stations}
        self._last_records: dict[str, bytes] = {}
        self._offered: dict[str, int] = {}
        # Stations whose number has failed, until their next packet shows what that has cost.
        self._suspect: set[str] = set()
        self._through_ns: dict[str, int] = {}
        self._one_position = False
        # On this connection: the stations whose last packet is still to come, and those where it did not.
        self.unproved: set[str] = set()
        self.disproved: set[str] = set()

    @property
    def cursor(self) -> str:
        return json.dumps(self._marks, separators=(",", ":"))

    def requests(
        self, stored_through: Mapping[str, int], first_ns: int | None, *, one_position: bool
    ) -> list[Request]:
        """A station with nothing stored is asked for from `first_ns`, or else for all that the server holds.

        With `one_position`, the server resumes all stations from the newest number that it is given.
        """
        self._one_position, requests = one_position, []
        marks = dict(list(self._marks.items())[-1:]) if one_position else self._marks
        for name, channels in self._stations.items():
            stored_ns = [stored_through[one] for one in channels if one in stored_through]
            # The archive's times lag by what it has not yet settled.
            last_ns = [record.end_ns for record in split(self._last_records.get(name, b""))]
            if stored_ns or last_ns:
                self._through_ns[name] = max(stored_ns + last_ns)
            sequence = marks[name].sequence if name in marks else None
            limited = first_ns is not None and not stored_ns
            since_ns = _since_ns(stored_ns, first_ns or 0)
            requests.append(Request(channels, sequence, since_ns, limited, self._offered.get(name)))
        return requests

    def begin(self, requests: Sequence[Request], subscription: Subscription) -> None:
        """Call it once the server has answered these requests."""
        self.unproved, self.disproved = set(subscription.by_number), set()
        numbered = {request.station for request in requests if request.sequence is not None}
        if refused := numbered & subscription.stations - subscription.by_number:
            self._forget(refused)

    def is_new(self, packet: Data) -> bool:
        """Note a packet. The one that was asked for again is not new, nor any that will be asked for again."""
        station, mark = _station_in(packet.record), Mark(packet.sequence, zlib.crc32(packet.record))
        if station in self.unproved and self._marks[station].checksum == mark.checksum:
            self.unproved.remove(station)
            self._last_records[station] = packet.record
            return False
        if station in self.unproved or (self._one_position and self.unproved):
            self._offered[station] = packet.sequence
            self.disprove(self.unproved if self._one_position else {station})
        if station in self.disproved:
            return False
        if station in self._stations:
            if station in self._suspect:
                self._judge(station, packet.record)
            self._marks.pop(station, None)
            self._marks[station], self._last_records[station] = mark, packet.record
        return True

    def disprove(self, stations: Set[str]) -> None:
        """The server did not resume these from their last packet, so they need a new connection."""
        self.disproved |= self._forget(stations)
        self.unproved = self.unproved - self.disproved

    def _forget(self, stations: Set[str]) -> Set[str]:
        """Return the stations that have lost their position with these."""
        if self._one_position:
            # Those that were silent anyway have lost nothing by the server's fault.
            live_ns = max((self._through_ns.get(one, 0) for one in stations), default=0) - OVERLAP_NS
            self._suspect |= {one for one, through_ns in self._through_ns.items() if through_ns >= live_ns}
            self._marks.clear()
            return self._stations.keys()
        self._suspect |= stations
        for station in stations:
            del self._marks[station]
        return stations

    def _judge(self, station: str, data: bytes) -> None:
        for record in split(data):
            if record.rate_hz > 0:
                self._suspect.discard(station)
                self._offered.pop(station, None)
                through_ns = self._through_ns.get(station, record.start_ns)
                if record.start_ns - through_ns > SECOND / record.rate_hz:
                    self.gaps.append(Gap(station, through_ns, record.start_ns))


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
