import tempfile
from itertools import pairwise
from pathlib import Path

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from support.station import SMALL
from support.stored_sites import setup_of
from vswatch.archive.archive import Archive
from vswatch.delivery import Delivery
from vswatch.formats.miniseed import encode
from vswatch.pipeline import jobs
from vswatch.simulator.recording import Simulator
from vswatch.times import MINUTE, SECOND


def stack_of(deliveries):
    with tempfile.TemporaryDirectory() as folder, Archive(Path(folder), SMALL.channel_ids) as archive:
        archive.settle(Delivery("test", payloads) for payloads in deliveries)
        return jobs.stack(
            archive.extract(SMALL.start_ns, SMALL.start_ns + MINUTE),
            setup_of(SMALL.channel_ids, SMALL.layout, MINUTE),
        ).stack


def packets(samples, cuts, record_bytes):
    return [
        record
        for channel, trace in zip(SMALL.channel_ids, samples, strict=True)
        for first, end in pairwise([0, *cuts, len(trace)])
        for record in encode(
            channel, SMALL.start_ns + first * SECOND // 250, 250, trace[first:end], record_bytes=record_bytes
        )
    ]


def test_any_order_split_or_repetition_of_the_same_packets_gives_the_same_stack():
    samples = Simulator(SMALL).chunk(0, 60).samples
    expected = stack_of([packets(samples, [], 512)])

    @settings(max_examples=10)
    @given(
        st.sets(st.integers(1, 14_999), max_size=6), st.sampled_from([256, 1024, 8192]), st.integers(0, 2**32)
    )
    def holds(cuts, record_bytes, seed):
        records, chance = packets(samples, sorted(cuts), record_bytes), np.random.default_rng(seed)
        order = chance.permutation(
            np.r_[: len(records), chance.integers(len(records), size=len(records) // 4)]
        )
        found = stack_of(
            [records[number] for number in part] for part in np.array_split(order, chance.integers(1, 6))
        )
        assert np.array_equal(found.spectra, expected.spectra)
        assert found.seconds_used == expected.seconds_used > 0

    holds()
