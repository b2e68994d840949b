"""Records to an MQTT broker, as a well-behaved node sends them."""

import contextlib
import re
import time
from collections.abc import Iterable
from typing import Self

from vswatch.config.sources import MqttSettings
from vswatch.formats.miniseed import Record
from vswatch.sources.mqtt.connection import connect
from vswatch.sources.mqtt.session import new_client_id
from vswatch.sources.mqtt.terms import TIMEOUT_S, BrokerAccess
from vswatch.sources.reconnecting import LinkError

# mosquitto's default Receive Maximum. A client that sends more ahead may be cut off.
_WINDOW = 20


class MqttPublisher:
    """Use it with `async with`. Each record goes with QoS 1 to TOPIC/NET/STA/LOC/CHA."""

    def __init__(self, settings: MqttSettings) -> None:
        self._access = BrokerAccess.read(settings)
        self._exits = contextlib.AsyncExitStack()

    async def __aenter__(self) -> Self:
        opening = connect(self._access, new_client_id(), keep_session=False)
        self._connection = await self._exits.enter_async_context(opening)
        return self

    async def __aexit__(self, failure: object, *_: object) -> None:
        async with self._exits:
            if not failure:
                await self._confirmed(but=0)

    async def feed(self, records: Iterable[Record]) -> None:
        # Reading also takes in the answers that keep an idle connection alive.
        self._connection.read()
        for record in records:
            await self._confirmed(but=_WINDOW - 1)
            levels = re.sub("[+#]", "_", record.channel).replace(".", "/")
            self._connection.publish(f"{self._access.settings.topic}/{levels}", record.data)

    async def _confirmed(self, but: int) -> None:
        deadline = time.monotonic() + 3 * TIMEOUT_S
        while self._connection.unconfirmed > but:
            if time.monotonic() > deadline:
                raise LinkError("the broker has stopped confirming messages")
            await self._connection.wait(0.1)
            self._connection.read()
