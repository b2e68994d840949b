"""What a source remembers of its session on a broker. It is stored as the source's cursor."""

import json
import secrets
from dataclasses import asdict, dataclass, replace
from typing import Self

from vswatch.config.sources import MqttSettings

_MOST_TOPICS = 16


def new_client_id() -> str:
    """At random, so that no two sites or installations share one; 23 letters and digits suit every broker."""
    return f"vswatch{secrets.token_hex(8)}"


@dataclass(frozen=True)
class Session:
    """`topics` ends with the present one. The others stay, since a broker's old save may bring them back.

    `broker` is the address at which the session last stood. `configured` says that the user chose the id.
    """

    client_id: str
    topics: tuple[str, ...] = ()
    broker: str | None = None
    configured: bool = False

    @classmethod
    def read(cls, source_name: str, cursor: str | None) -> Self | None:
        if not cursor:
            return None
        if not cursor.startswith("{"):
            # The first releases stored the id alone. The rest is in the name, mqtt://HOST:PORT/TOPIC.
            _, _, broker, topic = source_name.split("/", 3)
            return cls(cursor, (topic,), broker)
        try:
            fields = json.loads(cursor)
            return cls(**fields | {"topics": tuple(fields["topics"])})
        except (ValueError, TypeError, KeyError):
            return None

    @property
    def cursor(self) -> str:
        return json.dumps(asdict(self))

    def with_topic(self, topic: str) -> Self:
        topics = (*(one for one in self.topics if one != topic), topic)
        return replace(self, topics=topics[-_MOST_TOPICS:])


def session_for(settings: MqttSettings, stored: Session | None) -> Session:
    """The stored session goes on, unless `client_id` was set to another or removed."""
    configured = settings.client_id is not None
    if stored and (stored.client_id == settings.client_id if configured else not stored.configured):
        return replace(stored, configured=configured).with_topic(settings.topic)
    return Session(settings.client_id or new_client_id(), (settings.topic,), configured=configured)
