import asyncio
import contextlib
import time

import numpy as np
import pytest

from support.passing_traffic import record, with_noise
from support.recorded_arrays import write_candidate
from support.streaming import MemorySink, Mosquitto, make_records, running, until
from support.streets import street
from vswatch.commands.check.checks import check_site
from vswatch.commands.check.listening import HeardSite, listen_to_sites
from vswatch.config.load import load_config
from vswatch.config.sources import MqttSettings
from vswatch.delivery import Delivery, Link
from vswatch.formats.miniseed import encode
from vswatch.simulator.mqtt_publisher import MqttPublisher
from vswatch.simulator.seedlink_server import SeedLinkServer
from vswatch.sources.opening import open_source
from vswatch.station.plan import plan_sites
from vswatch.times import SECOND

IDS = [f"XX.G{number:02}..DPZ" for number in range(12)]


def configure(folder, settings="", spacing_m=2):
    rows = "".join(f"{channel},{number * spacing_m},0\n" for number, channel in enumerate(IDS))
    (folder / "stations.csv").write_text("id,x_m,y_m\n" + rows)
    (folder / "vswatch.yaml").write_text(f"sites:\n  - {{name: road, stations: stations.csv, {settings}}}\n")
    return folder / "vswatch.yaml"


async def report(folder, settings="", spacing_m=2, every=None, first=None):
    """The verdicts on a second of each channel. `every` changes all the channels, and `first` one."""
    (plan,) = plan_sites(load_config(configure(folder, settings, spacing_m)))
    heard, now_ns = HeardSite(frozenset(IDS), links={"server": Link(connected=True)}), time.time_ns()
    for channel in IDS:
        sent = {"id": channel, "late_s": 0, "rate_hz": 250, "step": 1} | (every or {})
        sent |= (first or {}) if channel == IDS[0] else {}
        start_ns = max(now_ns - (1 + sent["late_s"]) * SECOND, 0) // 1000 * 1000
        samples = np.arange(sent["rate_hz"]) * sent["step"]
        await heard.commit(Delivery("server", encode(sent["id"], start_ns, sent["rate_hz"], samples)))
    return [f"{one.level} {one.subject} {one.text}" for one in check_site(plan, heard, now_ns)]


async def test_a_site_on_a_map_gets_a_link_to_check_its_place_by(tmp_path):
    (line,) = [
        each for each in await report(tmp_path, "origin: {latitude: 38, longitude: 127}") if " map " in each
    ]
    assert "XX.G00..DPZ stands at https://www.openstreetmap.org/?mlat=38.000000&mlon=127.000000" in line


@contextlib.asynccontextmanager
async def sending(feed):
    async def send():
        for second in range(3000):
            records = make_records(1, second, IDS)
            sent.extend(records)
            await feed(records)
            await asyncio.sleep(0.1)

    sent, task = [], asyncio.create_task(send())
    try:
        yield sent
    finally:
        task.cancel()


async def test_a_sound_site_passes_and_its_reach_and_disk_are_stated(tmp_path):
    lines = await report(tmp_path, "retention: {raw: 1h, stacks_size: 1MB}")
    assert [line.split(";")[0] for line in lines if not line.startswith("ok")] == [
        "warn wiring too few waves were heard to check polarity and order"
    ]
    assert "12 geophones in a line, 2 m apart and 22 m across" in lines[-3]
    # Twelve channels of 512 bytes a second.
    assert "a day takes 531 MB of records" in lines[-1]


@pytest.mark.parametrize(
    ("change", "finding"),
    [
        (
            {"first": {"id": "XX.G0..DPZ"}},
            ("FAIL channels", "nothing from XX.G00..DPZ", "instead: XX.G0..DPZ"),
        ),
        ({"first": {"step": 0}}, ("FAIL channels", "constant value from XX.G00..DPZ")),
        ({"first": {"rate_hz": 100}}, ("warn rate", "only 40 Hz", "sample at 150")),
        ({"first": {"late_s": -18}}, ("FAIL clocks XX.G00..DPZ", "ahead of the rest")),
        ({"first": {"late_s": 20}}, ("warn clocks XX.G00..DPZ", "behind the rest")),
        ({"first": {"late_s": 9 * 3600}}, ("FAIL clocks XX.G00..DPZ", "9 hours behind the rest")),
        ({"first": {"late_s": 10**10}}, ("FAIL clocks XX.G00..DPZ", "1970")),
        ({"every": {"late_s": -9 * 3600}}, ("FAIL clocks", "9 hours ahead of this computer")),
        ({"every": {"late_s": 3 * 86_400}}, ("warn clocks", "3 days old")),
        ({"spacing_m": 30, "settings": "band_hz: [10, 60]"}, ("warn band", "auto, or near [1.5, 8]")),
        ({"settings": "band_hz: [0.5, 3]"}, ("FAIL band 0.5 to 3 Hz", "on any ground")),
        ({"spacing_m": 30, "settings": "window: 1s"}, ("FAIL window 1 s", "1.5 Hz")),
        ({"spacing_m": 30, "settings": "stack: 20s"}, ("FAIL window", "4 windows of 7 s", "lengthen stack")),
        ({"every": {"rate_hz": 50}, "settings": "band_hz: [15, 60]"}, ("FAIL rate", "only 20 Hz")),
    ],
)
async def test_each_fault_is_named_and_nothing_else(tmp_path, change, finding):
    (line,) = [
        line
        for line in await report(tmp_path, **change)
        if not line.startswith("ok") and line.split()[1] not in ("disk", "imaging", "wiring")
    ]
    assert all(words in line for words in finding), line


@pytest.mark.parametrize(
    ("order", "signs", "finding"),
    [
        (range(12), [1] * 12, "ok the waves show no geophone"),
        ([*range(7), *range(11, 6, -1)], [1] * 12, "FAIL G07 to G11 are in reverse order"),
        (range(12), [1, 1, -1] * 4, "FAIL G02, G05, G08 and G11 have the opposite polarity"),
    ],
)
async def test_half_a_minute_of_traffic_shows_a_wiring_slip(tmp_path, order, signs, finding):
    (plan,) = plan_sites(load_config(configure(tmp_path)))
    heard, now_ns = HeardSite(frozenset(IDS), links={"server": Link(connected=True)}), time.time_ns()
    samples = street(kerbs=1, geophones_per_kerb=12, minutes=0.5, vehicles_per_minute=30).samples.astype("i4")
    for channel, row, sign in zip(IDS, order, signs, strict=True):
        await heard.commit(
            Delivery("server", encode(channel, now_ns // SECOND * SECOND, 250, sign * samples[row]))
        )
    (wiring,) = [each for each in check_site(plan, heard, now_ns) if each.subject == "wiring"]
    assert f"{wiring.level} {wiring.text}".startswith(finding)


def test_an_automatic_band_is_the_daemon_s_once_that_has_chosen_one(tmp_path, vswatch):
    write_candidate(tmp_path / "road", "along", with_noise(record("along"))[:12])
    config = tmp_path / "vswatch.yaml"
    config.write_text("sites: [{name: road, stations: road/stations.csv}]")
    assert "the first data will choose it; 20 to 60 Hz" in vswatch("check", config).stdout
    vswatch("replay", config, tmp_path / "road")
    # The line's longest wave, of 13.2 m, has 17 Hz.
    assert "15 to 60 Hz, chosen from the data" in vswatch("check", config).stdout


async def test_retention_beyond_the_disk_and_a_data_dir_that_is_a_file_are_caught(tmp_path):
    endless = "retention: {raw: 140y, raw_size: 900TB}"
    assert (await report(tmp_path, endless, every={"rate_hz": 50_000}))[-1].startswith("warn disk")
    (tmp_path / "data").touch()
    assert (await report(tmp_path))[-1].startswith("FAIL disk")


async def test_the_command_hears_live_data_only_and_stores_nothing(tmp_path, vswatch):
    async def feed(records):
        server.append(records)

    async with SeedLinkServer() as server, sending(feed):
        server.append(
            make_records(5, channels=IDS, start_ns=time.time_ns() // SECOND * SECOND + 3600 * SECOND)
        )
        config = configure(tmp_path, f"sources: [{{type: seedlink, host: 127.0.0.1, port: {server.port}}}]")
        done = await asyncio.to_thread(vswatch, "check", config)
    assert "12 of 12 heard" in done.stdout
    assert not (tmp_path / "data").exists()


def test_a_source_that_is_not_there_fails_the_command(tmp_path, free_port, vswatch):
    config = configure(tmp_path, f"sources: [{{type: seedlink, host: 127.0.0.1, port: {free_port()}}}]")
    assert "the connection was refused" in vswatch("check", config, status=1).stdout


@pytest.mark.parametrize("topic", ["geophones/#", "$share/city/geophones/#"])
async def test_checking_takes_neither_session_nor_messages_from_the_daemon(
    tmp_path, program, free_port, topic
):
    with Mosquitto(program("mosquitto"), tmp_path, free_port()) as broker:
        source = f'{{type: mqtt, host: 127.0.0.1, port: {broker.port}, topic: "{topic}", client_id: daemon}}'
        (plan,) = plan_sites(load_config(configure(tmp_path, f"sources: [{source}]")))
        daemon, sink = open_source(plan.settings.sources[0], "road", IDS), MemorySink()
        node = MqttPublisher(MqttSettings(host="127.0.0.1", port=broker.port, topic="geophones"))
        async with running(daemon, sink), node:
            await until(lambda: daemon.link.connected)
            async with sending(node.feed) as sent:
                (heard,) = await listen_to_sites([plan], 60)
            await sink.holds(sent[: -len(IDS)])
    assert heard.is_complete
    assert daemon.link.reconnects == 0
