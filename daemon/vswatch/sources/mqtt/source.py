"""A site's messages from an MQTT broker, which keeps each until it is on disk."""

import asyncio
import logging
import time
from collections.abc import Sequence
from dataclasses import replace

from vswatch.config.sources import MqttSettings
from vswatch.delivery import Delivery, Link, Reject, Sink
from vswatch.sources.mqtt.connection import MqttConnection, connect
from vswatch.sources.mqtt.framing import Message
from vswatch.sources.mqtt.gathering import Gatherer
from vswatch.sources.mqtt.payload import PayloadError, to_miniseed
from vswatch.sources.mqtt.session import Session, new_client_id, session_for
from vswatch.sources.mqtt.terms import BrokerAccess
from vswatch.sources.reconnecting import LinkError, Reconnector, printable

# So many JSON messages hold up the event loop for some ten milliseconds.
_MESSAGES_A_TURN = 128
_WARN_EVERY_S = 600.0
_KEPT_OF_A_REJECT = 2**16

log = logging.getLogger(__name__)


class MqttSource:
    def __init__(self, settings: MqttSettings, site_name: str, *, transient: bool) -> None:
        self.name = settings.name
        self.link = Link()
        self._settings, self._access = settings, BrokerAccess.read(settings)
        self._transient = transient
        # Joining a shared subscription would take messages from its other members.
        self._topic = settings.unshared_topic if transient else settings.topic
        self._label = f"{site_name}: {self.name}"
        self._reconnector = Reconnector(self._label, self.link)
        self._warned: dict[str, float] = {}

    async def run(self, sink: Sink) -> None:
        self._session = await self._resume(sink)
        await self._reconnector.keep(lambda: self._receive(sink))

    async def _resume(self, sink: Sink) -> Session:
        if self._transient:
            return Session(new_client_id(), (self._topic,))
        cursor = await sink.cursor(self.name)
        stored = Session.read(self.name, cursor)
        session = session_for(self._settings, stored)
        # A bare id may be from long before client_id was set.
        if stored and stored.broker and stored.client_id not in (session.client_id, cursor):
            self._reconnector.lost(
                f"client_id has changed, so the session {stored.client_id} is left on {stored.broker} with "
                "all that waits in it; remove it there"
            )
        if session.cursor != cursor:
            # Stored before the broker hears of it, or a crash would orphan a session or a subscription.
            await sink.commit(Delivery(self.name, (), cursor=session.cursor))
        return session

    async def _receive(self, sink: Sink) -> None:
        keep_session = not self._transient
        async with connect(self._access, self._session.client_id, keep_session=keep_session) as connection:
            connection.subscribe(self._topic)
            if self._session.broker and not connection.granted.session_present:
                self._reconnector.lost(_lost_session(self._session.broker, self._settings.broker))
                self._session = replace(self._session, broker=None)
            gatherer = Gatherer(connection)
            while True:
                try:
                    await gatherer.fill()
                except LinkError:
                    # A broker that was killed may not deliver these again.
                    self.link.connected = False
                    await self._commit(sink, connection)
                    raise
                if connection.subscribed and not self.link.connected:
                    await self._subscribed(sink, connection)
                gatherer.stored(await self._commit(sink, connection))

    async def _subscribed(self, sink: Sink, connection: MqttConnection) -> None:
        """Former topics are given up only now, so that nothing falls between the two."""
        if self._transient:
            self._reconnector.connected()
            return
        connection.unsubscribe(self._session.topics[:-1])
        if self._session.broker != self._settings.broker:
            self._session = replace(self._session, broker=self._settings.broker)
            await sink.commit(Delivery(self.name, (), cursor=self._session.cursor))
        self._reconnector.connected(list(connection.granted.cautions()))

    async def _commit(self, sink: Sink, connection: MqttConnection) -> list[Message]:
        if messages := connection.take():
            await sink.commit(await self._delivery(messages))
            self._reconnector.progressed()
        return messages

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


def _lost_session(former_broker: str, broker: str) -> str:
    if former_broker != broker:
        return (
            f"this broker does not have the session that was on {former_broker}, so the messages that waited "
            "there have not come; if that broker still runs, remove the session from it"
        )
    return (
        "the broker no longer had the session, so all that was published since the last connection is gone; "
        "check the broker's persistence and its session expiry"
    )
