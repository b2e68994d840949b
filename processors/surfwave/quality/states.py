"""What is known of each geophone in one stack, and how its faults are undone."""

from dataclasses import dataclass, replace

import numpy as np

from surfwave.arrays import Flags, Floats, Integers
from surfwave.interferometry.stack import Stack

# Windows are selected before responses are known, and are selected worse where those differ. A stack counts for
# half at a spread of this many radians, and never for less than the second share. Both were set on simulated lines.
BIASING_RAD, LEAST_WEIGHT = 0.2, 0.25


@dataclass(frozen=True, eq=False)
class Geophones:
    """Each geophone's `state`, which is "ok" or the name of its fault, and the factor that the fault puts on its waves.

    `gain` is -1 for a reversed geophone, and 0 for one that is left out. Its waves come `late_s` late, and are
    delayed by a further `response_rad` [geophone, frequency] at each of `response_hz`. `channel` is the row whose
    channel really records each geophone's spot. These three are None where no geophone needs them.

    Where all clocks wander, `drift_s` [channel, knot] is how late each was, from the stack's start to its end. That is
    no fault of any one geophone, and has been taken out of the stack already.
    """

    state: tuple[str, ...]
    gain: Floats
    late_s: Floats
    response_hz: Floats | None = None
    response_rad: Floats | None = None
    channel: Integers | None = None
    drift_s: Floats | None = None

    @staticmethod
    def healthy(count: int) -> "Geophones":
        return Geophones(("ok",) * count, np.ones(count), np.zeros(count))

    @staticmethod
    def of_wiring(sign: Floats, late_s: Floats, channel: Integers | None) -> "Geophones":
        state = np.select([sign < 0, late_s != 0], ["reversed", "clock"], "ok")
        return Geophones(tuple(state.tolist()), sign, late_s, channel=channel)

    def with_responses(self, other: "Geophones") -> "Geophones":
        """These faults of wiring, and the other's instruments."""
        if other.response_rad is None:
            return self
        state = np.where(other.response_rad.any(axis=1), "response", self.state)
        return replace(
            self, state=tuple(state.tolist()), response_hz=other.response_hz, response_rad=other.response_rad
        )

    @property
    def sign(self) -> Floats:
        """A geophone that is left out keeps its polarity in the sign of its zero, for the day it returns."""
        return np.where(np.signbit(self.gain), -1.0, 1.0)

    @property
    def shifted(self) -> Flags:
        """Which geophones' phases are corrected."""
        responds = False if self.response_rad is None else self.response_rad.any(axis=1)
        return np.asarray((self.sign < 0) | (self.late_s != 0) | responds)

    def response_at(self, frequency_hz: Floats) -> Floats:
        """The delay of phase in radians [geophone, frequency], besides that of the clock."""
        if self.response_hz is None or self.response_rad is None:
            return np.zeros((len(self.state), len(frequency_hz)))
        return np.array([np.interp(frequency_hz, self.response_hz, row) for row in self.response_rad])

    def corrected(self, stack: Stack) -> Stack:
        """A stack with the faults undone. Its rows are spots already, so their order is left alone."""
        response_rad = self.response_at(stack.frequency_hz)
        spread = np.mean(1 - np.abs(np.exp(1j * response_rad).mean(axis=0)) ** 2)
        weight = np.float32(max(1 / (1 + spread / BIASING_RAD**2), LEAST_WEIGHT))
        stack = stack.corrected(self.gain, self.late_s, response_rad)
        phasors = None if stack.phasors is None else stack.phasors * weight
        return replace(stack, spectra=stack.spectra * weight, weights=stack.weights * weight, phasors=phasors)

    def of_rows(self, rows: Integers) -> "Geophones":
        """The same for an edited table, whose geophones had these rows. One with a row of -1 is new, and healthy."""
        known, row_now = rows >= 0, np.full(len(self.state) + 1, -1)
        row_now[rows[known]] = np.flatnonzero(known)
        channel = (
            None
            if self.channel is None
            else np.where(known, row_now[self.channel[rows]], np.arange(len(rows)))
        )
        return replace(
            self,
            state=tuple(np.where(known, np.array(self.state)[rows], "ok").tolist()),
            gain=np.where(known, self.gain[rows], 1.0),
            late_s=np.where(known, self.late_s[rows], 0.0),
            response_rad=None if self.response_rad is None else self.response_rad[rows] * known[:, None],
            channel=None if channel is None or channel.min() < 0 else channel,
            drift_s=None if self.drift_s is None else self.drift_s[rows] * known[:, None],
        )

    def replanted(self, moved: Flags) -> "Geophones":
        """The same, after some instruments have been `moved`. Those keep their wiring and their clock, and no more."""
        if not moved.any():
            return self
        own = Geophones.of_wiring(self.sign, self.late_s, None)
        return replace(
            self,
            state=tuple(np.where(moved, own.state, self.state).tolist()),
            gain=np.where(moved, own.gain, self.gain),
            response_rad=None if self.response_rad is None else self.response_rad * ~moved[:, None],
            channel=None,
        )

    def undone(self, samples: Floats, valid: Flags, rate_hz: float) -> tuple[Floats, Flags]:
        """A record [geophone, sample] as healthy geophones would have given it, and which samples are valid."""
        if self.drift_s is not None:
            # This brings in numba, which the daemon's main process must do without.
            from surfwave.waveforms.retiming import retimed

            samples, valid = retimed(samples, valid, rate_hz, self.drift_s)
        if self.channel is None and self.gain.all() and not self.shifted.any():
            return samples, valid
        order = np.arange(len(samples)) if self.channel is None else self.channel
        samples, valid, count = samples[order], valid[order] & (self.gain != 0)[:, None], samples.shape[1]
        frequency_hz = spectrum_hz(count, rate_hz)
        for row in np.flatnonzero(self.shifted & (self.gain != 0)).tolist():
            steps = round(self.late_s[row] * rate_hz)
            taken = np.arange(count) + steps
            valid[row] = valid[row].take(taken, mode="clip") & (taken >= 0) & (taken < count)
            samples[row] = self.gain[row] * samples[row].take(taken, mode="clip")
            delay_rad = 2 * np.pi * frequency_hz * (self.late_s[row] - steps / rate_hz)
            if self.response_hz is not None and self.response_rad is not None:
                delay_rad += np.interp(frequency_hz, self.response_hz, self.response_rad[row])
            if delay_rad.any():
                samples[row] = advanced(samples[row], valid[row], delay_rad)
        return samples, valid


@dataclass(frozen=True, eq=False)
class Judgement:
    """What one stack says of the geophones that it has `judged`."""

    judged: Flags
    found: Geophones


@dataclass(frozen=True, eq=False)
class Screening:
    """What one record shows of its geophones, with no baseline and no history.

    `state` is each one's by its own levels. `wiring` holds the gross faults that were undone to select the stack's
    windows, and `plane_wave` those that the stack shows against a plane wave; each is None if the record could not
    tell. `band_advice` names a better band, or says why none was found, where this one may miss the waves.
    `drift_s` is as in `Geophones`.
    """

    state: tuple[str, ...]
    band_advice: str | None = None
    wiring: Geophones | None = None
    plane_wave: Judgement | None = None
    drift_s: Floats | None = None

    @property
    def is_plain(self) -> bool:
        """Whether the stack fits a plane wave with no geophone's phase corrected."""
        return self.plane_wave is not None and not self.plane_wave.found.shifted.any()


def spectrum_hz(count: int, rate_hz: float) -> Floats:
    """The frequencies at which `advanced` takes its phases, for a trace of `count` samples."""
    # A length with a large prime factor would take ten times as long.
    unit = 2 ** max(count.bit_length() - 4, 1)
    return np.asarray(np.fft.rfftfreq((count // unit + 1) * unit, 1 / rate_hz))


def advanced(trace: Floats, valid: Flags, phase_rad: Floats) -> Floats:
    """A trace with each frequency's phase brought forward. Its gaps and its offset are kept out of the rest."""
    level = trace[valid].mean() if valid.any() else 0
    spectrum = np.fft.rfft(np.where(valid, trace - level, 0), 2 * len(phase_rad) - 2)
    return np.fft.irfft(spectrum * np.exp(1j * phase_rad))[: len(trace)]
