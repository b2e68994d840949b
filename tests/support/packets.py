"""Packets of a known waveform, as digitisers with all kinds of clocks would send them."""

import sqlite3
from contextlib import closing

import numpy as np

from vswatch.archive.block import read_block
from vswatch.delivery import Delivery
from vswatch.formats.miniseed import encode
from vswatch.times import SECOND, parse_time

T0 = parse_time("2026-03-02T00:00:00")
IDS = ("XX.G00..DPZ", "XX.G01..DPZ", "XX.G02..DPZ")
AMPLITUDE = 1e5
TONES_HZ = (11.3, 31.7, 58.9)


def waveform(time_s, tones_hz=TONES_HZ):
    """Ground motion at seconds after T0."""
    return AMPLITUDE * sum(np.sin(2 * np.pi * hz * time_s + hz) for hz in tones_hz)


def stream(channel, start_s, seconds, rate_hz=250, *, tones_hz=TONES_HZ, record_bytes=512):
    """Records from a perfect clock."""
    samples = np.rint(waveform(start_s + np.arange(round(seconds * rate_hz)) / rate_hz, tones_hz))
    return encode(channel, at(start_s), rate_hz, samples.astype(int), record_bytes=record_bytes)


def stamped(channel, true_s, rate_hz, per_record, *, late_s=0.0, record_bytes=8192):
    """Records of samples taken at `true_s`, each stamped with its first sample's time, to the microsecond."""
    return [
        record
        for first in range(0, len(true_s), per_record)
        for record in encode(
            channel,
            at(true_s[first] + late_s),
            rate_hz,
            np.rint(waveform(true_s[first : first + per_record])).astype(int),
            record_bytes=record_bytes,
        )
    ]


def at(seconds):
    return T0 + round(seconds * 1e6) * 1000


def send(archive, payloads):
    archive.accept(Delivery("test", payloads))
    archive.settle()


def send_all(archive, start_s, seconds, ids=IDS, rate_hz=50):
    send(archive, [record for channel in ids for record in stream(channel, start_s, seconds, rate_hz)])


def block_of(archive, start_s, end_s, top_hz=60):
    return read_block(archive.extract(at(start_s), at(end_s)), top_hz)


def block_times_s(block):
    return (block.start_ns - T0) / SECOND + np.arange(block.samples.shape[1]) / block.rate_hz


def same_blocks(first, second):
    return all(
        np.array_equal(value, vars(second)[name], equal_nan=True) for name, value in vars(first).items()
    )


def index_rows(archive, query):
    """Read the archive's index as a user would."""
    with closing(sqlite3.connect(archive.folder / "archive.sqlite")) as index:
        return index.execute(query).fetchall()


def unsettled_bytes(archive):
    return sum(size for (size,) in index_rows(archive, "SELECT length(payloads) FROM journal"))
