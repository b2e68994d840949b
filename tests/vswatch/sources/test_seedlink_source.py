"""The client against servers that misbehave as real ones do."""

import asyncio
import contextlib
import logging
import ssl
import time
from datetime import datetime

import pytest

from support.streaming import CHANNELS, START_NS, MemorySink, make_certificate, make_records, running, until
from vswatch.config.sources import SeedLinkSettings
from vswatch.errors import InputError
from vswatch.simulator.seedlink_server import SeedLinkServer
from vswatch.sources.opening import open_source
from vswatch.times import DAY, SECOND, from_datetime


def source_for(port, channels=CHANNELS, **settings):
    return open_source(SeedLinkSettings(host="127.0.0.1", port=port, **settings), "site", channels)


@contextlib.asynccontextmanager
async def listening(attend):
    async def guarded(reader, writer):
        with contextlib.suppress(OSError, asyncio.IncompleteReadError), contextlib.closing(writer):
            await attend(reader, writer)

    # Since Python 3.12, leaving the server's own context waits for every connection, and some doubles never end theirs.
    with contextlib.closing(await asyncio.start_server(guarded, "127.0.0.1", 0)) as server:
        yield server.sockets[0].getsockname()[1]


class Version3Server:
    """A server written apart from ours. `ring` maps numbers to records, and `habit` is how it resumes.

    waits: takes a number as it is, and stays silent until it gets there.
    jumps: goes to live data if it does not hold the number.
    ringserver: has one position for all stations, from the newest number that it holds, else the oldest time.
    """

    def __init__(self, habit, records=(), unknown=()):
        self.habit, self.unknown, self.ring = habit, unknown, dict(enumerate(records))
        self.commands, self.cut_after, self.stalls = [], None, False

    def add(self, records):
        self.ring.update(enumerate(records, max(self.ring) + 1))

    async def __call__(self, reader, writer):
        wishes, station = {}, None
        while (words := (await reader.readuntil(b"\n")).decode().split()) != ["END"]:
            self.commands.append(" ".join(words))
            if words[0] == "HELLO":
                writer.write(f"SeedLink v3.1 ({self.habit})\r\ntest\r\n".encode())
                continue
            if set(words) & {"ALL", *self.unknown}:
                writer.write(b"ERROR\r\n")
                continue
            writer.write(b"OK\r\n")
            if words[0] == "STATION":
                station = words[1]
            elif words[0] == "TIME":
                wishes[station] = (
                    None,
                    from_datetime(datetime.strptime(words[1] + "Z", "%Y,%m,%d,%H,%M,%S%z")),
                )
            elif words[0] == "DATA":
                wishes[station] = (int(words[1], 16) if words[1:] else max(self.ring) + 1, 0)
        await self.stream(self.starts(wishes), reader, writer)

    def starts(self, wishes):
        live = max(self.ring) + 1
        if self.habit == "ringserver":
            held = [number for number, _ in wishes.values() if number in self.ring]
            oldest = min((ns for number, ns in wishes.values() if number is None), default=2**63)
            by_time = min((number for number, one in self.ring.items() if one.end_ns > oldest), default=live)
            return dict.fromkeys(wishes, (max(held, default=by_time), 0))
        return {
            station: (live if self.habit == "jumps" and number not in [None, *self.ring] else number or 0, ns)
            for station, (number, ns) in wishes.items()
        }

    async def stream(self, starts, reader, writer):
        position, sent = 0, 0
        while not reader.at_eof() and not writer.is_closing():
            for number, record in [item for item in self.ring.items() if item[0] >= position]:
                position, (first, since_ns) = number + 1, starts.get(record.channel.split(".")[1], (2**63, 0))
                if number >= first and record.end_ns > since_ns:
                    sent += 1
                    writer.write(
                        (b"SL%06X" % number + record.data)[: 200 if sent == self.cut_after else None]
                    )
                    if sent == self.cut_after:
                        return await reader.read() if self.stalls else None
            await asyncio.sleep(0.02)
        return None


HABITS = ["waits", "jumps", "ringserver"]


@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.parametrize("stalls", [False, True])
async def test_a_packet_cut_short_or_left_hanging_arrives_on_the_next_connection(habit, stalls):
    records, sink = make_records(25), MemorySink()
    server = Version3Server(habit, records)
    server.cut_after, server.stalls = 60, stalls
    async with listening(server) as port, running(source := source_for(port, timeout="3s"), sink):
        await sink.holds(records)
    assert sink.records == records
    assert source.link.reconnects >= 1


@pytest.mark.parametrize("habit", HABITS)
@pytest.mark.parametrize("seconds_after", [5, 40])
async def test_a_server_that_restarts_and_reuses_its_numbers_loses_nothing(habit, seconds_after):
    before, after, sink = make_records(20), make_records(seconds_after, 20), MemorySink()
    server = Version3Server(habit, before)
    async with listening(server) as port:
        async with running(source_for(port), sink):
            await sink.holds(before)
        server.ring = dict(enumerate(after))
        async with running(source := source_for(port, timeout="1s"), sink):
            await sink.holds(after)
    assert source.link.losses == 0


@pytest.mark.parametrize("habit", HABITS)
async def test_a_ring_that_has_run_over_gives_all_that_it_holds_and_the_rest_is_reported(habit):
    before, after, sink = make_records(5), make_records(5, 3000), MemorySink()
    server = Version3Server(habit, before)
    async with listening(server) as port:
        async with running(source_for(port), sink):
            await sink.holds(before)
        server.ring = dict(enumerate(after, 12_000))
        async with running(source := source_for(port, timeout="1s"), sink):
            await sink.holds(after)
    assert "up to 2995.0 s of XX_G01, XX_G02, XX_G03, between 2026-03-02T12:00:05Z" in source.link.last_loss


@pytest.mark.parametrize("habit", HABITS)
async def test_neither_a_stamp_in_the_future_nor_a_late_backlog_nor_a_dead_station_upsets_a_resume(habit):
    future = make_records(1, channels=CHANNELS[:1], start_ns=START_NS + 9000 * DAY)
    before = make_records(2) + make_records(10, 7200, CHANNELS[:1]) + future
    after, sink = make_records(10, 3600, CHANNELS[:1]) + make_records(10, 7210, CHANNELS[:1]), MemorySink()
    server = Version3Server(habit, before)
    async with listening(server) as port:
        for records in (before, after):
            server.add(after if records is after else [])
            async with running(source_for(port, [*CHANNELS, "XX.NONE..DPZ"]), sink):
                await sink.holds(records)
    assert sink.records == before + after


async def test_a_bad_record_is_set_aside_and_the_rest_flows():
    records, sink = make_records(5), MemorySink()
    damaged = type(records[0])(CHANNELS[0], 0, START_NS + SECOND, 100, b"\xff" * 512)
    async with (
        listening(Version3Server("waits", [*records[:9], damaged, *records[9:]])) as port,
        running(source := source_for(port), sink),
    ):
        await sink.holds(records)
    assert [reject.reason for reject in sink.rejects] == ["framing"]
    assert source.link.reconnects == 0


async def test_a_refused_station_is_named_and_the_others_flow(caplog):
    records, sink = make_records(3), MemorySink()
    async with (
        listening(Version3Server("waits", records, unknown=["G02"])) as port,
        running(source_for(port), sink),
    ):
        await sink.holds([one for one in records if "G02" not in one.channel])
    assert "refused station XX_G02" in caplog.text


async def test_a_server_without_time_windows_gives_live_data():
    server, sink = Version3Server("waits", make_records(1), unknown=["TIME"]), MemorySink()
    async with listening(server) as port, running(source := source_for(port), sink):
        await until(lambda: source.link.connected)
        server.add(records := make_records(2, 1))
        await sink.holds(records)
    assert "refused every request for past data of XX_G01, XX_G02, XX_G03" in source.link.cautions[0]


async def test_a_server_that_answers_a_start_after_refusing_every_station_is_no_uni_station_one():
    async with (
        listening(Version3Server("waits", make_records(1), unknown=["STATION"])) as port,
        running(source := source_for(port), MemorySink()),
    ):
        await until(lambda: "check the ids" in (source.link.problem or ""))


@pytest.mark.parametrize("protocol", [3, 4])
async def test_sequence_numbers_may_wrap_while_the_daemon_is_away(protocol):
    sink, batches = MemorySink(), [make_records(5, first_s) for first_s in (0, 5, 10)]
    async with SeedLinkServer(first_sequence=2**24 - 30) as server:
        for records in batches:
            server.append(records)
            async with running(source_for(server.port, protocol=protocol), sink):
                await sink.holds(records)
    assert sink.records == make_records(15)


@pytest.mark.parametrize("protocol", [3, 4])
async def test_backfill_limits_how_far_back_a_new_station_is_read(protocol):
    now_ns, sink = time.time_ns() // SECOND * SECOND, MemorySink()
    old, recent = make_records(2, -7200, start_ns=now_ns), make_records(2, -600, start_ns=now_ns)
    async with SeedLinkServer() as server:
        server.append(old + recent)
        async with running(source_for(server.port, protocol=protocol, backfill="1h"), sink):
            await sink.holds(recent)
    assert sink.records == recent


@pytest.mark.parametrize("protocol", [3, 4])
async def test_keepalive_holds_a_quiet_connection_open(protocol):
    async with (
        SeedLinkServer() as server,
        running(source := source_for(server.port, protocol=protocol, timeout="2s"), MemorySink()),
    ):
        await server.wait_for_clients()
        await asyncio.sleep(3)
        assert (source.link.connected, source.link.reconnects) == (True, 0)


async def test_time_spent_on_a_full_disk_is_not_the_servers_silence():
    records, sink = make_records(5), MemorySink()
    sink.has_room.clear()
    async with SeedLinkServer() as server, running(source := source_for(server.port, timeout="2s"), sink):
        server.append(records)
        await until(lambda: sink.blocked)
        await asyncio.sleep(2.2)
        sink.has_room.set()
        await asyncio.sleep(0.5)
        server.append(more := make_records(1, 5))
        await sink.holds(records + more)
    assert source.link.reconnects == 0


@pytest.mark.parametrize(
    ("answer", "problem"),
    [
        (b"", "no answer in time"),
        (b"HTTP/1.1 400 \x1b[2JBad Request\r\n", "no SeedLink server (it said 'HTTP/1.1 400 ?[2JBad"),
        (b"x" * 100_000, "its answer has no end"),
        (b"SeedLink v3.1\r\ntest\r\n" + b"ERROR\r\n" * 4, "refused every station"),
        (b"SeedLink v3.1\r\ntest\r\n" + b"OK\r\n" * 9, "was silent for 1 s"),
        (b"SeedLink v3.1\r\ntest\r\n" + b"OK\r\n" * 9 + b"ERROR\r\n", "ended the stream with ERROR"),
    ],
    ids=["mute", "http", "endless", "refusing", "silent", "error"],
)
async def test_a_useless_server_is_described_and_tried_again(answer, problem):
    async def attend(reader, writer):
        writer.write(answer)
        await reader.read()

    async with listening(attend) as port, running(source := source_for(port, timeout="1s"), MemorySink()):
        await until(lambda: problem in (source.link.problem or ""))
        await until(lambda: source.link.reconnects)


async def test_an_absent_server_is_tried_ever_more_slowly_and_logged_once(free_port, caplog):
    port, sink, began = free_port(), MemorySink(), time.monotonic()
    async with running(source := source_for(port), sink):
        await until(lambda: source.link.reconnects >= 4)
        assert time.monotonic() - began >= (0.1 + 0.2 + 0.4 + 0.8) / 2
        assert not source.link.connected
        async with SeedLinkServer(port=port) as server:
            server.append(records := make_records(1))
            await sink.holds(records)
            assert source.link.problem is None
    assert [one.levelno for one in caplog.records if "refused" in one.message] == [logging.WARNING]


@pytest.mark.parametrize(
    ("address", "trusted", "works"),
    [("127.0.0.1", True, True), ("127.0.0.1", False, False), ("127.0.0.2", True, False)],
)
async def test_tls_needs_a_trusted_certificate_for_the_right_name(program, tmp_path, address, trusted, works):
    certificate, key = make_certificate(program("openssl"), tmp_path, address=address)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    records, sink = make_records(300), MemorySink()
    async with SeedLinkServer(tls=context) as server:
        server.append(records)
        async with running(
            source := source_for(server.port, tls={"ca_file": certificate} if trusted else True), sink
        ):
            if works:
                await sink.holds(records)
                server.disconnect_clients()
                server.append(more := make_records(1, 300))
                await sink.holds(more)
            else:
                await until(lambda: "certificate is not trusted" in (source.link.problem or ""))
    assert bool(sink.records) == works


def test_a_missing_certificate_file_is_refused_before_anything_starts(tmp_path):
    with pytest.raises(InputError, match=r"none\.pem: cannot be read as certificates"):
        source_for(18000, tls={"ca_file": tmp_path / "none.pem"})
