"""What a passive curve must show before it is taken for the ground's surface wave.

The limits were tuned on passive recordings of four real arrays, which are thus no test of them.
"""

import numpy as np

from surfwave.curve import DispersionCurve
from surfwave.dispersion.phase_shift import DispersionImage
from surfwave.errors import NotMeasurableError
from surfwave.geometry.reach import Reach
from surfwave.interferometry.arrivals import FEWEST_WINDOWS
from surfwave.interferometry.stack import Stack

# Windows times geophones. Selection finds fewer than this in real noise that holds no surface wave.
_FEWEST_TRACES = 100
# A side lobe of common noise keeps one wavelength, and an alias grows longer with frequency. A mode's
# wavelength falls at least as the root of frequency, which is the bending of a slab.
_LEAST_WAVELENGTH_RATIO = 1.25
# Even a bending slab's velocity rises by only 2% from one point to the next.
_STEP_RATIO = 1.08
# These span a third of an octave and more.
_BRANCH_POINTS = 8
# A P wave runs at 1450 m/s or more in saturated ground, and seems somewhat slower when poorly resolved.
BODY_WAVE_MPS = 1200.0
# Sound in air, from -20 to +40 °C.
_SOUND_MPS = (319.0, 355.0)
# Sound and body waves have one velocity; a ridge whose middle half spreads by more than this is dispersive.
_SOUND_SPREAD, _BODY_SPREAD = 0.015, 0.1


def fewest_windows(geophones: int) -> int:
    """How many usable windows a curve takes."""
    return max(-(-_FEWEST_TRACES // geophones), FEWEST_WINDOWS)


def require_enough_data(stack: Stack, geophones: int) -> None:
    """Raise NotMeasurableError unless the stack of so many working geophones holds enough windows."""
    step_s = 0.5 / (stack.frequency_hz[1] - stack.frequency_hz[0])
    needed_s = step_s * fewest_windows(geophones)
    if stack.seconds_used < needed_s * 0.999:
        raise NotMeasurableError(
            f"too little data: {stack.seconds_used:.3g} s of the record hold a usable wave, "
            f"and {geophones} geophones need {needed_s:.3g} s"
        )


def require_slow_waves(image: DispersionImage, seen: Reach) -> None:
    """Raise NotMeasurableError where most of an image's coherence is in waves that reach all geophones at once."""
    unaliased = image.coherence * (
        image.velocity_mps > seen.shortest_wavelength_m * image.frequency_hz[:, None]
    )
    peak_mps, top = image.velocity_mps[unaliased.argmax(axis=1)], unaliased.max(axis=1)
    fast = peak_mps > np.minimum(BODY_WAVE_MPS, seen.longest_wavelength_m * image.frequency_hz)
    if top[fast].sum() > top[~fast].sum():
        raise NotMeasurableError(
            "the band misses the surface wave: what is coherent in it reaches all geophones nearly at once, as "
            "do body waves, noise that they share, and waves too long for the array"
        )


def first_branch(curve: DispersionCurve) -> DispersionCurve:
    """The first part of the curve that is long enough to be one, up to where it steps to a faster ridge.

    A higher mode lies above the fundamental and takes over at high frequencies, so the first is the one to keep.
    """
    steps = np.flatnonzero(curve.velocity_mps[1:] > _STEP_RATIO * curve.velocity_mps[:-1]) + 1
    branches = np.split(np.arange(len(curve.frequency_hz)), steps)
    most = max(map(len, branches))
    branch = next(each for each in branches if len(each) >= min(most, _BRANCH_POINTS))
    return curve.where(np.isin(np.arange(len(curve.frequency_hz)), branch))


def require_surface_wave(curve: DispersionCurve) -> None:
    """Raise NotMeasurableError for a ridge that behaves as an alias, common noise, a body wave or sound."""
    slow_mps, middle_mps, fast_mps = np.quantile(curve.velocity_mps, [0.25, 0.5, 0.75])
    spread = (fast_mps - slow_mps) / middle_mps
    ridge = (
        f"the only ridge, near {middle_mps:.0f} m/s at "
        f"{curve.frequency_hz[0]:.3g} to {curve.frequency_hz[-1]:.3g} Hz,"
    )
    if middle_mps > BODY_WAVE_MPS and (spread < _BODY_SPREAD or curve.velocity_mps[-1] > BODY_WAVE_MPS):
        raise NotMeasurableError(
            f"{ridge} is as fast as a body wave or as noise that all geophones share; "
            "the band misses the surface wave"
        )
    if _SOUND_MPS[0] < middle_mps < _SOUND_MPS[1] and spread < _SOUND_SPREAD:
        raise NotMeasurableError(f"{ridge} has the speed of sound in air, and no dispersion")
    if curve.wavelength_m[0] < _LEAST_WAVELENGTH_RATIO * curve.wavelength_m[-1]:
        raise NotMeasurableError(
            f"{ridge} spans too few wavelengths to be told from an alias or from noise that all geophones "
            "share; the band holds too little of the surface wave"
        )
