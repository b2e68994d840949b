"""One connection to a broker: the only place that reaches under aiomqtt.

aiomqtt 2 acknowledges a message on arrival, and drops messages when its queue is full. So it and the paho client
inside it only make the connection and keep it alive. Messages are taken from the stream before they see them.
"""

import asyncio
import contextlib
import math
import socket
import ssl
import sys
from collections.abc import AsyncIterator, Sequence
from typing import Any

from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.client import ConnectFlags
from paho.mqtt.enums import MessageType
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from vswatch.sources.mqtt.framing import Message, MqttFramer
from vswatch.sources.mqtt.terms import TIMEOUT_S, BrokerAccess, Granted, make_client
from vswatch.sources.reconnecting import LinkError, explain

_READ_BYTES = 2**16


class _NoAnswerError(LinkError):
    """How brokers without MQTT 5 refuse it."""


class MqttConnection:
    """Messages gather in `inbox`, and only during `read`: a reader that waits holds the broker back."""

    def __init__(self, access: BrokerAccess, client_id: str, keep_session: bool, version: int) -> None:
        self.inbox: list[Message] = []
        self.inbox_bytes = 0
        self.unconfirmed = 0
        self.subscribed = False
        self.granted = Granted()
        self._subscribed_by = math.inf
        self._refusal: str | None = None
        self._client = make_client(access, client_id, keep_session, version)
        self._paho = self._client._client
        self._loop = asyncio.get_running_loop()
        self._lost: asyncio.Future[Any] = self._loop.create_future()
        self._framer, self._moved_bytes = MqttFramer(version), 0
        self._from_socket = self._paho._sock_recv
        self._paho._sock_recv = self._for_paho  # type: ignore[method-assign]
        self._paho.max_inflight_messages_set(0)
        self._paho.on_connect = self._on_connect
        self._paho.on_unsubscribe = None
        self._paho.on_subscribe = self._on_subscription
        self._paho.on_publish = self._on_confirmation
        self._paho.on_disconnect = self._on_disconnect
        # Packets are then written as they are made, and `read` sends any that the socket did not take.
        self._paho.on_socket_register_write = None

    async def open(self) -> None:
        opening: asyncio.Future[Any] = self._loop.create_task(self._client.__aenter__())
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

    def unsubscribe(self, topics: Sequence[str]) -> None:
        """What the broker has already queued from them still comes."""
        if topics:
            self._paho.unsubscribe(list(topics))

    async def wait(self, wait_s: float) -> None:
        """Until there may be something to read."""
        stream = self._socket()
        if self._framer.others or (isinstance(stream, ssl.SSLSocket) and stream.pending()):
            return await asyncio.sleep(0)
        if sys.platform == "linux":
            # A broker that follows Nagle's rule holds the rest of its window until TCP confirms the first of it.
            # Without this, mosquitto 2.0.20 sent only 200 messages a second through a window of 10.
            stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        readable = asyncio.Event()
        self._loop.add_reader(stream.fileno(), readable.set)
        try:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(wait_s):
                    await readable.wait()
        finally:
            self._stop_reading()

    def read(self, most_bytes: int = _READ_BYTES) -> int:
        """Take what has come, without waiting, until the inbox holds about this much. Return the bytes moved."""
        self._socket()
        if self._paho.want_write():
            self._paho.loop_write()
        first, before = self._moved_bytes, None
        while before != self._moved_bytes and (
            self._framer.others or max(self.inbox_bytes, self._moved_bytes - first) < most_bytes
        ):
            before = self._moved_bytes
            self._paho.loop_read()
        if self._refusal:
            raise LinkError(self._refusal)
        if self._moved_bytes > first:
            self._subscribed_by = max(self._subscribed_by, self._loop.time() + TIMEOUT_S)
        elif not self.subscribed and self._loop.time() > self._subscribed_by:
            raise LinkError("the broker did not answer the subscription")
        return self._moved_bytes - first

    def take(self) -> list[Message]:
        messages, self.inbox, self.inbox_bytes = self.inbox, [], 0
        return messages

    def acknowledge(self, packets: bytes) -> None:
        """If this connection is gone, nothing is sent, and the broker delivers them again on the next."""
        if self._paho.socket() and packets:
            self._paho._packet_queue(MessageType.PUBACK, packets, mid=0, qos=1)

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

    def _abandon(self, opening: asyncio.Future[Any]) -> None:
        if not opening.cancelled():
            opening.exception()
        self.close()

    def _for_paho(self, bufsize: int) -> bytes:
        """In place of paho's own read of the socket. It is given every packet but the messages."""
        others = self._framer.others
        if not others:
            if not (chunk := self._from_socket(_READ_BYTES)):
                return b""
            messages = self._framer.feed(chunk)
            self.inbox += messages
            self.inbox_bytes += len(chunk) if self.inbox else 0
            self._moved_bytes += len(chunk)
        if not (part := bytes(others[:bufsize])):
            raise BlockingIOError
        del others[:bufsize]
        self._moved_bytes += len(part)
        return part

    def _on_connect(
        self, client: Any, data: object, flags: ConnectFlags, code: ReasonCode, properties: Properties | None
    ) -> None:
        self.granted = Granted(flags.session_present, getattr(properties, "SessionExpiryInterval", None))
        self._client._on_connect(client, data, flags, code, properties)

    def _on_confirmation(
        self, _client: object, _data: object, _mid: int, code: ReasonCode, _: object
    ) -> None:
        self.unconfirmed -= 1
        if code.is_failure:
            self._refusal = f"the broker refused a message ({code}); check what this user may write"

    def _on_subscription(
        self, _client: object, _data: object, _mid: int, codes: list[ReasonCode], _: object
    ) -> None:
        self.subscribed = not any(code.is_failure for code in codes)
        if self.subscribed:
            self.granted.qos = codes[0].value
        else:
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
    login = failure.rc in ("Bad user name or password", "Not authorized")
    return LinkError(
        f"the broker refused ({failure.rc}); check {'username and password' if login else 'its log'}"
    )


@contextlib.asynccontextmanager
async def connect(
    access: BrokerAccess, client_id: str, *, keep_session: bool
) -> AsyncIterator[MqttConnection]:
    """Speak MQTT 5, or 3.1.1 to a broker that refuses it."""
    connection = MqttConnection(access, client_id, keep_session, version=5)
    try:
        try:
            await connection.open()
        except _NoAnswerError:
            connection.close()
            connection = MqttConnection(access, client_id, keep_session, version=3)
            await connection.open()
        yield connection
    finally:
        connection.close()
