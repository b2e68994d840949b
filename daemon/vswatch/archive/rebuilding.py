"""The index, made again from the day files."""

import sqlite3
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path

from vswatch.archive import sds
from vswatch.archive.day_files import read_day_file
from vswatch.archive.runs import StoredRuns
from vswatch.archive.site_time import save_site_time
from vswatch.archive.watermark import FAR_BEHIND_NS, Channel, load_watermark
from vswatch.database import put_rows, transaction
from vswatch.times import MINUTE


@dataclass
class _Totals:
    volume_ns: int = 0
    longest_ns: int = 0
    lost_bytes: int = 0
    began_ns: int | None = None


def rebuild_index(index: sqlite3.Connection, folder: Path, noted_mark: int) -> int:
    """Fill an index that has no spans, and return how many bytes of the files are missing or unsound.

    What else it holds was saved from the old index. Its counts outlive expiry, so they stand unless the files show
    more. Whoever has noted the old index up to `noted_mark` is told that every interval has changed.
    """
    with transaction(index):
        (saved_volume_ns,) = index.execute("SELECT volume_ns FROM site").fetchone()
        index.execute("DELETE FROM files WHERE channel NOT IN (SELECT number FROM channels)")
        index.execute("DELETE FROM writing")
        files = {
            *sds.day_files(folder),
            *index.execute("SELECT id, day FROM files JOIN channels ON number = channel"),
        }
        totals, ids = _Totals(), sorted({id_ for id_, _ in files})
        index.executemany("INSERT OR IGNORE INTO channels (id) VALUES (?)", ((id_,) for id_ in ids))
        channels = load_watermark(index, ids).channels
        for channel, (_, own) in zip(channels, groupby(sorted(files), lambda file: file[0]), strict=True):
            _index_channel(index, folder, channel, [day for _, day in own], totals)
        index.execute(
            "UPDATE site SET mark = max(mark, ?) + 1, volume_ns = max(volume_ns, ?), "
            "longest_ns = max(longest_ns, ?), began_ns = coalesce(began_ns, ?), has_results = 1",
            (noted_mark, totals.volume_ns, totals.longest_ns, totals.began_ns),
        )
        if channels:
            _restore_time(index, channels, max(saved_volume_ns, totals.volume_ns))
    return totals.lost_bytes


def _index_channel(
    index: sqlite3.Connection, folder: Path, channel: Channel, days: Iterable[int], totals: _Totals
) -> None:
    coverage, samples = StoredRuns(), 0
    for day in days:
        found, key = read_day_file(folder, channel.id, day), (day, channel.number)
        for _, piece in found.pieces:
            first_ns, end_ns, _ = piece.run
            covered = coverage.overlap_ns(first_ns, end_ns, piece.slack_ns) / (end_ns - first_ns)
            samples += round(piece.samples * (1 - covered))
            coverage.add(piece.run, piece.slack_ns)
            totals.volume_ns += end_ns - first_ns
        size = sds.size_of(folder, sds.day_file(channel.id, day))
        (once,) = index.execute("SELECT total(size) FROM files WHERE day = ? AND channel = ?", key).fetchone()
        totals.lost_bytes += max(size, int(once)) - sum(piece.size for _, piece in found.pieces)
        totals.longest_ns = max(totals.longest_ns, found.longest_ns)
        put_rows(index, "spans", found.spans(channel.number))
        put_rows(index, "files", [(*key, found.torn_from(size) or size, 0)])
        if torn_from := found.torn_from(size):  # The daemon cuts it off, as it does after a crash.
            put_rows(index, "writing", [(*key, torn_from)])
    channel.samples, channel.gaps = max(channel.samples, samples), max(channel.gaps, len(coverage.runs) - 1)
    # The order of arrival is lost, so only the computer's clock can tell a false future from the newest data.
    past = StoredRuns([run for run in coverage.runs if run.first_ns < time.time_ns() + MINUTE])
    began_ns = channel.follow(past if past.runs or channel.through_ns else coverage, (), FAR_BEHIND_NS)
    totals.began_ns = totals.began_ns or began_ns


def _restore_time(index: sqlite3.Connection, channels: tuple[Channel, ...], volume_ns: int) -> None:
    """A channel counts as silent for as long as it is behind the usual one, and every file as just written."""
    times_ns = sorted(channel.through_ns or 0 for channel in channels)
    for channel in channels:
        behind_ns = max(times_ns[len(times_ns) // 2] - (channel.through_ns or 0), 0)
        channel.heard_at_volume_ns = max(volume_ns - behind_ns * len(channels), channel.heard_at_volume_ns)
    put_rows(index, "channels", [tuple(vars(channel).values()) for channel in channels])
    index.execute("UPDATE files SET written_at_volume_ns = ?", (volume_ns,))
    watermark = load_watermark(index, [channel.id for channel in channels])
    if watermark.time.highest_ns is None:
        save_site_time(index, replace(watermark.time, highest_ns=watermark.site_ns))
