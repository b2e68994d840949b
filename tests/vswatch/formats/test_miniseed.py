import io
import json

import numpy as np
import obspy
import pymseed
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.packets import T0, stream
from vswatch.formats.miniseed import RecordError, encode, find_damage, read_traces, record_length, split
from vswatch.formats.miniseed_headers import scan, scan_each
from vswatch.times import SECOND, parse_time

NO_SAMPLES = ("text", "detection", "headeronly")


def written_by_obspy(samples, rate_hz=250.0, start="2026-03-02T00:00:00.000123", **options):
    header = {"network": "XX", "station": "G1", "location": "00", "channel": "DPZ", "sampling_rate": rate_hz}
    out = io.BytesIO()
    obspy.Trace(samples, {**header, "starttime": obspy.UTCDateTime(start)}).write(out, "MSEED", **options)
    return out.getvalue()


def noise(count, seed=0):
    return np.random.default_rng(seed).integers(-3000, 3000, count, dtype=np.int32)


@pytest.mark.parametrize("odd_one", [b"", bytes(512), written_by_obspy(noise(900), reclen=256)], ids=len)
def test_buffers_scanned_together_give_what_each_gives_alone(odd_one):
    first, last = (written_by_obspy(noise(count), reclen=512) for count in (2000, 3000))
    buffers = [b"", first, odd_one, last]
    assert [headers["count"].sum() for headers in scan_each(buffers)][1::2] == [2000, 3000]
    assert [h.tolist() for h in scan_each(buffers)] == [scan(buffer).headers.tolist() for buffer in buffers]


def test_fdsn_reference_records_read_to_their_published_values(shared):
    files = sorted((shared / "field/formats/fdsn-mseed3").glob("*sinusoid*.mseed3"))
    assert len(files) == 9
    for file in files:
        (expected,) = json.loads(file.with_suffix(".json").read_text())
        (trace,) = read_traces(file.read_bytes())
        assert trace.samples == pytest.approx(expected["Data"], rel=1e-7)
        assert trace.rate_hz == expected["SampleRate"]
        assert trace.start_ns == pymseed.timestr2nstime(expected["StartTime"])
        assert trace.channel == "XX.TEST.." + expected["SID"][-5::2]


def test_libmseed_reference_files_read_as_another_reader_reads_them(shared):
    files = [
        f
        for f in (shared / "field/formats/libmseed").glob("*.mseed*")
        if not any(w in f.name for w in NO_SAMPLES)
    ]
    assert len(files) == 39
    for file in files:
        ours = read_traces(file.read_bytes())
        theirs = [s for trace in pymseed.MS3TraceList(str(file), unpack_data=True) for s in trace]
        assert [
            (t.start_ns, t.rate_hz, t.samples.tolist()) for t in sorted(ours, key=lambda t: t.channel)
        ] == [(s.starttime, s.samprate, s.np_datasamples.tolist()) for s in theirs], file.name


def test_reference_records_without_samples_are_refused_for_that_reason(shared):
    files = [f for f in (shared / "field/formats").glob("*/*.mseed*") if any(w in f.name for w in NO_SAMPLES)]
    assert len(files) == 7
    for file in files:
        with pytest.raises(RecordError, match="no samples"):
            read_traces(file.read_bytes())


@pytest.mark.parametrize("byteorder", "<>")
@pytest.mark.parametrize(
    ("encoding", "dtype", "reclen", "rate_hz"),
    [
        ("STEIM1", "i4", 256, 250),
        ("STEIM2", "i4", 8192, 0.1),
        ("INT16", "i2", 512, 62.5),
        ("FLOAT32", "f4", 4096, 1999.98),
    ],
)
def test_what_obspy_writes_is_read(encoding, dtype, reclen, rate_hz, byteorder):
    samples = noise(9000).astype(dtype)
    data = written_by_obspy(samples, rate_hz, encoding=encoding, reclen=reclen, byteorder=byteorder)
    (trace,) = read_traces(data)
    assert (trace.channel, trace.start_ns) == ("XX.G1.00.DPZ", T0 + 123_000)
    assert trace.rate_hz == pytest.approx(rate_hz, rel=1e-7)
    assert np.array_equal(trace.samples, samples)
    assert record_length(data[:128]) == reclen


@pytest.mark.parametrize("channel", ["XX.G01..DPZ", ".1.1.Z", "XX.A_B.00.HZ"])
def test_obspy_reads_what_is_written(channel):
    (trace,) = obspy.read(io.BytesIO(b"".join(encode(channel, T0 + 7000, 2000, noise(3000)))))
    assert (trace.id, trace.stats.starttime.ns, trace.stats.sampling_rate) == (channel, T0 + 7000, 2000)
    assert np.array_equal(trace.data, noise(3000))


@given(
    st.lists(st.text("AZ09_%-é'", max_size=4), min_size=4, max_size=4)
    .filter(lambda c: len("".join(c)) < 14)
    .map(".".join),
    st.sampled_from([T0, T0 + 1, 0, -5 * SECOND, parse_time("2200-01-01")]),
    st.sampled_from([250, 31.25, 48_000]),
    st.sampled_from([noise(700), noise(700) / 7, np.array([2**31 - 1, -(2**31)]), np.array([2**40, 1])]),
)
def test_any_id_time_and_samples_come_back_exactly(channel, start_ns, rate_hz, samples):
    (trace,) = read_traces(b"".join(encode(channel, start_ns, rate_hz, samples)))
    assert (trace.channel, trace.start_ns, trace.rate_hz) == (channel, start_ns, rate_hz)
    assert np.array_equal(trace.samples, samples)


@pytest.mark.parametrize(
    ("channel", "start_ns", "rate_hz", "cause"),
    [
        ("G01", T0, 250, "not NET.STA.LOC.CHA"),
        ("X" * 70 + "...", T0, 250, "too long"),
        ("X...", T0, 0, "samples a second"),
        ("X...", T0, float("nan"), "samples a second"),
        ("X...", T0 * 1000, 250, "outside the years"),
    ],
)
def test_what_cannot_be_packed_is_refused_with_the_cause(channel, start_ns, rate_hz, cause):
    with pytest.raises(RecordError, match=cause):
        encode(channel, start_ns, rate_hz, noise(10))


@pytest.mark.parametrize("start_ns", [T0, T0 + 1])
def test_a_growing_prefix_gives_no_length_and_then_the_right_one(start_ns):
    record = encode("XX.G1..DPZ", start_ns, 250, noise(3000), record_bytes=1024)[0]
    answers = [record_length(record[:size]) for size in range(130)]
    assert set(answers) == {None, len(record)}
    assert answers[64:] == [len(record)] * 66


def test_a_declared_length_is_capped():
    record = bytearray(encode("XX.G1..DPZ", T0 + 1, 250, noise(10))[0])
    record[39] = 0x7F
    with pytest.raises(RecordError, match="the limit is"):
        record_length(record)


@pytest.mark.parametrize("start_ns", [T0, T0 + 1])
def test_a_flipped_payload_bit_never_gives_wrong_samples(start_ns):
    record = encode("XX.G1..DPZ", start_ns, 250, noise(3000))[0]
    (truth,) = read_traces(record)
    refused = 0
    for bit in range(64 * 8, len(record) * 8, 7):
        flipped = bytearray(record)
        flipped[bit // 8] ^= 1 << bit % 8
        try:
            assert np.array_equal(read_traces(flipped)[0].samples, truth.samples)
        except RecordError:
            refused += 1
    assert refused > 400


def test_damage_is_pinned_on_the_right_records_among_many():
    records = [bytearray(record) for record in stream("XX.G1..DPZ", 0, 40, 2000)]
    broken = [0, 3, *range(100, 120), len(records) - 2]
    for number in broken:
        records[number][203] ^= 4
    data = b"".join(records)
    assert sorted(find_damage(data, scan(data).headers)) == broken


def test_a_harmless_warning_condemns_no_record_and_hides_no_damage():
    records = [bytearray(record) for record in stream("XX.G1..DPZ", 0, 20)]
    for record in records:
        record[39] += 1
    records[1][203] ^= 4
    data = b"".join(records)
    assert list(find_damage(data, scan(data).headers)) == [1]


def test_records_are_found_again_after_junk_and_after_a_wrong_length():
    records = stream("XX.G1..DPZ", 0, 5)
    too_long = bytearray(records[2])
    too_long[too_long.index(b"\x03\xe8", 48) + 6] += 1
    data = records[0] + b"junk" + records[1] + too_long + b"".join(records[3:]) + records[0][:100]
    assert [record.data for record in split(data)] == records[:2] + records[3:]
    assert [size for _, size in scan(data).unreadable] == [4, 512, 100]
