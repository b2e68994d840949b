"""A mode's displacements, and from them the derivatives of its velocity (Ha 2002, after Aki and Richards).

At a root, strain energy less kinetic energy is zero and stationary, so the change of velocity follows from
that energy's derivatives at fixed displacements. Within a layer they are integrals of the squared P and S
potentials, which have closed forms. Notation is that of `mode_count`.
"""

import math

import numpy as np

from surfwave.arrays import Floats
from surfwave.compiled import compiled
from surfwave.forward.mode_count import (
    Matrix,
    Wave,
    condense,
    determinant,
    half_space_stiffness,
    layer_stiffness,
    wave,
)

# Half the thickness, in units of 1/k, of a layer that stands for the half-space.
HALF_SPACE_THICKNESS = 1e12
# What is kept of each layer between sweeps: two waves, two stiffnesses, and the stiffness below and above.
_P, _Q, _EVEN, _ODD, _BELOW, _ABOVE, _COLUMNS = 0, 4, 8, 11, 14, 17, 20


@compiled
def _put(table: Floats, row: int, at: int, matrix: Matrix) -> None:
    table[row, at], table[row, at + 1], table[row, at + 2] = matrix


@compiled
def _matrix(table: Floats, row: int, at: int) -> Matrix:
    return table[row, at], table[row, at + 1], table[row, at + 2]


@compiled
def _wave(table: Floats, row: int, at: int) -> Wave:
    return table[row, at], table[row, at + 1], table[row, at + 2], table[row, at + 3]


@compiled
def _tabulate(ground: Floats, omega: float, velocity: float, table: Floats) -> int:
    """Fill the table, and return the interface at which the mode is strongest.

    The stiffness above an interface is kept upside down (z negated), so one recurrence serves both sweeps.
    """
    last, square = ground.shape[1] - 1, velocity * velocity
    stiffness = (0.0, 0.0, 0.0)
    for layer in range(last, -1, -1):
        half = omega / (2 * velocity) * ground[0, layer] if layer < last else HALF_SPACE_THICKNESS
        vp, vs, density = ground[1, layer], ground[2, layer], ground[3, layer]
        p, q = wave(1 - square / (vp * vp), half), wave(1 - square / (vs * vs), half)
        for item in range(4):
            table[layer, _P + item], table[layer, _Q + item] = p[item], q[item]
        if layer == last:
            stiffness = half_space_stiffness(p[0], q[0], density * square, density * vs * vs)
        else:
            even, odd, _ = layer_stiffness(p, q, density * square, density * vs * vs)
            stiffness = condense(even, odd, stiffness)[0]
            _put(table, layer, _EVEN, even)
            _put(table, layer, _ODD, odd)
        _put(table, layer, _BELOW, stiffness)
    stiffness, strongest, least = (0.0, 0.0, 0.0), 0, math.inf
    for layer in range(last + 1):
        _put(table, layer, _ABOVE, stiffness)
        total = _whole_stiffness(table, layer)
        smaller_eigenvalue = abs(determinant(total) / (total[0] + total[2]))
        if smaller_eigenvalue < least:
            strongest, least = layer, smaller_eigenvalue
        if layer < last:
            stiffness = condense(_matrix(table, layer, _EVEN), _matrix(table, layer, _ODD), stiffness)[0]
    return strongest


@compiled
def _whole_stiffness(table: Floats, interface: int) -> Matrix:
    below, above = _matrix(table, interface, _BELOW), _matrix(table, interface, _ABOVE)
    return below[0] + above[0], below[1] - above[1], below[2] + above[2]


@compiled
def _far_face(table: Floats, layer: int, beyond: Matrix, x: float, z: float) -> tuple[float, float]:
    """The displacement of a layer's lower face, given that of its upper face and the stiffness beyond."""
    even, odd = _matrix(table, layer, _EVEN), _matrix(table, layer, _ODD)
    force_x = (even[1] - odd[1]) * z - (even[0] - odd[0]) * x
    force_z = (even[2] - odd[2]) * z - (even[1] - odd[1]) * x
    xx = even[0] + odd[0] + 2 * beyond[0]
    xz = even[1] + odd[1] + 2 * beyond[1]
    zz = even[2] + odd[2] + 2 * beyond[2]
    inverse = 1 / (xx * zz - xz * xz)
    return (zz * force_x - xz * force_z) * inverse, (xx * force_z - xz * force_x) * inverse


@compiled
def _displace(table: Floats, start: int, shape: Floats) -> None:
    """Fill shape[2, interface] outwards from `start`, so that rounding errors decay with the mode."""
    xx, xz, zz = _whole_stiffness(table, start)
    x, z = (-xz, xx) if abs(xx) > abs(zz) else (zz, -xz)
    norm = math.sqrt(x * x + z * z)
    shape[0, start], shape[1, start] = x / norm, z / norm
    for layer in range(start, shape.shape[1] - 1):
        x, z = _far_face(table, layer, _matrix(table, layer + 1, _BELOW), shape[0, layer], shape[1, layer])
        shape[0, layer + 1], shape[1, layer + 1] = x, z
    for layer in range(start - 1, -1, -1):
        x, z = _far_face(
            table, layer, _matrix(table, layer, _ABOVE), shape[0, layer + 1], -shape[1, layer + 1]
        )
        shape[0, layer], shape[1, layer] = x, -z


@compiled
def _half_energy(p: Wave, q: Wave, half: float, x: float, z: float) -> tuple[float, float, float, float]:
    """For the even motion (x, z) of a face: its energy over ρc², and the derivatives by p², q² and a.

    Swapping p with q and x with z gives the odd motion.
    """
    inverse = 1 / (p[1] * q[2] - p[0] * p[2] * q[1])
    p_amplitude = (q[2] * x + q[1] * z) * inverse
    s_amplitude = (p[0] * p[2] * x + p[1] * z) * inverse
    cosh_integral = (p[1] * p[2] + half * p[3]) / 2
    angle_square = q[0] * half * half
    if abs(angle_square) > 1e-4:
        sinh_integral = (q[1] * q[2] - half * q[3]) / (2 * q[0])
    else:
        sinh_integral = q[3] * half * half * half / 3 * (1 + angle_square / 5)
    return (
        q[2] * x * s_amplitude + p[1] * z * p_amplitude,
        p_amplitude * p_amplitude * cosh_integral,
        s_amplitude * s_amplitude * sinh_integral,
        p_amplitude * p_amplitude * p[0] * p[3] - s_amplitude * s_amplitude * q[3],
    )


@compiled
def _differentiate(
    ground: Floats, omega: float, velocity: float, table: Floats, shape: Floats, out: Floats
) -> float:
    """Fill out[4, layer] with the velocity's derivatives by `ground`, and return the group velocity.

    This is the analytic Jacobian (Ha 2002, equations 7, 10 and 13), with its energy integrals in closed form.
    """
    last = ground.shape[1] - 1
    by_speeds = by_thickness = 0.0
    for layer in range(last + 1):
        half = omega / (2 * velocity) * ground[0, layer] if layer < last else HALF_SPACE_THICKNESS
        p, q = _wave(table, layer, _P), _wave(table, layer, _Q)
        x, z = (shape[0, layer + 1], shape[1, layer + 1]) if layer < last else (0.0, 0.0)
        even_x, even_z, odd_x, odd_z = (
            x + shape[0, layer],
            z - shape[1, layer],
            x - shape[0, layer],
            z + shape[1, layer],
        )
        even, odd = _half_energy(p, q, half, even_x, even_z), _half_energy(q, p, half, odd_z, odd_x)
        inertia = ground[3, layer] * velocity * velocity
        shear = 4 * ground[3, layer] * ground[2, layer] * ground[2, layer] * (even_x * even_z + odd_x * odd_z)
        out[0, layer] = inertia * half * (even[3] + odd[3])
        out[1, layer] = 2 * inertia * (1 - p[0]) * (even[1] + odd[2])
        out[2, layer] = 2 * inertia * (1 - q[0]) * (even[2] + odd[1]) - 2 * shear
        out[3, layer] = inertia * (even[0] + odd[0]) - shear
        by_thickness += out[0, layer]
        by_speeds += out[1, layer] + out[2, layer]
    scale = velocity / (by_speeds + by_thickness)
    for quantity in range(4):
        for layer in range(last + 1):
            out[quantity, layer] *= scale / ground[quantity, layer]
    out[0, last] = 0.0
    return velocity * (1 + by_thickness / by_speeds)


@compiled
def _solve(
    ground: Floats,
    omega: Floats,
    velocity: Floats,
    table: Floats,
    shape: Floats,
    slopes: Floats,
    group: Floats,
) -> None:
    for n in range(len(omega)):
        _displace(table, _tabulate(ground, omega[n], velocity[n], table), shape[n])
        group[n] = _differentiate(ground, omega[n], velocity[n], table, shape[n], slopes[n])


def solve_shapes(ground: Floats, frequency_hz: Floats, velocity_mps: Floats) -> tuple[Floats, Floats, Floats]:
    """At given roots: displacements [frequency, 2, interface], derivatives [frequency, 4, layer], and U."""
    count, layers = len(frequency_hz), ground.shape[1]
    shape, slopes, group = np.empty((count, 2, layers)), np.empty((count, 4, layers)), np.empty(count)
    _solve(ground, 2 * np.pi * frequency_hz, velocity_mps, np.empty((layers, _COLUMNS)), shape, slopes, group)
    return shape, slopes, group
