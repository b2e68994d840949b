"""Clocks that all wander, as on network time, solved from the traffic by self-calibration.

Each window's source is located, and what is left of each geophone's phase gives its clock at that moment. Long waves
come first, since a clock turns them least, and each round adds shorter ones. The dispersion curve is fitted on the way.
A vehicle that passes a geophone is heard from both sides in turn, which tells a late clock from slow ground.

The constants were chosen on finite-difference simulations of streets.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from surfwave.arrays import Complexes, Floats, Integers
from surfwave.geometry.layout import Layout
from surfwave.interferometry.stack import Stack
from surfwave.location.beams import peak, phasor, smoothing, whiten
from surfwave.location.gathers import source_coherence, tapered_steering, tile_windows, window_frequencies
from surfwave.location.matched_field import Waves
from surfwave.location.traffic import neighbourhoods, trial_points
from surfwave.quality.links import against_plane_wave, neighbour_pairs
from surfwave.waveforms.block import Waveforms

# Most neighbours fit a plane wave by 0.95 with true clocks, by 0.9 with errors of 2 ms, and by 0.7 with 5 ms.
LEAST_FIT, FEWEST_GEOPHONES = 0.85, 12
# A clock is a smooth curve through knots this far apart. Its curvature costs as much as this many usual knots' data.
KNOT_S, STIFFNESS = 15.0, 6.0
# Uneven ground leaves about this error in a usual knot. It weighs the data against clocks that are true on average.
KNOT_ERROR_S, MOST_STEPS = 0.8e-3, 40
# Of each knot's windows, the loudest are used.
WINDOWS_A_KNOT = 24
# Each round's highest frequency, as a share of the octaves of the band.
ROUNDS = (0.3, 0.3, 0.45, 0.45, 0.6, 0.75, 0.9, 0.9)
LOCATING_BINS, STEP_WAVELENGTHS = 6, 0.22
TRIAL_VELOCITIES_MPS = np.geomspace(90, 1200, 24)
# Phase velocity usually falls by about this power of frequency.
USUAL_DISPERSION = 0.25
TRIAL_STRETCHES = np.exp(np.linspace(-0.2, 0.2, 11))
# A geophone is taken to be reversed once that fits this many times better.
REVERSED_RATIO = 1.3
# A solution is taken if it makes the located windows this many times as coherent. With true clocks it gains under 1.1.
LEAST_GAIN = 1.2
# A geophone that then agrees with the beams by less than this share of the usual has some other fault.
LEAST_AGREEMENT = 0.4


@dataclass(frozen=True, eq=False)
class _Located:
    """The `window`s that some `geophones` hear, each one's `coherence`, and its `path_m` [geophone, window].

    A geophone counts in a window's beam by its `taper`.
    """

    geophones: Integers
    window: Integers
    coherence: Floats
    path_m: Complexes
    taper: Floats

    @property
    def distance_m(self) -> Floats:
        return np.abs(self.path_m)

    @property
    def heading(self) -> Complexes:
        return phasor(np.angle(self.path_m))


def may_wander(stack: Stack | None, layout: Layout) -> bool:
    """Whether a record with waves in it has stacked so badly that its clocks are worth solving."""
    if not layout.is_line or len(layout.xy_m) < FEWEST_GEOPHONES:
        return False
    if stack is None or not len(pairs := neighbour_pairs(stack, layout, np.ones(len(stack.pairs), bool))):
        return True
    return bool(np.median(against_plane_wave(stack, layout, pairs).both_ways.sum(axis=1).real) < LEAST_FIT)


def do_wander(late_s: Floats, layout: Layout) -> bool:
    """Whether most clocks move against their neighbour's, within one record, by more than they can be solved to."""
    apart_s = late_s - late_s[np.argsort(layout.distance_m, axis=1)[:, 1]]
    return bool(np.median(apart_s.std(axis=1)) > 1.5 * KNOT_ERROR_S)


def solve_clocks(record: Waveforms, layout: Layout, band_hz: tuple[float, float]) -> Floats | None:
    """How late each channel is [channel, knot], at evenly spaced times from the record's first sample to its last.

    It is None where the clocks are true, or the traffic cannot show that they are not.
    """
    if len(window_frequencies(*band_hz)) < LOCATING_BINS:
        return None
    solver = _SelfCalibration(record, layout, band_hz)
    if not solver.find_velocity():
        return None
    for share in ROUNDS:
        top_hz = band_hz[0] * (band_hz[1] / band_hz[0]) ** share
        located = solver.locate(solver.bins_up_to(top_hz))
        if not located:
            return None
        bins = solver.bins_up_to(1.5 * top_hz)
        solver.fit_wavenumbers(located, bins)
        agreement = solver.fit_clocks(located, bins)
    late_s = solver.late_s * (agreement > LEAST_AGREEMENT * np.median(agreement[agreement > 0]))[:, None]
    solved = sum(each.coherence.sum() for each in located)
    solver.set_clocks(0 * late_s)
    as_stamped = sum(each.coherence.sum() for each in solver.locate(solver.bins_up_to(top_hz)))
    return late_s.astype(np.float32) if solved > LEAST_GAIN * as_stamped else None


class _SelfCalibration:
    def __init__(self, record: Waveforms, layout: Layout, band_hz: tuple[float, float]) -> None:
        self._layout, self._around = layout.flattened, neighbourhoods(layout)
        self._frequency_hz = window_frequencies(*band_hz)
        self._wavenumber = np.zeros(len(self._frequency_hz))
        windows = tile_windows(record, np.arange(len(layout.xy_m)), self._frequency_hz)
        length_s = record.samples.shape[1] / record.rate_hz
        knots = max(round(length_s / KNOT_S), 2) + 1
        at = (np.arange(windows.present.shape[1]) + 1) * windows.step_s / length_s * (knots - 1)
        level = np.log(np.abs(windows.spectra[::3]).sum(axis=0) + 1e-30) * windows.present
        self._loudest = [_loudest(level[each.geophones].sum(axis=0), at) for each in self._around]
        self._shares = np.maximum(1 - np.abs(at[:, None] - np.arange(knots)), 0).astype(np.float32)
        self._stamped = [
            whiten(windows.spectra[:, each.geophones[:, None], window])
            for each, window in zip(self._around, self._loudest, strict=True)
        ]
        self._sign = np.ones(len(level), np.float32)
        self.set_clocks(np.zeros((len(level), knots)))

    def set_clocks(self, late_s: Floats) -> None:
        self.late_s, omega = late_s, (2 * np.pi * self._frequency_hz[:, None, None]).astype(np.float32)
        self._unit = [
            unit
            * self._sign[each.geophones, None]
            * phasor(omega * (late_s[each.geophones] @ self._shares[window].T).astype(np.float32))
            for each, window, unit in zip(self._around, self._loudest, self._stamped, strict=True)
        ]

    def bins_up_to(self, top_hz: float) -> Integers:
        return np.arange(max(int(np.count_nonzero(self._frequency_hz <= top_hz)), 3))

    def find_velocity(self) -> bool:
        """Begin with the curve under which the longest waves are the most coherent. Say whether any is."""
        bins, fits = self.bins_up_to(0), []
        shape = (
            2 * np.pi * self._frequency_hz * (self._frequency_hz / self._frequency_hz[1]) ** USUAL_DISPERSION
        )
        for velocity_mps in TRIAL_VELOCITIES_MPS:
            self._wavenumber = shape / velocity_mps
            fits.append(sum(float(np.sum(each.coherence**2)) for each in self.locate(bins, every=8)))
        self._wavenumber = shape / TRIAL_VELOCITIES_MPS[np.argmax(fits)]
        return max(fits) > 0

    def locate(self, bins: Integers, every: int = 1) -> list[_Located]:
        """The best point source of each window, by matched-field processing."""
        bins = np.unique(np.linspace(0, bins[-1], LOCATING_BINS).round().astype(int))
        shortest_m = 2 * np.pi / self._wavenumber[bins[-1]]
        middle_m = (
            2
            * np.pi
            / np.interp(np.sqrt(self._frequency_hz[[0, -1]].prod()), self._frequency_hz, self._wavenumber)
        )
        waves = Waves(self._frequency_hz[bins], self._wavenumber[bins], np.zeros(0), middle_m)
        found = []
        for each, unit in zip(self._around, self._unit, strict=True):
            points_m, tried = trial_points(
                self._layout, each.geophones, middle_m, STEP_WAVELENGTHS * shortest_m / middle_m
            )
            geophone_m, own = self._layout.points_m[each.geophones], unit[bins][..., ::every]
            vectors = tapered_steering(points_m[tried], geophone_m, waves)
            coherence, _ = source_coherence(own, own[0] != 0, vectors)
            window = np.flatnonzero(coherence.any(axis=0))
            source = coherence[:, window].argmax(axis=0) if window.size else window
            path_m = (geophone_m[:, None] - points_m[tried][source]).astype(np.complex64)
            found.append(
                _Located(
                    each.geophones, window, coherence[source, window], path_m, np.abs(vectors[0, source]).T
                )
            )
        return found if any(each.window.size for each in found) else []

    def fit_wavenumbers(self, located: list[_Located], bins: Integers) -> None:
        """Stretch each wavenumber to where the beams are strongest. The higher bins follow the last."""
        power = np.zeros((len(TRIAL_STRETCHES), len(bins)))
        for each, unit in zip(located, self._unit, strict=True):
            clear = np.argsort(-each.coherence)[: len(each.window) // 6 + 1]
            phase = self._wavenumber[bins, None, None].astype(np.float32) * each.distance_m[:, clear]
            tapered = unit[bins][..., each.window[clear]] * each.taper[:, clear]
            for row, stretch in zip(power, TRIAL_STRETCHES.tolist(), strict=True):
                row += np.sum(np.abs(np.sum(tapered * phasor(stretch * phase), axis=1)) ** 2, axis=1)
        best, _ = peak(power)
        stretch = smoothing(self._frequency_hz[bins], 0.15) @ np.interp(
            best, np.arange(len(power)), TRIAL_STRETCHES
        )
        self._wavenumber = self._wavenumber * np.pad(stretch, (0, len(self._wavenumber) - len(bins)), "edge")

    def fit_clocks(self, located: list[_Located], bins: Integers) -> Floats:
        """One Gauss-Newton step. Returns how well each geophone agreed with the beams, from 0 to 1."""
        omega, products = (2 * np.pi * self._frequency_hz[bins]).astype(np.float32), []
        left, heard = np.zeros((len(bins), len(self.late_s)), complex), np.zeros(len(self.late_s))
        for each, unit in zip(located, self._unit, strict=True):
            phase = self._wavenumber[bins, None, None].astype(np.float32) * each.distance_m
            aligned = unit[bins][..., each.window] * phasor(phase) * each.taper
            # A geophone is compared with the beam of the others.
            others = (aligned.sum(axis=1, keepdims=True) - aligned) / each.taper.sum(axis=0)
            products.append(aligned * others.conj() * each.coherence**2)
            left[:, each.geophones] += products[-1].sum(axis=2)
            heard[each.geophones] += np.abs(products[-1]).sum(axis=(0, 2))

        # A steady error is sought over all cycles, and with either polarity.
        trial_s = np.linspace(-0.5, 0.5, 8 * round(omega[-1] / omega[0]) + 1) / self._frequency_hz[0]
        fits = (np.exp(1j * np.outer(trial_s, omega)) @ left).real
        sign = np.where(-fits.min(axis=0) > REVERSED_RATIO * fits.max(axis=0), -1, 1)
        steady_s = trial_s[(fits * sign).argmax(axis=0)] * (heard > 0)
        undo, delays = sign * np.exp(1j * np.outer(omega, steady_s)), []
        for each, own, window in zip(located, products, self._loudest, strict=True):
            turned = own * undo[:, each.geophones, None].astype(np.complex64)
            weight = np.tensordot(omega**2, np.abs(turned), 1)
            agreement = np.tensordot(omega**2, turned.real, 1).sum() / (weight.sum() + 1e-30)
            delay_s = -np.tensordot(omega, turned.imag, 1) / (agreement * weight + 1e-30)
            delays.append(_Delays(each, self._shares[window[each.window]], delay_s, weight))
        self._sign *= sign
        self.set_clocks(_least_squares(delays, self.late_s + steady_s[:, None]) * (heard > 0)[:, None])
        return np.asarray((fits * sign).max(axis=0) / np.maximum(heard, 1e-30))


class _Delays:
    """How late each geophone hears each window, and the `shares` [window, knot] of its time.

    A window's own time and place are free, so what a shift of those would explain is projected out.
    """

    def __init__(self, located: _Located, shares: Floats, delay_s: Floats, weight: Floats) -> None:
        self.geophones, self.shares, self.weight = located.geophones, shares, weight
        heading = located.heading.T
        root = np.sqrt(weight.T)[..., None]
        self._free = (
            root * np.linalg.qr(root * np.stack([np.ones(heading.shape), heading.real, heading.imag], -1))[0]
        )
        self.pull = self._onto_knots(delay_s)

    def normal(self, late_s: Floats) -> Floats:
        """The normal matrix times a change of these geophones' clocks."""
        return self._onto_knots(late_s[self.geophones] @ self.shares.T)

    def _onto_knots(self, delay_s: Floats) -> Floats:
        shifted = np.einsum("wgk,wk->gw", self._free, np.einsum("wgk,gw->wk", self._free, delay_s))
        return np.asarray((self.weight * delay_s - shifted) @ self.shares)


def _least_squares(delays: list[_Delays], late_s: Floats) -> Floats:
    """The clocks that fit the delays, bend little, and are otherwise as near to true as they can be."""
    weight, pull = np.zeros((2, *late_s.shape))
    for each in delays:
        weight[each.geophones] += each.weight @ each.shares
        pull[each.geophones] += each.pull
    bending, eye = np.diff(np.eye(late_s.shape[1]), 2, axis=0), np.eye(late_s.shape[1])
    damping = KNOT_ERROR_S**2 / (np.mean(late_s**2) + KNOT_ERROR_S**2)
    prior = np.median(weight[weight > 0]) * (STIFFNESS * bending.T @ bending + damping * eye)
    inverse = np.linalg.inv(weight[..., None] * eye + prior)

    def normal(flat: Floats) -> Floats:
        change_s = flat.reshape(late_s.shape)
        product = change_s @ prior
        for each in delays:
            product[each.geophones] += each.normal(change_s)
        return np.asarray(product.ravel())

    matrix, preconditioner = (
        LinearOperator((late_s.size,) * 2, each, dtype=float)
        for each in (normal, lambda flat: (inverse @ flat.reshape(*late_s.shape, 1)).ravel())
    )
    change_s = cg(matrix, (pull - late_s @ prior).ravel(), rtol=1e-2, maxiter=MOST_STEPS, M=preconditioner)[0]
    return np.asarray(late_s + change_s.reshape(late_s.shape))


def _loudest(level: Floats, at: Floats) -> Integers:
    """The loudest windows near each knot, in order of time."""
    order = np.lexsort((-level, at.round()))
    rank = np.arange(len(at)) - np.searchsorted(at.round(), at.round())
    return np.sort(order[rank < WINDOWS_A_KNOT])
