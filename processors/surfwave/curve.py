"""Phase velocity against frequency."""

from dataclasses import dataclass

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

    def where(self, kept: Flags) -> "DispersionCurve":
        return DispersionCurve(self.frequency_hz[kept], self.velocity_mps[kept], self.std_mps[kept])


@dataclass(frozen=True, eq=False)
class LocalCurve:
    """The curve of the ground between two points: a receiver pair, or a stretch of an array."""

    from_xy_m: tuple[float, float]
    to_xy_m: tuple[float, float]
    curve: DispersionCurve
    source_xy_m: tuple[float, float] | None = None
