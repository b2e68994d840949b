"""What is declared of each instrument: its polarity and its response."""

from dataclasses import dataclass

import numpy as np

from surfwave.arrays import Flags, Floats, Integers
from surfwave.quality.states import advanced, spectrum_hz

# The natural frequency that stands for an accelerometer.
ACCELEROMETER_HZ = np.inf
USUAL_DAMPING = 0.7


@dataclass(frozen=True, eq=False)
class Sensors:
    """`polarity` is -1 for a channel that points down.

    `response` [channel, 2] holds each one's natural frequency in Hz and its damping, or is None if all are alike.
    """

    polarity: Floats
    response: Floats | None = None

    def of_rows(self, rows: Integers) -> "Sensors":
        return Sensors(self.polarity[rows], None if self.response is None else self.response[rows])

    def make_alike(self, samples: Floats, valid: Flags, rate_hz: float) -> None:
        """Give every trace of a record [channel, sample] the phase of the commonest instrument, in place.

        What all share cancels in a cross-spectrum. Amplitudes are left alone, since windows are whitened.
        """
        samples[self.polarity < 0] *= -1
        if self.response is None:
            return
        kinds, kind, counts = np.unique(self.response, axis=0, return_inverse=True, return_counts=True)
        frequency_hz = spectrum_hz(samples.shape[1], rate_hz)
        lead_rad = [phase_lead_rad(frequency_hz, *each) for each in kinds.tolist()]
        for row in np.flatnonzero(kind.ravel() != counts.argmax()).tolist():
            turn_rad = lead_rad[counts.argmax()] - lead_rad[kind.ravel()[row]]
            samples[row] = advanced(samples[row], valid[row], turn_rad)


def phase_lead_rad(frequency_hz: Floats, natural_hz: float, damping: float) -> Floats:
    """How far an instrument's output leads the ground's velocity: s² / (s² + 2 h ω₀ s + ω₀²) for a geophone."""
    if natural_hz == ACCELEROMETER_HZ:
        return np.full(len(frequency_hz), np.pi / 2)
    return np.asarray(np.arctan2(2 * damping * natural_hz * frequency_hz, frequency_hz**2 - natural_hz**2))
