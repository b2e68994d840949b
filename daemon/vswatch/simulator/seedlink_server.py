"""A SeedLink server of versions 3 and 4, for trials. Its ring is in memory, and it has no access control."""

import asyncio
import contextlib
import os
import re
import ssl
from collections.abc import Callable, Iterable
from typing import Self

from vswatch.errors import InputError
from vswatch.formats.miniseed import Record
from vswatch.simulator.ring import Ring
from vswatch.simulator.seedlink_dialogue import Dialogue
from vswatch.sources.seedlink.framing import MOST_LINE_BYTES

MOST_CLIENTS = 256
_RECORDS_A_WRITE = 512


class SeedLinkServer:
    """Use it with `async with`. Port 0 takes a free one, which `port` then names."""

    def __init__(
        self,
        host: str = "127.0.0.1",
        port: int = 0,
        ring_records: int = 100_000,
        tls: ssl.SSLContext | None = None,
        first_sequence: int = 1,
    ) -> None:
        self.host, self.port, self._tls = host, port, tls
        self._ring = Ring(ring_records, first_sequence)
        self._clients: dict[Dialogue, asyncio.StreamWriter] = {}
        self._last_position = first_sequence
        self._changed = asyncio.Event()

    async def __aenter__(self) -> Self:
        try:
            self._server = await asyncio.start_server(self._attend, self.host, self.port, ssl=self._tls)
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise InputError(
                f"cannot listen on {self.host}:{self.port} ({cause}); choose another address"
            ) from error
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_: object) -> None:
        self._server.close()
        self.disconnect_clients()
        await self._until(lambda: not self._clients)

    def append(self, records: Iterable[Record]) -> None:
        """Add records at once, over the oldest if the ring is full."""
        for record in records:
            self._ring.append(record)
        self._announce()

    async def feed(self, records: Iterable[Record]) -> None:
        """Add records, waiting while the slowest client, or the last to leave, is half a ring behind.

        The other half keeps what a client was sent but had not yet stored when it died.
        """
        for record in records:
            if self._ring.end % 64 == 0 or self._ring.size < 1024:
                self._announce()
                await self.drained(self._ring.size // 2)
            self._ring.append(record)
        self._announce()
        await asyncio.sleep(0)

    async def wait_for_clients(self, n: int = 1) -> None:
        await self._until(lambda: len(self._positions()) >= n)

    async def drained(self, behind: int = 0) -> None:
        """Wait until no client has more than this many records still to be sent."""
        await self._until(
            lambda: self._ring.end - min(self._positions(), default=self._last_position) <= behind
        )

    def disconnect_clients(self) -> None:
        for writer in self._clients.values():
            writer.transport.abort()

    def _positions(self) -> list[int]:
        return [client.position for client in self._clients if client.position is not None]

    def _announce(self) -> None:
        self._changed.set()
        self._changed.clear()

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            await self._changed.wait()

    async def _attend(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._clients) >= MOST_CLIENTS or not self._server.is_serving():
            writer.transport.abort()
            return
        client = Dialogue(self._ring)
        self._clients[client] = writer
        sending = asyncio.create_task(self._send(client, writer))
        try:
            with contextlib.suppress(OSError):
                await self._converse(client, reader, writer)
        finally:
            sending.cancel()
            writer.transport.abort()
            del self._clients[client]
            self._last_position = self._last_position if client.position is None else client.position
            self._announce()

    async def _converse(
        self, client: Dialogue, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        unfinished = b""
        while len(unfinished) < MOST_LINE_BYTES and (chunk := await reader.read(MOST_LINE_BYTES)):
            *lines, unfinished = re.split(rb"[\r\n]", unfinished + chunk)
            for line in filter(None, (line.decode(errors="replace").strip() for line in lines)):
                if line.upper() == "BYE":
                    return
                writer.write(client.answer(line))
                await writer.drain()
            self._announce()

    async def _send(self, client: Dialogue, writer: asyncio.StreamWriter) -> None:
        with contextlib.suppress(OSError):
            await self._until(lambda: client.position is not None)
            while not client.finished:
                await self._until(lambda: client.position != self._ring.end)
                writer.write(client.packets(_RECORDS_A_WRITE))
                await writer.drain()
                self._announce()
                await asyncio.sleep(0)
            writer.write(b"END")
            writer.close()
