"""Take a wandering clock out of a record that is sampled at four times its highest frequency."""

import numpy as np

from surfwave.arrays import Flags, Floats
from surfwave.compiled import compiled_sums


def retimed(samples: Floats, valid: Flags, rate_hz: float, late_s: Floats) -> tuple[Floats, Flags]:
    """Bring each channel forward by `late_s` [channel, knot], whose knots run from the first sample to the last."""
    moved, known = np.zeros_like(samples), np.zeros_like(valid)
    number, knots = np.arange(samples.shape[1]), np.linspace(0, samples.shape[1] - 1, late_s.shape[1])
    for row, own_s in enumerate(late_s):
        _interpolate(
            samples[row],
            valid[row],
            number + np.interp(number, knots, own_s * rate_hz),
            moved[row],
            known[row],
        )
    return moved, known


@compiled_sums
def _interpolate(trace: Floats, valid: Flags, at: Floats, moved: Floats, known: Flags) -> None:
    """Lagrange's polynomial through six samples. A value that needs a gap is not known."""
    for number in range(len(at)):
        n = int(np.floor(at[number]))
        if 2 <= n < len(trace) - 3 and (
            valid[n - 2] & valid[n - 1] & valid[n] & valid[n + 1] & valid[n + 2] & valid[n + 3]
        ):
            x = at[number] - n
            inner, middle, outer = x * (x - 1), (x + 1) * (x - 2), (x + 2) * (x - 3)
            moved[number] = (
                inner * middle * ((x + 2) * trace[n + 3] - (x - 3) * trace[n - 2]) / 120
                + inner * outer * ((x - 2) * trace[n - 1] - (x + 1) * trace[n + 2]) / 24
                + middle * outer * (x * trace[n + 1] - (x - 1) * trace[n]) / 12
            )
            known[number] = True
