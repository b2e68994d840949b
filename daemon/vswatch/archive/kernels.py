"""The two loops that touch every raw sample of a block. Only workers import this.

Indices are cast to unsigned, which spares numba its test for negative ones.
"""

import numpy as np
from numpy.typing import NDArray

from surfwave.compiled import compiled
from vswatch.archive.lanes import LANES, unpack_fields, weigh_lanes

FRAME_WORDS = 16
# By 4 x the word's code in the frame + its own top two bits: how many differences it holds, and of how many
# bits (SEED manual 2.4, appendix B). Kinds 8 and 15 are no legal word.
_DIFFERENCES = np.array([0, 0, 0, 0, 4, 4, 4, 4, 0, 1, 2, 3, 5, 6, 7, 0])
_BITS = np.array([0, 0, 0, 0, 8, 8, 8, 8, 0, 30, 15, 10, 6, 5, 4, 0])
_ILLEGAL_KINDS = 1 << 8 | 1 << 15
# The shifts [kind, lane] that bring a difference to the top of the word, and then down with its sign.
_LEFT = ((32 - (_DIFFERENCES[:, None] - np.arange(LANES)) * _BITS[:, None]) % 32).astype(np.int32)
_RIGHT = np.repeat((32 - _BITS[:, None]) % 32, LANES, axis=1).astype(np.int32)
STEIM2_SPARE = 7 * FRAME_WORDS


@compiled
def _word(raw: NDArray[np.uint8], at: int) -> int:
    u = np.uint64(at)
    one = np.uint64(1)
    high = np.int64(raw[u]) << 8 | np.int64(raw[u + one])
    return int(high << 16 | np.int64(raw[u + one + one]) << 8 | np.int64(raw[u + one + one + one]))


@compiled
def decode_steim2(
    raw: NDArray[np.uint8],
    begins: NDArray[np.int64],
    ends: NDArray[np.int64],
    counts: NDArray[np.int64],
    out: NDArray[np.int32],
) -> bool:
    """Decode big-endian Steim-2 payloads into `out`, which has STEIM2_SPARE more room; False if one is unsound.

    libmseed branches on each word's kind, which noise makes unpredictable. Here every word writes
    eight differences, and the next overwrites those that were not real.
    """
    done, kinds_seen = 0, 0
    for record in range(len(begins)):
        begin, filled, last = begins[record], done, done + counts[record]
        for frame in range(begin, ends[record] - 4 * FRAME_WORDS + 1, 4 * FRAME_WORDS):
            codes = _word(raw, frame)
            for place in range(3 if frame == begin else 1, FRAME_WORDS):
                word = _word(raw, frame + 4 * place)
                kind = np.uint64((codes >> (30 - 2 * place) & 3) << 2 | word >> 30)
                unpack_fields(out, filled, np.int32(word), _LEFT, _RIGHT, kind)
                filled += _DIFFERENCES[kind]
                kinds_seen |= 1 << int(np.int64(kind))
            if filled >= last:
                break
        if filled < last or kinds_seen & _ILLEGAL_KINDS:
            return False
        value = out[done] = np.int32(_word(raw, begin + 4))
        for index in range(done + 1, last):
            value += out[np.uint64(index)]
            out[np.uint64(index)] = value
        if np.int32(value) != np.int32(_word(raw, begin + 8)):
            return False
        done = last
    return True


@compiled
def resample(
    samples: NDArray[np.generic],
    firsts: NDArray[np.int64],
    times: NDArray[np.float64],
    steps: NDArray[np.float64],
    taps: NDArray[np.float32],
    out: NDArray[np.float32],
) -> tuple[int, int]:
    """Filter int32 or float32 `samples` at the times of `out`, and return the range that this filled.

    Record r begins with sample `firsts[r]` at `times[r]`, and its samples lie `steps[r]` apart, both in units
    of `out`'s spacing. `taps` [phase, tap] holds the filter for each of 2**n fractions of a sample.
    """
    phases, width = taps.shape
    phase_bits, begin, end = round(np.log2(phases)), 0, 0
    for record in range(len(times)):
        until = times[record + 1] if record + 1 < len(times) else times[record] + len(samples) * steps[record]
        speed = phases / steps[record]
        for index in range(max(int(np.ceil(times[record])), end), min(int(np.ceil(until)), len(out))):
            position = firsts[record] * phases + np.int64((index - times[record]) * speed + 0.5)
            centre, phase = position >> phase_bits, np.uint64(position & (phases - 1))
            first = centre - (width // 2 - 1)
            if first < 0:
                continue
            if first + width > len(samples):
                break
            # Filtering differences keeps a constant exactly constant, and a large offset out of the sum.
            level = np.float32(samples[np.uint64(centre)])
            total = weigh_lanes(taps, np.int64(phase) * width, samples, first, level, width // LANES)
            for tap in range(width // LANES * LANES, width):
                total += taps[phase, np.uint64(tap)] * (np.float32(samples[np.uint64(first + tap)]) - level)
            out[np.uint64(index)] = level + total
            begin, end = begin if end else index, index + 1
    return begin, end
