import sqlite3
from contextlib import closing

import numpy as np
import obspy
import pytest
from obspy.clients.filesystem.sds import Client

from support.packets import (
    IDS,
    T0,
    at,
    block_of,
    index_rows,
    same_blocks,
    send,
    send_all,
    stream,
    unsettled_bytes,
    waveform,
)
from vswatch.archive import changes, quarantine
from vswatch.archive.archive import Archive
from vswatch.delivery import Delivery, Reject
from vswatch.errors import StoreError
from vswatch.formats.miniseed import encode
from vswatch.times import MINUTE, SECOND


def totals(archive, channel=0):
    health = archive.progress()[channel]
    return health.samples, health.gaps, health.duplicates


@pytest.mark.parametrize("channel", ["XX.G00..DPZ", "XX.G00.10.DPZ", ".1.1.Z"])
def test_obspy_opens_the_archive_as_an_sds_tree(tmp_path, channel):
    with Archive(tmp_path, [channel]) as archive:
        send(archive, stream(channel, -10, 12))
        send(archive, stream(channel, 2, 8))
    start = obspy.UTCDateTime(ns=T0)
    (trace,) = Client(str(tmp_path / "sds")).get_waveforms(*channel.split("."), start - 10, start + 10)
    assert np.abs(trace.data - waveform(np.arange(-2500, 2500) / 250)).max() < 0.51


def test_accepted_payloads_and_their_cursor_outlive_the_process(tmp_path):
    records = stream(IDS[0], 0, 20)
    with Archive(tmp_path, IDS) as archive:
        archive.accept(Delivery("one", records, cursor="17"))
        archive.accept(Delivery("one", []))
    with Archive(tmp_path, IDS) as archive:
        assert (archive.cursor("one"), archive.cursor("two")) == ("17", None)
        assert unsettled_bytes(archive) == 512 * len(records)
        archive.settle()
        assert (totals(archive), unsettled_bytes(archive)) == ((5000, 0, 0), 0)


def test_bypassing_the_journal_stores_the_same(archive, tmp_path):
    delivery = Delivery("test", [*stream(IDS[0], 0, 20), b"junk"], [Reject(b"{", "bad JSON")], "9")
    archive.accept(delivery)
    archive.settle()
    with Archive(tmp_path / "direct", IDS) as direct:
        direct.settle([delivery])
        assert (direct.progress(), direct.cursor("test")) == (archive.progress(), "9")
        assert direct.bad_packets() == archive.bad_packets() == {"bad JSON": 1, "not miniSEED": 1}
        assert same_blocks(block_of(direct, 0, 20), block_of(archive, 0, 20))


def test_copies_are_counted_and_not_stored_even_if_renumbered(archive):
    records = stream(IDS[0], 50, 20)
    send(archive, records + records[:2])
    before = archive.changes(0, MINUTE), archive.extract(at(0), at(120))
    send(archive, [b"999999" + record[6:] for record in records])
    assert totals(archive) == (5000, 0, len(records) + 2)
    assert (archive.changes(0, MINUTE), archive.extract(at(0), at(120))) == before


def test_gaps_are_counted_as_they_open(archive):
    send(archive, stream(IDS[0], 0, 10) + stream(IDS[0], 11, 9))
    send(archive, stream(IDS[0], 20, 10))
    send(archive, stream(IDS[0], 1000, 10))
    send(archive, stream(IDS[0], 10, 1))
    assert totals(archive) == (40 * 250, 2, 0)


def test_geophones_that_differ_only_by_location_are_kept_apart(tmp_path):
    ids = ["XX.G..DPZ", "XX.G.00.DPZ", "XX.G.0.DPZ"]
    with Archive(tmp_path, ids) as archive:
        send(archive, [r for n, id_ in enumerate(ids) for r in encode(id_, T0, 250, np.full(500 + n, n))])
        assert [channel.samples for channel in archive.progress()] == [500, 501, 502]
        assert block_of(archive, 0, 2).samples[:, 100].tolist() == [0, 1, 2]


def test_ids_stay_text_in_paths_and_sql(tmp_path):
    ids = ["/./a/b..Z", "'.x');--..Z", "~.$(id).%2F.*", "서울.도로..Z", "...", "a/b...Z", "a%2Fb...Z"]
    with Archive(tmp_path / "site", ids) as archive:
        send_all(archive, 0, 2, ids)
        assert [channel.samples for channel in archive.progress()] == [100] * len(ids)
    files = list(tmp_path.rglob("*.2026.061"))
    assert len(files) == len(ids)
    assert all(path.resolve().is_relative_to(tmp_path / "site/sds/2026") for path in files)


def test_other_channels_are_ignored_and_counted_in_bounded_space(archive):
    send(archive, stream("XX.G00..DPN", 0, 0.1) * 2 + stream(IDS[0], 0, 1))
    assert (archive.ignored(), archive.bad_packets(), totals(archive)) == (
        {"XX.G00..DPN": 2},
        {},
        (250, 0, 0),
    )
    send(archive, [stream(f"XX.S{n}..DPZ", 0, 0.1)[0] for n in range(200)])
    assert (len(archive.ignored()), sum(archive.ignored().values())) == (quarantine.MOST_NAMES + 1, 202)


def test_bad_packets_are_set_aside_by_reason_while_the_rest_flows(archive):
    good = stream(IDS[0], 0, 20)
    (record,) = stream(IDS[1], 0, 0.3)
    bad = [
        ("not miniSEED", record[:200]),
        ("not miniSEED", b"hello"),
        ("not miniSEED", b""),
        ("damaged", record[:203] + bytes([record[203] ^ 4]) + record[204:]),
        ("no samples", record[:30] + b"\0\0" + record[32:]),
        ("implausible rate", encode(IDS[1], T0, 0.01, np.arange(5))[0]),
        ("implausible time", encode(IDS[1], T0 + 100 * 365 * 86400 * SECOND, 250, np.arange(5))[0]),
    ]
    send(archive, good[:3] + [payload for _, payload in bad] + good[3:])
    assert sorted(index_rows(archive, "SELECT reason, payload FROM quarantine")) == sorted(bad)
    assert archive.bad_packets()["not miniSEED"] == 3
    assert (totals(archive, 0), totals(archive, 1)) == ((5000, 0, 0), (0, 0, 0))


def test_the_quarantine_keeps_only_the_latest(archive):
    for _ in range(2):
        send(archive, [b"%d" % n + bytes(20_000) for n in range(150)])
    kept = [payload for (payload,) in index_rows(archive, "SELECT payload FROM quarantine ORDER BY number")]
    assert (len(kept), archive.bad_packets()) == (quarantine.KEPT_PACKETS, {"not miniSEED": 300})
    assert (kept[-1][:3], len(kept[-1])) == (b"149", quarantine.KEPT_BYTES_A_PACKET)


@pytest.mark.parametrize("offset_ns", [0, 1])
def test_no_flipped_header_bit_stops_the_archive_or_moves_its_time(archive, offset_ns):
    send_all(archive, 0, 20, rate_hz=250)
    record = encode(IDS[0], at(5) + offset_ns, 250, np.arange(100))[0]
    flipped = [
        record[:n] + bytes([record[n] ^ 1 << bit]) + record[n + 1 :] for n in range(64) for bit in range(8)
    ]
    send(archive, flipped)
    assert archive.closed_through(2 * MINUTE) == at(20)
    assert archive.stored_through() == dict.fromkeys(IDS, at(20))
    block = block_of(archive, 0, 20)
    assert np.abs(block.samples - waveform(np.arange(5000) / 250))[block.valid].max() < 0.6
    assert block.valid[0].mean() > 0.5


def test_changes_name_exactly_the_intervals_that_gained_samples(tmp_path):
    stack_ns = 45 * SECOND
    with Archive(tmp_path, IDS) as archive:
        send_all(archive, 0, 135, IDS[:2])
        first = archive.changes(0, stack_ns)
        revisions = [archive.holding(start, start + stack_ns).revision for start in first.starts_ns]
        assert first.starts_ns == (at(0), at(45), at(90))
        assert archive.changes(first.mark, stack_ns).starts_ns == ()
        send(archive, stream(IDS[2], 50, 30))
    with Archive(tmp_path, IDS) as archive:
        assert archive.changes(first.mark, stack_ns).starts_ns == (at(45),)
        assert archive.holding(at(45), at(90)).revision > revisions[1]
        assert all(archive.extract(at(45), at(90)).channels)
        assert archive.holding(at(90), at(135)).revision == revisions[2]


def test_a_reader_far_behind_misses_no_change(archive, monkeypatch):
    monkeypatch.setattr(changes, "KEPT_GAINS", 2)
    send_all(archive, 0, 1)
    mark = archive.changes(0, MINUTE).mark
    for minute in range(1, 5):
        send_all(archive, 60 * minute, 1)
    assert set(archive.changes(mark, MINUTE).starts_ns) >= {at(60), at(120), at(180), at(240)}


def test_a_reader_sees_the_writer_and_creates_nothing(archive, tmp_path):
    with Archive(tmp_path / "absent", IDS, writable=False) as empty:
        assert (totals(empty), empty.closed_through(0), empty.changes(0, MINUTE).starts_ns) == (
            (0, 0, 0),
            None,
            (),
        )
    assert not (tmp_path / "absent").exists()
    with Archive(archive.folder, IDS[::-1], writable=False) as reader:
        send(archive, stream(IDS[0], 0, 4))
        assert totals(reader, 2) == (1000, 0, 0)
        assert np.array_equal(block_of(reader, 0, 4).samples[::-1], block_of(archive, 0, 4).samples)
        with pytest.raises(StoreError, match="readonly"):
            send(reader, stream(IDS[0], 4, 4))


def test_a_changed_station_table_keeps_each_channels_data(tmp_path):
    with Archive(tmp_path, IDS[1:]) as archive:
        send_all(archive, 0, 10)
    with Archive(tmp_path, IDS[:2]) as archive:
        send_all(archive, 10, 10)
        assert [channel.samples for channel in archive.progress()] == [500, 1000]


def test_a_newer_index_is_refused_untouched(tmp_path):
    Archive(tmp_path, IDS).close()
    with closing(sqlite3.connect(tmp_path / "archive.sqlite")) as index:
        index.execute("PRAGMA user_version = 99")
    before = (tmp_path / "archive.sqlite").read_bytes()
    with pytest.raises(StoreError, match="format 99"):
        Archive(tmp_path, IDS)
    assert (tmp_path / "archive.sqlite").read_bytes() == before


def test_the_index_takes_a_row_a_channel_a_minute_however_often_it_is_settled(archive):
    for start_s in range(0, 120, 5):
        send_all(archive, start_s, 5)
    with closing(sqlite3.connect(archive.folder / "archive.sqlite")) as index:
        assert index.execute("SELECT count(*) FROM spans").fetchone() == (2 * len(IDS),)


def test_a_clock_that_stands_still_stops_filling_the_archive_and_gives_no_valid_sample(archive):
    def send_two_minutes(first):
        send(archive, [encode(IDS[0], T0, 50, np.arange(100) + n)[0] for n in range(first, first + 60)])

    for first in range(0, 600, 60):
        send_two_minutes(first)
    assert archive.bad_packets() == {"implausible time": 600 - 180}
    assert not block_of(archive, 0, 10).valid.any()
