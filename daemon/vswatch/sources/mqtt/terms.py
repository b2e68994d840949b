"""What a client asks of a broker as it connects, and what the broker grants (OASIS MQTT 5.0, 3.1 and 3.2)."""

import logging
import socket
import ssl
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Self

import aiomqtt
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from vswatch.config.sources import MqttSettings
from vswatch.sources.tls import client_context
from vswatch.times import SECOND, format_duration

# Messages that the broker may send ahead of their acknowledgement: a second of a site in strong shaking.
# Stock mosquitto holds no more packets than this for a client that is not reading, and drops any others.
RECEIVE_MAXIMUM = 1000
SESSION_EXPIRY_S = 30 * 86_400
KEEPALIVE_S = 30
TIMEOUT_S = 10.0

# Every failure is raised and reported once, so the libraries' own account of it is not wanted.
_SILENT = logging.Logger("mqtt", logging.CRITICAL)


@dataclass(frozen=True)
class BrokerAccess:
    settings: MqttSettings
    password: str | None = field(repr=False)
    tls: ssl.SSLContext | None

    @classmethod
    def read(cls, settings: MqttSettings) -> Self:
        return cls(
            settings, settings.password.reveal() if settings.password else None, client_context(settings.tls)
        )


@dataclass
class Granted:
    """From CONNACK and SUBACK. Under MQTT 3.1.1 a broker cannot say how long it keeps a session."""

    session_present: bool = False
    expiry_s: int | None = None
    qos: int = 1

    def cautions(self) -> Iterator[str]:
        if self.expiry_s == 0:
            yield "the broker keeps no session, so every outage loses data; allow it persistent sessions"
        elif self.expiry_s is not None and self.expiry_s < SESSION_EXPIRY_S:
            yield (
                f"the broker keeps the session for only {format_duration(self.expiry_s * SECOND)}, "
                "so a longer outage loses all that it has queued; raise its longest session expiry"
            )
        if not self.qos:
            yield "the broker grants only QoS 0, so every outage loses data; allow it QoS 1"


def make_client(access: BrokerAccess, client_id: str, keep_session: bool, version: int) -> aiomqtt.Client:
    session: dict[str, Any] = {"protocol": aiomqtt.ProtocolVersion.V311, "clean_session": not keep_session}
    if version == 5:
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.SessionExpiryInterval = SESSION_EXPIRY_S if keep_session else 0
        properties.ReceiveMaximum = RECEIVE_MAXIMUM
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
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        **session,
    )
