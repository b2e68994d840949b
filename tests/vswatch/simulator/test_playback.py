"""`vswatch serve` and `vswatch publish`."""

import asyncio
import io
import math
import sys
import time

import numpy as np
import obspy
import pytest

from support.streaming import CHANNELS, START_NS, MemorySink, Mosquitto, make_records, running, until
from vswatch.config.sources import MqttSettings, SeedLinkSettings
from vswatch.formats.miniseed import encode, read_traces, split
from vswatch.simulator.playback import Playback
from vswatch.simulator.restamping import restamped
from vswatch.sources.opening import open_source
from vswatch.times import DAY, SECOND


def write(folder, records):
    for record in records:
        with (folder / f"{record.channel}.mseed").open("ab") as file:
            file.write(record.data)
    return folder


async def played(folder, speed, restamp=False):
    sent = []

    async def feed(records):
        sent.extend((time.time_ns(), record) for record in records)

    assert await Playback([folder], speed, restamp=restamp, for_seedlink=True).play(feed) == len(sent)
    return sent


async def test_records_are_merged_in_time_and_never_sent_early(tmp_path):
    began_ns = time.time_ns()
    sent = await played(write(tmp_path, make_records(11)), speed=20)
    assert {record for _, record in sent} == set(make_records(11))
    assert [record.end_ns for _, record in sent] == [record.end_ns for record in make_records(11)]
    assert all(at_ns - began_ns >= (record.start_ns - START_NS) / 20 for at_ns, record in sent)


async def test_a_break_of_a_year_is_not_waited_out(tmp_path):
    records = make_records(2) + make_records(2, start_ns=START_NS + 365 * DAY)
    assert len(await asyncio.wait_for(played(write(tmp_path, records), speed=10), 60)) == len(records)


@pytest.mark.parametrize("speed", [200, math.inf])
async def test_restamped_records_end_now_keep_their_samples_and_are_never_from_the_future(tmp_path, speed):
    records, began_ns = make_records(100, channels=CHANNELS[:2]), time.time_ns()
    sent = await played(write(tmp_path, records), speed, restamp=True)
    assert all(record.end_ns <= at_ns for at_ns, record in sent)
    assert sent[-1][1].end_ns > began_ns - SECOND
    before, after = (
        read_traces(b"".join(one.data for one in side)) for side in (records, [r for _, r in sent])
    )
    assert [one.samples.tolist() for one in after] == [one.samples.tolist() for one in before]
    (shift_ns,) = {new.start_ns - old.start_ns for new, old in zip(after, before, strict=True)}
    assert shift_ns % SECOND == 0


@pytest.mark.parametrize("byteorder", "<>")
def test_obspy_reads_a_restamped_record_at_its_new_time(byteorder):
    trace, file = obspy.Trace(np.arange(50, dtype=np.int32)), io.BytesIO()
    trace.stats.starttime = obspy.UTCDateTime("2023-12-31T23:59:58.123456")
    trace.write(file, "MSEED", reclen=512, byteorder=byteorder)
    moved = restamped(split(file.getvalue())[0], 60 * 86_400 + 2)
    assert obspy.read(io.BytesIO(moved.data))[0].stats.starttime == obspy.UTCDateTime(
        "2024-03-01T00:00:00.123456"
    )
    assert split(moved.data) == [moved]


@pytest.mark.parametrize("kind", [np.int32, np.float64])
def test_a_restamped_record_of_version_3_keeps_its_samples_and_a_sound_checksum(kind):
    samples = np.random.default_rng(0).integers(-999, 999, 2000).astype(kind)
    moved = [restamped(one, -7) for one in split(b"".join(encode(CHANNELS[0], START_NS + 1, 100, samples)))]
    (trace,) = read_traces(data := b"".join(one.data for one in moved))
    assert (trace.start_ns, trace.samples.tolist()) == (START_NS + 1 - 7 * SECOND, samples.tolist())
    assert split(data) == moved


async def test_long_records_are_cut_to_the_size_that_every_client_reads(tmp_path):
    samples = np.random.default_rng(0).integers(-999, 999, 5000)
    (tmp_path / "long.mseed").write_bytes(
        b"".join(encode(CHANNELS[0], START_NS, 100, samples, record_bytes=4096))
    )
    sent = [record.data for _, record in await played(tmp_path, math.inf)]
    assert {len(data) for data in sent} == {512}
    assert [trace.samples.tolist() for trace in read_traces(b"".join(sent))] == [samples.tolist()]


async def test_serve_streams_a_recording_and_stops_cleanly(tmp_path, free_port):
    records, sink, port = make_records(30), MemorySink(), free_port()
    command = [
        "-m",
        "vswatch",
        "serve",
        write(tmp_path, records),
        f"--listen=127.0.0.1:{port}",
        "--speed=inf",
    ]
    server = await asyncio.create_subprocess_exec(sys.executable, *command)
    try:
        async with running(
            open_source(SeedLinkSettings(host="127.0.0.1", port=port), "site", CHANNELS), sink
        ):
            await sink.holds(records)
    finally:
        server.terminate()
    assert await server.wait() == 0


async def test_publish_returns_once_the_broker_has_everything(tmp_path, free_port, program, vswatch):
    records, sink = make_records(30), MemorySink()
    (folder := tmp_path / "records").mkdir()
    with Mosquitto(program("mosquitto"), tmp_path, free_port()) as broker:
        settings = MqttSettings(host="127.0.0.1", port=broker.port, topic="road/XX/+/+/DPZ")
        async with running(source := open_source(settings, "site", CHANNELS), sink):
            await until(lambda: source.link.connected)
            options = [f"--broker=127.0.0.1:{broker.port}", "--topic=road", "--speed=inf"]
            done = await asyncio.to_thread(vswatch, "publish", write(folder, records), *options)
            await sink.holds(records)
    assert "confirmed all 120 records" in done.stderr


def test_publish_names_a_broker_that_is_not_there(tmp_path, free_port, vswatch):
    address = f"127.0.0.1:{free_port()}"
    done = vswatch("publish", write(tmp_path, make_records(1)), "--broker", address, status=2)
    assert f"--broker {address}: the connection was refused" in done.stderr
