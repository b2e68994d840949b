"""How a small void scatters a Rayleigh wave into another, by its depth, the frequency and the angle.

The Born kernel is Snieder's (1986). A void is no weak change, so its loss of stiffness is that which Eshelby (1957)
gives for a spherical hole. Between two plane waves that differ by the wavenumber q = 2k sin(θ/2), the void then
acts as a patch of slowing whose spectrum is A + B cos θ + C cos² θ.
"""

import numpy as np

from surfwave.arrays import Floats
from surfwave.forward.modal import eigenfunctions, kernels
from surfwave.ground import Ground

# The mode is sampled down to this many of its longest wavelengths, at so many depths.
DEEPEST_WAVELENGTHS, DEPTH_SAMPLES = 1.5, 300
# The pattern fades out over this share of k beyond q = 2k, which no two waves reach.
FADE = 0.4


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

    section = np.maximum(radius_m[:, None] ** 2 - (z_m - depth_m[:, None]) ** 2, 0)
    a, b, c = np.einsum("tfz,vz->tvf", terms, section / section.sum(axis=1, keepdims=True))[..., None]
    cosine = np.maximum(1 - q**2 / (2 * k**2), -1)
    form = np.exp(-((q * radius_m[:, None, None]) ** 2) / 10 - (np.maximum(q / k - 2, 0) / FADE) ** 2)
    return np.asarray(np.nan_to_num((a + b * cosine + c * cosine**2) * form), np.float32)
