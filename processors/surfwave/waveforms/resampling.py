"""The loop that filters every raw sample of a block.

Indices are cast to unsigned, which spares numba its test for negative ones.
"""

import numpy as np
from numpy.typing import NDArray

from surfwave.compiled import compiled_sums


@compiled_sums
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
        # The last record may have begun long before the samples that were passed.
        last_time = times[record] + (len(samples) - firsts[record]) * steps[record]
        until = times[record + 1] if record + 1 < len(times) else last_time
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
            total = np.float32(0)
            for tap in range(width):
                total += taps[phase, np.uint64(tap)] * (np.float32(samples[np.uint64(first + tap)]) - level)
            out[np.uint64(index)] = level + total
            begin, end = begin if end else index, index + 1
    return begin, end
