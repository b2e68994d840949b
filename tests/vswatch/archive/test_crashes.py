import random
import resource
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from support import packets
from support.packets import IDS, at, block_of, same_blocks, send, send_all, stream, unsettled_bytes
from vswatch.archive.archive import Archive
from vswatch.delivery import Delivery
from vswatch.formats.miniseed import read_traces
from vswatch.times import MINUTE

WRITER = """
import sys
from pathlib import Path
from support.packets import IDS, stream
from vswatch.archive.archive import Archive
from vswatch.delivery import Delivery

archive = Archive(Path(sys.argv[1]), IDS)
for second in range(int(archive.cursor("test") or 0), 100_000):
    archive.accept(Delivery("test", [r for id_ in IDS for r in stream(id_, second, 1)], cursor=str(second + 1)))
    print(second + 1, flush=True)
    archive.settle()
"""
TEARER = """
import os, signal, sys
from pathlib import Path
from support.packets import IDS, send_all
from vswatch.archive.archive import Archive

def tear(descriptor, data, offset, write=os.pwrite):
    write(descriptor, data[:700], offset)
    os.kill(os.getpid(), signal.SIGKILL)

os.pwrite = tear
send_all(Archive(Path(sys.argv[1]), IDS), 20, 20)
"""


def launch(script, folder):
    command = [sys.executable, "-c", script, folder]
    return subprocess.Popen(command, cwd=Path(packets.__file__).parents[1], stdout=subprocess.PIPE)


def day_files(folder):
    return {path.name: path.read_bytes() for path in (folder / "sds").rglob("*.D.2026.*")}


@contextmanager
def files_limited_to(size):
    """Writes past this size fail, as they do on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_kills_at_random_moments_lose_nothing_acknowledged_and_leave_the_same_files(archive, tmp_path):
    delays, acknowledged = random.Random(0), 0
    for _ in range(10):
        with launch(WRITER, tmp_path / "killed") as writer:
            first = int(writer.stdout.readline())
            time.sleep(delays.uniform(0, 0.03))
            writer.kill()
            assert first > acknowledged
            acknowledged = max([first, *map(int, writer.stdout.read().split())])
    with Archive(tmp_path / "killed", IDS) as killed:
        killed.settle()
        seconds = int(killed.cursor("test"))
        assert seconds >= acknowledged
        send(archive, [r for second in range(seconds) for id_ in IDS for r in stream(id_, second, 1)])
        assert killed.progress() == archive.progress()
        assert killed.changes(0, MINUTE).starts_ns == archive.changes(0, MINUTE).starts_ns
        assert day_files(killed.folder) == day_files(archive.folder)


def test_a_torn_last_record_is_cut_off_at_the_next_start_and_written_again(tmp_path):
    with Archive(tmp_path, IDS) as archive:
        send_all(archive, 0, 20)
    whole = day_files(tmp_path)
    with launch(TEARER, tmp_path) as writer:
        assert writer.wait(120) == -9
    assert day_files(tmp_path) != whole
    with Archive(tmp_path, IDS) as archive:
        assert day_files(tmp_path) == whole
        archive.settle()
    assert [len(t.samples) for data in day_files(tmp_path).values() for t in read_traces(data)] == [2000] * 3


def test_a_full_disk_refuses_a_delivery_whole_and_takes_it_once_there_is_room(archive):
    delivery = Delivery("test", stream(IDS[0], 0, 100, 2000), cursor="1")
    with files_limited_to(300_000), pytest.raises(OSError, match="store cannot be used"):
        archive.accept(delivery)
    assert (archive.cursor("test"), unsettled_bytes(archive)) == (None, 0)
    archive.accept(delivery)
    archive.settle()
    assert (archive.cursor("test"), archive.progress()[0].samples) == ("1", 200_000)


def test_a_disk_that_fills_in_mid_batch_keeps_the_journal_and_no_half_record(archive):
    archive.settle([Delivery("test", stream(IDS[0], 0, 20) + stream(IDS[1], 0, 200, 2000))])
    before, files = archive.progress(), day_files(archive.folder)
    archive.accept(Delivery("test", stream(IDS[0], 20, 20) + stream(IDS[1], 200, 1, 2000)))
    with files_limited_to(max(map(len, files.values())) + 700), pytest.raises(OSError, match="too large"):
        archive.settle()
    assert (archive.progress(), day_files(archive.folder)) == (before, files)
    archive.settle()
    assert [channel.samples for channel in archive.progress()] == [10_000, 402_000, 0]


@pytest.mark.parametrize("size", [0, 700])
def test_a_file_deleted_or_cut_by_hand_is_a_gap_and_storing_goes_on(archive, size):
    send_all(archive, 0, 30, rate_hz=250)
    (file,) = (archive.folder / "sds").rglob("XX.G00*")
    file.write_bytes(file.read_bytes()[:size]) if size else file.unlink()
    assert block_of(archive, 0, 30).valid.mean(axis=1).round(1).tolist() == [0, 1, 1]
    send_all(archive, 30, 30, rate_hz=250)
    assert block_of(archive, 0, 60).valid.mean(axis=1).round(1).tolist() == [0.5, 1, 1]
    assert read_traces(file.read_bytes())[0].start_ns == at(30)


def test_day_files_whose_index_was_lost_are_not_overwritten_and_can_be_replayed(tmp_path):
    with Archive(tmp_path, IDS) as archive:
        send_all(archive, 0, 20)
        expected, files = block_of(archive, 0, 20), day_files(tmp_path)
    (tmp_path / "archive.sqlite").unlink()
    with Archive(tmp_path, IDS) as archive:
        send_all(archive, 20, 20)
        assert all(data.startswith(files[name]) for name, data in day_files(tmp_path).items())
        send(archive, list(files.values()))
        assert same_blocks(block_of(archive, 0, 20), expected)
