"""A stack made as a head and a tail, against the windows of the whole record."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from support.station import SMALL
from surfwave import StackSettings
from surfwave.interferometry.windows import cut_windows
from vswatch.archive.archive import Archive
from vswatch.archive.block import read_block
from vswatch.delivery import Delivery
from vswatch.formats.miniseed import encode
from vswatch.pipeline import jobs
from vswatch.pipeline.digest import Digester
from vswatch.pipeline.parts import SavedHead, find_parts, head_end_ns
from vswatch.simulator.recording import Simulator
from vswatch.times import HOUR, MINUTE, SECOND

STACK_NS = 4 * MINUTE
START_NS, END_NS = SMALL.start_ns, SMALL.start_ns + STACK_NS
SETTINGS = StackSettings()


@cache
def traffic():
    return Simulator(SMALL).chunk(0, 240).samples


@pytest.fixture
def archive(tmp_path):
    with Archive(tmp_path / "site", SMALL.channel_ids) as opened:
        yield opened


def store(archive, from_s, to_s, channels=range(12), samples=None, every=1):
    stretch = (traffic() if samples is None else samples)[:, from_s * 250 : to_s * 250 : every]
    start_ns = START_NS + from_s * SECOND
    records = [r for n in channels for r in encode(SMALL.channel_ids[n], start_ns, 250 / every, stretch[n])]
    archive.settle([Delivery("test", records)])


def parts_of(archive, settings=SETTINGS):
    parts = find_parts(archive, START_NS, END_NS, settings.window_for(SMALL.layout))
    assert parts.tail
    return parts


def assert_as_if_whole(archive, settings=SETTINGS):
    block = read_block(archive.extract(START_NS, END_NS), 60)
    found, _ = Digester.of(SMALL.layout, settings, STACK_NS).whole(parts_of(archive, settings))
    expected = cut_windows(block.samples, block.valid & ~block.clipped, 250, found.frequency_hz)
    assert expected.present.mean() > 0.8
    assert np.array_equal(found.present, expected.present)
    assert found.step_s == expected.step_s
    # Each part has its own estimate of the digitiser's offset, a trace of which leaks into the band.
    assert np.allclose(
        found.spectra, expected.spectra, rtol=1e-4, atol=1e-3 * np.median(abs(expected.spectra))
    )


@pytest.mark.parametrize("window_s", [1, 1.37, 7])
def test_every_window_is_cut_once_across_the_seam(archive, window_s):
    store(archive, 0, 240)
    assert_as_if_whole(archive, StackSettings(window_s=window_s))


def test_gaps_around_the_seam_cost_the_same_windows(archive):
    for channel in range(12):
        store(archive, 0, 168 + channel, [channel])
        store(archive, 169 + channel, 240, [channel])
    assert_as_if_whole(archive)


def test_a_channel_that_is_sampled_too_slowly_in_the_tail_is_left_out_there(archive):
    store(archive, 0, 165)
    store(archive, 165, 240, range(1, 12))
    store(archive, 165, 240, [0], every=5)
    assert_as_if_whole(archive)


def test_faults_are_judged_over_both_parts(archive):
    samples, time_s = traffic().copy(), np.arange(240 * 250) / 250
    samples[2] = 7
    samples[3, : 200 * 250] = 7
    # Flat tops prove the limit in the head, where under 1% of the samples are at it. The tail only touches it.
    limit = 2 * abs(samples[4]).max()
    samples[4, (time_s < 100) & (np.arange(len(time_s)) % 500 < 3)] = limit
    samples[4, 200 * 250 :: 10] = limit
    store(archive, 0, 240, samples=samples)
    found = jobs.stack(parts_of(archive), SMALL.layout, SETTINGS)
    assert found.screening.state == ("ok", "ok", "dead", "ok", "clipped", *["ok"] * 7)
    faulty = np.isin(found.stack.pairs, [2, 4]).any(axis=1)
    assert not found.stack.weights[:, faulty].any()
    assert found.stack.weights[:, ~faulty].any()


def same_stack(one, other):
    first, second = (jobs.stack(parts, SMALL.layout, SETTINGS).stack for parts in (one, other))
    return np.array_equal(first.spectra, second.spectra) and np.array_equal(first.weights, second.weights)


def test_a_saved_head_stands_in_for_its_records_and_late_ones_are_read_anew(archive, tmp_path):
    store(archive, 0, 190, range(1, 12))
    store(archive, 60, 190, [0])
    early, path = parts_of(archive).head, tmp_path / "head"
    jobs.save_head(early, STACK_NS, SMALL.layout, SETTINGS, path)
    store(archive, 190, 240)
    parts = parts_of(archive)
    assert parts.head == early
    assert same_stack(
        replace(parts, head=replace(early, channels=((),) * 12), saved=SavedHead(path, ())), parts
    )

    store(archive, 0, 60, [0])
    parts = parts_of(archive)
    assert same_stack(replace(parts, saved=SavedHead(path, (0,))), parts)
    assert not same_stack(replace(parts, saved=SavedHead(path, ())), parts)


@pytest.mark.parametrize("kept", [None, 0, 0.5, 0.99999])
def test_a_head_file_that_is_gone_or_cut_short_only_costs_time(archive, tmp_path, kept):
    store(archive, 0, 240)
    parts, path = parts_of(archive), tmp_path / "head"
    if kept is not None:
        jobs.save_head(parts.head, STACK_NS, SMALL.layout, SETTINGS, path)
        path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    assert same_stack(replace(parts, saved=SavedHead(path, ())), parts)


def test_only_long_stacks_of_short_windows_have_a_tail():
    assert head_end_ns(0, 10 * MINUTE, 1) == 9 * MINUTE
    assert head_end_ns(0, HOUR, 1) == 54 * MINUTE
    assert head_end_ns(0, 2 * MINUTE, 1) == 2 * MINUTE
    assert head_end_ns(0, HOUR, 60) == HOUR
