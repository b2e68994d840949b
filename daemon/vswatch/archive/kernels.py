"""The two loops that touch every raw sample of a block. Only workers import this.

Indices are cast to unsigned, which spares numba its test for negative ones.
"""

import numba
import numpy as np
from numpy.typing import NDArray

from surfwave.compiled import compiled

FRAME_WORDS = 16
# By 4 x the word's code in the frame + its own top two bits: how many differences it holds, and of how many
# bits (SEED manual 2.4, appendix B). -1 is no legal word.
_DIFFERENCES = np.array([0, 0, 0, 0, 4, 4, 4, 4, -1, 1, 2, 3, 5, 6, 7, -1])
_BITS = np.array([0, 0, 0, 0, 8, 8, 8, 8, 0, 30, 15, 10, 6, 5, 4, 0])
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

    libmseed branches on each word's kind, which noise makes unpredictable. Writing four differences for
    every word, and stepping on by as many as were real, is three times as fast.
    """
    done = 0
    for record in range(len(begins)):
        begin, filled, last = begins[record], done, done + counts[record]
        for frame in range(begin, ends[record] - 4 * FRAME_WORDS + 1, 4 * FRAME_WORDS):
            codes = _word(raw, frame)
            for place in range(3 if frame == begin else 1, FRAME_WORDS):
                word = _word(raw, frame + 4 * place)
                kind = np.uint64((codes >> (30 - 2 * place) & 3) << 2 | word >> 30)
                number, bits = _DIFFERENCES[kind], _BITS[kind]
                word <<= (64 - number * bits) & 63
                for lane in range(4):
                    out[np.uint64(filled + lane)] = (word << lane * bits) >> ((64 - bits) & 63)
                if not 0 <= number <= 4:
                    if number < 0:
                        return False
                    for lane in range(4, 7):
                        out[np.uint64(filled + lane)] = (word << lane * bits) >> (64 - bits)
                filled += number
            if filled >= last:
                break
        if filled < last:
            return False
        value = out[done] = np.int32(_word(raw, begin + 4))
        for index in range(done + 1, last):
            value += out[np.uint64(index)]
            out[np.uint64(index)] = value
        if np.int32(value) != np.int32(_word(raw, begin + 8)):
            return False
        done = last
    return True


# Sums may be reordered, so that they vectorise; NaN must still spread.
@numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
def resample(
    samples: NDArray[np.float32],
    firsts: NDArray[np.int64],
    times: NDArray[np.float64],
    steps: NDArray[np.float64],
    taps: NDArray[np.float32],
    out: NDArray[np.float32],
) -> tuple[int, int]:
    """Filter `samples` at the times of `out`, and return the range of it for which the filter had samples.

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
            level, total = samples[np.uint64(centre)], np.float32(0)
            for tap in range(width):
                total += taps[phase, np.uint64(tap)] * (samples[np.uint64(first + tap)] - level)
            out[np.uint64(index)] = level + total
            begin, end = begin if end else index, index + 1
    return begin, end
