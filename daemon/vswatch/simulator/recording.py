"""A scenario's samples, as a stream of chunks or of miniSEED records."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np
from scipy import fft

from surfwave.arrays import Complexes, Floats, Integers
from surfwave.location.beams import phasor
from vswatch.errors import InputError
from vswatch.formats.miniseed import Record, encode, split
from vswatch.simulator.propagation import REACH_M, Medium, Paths, Transfer, changed
from vswatch.simulator.road import BUMP_SPACING_M, CAR, SPEED_MPS, Road
from vswatch.simulator.scenario import Cavity, Conditions, Scenario, Zone
from vswatch.times import SECOND

# The impacts of each hop ring on through the next, and the two are added.
HOP_S = 2
# Room before a hop's first impact, for the band limit's ringing and for a clock that runs early.
LEAD_S = 0.2
LATEST_S = 0.1
# The slowest energy is taken to travel at this share of the least Vs; it must arrive within the next hop.
GROUP_VELOCITY_RATIO = 0.6
BAND_HZ = (1.0, 100.0)
GEOPHONE_HZ = 4.5
GEOPHONE_DAMPING = 0.7
WHEEL_DAMPING = 0.45
# The tyre's contact patch smooths out the bumps above this.
TYRE_HZ = 22.0
# How much geophones differ, by their planting.
GAIN_SCATTER = 0.25
DELAY_SCATTER_S = 1.5e-4
MAINS_HZ = 50.01
# The rms of one car at the nearest geophone.
CAR_COUNTS = 10_000.0
FULL_SCALE_COUNTS = 2**23 - 1
# `noise` is the rms at this rate; at other rates the noise has the same spectral density.
NOISE_RATE_HZ = 250
# All the bumps of 120 m of four lanes fit, which makes it five times as fast. A smaller street takes less.
CACHED_TRANSFER_BYTES = 512 * 2**20


@dataclass(frozen=True, eq=False)
class Chunk:
    """Counts [geophone, sample] of vertical ground velocity."""

    start_ns: int
    rate_hz: int
    samples: Integers


class Simulator:
    """Any span of a scenario, in seconds since its start. Spans join without a seam, in any order."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        top_hz = min(BAND_HZ[1], 0.45 * scenario.rate_hz)
        self._bins = slice(round(BAND_HZ[0] * 2 * HOP_S), int(top_hz * 2 * HOP_S))
        self._frequency_hz = np.arange(self._bins.start, self._bins.stop) / (2 * HOP_S)
        self._omega = (2 * math.pi * self._frequency_hz).astype(np.float32)
        self._road = Road(scenario)
        ringing_s = HOP_S - LEAD_S - LATEST_S
        reach_m = min(REACH_M, GROUP_VELOCITY_RATIO * scenario.ground.vs_mps.min() * ringing_s)
        self._medium = Medium(self._frequency_hz, reach_m)
        self._transfers = lru_cache(1)(self._make_transfers)
        self._ringing = lru_cache(2)(self._make_ringing)
        self._sensor = self._make_sensor(top_hz)

    def chunk(self, from_s: float, to_s: float) -> Chunk:
        rate = self.scenario.rate_hz
        first, last = round(from_s * rate), round(to_s * rate)
        length = HOP_S * rate
        samples = np.empty((len(self._sensor), last - first), np.int32)
        for hop in range(first // length, -(-last // length)):
            begin, end = max(first, hop * length), min(last, (hop + 1) * length)
            samples[:, begin - first : end - first] = self._counts(hop)[
                :, begin - hop * length : end - hop * length
            ]
        return Chunk(self.scenario.start_ns + first * SECOND // rate, rate, samples)

    def chunks(self, from_s: float = 0, to_s: float = math.inf, chunk_s: float = 20) -> Iterator[Chunk]:
        for number in itertools.count():
            if (begin_s := from_s + number * chunk_s) >= to_s:
                return
            yield self.chunk(begin_s, min(from_s + (number + 1) * chunk_s, to_s))

    def records(
        self, from_s: float = 0, to_s: float = math.inf, chunk_s: float = 20
    ) -> Iterator[list[Record]]:
        """Each chunk as 512-byte records, in the order in which they would be complete."""
        for chunk in self.chunks(from_s, to_s, chunk_s):
            channels = zip(self.scenario.channel_ids, chunk.samples, strict=True)
            encoded = (
                encode(channel, chunk.start_ns, chunk.rate_hz, samples) for channel, samples in channels
            )
            yield sorted(split(b"".join(itertools.chain(*encoded))), key=lambda record: record.end_ns)

    def _counts(self, hop: int) -> Floats:
        conditions, rate = self._conditions(hop), self.scenario.rate_hz
        length = HOP_S * rate
        motion = self._ringing(hop - 1)[:, length:] + self._ringing(hop)[:, :length]
        noise = np.full((len(motion), 1), conditions.noise, np.float32)
        for fault in conditions.faults:
            noise[fault.geophone] = math.hypot(conditions.noise, fault.noise)
        rng = np.random.default_rng([self.scenario.seed, 2, hop % 2**63])
        motion += rng.standard_normal(motion.shape, np.float32) * (noise * math.sqrt(rate / NOISE_RATE_HZ))
        if conditions.hum and rate > 2 * MAINS_HZ:
            motion += conditions.hum * np.sin(
                2 * math.pi * MAINS_HZ * (hop * HOP_S + np.arange(length) / rate)
            )
        for fault in conditions.faults:
            gain = 0 if fault.dead else -1 if fault.reversed else 1
            motion[fault.geophone] = gain * np.clip(motion[fault.geophone], -fault.clip, fault.clip)
        return np.clip(np.rint(motion * CAR_COUNTS), -FULL_SCALE_COUNTS, FULL_SCALE_COUNTS)

    def _make_ringing(self, hop: int) -> Floats:
        """What the impacts of one hop do to the geophones, over this hop and the next."""
        conditions = self._conditions(hop)
        transfers = self._transfers(conditions.vs_change_percent, conditions.zone, conditions.cavity)
        length = 2 * HOP_S * self.scenario.rate_hz
        motion = np.zeros_like(self._sensor)
        for impacts in self._road.impacts(hop * HOP_S + LEAD_S, (hop + 1) * HOP_S + LEAD_S):
            bumps, owner = np.unique(impacts.bump, return_inverse=True)
            force = np.zeros((len(bumps), len(owner)), np.complex64)
            force[owner, np.arange(len(owner))] = impacts.force
            timing = phasor(np.outer(hop * HOP_S - impacts.time_s, self._omega))
            for bump, spectrum in zip(
                bumps.tolist(), force @ timing * self._wheel(impacts.hop_hz), strict=True
            ):
                transfer = transfers(bump)
                motion[transfer.geophones] += transfer.spectra * spectrum
        for fault in conditions.faults:
            motion[fault.geophone] *= phasor(-self._omega * fault.late_s)
        spectra = np.zeros((len(motion), length // 2 + 1), np.complex64)
        spectra[:, self._bins] = motion * self._sensor
        ringing: Floats = fft.irfft(spectra, length, norm="forward")
        return ringing

    def _conditions(self, hop: int) -> Conditions:
        conditions = self.scenario.conditions(max(hop * HOP_S, 0))
        for fault in conditions.faults:
            if not 0 <= fault.geophone < len(self._sensor) or abs(fault.late_s) > LATEST_S:
                raise InputError(f"{fault} needs a geophone of the array, and at most {LATEST_S} s of delay")
        return conditions

    def _make_transfers(
        self, vs_change_percent: tuple[float, ...], zone: Zone | None, cavity: Cavity | None
    ) -> Callable[[int], Transfer]:
        layout = self.scenario.layout
        ground = changed(self.scenario.ground, np.array(vs_change_percent))
        paths = Paths(self._medium, layout, ground, zone, cavity, self.scenario.old_cavity)
        heard = (layout.distance_m < self._medium.reach_m).sum(axis=1).max()

        @lru_cache(int(CACHED_TRANSFER_BYTES // (heard * 2 * self._omega.nbytes)))
        def transfer(bump: int) -> Transfer:
            return paths.transfer(self._road.bump_xy_m[bump])

        return transfer

    def _wheel(self, hop_hz: float) -> Complexes:
        force = (
            _high_pass(self._frequency_hz / hop_hz, WHEEL_DAMPING)
            / (1 + 1j * self._frequency_hz / TYRE_HZ) ** 2
        )
        return np.asarray(force, np.complex64)

    def _make_sensor(self, top_hz: float) -> Complexes:
        """Each geophone's response to displacement, such that a car at the nearest has an rms of 1."""
        frequency_hz, layout = self._frequency_hz, self.scenario.layout
        band = np.sin(math.pi / 2 * np.minimum(5 * (1 - frequency_hz / top_hz), 1)) ** 2
        response = 1j * frequency_hz * _high_pass(frequency_hz / GEOPHONE_HZ, GEOPHONE_DAMPING) * band
        distance_m = reduce(np.minimum, (np.hypot(*(self._road.bump_xy_m - xy).T) for xy in layout.xy_m))
        if distance_m.min() > self._medium.reach_m / 2:
            raise InputError(
                f"the nearest geophone is {distance_m.min():.0f} m from the road, and would not hear it; "
                f"place one within {self._medium.reach_m / 2:.0f} m"
            )
        nearest = self._transfers((), None, None)(int(distance_m.argmin()))
        impact = nearest.spectra * self._wheel(sum(CAR.hop_hz) / 2)
        energy = 2 * (np.abs(impact * response) ** 2).sum(axis=1).max() * 2 * HOP_S
        blows_per_s = len(CAR.axles_m) * sum(SPEED_MPS) / 2 / BUMP_SPACING_M
        rng = np.random.default_rng([self.scenario.site_seed, 3])
        gain, delay_s = rng.standard_normal((2, len(layout.xy_m), 1))
        planting = np.exp(GAIN_SCATTER * gain - 1j * self._omega * DELAY_SCATTER_S * delay_s)
        sensor: Complexes = (planting * response / math.sqrt(energy * blows_per_s)).astype(np.complex64)
        return sensor


def _high_pass(ratio: Floats, damping: float) -> Complexes:
    """A mass on a spring, at `ratio` times its natural frequency."""
    return np.asarray(-(ratio**2) / (1 - ratio**2 + 2j * damping * ratio), complex)
