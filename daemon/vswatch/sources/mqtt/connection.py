"""One connection to a broker: the only place that reaches under aiomqtt.

aiomqtt 2 acknowledges a message on arrival, and drops messages when its queue is full. So it makes the
connection and keeps it alive, while reading and acknowledging go through the paho client inside it.
"""

import asyncio
import contextlib
import logging
import math
import socket
import ssl
from collections.abc import AsyncIterator, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import aiomqtt
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.client import MQTTMessage
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from vswatch.config.sources import MqttSettings
from vswatch.sources.reconnecting import LinkError, explain
from vswatch.sources.tls import client_context

# Messages that the broker may send ahead of their acknowledgement: two seconds of a site in strong shaking.
RECEIVE_MAXIMUM = 2048
# The broker itself withholds anything larger.
MOST_PACKET_BYTES = 4 * 2**20
SESSION_EXPIRY_S = 30 * 86_400
KEEPALIVE_S = 30
TIMEOUT_S = 10.0

# Every failure is raised and reported once, so the libraries' own account of it is not wanted.
_SILENT = logging.Logger("mqtt", logging.CRITICAL)


class _NoAnswerError(LinkError):
    """How brokers without MQTT 5 refuse it."""


@dataclass(frozen=True)
class Access:
    settings: MqttSettings
    password: str | None = field(repr=False)
    tls: ssl.SSLContext | None

    @classmethod
    def read(cls, settings: MqttSettings) -> Self:
        return cls(settings, settings.password and settings.password.reveal(), client_context(settings.tls))


class Message(NamedTuple):
    topic: str
    payload: bytes
    packet_id: int
    qos: int


class Connection:
    """Messages gather in `inbox`, and only during `read`: a reader that waits holds the broker back."""

    def __init__(self, client: aiomqtt.Client) -> None:
        self.inbox: list[Message] = []
        self.inbox_bytes = 0
        self.unconfirmed = 0
        self.subscribed = False
        self._subscribed_by = math.inf
        self._refusal: str | None = None
        self._client, self._paho = client, client._client
        self._loop = asyncio.get_running_loop()
        self._lost: asyncio.Future[str] = self._loop.create_future()
        self._packets = 0
        self._paho.manual_ack_set(True)
        self._paho.max_inflight_messages_set(0)
        self._paho.on_message = self._on_message
        self._paho.on_subscribe = self._on_subscription
        self._paho.on_publish = self._on_confirmation
        self._paho.on_disconnect = self._on_disconnect
        # Packets are then written as they are made, and `read` sends any that the socket did not take.
        self._paho.on_socket_register_write = None

    async def open(self) -> None:
        opening = self._loop.create_task(self._client.__aenter__())
        try:
            # aiomqtt would wait out its timeout for a broker that has already hung up.
            await asyncio.wait([opening, self._lost], return_when=asyncio.FIRST_COMPLETED)
            await asyncio.wait([opening], timeout=0.1)
        finally:
            if not opening.done():
                # The thread that connects cannot be stopped, so what it opens is closed afterwards.
                opening.add_done_callback(self._abandon)
        if not opening.done():
            raise _NoAnswerError("the broker hung up; check the port, and whether it speaks TLS")
        if failure := opening.exception():
            raise _link_error(failure) from failure
        self._stop_reading()

    def subscribe(self, topic: str) -> None:
        """`subscribed` turns true during a later `read`: the answer may stand behind a long backlog."""
        self._subscribed_by = self._loop.time() + TIMEOUT_S
        self._paho.subscribe(topic, qos=1)

    async def wait(self, wait_s: float) -> None:
        """Until there may be something to read."""
        stream = self._socket()
        if isinstance(stream, ssl.SSLSocket) and stream.pending():
            return await asyncio.sleep(0)
        readable = asyncio.Event()
        self._loop.add_reader(stream.fileno(), readable.set)
        try:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(wait_s):
                    await readable.wait()
        finally:
            self._stop_reading()

    def read(self, most_packets: int, most_bytes: int) -> int:
        """Take what has come, without waiting, and return the number of packets."""
        self._socket()
        self._stop_reading()
        if self._paho.want_write():
            self._paho.loop_write()
        first, before = self._packets, None
        while before != self._packets < first + most_packets and self.inbox_bytes < most_bytes:
            before = self._packets
            self._paho.loop_read()
        if self._refusal:
            raise LinkError(self._refusal)
        if self._packets > first:
            self._subscribed_by = max(self._subscribed_by, self._loop.time() + TIMEOUT_S)
        elif not self.subscribed and self._loop.time() > self._subscribed_by:
            raise LinkError("the broker did not answer the subscription")
        return self._packets - first

    def take(self) -> list[Message]:
        messages, self.inbox, self.inbox_bytes = self.inbox, [], 0
        return messages

    def acknowledge(self, messages: Iterable[Message]) -> None:
        """If this connection is gone, nothing is sent, and the broker delivers them again on the next."""
        for message in messages:
            if not self._lost.done():
                self._paho.ack(message.packet_id, message.qos)

    def publish(self, topic: str, payload: bytes) -> None:
        self._socket()
        self.unconfirmed += 1
        self._paho.publish(topic, payload, qos=1)

    def close(self) -> None:
        if self._paho.socket():
            self._paho.disconnect()
            # A broker that has stopped reading would leave the farewell unsent and the socket open.
            self._paho._sock_close()

    def _socket(self) -> Any:
        if self._lost.done() or not self._paho.socket():
            raise LinkError(self._lost.result() if self._lost.done() else "the connection broke")
        return self._paho.socket()

    def _stop_reading(self) -> None:
        if stream := self._paho.socket():
            self._loop.remove_reader(stream.fileno())

    def _abandon(self, opening: asyncio.Task[Any]) -> None:
        if not opening.cancelled():
            opening.exception()
        self.close()

    def _on_message(self, _client: object, _data: object, message: MQTTMessage) -> None:
        topic = message._topic.decode(errors="replace")
        self.inbox.append(Message(topic, message.payload, message.mid, message.qos))
        self.inbox_bytes += len(message.payload)
        self._packets += 1

    def _on_confirmation(
        self, _client: object, _data: object, _mid: int, code: ReasonCode, _: object
    ) -> None:
        self.unconfirmed -= 1
        self._packets += 1
        if code.is_failure:
            self._refusal = f"the broker refused a message ({code}); check what this user may write"

    def _on_subscription(
        self, _client: object, _data: object, _mid: int, codes: list[ReasonCode], _: object
    ) -> None:
        self._packets += 1
        self.subscribed = not any(code.is_failure for code in codes)
        if not self.subscribed:
            self._refusal = f"the broker refused the topic ({codes[0]}); check what this user may read"

    def _on_disconnect(
        self, _client: object, _data: object, _flags: object, code: ReasonCode, _: object
    ) -> None:
        if not self._lost.done():
            self._lost.set_result(
                f"the connection to the broker ended ({code}); "
                "if this repeats, check that no other client has the same client_id"
            )


def _link_error(failure: BaseException) -> LinkError:
    if not isinstance(failure, MqttConnectError):
        return LinkError(explain(failure.__context__ or failure))
    if failure.rc == "Unsupported protocol version":
        return _NoAnswerError("the broker speaks neither MQTT 5 nor 3.1.1")
    return LinkError(f"the broker refused ({failure.rc}); check username and password")


def _client(access: Access, client_id: str, keep_session: bool, version: int) -> aiomqtt.Client:
    session: dict[str, Any] = {"protocol": aiomqtt.ProtocolVersion.V311, "clean_session": not keep_session}
    if version == 5:
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.SessionExpiryInterval = SESSION_EXPIRY_S if keep_session else 0
        properties.ReceiveMaximum = RECEIVE_MAXIMUM
        properties.MaximumPacketSize = MOST_PACKET_BYTES
        session = {
            "protocol": aiomqtt.ProtocolVersion.V5,
            "clean_start": not keep_session,
            "properties": properties,
        }
    return aiomqtt.Client(
        *access.settings.address,
        identifier=client_id,
        username=access.settings.username,
        password=access.password,
        tls_context=access.tls,
        keepalive=KEEPALIVE_S,
        timeout=TIMEOUT_S,
        logger=_SILENT,
        # With Nagle's rule, each end of a small window waits 40 ms for the other.
        socket_options=[] if keep_session else [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        **session,
    )


@contextlib.asynccontextmanager
async def connect(access: Access, client_id: str, *, keep_session: bool) -> AsyncIterator[Connection]:
    """Speak MQTT 5, or 3.1.1 to a broker that refuses it."""
    connection = Connection(_client(access, client_id, keep_session, version=5))
    try:
        try:
            await connection.open()
        except _NoAnswerError:
            connection.close()
            connection = Connection(_client(access, client_id, keep_session, version=3))
            await connection.open()
        yield connection
    finally:
        connection.close()
