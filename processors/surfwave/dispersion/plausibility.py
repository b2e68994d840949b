"""What a passive curve must show before it is taken for the ground's surface wave."""

import numpy as np

from surfwave.curve import DispersionCurve
from surfwave.errors import NotMeasurableError
from surfwave.interferometry.stack import Stack

# Windows times geophones. Selection finds fewer than this in real noise that holds no surface wave.
_FEWEST_TRACES = 100
# A side lobe of common noise keeps one wavelength, and an alias grows longer with frequency. A mode's
# wavelength falls at least as the root of frequency, which is the bending of a slab.
_LEAST_WAVELENGTH_RATIO = 1.25
# A P wave runs at 1450 m/s or more in saturated ground, and seems somewhat slower when poorly resolved.
_BODY_WAVE_MPS = 1200.0
# Sound in air, from -20 to +40 °C.
_SOUND_MPS = (319.0, 355.0)
# Sound and body waves have one velocity; a ridge whose middle half spreads by more than this is dispersive.
_SOUND_SPREAD, _BODY_SPREAD = 0.015, 0.1


def require_enough_data(stack: Stack, geophones: int) -> None:
    """Raise NotMeasurableError unless the stack of so many working geophones holds enough windows."""
    step_s = 0.5 / (stack.frequency_hz[1] - stack.frequency_hz[0])
    needed_s = step_s * np.ceil(_FEWEST_TRACES / geophones)
    if stack.seconds_used < needed_s * 0.999:
        raise NotMeasurableError(
            f"too little data: {stack.seconds_used:.3g} s of the record hold a usable wave, "
            f"and {geophones} geophones need {needed_s:.3g} s"
        )


def require_surface_wave(curve: DispersionCurve) -> None:
    """Raise NotMeasurableError for a ridge that behaves as an alias, common noise, a body wave or sound."""
    slow_mps, middle_mps, fast_mps = np.quantile(curve.velocity_mps, [0.25, 0.5, 0.75])
    spread = (fast_mps - slow_mps) / middle_mps
    ridge = (
        f"the only ridge, near {middle_mps:.0f} m/s at "
        f"{curve.frequency_hz[0]:.3g} to {curve.frequency_hz[-1]:.3g} Hz,"
    )
    if middle_mps > _BODY_WAVE_MPS and (spread < _BODY_SPREAD or curve.velocity_mps[-1] > _BODY_WAVE_MPS):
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
