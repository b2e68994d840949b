import numpy as np
import pytest

from vswatch.archive.block import read_block
from vswatch.archive.extract import Extract
from vswatch.formats.miniseed import encode
from vswatch.times import SECOND

START_NS = 1_780_000_000 * SECOND


def block_of(samples):
    records = b"".join(encode("XX.G..DPZ", START_NS, 250, samples))
    return read_block(Extract(START_NS, START_NS + 20 * SECOND, (records,)), 60)


@pytest.mark.parametrize(
    ("fill", "kind"), [(0, "i4"), (-(2**31), "i4"), (0, "f4"), (1e20, "f4"), (-1e20, "f4")]
)
def test_a_filled_gap_is_masked_and_is_no_clipping(fill, kind):
    """The digitiser's offset makes zero the least value, at which the signal seems to be held."""
    samples = (5000 + 900 * np.sin(0.61 * np.arange(5000))).astype(kind)
    whole = block_of(samples)
    samples[1000:2000] = fill
    block = block_of(samples)
    assert not block.valid[0, 1000:2000].any()
    assert block.valid[0, 10:990].all() and block.valid[0, 2010:-10].all()
    assert block.samples[block.valid] == pytest.approx(whole.samples[block.valid])
    assert block.clipped_share[0] == 0


def test_the_zeros_of_a_faint_signal_are_kept():
    samples = np.random.default_rng(0).normal(0, 2, 5000).round().astype("i4")
    assert block_of(samples).valid[0, 10:-10].all()
