import pytest

from support.streaming import MemorySink
from vswatch.sources.handover import hand_over
from vswatch.sources.mqtt.session import Session

A, B = "mqtt://one:1883/a/#", "mqtt://one:1883/b/#"


async def start(sink, *names):
    """Each source that finds no cursor begins a session named after itself. Return each one's session."""
    await hand_over("site", names, dict(sink.cursors), sink)
    for name in names:
        sink.cursors[name] = sink.cursors.get(name) or Session(name).cursor
    return [Session.read(name, sink.cursors[name]).client_id for name in names]


async def test_two_sources_that_move_together_each_keep_their_own_session():
    await start(sink := MemorySink(), A, B)
    assert await start(sink, "mqtt://two:1883/b/#", "mqtt://two:1883/a/#") == [B, A]


async def test_an_added_source_takes_nothing_from_one_that_stays_or_from_another_protocol():
    await start(sink := MemorySink(), A, "seedlink://one:1883")
    assert await start(sink, B, A) == [B, A]


async def test_a_seedlink_cursor_follows_an_edit_of_the_host():
    sink = MemorySink()
    sink.cursors["seedlink://127.0.0.1:18000"] = '{"XX_G01":[7,9]}'
    await hand_over("site", ["seedlink://localhost:18000"], dict(sink.cursors), sink)
    assert sink.cursors["seedlink://localhost:18000"] == '{"XX_G01":[7,9]}'


async def test_a_removed_source_is_warned_of_once_and_finds_its_session_if_it_returns(caplog):
    await start(sink := MemorySink(), A, B)
    for _ in range(2):
        await start(sink, A)
    assert caplog.text.count(f"may go on queueing for the client {B}") == 1
    assert await start(sink, "mqtt://one:1883/c/#", B) == [A, B]


@pytest.mark.parametrize("commits", [0, 1, 2])
async def test_a_crash_in_the_middle_leaves_the_session_with_one_source(commits):
    await start(sink := MemorySink(), A)
    await hand_over("site", [B], dict(sink.cursors), crashed := MemorySink())
    for delivery in crashed.deliveries[:commits]:
        await sink.commit(delivery)
    assert await start(sink, B) == [A]
    assert not sink.cursors[A]
