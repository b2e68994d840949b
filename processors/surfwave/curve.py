"""Phase velocity against frequency."""

from dataclasses import dataclass

import numpy as np

from surfwave.arrays import Flags, Floats


@dataclass(frozen=True, eq=False)
class DispersionCurve:
    """Phase velocity against frequency. It holds only measured points, all finite, in rising frequency.

    Attributes:
        frequency_hz: The frequencies [point].
        velocity_mps: The phase velocities [point].
        std_mps: One standard deviation of each velocity [point].
    """

    frequency_hz: Floats
    velocity_mps: Floats
    std_mps: Floats

    @property
    def wavelength_m(self) -> Floats:
        """The wavelengths [point]."""
        return self.velocity_mps / self.frequency_hz

    def at(self, frequency_hz: Floats) -> "DispersionCurve":
        """The curve at `frequency_hz` [point]: linear between points, across holes too, and level beyond the ends."""
        velocity, std = (
            np.interp(frequency_hz, self.frequency_hz, each) for each in (self.velocity_mps, self.std_mps)
        )
        return DispersionCurve(frequency_hz, velocity, std)

    def where(self, kept: Flags) -> "DispersionCurve":
        """The curve of the points that `kept` [point] marks."""
        return DispersionCurve(self.frequency_hz[kept], self.velocity_mps[kept], self.std_mps[kept])


@dataclass(frozen=True, eq=False)
class LocalCurve:
    """The curve of the ground between two points: a receiver pair, or a stretch of an array.

    Attributes:
        from_xy_m: The (x, y) of one end; for a pair, of the receiver nearer to the source.
        to_xy_m: The (x, y) of the other end.
        curve: The phase velocities between the two.
        source_xy_m: The (x, y) of the shot, or None for traffic.
    """

    from_xy_m: tuple[float, float]
    to_xy_m: tuple[float, float]
    curve: DispersionCurve
    source_xy_m: tuple[float, float] | None = None
