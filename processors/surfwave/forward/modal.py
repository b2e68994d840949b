"""Rayleigh modes of flat elastic layers: phase and group velocity, eigenfunctions and kernels."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numba
import numpy as np
from numpy.typing import ArrayLike

from surfwave.arrays import Floats
from surfwave.errors import InvalidInputError
from surfwave.forward.mode_count import trace_mode
from surfwave.forward.mode_shape import solve_shapes
from surfwave.ground import Ground

# Fewer roots than this take under 2 ms, which does not repay starting a thread.
ROOTS_PER_THREAD = 4000


@dataclass(frozen=True, eq=False)
class Kernels:
    """A mode's velocities, and the derivatives of its phase velocity c. Each holds the other quantities fixed.

    Attributes:
        velocity_mps: The phase velocities [frequency].
        group_velocity_mps: The group velocities [frequency].
        thickness: ∂c/∂h [frequency, layer], in 1/s; zero for the half-space.
        vp: ∂c/∂Vp [frequency, layer].
        vs: ∂c/∂Vs [frequency, layer].
        density: ∂c/∂ρ [frequency, layer], in m/s for each kg/m³.
        vs_at_fixed_poisson: dc/dVs [frequency, layer], where Vp changes in proportion to Vs.
    """

    velocity_mps: Floats
    group_velocity_mps: Floats
    thickness: Floats
    vp: Floats
    vs: Floats
    density: Floats
    vs_at_fixed_poisson: Floats


@dataclass(frozen=True, eq=False)
class Eigenfunctions:
    """A mode's displacements, scaled so that the vertical one is 1 at the surface.

    Attributes:
        horizontal: r1 [frequency, depth], in the notation of Ha (2002).
        vertical: r2 [frequency, depth].
    """

    horizontal: Floats
    vertical: Floats


def phase_velocity(
    thickness_m: ArrayLike,
    vp_mps: ArrayLike,
    vs_mps: ArrayLike,
    density_kgm3: ArrayLike,
    frequency_hz: ArrayLike,
    mode: int = 0,
) -> Floats:
    """Rayleigh phase velocities of flat elastic layers, by dynamic stiffness matrices (Kausel and Roesset 1981).

    Modes are counted, so none is skipped. A batch runs on as many threads as NUMBA_NUM_THREADS allows, which by
    default is all cores.

    Args:
        thickness_m: The thicknesses [layer] from the surface down, or a batch [model, layer]. The last layer is
            the half-space, and its thickness is ignored.
        vp_mps: The P-wave velocities, in the same shape.
        vs_mps: The shear-wave velocities, in the same shape.
        density_kgm3: The densities, in the same shape.
        frequency_hz: The frequencies [frequency], in any order.
        mode: 0 for the fundamental mode, 1 for the first higher one, and so on.

    Returns:
        Velocities in m/s, [frequency] or [model, frequency]. They are NaN where the mode does not exist, which is
        where it would be faster than the half-space's Vs.

    Raises:
        InvalidInputError: The shapes differ, a layer is not physical, or a frequency or the mode is out of range.

    Example:
        >>> phase_velocity([2, 0], [340, 600], [170, 300], [1800, 1900], [10, 40]).round(1)
        array([265.4, 189.3])
    """
    grounds = _stack(thickness_m, vp_mps, vs_mps, density_kgm3)
    frequency = _frequencies(frequency_hz)
    roots = _roots(grounds.reshape(-1, *grounds.shape[-2:]), frequency.ravel(), mode)
    return roots.reshape(grounds.shape[:-2] + frequency.shape)


def group_velocity(
    thickness_m: ArrayLike,
    vp_mps: ArrayLike,
    vs_mps: ArrayLike,
    density_kgm3: ArrayLike,
    frequency_hz: ArrayLike,
    mode: int = 0,
) -> Floats:
    """Rayleigh group velocities of flat elastic layers, from the energy integrals (Ha 2002, equation 7).

    Args:
        thickness_m: The thicknesses [layer] from the surface down, or a batch [model, layer]. The last layer is
            the half-space, and its thickness is ignored.
        vp_mps: The P-wave velocities, in the same shape.
        vs_mps: The shear-wave velocities, in the same shape.
        density_kgm3: The densities, in the same shape.
        frequency_hz: The frequencies [frequency], in any order.
        mode: 0 for the fundamental mode, 1 for the first higher one, and so on.

    Returns:
        Velocities in m/s, [frequency] or [model, frequency]; NaN where the mode does not exist.

    Raises:
        InvalidInputError: The shapes differ, a layer is not physical, or a frequency or the mode is out of range.
    """
    grounds = _stack(thickness_m, vp_mps, vs_mps, density_kgm3)
    frequency = _frequencies(frequency_hz)
    batch, flat = grounds.reshape(-1, *grounds.shape[-2:]), frequency.ravel()
    pairs = zip(batch, _roots(batch, flat, mode), strict=True)
    group = np.array([solve_shapes(ground, flat, roots)[2] for ground, roots in pairs])
    return group.reshape(grounds.shape[:-2] + frequency.shape)


def kernels(ground: Ground, frequency_hz: ArrayLike, mode: int = 0) -> Kernels:
    """The analytic Jacobian of a Rayleigh mode's phase velocity (Ha 2002, equations 10 and 13).

    Args:
        ground: One ground, not a batch.
        frequency_hz: The frequencies [frequency], in any order.
        mode: 0 for the fundamental mode, 1 for the first higher one, and so on.

    Returns:
        The velocities, and the derivatives by each layer's properties. Rows are NaN where the mode does not exist.

    Raises:
        InvalidInputError: The shapes differ, a layer is not physical, or a frequency or the mode is out of range.

    Example:
        In a half-space with Vp = 2 Vs, the Rayleigh velocity is 0.9325 Vs.

        >>> kernels(Ground(*np.array([[0.0], [400], [200], [1900]])), [20]).vs_at_fixed_poisson.round(4)
        array([[0.9325]])
    """
    layers, frequency = _single(ground), _frequencies(frequency_hz).ravel()
    velocity = _roots(layers[None], frequency, mode)[0]
    _, slopes, group = solve_shapes(layers, frequency, velocity)
    vp, vs = slopes[:, 1], slopes[:, 2]
    return Kernels(velocity, group, slopes[:, 0], vp, vs, slopes[:, 3], vs + vp * (layers[1] / layers[2]))


def eigenfunctions(
    ground: Ground, frequency_hz: ArrayLike, depth_m: ArrayLike, mode: int = 0
) -> Eigenfunctions:
    """A Rayleigh mode's displacements against depth.

    Args:
        ground: One ground, not a batch.
        frequency_hz: The frequencies [frequency], in any order.
        depth_m: The depths [depth] below the surface.
        mode: 0 for the fundamental mode, 1 for the first higher one, and so on.

    Returns:
        The horizontal and vertical displacements. Rows are NaN where the mode does not exist.

    Raises:
        InvalidInputError: A layer is not physical, or a depth, a frequency or the mode is out of range.
    """
    layers, frequency = _single(ground), _frequencies(frequency_hz).ravel()
    depth = np.asarray(depth_m, float).ravel()
    if not np.all((depth >= 0) & np.isfinite(depth)):
        raise InvalidInputError("depth_m must be finite and not negative; depth is measured downwards")
    velocity = _roots(layers[None], frequency, mode)[0]
    split = Ground(*layers).split_at(depth)
    shape = solve_shapes(_single(split), frequency, velocity)[0]
    nearest = np.abs(split.top_m[:, None] - depth).argmin(axis=0)
    scaled = shape[:, :, nearest] / shape[:, 1:, :1]
    return Eigenfunctions(scaled[:, 0], scaled[:, 1])


def _stack(*columns: ArrayLike) -> Floats:
    """The four model arrays as one, [..., 4, layer]."""
    try:
        stacked = np.array(columns, float)
    except (TypeError, ValueError):
        stacked = np.empty(0)
    if stacked.ndim < 2 or not stacked.shape[-1]:
        raise InvalidInputError(
            "thickness_m, vp_mps, vs_mps and density_kgm3 must be equally long arrays of numbers, "
            "one for each layer, the half-space included"
        )
    return stacked if stacked.ndim == 2 else np.ascontiguousarray(np.moveaxis(stacked, 0, -2))


def _single(ground: Ground) -> Floats:
    layers = _stack(ground.thickness_m, ground.vp_mps, ground.vs_mps, ground.density_kgm3)
    if layers.ndim != 2:
        raise InvalidInputError("this takes one ground, not a batch; call it for each")
    return layers


def _frequencies(frequency_hz: ArrayLike) -> Floats:
    try:
        return np.array(frequency_hz, float)
    except (TypeError, ValueError):
        raise InvalidInputError("frequency_hz must be an array of numbers") from None


def _roots(grounds: Floats, frequency_hz: Floats, mode: int) -> Floats:
    if not isinstance(mode, int | np.integer) or not 0 <= mode < 2**31:
        raise InvalidInputError(f"mode is {mode!r}; give 0 for the fundamental, 1 for the next, and so on")
    out = np.empty((len(grounds), len(frequency_hz)))
    rising, number = frequency_hz.argsort(), int(mode)
    threads = min(len(grounds), out.size // ROOTS_PER_THREAD, _most_threads())
    if threads < 2:
        physical = trace_mode(grounds, frequency_hz, rising, number, out)
    else:
        shares = zip(np.array_split(grounds, threads), np.array_split(out, threads), strict=True)
        with ThreadPoolExecutor(threads) as pool:
            physical = all(pool.map(lambda s: trace_mode(s[0], frequency_hz, rising, number, s[1]), shares))
    if not physical:
        raise InvalidInputError(_fault(grounds, frequency_hz))
    return out


def _most_threads() -> int:
    """numba makes its settings at import, out of a type checker's sight."""
    return int(vars(numba.config)["NUMBA_NUM_THREADS"])


def _fault(grounds: Floats, frequency_hz: Floats) -> str:
    for model, layers in enumerate(grounds):
        if fault := Ground(*layers).fault():
            return f"model {model + 1}, " * (len(grounds) > 1) + f"layer {fault[0] + 1}: {fault[1]}"
    wrong = frequency_hz[~((frequency_hz > 0) & np.isfinite(frequency_hz))]
    return f"frequency_hz holds {wrong[0]:g}; every frequency must be finite and above 0"
