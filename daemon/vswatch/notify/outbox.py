"""A site's notices.sqlite: what people have been told, and the notices that have yet to reach them.

A notice waits until each recipient that its destination now has holds a receipt for it. One that was refused is set
aside. It is offered again until a later one is taken, since only that shows that the fault lay with the notice.
"""

import json
import sqlite3
from collections.abc import Collection, Mapping, Sequence
from contextlib import closing
from dataclasses import asdict, astuple, dataclass
from pathlib import Path

from vswatch.alerts.news import LastNotice
from vswatch.database import damaged, open_database, transaction
from vswatch.notify.notices import Notice
from vswatch.times import DAY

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
    """
    ALTER TABLE waiting ADD COLUMN id TEXT NOT NULL DEFAULT '';
    UPDATE waiting SET id = json_extract(notice, '$.id');
    CREATE TABLE receipts (
        destination TEXT NOT NULL,
        id TEXT NOT NULL,
        recipient TEXT NOT NULL,
        state TEXT NOT NULL CHECK (state IN ('delivered', 'refused', 'overtaken')),
        cause TEXT,
        overtaken_ns INTEGER,
        PRIMARY KEY (destination, id, recipient)
    )
    """,
)
# Months of notices. Beyond it, a destination's oldest are dropped.
MOST_WAITING = 1000
OVERTAKEN_SHOWN_NS = DAY
STATION = "station"


@dataclass(frozen=True)
class Queued:
    destination: str
    recipient: str
    notice: Notice


@dataclass(frozen=True)
class Backlog:
    """A destination's notices. `unanswered` and `refusing` are the recipients that have some left to be offered.

    `refusal` is the recipient and the cause of the newest that is set aside.
    """

    waiting: int = 0
    wait_ns: int = 0
    set_aside: int = 0
    refusal: tuple[str, str] | None = None
    unanswered: frozenset[str] = frozenset()
    refusing: frozenset[str] = frozenset()


class Outbox:
    """For one thread at a time. With no folder it is held in memory."""

    def __init__(self, folder: Path | None) -> None:
        self.path = folder and folder / FILE_NAME
        self._is_copy = False
        if self.path:
            self._connection = open_database(self.path, MIGRATIONS, writable=True)
        else:
            self._connection = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
            self._connection.executescript(";".join(MIGRATIONS))

    def close(self) -> None:
        self._connection.close()

    def copy_from(self, file: "Outbox") -> None:
        """Into memory. Damage is not copied."""
        file._check()
        file._connection.backup(self._connection)
        self._is_copy = True

    def save_to(self, file: "Outbox") -> None:
        """Out of memory, all or nothing. A copy replaces the file's rows. One that began empty adds to them."""
        file._check()
        read, write = self._connection.execute, file._connection.executemany
        # One that began empty has passed over alerts in silence, and the file knows better what is news of those.
        told = "" if self._is_copy else "WHERE event != 'unannounced' AND NOT (event = 'ended' AND size = 0)"
        with transaction(file._connection):
            if self._is_copy:
                file._connection.execute("DELETE FROM waiting")
                file._connection.execute("DELETE FROM receipts")
            if self._is_copy or not file.last_notices():
                file.set_muted(muted=self.muted)
                told = ""
            write(
                "INSERT OR REPLACE INTO last_notices VALUES (?, ?, ?, ?, ?)",
                read(f"SELECT * FROM last_notices {told}"),
            )
            write(
                "INSERT INTO waiting VALUES (NULL, ?, ?, ?, ?)",
                read("SELECT destination, queued_ns, notice, id FROM waiting ORDER BY number"),
            )
            write("INSERT OR REPLACE INTO receipts VALUES (?, ?, ?, ?, ?, ?)", read("SELECT * FROM receipts"))

    def _check(self) -> None:
        (verdict,) = self._connection.execute("PRAGMA quick_check(1)").fetchone()
        if self.path and verdict != "ok":
            raise damaged(self.path, verdict)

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
                        "INSERT INTO waiting VALUES (NULL, ?, ?, ?, ?)",
                        (name, now_ns, json.dumps(asdict(notice)), notice.id),
                    )
                dropped[name] = run(
                    "DELETE FROM waiting WHERE number IN "
                    "(SELECT number FROM waiting WHERE destination = ? ORDER BY number DESC LIMIT -1 OFFSET ?)",
                    (name, MOST_WAITING),
                ).rowcount
            self._forget_receipts()
        return dropped

    def oldest(self, destination: str, recipient: str, passing: Collection[str]) -> Queued | None:
        """The next to offer, other than those whose ids are in `passing`."""
        found = self._connection.execute(
            "SELECT notice FROM waiting LEFT JOIN (SELECT * FROM receipts WHERE recipient = ?) USING (destination, id) "
            "WHERE destination = ? AND IFNULL(state, 'refused') = 'refused' "
            "AND waiting.id NOT IN (SELECT value FROM json_each(?)) ORDER BY number LIMIT 1",
            (recipient, destination, json.dumps(list(passing))),
        ).fetchone()
        return Queued(destination, recipient, Notice(**json.loads(found[0]))) if found else None

    def strike_off(self, queued: Queued, now_ns: int) -> None:
        """The earlier ones that this recipient has refused are now overtaken, and `oldest` gives them no more."""
        with transaction(self._connection):
            self._receipt(queued, "delivered", None)
            self._connection.execute(
                "UPDATE receipts SET state = 'overtaken', overtaken_ns = :now "
                "WHERE destination = :to AND recipient = :recipient AND state = 'refused' AND id IN "
                "(SELECT id FROM waiting WHERE destination = :to AND number < "
                "(SELECT MIN(number) FROM waiting WHERE destination = :to AND id = :id))",
                {
                    "now": now_ns,
                    "to": queued.destination,
                    "recipient": queued.recipient,
                    "id": queued.notice.id,
                },
            )

    def set_aside(self, queued: Queued, cause: str) -> bool:
        """Returns whether that, or its cause, is new."""
        return self._receipt(queued, "refused", cause)

    def settle(self, destination: str, recipients: Collection[str], now_ns: int) -> Backlog:
        """Delete the notices that these recipients are done with, and sum up the rest."""
        run = self._connection.execute
        receipts = {
            (notice_id, recipient): rest
            for notice_id, recipient, *rest in run(
                "SELECT id, recipient, state, cause, overtaken_ns FROM receipts WHERE destination = ?",
                (destination,),
            )
        }
        waiting_ns, aside, done, unanswered, refusing = [], [], [], set[str](), set[str]()
        query = "SELECT number, id, queued_ns FROM waiting WHERE destination = ? ORDER BY number"
        for number, notice_id, queued_ns in run(query, (destination,)).fetchall():
            held = {each: receipts[notice_id, each] for each in recipients if (notice_id, each) in receipts}
            refusals = [
                (each, cause)
                for each, (state, cause, overtaken_ns) in held.items()
                if state == "refused" or (state == "overtaken" and now_ns - overtaken_ns < OVERTAKEN_SHOWN_NS)
            ]
            aside += refusals[:1]
            refusing.update(each for each, (state, *_) in held.items() if state == "refused")
            if lacking := set(recipients) - held.keys():
                unanswered |= lacking
                waiting_ns.append(queued_ns)
            elif not refusals:
                done.append((number,))
        if done:
            with transaction(self._connection):
                self._connection.executemany("DELETE FROM waiting WHERE number = ?", done)
                self._forget_receipts()
        wait_ns, refusal = max(now_ns - min(waiting_ns, default=now_ns), 0), aside[-1] if aside else None
        return Backlog(
            len(waiting_ns), wait_ns, len(aside), refusal, frozenset(unanswered), frozenset(refusing)
        )

    def follow_clock(self, step_ns: int, now_ns: int) -> None:
        """Keep every age as it was before the computer's clock stepped. No time is left in the future."""
        with transaction(self._connection):
            for table, column, rows in (
                ("waiting", "queued_ns", "TRUE"),
                ("receipts", "overtaken_ns", "TRUE"),
                ("last_notices", "time_ns", f"subject = '{STATION}'"),
            ):
                moved = f"MIN({column} + :step, :now)"
                self._connection.execute(
                    f"UPDATE {table} SET {column} = {moved} WHERE {rows} AND {column} != {moved}",
                    {"step": step_ns, "now": now_ns},
                )

    def _receipt(self, queued: Queued, state: str, cause: str | None) -> bool:
        changed = self._connection.execute(
            "INSERT INTO receipts VALUES (?, ?, ?, ?, ?, NULL) "
            "ON CONFLICT DO UPDATE SET state = excluded.state, cause = excluded.cause "
            "WHERE (state, cause) IS NOT (excluded.state, excluded.cause)",
            (queued.destination, queued.notice.id, queued.recipient, state, cause),
        )
        return changed.rowcount > 0

    def _forget_receipts(self) -> None:
        self._connection.execute(
            "DELETE FROM receipts WHERE (destination, id) NOT IN (SELECT destination, id FROM waiting)"
        )


def mute(folder: Path) -> None:
    """Have the daemon pass over the alerts that it finds when it next looks."""
    if (folder / FILE_NAME).exists():
        with closing(Outbox(folder)) as outbox:
            outbox.set_muted(muted=True)
