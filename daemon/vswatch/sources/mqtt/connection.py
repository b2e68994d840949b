"""One connection to a broker: the only place that reaches under paho.

paho makes the connection and keeps it alive, but reads and acknowledges messages one at a time, with no limit on
their size. It has no public way round that, so `_sock_recv` is replaced to take them from the stream before it
sees them, and `_packet_queue` sends a batch's acknowledgements in one write.
"""

import asyncio
import contextlib
import math
import socket
import ssl
import sys
from collections.abc import AsyncIterator, Sequence
from typing import Any, cast

from paho.mqtt.client import ConnectFlags
from paho.mqtt.enums import MessageType, MQTTErrorCode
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
        self._answer: ReasonCode | None = None
        self._lost: str | None = None
        self._paho = make_client(access, client_id, keep_session, version)
        self._loop = asyncio.get_running_loop()
        self._framer, self._moved_bytes = MqttFramer(version), 0
        self._from_socket = self._paho._sock_recv
        self._paho._sock_recv = self._for_paho  # type: ignore[method-assign]
        self._paho.on_connect = self._on_connect
        self._paho.on_subscribe = self._on_subscription
        self._paho.on_publish = self._on_confirmation
        self._paho.on_disconnect = self._on_disconnect
        self._paho.on_socket_close = self._stop_reading

    async def open(self) -> None:
        opening = self._loop.run_in_executor(None, self._paho.reconnect)
        try:
            await asyncio.shield(opening)
            # With Nagle's rule, each end of a small window waits 40 ms for the other.
            self._socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            async with asyncio.timeout(TIMEOUT_S):
                while self._answer is None:
                    await self.wait(TIMEOUT_S)
                    self.read()
        except asyncio.CancelledError:
            # The thread that connects cannot be stopped, so what it opens is closed afterwards.
            opening.add_done_callback(self._abandon)
            raise
        except LinkError as error:
            raise _NoAnswerError("the broker hung up; check the port, and whether it speaks TLS") from error
        except Exception as error:  # Besides the network's errors, paho's for a peer that is no broker.
            raise LinkError(explain(error)) from error
        if self._answer.is_failure:
            raise _refused(self._answer)
        self._keep_alive()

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
            if self._paho.socket():
                self._loop.remove_reader(stream.fileno())

    def read(self, most_bytes: int = _READ_BYTES) -> int:
        """Take what has come, without waiting, until the inbox holds about this much. Return the bytes moved."""
        self._socket()
        # Packets are written as they are made, but the socket may not have taken them all.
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
        self._paho.disconnect()
        if stream := self._paho.socket():
            # A broker that has stopped reading leaves the farewell unsent. paho closes a socket that fails.
            with contextlib.suppress(OSError):
                cast(socket.socket, stream).shutdown(socket.SHUT_RDWR)
            self._paho.loop_write()

    def _socket(self) -> Any:
        if self._lost or not self._paho.socket():
            raise LinkError(self._lost or "the connection broke")
        return self._paho.socket()

    def _keep_alive(self) -> None:
        if self._paho.loop_misc() == MQTTErrorCode.MQTT_ERR_SUCCESS:
            self._loop.call_later(1, self._keep_alive)

    def _stop_reading(self, _client: object, _data: object, stream: Any) -> None:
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
        self,
        _client: object,
        _data: object,
        flags: ConnectFlags,
        code: ReasonCode,
        properties: Properties | None,
    ) -> None:
        self.granted = Granted(flags.session_present, getattr(properties, "SessionExpiryInterval", None))
        self._answer = code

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
        self._lost = self._lost or (
            f"the connection to the broker ended ({code}); "
            "if this repeats, check that no other client has the same client_id"
        )


def _refused(code: ReasonCode) -> LinkError:
    if code == "Unsupported protocol version":
        return _NoAnswerError("the broker speaks neither MQTT 5 nor 3.1.1")
    login = code in ("Bad user name or password", "Not authorized")
    return LinkError(f"the broker refused ({code}); check {'username and password' if login else 'its log'}")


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
