"""Count the Rayleigh modes slower than a velocity, and close in on one of them.

The count is that of Wittrick and Williams (1971), on the dynamic stiffness matrix of Kausel and Roesset
(1981): the negative eigenvalues of the matrix, plus the modes of each layer with both faces clamped. A root
is returned only from between two velocities whose counts show that it is the mode asked for.

Depth is measured in units of 1/k. With c the phase velocity, p² = 1 - c²/Vp² and q² = 1 - c²/Vs². A ground
is an array [4, layer] of thickness, Vp, Vs and density. A symmetric 2 x 2 matrix is a tuple (xx, xz, zz).
"""

import math

from surfwave.arrays import Floats, Integers
from surfwave.compiled import compiled

Matrix = tuple[float, float, float]
Wave = tuple[float, float, float, float]

# The last bracket's relative width: the proven error. Interpolating across it leaves under 1e-7 as a rule.
BRACKET_WIDTH = 3e-5
# Modes crowd against a layer's Vs, so within this relative distance of one the bracket narrows in proportion.
CROWDED = 0.01
# Roots closer than this are one to the arithmetic.
NARROWEST = 1e-11
# Rayleigh velocity over Vs at a Poisson ratio of -1. With the least rigidity and the greatest density of a
# ground, Rayleigh's principle makes it a floor for every mode.
SLOWEST_RAYLEIGH_RATIO = 0.688
# After this many steps on one root, every other step halves the bracket, which bounds the worst case.
STEPS_BEFORE_BISECTION = 8


@compiled
def wave(square: float, half: float) -> Wave:
    """(p², cosh pa, sinh pa / p, scale²) for half a thickness a, scaled so that nothing overflows."""
    p = math.sqrt(abs(square))
    angle = p * half
    if square < 0:
        return square, math.cos(angle), math.sin(angle) / p, 1.0
    if angle < 1e-3:
        cosh = 1 + angle * angle / 2 * (1 + angle * angle / 12)
        scale = math.exp(-angle)
        return square, cosh * scale, half * (1 + angle * angle / 6) * scale, scale * scale
    decay = math.exp(-2 * angle) if angle < 20 else 0.0
    return square, (1 + decay) / 2, (1 - decay) / (2 * p), decay


@compiled
def layer_stiffness(p: Wave, q: Wave, inertia: float, rigidity: float) -> tuple[Matrix, Matrix, float]:
    """Stiffness of the lower face for motion that is even, and odd, about the layer's middle.

    `inertia` is ρc². The third value is zero where the clamped layer resonates and the stiffness has a pole.
    """
    cp_sq, cq_sp = p[1] * q[2], q[1] * p[2]
    cc, ss = p[1] * q[1], p[2] * q[2]
    even, odd = cp_sq - p[0] * cq_sp, cq_sp - q[0] * cp_sq
    both = inertia / (even * odd)
    e, o = both * odd, both * even
    return (
        (e * p[0] * ss, e * cp_sq - 2 * rigidity, e * cc),
        (o * cc, o * cq_sp - 2 * rigidity, o * q[0] * ss),
        even * odd,
    )


@compiled
def half_space_stiffness(p_square: float, q_square: float, inertia: float, rigidity: float) -> Matrix:
    p, q = math.sqrt(p_square), math.sqrt(max(q_square, 0.0))
    scale = inertia / (1 - p * q)
    return scale * p, 2 * rigidity - scale, scale * q


@compiled
def condense(even: Matrix, odd: Matrix, below: Matrix) -> tuple[Matrix, Matrix]:
    """The stiffness at a layer's top, given that of all below it, and the pivot that was eliminated."""
    axx, axz, azz = (even[0] + odd[0]) / 2, (even[1] + odd[1]) / 2, (even[2] + odd[2]) / 2
    bxx, bxz, bzz = (even[0] - odd[0]) / 2, (even[1] - odd[1]) / 2, (even[2] - odd[2]) / 2
    xx, xz, zz = axx + below[0], axz + below[1], azz + below[2]
    inverse = 1 / (xx * zz - xz * xz)
    t00, t01 = zz * bxx - xz * bxz, zz * bxz - xz * bzz
    t10, t11 = xx * bxz - xz * bxx, xx * bzz - xz * bxz
    top = (
        axx - (bxx * t00 + bxz * t10) * inverse,
        (bxx * t01 + bxz * t11) * inverse - axz,
        azz - (bxz * t01 + bzz * t11) * inverse,
    )
    return top, (xx, xz, zz)


@compiled
def determinant(matrix: Matrix) -> float:
    return matrix[0] * matrix[2] - matrix[1] * matrix[1]


@compiled
def _negative_eigenvalues(matrix: Matrix) -> int:
    return 1 if determinant(matrix) < 0 else 2 if matrix[0] < 0 else 0


@compiled
def _clamped_modes(p_square: float, q_square: float, half: float, even: Matrix, odd: Matrix) -> int:
    """Modes of a clamped layer: those between sliding faces, less those that the sliding adds.

    Between sliding faces P and S do not mix, and each has a mode for every half wavelength that fits.
    """
    sliding = int(math.sqrt(-q_square) * half * (2 / math.pi))
    if p_square < 0:
        sliding += 1 + int(math.sqrt(-p_square) * half * (2 / math.pi))
    return sliding - (even[0] < 0) - (odd[0] < 0)


@compiled
def count_modes(ground: Floats, omega: float, velocity: float) -> tuple[int, float]:
    """How many modes lie below this velocity, and a smooth function whose sign changes at each."""
    last = ground.shape[1] - 1
    half_k, square = omega / (2 * velocity), velocity * velocity
    vp, vs, density = ground[1, last], ground[2, last], ground[3, last]
    below = half_space_stiffness(
        1 - square / (vp * vp), 1 - square / (vs * vs), density * square, density * vs * vs
    )
    count, secular, unit = 0, 1.0, 1 / (density * square)
    for layer in range(last - 1, -1, -1):
        half, vp, vs, density = (
            half_k * ground[0, layer],
            ground[1, layer],
            ground[2, layer],
            ground[3, layer],
        )
        p, q = wave(1 - square / (vp * vp), half), wave(1 - square / (vs * vs), half)
        inertia = density * square
        even, odd, clamped = layer_stiffness(p, q, inertia, density * vs * vs)
        below, pivot = condense(even, odd, below)
        count += _negative_eigenvalues(pivot)
        if q[0] < 0:
            count += _clamped_modes(p[0], q[0], half, even, odd)
        secular *= determinant(pivot) * clamped / (inertia * inertia)
    return count + _negative_eigenvalues(below), secular * determinant(below) * unit * unit


@compiled
def _bracket_width(ground: Floats, velocity: float) -> float:
    nearest = CROWDED * velocity
    for layer in range(ground.shape[1]):
        nearest = min(nearest, abs(ground[2, layer] - velocity))
    return max(BRACKET_WIDTH / CROWDED * nearest, NARROWEST * velocity)


@compiled
def _find_root(
    ground: Floats, omega: float, mode: int, floor: float, guess: float, slope: float
) -> tuple[float, float]:
    """The mode's velocity, and the secular function's slope there. The guesses only affect the cost."""
    ceiling = ground[2, ground.shape[1] - 1]
    low, high, at_low, at_high = floor, ceiling, 0.0, 0.0
    below, above = 0, -1
    trial, last, at_last, reach = min(max(guess, floor), ceiling), 0.0, 0.0, 0.02
    for step in range(200):
        count, value = count_modes(ground, omega, trial)
        # With this sign the function rises through the wanted root, whatever other roots lie near.
        value = abs(value) if count > mode else -abs(value)
        if count > mode:
            high, at_high, above = trial, value, count
        elif trial == ceiling:
            return math.nan, math.nan
        else:
            low, at_low, below = trial, value, count
        if step:
            slope = (value - at_last) / (trial - last)
        bounded, crowded = above > mode, above > below + 1
        width = (
            NARROWEST * trial if crowded and step > STEPS_BEFORE_BISECTION else _bracket_width(ground, trial)
        )
        if bounded and high - low < (NARROWEST * trial if crowded else width):
            share = at_low / (at_low - at_high)
            return low + (high - low) * (share if 0 <= share <= 1 else 0.5), slope

        last, at_last = trial, value
        # Aiming a little past the root closes the bracket from the other side.
        trial -= value / slope + math.copysign(0.3 * width, value)
        adjacent = mode <= count <= mode + 1
        if not (adjacent and low < trial < high and abs(trial - last) < 8 * reach * last) or (
            step > STEPS_BEFORE_BISECTION and step % 2
        ):
            if count > mode:
                trial = max(last * (1 - reach), (low + high) / 2)
            else:
                trial = min(last * (1 + reach), (low + high) / 2 if bounded else ceiling)
            reach *= 3
    return math.nan, math.nan


@compiled
def _velocity_floor(ground: Floats) -> float:
    """A velocity below every mode, or NaN if the ground is not physical."""
    rigidity, heaviest = math.inf, 0.0
    for layer in range(ground.shape[1]):
        thickness, vp, vs, density = ground[0, layer], ground[1, layer], ground[2, layer], ground[3, layer]
        if not (vs > 0 and math.sqrt(4 / 3) * vs < vp < math.inf and 0 < density < math.inf):
            return math.nan
        if layer < ground.shape[1] - 1 and not 0 < thickness < math.inf:
            return math.nan
        rigidity, heaviest = min(rigidity, density * vs * vs), max(heaviest, density)
    return SLOWEST_RAYLEIGH_RATIO * math.sqrt(rigidity / heaviest)


@compiled
def trace_mode(grounds: Floats, frequency_hz: Floats, rising: Integers, mode: int, out: Floats) -> bool:
    """Fill out[model, frequency], following the mode down in frequency. False if the input is not physical."""
    for model in range(grounds.shape[0]):
        ground = grounds[model]
        floor = _velocity_floor(ground)
        if math.isnan(floor):
            return False
        f1 = f2 = f3 = c1 = gradient = curvature = slope = slope_before = math.nan
        for rank in range(len(rising) - 1, -1, -1):
            f = frequency_hz[rising[rank]]
            if not 0 < f < math.inf:
                return False
            if f != f1:
                guess = c1 + (f - f1) * (gradient + (f - f2) * curvature)
                if not abs(guess - c1) < 0.3 * c1:
                    guess = c1 if c1 > 0 else 1.4 * floor if math.isnan(f1) else math.inf
                trend = slope / slope_before
                slope_before = slope
                c, slope = _find_root(
                    ground, 2 * math.pi * f, mode, floor, guess, slope * trend if 0.5 < trend < 2 else slope
                )
                f1, f2, f3 = f, f1, f2
                newest = (c - c1) / (f1 - f2)
                c1, gradient, curvature = c, newest, (newest - gradient) / (f1 - f3)
            out[model, rising[rank]] = c1
    return True
