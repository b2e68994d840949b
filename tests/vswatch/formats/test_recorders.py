import gzip
from dataclasses import replace

import numpy as np
import obspy
import pytest

from support.recorder_files import columns, seg2, segy, segy_2, su
from support.shot_records import noisy, one_mode
from vswatch.commands.shots.geometry import Geometry
from vswatch.commands.shots.setups import read_setups
from vswatch.errors import InputError
from vswatch.formats.recorders.read import read_recording, recorder_format
from vswatch.formats.recorders.trace import nominal_rate_hz
from vswatch.times import parse_time

SHOT = noisy(one_mode([3.0, 4.5, 7.0, 12.25], source=(-2.0, 0.0), count=200), 0.01)
TYPED = Geometry(spacing_m=[2], offset_m=[5])
TEXT = columns(SHOT)
TIMED = "".join(f"{2 * index},{row}\n" for index, row in enumerate(columns(SHOT, ",").split()))


@pytest.fixture
def saved(tmp_path):
    def save(content, name="shot.dat"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save


def gather_of(*paths, geometry=None, rate_hz=None):
    (setup,) = read_setups(paths, geometry or Geometry(), rate_hz)
    (gather,) = setup.shots
    return gather


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("SEG-2", seg2(SHOT, gains=[1, 10, 100, 1000])),
        ("SEG-2", seg2(SHOT, unit_m=0.3048, units="FEET", date="not a date")),
        ("SEG-2", gzip.compress(seg2(SHOT, unit_m=0.01, units="CENTIMETERS"))),
        ("SEG-Y", segy(SHOT)),
        ("SEG-Y", segy(SHOT, feet=True)),
        ("SU", su(SHOT)),
        ("SU", su(SHOT, endian=">")),
    ],
    ids=["descaled", "feet", "gzip", "segy", "segy in feet", "little su", "big su"],
)
def test_every_format_gives_the_same_gather_whatever_the_file_is_called(saved, name, content):
    path = saved(content)
    gather = gather_of(path)
    assert recorder_format(path) == name
    assert gather.traces == pytest.approx(SHOT.traces, rel=1e-6)
    assert gather.offset_m == pytest.approx([5, 6.5, 9, 14.25], abs=1e-3)
    assert (gather.rate_hz, gather.start_s) == (500, -0.04)


@pytest.mark.parametrize("date", ["07/JUN/2021", "7/Jun/21", "07/06/2021", "2021-06-07", "Jun 7, 2021"])
def test_a_trace_starts_its_delay_before_the_trigger(saved, date):
    assert read_recording(saved(seg2(SHOT, date=date)))[0].start_ns == parse_time("2021-06-07T10:46:33.96")


@pytest.mark.parametrize("rate_hz", [500, 250, 2000, 62.5, 48_000, 1024, 1 / 0.003, 0.1])
def test_a_single_precision_interval_gives_the_exact_rate(rate_hz):
    assert nominal_rate_hz(float(np.float32(1 / rate_hz))) == rate_hz


@pytest.mark.parametrize("endian", "<>")
@pytest.mark.parametrize(
    ("count", "options"),
    [
        (75_000, {}),
        (65_536, {"texts": 2}),
        (100, {"texts": -1, "trailers": 1}),
        (75_000, {"extension": True, "interval_us": 976.5625}),
        (100, {"code": 6, "interval_us": 976.5625}),
        (100, {"code": 7}),
    ],
)
def test_seg_y_revision_2_gives_its_samples_rate_and_time(saved, endian, count, options):
    samples = np.random.default_rng(0).integers(-(2**23), 2**23, (3, count))
    rows = [row.astype(endian + ("f8" if options.get("code") == 6 else "f4")).tobytes() for row in samples]
    if options.get("code") == 7:
        order = "big" if endian == ">" else "little"
        rows = [b"".join(one.to_bytes(3, order, signed=True) for one in row) for row in samples.tolist()]
    content = segy_2(rows, endian=endian, **options)
    traces = read_recording(saved(content))
    assert np.array_equal([trace.samples for trace in traces], samples)
    assert traces[2].rate_hz == (1024 if "interval_us" in options else 500)
    assert traces[2].start_ns == parse_time("2031-02-01T10:46:34" + ".25" * ("extension" in options))
    with pytest.raises(InputError, match=r"ends inside trace 3|cut short"):
        read_recording(saved(content[:-7]))


def test_the_shots_of_one_file_are_stacked_by_their_source(saved):
    moved = replace(SHOT, source_xy_m=(20.0, 0.0))
    setups = read_setups([saved(segy(SHOT, moved, SHOT))], Geometry(), None)
    assert [(setup.shots[0].source_xy_m[0], len(setup.shots)) for setup in setups] == [(-2, 2), (20, 1)]


@pytest.mark.parametrize("form", ["SAC", "MSEED"])
def test_channels_in_files_of_their_own_are_put_in_order_and_on_one_clock(tmp_path, form):
    clean = one_mode([5, 7, 9], count=400)
    for shot in range(2):
        for station, trace, late_s in zip((2, 9, 10), clean.traces, (0.0, -0.0107, 0.0), strict=True):
            turn = np.exp(2j * np.pi * np.fft.rfftfreq(400, 1 / 500) * late_s)
            header = {"station": str(station), "channel": "DPZ", "sampling_rate": 500}
            header["starttime"] = obspy.UTCDateTime(2026, 3, 2) + 30 * shot + late_s
            samples = np.fft.irfft(np.fft.rfft(trace) * turn).astype("f4")
            obspy.Trace(samples, header).write(str(tmp_path / f"{station}-{shot}"), form)
    (setup,) = read_setups(sorted(tmp_path.iterdir()), TYPED, None)
    assert len(setup.shots) == 2
    assert setup.shots[1].traces[:, :350] == pytest.approx(
        clean.traces[:, :350], abs=1e-3 * clean.traces.max()
    )


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        ("측선 1, 해머\r\n24\r\n\r\n" + TEXT.replace("\n", "\r\n")).encode("cp949"),
        ("Øysand 2018\n" + TEXT).encode("utf-16"),
        "1;2;3;4\n" + columns(SHOT, ";").replace(".", ",") + ";;;\nEnd of record\n",
        columns(SHOT, "  ").replace(".", ","),
        columns(SHOT, ", ").replace("e", "D"),
        "t,a,b,c,d\n" + TIMED,
    ],
    ids=["plain", "korean", "utf-16", "semicolons", "decimal commas", "fortran", "times"],
)
def test_text_reads_the_same_however_it_was_saved(saved, content):
    assert gather_of(saved(content), geometry=TYPED, rate_hz=500).traces == pytest.approx(
        SHOT.traces, rel=1e-6
    )


def test_a_column_of_times_gives_the_rate_only_with_its_unit(saved):
    assert gather_of(saved("Time (ms),a,b,c,d\n" + TIMED), geometry=TYPED).rate_hz == 500
    with pytest.raises(InputError, match="pass --rate"):
        gather_of(saved("Time,a,b,c,d\n" + TIMED), geometry=TYPED)


@pytest.mark.parametrize(
    ("row", "message"), [("1\t2\t3", "line 51: has 3 columns"), ("1\t2\tnan\t4", "line 51, column 3")]
)
def test_a_bad_row_of_text_is_named_and_never_skipped(saved, row, message):
    lines = TEXT.split("\n")
    with pytest.raises(InputError, match=message):
        gather_of(saved("\n".join([*lines[:50], row, *lines[50:]])), geometry=TYPED, rate_hz=500)


@pytest.mark.parametrize(
    ("geometry", "offset_m"),
    [
        (TYPED, [5, 7, 9, 11]),
        (Geometry(spacing_m=[2], offset_m=[-11]), [11, 9, 7, 5]),
        (Geometry(spacing_m=[-2], offset_m=[11]), [11, 9, 7, 5]),
        (Geometry(offset_m=[1]), [1, 2.5, 5, 10.25]),
        (Geometry(source_xy_m=[(3, 4)], channels=[1, 3]), [4, np.hypot(4, 4)]),
        (replace(TYPED, channels=[2, 4]), [7, 11]),
    ],
)
def test_flags_override_the_headers(saved, geometry, offset_m):
    assert gather_of(saved(seg2(SHOT)), geometry=geometry).offset_m == pytest.approx(offset_m)


def test_a_table_places_receivers_anywhere(saved):
    geometry = Geometry(source_xy_m=[(0, 0)], receivers=saved("x_m,y_m\n3,4\n6,8\n0,7\n9,0\n", "places.csv"))
    assert gather_of(saved(TEXT), geometry=geometry, rate_hz=500).offset_m.tolist() == [5, 10, 7, 9]


@pytest.mark.parametrize(
    ("content", "geometry", "message"),
    [
        (
            seg2(SHOT, placed=False),
            Geometry(),
            "every receiver at the same place; pass --spacing M and --offset M",
        ),
        (seg2(SHOT), Geometry(spacing_m=[2]), "pass --offset"),
        (seg2(SHOT), Geometry(channels=[1, 5]), "has 4 channels, not 5"),
        (seg2(SHOT)[:-10], Geometry(), r"as SEG-2 \(.*\); export it again"),
        (seg2(SHOT)[:-400], Geometry(), "ends inside trace 4"),
        (segy(SHOT)[:-400], Geometry(), "cannot be read as SEG-Y"),
        (segy(SHOT)[:-900], Geometry(), "ends inside"),
        (su(SHOT)[:-400], Geometry(), "cut short"),
        (gzip.compress(seg2(SHOT))[:-20], Geometry(), "cannot be unpacked"),
        (b"", Geometry(), "is not SEG-2"),
        (TEXT, TYPED, "pass --rate"),
        (TEXT.replace("\n", "\tok\n"), TYPED, "line 101.* is not a row of samples"),
    ],
    ids=range(12),
)
def test_what_cannot_be_used_is_refused_with_its_file_and_the_mend(saved, content, geometry, message):
    with pytest.raises(InputError, match=rf"shot\.dat.*{message}"):
        gather_of(saved(content), geometry=geometry)


def test_the_reference_files_read_to_their_expected_values(shared):
    folder = shared / "field" / "formats" / "obspy-seg"
    expected = {path.with_suffix(""): path for path in folder.glob("*.npy")}
    expected |= {path: folder / f"{path.name.replace('.su', '.sgy')}.npy" for path in folder.glob("*.su*")}
    for path, values in expected.items():
        assert np.array_equal(read_recording(path)[0].samples, np.load(values).ravel()), path
    for path in folder.glob("*.seg2*"):
        traces = read_recording(path)
        values = np.loadtxt(folder / f"{path.name.split('.seg2')[0]}.DAT.gz", ndmin=2).T
        # The three-component recorder's own export is in µm/s, and its file in mm/s.
        factor = 1000 if len(traces) == 3 else 1
        assert np.array([factor * trace.scale * trace.samples for trace in traces]) == pytest.approx(
            values, rel=1e-5, abs=1e-6
        )
    assert {path for path in folder.iterdir() if recorder_format(path)} == {
        *expected,
        *folder.glob("*.seg2*"),
    }
    assert len(expected) == 10
