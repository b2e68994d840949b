"""A double of SeisComP's SeedLink server 3.3, which neither Debian nor conda-forge has.

It behaves as that server's source does (apps/seedlink/iosystem.cc and monitor.cc), and its settings have the
same names. Each station has a buffer and numbers of its own. Before any STATION, commands go to the first
station, and a start that is accepted is not answered.
"""

import asyncio
import contextlib
from collections import deque
from dataclasses import dataclass, field
from datetime import datetime

from vswatch.times import from_datetime

OK, ERROR = b"OK\r\n", b"ERROR\r\n"


@dataclass
class Buffer:
    records: deque
    end: int = 0

    @property
    def start(self):
        return self.end - len(self.records)


@dataclass
class SeisComp:
    """`unknown` are words that this server refuses. No real one has any, but older and simpler servers do."""

    stations: tuple
    buffer_records: int = 100
    window_extraction: bool = True
    stream_check: bool = True
    seq_gap_limit: int = 100_000
    connections_per_ip: int = 20
    unknown: tuple = ()
    commands: list = field(default_factory=list)
    connections: int = 0

    async def __aenter__(self):
        await self.wipe()
        self._server = await asyncio.start_server(self._attend, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()

    async def wipe(self):
        self._buffers = {name: Buffer(deque(maxlen=self.buffer_records)) for name in self.stations}

    async def add(self, records):
        for record in records:
            buffer = self._buffers[record.channel.split(".")[1]]
            buffer.records.append(record)
            buffer.end += 1

    def held(self):
        return [record for buffer in self._buffers.values() for record in buffer.records]

    async def _attend(self, reader, writer):
        self.connections += 1
        with contextlib.suppress(OSError, asyncio.IncompleteReadError), contextlib.closing(writer):
            if self.connections <= self.connections_per_ip:
                sending = asyncio.create_task(self._send(await self._negotiate(reader, writer), writer))
                try:
                    while await reader.readline():
                        writer.write(b"SLINFO  " + bytes(512))
                finally:
                    sending.cancel()
        self.connections -= 1

    async def _negotiate(self, reader, writer):
        starts, station, multi = {}, self.stations[0], False
        while (words := (await reader.readuntil(b"\n")).decode().split()) != ["END"]:
            self.commands.append(" ".join(words))
            if set(words) & set(self.unknown):
                writer.write(ERROR)
            elif words[0] == "HELLO":
                writer.write(b"SeedLink v3.3 (2024.020)\r\ntest\r\n")
            elif words[0] == "STATION":
                station = words[1] if words[1] in self.stations else None
                multi |= bool(station)
                writer.write(OK if station else ERROR)
            elif station and words[0] == "SELECT":
                writer.write(OK)
            elif station and (start := self._start(self._buffers[station], *words)):
                starts[station] = start
                if not multi:
                    break
                writer.write(OK)
            else:
                writer.write(ERROR)
        return starts

    def _start(self, buffer, verb, argument=None):
        """The first number to send, and the time that records must reach."""
        if verb == "TIME" and self.window_extraction:
            since = datetime.strptime(argument + "Z", "%Y,%m,%d,%H,%M,%S%z")
            return buffer.start if self.stream_check else buffer.end, from_datetime(since)
        if verb != "DATA":
            return None
        if argument in (None, "ALL"):
            return buffer.start if argument else buffer.end, 0
        if buffer.start <= (number := int(argument, 16)) <= buffer.end:
            return number, 0
        return buffer.end if (buffer.start - number) % 2**24 > self.seq_gap_limit else buffer.start, 0

    async def _send(self, starts, writer):
        while True:
            for station, (first, since_ns) in starts.items():
                buffer = self._buffers[station]
                for number, record in enumerate(buffer.records, buffer.start):
                    if number >= first and record.end_ns >= since_ns:
                        writer.write(b"SL%06X" % number + record.data)
                starts[station] = buffer.end, since_ns
            await asyncio.sleep(0.02)
