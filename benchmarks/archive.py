"""The data path for 51 channels at 2000 samples/s: files or packets in, decimated blocks out."""

import sqlite3
import tempfile
import time
from contextlib import closing
from itertools import groupby
from pathlib import Path

import numpy as np
import obspy
from measure import cpu_seconds, report
from scipy import signal

from vswatch.archive.archive import Archive
from vswatch.archive.block import read_block
from vswatch.delivery import Delivery
from vswatch.formats.miniseed import encode
from vswatch.sources.files import FileSource, records_in_time_order
from vswatch.times import DAY, MINUTE, SECOND, parse_time

IDS = [f"XX.G{number:02}..DPZ" for number in range(51)]
RATE_HZ, SECONDS = 2000, 600
START_NS = parse_time("2026-03-02")
END_NS = START_NS + SECONDS * SECOND
LIVE_SECONDS, DELIVERIES_A_SECOND, SETTLE_EVERY_S = 120, 2, 15
INDEXED_DAYS = 30


def write_files(folder):
    """Band-limited noise that swells and fades like traffic, at about 300 records a second in all."""
    rng = np.random.default_rng(0)
    swell = 1500 * (1.05 + np.sin(np.arange(SECONDS * RATE_HZ) / RATE_HZ))
    for channel in IDS:
        samples = signal.resample_poly(rng.standard_normal(SECONDS * RATE_HZ // 16), 16, 1) * swell
        (folder / channel).write_bytes(b"".join(encode(channel, START_NS, RATE_HZ, samples.astype("i4"))))
    return [folder / channel for channel in IDS]


def read_and_decimate(files):
    for file in files:
        signal.resample_poly(obspy.read(file, "MSEED")[0].data.astype("f4"), 1, 8)


def replay(files):
    with tempfile.TemporaryDirectory() as folder, Archive(Path(folder), IDS) as archive:
        archive.settle(FileSource(files).deliveries())
        read_block(archive.extract(START_NS, END_NS), 60)


def live_share_of_a_core(files):
    deliveries, last = [], LIVE_SECONDS * DELIVERIES_A_SECOND
    step_ns = SECOND // DELIVERIES_A_SECOND
    for step, records in groupby(records_in_time_order(files), lambda r: (r.end_ns - START_NS) // step_ns):
        if step >= last:
            break
        deliveries.append(Delivery("live", [record.data for record in records], cursor=str(step)))
    with tempfile.TemporaryDirectory() as folder, Archive(Path(folder), IDS) as archive:
        began = time.process_time()
        for number, delivery in enumerate(deliveries, 1):
            archive.accept(delivery)
            if number % (SETTLE_EVERY_S * DELIVERIES_A_SECOND) == 0:
                archive.settle()
                archive.closed_through(2 * MINUTE)
        seconds = time.process_time() - began
    return seconds / LIVE_SECONDS, sum(len(delivery.payloads) for delivery in deliveries) / LIVE_SECONDS


def add_earlier_days(folder):
    """Index rows like the first minute's, for every minute of the days before."""
    with closing(sqlite3.connect(folder / "archive.sqlite")) as index, index:
        index.execute(
            "WITH RECURSIVE back(n) AS (SELECT :most UNION ALL SELECT n - 1 FROM back WHERE n > 1) "
            "INSERT INTO spans SELECT minute - n, channel, (:most - n) % 1440 * size, size, "
            "first_ns - n * :step, end_ns - n * :step, records FROM back CROSS JOIN spans WHERE minute = :first",
            {"most": INDEXED_DAYS * DAY // MINUTE, "step": MINUTE, "first": START_NS // MINUTE},
        )
        return index.execute(
            "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        ).fetchone()[0]


def main():
    with tempfile.TemporaryDirectory() as scratch:
        files = write_files(Path(scratch))
        peer_s, ours_s = (
            cpu_seconds(lambda: read_and_decimate(files), 2),
            cpu_seconds(lambda: replay(files), 2),
        )
        method = f"{ours_s:.2f} s of CPU against {peer_s:.2f} s for ObsPy's read and SciPy's resample_poly"
        report(
            "check, store, align and decimate 10 minutes", ours_s / peer_s, "x", at_most=0.65, method=method
        )

        share, records_a_second = live_share_of_a_core(files)
        method = f"20 times one site's {records_a_second:.0f} records/s, settled every {SETTLE_EVERY_S} s"
        report(
            "journal and store 1,020 channels live", 2000 * share, "% of a core", at_most=25, method=method
        )

        with Archive(Path(scratch, "site"), IDS) as archive:
            archive.settle(FileSource(files).deliveries())
            block_s = cpu_seconds(lambda: read_block(archive.extract(START_NS, END_NS), 60), 3)
            method = f"{peer_s / block_s:.1f} times as fast as ObsPy and SciPy"
            report("read one 10-minute block", block_s, "s", at_most=0.4, method=method)

            # Away from the first minute, so that both queries return the same rows.
            inner_ns = START_NS + 2 * MINUTE
            young_s = cpu_seconds(lambda: archive.extract(inner_ns, END_NS), 20)
            index_bytes = add_earlier_days(archive.folder)
            old_s = cpu_seconds(lambda: archive.extract(inner_ns, END_NS), 20)
            method = f"{old_s * 1e3:.1f} ms with {INDEXED_DAYS} days indexed, against 10 minutes"
            report("find a stack's records", old_s / young_s, "x", at_most=2, method=method)
            raw_a_day = sum(file.stat().st_size for file in files) * DAY / (SECONDS * SECOND)
            method = f"beside {raw_a_day / 1e9:.1f} GB of records"
            report("index size", index_bytes / INDEXED_DAYS / 1e6, "MB a day", method=method)


if __name__ == "__main__":
    main()
