"""Random grounds, their curves as traffic would give them, and how well a profile recovers them."""

import numpy as np

from surfwave.curve import DispersionCurve, LocalCurve
from surfwave.forward.modal import phase_velocity
from surfwave.ground import Ground

TRAFFIC_HZ = np.geomspace(10, 60, 46)


def layered(thickness_m, vs_mps, vp_over_vs=2.0, density_kgm3=1900.0):
    """`thickness_m` leaves out the half-space."""
    vs = np.array(vs_mps, float)
    return Ground(
        np.append(np.array(thickness_m, float), 0), vs * vp_over_vs, vs, np.ones_like(vs) * density_kgm3
    )


MEADOW = layered([2, 4, 6], [170, 220, 300, 420])


def columns(ground):
    return ground.thickness_m, ground.vp_mps, ground.vs_mps, ground.density_kgm3


def soil(rng):
    """Three to six layers, a third of them with a buried soft one; or, one time in four, a steady gradient."""
    if rng.random() < 0.25:
        top = np.append(0, np.geomspace(0.3, 30, 24))
        vs = rng.uniform(120, 200) * (1 + top / rng.uniform(1, 3)) ** rng.uniform(0.2, 0.4)
        return layered(np.diff(top), vs, rng.uniform(1.8, 2.3))
    count = rng.integers(3, 7)
    thickness = rng.uniform(1, 3, count - 1) * 1.5 ** np.arange(count - 1)
    vs = rng.uniform(130, 240) * np.cumprod(np.append(1, rng.uniform(1.1, 1.5, count - 1)))
    if rng.random() < 1 / 3:
        vs[1] = vs[0] * rng.uniform(0.7, 0.9)
    return layered(thickness, vs, rng.uniform(1.8, 2.3, count), rng.uniform(1750, 2050, count))


def exact_curve(ground, frequency_hz=TRAFFIC_HZ, std_ratio=0.003):
    velocity = phase_velocity(*columns(ground), frequency_hz)
    return DispersionCurve(frequency_hz, velocity, std_ratio * velocity)


def traffic_curve(ground, rng):
    """Wavelengths to 28 m, with errors that grow from 1% to 5% with them, and that neighbours partly share."""
    exact = exact_curve(ground)
    seen = exact.wavelength_m < 28
    ratio = np.hypot(0.01, 0.05 * (exact.wavelength_m[seen] / 28) ** 1.5)
    noise = np.convolve(rng.standard_normal(seen.sum() + 2), np.ones(3) / np.sqrt(3), "valid")
    velocity = exact.velocity_mps[seen]
    return DispersionCurve(TRAFFIC_HZ[seen], velocity * (1 + ratio * noise), velocity * ratio)


def mean_error_percent(profile, truth, depth_m):
    return 100 * (profile.ground.mean_vs_mps(depth_m) / truth.mean_vs_mps(depth_m) - 1)


def share_in_band(profile, truth):
    """The share of resolved depths at which the 90% band holds the true Vs."""
    depth = np.linspace(0, profile.resolved_depth_m, 200, endpoint=False) + profile.resolved_depth_m / 400
    layer = profile.ground.layer_at(depth)
    return np.mean(
        abs(profile.vs_mps[layer] - truth.vs_mps[truth.layer_at(depth)]) <= 1.645 * profile.std_mps[layer]
    )


def local_curves(paths, zone_xy_m=None, noise=0.01):
    """Curves of MEADOW along each path. Within 4 m of the zone's centre, its second layer is 25% slower."""
    rng, curves = np.random.default_rng(0), []
    for start, end in paths:
        inside = zone_xy_m and np.mean(np.linalg.norm(np.linspace(start, end, 50) - zone_xy_m, axis=1) < 4)
        ground = layered([2, 4, 6], [170, 220 * 0.75 ** (inside or 0), 300, 420])
        exact = exact_curve(ground, std_ratio=noise)
        velocity = exact.velocity_mps + exact.std_mps * rng.standard_normal(len(TRAFFIC_HZ))
        curves.append(LocalCurve(start, end, DispersionCurve(TRAFFIC_HZ, velocity, exact.std_mps)))
    return curves
