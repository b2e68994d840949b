"""One connection to a SeedLink server: the greeting, commands and their answers, and bytes."""

import asyncio
import contextlib
import re
import ssl
from collections.abc import AsyncIterator
from importlib.metadata import version

from vswatch.config.sources import SeedLinkSettings
from vswatch.sources.reconnecting import LinkError, explain, printable
from vswatch.sources.seedlink.framing import MOST_LINE_BYTES
from vswatch.times import SECOND

_READ_BYTES = 2**20
# How long a uni-station server is given to refuse a start. It does not answer one that it accepts.
_OBJECTION_S = 2.0


class _HungUpError(LinkError):
    pass


class SeedLinkConnection:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, timeout_s: float) -> None:
        self._reader, self._writer = reader, writer
        self._unread = b""
        self.timeout_s = timeout_s
        self.version = 3
        self.greeting = ""

    @property
    def is_ringserver(self) -> bool:
        return "ringserver" in self.greeting.lower()

    @property
    def is_seiscomp(self) -> bool:
        """Its server gives no name, only a year and a day: SeedLink v3.3 (2024.020)."""
        return bool(re.match(r"SeedLink v3\.\d+ \(\d{4}\.\d{3}", self.greeting))

    async def greet(self, protocol: int | None) -> None:
        self.send("HELLO")
        try:
            self.greeting = printable(await self._line(), MOST_LINE_BYTES)
        except _HungUpError as error:
            raise LinkError(
                "the server hung up before its greeting, as servers do that have too many connections from "
                "one address; each site takes one, and SeisComP allows 20, so raise its connections_per_ip "
                "(ringserver: MaxClientsPerIP), or else check that it admits this address, and whether it speaks TLS"
            ) from error
        if not self.greeting.lower().startswith("seedlink"):
            raise LinkError(f"it is no SeedLink server (it said {self.greeting[:40]!r}); check the port")
        await self._line()
        if protocol != 3 and "SLPROTO:4." in self.greeting and await self.accepts("SLPROTO 4.0"):
            self.version = 4
            await self.accepts(f"USERAGENT vswatch/{version('vswatch')}")
        elif protocol == 4:
            raise LinkError("the server does not speak SeedLink 4; remove the setting protocol")

    def send(self, command: str) -> None:
        if not self._writer.is_closing():
            self._writer.write(command.encode() + b"\r\n")

    async def accepts(self, command: str) -> bool:
        self.send(command)
        answer = await self._line()
        if not answer.startswith((b"OK", b"ERROR")):
            raise LinkError(f"the server answered {command.split()[0]} with {printable(answer, 40)!r}")
        return answer.startswith(b"OK")

    async def objection(self, command: str) -> bytes:
        """Send a command that is answered only if it is refused. Return any line that comes instead of data."""
        self.send(command)
        self._unread = await self.receive(min(_OBJECTION_S, self.timeout_s))
        return await self._line() if self._unread.startswith((b"O", b"E")) else b""

    async def receive(self, wait_s: float) -> bytes:
        """What has come, or nothing once the time is up.

        Between calls the socket is left unread. Packets then gather in the kernel at no cost, and the
        server is held back for as long as the disk is.
        """
        if self._unread:
            chunk, self._unread = self._unread, b""
            return chunk
        deadline = asyncio.timeout(wait_s)
        self._set_reading(True)
        try:
            async with deadline:
                chunk = await self._reader.read(_READ_BYTES)
        except OSError as error:
            if deadline.expired():
                return b""
            raise (_HungUpError if isinstance(error, ConnectionError) else LinkError)(
                explain(error)
            ) from error
        finally:
            self._set_reading(False)
        if not chunk:
            raise _HungUpError("the server closed the connection")
        return chunk

    def _set_reading(self, reading: bool) -> None:
        transport = self._writer.transport
        if not transport.is_closing():
            (transport.resume_reading if reading else transport.pause_reading)()  # type: ignore[attr-defined]

    async def _line(self) -> bytes:
        clock = asyncio.get_running_loop().time
        deadline, text = clock() + self.timeout_s, b""
        while b"\n" not in text[:MOST_LINE_BYTES]:
            if len(text) >= MOST_LINE_BYTES:
                raise LinkError("it is no SeedLink server (its answer has no end); check the port")
            if clock() >= deadline:
                raise LinkError(explain(TimeoutError()))
            text += await self.receive(deadline - clock())
        line, _, self._unread = text.partition(b"\n")
        return line.strip()


@contextlib.asynccontextmanager
async def connect(
    settings: SeedLinkSettings, tls: ssl.SSLContext | None
) -> AsyncIterator[SeedLinkConnection]:
    timeout_s = settings.timeout / SECOND
    try:
        async with asyncio.timeout(timeout_s):
            reader, writer = await asyncio.open_connection(*settings.address, ssl=tls, limit=_READ_BYTES)
    except (OSError, UnicodeError) as error:
        raise LinkError(explain(error)) from error
    try:
        connection = SeedLinkConnection(reader, writer, timeout_s)
        await connection.greet(settings.protocol)
        yield connection
    finally:
        # An orderly close would wait for a peer that may be gone.
        writer.transport.abort()
