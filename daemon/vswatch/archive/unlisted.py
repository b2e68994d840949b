"""Ids that arrive but are not in the station table, as those of a node that was replaced."""

import sqlite3
from collections.abc import Mapping, Sequence

from vswatch.archive import quarantine
from vswatch.times import HOUR

# An id is forgotten once the listed channels have each stored this much without it.
RECENT_NS = HOUR


def note(index: sqlite3.Connection, records: Mapping[str, int], volume_ns: int) -> None:
    if not records:
        return
    quarantine.count(index, "ignored", records)
    rows = [(quarantine.storable(id_), volume_ns) for id_ in records]
    index.executemany("INSERT OR REPLACE INTO unlisted VALUES (?, ?)", rows)
    # Vertical channels are the ones to be told of, so a flood of others pushes them out last.
    index.execute(
        "DELETE FROM unlisted WHERE id NOT IN "
        "(SELECT id FROM unlisted ORDER BY heard_at_volume_ns DESC, id LIKE '%Z' DESC, id LIMIT ?)",
        (quarantine.MOST_NAMES,),
    )


def recent(index: sqlite3.Connection, channel_ids: Sequence[str]) -> tuple[str, ...]:
    """A listed geophone's other components are no news, and are left out."""
    rows = index.execute(
        "SELECT id FROM unlisted WHERE heard_at_volume_ns >= (SELECT volume_ns FROM site) - ? ORDER BY id",
        (RECENT_NS * len(channel_ids),),
    )
    sensors = {id_[:-1] for id_ in channel_ids}
    return tuple(id_ for (id_,) in rows if id_[:-1] not in sensors)
