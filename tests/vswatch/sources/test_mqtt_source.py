"""The subscriber against a real mosquitto."""

import asyncio
import contextlib
import json
import logging
import signal
import subprocess
import sys
from pathlib import Path

import paho.mqtt.publish
import pytest

from support.streaming import CHANNELS, MemorySink, Mosquitto, make_certificate, make_records, running, until
from vswatch.config.sources import MqttSettings
from vswatch.errors import InputError
from vswatch.formats.miniseed import split
from vswatch.simulator.mqtt_publisher import MqttPublisher
from vswatch.sources.mqtt.connection import connect
from vswatch.sources.mqtt.terms import BrokerAccess
from vswatch.sources.opening import open_source

SHIPPED = Path(__file__).parents[3] / "deploy/mosquitto/mosquitto.conf"
PASSWORD = "correct-horse-battery"
LOGIN = {"username": "vswatch", "password": {"env": "TEST_MQTT_PASSWORD"}}
# MQTT 5.0, sections 3.2 and 3.12.
CONNACK, PINGREQ = b"\x20\x03\x00\x00\x00", b"\xc0\x00"

# It stores its first delivery, and then hangs in a commit, to be killed there.
SUBSCRIBER = """
import asyncio, sys
from vswatch.config.sources import MqttSettings
from vswatch.sources.opening import open_source

class Sink:
    commits = 0

    async def cursor(self, source):
        return None

    async def commit(self, delivery):
        self.commits += bool(delivery.payloads)
        if self.commits > 1:
            print("hanging", flush=True)
            await asyncio.sleep(60)
            sys.exit(1)
        with open(sys.argv[2], "ab") as file:
            file.write(b"".join(delivery.payloads))

settings = MqttSettings(host="127.0.0.1", port=sys.argv[1], topic="geophones/#", client_id="victim")
asyncio.run(open_source(settings, "site", []).run(Sink()))
"""


@pytest.fixture
def mosquitto(program, tmp_path, free_port):
    return lambda *settings: Mosquitto(program("mosquitto"), tmp_path, free_port(), *settings)


@pytest.fixture
def passwords(program, tmp_path, monkeypatch):
    monkeypatch.setenv("TEST_MQTT_PASSWORD", PASSWORD)
    subprocess.run(
        [program("mosquitto_passwd"), "-b", "-c", tmp_path / "passwords", "vswatch", PASSWORD], check=True
    )
    return f"password_file {tmp_path / 'passwords'}\n"


def source_for(port, **settings):
    return open_source(
        MqttSettings(host="127.0.0.1", port=port, topic="geophones/#", **settings), "site", CHANNELS
    )


@contextlib.asynccontextmanager
async def subscribed(port, sink, **settings):
    async with running(source := source_for(port, **settings), sink):
        await until(lambda: source.link.connected)
        yield source


async def publish(port, records, **settings):
    async with MqttPublisher(
        MqttSettings(host="127.0.0.1", port=port, topic="geophones", **settings)
    ) as node:
        await node.feed(records)


async def publish_raw(port, *payloads, qos=1):
    messages = [("geophones/G01", payload, qos) for payload in payloads]
    await asyncio.to_thread(paho.mqtt.publish.multiple, messages, "127.0.0.1", port)


async def test_kill_9_in_the_middle_of_a_commit_loses_nothing(mosquitto, tmp_path):
    # More than four full batches, so that each victim has a second one to hang in.
    records, sink, stored = make_records(300, record_bytes=8192), MemorySink(), tmp_path / "stored.mseed"
    with mosquitto() as broker:
        async with subscribed(broker.port, sink, client_id="victim"):
            pass
        await publish(broker.port, records)
        for _ in range(2):
            command = ["-c", SUBSCRIBER, str(broker.port), stored]
            victim = await asyncio.create_subprocess_exec(sys.executable, *command, stdout=subprocess.PIPE)
            try:
                assert await asyncio.wait_for(victim.stdout.readline(), 60) == b"hanging\n"
            finally:
                victim.kill()
            assert await victim.wait() == -signal.SIGKILL
        missing = set(records) - set(split(stored.read_bytes()))
        assert 0 < len(missing) < len(records)
        async with subscribed(broker.port, sink, client_id="victim"):
            await sink.holds(missing)


async def test_what_was_stored_is_acknowledged_and_not_sent_again(mosquitto):
    first, second, sink = make_records(20), make_records(1, 20), MemorySink()
    with mosquitto() as broker:
        async with subscribed(broker.port, sink):
            await publish(broker.port, first)
            await sink.holds(first)
            # A socket that is closed at once may take the last acknowledgements with it.
            await publish(broker.port, second)
            await sink.holds(second)
        async with subscribed(broker.port, sink):
            await publish(broker.port, third := make_records(1, 21))
            await sink.holds(third)
    assert [one for one in sink.records if one in first] == first


async def test_two_installations_with_the_same_settings_each_get_everything(mosquitto):
    records, sinks = make_records(10), [MemorySink(), MemorySink()]
    with mosquitto() as broker:
        async with subscribed(broker.port, sinks[0]) as one, subscribed(broker.port, sinks[1]) as other:
            await publish(broker.port, records)
            for sink in sinks:
                await sink.holds(records)
    assert one.link.reconnects == other.link.reconnects == 0


async def test_the_shipped_configuration_outlasts_an_outage_and_a_restart(mosquitto, passwords, tmp_path):
    shipped = SHIPPED.read_text().replace("\nlistener 1883\n", "\n")
    for folder in ("/mosquitto/config", "/mosquitto/data"):
        shipped = shipped.replace(folder, str(tmp_path))
    records, sink = make_records(1500), MemorySink()
    with (broker := mosquitto(shipped)):
        async with subscribed(broker.port, sink, **LOGIN):
            pass
        await publish(broker.port, records, **LOGIN)
    with broker:
        async with subscribed(broker.port, sink, **LOGIN):
            await sink.holds(records)
        async with running(stranger := source_for(broker.port), MemorySink()):
            await until(lambda: "Not authorized" in (stranger.link.problem or ""))


async def test_a_broker_that_dies_during_a_commit_is_found_again(mosquitto):
    first, second, sink = make_records(5), make_records(5, 5), MemorySink()
    with (broker := mosquitto()):
        async with subscribed(broker.port, sink) as source:
            sink.has_room.clear()
            await publish(broker.port, first)
            await until(lambda: sink.blocked)
            broker.process.kill()
            broker.process.wait()
            with broker:
                sink.has_room.set()
                await until(lambda: source.link.reconnects and source.link.connected)
                await publish(broker.port, second)
                await sink.holds(second + split(b"".join(sink.deliveries[1].payloads)))


async def test_bad_payloads_are_set_aside_and_the_rest_flows(mosquitto, caplog):
    good = json.dumps({"id": CHANNELS[0], "time": 1_772_452_800, "rate_hz": 100, "samples": [1, 2]})
    sink = MemorySink()
    with mosquitto() as broker:
        async with subscribed(broker.port, sink, payload="json"):
            await publish_raw(broker.port, "{", "{", "{}", "0" * 5_000_000, good)
            await until(lambda: sink.records)
    assert [reject.reason for reject in sink.rejects] == ["unreadable", "unreadable", "mapping", "oversize"]
    assert caplog.text.count("was set aside") == 3


async def test_a_sender_without_qos_is_heard_and_warned_of(mosquitto, caplog):
    records, sink = make_records(2), MemorySink()
    with mosquitto() as broker:
        async with subscribed(broker.port, sink):
            await publish_raw(broker.port, *(record.data for record in records), qos=0)
            await sink.holds(records)
    assert caplog.text.count("publish with QoS 1") == 1


async def test_a_wrong_password_is_said_and_never_shown(mosquitto, passwords, monkeypatch, caplog):
    monkeypatch.setenv("TEST_MQTT_PASSWORD", "wrong-" + PASSWORD)
    caplog.set_level(logging.DEBUG)
    with mosquitto(passwords) as broker:
        async with running(source := source_for(broker.port, **LOGIN), MemorySink()):
            await until(lambda: source.link.reconnects)
    assert "check username and password" in source.link.problem
    assert PASSWORD not in caplog.text + repr(vars(source))


def test_a_missing_secret_is_refused_before_anything_starts():
    with pytest.raises(InputError, match="NO_SUCH_PASSWORD"):
        source_for(1883, username="vswatch", password={"env": "NO_SUCH_PASSWORD"})


async def test_tls_verifies_the_broker_and_presents_a_client_certificate(mosquitto, program, tmp_path):
    server, server_key = make_certificate(program("openssl"), tmp_path)
    client, client_key = make_certificate(program("openssl"), tmp_path, "client")
    settings = f"certfile {server}\nkeyfile {server_key}\ncafile {client}\nrequire_certificate true\n"
    tls = {"ca_file": server, "cert_file": client, "key_file": client_key}
    records, sink = make_records(100), MemorySink()
    with mosquitto(settings + "allow_anonymous true\n") as broker:
        async with subscribed(broker.port, sink, tls=tls):
            await publish(broker.port, records, tls=tls)
            await sink.holds(records)
        for wrong, problem in [(tls | {"ca_file": client}, "is not trusted"), (None, "speaks TLS")]:
            async with running(source := source_for(broker.port, tls=wrong), sink):
                await until(lambda: source.link.problem)
            assert problem in source.link.problem


@pytest.mark.parametrize("refusal", [b"\x20\x02\x00\x01", b""], ids=["answers", "hangs up"])
async def test_a_broker_without_mqtt_5_and_with_a_small_window_serves_as_well(mosquitto, refusal):
    async def copy(reader, writer):
        with contextlib.suppress(OSError), contextlib.closing(writer):
            while chunk := await reader.read(2**16):
                writer.write(chunk)

    async def only_version_3(reader, writer):
        start = await reader.readuntil(b"MQTT") + await reader.readexactly(1)
        if start[-1] == 5:
            writer.write(refusal)
            return writer.close()
        from_broker, to_broker = await asyncio.open_connection("127.0.0.1", broker.port)
        to_broker.write(start)
        return await asyncio.gather(copy(reader, to_broker), copy(from_broker, writer))

    before, meanwhile, sink = make_records(100), make_records(10, 100), MemorySink()
    with mosquitto() as broker:
        async with await asyncio.start_server(only_version_3, "127.0.0.1", 0) as proxy:
            port = proxy.sockets[0].getsockname()[1]
            async with subscribed(port, sink):
                await publish(broker.port, before)
                await sink.holds(before)
            await publish(broker.port, meanwhile)
            async with subscribed(port, sink):
                await sink.holds(meanwhile)


async def test_failed_attempts_leave_no_socket_open(mosquitto, passwords):
    def open_files():
        return len(list(Path("/dev/fd").iterdir()))

    with mosquitto(passwords) as broker:
        before = open_files()
        async with running(source := source_for(broker.port), MemorySink()):
            await until(lambda: source.link.reconnects >= 3)
        await until(lambda: open_files() <= before)


async def test_a_disk_that_stays_full_past_the_keepalive_loses_nothing(mosquitto, monkeypatch):
    monkeypatch.setattr("vswatch.sources.mqtt.terms.KEEPALIVE_S", 1)
    first, meanwhile, sink = make_records(5), make_records(5, 5), MemorySink()
    with mosquitto() as broker:
        async with subscribed(broker.port, sink):
            sink.has_room.clear()
            await publish(broker.port, first)
            await until(lambda: sink.blocked)
            await asyncio.sleep(3.5)
            await publish(broker.port, meanwhile)
            sink.has_room.set()
            await sink.holds(first + meanwhile)


def access_to(server):
    return BrokerAccess.read(
        MqttSettings(host="127.0.0.1", port=server.sockets[0].getsockname()[1], topic="#")
    )


async def test_a_quiet_connection_pings_the_broker(monkeypatch):
    monkeypatch.setattr("vswatch.sources.mqtt.terms.KEEPALIVE_S", 1)
    pinged = asyncio.Event()

    async def broker(reader, writer):
        with contextlib.closing(writer):
            await reader.read(1024)
            writer.write(CONNACK)
            await reader.readuntil(PINGREQ)
            pinged.set()

    async with (
        await asyncio.start_server(broker, "127.0.0.1", 0) as server,
        connect(access_to(server), "quiet", keep_session=False),
    ):
        await until(pinged.is_set)


async def test_the_socket_is_closed_although_the_broker_has_stopped_reading():
    writers = []

    async def broker(reader, writer):
        await reader.read(1024)
        writer.write(CONNACK)
        writers.append(writer)

    async with await asyncio.start_server(broker, "127.0.0.1", 0) as server:
        async with connect(access_to(server), "stuck", keep_session=False) as connection:
            stream = connection._socket()
            connection.publish("geophones", bytes(32 * 2**20))
        writers[0].close()
    assert stream.fileno() == -1


@pytest.mark.parametrize(
    "answer", [b"HTTP/1.1 400 Bad Request\r\n" * 9, b"\x20\x03\x00\x07\x00", b"\xff" * 9]
)
async def test_a_server_that_is_no_broker_is_tried_again_and_named_as_a_problem(answer):
    async def stranger(reader, writer):
        with contextlib.closing(writer):
            await reader.read(1024)
            writer.write(answer)

    async with (
        await asyncio.start_server(stranger, "127.0.0.1", 0) as server,
        running(source := source_for(server.sockets[0].getsockname()[1]), MemorySink()),
    ):
        await until(lambda: source.link.reconnects >= 1)
        assert source.link.problem
        assert not source.link.connected
