"""A site's notices.sqlite: what people have been told, and the notices that have yet to reach them."""

import json
import sqlite3
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import asdict, astuple, dataclass
from pathlib import Path

from vswatch.alerts.news import LastNotice
from vswatch.database import open_database, transaction
from vswatch.notify.notices import Notice

FILE_NAME = "notices.sqlite"
# A released script is never edited: a change is one more script.
MIGRATIONS = (
    """
    CREATE TABLE last_notices (
        subject TEXT PRIMARY KEY,
        event TEXT NOT NULL,
        size REAL NOT NULL,
        time_ns INTEGER NOT NULL,
        outages INTEGER NOT NULL
    );
    CREATE TABLE waiting (
        number INTEGER PRIMARY KEY AUTOINCREMENT,
        destination TEXT NOT NULL,
        queued_ns INTEGER NOT NULL,
        notice TEXT NOT NULL
    );
    CREATE TABLE muted (muted INTEGER NOT NULL);
    INSERT INTO muted VALUES (1)
    """,
)
# Months of notices. Beyond it, a destination's oldest are dropped.
MOST_WAITING = 1000


@dataclass(frozen=True)
class Queued:
    number: int
    notice: Notice


@dataclass(frozen=True)
class Backlog:
    notices: int
    oldest_ns: int


class Outbox:
    """For one thread at a time. With no folder it is held in memory."""

    def __init__(self, folder: Path | None) -> None:
        if folder:
            self._connection = open_database(folder / FILE_NAME, MIGRATIONS, writable=True)
        else:
            self._connection = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
            self._connection.executescript(";".join(MIGRATIONS))

    def close(self) -> None:
        self._connection.close()

    def copy_to(self, other: "Outbox") -> None:
        """Damage is not copied."""
        if self._connection.execute("PRAGMA quick_check").fetchall() == [("ok",)]:
            self._connection.backup(other._connection)

    @property
    def muted(self) -> bool:
        """Whether the results may hold alerts that are not the daemon's work, or are older than this outbox."""
        return bool(self._connection.execute("SELECT muted FROM muted").fetchone()[0])

    def set_muted(self, *, muted: bool) -> None:
        self._connection.execute("UPDATE muted SET muted = ?", (muted,))

    def last_notices(self) -> dict[str, LastNotice]:
        rows = self._connection.execute("SELECT * FROM last_notices")
        return {subject: LastNotice(*fields) for subject, *fields in rows}

    def add(
        self,
        notices: Sequence[Notice],
        destinations: Sequence[str],
        last: Mapping[str, LastNotice],
        now_ns: int,
    ) -> dict[str, int]:
        """Queue notices and remember them, all or nothing. Returns how many old ones each destination has lost."""
        run = self._connection.execute
        with transaction(self._connection):
            for subject, each in last.items():
                run("INSERT OR REPLACE INTO last_notices VALUES (?, ?, ?, ?, ?)", (subject, *astuple(each)))
            dropped = {}
            for name in destinations:
                for notice in notices:
                    run(
                        "INSERT INTO waiting VALUES (NULL, ?, ?, ?)",
                        (name, now_ns, json.dumps(asdict(notice))),
                    )
                dropped[name] = run(
                    "DELETE FROM waiting WHERE number IN "
                    "(SELECT number FROM waiting WHERE destination = ? ORDER BY number DESC LIMIT -1 OFFSET ?)",
                    (name, MOST_WAITING),
                ).rowcount
        return dropped

    def oldest(self, destination: str) -> Queued | None:
        query = "SELECT number, notice FROM waiting WHERE destination = ? ORDER BY number LIMIT 1"
        found = self._connection.execute(query, (destination,)).fetchone()
        return Queued(found[0], Notice(**json.loads(found[1]))) if found else None

    def remove(self, queued: Queued) -> None:
        self._connection.execute("DELETE FROM waiting WHERE number = ?", (queued.number,))

    def backlogs(self) -> dict[str, Backlog]:
        query = "SELECT destination, COUNT(*), MIN(queued_ns) FROM waiting GROUP BY destination"
        return {name: Backlog(*fields) for name, *fields in self._connection.execute(query)}


def mute(folder: Path) -> None:
    """Have the daemon pass over the alerts that it finds when it next looks."""
    if (folder / FILE_NAME).exists():
        with closing(Outbox(folder)) as outbox:
            outbox.set_muted(muted=True)
