"""One batch's way into the day files and the index.

The index is the truth. Files and their sizes are put in the `writing` table before they grow, so that
whatever a crash or a full disk leaves behind can be cut off again.
"""

import sqlite3
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from vswatch.archive import changes, quarantine, sds, unlisted
from vswatch.archive.extract import read_ranges
from vswatch.archive.index import MINUTES_A_DAY, Span, expired_between, forget_beyond, merged, spans_between
from vswatch.archive.records import Packets, contents, take_in
from vswatch.archive.runs import Run, StoredRuns
from vswatch.archive.site_time import LEAP_NS, save_site_time
from vswatch.archive.watermark import FAR_BEHIND_NS, NEIGHBOURHOOD_NS, Channel, load_watermark
from vswatch.database import put_rows, read_rows
from vswatch.folder_lock import sync
from vswatch.formats.miniseed import joins, slack_ns
from vswatch.formats.miniseed_headers import Headers, gather, scan
from vswatch.times import MINUTE

# How many times over a minute may be stored: more than any resending in other records needs.
MOST_LAYERS = 5


class Piece(NamedTuple):
    """New records that will make one span. `place` is their channel's in the table."""

    place: int
    minute: int
    size: int
    run: Run
    samples: int
    slack_ns: float


def cut_torn_tails(index: sqlite3.Connection, folder: Path) -> None:
    rows = index.execute("SELECT id, day, size FROM writing JOIN channels ON number = channel").fetchall()
    for channel, day, size in rows:
        sds.cut(folder, sds.day_file(channel, day), size)
    index.execute("DELETE FROM writing")


@dataclass
class Settling:
    """Call `prepare` in one transaction, and then `store` in another."""

    index: sqlite3.Connection
    folder: Path
    channel_ids: Sequence[str]
    batch: Sequence[Packets]

    def prepare(self) -> None:
        cut_torn_tails(self.index, self.folder)
        self.watermark = load_watermark(self.index, self.channel_ids)
        self.channels = self.watermark.channels
        self.intake = take_in(self.batch, self.channel_ids, self.watermark.site_ns)
        self.computer_ns, headers = time.time_ns(), self.intake.headers
        self.offered_ns = (
            (int(headers["start_ns"].min()), int(headers["end_ns"].max())) if len(headers) else None
        )
        self.stored = self._stored_nearby()
        self._refuse_stuck_clocks()
        self._drop_copies()
        self.intake.refuse_damaged()
        self.pieces = pieces_of(self.intake.headers)
        self.file_sizes = self._claim_files()

    def store(self) -> None:
        self.volume_ns = self.watermark.volume_ns + sum(p.run.end_ns - p.run.first_ns for p in self.pieces)
        began = [
            self._tally(place, list(pieces)) for place, pieces in groupby(self.pieces, lambda p: p.place)
        ]
        self._append()
        put_rows(self.index, "channels", [tuple(vars(channel).values()) for channel in self.channels])
        headers = self.intake.headers
        self.index.execute(
            "UPDATE site SET volume_ns = ?, longest_ns = max(longest_ns, ?), began_ns = coalesce(began_ns, ?)",
            (
                self.volume_ns,
                int((headers["end_ns"] - headers["start_ns"]).max(initial=0)),
                max((time_ns for time_ns in began if time_ns is not None), default=None),
            ),
        )
        self._follow_site_time()
        changes.note_gains(self.index, merged(piece.run[:2] for piece in self.pieces))
        quarantine.set_aside(self.index, self.intake.bad)
        unlisted.note(self.index, self.intake.ignored, self.volume_ns)
        self.index.execute("DELETE FROM writing")

    def _follow_site_time(self) -> None:
        now, gained_ns = replace(self.watermark, volume_ns=self.volume_ns), Counter[int]()
        for piece in self.pieces:
            gained_ns[piece.place] += piece.run.end_ns - piece.run.first_ns
        if gained_ns and (site_ns := now.site_ns) is not None:
            followed = now.time.following(
                site_ns, max(gained_ns.values()), now.volume_a_channel_ns, self.computer_ns
            )
            save_site_time(self.index, followed)

    def _stored_nearby(self) -> dict[int, list[Span]]:
        """Each channel's spans around the batch, by its number. Records in expired time are refused."""
        stored = defaultdict[int, set[Span]](set)
        for start_ns, end_ns in _neighbourhoods(self.intake.headers):
            for first_ns, last_ns in expired_between(self.index, start_ns, end_ns):
                times = self.intake.headers["start_ns"]
                self.intake.refuse((times >= first_ns) & (times < last_ns), quarantine.EXPIRED)
            for span in spans_between(self.index, start_ns, end_ns):
                stored[span.channel].add(span)
        return {channel.number: sorted(stored[channel.number]) for channel in self.channels}

    def _refuse_stuck_clocks(self) -> None:
        """A clock that stands still would pile up records in one minute without end."""
        for place, channel in enumerate(self.channels):
            for minute, spans in groupby(self.stored[channel.number], lambda span: span.minute):
                durations_ns = [span.end_ns - span.first_ns for span in spans]
                if sum(durations_ns) > MOST_LAYERS * max(MINUTE, *durations_ns):
                    headers = self.intake.headers
                    stuck = (headers["channel"] == place) & (headers["start_ns"] // MINUTE == minute)
                    self.intake.refuse(stuck, quarantine.BAD_TIME)

    def _drop_copies(self) -> None:
        """Only exact copies go. Any other overlap is kept, or the order of arrival would decide the result."""
        headers = self.intake.headers
        copies = np.zeros(len(headers), bool)
        twins = np.flatnonzero((np.diff(headers["start_ns"]) == 0) & (np.diff(headers["channel"]) == 0))
        suspect = copies.copy()
        suspect[twins] = suspect[twins + 1] = True
        newest_ns = [max((span.end_ns for span in self.stored[c.number]), default=0) for c in self.channels]
        suspect |= headers["end_ns"] <= np.array(newest_ns)[headers["channel"]]
        suspects = np.flatnonzero(suspect)
        for place, chosen in _by_channel(headers["channel"][suspects]):
            rows = suspects[chosen]
            known = self._stored_contents(self.channels[place], headers[rows])
            for row, content in zip(rows.tolist(), contents(self.intake.buffer, headers[rows]), strict=True):
                copies[row] = content in known
                known.add(content)
            self.channels[place].duplicates += int(np.count_nonzero(copies[rows]))
        if suspects.size:
            self.intake.headers = headers[~copies]

    def _stored_contents(self, channel: Channel, headers: Headers) -> set[bytes]:
        minutes = set((headers["start_ns"] // MINUTE).tolist())
        spans = [span for span in self.stored[channel.number] if span.minute in minutes]
        known: set[bytes] = set()
        for day, of_day in groupby(spans, lambda span: span.day):
            name = sds.day_file(channel.id, day)
            size = sds.size_of(self.folder, name)
            if ranges := merged((s.offset, s.offset + s.size) for s in of_day if s.offset + s.size <= size):
                data = read_ranges(f"{self.folder}/{name}", ranges)
                known.update(contents(data, scan(data).headers))
        return known

    def _claim_files(self) -> dict[tuple[int, int], int]:
        """The size of each (place, day) file that is to grow; those that are new are created."""
        wanted = {(piece.place, piece.minute // MINUTES_A_DAY) for piece in self.pieces}
        indexed = {
            (number, day): size
            for day in {day for _, day in wanted}
            for number, size in read_rows(self.index, ("channel", "size"), "files WHERE day = ?", day)
        }
        sizes, folders = {}, set[Path]()
        for place, day in sorted(wanted):
            channel = self.channels[place]
            name = sds.day_file(channel.id, day)
            # Bytes that the index does not know are not ours to destroy, so new records go after them.
            size = sds.size_of(self.folder, name)
            if size < indexed.get((channel.number, day), 0):
                size = forget_beyond(self.index, day, channel.number, size)
                sds.cut(self.folder, name, size)
                spans = self.stored[channel.number]
                spans[:] = [span for span in spans if span.day != day or span.offset < size]
            if not size:
                folders |= sds.create(self.folder, name)
            sizes[place, day] = size
        for folder in folders:
            sync(folder)
        claims = [(day, self.channels[place].number, size) for (place, day), size in sizes.items()]
        put_rows(self.index, "writing", claims)
        return sizes

    def _tally(self, place: int, pieces: list[Piece]) -> int | None:
        """Count a channel's new samples and gaps, and move its time on."""
        channel, coverage = self.channels[place], StoredRuns()
        slack = max(piece.slack_ns for piece in pieces)
        for span in self.stored[channel.number]:
            coverage.add(Run(span.first_ns, span.end_ns, span.records), slack)
        runs_before, first_ever = len(coverage.runs), not channel.samples
        for piece in pieces:
            first_ns, end_ns, records = piece.run
            covered = coverage.overlap_ns(first_ns, end_ns, piece.slack_ns) / (end_ns - first_ns)
            channel.samples += round(piece.samples * (1 - covered))
            channel.duplicates += int(records * covered + 1e-6)
            coverage.add(piece.run, slack)
        channel.gaps += max(len(coverage.runs) - runs_before - first_ever, 0)
        channel.heard_at_volume_ns = self.volume_ns
        far_behind_ns = LEAP_NS // 2 if self.watermark.time.may_be_false(self.computer_ns) else FAR_BEHIND_NS
        return channel.follow(coverage, [piece.run for piece in pieces], far_behind_ns)

    def _append(self) -> None:
        spans, files, additions, done = list[Span](), [], [], 0
        for (place, day), of_file in groupby(self.pieces, lambda p: (p.place, p.minute // MINUTES_A_DAY)):
            channel, offset, pieces = self.channels[place], self.file_sizes[place, day], list(of_file)
            records = self.intake.headers[done : done + sum(piece.run.records for piece in pieces)]
            data, done = gather(self.intake.buffer, records), done + len(records)
            additions.append(sds.Addition(sds.day_file(channel.id, day), offset, data))
            spans += _spans(channel.number, offset, pieces, self.stored[channel.number])
            files.append((day, channel.number, offset + len(data), self.volume_ns))
        sds.write(self.folder, additions)
        put_rows(self.index, "spans", spans)
        put_rows(self.index, "files", files)


def pieces_of(headers: Headers) -> list[Piece]:
    if not len(headers):
        return []
    minutes = headers["start_ns"] // MINUTE
    firsts = np.flatnonzero(np.r_[True, ~joins(headers) | (np.diff(minutes) != 0)])
    counts = np.diff(firsts, append=len(headers))
    first, last = headers[firsts], headers[firsts + counts - 1]
    runs = map(Run, first["start_ns"].tolist(), last["end_ns"].tolist(), counts.tolist())
    return list(
        map(
            Piece,
            first["channel"].tolist(),
            minutes[firsts].tolist(),
            np.add.reduceat(headers["size"], firsts).tolist(),
            runs,
            np.add.reduceat(headers["count"], firsts).tolist(),
            slack_ns(np.maximum(first["count"], last["count"]), first["rate_hz"]).tolist(),
        )
    )


def _spans(number: int, offset: int, pieces: Sequence[Piece], stored: Sequence[Span]) -> Iterator[Span]:
    """The spans of pieces written at `offset`. The first lengthens the file's last span, where it can."""
    tail = next((s for s in stored if s.minute == pieces[0].minute and s.offset + s.size == offset), None)
    for piece in pieces:
        first_ns, end_ns, records = piece.run
        if tail and abs(first_ns - tail.end_ns) <= piece.slack_ns:
            yield tail._replace(size=tail.size + piece.size, end_ns=end_ns, records=tail.records + records)
        else:
            yield Span(piece.minute, number, offset, piece.size, first_ns, end_ns, records)
        tail, offset = None, offset + piece.size


def _neighbourhoods(headers: Headers) -> list[tuple[int, int]]:
    minutes = np.unique(headers["start_ns"] // MINUTE).tolist()
    reach_ns = MINUTE + int((headers["end_ns"] - headers["start_ns"]).max(initial=0)) + NEIGHBOURHOOD_NS
    return merged((minute * MINUTE - NEIGHBOURHOOD_NS, minute * MINUTE + reach_ns) for minute in minutes)


def _by_channel(places: NDArray[np.int32]) -> Iterator[tuple[int, slice]]:
    cuts = [*np.flatnonzero(np.diff(places, prepend=-1)).tolist(), len(places)]
    return ((int(places[begin]), slice(begin, end)) for begin, end in pairwise(cuts))
