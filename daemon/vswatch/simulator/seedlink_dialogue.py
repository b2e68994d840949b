"""What a SeedLink client asks for, and the packets that answer it. There are no sockets here."""

import re
from dataclasses import dataclass, field
from datetime import UTC, datetime
from fnmatch import fnmatchcase

from vswatch.formats.miniseed import Record
from vswatch.simulator.ring import Ring
from vswatch.simulator.seedlink_info import ORGANIZATION, SOFTWARE, answer_info, format_of, stream_of
from vswatch.sources.seedlink.framing import V3_SEQUENCES, V4_HEADER
from vswatch.sources.seedlink.request import station_of
from vswatch.times import SECOND, from_datetime, parse_time

MOST_STATIONS = 10_000
MOST_SELECTIONS = 256
_OK = b"OK\r\n"
_NEVER = 2**63


@dataclass
class _Wish:
    station: str
    sequence: int
    selections: list[str] = field(default_factory=list)
    start_ns: int = -_NEVER
    end_ns: int = _NEVER

    def selects(self, stream: str) -> bool:
        wanted = [pattern for pattern in self.selections if not pattern.startswith("!")] or ["*"]
        unwanted = [pattern[1:] for pattern in self.selections if pattern.startswith("!")]
        return any(fnmatchcase(stream, one) for one in wanted) and not any(
            fnmatchcase(stream, one) for one in unwanted
        )


class Dialogue:
    """One client. `position` is the next number to consider for it, once it has ended its requests."""

    def __init__(self, ring: Ring) -> None:
        self._ring = ring
        self._version = 3
        self._wishes: list[_Wish] = []
        self._any_station = _Wish("*", ring.end)
        self._wish_for: dict[str, _Wish | None] = {}
        self._fetch = False
        self.position: int | None = None

    @property
    def finished(self) -> bool:
        """Whether a fetch or a closed time window has had all that the ring holds."""
        windows = all(wish.end_ns < _NEVER for wish in self._wishes)
        return (self._fetch or windows) and self.position == self._ring.end

    def answer(self, line: str) -> bytes:
        verb, *words = line.split()
        verb = verb.upper()
        if verb == "INFO":
            return answer_info("".join(words[:1]).upper(), self._version, self._ring)
        if self.position is not None:
            return b""
        try:
            return self._negotiate(verb, words)
        except (ValueError, IndexError, TypeError, OverflowError):
            return self._error("ARGUMENTS")

    def packets(self, most: int) -> bytes:
        assert self.position is not None
        start = max(self.position, self._ring.start)
        self.position = min(start + most, self._ring.end)
        return b"".join(
            self._header(sequence, record) + record.data
            for sequence, record in self._ring.read(start, self.position)
            if (wish := self._wish(record.channel))
            and sequence >= wish.sequence
            and record.end_ns > wish.start_ns
            and record.start_ns < wish.end_ns
        )

    def _negotiate(self, verb: str, words: list[str]) -> bytes:
        wish = self._wishes[-1] if self._wishes else self._any_station
        if verb == "HELLO":
            return f"{SOFTWARE}\r\n{ORGANIZATION}\r\n".encode()
        if verb == "SLPROTO" and words[0] in ("3.0", "3.1", "4.0"):
            self._version = int(words[0][0])
        elif verb == "STATION" and len(self._wishes) < MOST_STATIONS:
            name = words[0] if self._version == 4 else f"{''.join(words[1:2]) or '*'}_{words[0]}"
            self._wishes.append(_Wish(name, self._ring.end))
        elif verb == "SELECT" and len(wish.selections) < MOST_SELECTIONS:
            wish.selections += map(self._stream_pattern, words)
        elif verb in ("DATA", "FETCH", "TIME"):
            self._set_start(wish, ["ALL", *words] if verb == "TIME" else words)
            self._fetch |= verb == "FETCH"
            if not self._wishes and self._version == 3:
                return self._begin()
        elif verb in ("END", "ENDFETCH"):
            self._fetch |= verb == "ENDFETCH"
            return self._begin()
        elif verb not in ("USERAGENT", "CAPABILITIES"):
            return self._error("LIMIT" if verb in ("STATION", "SELECT") else "UNSUPPORTED")
        return _OK

    def _begin(self) -> bytes:
        self._wishes = self._wishes or [self._any_station]
        self.position = min(wish.sequence for wish in self._wishes)
        return b""

    def _error(self, code: str) -> bytes:
        return f"ERROR {code}\r\n".encode() if self._version == 4 else b"ERROR\r\n"

    def _stream_pattern(self, word: str) -> str:
        pattern = re.split("[.:]", word)[0]
        if self._version == 4:
            return pattern
        negation, codes = ("!", pattern[1:]) if pattern.startswith("!") else ("", pattern)
        location = codes[:-3].replace("??", "*").replace("--", "") if codes[:-3] else "*"
        return negation + "_".join([location, *codes[-3:]]) if len(codes) >= 3 else negation + "*"

    def _set_start(self, wish: _Wish, words: list[str]) -> None:
        if not words:
            return
        times_ns = [_time_ns(word) for word in words[1:3]]
        wish.start_ns, wish.end_ns = [*times_ns, *(-_NEVER, _NEVER)[len(times_ns) :]]
        if self._version == 3:
            # Its times are cut to whole seconds.
            wish.end_ns += SECOND
        if words[0].upper() == "ALL":
            sequence = self._ring.start
        elif self._version == 4:
            sequence = int(words[0])
        else:
            sequence = self._ring.end - (self._ring.end - int(words[0], 16)) % V3_SEQUENCES
        wish.sequence = sequence if self._ring.start <= sequence <= self._ring.end else self._ring.start

    def _wish(self, channel: str) -> _Wish | None:
        if channel not in self._wish_for:
            wish = next((one for one in self._wishes if fnmatchcase(station_of(channel), one.station)), None)
            self._wish_for[channel] = wish if wish and wish.selects(stream_of(channel)) else None
        return self._wish_for[channel]

    def _header(self, sequence: int, record: Record) -> bytes:
        if self._version == 3:
            return b"SL%06X" % (sequence % V3_SEQUENCES)
        station, kind = station_of(record.channel).encode(), format_of(record.data).encode()
        return V4_HEADER.pack(b"SE", kind, b"D", len(record.data), sequence, len(station)) + station


def _time_ns(word: str) -> int:
    if "," not in word:
        return parse_time(word)
    year, month, day, hour, minute, second = (int(float(part)) for part in word.split(",")[:6])
    return from_datetime(datetime(year, month, day, hour, minute, second, tzinfo=UTC))
