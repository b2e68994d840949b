"""Autonomous nodes' own files: their time, their names, their vertical and its sign."""

import gzip
import json
import re
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import obspy
import pytest
from obspy.core.util import get_example_file
from scipy.signal import resample_poly
from typer.testing import CliRunner

from support.node_files import fairfield, smartsolo_miniseed, smartsolo_segd, write_log
from support.passing_traffic import ARRAYS, RATE_HZ, record, true_velocity, with_noise
from vswatch.archive.archive import Archive
from vswatch.cli.app import app
from vswatch.cli.reading import reading_from
from vswatch.commands.recording import look_at
from vswatch.config.stations import read_stations
from vswatch.errors import InputError
from vswatch.formats.miniseed import read_traces
from vswatch.sources.files import FileSource
from vswatch.sources.read_options import ReadOptions
from vswatch.times import MINUTE, SECOND, format_time, parse_time

START_NS = parse_time("2031-03-02T09:00:00Z")
SERIAL = 453_005_513
ID = f"XX.{SERIAL}..DPZ"


def noise(seed=0, seconds=70):
    return np.random.default_rng(seed).integers(-9999, 9999, 250 * seconds).astype("f4")


def read(paths, table=None, reading=None):
    """Each id's only trace, and the notes."""
    source = FileSource(paths, channel_ids=table, reading=reading)
    traces = read_traces(b"".join(data for each in source.deliveries() for data in each.payloads))
    assert len({trace.channel for trace in traces}) == len(traces)
    return {trace.channel: trace for trace in traces}, source.notes


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


WRITERS = {
    "segd": lambda folder, serial, *rest: smartsolo_segd(folder, serial, *rest),
    "fcnt": lambda folder, serial, *rest: fairfield(folder, serial, serial // 100_000, *rest),
    "miniseed": lambda folder, serial, *rest: smartsolo_miniseed(folder / str(serial) / "20310303", *rest),
}


@pytest.mark.parametrize("packed", [False, True])
@pytest.mark.parametrize("kind", WRITERS)
def test_a_node_gives_its_vertical_upwards_in_utc_under_its_serial_number(
    tmp_path, monkeypatch, kind, packed
):
    monkeypatch.setattr("vswatch.formats.recorders.nodes.PIECE_BYTES", 20_000)
    path = WRITERS[kind](tmp_path, SERIAL, START_NS, 250, noise())
    if packed:
        Path(f"{path}.gz").write_bytes(gzip.compress(path.read_bytes(), 1))
        path.unlink()
    traces, _ = read([tmp_path], [ID])
    assert [(one.channel, one.start_ns, one.rate_hz) for one in traces.values()] == [(ID, START_NS, 250)]
    assert np.array_equal(traces[ID].samples, noise())


def test_a_real_smartsolo_segd_has_the_serial_number_and_times_that_ph5_lists(shared, tmp_path):
    east = shared / "field/nodes/453005513.2.2021.05.08.20.06.00.000.E.segd"
    listing = Path(f"{east}.header").read_text()
    listed = {
        name: re.findall(rf"{name}\s+(\d+)", listing) for name in set(re.findall(r"(?m)^\s*(\w+) ", listing))
    }
    with pytest.raises(InputError, match="no whole trace of a vertical"):
        read([east])
    ((channel, trace),) = read([shutil.copy(east, tmp_path / "renamed.Z.segd")])[0].items()
    assert channel == f"XX.{listed['unit_serial_number'][0]}..DPZ"
    assert trace.rate_hz == 1e6 / int(listed["sample_rate_microsec"][0])
    assert len(trace.samples) == sum(map(int, listed["samples_per_trace"]))
    # The general header keeps UTC, and the traces keep GPS time.
    clock = [
        int(listed[name][0]) for name in ("hour_of_day_utc", "minute_of_hour_utc", "second_of_minute_utc")
    ]
    assert trace.start_ns == obspy.UTCDateTime(2021, 5, 8, *clock).ns
    assert np.array_equal(trace.samples[-251:], np.frombuffer(east.read_bytes()[-4 * 251 :], ">f4"))


def test_a_folder_of_real_nodes_reads_as_obspy_reads_each(shared, tmp_path):
    folder = shutil.copytree(shared / "field/nodes", tmp_path / "box", copy_function=shutil.copyfile)
    folder.chmod(0o755)
    write_log(folder, 453020441)
    traces, notes = read([folder])
    assert list(traces) == ["1.1111.1.GPZ", "XX.453005811..DPZ", "XX.453020441..DPZ"]
    assert notes[0] == f"skipped 2 logs and raw files of nodes in {folder}"
    assert traces["XX.453005811..DPZ"].start_ns == parse_time("2022-05-02T04:00:00Z")
    (down,) = obspy.read(folder / "1111.0.0.fcnt", "RG16").select(component="2").merge()
    (up,) = obspy.read(folder / "seis000Z.MiniSeed")
    for channel, theirs, sign in (("1.1111.1.GPZ", down, -1), ("XX.453020441..DPZ", up, 1)):
        assert abs(traces[channel].start_ns - theirs.stats.starttime.ns) < 1000
        assert np.array_equal(traces[channel].samples, sign * theirs.data)
    assert list(read([folder], ["XX.4892..DPZ"])[0]) == ["XX.4892..DPZ"]


def test_the_fairfield_files_that_come_with_obspy_give_its_vertical_or_say_that_they_have_none():
    path = Path(get_example_file("three_chans_six_traces.fcnt"))
    (up,) = obspy.read(path, "RG16", contacts_north=True).select(component="Z").merge()
    ((channel, trace),) = read([path])[0].items()
    assert channel == up.id
    assert abs(trace.start_ns - up.stats.starttime.ns) < 1000
    assert np.array_equal(trace.samples, up.data)
    with pytest.raises(InputError, match="Fairfield's with component 2"):
        read([Path(get_example_file("one_channel_many_traces.fcnt"))])


@pytest.mark.parametrize("count", [1, 2])
def test_miniseed_of_nodes_that_nothing_names_is_refused_with_the_mend(tmp_path, count):
    for seed in range(count):
        smartsolo_miniseed(tmp_path / f"node-{seed}", START_NS, 250, noise(seed, 5))
    with pytest.raises(InputError, match="in a folder named by its serial number"):
        read([tmp_path], [ID])


@pytest.mark.parametrize(
    "table",
    [
        ["XX.7001..DPZ", "XX.7002..DPZ", "XX.102..DPZ"],
        ["XX.101..DPZ", "XX.102..DPZ", "XX.7003..DPZ"],
        ["1.101.1.DPZ", "1.102.1.DPZ", "2.101.1.DPZ"],
    ],
)
def test_a_table_names_fairfield_s_nodes_by_serial_number_or_by_point_whichever_fits_more(tmp_path, table):
    for seed, (serial, point) in enumerate([(7001, 101), (7002, 102)]):
        fairfield(tmp_path, serial, point, START_NS, 250, noise(seed, 5))
    traces, _ = read([tmp_path], table)
    assert traces.keys() == set(table[:2])
    assert all(np.array_equal(traces[table[seed]].samples, noise(seed, 5)) for seed in (0, 1))


def test_numbers_that_fit_points_and_serials_alike_or_two_lines_are_refused(tmp_path):
    for serial, point in [(1, 2), (2, 1)]:
        fairfield(tmp_path / "crossed", serial, point, START_NS, 250, noise(serial, 5))
        fairfield(tmp_path / "lines", 700 + serial, 1, START_NS, 250, noise(serial, 5), line=serial)
    with pytest.raises(InputError, match=r"points as well as its serial numbers.*1\.1\.1\.DPZ"):
        read([tmp_path / "crossed"], ["XX.1..DPZ", "XX.2..DPZ"])
    with pytest.raises(InputError, match=r"hold different samples.*by serial number"):
        read([tmp_path / "lines"], ["XX.1..DPZ"])


def test_a_table_that_turns_a_fairfield_over_itself_gets_it_as_recorded(tmp_path):
    fairfield(tmp_path, SERIAL, 1, START_NS, 250, noise(0, 5))
    assert np.array_equal(read([tmp_path], [ID], ReadOptions(downward=[ID]))[0][ID].samples, -noise(0, 5))


def test_miniseed_with_codes_of_its_own_keeps_them_unless_the_table_has_its_serial_number(tmp_path):
    path = smartsolo_miniseed(tmp_path, START_NS, 250, noise(), "05513", f"{SERIAL}.0001.")
    (delivery,) = FileSource([path], channel_ids=["XX.05513..LHZ"]).deliveries()
    assert b"".join(delivery.payloads) == path.read_bytes()
    assert list(read([tmp_path], [ID])[0]) == [ID]


def test_damage_costs_only_what_it_touches_and_is_told(tmp_path):
    segd = smartsolo_segd(tmp_path, SERIAL, START_NS, 250, noise())
    segd.write_bytes(segd.read_bytes()[: 2656 + 10 * (244 + 4 * 251) + 300])
    traces, notes = read([segd], [ID])
    assert np.array_equal(traces[ID].samples, noise()[:2510])
    assert "cut short at byte 15136" in notes[0]
    miniseed = smartsolo_miniseed(tmp_path / str(SERIAL), START_NS, 250, noise())
    content = bytearray(miniseed.read_bytes())
    content[5 * 512 + 200] ^= 16
    miniseed.write_bytes(content)
    with Archive(tmp_path / "archive", [ID]) as archive:
        archive.settle(FileSource([miniseed], channel_ids=[ID]).deliveries())
        assert sum(archive.bad_packets().values()) == 1


@pytest.mark.parametrize(
    ("name", "at", "byte", "cause"),
    [
        ("node.segd", 0, 0, "tells its component only by its name"),
        ("a.Z.segd", 16, 0x13, "neither SmartSolo's nor Fairfield's"),
        ("a.Z.segd", 3, 0x36, "samples in format 8036"),
        ("a.Z.segd", 30, 0xFF, "headers are damaged"),
        ("a.Z.segd", 2656 + 1248 + 184, 0, "holds several nodes"),
        ("seis000Z.DLD", 2, 0, "raw file; export it"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(tmp_path, name, at, byte, cause):
    content = bytearray(smartsolo_segd(tmp_path, SERIAL, START_NS, 250, noise(0, 5)).read_bytes())
    content[at] = byte
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read([tmp_path / name])


@pytest.mark.parametrize("kind", WRITERS)
def test_from_and_to_keep_only_whole_records_within_them_in_the_given_zone(tmp_path, kind):
    WRITERS[kind](tmp_path, SERIAL, START_NS, 250, noise())
    reading = reading_from(None, None, None, None, "Asia/Seoul", ("2031-03-02T18:00:10", "2031-03-02T09:01Z"))
    trace = read([tmp_path], [ID], reading)[0][ID]
    first = round((trace.start_ns - START_NS) / SECOND * 250)
    # A record of 4096 bytes holds up to 8 s of these samples.
    assert 250 * 10 <= first < 250 * 18
    assert 250 * 52 < first + len(trace.samples) <= 250 * 60
    assert np.array_equal(trace.samples, noise()[first : first + len(trace.samples)])
    with pytest.raises(
        InputError, match="run from 2031-03-02T09:00:00Z to 2031-03-02T09:01:10Z, and hold nothing"
    ):
        read([tmp_path], [ID], reading_from(None, None, None, None, None, ("2031-03-02T18:00", None)))


@pytest.mark.parametrize("kind", ["segd", "fcnt"])
def test_a_long_file_is_read_in_a_small_part_of_its_size(tmp_path, monkeypatch, kind):
    monkeypatch.setattr("vswatch.sources.files.DELIVERY_BYTES", (1 << 18, 1 << 19))
    monkeypatch.setattr("vswatch.sources.files.SCANNED_AT_ONCE_BYTES", 1 << 18)
    monkeypatch.setattr("vswatch.formats.recorders.nodes.PIECE_BYTES", 1 << 18)
    samples = np.ones(3_000_000, "f4")
    read([WRITERS[kind](tmp_path / "first", SERIAL, START_NS, 2000, samples[:9])])
    path = WRITERS[kind](tmp_path, SERIAL, START_NS, 2000, samples)
    tracemalloc.start()
    size = sum(len(data) for each in FileSource([path]).deliveries() for data in each.payloads)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < samples.nbytes / 3 < size / 3


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("Serial No.", "{}"),
        ("S/N", "{}.0"),
        ("기기", "{}"),
        ("id", "{:_}"),
        ("id", '"{:,}"'),
        ("Point,Serial", "P{0},{0}"),
    ],
)
def test_a_column_of_serial_numbers_names_the_nodes_however_it_is_headed_and_written(tmp_path, heading, cell):
    serials = [SERIAL, SERIAL + 1, SERIAL + 2]
    for serial in serials:
        smartsolo_segd(tmp_path / "box", serial, START_NS, 250, noise(0, 1))
    rows = [f"{cell.format(serial)},{2 * n},0".replace("_", "\xa0") for n, serial in enumerate(serials)]
    (table := tmp_path / "survey.csv").write_text("\n".join([f"{heading},x_m,y_m", *rows]), "utf-8")
    look = look_at([tmp_path / "box"], ReadOptions()) if "Point" in heading else None
    assert read_stations(table, look=look).ids == tuple(f"XX.{serial}..DPZ" for serial in serials)
    table.write_text("serial,x_m,y_m\n4.53E+08,0,0\n4.53E+08,2,0\n4.53E+08,4,0")
    with pytest.raises(InputError, match=r"line 2.*as a spreadsheet rounds a serial number"):
        read_stations(table)


def test_a_mixed_box_that_served_another_street_first_gives_this_street_s_curve(tmp_path):
    """The serial numbers end alike, so that five digits would not tell them apart."""
    samples = np.round(2e4 * resample_poly(with_noise(record("along")), 250, round(RATE_HZ), axis=1))
    serials = [453_005_513 + 100_000 * n for n in np.random.default_rng(0).permutation(len(samples) + 1)]
    earlier_ns = samples.shape[1] * SECOND // 250
    for n, serial in enumerate(serials):
        both = np.r_[samples[7 * n % len(samples)], samples[n % len(samples)]]
        list(WRITERS.values())[n % 3](tmp_path / "box", int(serial), START_NS - earlier_ns, 250, both)
    rows = [f"P{n},{x_m},{y_m},{serials[n]}" for n, (x_m, y_m) in enumerate(ARRAYS["along"])]
    (survey := tmp_path / "survey.csv").write_text("\n".join(["Point,x_m,y_m,Serial", *rows]))
    done = run("init", tmp_path / "site", "--coordinates", survey, "--recordings", tmp_path / "box")
    assert f"the nodes' files run from {format_time(START_NS - earlier_ns)}" in done.stderr
    assert f"not in the station table: XX.{serials[-1]}..DPZ\n" in done.stderr
    config = tmp_path / "site/vswatch.yaml"
    assert run("replay", config, tmp_path / "box", "--from", format_time(START_NS)).exit_code == 0
    (site,) = json.loads(run("export", config).stdout)["sites"]
    assert {one["id"]: one["state"] for one in site["channels"]} == {
        f"XX.{n}..DPZ": "ok" for n in serials[:-1]
    }
    (stack,) = site["stacks"]
    assert parse_time(stack["end"]) == START_NS + 10 * MINUTE
    frequency_hz, velocity_mps = (
        np.array(stack["dispersion"][name])[10:] for name in ("frequency_hz", "velocity_mps")
    )
    assert velocity_mps == pytest.approx(true_velocity(frequency_hz), rel=0.025)
