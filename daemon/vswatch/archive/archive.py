"""One site's raw data: a journal, day files of miniSEED, and an index of them."""

import sqlite3
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

import numpy as np

from vswatch.archive import quarantine, retention, unlisted
from vswatch.archive.changes import Changes, changes_since
from vswatch.archive.extract import Extract, Holding, find_extract, find_holding
from vswatch.archive.index import FILE, open_index
from vswatch.archive.quarantine import BadPacket
from vswatch.archive.records import Packets
from vswatch.archive.sds import size_of
from vswatch.archive.settling import Settling, cut_torn_tails
from vswatch.archive.site_time import SiteTime, load_site_time
from vswatch.archive.watermark import Watermark, load_watermark
from vswatch.database import transaction
from vswatch.delivery import Delivery
from vswatch.folder_lock import make_folder
from vswatch.health import ChannelHealth
from vswatch.times import DAY

# Bounds memory however long the journal has grown.
SETTLED_AT_ONCE_BYTES = 8 << 20
_SIZES = np.dtype("<u4")


class Archive:
    """For one thread at a time, and one writer a folder; any number of other processes may read.

    `accept` only journals. Everything but `cursor` speaks of what has been settled since.
    A full or failing disk raises OSError and changes nothing.
    `offered_ns` spans the listed channels' records that were settled since it was opened, copies included.
    """

    def __init__(self, folder: Path, channel_ids: Sequence[str], *, writable: bool = True) -> None:
        self.folder, self.channel_ids = folder.absolute(), tuple(channel_ids)
        if writable:
            make_folder(self.folder)
        self.offered_ns: tuple[int, int] | None = None
        self._index = open_index(self.folder, writable=writable)
        try:
            if writable:
                self._add_channels()
                self._recover()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._index.close()

    def accept(self, delivery: Delivery) -> None:
        """Make payloads, rejects and cursor durable together."""
        with transaction(self._index):
            if delivery.payloads:
                sizes = np.fromiter(map(len, delivery.payloads), _SIZES).tobytes()
                row = (delivery.source, sizes, b"".join(delivery.payloads))
                self._index.execute("INSERT INTO journal VALUES (NULL, ?, ?, ?)", row)
            self._note(delivery)

    def settle(self, deliveries: Iterable[Delivery] = ()) -> None:
        """Check the journal's records and move them into the day files, and then those of `deliveries`."""
        while self._settle_journal():
            pass
        for delivery in deliveries:
            packets = Packets(delivery.source, list(map(len, delivery.payloads)), delivery.payloads)
            self._settle([packets], delivery=delivery)

    def cursors(self) -> dict[str, str]:
        return dict(self._index.execute("SELECT source, cursor FROM cursors"))

    def cursor(self, source: str) -> str | None:
        row = self._index.execute("SELECT cursor FROM cursors WHERE source = ?", (source,)).fetchone()
        return str(row[0]) if row else None

    def stored_through(self) -> dict[str, int]:
        """For each channel whose time can be trusted, where a source may resume."""
        return self._watermark().stored_through()

    def closed_through(self, lateness_ns: int) -> int | None:
        """The data time up to which stacks may close. It goes back if the clocks prove to have been ahead."""
        return self._watermark().closed_through(lateness_ns)

    def trusted_ns(self) -> int | None:
        """The time that ages are counted back from."""
        return self._watermark().trusted_ns

    def site_time(self) -> SiteTime:
        return load_site_time(self._index)

    @property
    def mark(self) -> int:
        """A number that grows with each batch of new records."""
        return int(self._index.execute("SELECT mark FROM site").fetchone()[0])

    @property
    def has_results(self) -> bool:
        """Whether results have ever been kept beside this archive."""
        return bool(self._index.execute("SELECT has_results FROM site").fetchone()[0])

    def note_results(self) -> None:
        with transaction(self._index):
            self._index.execute("UPDATE site SET has_results = 1")

    def missing_files(self) -> int:
        return retention.missing_files(self._index, self.folder)

    def unlisted(self) -> tuple[str, ...]:
        """The ids that have arrived lately, and are not in the table."""
        return unlisted.recent(self._index, self.channel_ids)

    def progress(self) -> tuple[ChannelHealth, ...]:
        channels = self._watermark().channels
        return tuple(ChannelHealth(c.id, c.samples, c.through_ns, c.gaps, c.duplicates) for c in channels)

    def bad_packets(self) -> dict[str, int]:
        """How many packets have been refused, by reason."""
        return quarantine.totals_of(self._index, "bad_packets")

    def ignored(self) -> dict[str, int]:
        """How many records have come from channels that are not in the table, by id."""
        return quarantine.totals_of(self._index, "ignored")

    def changes(self, mark: int, stack_ns: int) -> Changes:
        """The intervals of `stack_ns` that gained records since `mark`; from mark 0, all that hold any."""
        with transaction(self._index, "DEFERRED"):
            return changes_since(self._index, mark, stack_ns)

    def extract(self, start_ns: int, end_ns: int, channel_ids: Sequence[str] | None = None) -> Extract:
        """Of the table's channels, or of others that it listed once."""
        with transaction(self._index, "DEFERRED"):
            return find_extract(self._index, self.folder, channel_ids or self.channel_ids, start_ns, end_ns)

    def holding(self, start_ns: int, end_ns: int, channel_ids: Sequence[str] | None = None) -> Holding:
        with transaction(self._index, "DEFERRED"):
            return find_holding(self._index, channel_ids or self.channel_ids, start_ns, end_ns)

    @property
    def bytes_used(self) -> int:
        (raw,) = self._index.execute("SELECT total(size) FROM files").fetchone()
        return int(raw) + size_of(self.folder, FILE) + size_of(self.folder, f"{FILE}-wal")

    def expire(
        self,
        keep_ns: int | None,
        max_bytes: int | None,
        spare_ns: int | None = None,
        baseline_ns: tuple[int, int] | None = None,
    ) -> None:
        """Delete the days older than `keep_ns` in data time, and more until `max_bytes` holds.

        The current day is never deleted, nor any from `spare_ns` on, which stacks still need. Those of
        `baseline_ns` are kept while there is room, so that the baseline can be made again with other settings.
        """
        watermark = self._watermark()
        excess_bytes = 0 if max_bytes is None else self.bytes_used - max_bytes
        days = retention.days_to_expire(self._index, watermark, keep_ns, excess_bytes, spare_ns, baseline_ns)
        for day in days:
            retention.delete_day(
                self._index, self.folder, day, for_good=day * DAY < (watermark.trusted_ns or 0)
            )
        if days:
            # Only a script runs this to its end. If it cannot, the free pages are used again anyway.
            with suppress(sqlite3.OperationalError):
                self._index.executescript("PRAGMA incremental_vacuum")

    def backup(self, to: Path) -> None:
        """Copy the archive into the folder `to`, while its writer goes on. The copy opens as it is."""
        retention.copy_archive(self._index, self.folder, to)

    def _add_channels(self) -> None:
        known = {id_ for (id_,) in self._index.execute("SELECT id FROM channels")}
        with transaction(self._index):
            added = [(id_,) for id_ in self.channel_ids if id_ not in known]
            self._index.executemany("INSERT INTO channels (id) VALUES (?)", added)

    def _watermark(self) -> Watermark:
        with transaction(self._index, "DEFERRED"):
            return load_watermark(self._index, self.channel_ids)

    def _settle_journal(self) -> bool:
        batch, size, last = [], 0, 0
        rows = self._index.execute("SELECT * FROM journal ORDER BY number")
        for last, source, sizes, payloads in rows:  # noqa: B007
            batch.append(Packets(source, np.frombuffer(sizes, _SIZES).tolist(), [payloads]))
            if (size := size + len(payloads)) >= SETTLED_AT_ONCE_BYTES:
                break
        rows.close()
        if batch:
            self._settle(batch, journal_through=last)
        return bool(batch)

    def _settle(
        self, batch: Sequence[Packets], *, journal_through: int = 0, delivery: Delivery | None = None
    ) -> None:
        settling = Settling(self._index, self.folder, self.channel_ids, batch)
        try:
            with transaction(self._index):
                settling.prepare()
            with transaction(self._index):
                settling.store()
                self._index.execute("DELETE FROM journal WHERE number <= ?", (journal_through,))
                if delivery:
                    self._note(delivery)
        except OSError:
            self._recover()
            raise
        if offered := settling.offered_ns:
            earlier = self.offered_ns or offered
            self.offered_ns = min(earlier[0], offered[0]), max(earlier[1], offered[1])

    def _recover(self) -> None:
        # With no room even for this, the next batch tries again before it writes.
        with suppress(OSError), transaction(self._index):
            cut_torn_tails(self._index, self.folder)

    def _note(self, delivery: Delivery) -> None:
        rejects = [BadPacket(delivery.source, r.reason, r.payload) for r in delivery.rejects]
        quarantine.set_aside(self._index, rejects)
        if delivery.cursor is not None:
            self._index.execute(
                "INSERT OR REPLACE INTO cursors VALUES (?, ?)", (delivery.source, delivery.cursor)
            )
