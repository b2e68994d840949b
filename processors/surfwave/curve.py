"""Phase velocity against frequency."""

from dataclasses import dataclass

import numpy as np

from surfwave.arrays import Flags, Floats


@dataclass(frozen=True, eq=False)
class DispersionCurve:
    """Measured points only, finite and in rising frequency. `std_mps` is one standard deviation."""

    frequency_hz: Floats
    velocity_mps: Floats
    std_mps: Floats

    @property
    def wavelength_m(self) -> Floats:
        return self.velocity_mps / self.frequency_hz

    def at(self, frequency_hz: Floats) -> "DispersionCurve":
        """Interpolated linearly, across holes too, and held level beyond the ends."""
        velocity, std = (
            np.interp(frequency_hz, self.frequency_hz, each) for each in (self.velocity_mps, self.std_mps)
        )
        return DispersionCurve(frequency_hz, velocity, std)

    def where(self, kept: Flags) -> "DispersionCurve":
        return DispersionCurve(self.frequency_hz[kept], self.velocity_mps[kept], self.std_mps[kept])


@dataclass(frozen=True, eq=False)
class LocalCurve:
    """The curve of the ground between two points: a receiver pair, or a stretch of an array."""

    from_xy_m: tuple[float, float]
    to_xy_m: tuple[float, float]
    curve: DispersionCurve
    source_xy_m: tuple[float, float] | None = None
