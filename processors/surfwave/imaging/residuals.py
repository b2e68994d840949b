"""What is left of a stack's gathers once all that is not a change of local ground has been fitted.

A gather is a mixture of the responses of the road around its place, in shares that vary with the traffic. So it is
fitted with the baseline's gathers of the nearest places, and with a change of wavenumber for the weather. On top of
that, each geophone has one complex factor at each frequency: its clock, coupling, response and gain. Nodes that
have been planted anew also stand a little off their old spots.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from surfwave.arrays import Complexes, Flags, Floats, Integers
from surfwave.imaging.baseline import ReferenceGathers
from surfwave.imaging.grid import Tile
from surfwave.location.gathers import Gathers
from surfwave.location.matched_field import Waves, steering

# More neighbours take out more of the traffic, but a scatterer below them too. From 4 to 8 made little difference.
NEIGHBOURING_PLACES = 6
# The damping of the neighbours' shares, whose gathers are much alike at long wavelengths.
DAMPING = 0.01
# No place counts for more than this many times the usual windows, or a standing source would rule the image.
MOST_USUAL_WINDOWS = 3.0
ALTERNATIONS = 4
# A place is a standing source when it holds this share of the windows, and this many times its usual share.
# In simulations, a queue reached 0.016 at 5 times, and an idling lorry in heavy traffic 0.02 at 7 times from one kerb.
STANDING_SHARE, STANDING_RATIO = 0.018, 5.5
MOST_STANDING = 3
# Places within this many wavelengths hear the same standing source, and the ground there cannot be seen.
STANDING_WAVELENGTHS = 0.39
# Where a stretch of geophones has died, its vehicles are taken for the sources at its edge. A source is left out once
# its near geophones' middle has moved by this many wavelengths, or less than this share of them work.
LEFT_OUT_SHIFT_WAVELENGTHS, LEAST_WORKING_SHARE = 0.2, 0.28
# A geophone whose misfit is this many times the median is not where it was, or does not hear the ground.
OUTLYING_MISFIT = 6.0
# Moves are undone if neighbours seem to have made this many wavelengths against each other. On simulated streets,
# ordinary traffic alone gave up to 0.001, and plantings 4 cm off their marks 0.003 to 0.007.
REPLANTED_WAVELENGTHS = 0.0015
DISPLACEMENT_STEPS = 2


@dataclass(frozen=True, eq=False)
class Residuals:
    """`misfit` and the `direct` wave [bin, source, geophone], both over the noise that is expected.

    `standing_m` are the standing sources, whose waves have been taken out. `displaced_m` [geophone] is how far each
    stands from its spot in the baseline, which has been undone too.
    """

    misfit: Complexes
    direct: Complexes
    standing_m: Complexes
    displaced_m: Complexes


def residuals(
    gathers: Gathers, reference: ReferenceGathers, tile: Tile, waves: Waves, *, replanted: bool = False
) -> Residuals:
    windows = gathers.windows
    windows = windows / (1 + windows / (MOST_USUAL_WINDOWS * reference.usual_windows))
    placed = (
        lost_geophones(tile.source_m, gathers, reference, tile, waves).shift <= LEFT_OUT_SHIFT_WAVELENGTHS
    )
    windows = windows * placed[:, None]
    weights = (reference.precision * np.sqrt(windows)).astype(np.float32)
    standing = _standing_sources(gathers, reference, placed, tile, STANDING_WAVELENGTHS * waves.wavelength_m)
    now, displaced_m = gathers.mean, np.zeros_like(tile.geophone_m)
    misfit, direct = _fit(now, reference.spectra, weights, standing, tile)
    away = np.exp(1j * np.angle(tile.geophone_m - tile.source_m[:, None]))
    for _ in range(DISPLACEMENT_STEPS if replanted else 0):
        step_m = _displacements(misfit, direct, away, waves)
        if not displaced_m.any() and _scatter_m(step_m, tile) < REPLANTED_WAVELENGTHS * waves.wavelength_m:
            break
        displaced_m = displaced_m + step_m
        now = gathers.mean * steering((away.conj() * displaced_m).real, waves.wavenumber)
        misfit, direct = _fit(now, reference.spectra, weights, standing, tile)
    if (outlying := _outlying(misfit, weights)).any():
        misfit, direct = _fit(now, reference.spectra, weights * ~outlying, standing, tile)
    return Residuals(misfit, direct, tile.source_m[standing], displaced_m)


class LostGeophones(NamedTuple):
    """What is left of each point's near geophones: their `working_share`, and how far their middle has moved.

    The `shift` is along the kerb, in wavelengths. It is infinite where most of them have died.
    """

    working_share: Floats
    shift: Floats


def lost_geophones(
    points_m: Complexes, gathers: Gathers, reference: ReferenceGathers, tile: Tile, waves: Waves
) -> LostGeophones:
    learnt, heard = reference.precision.any(axis=0), gathers.weights.sum(axis=0)
    working = learnt & (heard > 0.5 * np.median(heard[learnt]))
    if (working == learnt).all():
        return LostGeophones(np.ones(len(points_m)), np.zeros(len(points_m)))
    path = (tile.geophone_m - points_m[:, None]) / waves.wavelength_m
    nearness = 1 / (1 + np.abs(path) ** 2) ** 2
    then, now = ((nearness * path) @ each / (nearness @ each + 1e-30) for each in (learnt, working))
    step_m = tile.geophone_m[:, None] - tile.geophone_m
    kerb = np.angle(np.take_along_axis(step_m, np.argsort(np.abs(step_m))[:, 1:2], axis=1))[
        nearness.argmax(axis=1), 0
    ]
    share, shift = nearness @ working / (nearness @ learnt), np.abs(((now - then) * np.exp(-1j * kerb)).real)
    return LostGeophones(share, np.where(share > LEAST_WORKING_SHARE, shift, np.inf))


def _fit(
    now: Complexes, then: Complexes, weights: Floats, standing: Integers, tile: Tile
) -> tuple[Complexes, Complexes]:
    """Alternating least squares, between each place's mixture and each geophone's factor."""
    own, observed = then * weights, now * weights
    factor: Complexes = np.ones((len(now), 1, now.shape[2]), np.complex64)
    for _ in range(2):
        factor = factor * _ratio(
            observed / factor, own * _ratio(observed / factor, own, axis=2, unknown=0), axis=1
        )
    basis = _basis(then, now[:, standing] / factor, weights, tile)
    damping = np.diag(np.r_[1e-5, np.full(basis.shape[2] - 1, DAMPING)]).astype(np.float32)
    adjoint = basis.conj()
    inverse = np.linalg.inv(adjoint @ basis.swapaxes(2, 3) + damping)
    for _ in range(ALTERNATIONS):
        corrected = observed / factor
        fitted = ((inverse @ (adjoint @ corrected[..., None])).swapaxes(2, 3) @ basis)[:, :, 0]
        factor = factor * _ratio(corrected, fitted, axis=1)
    return corrected - fitted, own * _ratio(corrected, own, axis=2, unknown=0)


def _displacements(misfit: Complexes, direct: Complexes, away: Complexes, waves: Waves) -> Complexes:
    """How far each geophone has moved, by least squares. `away` [source, geophone] is each wave's direction there.

    A move delays a wave by its wavenumber times the step along its path. What that does to all waves alike has
    gone into the geophone's factor already.
    """
    power, wavenumber = np.abs(direct) ** 2, waves.wavenumber.astype(np.float32)[:, None, None]
    along = np.stack([away.real, away.imag]).astype(np.float32)[:, None]
    usual = np.sum(power * along, axis=2, keepdims=True) / (power.sum(axis=1, keepdims=True) + 1e-30)
    slope = wavenumber * (along - usual)
    normal = np.einsum("afsg,bfsg->gab", slope * power, slope).astype(float)
    pull = np.einsum("afsg,fsg->ga", slope, -(misfit * direct.conj()).imag)
    normal += (DAMPING * np.median(normal.trace(axis1=1, axis2=2)) + 1e-30) * np.eye(2)
    return np.asarray(np.linalg.solve(normal, pull[..., None])[..., 0] @ [1, 1j])


def _scatter_m(displaced_m: Complexes, tile: Tile) -> float:
    """The median move of a geophone towards its neighbour. A change of the ground moves neighbours alike."""
    heard = displaced_m != 0
    if heard.sum() < 2:
        return 0.0
    step_m = tile.geophone_m[heard, None] - tile.geophone_m[heard]
    rows, neighbour = np.arange(len(step_m)), np.argsort(np.abs(step_m))[:, 1]
    apart_m = displaced_m[heard] - displaced_m[heard][neighbour]
    return float(np.median(np.abs((apart_m * np.exp(-1j * np.angle(step_m[rows, neighbour]))).real)))


def _ratio(values: Complexes, model: Complexes, axis: int, unknown: float = 1) -> Complexes:
    """The factor by which `model` best fits `values` along one axis."""
    power = np.sum(np.abs(model) ** 2, axis, keepdims=True)
    product = np.sum(values * model.conj(), axis, keepdims=True)
    known = (power > 1e-20) & (np.abs(product) > 1e-6 * power)
    return np.where(known, product / np.where(known, power, 1), np.complex64(unknown))


def _basis(then: Complexes, standing: Complexes, weights: Floats, tile: Tile) -> Complexes:
    """The unit vectors [bin, source, vector, geophone] that each gather is fitted with, its own first."""
    nearest = np.argsort(np.abs(tile.source_m[:, None] - tile.source_m), axis=1)[:, :NEIGHBOURING_PLACES]
    distance_m = np.abs(tile.source_m[:, None] - tile.geophone_m).astype(np.float32)
    slower = then * (distance_m - distance_m.mean(axis=1, keepdims=True))
    shared = np.broadcast_to(standing[:, None], (*then.shape[:2], *standing.shape[1:]))
    basis = np.concatenate([then[:, nearest], slower[:, :, None], shared], axis=2) * weights[:, None]
    parts = basis.view(np.float32)
    basis /= np.maximum(np.sqrt(np.einsum("fsvg,fsvg->fsv", parts, parts)), np.float32(1e-15))[..., None]
    return basis


def _standing_sources(
    gathers: Gathers, reference: ReferenceGathers, placed: Flags, tile: Tile, reach_m: float
) -> Integers:
    """A standing source leaks into every gather, just as a scatterer at its place would."""
    weight = gathers.weights.max(axis=1) * placed
    share = weight / max(float(weight.sum()), 1e-30)
    suspect = (share > STANDING_SHARE) & (share > STANDING_RATIO * reference.traffic)
    found: list[int] = []
    while suspect.any() and len(found) < MOST_STANDING:
        found.append(int((share * suspect).argmax()))
        suspect &= np.abs(tile.source_m - tile.source_m[found[-1]]) > reach_m
    return np.array(found, int)


def _outlying(misfit: Complexes, weights: Floats) -> Flags:
    traces = np.count_nonzero(weights, axis=0)
    variance = np.sum(np.abs(misfit) ** 2, axis=(0, 1)) / np.maximum(traces, 1)
    return np.asarray(variance > OUTLYING_MISFIT * (np.median(variance[traces > 0]) if traces.any() else 0))
