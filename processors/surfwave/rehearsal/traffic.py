"""The sources in a record, from which the wave that reaches any point under the road follows.

Each window is explained by a few point sources on the road. Matching pursuit picks them, and damped least squares
gives their spectra. The wavenumber under the road, and each geophone's coupling, are fitted to the same windows.
"""

from dataclasses import dataclass

import numpy as np

from surfwave.arrays import Complexes, Flags, Floats, Integers
from surfwave.forward.voids import Scattering, cylindrical_wave
from surfwave.location.beams import smoothing, spread_bins
from surfwave.monitoring.baseline import Baseline
from surfwave.rehearsal.frames import Frames
from surfwave.waveforms.block import Waveforms

# A window is this many times as long as the imaging's, and holds so many sources, which are picked on so many bins.
# In finite differences of one street, windows a third shorter or twice the sources changed the scores by under a fifth.
WINDOW_RATIO, SOURCES_A_WINDOW, PICKING_BINS = 1.5, 6, 12
# Places lie closer than a long wave can tell apart, so the strongest source is damped by this share, and others more.
DAMPING = 0.03
# The wavenumber and the couplings are fitted in so many rounds, on so many windows from the loudest third.
ROUNDS, FITTED_WINDOWS = 6, 200
# Both are smooth over this share of a frequency.
SMOOTHING = 0.08


@dataclass(frozen=True, eq=False)
class Traffic:
    """The `amplitude` [bin, window, source] of the sources at `source_m`[`picked`[window, source]].

    The geophones at `geophone_m` have the `coupling` [bin, geophone], and the road has the `wavenumber` [bin].
    The sources give the share `explained` of a loud window's energy.
    """

    frames: Frames
    source_m: Complexes
    geophone_m: Complexes
    picked: Integers
    amplitude: Complexes
    wavenumber: Complexes
    coupling: Complexes
    explained: float

    def scattered(self, scattering: Scattering) -> Floats:
        """What a cavity adds to the record [geophone, sample]."""
        incoming = scattering.incoming(self.source_m).swapaxes(1, 2)
        arriving = np.array(
            [
                _sum(own, harmonics[self.picked])
                for own, harmonics in zip(self.amplitude, incoming, strict=True)
            ]
        )
        outgoing = scattering.outgoing(self.geophone_m) * self.coupling[..., None]
        return self.frames.samples(arriving @ outgoing.swapaxes(1, 2))


def hear_traffic(
    record: Waveforms, rows: Integers, baseline: Baseline, band_hz: tuple[float, float]
) -> Traffic:
    """From some `rows` of a corrected record. The baseline's road gives the places of traffic, and the damping."""
    road, points_m = baseline.road, baseline.layout.points_m
    assert road
    source_m = road.source_xy_m @ np.array([1, 1j])
    source_m = source_m[np.isin(np.abs(source_m[:, None] - points_m).argmin(axis=1), rows)]
    distance_m = np.abs(source_m[:, None] - points_m[rows])
    frames = Frames.of(record, WINDOW_RATIO / float(np.diff(road.waves.frequency_hz)[0]), band_hz)
    spectra, present = frames.spectra(record.samples[rows], record.valid[rows])

    level = np.log(np.abs(spectra).mean(axis=0) + 1e-30) * present
    gain = level.sum(axis=0) / np.maximum(present.sum(axis=0), 1)
    loudness = np.where(present.any(axis=1), ((level - gain) * present).mean(axis=1), -np.inf)
    loud = np.argsort(-loudness)[: min(3 * FITTED_WINDOWS, present.any(axis=1).sum()) : 3]
    coupling: Complexes = np.tile(np.exp(gain), (len(spectra), 1)).astype(np.complex64)
    # Uneven ground would pass for damping in this fit, although it takes no energy away. So that stays the baseline's.
    wavenumber = (
        2 * np.pi / baseline.curve.at(frames.frequency_hz).wavelength_m * (1 - 0.5j / road.waves.quality)
    )
    for _ in range(ROUNDS):
        heard = _unit(spectra[:, loud] / coupling[:, None])
        slowing, factor, explained = _step(heard, present[loud], wavenumber, distance_m, frames.frequency_hz)
        wavenumber, coupling = wavenumber * np.exp(slowing), coupling * factor

    spectra /= coupling[:, None]
    green = cylindrical_wave(wavenumber, distance_m)
    picked, damping = _pursue(spectra, present, green, frames.frequency_hz)
    amplitude = np.array(
        [
            _amplitudes(g[picked] * present[:, None], own, damping)
            for own, g in zip(spectra, green, strict=True)
        ]
    )
    return Traffic(frames, source_m, points_m[rows], picked, amplitude, wavenumber, coupling, explained)


def _step(
    spectra: Complexes, present: Flags, wavenumber: Complexes, distance_m: Floats, frequency_hz: Floats
) -> tuple[Floats, Complexes, float]:
    """One Gauss-Newton step of ln k [bin] and of the couplings [bin, geophone], and the share that was explained."""
    green, smooth = cylindrical_wave(wavenumber, distance_m), smoothing(frequency_hz, SMOOTHING)
    picked, damping = _pursue(spectra, present, green, frequency_hz)
    basis = green[:, picked] * present[:, None]
    amplitude = _amplitudes(basis, spectra, damping)
    fitted = _sum(amplitude, basis)
    slope = _sum(amplitude, basis * distance_m[picked].astype(np.float32))
    slope *= -1j * wavenumber.real[:, None, None]
    # The sources take up the part of a change of wavenumber that their geophones share.
    slope -= _sum(_amplitudes(basis, slope, damping), basis)

    def fit(data: Complexes, model: Complexes, axis: int | tuple[int, int]) -> Complexes:
        power = smooth @ np.sum(np.abs(model) ** 2, axis)
        return np.asarray(smooth @ np.sum(data * model.conj(), axis) / (power + 1e-6))

    left = spectra - fitted
    factor = 1 + fit(left, fitted, 1)
    explained = 1 - np.median(np.mean(np.sum(np.abs(left) ** 2, axis=2), axis=1))
    return (
        fit(left, slope, (1, 2)).real,
        factor / np.abs(factor).mean(axis=1, keepdims=True),
        float(explained),
    )


def _pursue(
    spectra: Complexes, present: Flags, green: Complexes, frequency_hz: Floats
) -> tuple[Integers, Floats]:
    """Each window's places [window, source], and their damping. Each is the best match for what the others leave."""
    bins = spread_bins(frequency_hz, PICKING_BINS)
    left, green, heard = _unit(spectra[bins]), _unit(green[bins]), present.astype(np.float32)
    window, norm = np.arange(len(heard)), heard @ np.mean(np.abs(green) ** 2, axis=0).T + 1e-12
    picked, powers = [], []
    for _ in range(SOURCES_A_WINDOW):
        beams = left @ green.conj().swapaxes(1, 2)
        power = np.mean(beams.real**2 + beams.imag**2, axis=0) / norm
        best = power.argmax(axis=1)
        left -= (beams[:, window, best] / norm[window, best])[..., None] * green[:, best] * heard
        picked.append(best)
        powers.append(power[window, best] + 1e-12)
    return np.transpose(picked), DAMPING * np.sqrt(powers[0] / np.array(powers)).T


def _amplitudes(basis: Complexes, spectra: Complexes, damping: Floats) -> Complexes:
    """Those [..., source] of the waves `basis` [..., source, geophone] that best give `spectra` [..., geophone]."""
    adjoint, own = basis.conj(), np.arange(damping.shape[1])
    gram = adjoint @ basis.swapaxes(-1, -2)
    gram[..., own, own] = gram[..., own, own] * (1 + damping) + 1e-12
    return np.asarray(np.linalg.solve(gram, adjoint @ spectra[..., None])[..., 0])


def _sum(amplitude: Complexes, waves: Complexes) -> Complexes:
    return np.asarray((amplitude[..., None, :] @ waves)[..., 0, :])


def _unit(spectra: Complexes) -> Complexes:
    return np.asarray(spectra / (np.linalg.norm(spectra, axis=-1, keepdims=True) + 1e-30))
