"""What a client asks of a broker as it connects, and what the broker grants (OASIS MQTT 5.0, 3.1 and 3.2)."""

import ssl
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Self

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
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


def make_client(access: BrokerAccess, client_id: str, keep_session: bool, version: int) -> Client:
    """A client that knows its broker and its terms, and connects when `reconnect` is called."""
    client = Client(
        CallbackAPIVersion.VERSION2,
        client_id,
        clean_session=None if version == 5 else not keep_session,
        protocol=MQTTProtocolVersion.MQTTv5 if version == 5 else MQTTProtocolVersion.MQTTv311,
        reconnect_on_failure=False,
    )
    client.max_inflight_messages_set(0)
    if access.settings.username is not None:
        client.username_pw_set(access.settings.username, access.password)
    if access.tls:
        client.tls_set_context(access.tls)
    host, port = access.settings.address
    if version == 5:
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.SessionExpiryInterval = SESSION_EXPIRY_S if keep_session else 0
        properties.ReceiveMaximum = RECEIVE_MAXIMUM
        client.connect_async(host, port, KEEPALIVE_S, clean_start=not keep_session, properties=properties)
    else:
        client.connect_async(host, port, KEEPALIVE_S)
    return client
