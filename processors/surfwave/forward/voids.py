"""How a small void scatters a Rayleigh wave into another, by its depth, the frequency and the angle.

The Born kernel is Snieder's (1986). A void is no weak change, so its loss of stiffness is that which Eshelby (1957)
gives for a spherical hole. Between two plane waves that differ by the wavenumber q = 2k sin(θ/2), the void then
acts as a patch of slowing whose spectrum is A + B cos θ + C cos² θ.

The scan's filter and the rehearsal both take it from here. Time goes as exp(+iωt), and a point on the
surface is a complex number, x + iy.
"""

from dataclasses import dataclass

import numpy as np

from surfwave.arrays import Complexes, Floats, Integers
from surfwave.forward.modal import eigenfunctions, kernels
from surfwave.ground import Cavity, Ground

# The mode is sampled down to this many of its longest wavelengths, at so many depths.
DEEPEST_WAVELENGTHS, DEPTH_SAMPLES = 1.5, 300
# The pattern fades out over this share of k beyond q = 2k, which no two waves reach.
FADE = 0.4
# A wave about a cavity is a sum of harmonics exp(imθ), of these orders. They are found from so many angles.
ORDERS, ANGLES = np.arange(-3, 4), 16
# Within this many radians of its source, a cylindrical wave grows no further.
NEAR_FIELD_RAD = 0.6


@dataclass(frozen=True, eq=False)
class Scattering:
    """One cavity's transition matrix, which is diagonal: `strength` [bin, order]. The `wavenumber` [bin] is complex.

    A source whose wave is `cylindrical_wave` gains the scattered wave `outgoing` @ `incoming`, summed over the orders.
    """

    point_m: complex
    wavenumber: Complexes
    strength: Complexes

    @staticmethod
    def of(cavity: Cavity, ground: Ground, frequency_hz: Floats, wavenumber: Complexes) -> "Scattering":
        """Born's strength grows with the volume for ever, so Heitler's (1941) damping makes it conserve energy."""
        radius_m, angle = cavity.diameter_m / 2, 2 * np.pi * np.arange(ANGLES) / ANGLES
        k = 2 * np.pi * frequency_hz[:, None] / kernels(ground, frequency_hz).velocity_mps[:, None]
        q = 2 * k * np.sin(angle / 2)
        (per_m3,) = void_spectra(ground, frequency_hz, q, np.array([cavity.depth_m]), np.array([radius_m]))
        area_m2 = 4 / 3 * np.pi * radius_m**3 * per_m3 @ np.cos(np.outer(angle, ORDERS)) / ANGLES
        born = -0.5j * wavenumber.real[:, None] ** 2 * area_m2
        return Scattering(cavity.point_m, wavenumber, born / (1 - born))

    def incoming(self, source_m: Complexes) -> Complexes:
        """The harmonics [bin, order, source] that each source sends to the cavity."""
        return self._harmonics(self.point_m - source_m, -ORDERS)

    def outgoing(self, geophone_m: Complexes) -> Complexes:
        """What each geophone gains [bin, geophone, order] from each incoming harmonic."""
        leaving = self._harmonics(geophone_m - self.point_m, ORDERS)
        return np.asarray(self.strength[..., None] * leaving, np.complex64).swapaxes(1, 2)

    def _harmonics(self, path_m: Complexes, orders: Integers) -> Complexes:
        """Right above the cavity a wave has no direction, so there the higher orders fade out."""
        phase = self.wavenumber.real[:, None, None] * np.abs(path_m)
        clear = (phase / np.hypot(phase, NEAR_FIELD_RAD)) ** np.abs(orders)[:, None]
        turn = np.exp(1j * np.outer(orders, np.angle(path_m)))
        return np.asarray(
            cylindrical_wave(self.wavenumber, np.abs(path_m))[:, None] * clear * turn, np.complex64
        )


def cylindrical_wave(wavenumber: Complexes, distance_m: Floats) -> Complexes:
    """The far field [bin, ...] of Hankel's function H0(kr) of the second kind, bounded at its source."""
    phase = np.multiply.outer(wavenumber, distance_m)
    spreading = np.sqrt(2 / np.pi / np.hypot(phase.real, NEAR_FIELD_RAD))
    return np.asarray(spreading * np.exp(1j * (np.pi / 4 - phase)), np.complex64)


def void_spectra(
    ground: Ground, frequency_hz: Floats, q: Floats, depth_m: Floats, radius_m: Floats
) -> Floats:
    """The slowing's spectrum [void, bin, q], in m² for each m³ of a sphere with this centre and radius.

    It is zero at a frequency where the ground has no fundamental mode.
    """
    velocities = kernels(ground, frequency_hz)
    phase_mps, omega = velocities.velocity_mps[:, None], 2 * np.pi * frequency_hz[:, None]
    k, deepest_m = omega / phase_mps, DEEPEST_WAVELENGTHS * np.nanmax(phase_mps[:, 0] / frequency_hz)
    z_m = (np.arange(DEPTH_SAMPLES) + 0.5) * deepest_m / DEPTH_SAMPLES
    mode, layer = eigenfunctions(ground, frequency_hz, z_m), ground.layer_at(z_m)
    density, r2 = ground.density_kgm3[layer], mode.vertical
    # The sign in which the shear strain, r1' + k r2, vanishes at the surface.
    r1 = -mode.horizontal * np.sign(np.diff(mode.horizontal[:, :2]))
    r1_slope, r2_slope = (np.gradient(each, z_m, axis=1) for each in (r1, r2))

    shear = density * ground.vs_mps[layer] ** 2
    bulk = density * ground.vp_mps[layer] ** 2 - 4 / 3 * shear
    poisson = (3 * bulk - 2 * shear) / (6 * bulk + 2 * shear)
    lost_shear = shear * 15 * (1 - poisson) / (7 - 5 * poisson)
    lost_lame = bulk * (1 + 0.75 * bulk / shear) - 2 / 3 * lost_shear
    terms = np.array(
        [
            lost_lame * (r2_slope - k * r1) ** 2 + 2 * lost_shear * r2_slope**2 - omega**2 * density * r2**2,
            lost_shear * (r1_slope + k * r2) ** 2 - omega**2 * density * r1**2,
            2 * lost_shear * (k * r1) ** 2,
        ]
    )
    energy = np.sum(density * (r1**2 + r2**2), axis=1, keepdims=True) * deepest_m / DEPTH_SAMPLES
    terms /= 2 * k**2 * phase_mps * velocities.group_velocity_mps[:, None] * energy

    # A speck may fall between two depths, and a deep void below them all.
    section = np.maximum(np.maximum(radius_m, 2 * z_m[0])[:, None] ** 2 - (z_m - depth_m[:, None]) ** 2, 0)
    section /= section.sum(axis=1, keepdims=True) + 1e-30
    a, b, c = np.einsum("tfz,vz->tvf", terms, section)[..., None]
    cosine = np.maximum(1 - q**2 / (2 * k**2), -1)
    form = np.exp(-((q * radius_m[:, None, None]) ** 2) / 10 - (np.maximum(q / k - 2, 0) / FADE) ** 2)
    return np.asarray(np.nan_to_num((a + b * cosine + c * cosine**2) * form), np.float32)
