"""A site's messages from an MQTT broker, which keeps each until it is on disk."""

import asyncio
import logging
import re
import secrets
import time
from collections.abc import Sequence

from vswatch.config.sources import MqttSettings
from vswatch.delivery import Delivery, Link, Reject, Sink
from vswatch.sources.batching import BATCH_BYTES, BATCH_S
from vswatch.sources.mqtt.connection import RECEIVE_MAXIMUM, Access, Connection, connect
from vswatch.sources.mqtt.framing import Message
from vswatch.sources.mqtt.payload import PayloadError, to_miniseed
from vswatch.sources.reconnecting import LinkError, Reconnector, printable

# Waking for each message costs more than parsing it does, so they are let gather: first briefly, to see
# whether the broker is waiting for acknowledgements.
_FIRST_REST_S = 0.025
_REST_S = 0.25
# A broker may send as few as this many ahead, and then waits for acknowledgements.
_SMALLEST_WINDOW = 10
# So many JSON messages hold up the event loop for some ten milliseconds.
_MESSAGES_A_TURN = 128
_WARN_EVERY_S = 600.0
_KEPT_OF_A_REJECT = 2**16

log = logging.getLogger(__name__)


def new_client_id() -> str:
    """At random, so that no two sites or installations share one; 23 letters and digits suit every broker."""
    return f"vswatch{secrets.token_hex(8)}"


class MqttSource:
    def __init__(self, settings: MqttSettings, site_name: str, *, transient: bool) -> None:
        self.name = settings.name
        self.link = Link()
        self._settings, self._access = settings, Access.read(settings)
        self._transient = transient
        # Joining a shared subscription would take messages from its other members.
        self._topic = re.sub(r"^\$(share/[^/]+|queue)/", "", settings.topic) if transient else settings.topic
        self._label = f"{site_name}: {self.name}"
        self._reconnector = Reconnector(self._label, self.link)
        self._warned: dict[str, float] = {}

    async def run(self, sink: Sink) -> None:
        client_id = None if self._transient else self._settings.client_id or await sink.cursor(self.name)
        if not client_id:
            # Stored before the broker hears of it, or a crash would orphan the session and its messages.
            client_id = new_client_id()
            await sink.commit(Delivery(self.name, (), cursor=client_id))
        await self._reconnector.keep(lambda: self._session(sink, client_id))

    async def _session(self, sink: Sink, client_id: str) -> None:
        async with connect(self._access, client_id, keep_session=not self._transient) as connection:
            connection.subscribe(self._topic)
            while True:
                try:
                    await _gather(connection)
                except LinkError:
                    # A broker that was killed may not deliver these again.
                    self.link.connected = False
                    await self._commit(sink, connection)
                    raise
                if connection.subscribed and not self.link.connected:
                    self._reconnector.connected()
                await self._commit(sink, connection)

    async def _commit(self, sink: Sink, connection: Connection) -> None:
        if messages := connection.take():
            await sink.commit(await self._delivery(messages))
            connection.acknowledge(messages)
            self._reconnector.progressed()

    async def _delivery(self, messages: Sequence[Message]) -> Delivery:
        payloads, rejects = [], []
        for count, message in enumerate(messages, 1):
            if not message.qos:
                self._warn("qos", message, "came with QoS 0; publish with QoS 1, or every outage loses data")
            try:
                payloads.append(to_miniseed(message.topic, message.payload, self._settings))
            except PayloadError as error:
                self._warn(error.kind, message, f"was set aside: {error}")
                rejects.append(Reject(message.payload[:_KEPT_OF_A_REJECT], error.kind))
            if count % _MESSAGES_A_TURN == 0:
                await asyncio.sleep(0)
        return Delivery(self.name, payloads, rejects)

    def _warn(self, kind: str, message: Message, problem: str) -> None:
        now = time.monotonic()
        if kind not in self._warned or now - self._warned[kind] > _WARN_EVERY_S:
            self._warned[kind] = now
            log.warning("%s: a message on %s %s", self._label, printable(message.topic), problem)


async def _gather(connection: Connection) -> None:
    """Fill the inbox for one commit."""
    await connection.wait(1)
    connection.read(BATCH_BYTES)
    due, rest_s = time.monotonic() + BATCH_S, _FIRST_REST_S
    while (
        time.monotonic() < due
        and 0 < len(connection.inbox) < RECEIVE_MAXIMUM // 2
        and connection.inbox_bytes < BATCH_BYTES
    ):
        await asyncio.sleep(rest_s)
        if not connection.read(BATCH_BYTES) and len(connection.inbox) >= _SMALLEST_WINDOW:
            return
        rest_s = _REST_S
