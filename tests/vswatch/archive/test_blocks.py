"""Expected samples are those of the waveform that the packets were drawn from."""

import io
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import obspy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from support.packets import (
    AMPLITUDE,
    IDS,
    T0,
    at,
    block_of,
    block_times_s,
    same_blocks,
    send,
    stamped,
    stream,
    waveform,
)
from surfwave.waveforms.block import block_rate_hz
from vswatch.archive.archive import Archive
from vswatch.archive.block import read_block
from vswatch.formats.miniseed import encode, split

# The three tones, all 3 microseconds late, would be this far off.
WITHIN = 2e-3 * AMPLITUDE


def error(block, channel=0, **options):
    difference = block.samples[channel] - waveform(block_times_s(block), **options)
    return np.abs(difference[block.valid[channel]]).max()


def masked_s(block, channel=0):
    """The stretches that are not valid, but for the five samples at either end."""
    edges = np.flatnonzero(np.diff(np.r_[False, ~block.valid[channel, 5:-5], False])) + 5
    return block_times_s(block)[edges].reshape(-1, 2)


def assert_masks(block, *stretches_s):
    """Each stretch is masked, with no more than the filter's reach around it."""
    found = masked_s(block)
    assert len(found) == len(stretches_s)
    for (first, last), (begin, end) in zip(found, stretches_s, strict=True):
        assert begin - 0.03 <= first <= begin - 0.01
        assert end + 0.01 <= last <= end + 0.03
    assert not block.samples[~block.valid].any()


@pytest.mark.parametrize("rate_hz", [200, 250, 300, 500, 512, 1000, 2000, 8000])
@pytest.mark.parametrize("start_s", [0, -0.001_337])
def test_any_rate_on_or_off_the_grid_gives_the_waveform_on_the_grid(archive, rate_hz, start_s):
    send(archive, stream(IDS[0], start_s, 4.1, rate_hz))
    block = block_of(archive, 0, 4)
    assert (block.start_ns, block.rate_hz, block.samples.shape) == (T0, 250, (3, 1000))
    assert error(block) < WITHIN
    assert block.valid[0, 10:-10].all()
    assert not block.valid[1:].any()
    assert block.top_hz.tolist() == [60, 0, 0]


def test_nothing_above_the_band_folds_into_it(archive):
    send(archive, stream(IDS[0], 0, 4, 2000, tones_hz=(190.5, 261, 740)))
    assert np.abs(block_of(archive, 0, 4).samples).max() < 3e-4 * AMPLITUDE


def test_a_slow_channel_says_how_high_it_is_valid(archive):
    send(archive, stream(IDS[0], 0, 8, 100, tones_hz=(5, 39)))
    block = block_of(archive, 0, 8)
    assert block.top_hz[0] == 40
    assert block.valid[0].mean() > 0.95
    assert error(block, tones_hz=(5, 39)) < WITHIN


def test_the_rate_follows_the_band():
    assert [block_rate_hz(top_hz) for top_hz in (12, 25, 30, 60, 100)] == [50, 100, 125, 250, 400]


@pytest.mark.parametrize("ppm", [50, -50])
@pytest.mark.parametrize(("rate_hz", "per_record"), [(2000, 100), (2000, 1800), (250, 1800)])
def test_a_drifting_crystal_with_honest_stamps_is_corrected(archive, rate_hz, per_record, ppm):
    true_s = np.arange(60 * rate_hz) / (rate_hz * (1 + ppm * 1e-6))
    send(archive, stamped(IDS[0], true_s, rate_hz, per_record))
    block = block_of(archive, 0, 59)
    assert error(block) < WITHIN
    assert_masks(block)
    assert (archive.progress()[0].samples, archive.progress()[0].gaps) == (len(true_s), 0)


@pytest.mark.parametrize("declared", [True, False])
def test_a_wobbling_rate_is_followed(archive, declared):
    rates_hz = 500 * (1 + 1e-5 * np.random.default_rng(0).choice([-1, 1], 60))
    true_s = np.r_[0, np.cumsum(np.repeat(1 / rates_hz, 500))][:-1].reshape(60, 500)
    said_hz = rates_hz if declared else [500] * 60
    send(archive, [stamped(IDS[0], times, rate, 500)[0] for times, rate in zip(true_s, said_hz, strict=True)])
    block = block_of(archive, 0, 58)
    assert error(block) < (WITHIN if declared else 2 * WITHIN)
    assert_masks(block)


def test_a_node_restarted_off_the_grid_is_put_back_on_it_and_its_gap_is_masked(archive):
    send(archive, stream(IDS[0], 0, 3, 500) + stream(IDS[0], 4.000_77, 4, 1000))
    block = block_of(archive, 0, 8)
    assert error(block) < WITHIN
    assert_masks(block, (3, 4))


def test_one_missing_sample_is_a_gap(archive):
    send(archive, stream(IDS[0], 0, 3, 2000) + stream(IDS[0], 3.0005, 3, 2000))
    assert_masks(block_of(archive, 0, 6), (3, 3))
    assert archive.progress()[0].gaps == 1


@pytest.mark.parametrize("step_s", [0.003, 1.5])
def test_time_stepping_back_masks_what_is_claimed_twice(archive, step_s):
    early = stamped(IDS[0], np.arange(2500) / 500, 500, 250, late_s=step_s)
    send(archive, early + stream(IDS[0], 5, 5, 500))
    block = block_of(archive, 2, 10)
    assert_masks(block, (5, 5 + step_s))
    times_s = block_times_s(block)
    truth = waveform(np.where(times_s < 5, times_s - step_s, times_s))
    assert np.abs(block.samples[0] - truth)[block.valid[0]].max() < WITHIN


def test_records_of_every_length_and_both_versions_join(archive):
    sizes = [256, 512, 1024, 2048, 4096, 8192]
    records = [r for n, size in enumerate(sizes) for r in stream(IDS[0], 2 * n, 2, 2000, record_bytes=size)]
    tail = waveform(12 + np.arange(4000) / 2000).astype("f4")
    send(archive, records + encode(IDS[0], at(12) + 1, 2000, tail))
    block = block_of(archive, 0, 14)
    assert error(block) < WITHIN
    assert_masks(block)


@pytest.mark.parametrize(("encoding", "byteorder"), [("STEIM1", ">"), ("STEIM2", "<"), ("INT32", "<")])
def test_the_encoding_changes_nothing(archive, encoding, byteorder):
    header = {
        "network": "XX",
        "station": "G01",
        "channel": "DPZ",
        "sampling_rate": 500,
        "starttime": T0 / 1e9,
    }
    trace, out = obspy.Trace(np.rint(waveform(np.arange(2000) / 500)).astype("i4"), header), io.BytesIO()
    trace.write(out, "MSEED", encoding=encoding, byteorder=byteorder)
    send(archive, [*stream(IDS[0], 0, 4, 500), out.getvalue()])
    block = block_of(archive, 0, 4)
    assert block.valid[1].any()
    assert np.array_equal(block.samples[0], block.samples[1])


def test_a_record_with_a_flipped_rate_is_masked_and_no_more(archive):
    records = stream(IDS[0], 0, 10)
    (hit,) = split(records[5])
    records[5] = records[5][:33] + bytes([records[5][33] ^ 128]) + records[5][34:]
    send(archive, records)
    block = block_of(archive, 0, 10)
    assert_masks(block, ((hit.start_ns - T0) / 1e9, (hit.end_ns - T0) / 1e9))
    assert error(block) < WITHIN


def test_a_record_that_rots_on_disk_is_masked(archive):
    records = stream(IDS[0], 0, 10)
    send(archive, records)
    (file,) = (archive.folder / "sds").rglob("XX.G00*")
    data = bytearray(file.read_bytes())
    data[5 * 512 + 203] ^= 4
    file.write_bytes(data)
    (hit,) = split(records[5])
    assert_masks(block_of(archive, 0, 10), ((hit.start_ns - T0) / 1e9, (hit.end_ns - T0) / 1e9))


def test_samples_that_are_not_numbers_are_a_gap(archive):
    samples = waveform(np.arange(4000) / 500)
    samples[1000:1100], samples[3000] = np.nan, np.inf
    send(archive, encode(IDS[0], T0, 500, samples))
    block = block_of(archive, 0, 8)
    assert_masks(block, (2, 2.2), (6, 6))
    assert error(block) < WITHIN


def test_a_stuck_channel_stays_exactly_constant(archive):
    send(archive, encode(IDS[0], at(0.000_3), 300, np.full(3000, 8_388_607)))
    block = block_of(archive, 0, 10)
    assert set(block.samples[0, block.valid[0]]) == {8_388_607}
    assert block.clipped_share[0] == 0


@pytest.mark.parametrize("scale", [1, 1e-9])
def test_clipping_is_seen_at_the_raw_rate_and_placed(archive, scale):
    time_s = np.arange(20_000) / 2000
    loud = np.rint(waveform(time_s) * np.where((time_s >= 4) & (time_s < 5), 3, 1)).astype(int)
    limit = 2**19
    send(archive, encode(IDS[0], T0, 2000, np.clip(loud, -limit, limit - 1) * scale))
    send(archive, encode(IDS[1], T0, 2000, loud * scale))
    # A slow, faint signal repeats its peak value without being clipped.
    send(archive, encode(IDS[2], T0, 2000, np.rint(40 * np.sin(60 * time_s)).astype(int) * scale))
    block = block_of(archive, 0, 10)
    over = (loud <= -limit) | (loud >= limit - 1)
    assert over.any()
    assert block.clipped_share.tolist() == [over.mean(), 0, 0]
    assert set(np.flatnonzero(block.clipped[0])) == set((np.flatnonzero(over) + 4) // 8)
    assert not block.clipped[1:].any()


def test_a_block_owes_nothing_to_samples_outside_its_interval(archive):
    send(archive, stream(IDS[0], 2, 4, 2000) + stream(IDS[1], 0, 8, 2000))
    block = block_of(archive, 2, 6)
    assert np.array_equal(block.samples[0], block.samples[1])
    assert np.array_equal(block.valid[0], block.valid[1])


def test_a_block_runs_on_through_midnight(archive):
    send(archive, stream(IDS[0], -3, 6))
    block = block_of(archive, -3, 3)
    assert_masks(block)
    assert error(block) < WITHIN


def test_a_loaded_extract_needs_no_disk(archive):
    send(archive, stream(IDS[0], 0, 20, 2000) + stream(IDS[2], 0, 20))
    extract = archive.extract(at(0), at(20))
    assert len(pickle.dumps(extract)) < 1000
    expected, loaded = read_block(extract, 60), pickle.loads(pickle.dumps(extract.loaded()))
    (archive.folder / "sds").rename(archive.folder / "gone")
    assert sum(map(bool, loaded.channels)) == 2
    assert same_blocks(read_block(loaded, 60), expected)


def untidy_packets():
    """A drift, a gap, a step back and a record in dispute."""
    drifting = stamped(IDS[0], 55 + np.arange(5000) / 500.025, 500, 200)
    gappy = stream(IDS[1], 55, 3, 1000) + stream(IDS[1], 59.0003, 6, 1000)
    stepping = stamped(IDS[2], 55 + np.arange(1000) / 250, 250, 100, late_s=0.9) + stream(IDS[2], 59, 6)
    return drifting + gappy + stepping + stream(IDS[1], 62.0003, 0.1, 1000, tones_hz=(20,))


def stored(batches):
    with tempfile.TemporaryDirectory() as folder, Archive(Path(folder), IDS) as archive:
        for batch in batches:
            send(archive, batch)
        return block_of(archive, 56, 64), [channel.samples for channel in archive.progress()]


def in_batches(packets, random):
    random.shuffle(packets)
    cuts = sorted(random.sample(range(len(packets)), 4))
    batches = [packets[a:b] for a, b in zip([0, *cuts], [*cuts, len(packets)], strict=True)]
    return [[b"".join(batch)] if random.random() < 0.3 else batch for batch in batches]


@settings(max_examples=8)
@given(st.randoms(use_true_random=True))
def test_any_order_batching_or_repetition_of_packets_gives_the_same_block(random):
    packets = untidy_packets()
    expected, samples = stored([packets])
    block, counted = stored(in_batches(packets + random.choices(packets, k=30), random))
    assert 0.8 < expected.valid.mean() < 0.97
    assert same_blocks(block, expected)
    assert counted == samples


@settings(max_examples=8)
@given(st.randoms(use_true_random=True))
def test_the_same_samples_cut_into_other_records_give_the_same_block(random):
    samples = np.rint(waveform(np.arange(10_000) / 1000)).astype(int)

    def records(first, last):
        size = random.choice([256, 512, 4096])
        return encode(IDS[0], at(55.000_25 + first / 1000), 1000, samples[first:last], record_bytes=size)

    cuts = [0, *sorted(random.sample(range(1, 10_000), 5)), 10_000]
    packets = [record for n in range(6) for record in records(cuts[n], cuts[n + 1])]
    packets += [record for _ in range(3) for record in records(*sorted(random.sample(range(10_000), 2)))]
    block, counted = stored(in_batches(packets, random))
    assert same_blocks(block, stored([records(0, 10_000)])[0])
    assert counted == [10_000, 0, 0]


def test_the_daemons_side_of_the_archive_imports_nothing_heavy():
    code = (
        "import sys, vswatch.archive.archive, vswatch.archive.block, vswatch.sources.files;"
        "print([name for name in ('numba', 'scipy', 'obspy') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
