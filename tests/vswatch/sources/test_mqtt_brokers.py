"""The subscriber against the limits and habits of stock brokers: mosquitto and RabbitMQ."""

import asyncio
import contextlib
import json
import time

import paho.mqtt.publish
import pytest

from support.rabbitmq import RabbitMq
from support.station import Station, wait_until
from support.streaming import CHANNELS, MemorySink, Mosquitto, make_records, running, until
from vswatch.archive.archive import Archive
from vswatch.config.sources import MqttSettings
from vswatch.delivery import Delivery
from vswatch.simulator.mqtt_publisher import MqttPublisher
from vswatch.sources.handover import hand_over
from vswatch.sources.opening import open_source
from vswatch.times import SECOND


@pytest.fixture(scope="module")
def rabbitmq(program, tmp_path_factory, free_port):
    with RabbitMq(program("rabbitmq-server"), tmp_path_factory.mktemp("rabbitmq"), free_port) as broker:
        yield broker


@pytest.fixture
def mosquitto(program, tmp_path, free_port):
    """With its defaults, but for these lines."""
    return lambda lines="": Mosquitto(
        program("mosquitto"), tmp_path, free_port(), f"allow_anonymous true\n{lines}"
    )


@pytest.fixture(params=["mosquitto", "rabbitmq"])
def broker(request):
    if request.param == "rabbitmq":
        yield request.getfixturevalue("rabbitmq")
    else:
        with request.getfixturevalue("mosquitto")() as started:
            yield started


@pytest.fixture
def topic(tmp_path):
    """One for each test, since they share RabbitMQ."""
    return tmp_path.name


@pytest.fixture
def brisk(monkeypatch):
    monkeypatch.setattr("vswatch.sources.mqtt.gathering.BATCH_S", 0.05)


@contextlib.asynccontextmanager
async def daemon(sink, port, topic, host="127.0.0.1", **settings):
    """A site with one source, started as the daemon does."""
    source = open_source(MqttSettings(host=host, port=port, topic=f"{topic}/#", **settings), "site", CHANNELS)
    await hand_over("site", [source.name], dict(sink.cursors), sink)
    async with running(source, sink):
        await until(lambda: source.link.connected)
        yield source.link


class SlowSink(MemorySink):
    """The broker has time to act on acknowledgements before the next read."""

    async def commit(self, delivery):
        await super().commit(delivery)
        await asyncio.sleep(0.05)


async def publish(port, topic, records):
    async with MqttPublisher(MqttSettings(host="127.0.0.1", port=port, topic=topic)) as node:
        await node.feed(records)


async def test_a_full_window_of_rabbitmq_is_committed_without_a_rest(rabbitmq, topic, monkeypatch):
    records, sink, rests, sleep = make_records(250), MemorySink(), [], asyncio.sleep

    async def counted_sleep(seconds):
        rests.extend([seconds] if seconds and asyncio.current_task() is not test else [])
        await sleep(seconds)

    async with daemon(sink, rabbitmq.port, topic):
        pass
    await publish(rabbitmq.port, topic, records)
    test = asyncio.current_task()
    monkeypatch.setattr(asyncio, "sleep", counted_sleep)
    async with daemon(sink, rabbitmq.port, topic):
        await sink.holds(records)
    # Of a hundred windows, only the one that is measured is waited on. The longer rests are the keepalive's.
    assert max(len(delivery.payloads) for delivery in sink.deliveries) == 10
    assert len([one for one in rests if one < 1]) < 10


async def test_a_steady_stream_through_a_large_window_is_still_batched(mosquitto, topic):
    records, sink = make_records(75), MemorySink()
    with mosquitto() as broker:
        async with (
            daemon(sink, broker.port, topic),
            MqttPublisher(MqttSettings(host="127.0.0.1", port=broker.port, topic=topic)) as node,
        ):
            for record in records:
                await node.feed([record])
                await asyncio.sleep(0.003)
            await sink.holds(records)
    assert len([one for one in sink.deliveries if one.payloads]) <= len(records) / 10


async def test_stock_mosquitto_drops_nothing_for_a_client_that_pauses(mosquitto, topic):
    # They are large enough to overflow the kernel's buffers, and as many as the broker holds: 1000 in flight
    # and 1000 queued.
    records, sink = make_records(500, record_bytes=8192), SlowSink()
    with mosquitto() as broker:
        async with daemon(sink, broker.port, topic):
            sink.has_room.clear()
            await publish(broker.port, topic, records[:1])
            await until(lambda: sink.blocked)
            await publish(broker.port, topic, records[1:])
            sink.has_room.set()
            await until(lambda: sum(len(one.payloads) for one in sink.deliveries) >= len(records))
    assert sink.records == records


async def test_a_session_that_the_broker_has_lost_is_reported_once(broker, topic, brisk, caplog):
    sink = MemorySink()
    for _ in range(2):
        async with daemon(sink, broker.port, topic, client_id=topic) as link:
            assert link.losses == 0
    # A clean start under the same id ends the session, as expiry or a restart without persistence does.
    await asyncio.to_thread(
        paho.mqtt.publish.single, "other", qos=1, hostname="127.0.0.1", port=broker.port, client_id=topic
    )
    async with daemon(sink, broker.port, topic, client_id=topic) as link:
        await publish(broker.port, topic, records := make_records(1))
        await sink.holds(records)
    assert link.losses == 1
    assert "the broker no longer had the session" in link.last_loss
    assert caplog.text.count(link.last_loss) == 1


async def test_a_broker_that_restarts_without_persistence_is_said_to_have_lost_data(mosquitto, topic):
    with (broker := mosquitto()):
        async with daemon(MemorySink(), broker.port, topic) as link:
            broker.__exit__()
            with broker:
                await until(lambda: link.reconnects and link.connected)
    assert link.losses == 1


async def test_rabbitmqs_shorter_expiry_is_said(rabbitmq, topic, caplog):
    async with daemon(MemorySink(), rabbitmq.port, topic) as link:
        (caution,) = link.cautions
    assert "keeps the session for only 1d" in caution
    assert caution in caplog.text


@pytest.mark.parametrize(("lines", "cautions"), [("", 0), ("max_qos 0\n", 1)])
async def test_a_broker_that_grants_no_qos_is_said_to(mosquitto, topic, lines, cautions):
    with mosquitto(lines) as broker:
        async with daemon(MemorySink(), broker.port, topic) as link:
            assert ["only QoS 0" in one for one in link.cautions] == [True] * cautions


@pytest.mark.parametrize("settings", [{}, {"client_id": "chosen"}], ids=["made", "chosen"])
async def test_edits_of_host_and_topic_keep_the_queue_and_change_the_subscription(
    broker, topic, brisk, settings
):
    queued, unwanted, wanted = (make_records(5, first_s) for first_s in (0, 5, 10))
    sink, old = MemorySink(), f"{topic}-old"
    async with daemon(sink, broker.port, old, **settings):
        pass
    await publish(broker.port, old, queued)
    async with daemon(sink, broker.port, topic, host="localhost", **settings) as link:
        # The broker has dealt with the change once it has had the acknowledgements that follow it.
        await publish(broker.port, topic, first := make_records(5, 15))
        await sink.holds(queued + first)
        await publish(broker.port, old, unwanted)
        await publish(broker.port, topic, wanted)
        await sink.holds(wanted)
    async with daemon(sink, broker.port, topic, host="localhost", **settings) as again:
        await publish(broker.port, topic, last := make_records(1, 20))
        await sink.holds(last)
    assert not set(unwanted) & set(sink.records)
    assert (link.losses, link.reconnects, again.losses, again.reconnects) == (0, 0, 0, 0)


@pytest.mark.parametrize("edited", [False, True])
async def test_the_session_of_the_last_release_goes_on(mosquitto, topic, brisk, edited):
    records, sink, client_id = make_records(5), MemorySink(), "vswatch0123456789abcdef"
    with mosquitto() as broker:
        async with daemon(MemorySink(), broker.port, topic, client_id=client_id):
            pass
        sink.cursors[f"mqtt://127.0.0.1:{broker.port}/{topic}/#"] = client_id
        await publish(broker.port, topic, records)
        now = "edited" if edited else topic
        async with daemon(sink, broker.port, now, "localhost" if edited else "127.0.0.1") as link:
            await sink.holds(records)
            await publish(broker.port, topic, later := make_records(1, 5))
            await publish(broker.port, now, last := make_records(1, 6))
            await sink.holds(last)
    assert link.losses == 0
    assert (later[0] in sink.records) != edited


async def test_a_move_to_another_broker_names_what_is_left_behind(mosquitto, topic):
    sink = MemorySink()
    with mosquitto() as first:
        async with daemon(sink, first.port, topic):
            pass
    with mosquitto() as second:
        async with daemon(sink, second.port, topic) as link:
            assert f"the session that was on 127.0.0.1:{first.port}" in link.last_loss


async def test_a_change_of_client_id_names_the_session_that_is_left_behind(mosquitto, topic):
    sink = MemorySink()
    with mosquitto() as broker:
        async with daemon(sink, broker.port, topic, client_id="shared"):
            pass
        async with daemon(sink, broker.port, topic) as link:
            assert "the session shared is left on" in link.last_loss


async def test_a_daemon_whose_host_was_edited_stores_what_was_queued_and_shows_its_lag(
    mosquitto, topic, tmp_path
):
    records = make_records(5, channels=CHANNELS[:1])
    with mosquitto() as broker:
        async with daemon(sink := MemorySink(), broker.port, topic):
            pass
        await publish(broker.port, topic, records)
        source = {"type": "mqtt", "host": "localhost", "port": broker.port, "topic": f"{topic}/#"}
        with Station(tmp_path / "station", sources=[source]) as station:
            with Archive(station.folder / "data/trial", CHANNELS[:1]) as archive:
                for name, cursor in sink.cursors.items():
                    archive.accept(Delivery(name, (), cursor=cursor))
            station.start()
            wait_until(lambda: station.metric("vswatch_samples_total") == 500)
            (shown,) = json.loads(station.get("/api/v1/sites/trial"))["health"]["sources"]
    assert shown["losses"] == 0
    assert shown["lag_s"] == pytest.approx(time.time() - records[2].end_ns / SECOND, abs=60)
