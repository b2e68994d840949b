"""When to stop gathering messages and commit them, and when to acknowledge them.

Each commit costs an fsync, so messages should gather. But a broker sends only so many ahead of their
acknowledgements, 10 in RabbitMQ, and does not say how many; to wait with that window full is to fall behind.
So the window is measured. No more can gather than it holds, and so a gathering may end as soon as it has as
many as one that took its full time.
"""

import asyncio
import math
import time
from collections import deque
from collections.abc import Sequence

from vswatch.delivery import BATCH_BYTES, BATCH_S
from vswatch.sources.mqtt.connection import MqttConnection
from vswatch.sources.mqtt.framing import Message, acknowledgements
from vswatch.sources.mqtt.terms import RECEIVE_MAXIMUM

# With a small window, measuring costs a twentieth of the time.
MEASURE_EVERY_S = 20 * BATCH_S
# Waking for each message costs more than parsing it does. Between reads, the source rests for as long as a
# batch takes at this rate, which is twice that of a site in strong shaking.
_FASTEST_MESSAGES_A_SECOND = 2000
_SHORTEST_REST_S = 0.01
# If this much came during a commit, more may have been held up at the broker.
_BACKLOG_BYTES = 2**15


class Gatherer:
    def __init__(self, connection: MqttConnection) -> None:
        self._connection = connection
        # Several, so that one lull does not pass for a small window.
        self._measured = deque[int](maxlen=3)
        self._measure_at = -math.inf
        self._owed, self._owed_count = b"", 0
        self._in_backlog = False

    def stored(self, messages: Sequence[Message]) -> None:
        """These are on disk, and the next `fill` may acknowledge them."""
        self._owed += acknowledgements(messages)
        self._owed_count += sum(1 for message in messages if message.qos)

    async def fill(self) -> None:
        """Fill the inbox for one commit."""
        connection = self._connection
        self._acknowledge()
        await connection.wait(0 if connection.inbox else BATCH_S if self._in_backlog else 1)
        connection.read(BATCH_BYTES)
        if not connection.inbox:
            self._in_backlog = False
            return
        measuring = time.monotonic() >= self._measure_at
        if not (filled := await self._gather(RECEIVE_MAXIMUM // 2 if measuring else max(self._measured))):
            self._in_backlog = False
        if measuring or not filled:
            self._measured.append(len(connection.inbox))
            self._measure_at = time.monotonic() + MEASURE_EVERY_S
        elif len(connection.inbox) > 2 * max(self._measured):
            # It was measured in a lull.
            self._measure_at = -math.inf

    def _acknowledge(self) -> None:
        """After a pause, not until all that is in flight has been read.

        At the first acknowledgements mosquitto 2.0.11 releases its whole queue, whatever Receive Maximum says,
        and drops those that do not fit behind the packets that it has yet to send.
        """
        if not self._owed:
            return
        self._in_backlog |= self._connection.read(BATCH_BYTES) >= _BACKLOG_BYTES
        if not self._in_backlog or self._owed_count + len(self._connection.inbox) >= RECEIVE_MAXIMUM:
            self._connection.acknowledge(self._owed)
            self._owed, self._owed_count, self._in_backlog = b"", 0, False

    async def _gather(self, enough: int) -> bool:
        """Return whether there were enough before the time was up."""
        connection, due = self._connection, time.monotonic() + BATCH_S
        rest_s = enough / _FASTEST_MESSAGES_A_SECOND
        while len(connection.inbox) < enough and connection.inbox_bytes < BATCH_BYTES:
            if self._owed and self._owed_count + len(connection.inbox) >= RECEIVE_MAXIMUM:
                break
            if (left_s := due - time.monotonic()) <= 0:
                return False
            await (
                asyncio.sleep(min(rest_s, left_s)) if rest_s >= _SHORTEST_REST_S else connection.wait(left_s)
            )
            connection.read(BATCH_BYTES)
        return True
