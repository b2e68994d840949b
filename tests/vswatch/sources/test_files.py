import tracemalloc

import numpy as np
import obspy
import pytest

from support.packets import IDS, T0, at, block_of, same_blocks, send, stream, waveform
from vswatch.archive.archive import Archive
from vswatch.config.stations import read_stations
from vswatch.errors import InputError
from vswatch.formats.miniseed import encode, read_traces, split
from vswatch.sources import files
from vswatch.sources.files import FileSource, records_in_time_order
from vswatch.times import SECOND


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(files, "DELIVERY_BYTES", (20_000, 200_000))
    monkeypatch.setattr(files, "SCANNED_AT_ONCE_BYTES", 150_000)


def write(path, records):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(b"".join(records))
    return path


def write_sac(path, channel, start="2026-03-02"):
    header = dict(zip(("network", "station", "location", "channel"), channel.split("."), strict=True))
    header |= {"sampling_rate": 500, "starttime": obspy.UTCDateTime(start)}
    obspy.Trace(waveform(np.arange(10_000) / 500).astype("f4"), header).write(str(path), "SAC")
    return path


def replayed(folder, paths, ids=IDS):
    archive = Archive(folder, ids)
    archive.settle(FileSource(paths, channel_ids=ids).deliveries())
    return archive


def traces_of(source):
    return read_traces(b"".join(payload for delivery in source.deliveries() for payload in delivery.payloads))


@pytest.mark.parametrize("layout", ["a file a channel", "channel after channel", "short files, newest first"])
def test_every_record_comes_once_and_in_time_across_channels(tmp_path, small_batches, layout):
    pieces = [stream(id_, start_s, 100) for id_ in IDS for start_s in (0, 100, 200)]
    per_file = {"a file a channel": 3, "channel after channel": 9, "short files, newest first": 1}[layout]
    paths = [
        write(tmp_path / f"{n}.mseed", [r for piece in pieces[n : n + per_file] for r in piece])
        for n in range(0, 9, per_file)
    ][::-1]
    progress = []
    source = FileSource(paths, progress=lambda done, total: progress.append(done / total))
    batches = [split(b"".join(delivery.payloads)) for delivery in source.deliveries()]
    everything = sorted(record for piece in pieces for record in piece)
    assert sorted(record.data for batch in batches for record in batch) == everything
    assert len(batches) == 10
    for batch, following in zip(batches, batches[1:], strict=False):  # noqa: RUF007
        assert max(r.start_ns for r in batch) < min(r.start_ns for r in following)
    assert progress == pytest.approx(np.linspace(0, 1, len(batches) + 1)[1:], abs=0.02)
    in_order = list(records_in_time_order(paths))
    assert sorted(record.data for record in in_order) == everything
    assert (np.diff([record.end_ns for record in in_order]) >= 0).all()


async def test_running_commits_every_delivery_and_returns(tmp_path):
    class Sink:
        payloads = b""

        async def commit(self, delivery):
            self.payloads += b"".join(delivery.payloads)

    sink, records = Sink(), stream(IDS[0], 0, 50)
    await FileSource([write(tmp_path / "a", records)]).run(sink)
    assert sink.payloads == b"".join(records)


def test_an_sds_tree_replays_to_the_same_blocks_and_its_strays_are_noted(tmp_path):
    with Archive(tmp_path / "first", IDS) as first:
        send(first, [record for id_ in IDS for record in stream(id_, -30, 60)])
        (first.folder / "sds/notes.txt").write_text("D M R Q " * 100)
        (first.folder / "sds/loop").symlink_to(first.folder / "sds")
        (note,) = FileSource([first.folder / "sds"]).notes
        assert "notes.txt: is not miniSEED" in note
        with replayed(tmp_path / "second", [first.folder / "sds"]) as second:
            assert same_blocks(block_of(second, -30, 30), block_of(first, -30, 30))
            assert second.progress() == first.progress()


def test_damage_anywhere_in_a_file_costs_only_the_records_hit(tmp_path, small_batches):
    records = stream(IDS[0], 0, 30, 2000, record_bytes=256) + encode(IDS[1], T0 + 1, 250, np.arange(90_000))
    lost = sum(len(read_traces(records[n])[0].samples) for n in (0, 400))
    records[0], records[400] = b"x" * 256, records[400][:77]
    with replayed(tmp_path / "site", [write(tmp_path / "a", [*records, records[5][:99]])]) as archive:
        assert [channel.samples for channel in archive.progress()] == [60_000 - lost, 90_000, 0]
        assert sum(archive.bad_packets().values()) == 3


@pytest.mark.parametrize(
    ("content", "cause"),
    [(None, "No such file"), (b"", "is empty"), (b"id,x_m,y_m\n" * 99, "is not miniSEED")],
)
def test_a_named_file_that_cannot_be_used_is_refused_before_anything_is_delivered(tmp_path, content, cause):
    if content is not None:
        write(tmp_path / "bad", [content])
    with pytest.raises(InputError, match=f"bad: .*{cause}"):
        FileSource([write(tmp_path / "good", stream(IDS[0], 0, 1)), tmp_path / "bad"])


def test_a_folder_without_recordings_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no miniSEED"):
        FileSource([tmp_path])


def test_sac_gives_the_waveform_at_its_time(tmp_path):
    with replayed(
        tmp_path / "site", [write_sac(tmp_path / "a.sac", IDS[1], "2026-03-02T00:00:10")]
    ) as archive:
        block = block_of(archive, 10, 30)
    assert block.valid[1, 5:-5].all()
    assert np.abs(block.samples[1] - waveform(np.arange(5000) / 250))[5:-5].max() < 100


def test_files_without_a_time_begin_at_1970_unless_they_would_collide(tmp_path):
    data = bytearray(write_sac(tmp_path / "a.sac", IDS[0]).read_bytes())
    data[280:304] = np.full(6, -12345, "<i4").tobytes()
    source = FileSource([write(tmp_path / "a.sac", [data])])
    assert "has no start time" in source.notes[0]
    assert traces_of(source)[0].start_ns == 0
    write(tmp_path / "b.sac", [data[:632], data[:631:-1]])
    with pytest.raises(InputError, match=r"a\.sac and .*b\.sac hold different .* state no start time"):
        FileSource([tmp_path])


def test_the_real_passive_line_is_stored_under_its_tables_ids(shared, tmp_path):
    line = shared / "field/passive-line"
    with replayed(tmp_path, [line], read_stations(line / "stations.csv").ids) as archive:
        assert [channel.samples for channel in archive.progress()] == [300_001] * 16


@pytest.mark.parametrize(("table", "third"), [(None, ".3.."), (range(1, 25), "XX.G03..DPZ")])
def test_numbered_channels_take_the_ids_of_a_table_numbered_from_one(shared, table, third):
    shot = sorted((shared / "field/wellington-shots").glob("*.dat"))[0]
    traces = traces_of(FileSource([shot], channel_ids=table and [f"XX.G{n:02}..DPZ" for n in table]))
    with pytest.warns(UserWarning):
        expected = obspy.read(shot)[2]
    (trace,) = [trace for trace in traces if trace.channel == third]
    assert np.array_equal(trace.samples, expected.data)
    assert trace.start_ns == expected.stats.starttime.ns - SECOND // 2


def test_seg_y_gives_its_published_samples(shared):
    path = shared / "field/formats/obspy-seg/one_trace_year_11.sgy"
    (trace,) = traces_of(FileSource([path]))
    assert np.array_equal(trace.samples, np.load(f"{path}.npy").ravel())


def test_memory_does_not_grow_with_the_file(tmp_path, small_batches):
    def peak_bytes(minutes):
        noise = np.random.default_rng(0).integers(-9999, 9999, minutes * 30_000)
        source = FileSource(
            [write(tmp_path / "a", [r for id_ in IDS for r in encode(id_, at(0), 500, noise)])]
        )
        tracemalloc.start()
        assert sum(len(payload) for d in source.deliveries() for payload in d.payloads) == source.total_bytes
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak

    assert peak_bytes(40) < 1.3 * peak_bytes(4)
