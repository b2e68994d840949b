import gzip
import io
import tracemalloc
import zipfile

import numpy as np
import obspy
import pytest

from support.packets import T0
from support.recorder_files import seg2, segy
from surfwave.gather import Gather
from vswatch.errors import InputError
from vswatch.formats.miniseed import encode, read_traces
from vswatch.formats.recorders import read
from vswatch.sources.files import FileSource, records_in_time_order
from vswatch.sources.read_options import ReadOptions
from vswatch.times import SECOND, format_time

IDS = [f"XX.G{number:02}..DPZ" for number in range(1, 7)]
# Six geophones for a minute, at 100 samples/s.
NOISE = np.random.default_rng(0).integers(-9999, 9999, (6, 6000))


@pytest.fixture
def source(tmp_path):
    def save_and_open(files, table=IDS, **reading):
        for name, content in files.items():
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return FileSource([tmp_path], channel_ids=table, reading=ReadOptions(**reading))

    return save_and_open


def traces(source):
    return read_traces(b"".join(part for delivery in source.deliveries() for part in delivery.payloads))


def holds(source, samples, ids=IDS):
    found = {trace.channel: trace.samples.tolist() for trace in traces(source)}
    return found == dict(zip(ids, samples.tolist(), strict=True))


def gather(samples):
    return Gather(samples.astype(float), 100.0, np.zeros((len(samples), 2)), (0.0, 0.0), 0.0)


def miniseed(samples, channel=IDS[0], start_s=0, record_bytes=512):
    return b"".join(encode(channel, T0 + round(start_s * SECOND), 100, samples, record_bytes=record_bytes))


def sac(samples, **codes):
    header = {"sampling_rate": 100, "starttime": obspy.UTCDateTime(ns=T0), **codes}
    obspy.Trace(samples.astype("f4"), header).write(file := io.BytesIO(), "SAC")
    return file.getvalue()


def text(samples, heading=""):
    return heading + "".join(",".join(map(str, row)) + "\n" for row in samples.T.tolist())


FORMATS = {
    "miniSEED": {f"{one}.mseed": miniseed(row, one) for one, row in zip(IDS, NOISE, strict=True)},
    "SAC": {f"line_G0{n}.sac": sac(row) for n, row in enumerate(NOISE, 1)},
    "SAC with a component": {f"G0{n}.sac": sac(row, channel="Z") for n, row in enumerate(NOISE, 1)},
    "SEG-2": {"a.dat": seg2(gather(NOISE))},
    "SEG-Y": {"a.sgy": segy(gather(NOISE))},
    "text": {"a.txt": text(NOISE)},
    "a text a geophone": {f"G0{n}.txt": text(row[None]) for n, row in enumerate(NOISE, 1)},
}


@pytest.mark.parametrize("files", FORMATS.values(), ids=FORMATS)
def test_every_format_reads_the_same_when_gzipped(source, files):
    packed = {f"{n}.gz": gzip.compress(c.encode() if isinstance(c, str) else c) for n, c in files.items()}
    assert holds(source(packed, rate_hz=100), NOISE)


def test_gzip_is_served_too(tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(miniseed(NOISE[0])))
    assert b"".join(record.data for record in records_in_time_order([tmp_path])) == miniseed(NOISE[0])


def test_gzip_is_never_unpacked_in_memory(tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(bytes(40 << 20), 1))
    tracemalloc.start()
    with read.open_unpacked(tmp_path / "a.gz") as file:
        assert file.seek(0, io.SEEK_END) == 40 << 20
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 8 << 20


def test_gzip_beyond_the_limit_and_other_packing_are_refused_with_the_mend(source, tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.txt", text(NOISE))
    with pytest.raises(InputError, match=r"a\.zip: is packed with zip"):
        source({})
    monkeypatch.setattr(read, "LARGEST_UNPACKED_BYTES", 2**20)
    with pytest.raises(InputError, match=r"a\.gz: unpacks to more than 1 MiB; unpack it first"):
        source({"a.gz": gzip.compress(bytes(2**21))})


@pytest.mark.parametrize(
    ("stamps", "order", "starts", "note"),
    [
        (["03/19/2026 10:00"], None, ["03-19"], "month first"),
        (["03/04/2026 10:00", "03/19/2026 10:00"], None, ["03-04", "03-19"], "03/19/2026 in"),
        (["03/04/2026 10:00", "19/04/2026 10:00"], None, ["04-03", "04-19"], None),
        (["03/04/2026 23:58", "03/05/2026 00:01"], None, ["03-04", "03-05"], "follow one another"),
        (["03/04/2026 23:58", "04/04/2026 00:01"], None, ["04-03", "04-04"], None),
        (["03/04/2026 10:00"], None, ["04-03"], "pass --dates month-first"),
        (["03/04/2026 10:00"], "month-first", ["03-04"], None),
        (["03/03/2026 10:00", "04/MAR/2026 10:00"], None, ["03-03", "03-04"], None),
    ],
)
def test_the_whole_batch_settles_the_order_of_day_and_month(source, stamps, order, starts, note):
    files = {f"{n}.dat": seg2(gather(NOISE), date=s[:-6], time=s[-5:]) for n, s in enumerate(stamps)}
    found = source(files, date_order=order)
    assert [format_time(t.start_ns)[5:10] for t in traces(found) if t.channel == IDS[0]] == starts
    assert [note in each for each in found.notes] == ([True] if note else [])


def test_a_date_between_recorders_of_both_orders_is_not_guessed(source):
    dates = {"a": "19/03/2026", "b": "03/20/2026", "c": "03/04/2026"}
    with pytest.raises(InputError, match=r"c: its date 03/04/2026 may be .* pass --dates"):
        source({name: seg2(gather(NOISE), date=date) for name, date in dates.items()})


TWO_RECORDERS = {"a1.dat": seg2(gather(NOISE[:3])), "b1.dat": seg2(gather(NOISE[3:]), time="10:47:04")}


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (TWO_RECORDERS, r"a1\.dat and .*b1\.dat hold different .* XX.G01..DPZ .*--first-channel 'PATTERN=4'"),
        ({"1.sac": sac(NOISE[0]), "2.sac": sac(NOISE[1])}, r"1\.sac and .*2\.sac .* as in G01\.sac"),
        ({"a": miniseed(NOISE[0]), "b": miniseed(NOISE[1], start_s=20)}, "a and .*b hold .* its own codes"),
        ({"a": miniseed(NOISE[0]), "b": gzip.compress(miniseed(NOISE[1]))}, "a and .*b hold different"),
        ({"a": miniseed(NOISE[0]), "b": miniseed(NOISE[0], start_s=0.5)}, "mend their start times"),
        ({"a.sgy": segy(gather(NOISE[:3]), gather(NOISE[3:]))}, r"a\.sgy: traces 1 and 4 hold different"),
        ({"a.txt": text(NOISE), "b.txt": text(-NOISE)}, "each with its own --start"),
    ],
    ids=["two recorders", "no codes", "one id", "gzip", "shifted", "one file", "text"],
)
def test_different_samples_on_one_id_and_time_are_refused_before_any_is_delivered(source, files, message):
    with pytest.raises(InputError, match=message):
        source(files, rate_hz=100)


def test_a_second_recorders_channels_can_follow_the_firsts(source):
    assert holds(source(TWO_RECORDERS, first_channels={"b*.dat": 4}), NOISE)
    with pytest.raises(InputError, match=r"--first-channel c\*: matches no file"):
        source({}, first_channels={"c*": 4})


@pytest.mark.parametrize(
    "other",
    [
        miniseed(NOISE[0]),
        miniseed(NOISE[0, 1234:], start_s=12.34, record_bytes=4096),
        sac(NOISE[0], network="XX", station="G01", channel="DPZ"),
        miniseed(NOISE[1], start_s=59),
        miniseed(NOISE[1], start_s=60) + miniseed(NOISE[2, :200], start_s=30),
        miniseed(NOISE[1], "XX.G01..DPE"),
    ],
    ids=["copy", "other records", "other format", "leap second", "damaged stamp", "not in the table"],
)
def test_copies_and_ordinary_overlaps_are_no_fault(source, other):
    first = miniseed(NOISE[0]) + miniseed(NOISE[3], "XX.G01..DPE")
    assert source({"a": first, "b": other}, IDS[:1]).notes == []


def test_a_refusal_over_ids_lists_those_found_and_a_note_says_which_are_unknown(source):
    found = source(FORMATS["miniSEED"], [*IDS[:5], "XX.G6..DPZ"])
    assert [note.split()[-1] for note in found.notes] == ["XX.G6..DPZ", "XX.G06..DPZ"]
    with pytest.raises(InputError, match=f"they have {', '.join(IDS)}, and it has YY.A..Z"):
        source({}, ["YY.A..Z"])


def test_numbered_channels_are_not_put_on_a_table_that_counts_from_zero(source):
    with pytest.raises(InputError, match=r"they have \.1\.\., .* from 1"):
        source(FORMATS["SEG-2"], ["XX.G00..DPZ", *IDS[:5]])


def test_stray_bytes_in_a_code_are_left_out_as_obspy_does(source):
    content = bytearray(miniseed(NOISE[0]))
    for at in range(0, len(content), 512):
        content[at + 13 : at + 15] = b"\xf0A"
    with pytest.warns(UserWarning):
        ids = [obspy.read(io.BytesIO(content))[0].id]
    assert holds(source({"a": content}, ids), NOISE[:1], ids)


FROM_ZERO = ["XX.G00..DPZ", *IDS[:5]]


@pytest.mark.parametrize(
    ("heading", "table", "ids"),
    [
        ("", FROM_ZERO, FROM_ZERO),
        ("G06,G05,G04,G03,G02,G01\nmV,mV,mV,mV,mV,mV\n", IDS, IDS[::-1]),
        ("# " + ",".join(IDS[::-1]) + "\n", None, IDS[::-1]),
        ("Line,A,laid,north,from,G03\n", IDS, IDS),
        ("ch5,ch4,ch3,ch2,ch1,ch0\n", IDS, IDS[::-1]),
    ],
)
def test_text_columns_take_the_ids_of_their_headings_or_else_of_their_places(source, heading, table, ids):
    found = source(
        {"a.csv": text(NOISE, heading), "stations.csv": "id,x_m,y_m\n"}, table, rate_hz=100, start_ns=T0
    )
    assert holds(found, NOISE, ids)
    assert {(trace.start_ns, trace.rate_hz) for trace in traces(found)} == {(T0, 100)}


@pytest.mark.parametrize(
    ("heading", "row"), [("{},", "{1},"), (",{}", "{0},{1}"), ("{}", "{0},{1}"), ("{},G07", "{1},")]
)
def test_headings_stay_above_their_columns_beside_row_numbers_and_empty_cells(source, heading, row):
    rows = [row.format(*numbered) for numbered in enumerate(text(NOISE).splitlines())]
    content = "\n".join([heading.format("G06,G05,G04,G03,G02,G01"), *rows])
    assert holds(source({"a.csv": content}, rate_hz=100), NOISE, IDS[::-1])


@pytest.mark.parametrize("missing", ["NaN", "#DIV/0!"])
def test_a_first_sample_that_is_missing_is_not_taken_for_a_title(source, missing):
    with pytest.raises(InputError, match=f"line 1, column 1: '{missing}' is not a number"):
        source({"G01.txt": f"{missing}\n" + text(NOISE[:1])}, rate_hz=100)


def test_text_with_a_column_of_dates_and_times_needs_no_flag(source):
    rows = text(NOISE).splitlines()
    stamped = "".join(f"{format_time(T0 + n * SECOND // 100)},{row}\n" for n, row in enumerate(rows))
    found = source({"a.csv": stamped})
    assert holds(found, NOISE)
    assert {(trace.start_ns, trace.rate_hz) for trace in traces(found)} == {(T0, 100)}


def test_one_column_with_decimal_commas_is_one_geophone(source):
    found = source({"G01.txt": text(NOISE[:1] / 8).replace(".", ",")}, rate_hz=100)
    assert holds(found, NOISE[:1] / 8, IDS[:1])


def test_a_column_of_times_with_a_gap_is_not_taken_for_a_geophone(source):
    times = np.arange(6000) + 50 * (np.arange(6000) >= 100)
    with pytest.raises(InputError, match="line 101: the time jumps from 99 to 150"):
        source({"a.txt": text(np.vstack([times, NOISE]))}, rate_hz=100)


def test_text_needs_its_rate_but_is_a_stray_beside_other_recordings(source):
    with pytest.raises(InputError, match="pass --rate"):
        source(FORMATS["text"])
    assert "a.txt: is text beside other recordings" in source(FORMATS["SEG-2"]).notes[0]
