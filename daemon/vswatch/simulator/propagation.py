"""From an impact on the road to the geophones, through layered ground and perhaps a changed zone or cavities."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from surfwave.arrays import Complexes, Floats, Integers
from surfwave.forward.wavefield import Wavefield
from surfwave.geometry.layout import Layout
from surfwave.ground import Ground
from surfwave.location.beams import phasor
from vswatch.simulator.scattering import BornCavity
from vswatch.simulator.scenario import Cavity, Zone

# A tyre is not a point, so nearer geophones hear it as from here.
NEAREST_M = 1.0
# Farther impacts are faded out, over the last sixth of this distance.
REACH_M = 130.0
TABLE_STEP_M = 0.4
# The distances whose phase gives the wavenumber that carries most energy.
CARRIER_RANGE_M = (4.0, 50.0)


@dataclass(frozen=True, eq=False)
class Transfer:
    """Displacement [geophone, frequency] for a unit impact, at the geophones within reach."""

    geophones: Integers | slice
    spectra: Complexes


@dataclass(frozen=True, eq=False)
class ResponseTable:
    """Responses [distance, frequency] with the dominant wave divided out, so that they interpolate well."""

    envelope: Complexes
    wavenumber: Floats


class Medium:
    """Tabulates grounds on one grid of distances and frequencies."""

    def __init__(self, frequency_hz: Floats, reach_m: float) -> None:
        self._frequency_hz = frequency_hz
        self._wavefield = Wavefield(np.arange(NEAREST_M, reach_m + 2 * TABLE_STEP_M, TABLE_STEP_M))
        self.reach_m = reach_m

    def table(self, ground: Ground) -> ResponseTable:
        distance_m = self._wavefield.distance_m[:, None]
        spread = self._wavefield.displacement(ground, self._frequency_hz).T * np.sqrt(distance_m)
        used = spread[slice(*distance_m[:, 0].searchsorted(CARRIER_RANGE_M))]
        turn = np.angle((used[:-1] * used[1:].conj()).sum(axis=0))
        wavenumber = np.unwrap(turn) / TABLE_STEP_M
        envelope = spread * _fade(distance_m, self.reach_m) * np.exp(1j * wavenumber * distance_m)
        return ResponseTable(envelope.astype(np.complex64), wavenumber.astype(np.float32))

    def scatterer(self, cavity: Cavity, ground: Ground, table: ResponseTable) -> BornCavity:
        """`table` is that of the same ground."""
        used = slice(*self._wavefield.distance_m.searchsorted(CARRIER_RANGE_M))
        distance_m = self._wavefield.distance_m[used, None]
        carrier = phasor(-table.wavenumber * distance_m) / np.sqrt(distance_m)
        return BornCavity(
            cavity, ground, self._frequency_hz, distance_m[:, 0], table.envelope[used] * carrier
        )


class Paths:
    """The transfer from any point of the surface to an array, in one state of the ground."""

    def __init__(
        self, medium: Medium, layout: Layout, ground: Ground, zone: Zone | None, *cavities: Cavity | None
    ) -> None:
        self._layout, self._zone, self._reach_m = layout, zone, medium.reach_m
        self._table = medium.table(ground)
        self._scatterers = [medium.scatterer(each, ground, self._table) for each in cavities if each]
        if zone is not None:
            self._contrast = medium.table(_through(ground, zone)).wavenumber - self._table.wavenumber

    def transfer(self, source_xy_m: Floats) -> Transfer:
        ray_m = self._layout.xy_m - source_xy_m
        heard = np.flatnonzero(np.hypot(*ray_m.T) < self._reach_m)
        distance_m = np.maximum(np.hypot(*ray_m[heard].T), NEAREST_M).astype(np.float32)[:, None]
        row, part = np.divmod((distance_m - NEAREST_M) / TABLE_STEP_M, 1)
        index = row[:, 0].astype(int)
        envelope = self._table.envelope[index] * (1 - part) + self._table.envelope[index + 1] * part
        spectra = envelope * phasor(-self._table.wavenumber * distance_m) / np.sqrt(distance_m)
        if self._zone is not None:
            spectra *= self._scattering(self._zone, source_xy_m, ray_m[heard] / distance_m, distance_m)
        for scatterer in self._scatterers:
            geophone_xy_m = self._layout.xy_m[heard]
            fade = _fade(scatterer.path_m(source_xy_m, geophone_xy_m), self._reach_m)
            spectra += fade[:, None] * scatterer.displacement(source_xy_m, geophone_xy_m)
        return Transfer(slice(None) if len(heard) == len(ray_m) else heard, spectra)

    def _scattering(self, zone: Zone, source_xy_m: Floats, heading: Floats, distance_m: Floats) -> Complexes:
        """The zone as a Gaussian lens on the dominant wave, in Rytov's paraxial approximation.

        It delays and focuses the wave, which heals behind it. It neither reflects nor converts modes.
        """
        layout = self._layout
        on_axis = layout.xy_m[layout.origin] + zone.position_m * layout.axis
        to_zone = (on_axis if zone.xy_m is None else np.array(zone.xy_m)) - source_xy_m
        # The Gaussian with the ellipsoid's height and volume.
        radius_m = zone.width_m / 2 * math.sqrt(2 / 3)
        before = (heading @ to_zone)[:, None] / radius_m
        beside = (heading @ np.array([to_zone[1], -to_zone[0]]))[:, None] / radius_m
        behind = distance_m / radius_m - before
        crossed_m = radius_m * math.sqrt(math.pi) * (special.erf(before) + special.erf(behind)) / 2
        lever = np.maximum(before, 0) * np.maximum(behind, 0) / (distance_m / radius_m)
        size = np.maximum(self._table.wavenumber * radius_m, 1e-3)
        healing = (1 / (1 - 2j * lever / size)).astype(np.complex64)
        lens = np.sqrt(healing) * _exp(-(beside**2).astype(np.float32) * healing)
        return _exp(-1j * self._contrast * crossed_m.astype(np.float32) * lens)


def _fade(path_m: Floats, reach_m: float) -> Floats:
    fade: Floats = np.clip(6 * (1 - path_m / reach_m), 0, 1)
    return fade


def _exp(z: Complexes) -> Complexes:
    return np.exp(z.real) * phasor(z.imag)


def changed(ground: Ground, percent: Floats) -> Ground:
    """Change the top layers' velocities, at the same Poisson ratio."""
    scale = np.ones(len(ground.vs_mps))
    scale[: len(percent)] += percent / 100
    return replace(ground, vs_mps=ground.vs_mps * scale, vp_mps=ground.vp_mps * scale)


def _through(ground: Ground, zone: Zone) -> Ground:
    """The layers met straight down through the zone's centre."""
    top_m = np.r_[0, np.cumsum(ground.thickness_m[:-1])]
    upper_m, lower_m = max(zone.depth_m - zone.height_m / 2, 0), zone.depth_m + zone.height_m / 2
    cut_m = np.unique(np.round(np.r_[top_m, upper_m, lower_m], 6))
    layer = top_m.searchsorted(cut_m + 1e-6) - 1
    cut = Ground(
        np.r_[np.diff(cut_m), 0], ground.vp_mps[layer], ground.vs_mps[layer], ground.density_kgm3[layer]
    )
    return changed(cut, zone.change_percent * ((cut_m + 1e-6 > upper_m) & (cut_m + 1e-6 < lower_m)))
