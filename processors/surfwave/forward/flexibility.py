"""Vertical flexibility of damped layers against wavenumber, by dynamic stiffness (Kausel and Roesset 1981).

A layer's 4 x 4 stiffness splits into two 2 x 2 parts, for motion symmetric and antisymmetric about its
middle. With p and s the vertical wavenumbers of P and S, and d half the thickness, each part is

    K = ρω² / (k² - ab) [[a, -k], [-k, b]] + 2μk [[0, 1], [1, 0]]

with a = p tanh pd and b = s coth sd in the first, and tanh and coth exchanged in the second.
No term grows with thickness or frequency. Time runs as exp(+iωt).
"""

import math

import numpy as np

from surfwave.arrays import Complexes, Floats
from surfwave.compiled import compiled

# A wave that has decayed by this many nepers returns under 1e-6 of itself, so deeper layers are left out.
UNREACHED_NEPERS = 7.0


@compiled
def flexibility(
    thickness_m: Floats,
    vp_mps: Floats,
    vs_mps: Floats,
    density_kgm3: Floats,
    omega: Floats,
    modulus_ratio: Complexes,
    wavenumber: Complexes,
    out: Complexes,
) -> None:
    """Fill `out` [frequency, quantity, wavenumber] with the surface's displacement for a unit traction.

    `modulus_ratio` [frequency] is the damped modulus over the elastic one. Where `out` has 1 + 3 x layers
    quantities, the others gain the derivatives by each layer's ln Vs, then ln Vp, then thickness.
    """
    layers = len(vs_mps)
    vertical = np.empty((layers, 2), np.complex128)
    parts = np.empty((layers, 2, 3), np.complex128)
    downward = np.empty((layers, 4), np.complex128)
    shear = np.empty(layers, np.complex128)
    inertia = np.empty(layers, np.float64)
    body = np.empty((layers, 2), np.complex128)
    for row in range(len(omega)):
        for layer in range(layers):
            vs, ratio = vs_mps[layer], vs_mps[layer] / vp_mps[layer]
            inertia[layer] = density_kgm3[layer] * omega[row] * omega[row]
            shear[layer] = density_kgm3[layer] * vs * vs * modulus_ratio[row]
            body[layer, 1] = inertia[layer] * _reciprocal(shear[layer])
            body[layer, 0] = body[layer, 1] * ratio * ratio
        for column in range(len(wavenumber)):
            k = wavenumber[column]
            last = _fill_parts(k, body, thickness_m, vertical, parts)
            u, w = _condense(k, last, inertia, shear, parts, downward)
            out[row, 0, column] = w
            for layer in range(last + 1 if out.shape[1] > 1 else 0):
                # By reciprocity, a change dK of stiffness changes the flexibility by -u' dK u.
                if layer == last:
                    by_p, by_s, _ = _part_slopes(k, u, -w, parts[layer, 0], vertical[layer], 0.0)
                    below_u = below_w = by_half = 0j
                else:
                    below_u = downward[layer, 0] * u + downward[layer, 1] * w
                    below_w = downward[layer, 2] * u + downward[layer, 3] * w
                    half_m = thickness_m[layer] / 2
                    even = _part_slopes(k, below_u + u, below_w - w, parts[layer, 0], vertical[layer], half_m)
                    odd = _part_slopes(k, below_u - u, below_w + w, parts[layer, 1], vertical[layer], half_m)
                    by_p, by_s = 0.5 * (even[0] + odd[0]), 0.5 * (even[1] + odd[1])
                    by_half = 0.25 * (even[2] + odd[2])
                by_p *= body[layer, 0] * _reciprocal(vertical[layer, 0])
                by_s *= body[layer, 1] * _reciprocal(vertical[layer, 1])
                by_shear = 8 * shear[layer] * k * (below_u * below_w - u * w)
                out[row, 1 + layer, column] = -inertia[layer] * by_s - by_shear
                out[row, 1 + layers + layer, column] = -inertia[layer] * by_p
                out[row, 1 + 2 * layers + layer, column] = -inertia[layer] * by_half
                u, w = below_u, below_w


@compiled
def _part_slopes(
    k: complex, u: complex, w: complex, part: Complexes, vertical: Complexes, half_m: float
) -> tuple[complex, complex, complex]:
    """Derivatives by ln p, ln s and d of one part's u' K u / ρω², where its lower face moves by (u, w)."""
    a, b, inverse = part[0], part[1], part[2]
    compression, rotation = (k * u - b * w) * inverse, (k * w - a * u) * inverse
    by_a, by_b = compression * compression, rotation * rotation
    a_by_half, b_by_half = vertical[0] - a * a, vertical[1] - b * b
    return (
        by_a * (a + half_m * a_by_half),
        by_b * (b + half_m * b_by_half),
        by_a * a_by_half + by_b * b_by_half,
    )


@compiled
def _fill_parts(
    k: complex, body: Complexes, thickness_m: Floats, vertical: Complexes, parts: Complexes
) -> int:
    """Store p², s² and each part's a, b and 1 / (k² - ab); return the layer that acts as the half-space."""
    nepers, layer = 0.0, 0
    while True:
        vertical[layer, 0], vertical[layer, 1] = k * k - body[layer, 0], k * k - body[layer, 1]
        p, s = _root(vertical[layer, 0]), _root(vertical[layer, 1])
        nepers += s.real * thickness_m[layer]
        if layer == len(thickness_m) - 1 or nepers > UNREACHED_NEPERS:
            parts[layer, 0, 0], parts[layer, 0, 1], parts[layer, 0, 2] = p, s, _reciprocal(k * k - p * s)
            return layer
        p_tanh, p_coth = _tanh_and_coth(p, thickness_m[layer])
        s_tanh, s_coth = _tanh_and_coth(s, thickness_m[layer])
        parts[layer, 0, 0], parts[layer, 0, 1] = p_tanh, s_coth
        parts[layer, 1, 0], parts[layer, 1, 1] = p_coth, s_tanh
        parts[layer, 0, 2] = _reciprocal(k * k - p_tanh * s_coth)
        parts[layer, 1, 2] = _reciprocal(k * k - p_coth * s_tanh)
        layer += 1


@compiled
def _condense(
    k: complex, last: int, inertia: Floats, shear: Complexes, parts: Complexes, downward: Complexes
) -> tuple[complex, complex]:
    """Eliminate the interfaces from the bottom up, and return the surface's horizontal and vertical motion.

    `downward` gains the matrix that takes each layer's motion at its top to that at its bottom.
    """
    scale = inertia[last] * parts[last, 0, 2]
    uu, uw, ww = scale * parts[last, 0, 0], k * (scale - 2 * shear[last]), scale * parts[last, 0, 1]
    for layer in range(last - 1, -1, -1):
        even, odd = 0.5 * inertia[layer] * parts[layer, 0, 2], 0.5 * inertia[layer] * parts[layer, 1, 2]
        even_a, even_b = even * parts[layer, 0, 0], even * parts[layer, 0, 1]
        odd_a, odd_b = odd * parts[layer, 1, 0], odd * parts[layer, 1, 1]
        own_uu, own_uw, own_ww = even_a + odd_a, k * (2 * shear[layer] - even - odd), even_b + odd_b
        across_uu, across_uw, across_ww = even_a - odd_a, k * (even - odd), odd_b - even_b
        uu, uw, ww = uu + own_uu, uw + own_uw, ww + own_ww
        inverse = -_reciprocal(uu * ww - uw * uw)
        u_by_u, u_by_w = (
            (ww * across_uu + uw * across_uw) * inverse,
            (ww * across_uw - uw * across_ww) * inverse,
        )
        w_by_u, w_by_w = (
            -(uw * across_uu + uu * across_uw) * inverse,
            (uu * across_ww - uw * across_uw) * inverse,
        )
        downward[layer, 0], downward[layer, 1] = u_by_u, u_by_w
        downward[layer, 2], downward[layer, 3] = w_by_u, w_by_w
        uu = own_uu + across_uu * u_by_u - across_uw * w_by_u
        uw = -own_uw + across_uu * u_by_w - across_uw * w_by_w
        ww = own_ww + across_uw * u_by_w + across_ww * w_by_w
    inverse = _reciprocal(uu * ww - uw * uw)
    return -uw * inverse, uu * inverse


@compiled
def _tanh_and_coth(root: complex, thickness_m: float) -> tuple[complex, complex]:
    size, angle = math.exp(-root.real * thickness_m), -root.imag * thickness_m
    decay = complex(size * math.cos(angle), size * math.sin(angle))
    less, more = 1 - decay, 1 + decay
    scale = root * _reciprocal(less * more)
    return scale * less * less, scale * more * more


# The library's complex root and division guard against overflow, which cannot occur here, at thrice the cost.
@compiled
def _root(z: complex) -> complex:
    larger = math.sqrt(0.5 * (math.sqrt(z.real * z.real + z.imag * z.imag) + abs(z.real)))
    smaller = 0.5 * z.imag / larger
    return complex(larger, smaller) if z.real >= 0 else complex(abs(smaller), math.copysign(larger, z.imag))


@compiled
def _reciprocal(z: complex) -> complex:
    scale = 1 / (z.real * z.real + z.imag * z.imag)
    return complex(z.real * scale, -z.imag * scale)
