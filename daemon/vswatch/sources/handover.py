"""An edited source takes over the cursor of the one that it replaces.

A cursor is stored under its source's name, which holds the host, the port and the topic. Left there, an edit
of any of them would abandon a session on the broker, with the messages that wait in it.
"""

import logging
from collections.abc import Iterator, Mapping, Sequence
from itertools import product

from vswatch.delivery import Delivery, Sink
from vswatch.sources.mqtt.session import Session

# The cursor of this name lists the sources that the site last ran with.
ROSTER = "sources"

log = logging.getLogger(__name__)


async def hand_over(site_name: str, names: Sequence[str], cursors: Mapping[str, str], sink: Sink) -> None:
    """Call it before the sources of these names run. After a crash it may be called again."""
    before = cursors[ROSTER].splitlines() if ROSTER in cursors else list(cursors)
    departed = {name: _portable(name, cursors[name]) for name in before if cursors.get(name)}
    departed = {name: cursor for name, cursor in departed.items() if name not in names}
    newcomers = [name for name in names if cursors.get(name, "") in ("", *departed.values())]
    for old, new in _pairs(list(departed), newcomers):
        await sink.commit(Delivery(new, (), cursor=departed.pop(old)))
        await sink.commit(Delivery(old, (), cursor=""))
        log.info("%s: %s goes on from where %s stopped", site_name, new, old)
    for name, cursor in departed.items():
        if name.startswith("mqtt:") and (session := Session.read(name, cursor)):
            log.warning(
                "%s: %s is no longer a source, but its broker may go on queueing for the client %s; "
                "remove that session there",
                site_name,
                name,
                session.client_id,
            )
    if cursors.get(ROSTER) != (roster := "\n".join(names)):
        await sink.commit(Delivery(ROSTER, (), cursor=roster))


def _portable(name: str, cursor: str) -> str:
    """The cursor, with all that only its name says."""
    session = Session.read(name, cursor) if name.startswith("mqtt:") else None
    return session.cursor if session else cursor


def _pairs(departed: Sequence[str], newcomers: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Sources of one protocol, and first those that share the address, then those that share the topic."""

    def differences(pair: tuple[str, str]) -> list[bool]:
        return [old != new for old, new in zip(*(name.split("/", 3) for name in pair), strict=False)]

    taken: set[str] = set()
    for pair in sorted(product(departed, newcomers), key=differences):
        if not differences(pair)[0] and taken.isdisjoint(pair):
            taken.update(pair)
            yield pair
