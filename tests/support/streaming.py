"""Records, sinks, brokers and certificates for the tests of live sources."""

import asyncio
import contextlib
import socket
import subprocess
import time

import numpy as np

from vswatch.formats.miniseed import encode, split
from vswatch.times import SECOND, parse_time

START_NS = parse_time("2026-03-02T12:00:00Z")
CHANNELS = ("XX.G01..DPZ", "XX.G02..DPZ", "XX.G03.00.DPZ", "XX.G03.01.DPZ")


def make_records(seconds, first_s=0, channels=CHANNELS, record_bytes=512, start_ns=START_NS):
    """One record a second for each channel, in time order, each with samples of its own."""
    return split(
        b"".join(
            record
            for second in range(first_s, first_s + seconds)
            for number, channel in enumerate(channels)
            for record in encode(
                channel,
                start_ns + second * SECOND,
                100,
                np.arange(100) + 1000 * second + number,
                record_bytes=record_bytes,
            )
        )
    )


class MemorySink:
    """Clearing `has_room` makes it block, as a full disk does."""

    def __init__(self):
        self.deliveries, self.cursors = [], {}
        self.has_room, self.blocked = asyncio.Event(), None
        self.has_room.set()

    async def commit(self, delivery):
        self.blocked = delivery
        await self.has_room.wait()
        self.blocked = None
        self.deliveries.append(delivery)
        if delivery.cursor is not None:
            self.cursors[delivery.source] = delivery.cursor

    async def cursor(self, source):
        return self.cursors.get(source)

    async def stored_through(self):
        return {record.channel: record.end_ns for record in sorted(self.records, key=lambda one: one.end_ns)}

    @property
    def records(self):
        return split(b"".join(payload for delivery in self.deliveries for payload in delivery.payloads))

    @property
    def rejects(self):
        return [reject for delivery in self.deliveries for reject in delivery.rejects]

    async def holds(self, records):
        await until(lambda: set(records) <= set(self.records))


async def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never held"
        await asyncio.sleep(0.03)


@contextlib.asynccontextmanager
async def running(source, sink):
    """Leaving it stops the source with no farewell to the sink, and raises whatever the source raised."""
    task = asyncio.create_task(source.run(sink))
    try:
        yield task
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


class Mosquitto:
    def __init__(self, executable, folder, port, settings="allow_anonymous true\nmax_queued_messages 0\n"):
        self.executable, self.port, self.file = executable, port, folder / "mosquitto.conf"
        # Started by root, it would change to a user who may not read the test's folder.
        self.file.write_text(f"user root\nlistener {port} 127.0.0.1\n{settings}")

    def __enter__(self):
        self.process = subprocess.Popen([self.executable, "-c", self.file], stderr=subprocess.DEVNULL)
        while self.process.poll() is None:
            with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
                return self
            time.sleep(0.02)
        raise AssertionError("mosquitto refused its configuration")

    def __exit__(self, *_):
        self.process.terminate()
        self.process.wait()


def make_certificate(openssl, folder, name="server", address="127.0.0.1"):
    """A self-signed certificate and its key."""
    certificate, key = folder / f"{name}.pem", folder / f"{name}.key"
    request = f"req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN={name}"
    files = ["-addext", f"subjectAltName=IP:{address}", "-out", certificate, "-keyout", key]
    subprocess.run([openssl, *request.split(), *files], check=True, capture_output=True)
    return certificate, key
