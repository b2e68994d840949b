"""What a scan gives. It needs NumPy alone, so that it can be stored and shown without the solvers."""

from dataclasses import dataclass, replace

import numpy as np

from surfwave.arrays import Floats
from surfwave.ground import Profile
from surfwave.imaging.grid import RoadGrid

# A scatterer is in both halves of a recording if the weaker shows this share of its score.
LEAST_HALF_SHARE = 0.5
# Halves agree if their velocities differ by less than this. On simulated streets they differed by 0.3 to 0.7%.
HALVES_PERCENT = 2.0


@dataclass(frozen=True)
class ScanFinding:
    """A finding: something that scatters surface waves as a cavity would. A manhole or a culvert does too.

    Attributes:
        x_m: Its place, in the geophones' coordinates.
        y_m: The same.
        depth_m: The least and the greatest depth at which its centre is likely to lie.
        width_m: The width of the round, empty cavity that would give such an echo.
        score: The echo, in standard deviations of the noise there.
        half_scores: The same in the first and in the second half of the recording, if each holds traffic.
        known: The name of the known feature that explains it, or None.
    """

    x_m: float
    y_m: float
    depth_m: tuple[float, float]
    width_m: float
    score: float
    half_scores: tuple[float, float] | None = None
    known: str | None = None

    @property
    def in_both_halves(self) -> bool:
        """Whether each half of the recording shows it."""
        return self.half_scores is not None and min(self.half_scores) >= LEAST_HALF_SHARE * self.score


@dataclass(frozen=True, eq=False)
class VsVolume:
    """Vs below each pixel of a scan. It is smoothed over about a third of a wavelength, so a cavity barely shows in it.

    Attributes:
        depth_m: The depths [depth], down to that which the waves see.
        vs_mps: The shear-wave velocities [pixel, depth]; NaN where the ground was not seen.
        std_mps: One standard deviation of each.
        profile: The mean ground under the road, with its fit and its `resolved_depth_m`.
    """

    depth_m: Floats
    vs_mps: Floats
    std_mps: Floats
    profile: Profile


@dataclass(frozen=True, eq=False)
class Halves:
    """How the two halves of a recording differ.

    Attributes:
        velocity_percent: The root-mean-square difference of their maps of phase velocity.
        noise_share: The share of the echoes' noise power that differs between them, which a longer recording lowers.
    """

    velocity_percent: float
    noise_share: float


@dataclass(frozen=True, eq=False)
class RoadScan:
    """What lies under a road. NaN marks ground that was not seen.

    Attributes:
        findings: The scatterers that pass the threshold, strongest first.
        threshold: The score that noise alone should pass in about one scan of a hundred.
        grid: Where the pixels lie.
        score: The echo [pixel] at the depth that fits best, without the findings' side lobes.
        depth_m: The depths [depth] that were searched.
        smallest_m: The width [pixel, depth] of the smallest empty cavity, centred there, that nine scans in ten
            would have found. It is infinite where none that has a roof would have been, and NaN beside a finding,
            with which a cavity would merge.
        volume: Vs in three dimensions, or None.
        volume_reason: Why there is none.
        lanes_xy_m: The lines [point, 2] along which the traffic was found.
        frequency_hz: The frequencies [bin] that were fitted.
        misfit_percent: What the smooth ground and the findings leave unexplained [bin], in percent of the waves.
        halves: How the two halves of the recording differ, or None if one holds no traffic.
        warnings: Sentences to show with the scan.
    """

    findings: tuple[ScanFinding, ...]
    threshold: float
    grid: RoadGrid
    score: Floats
    depth_m: Floats
    smallest_m: Floats
    volume: VsVolume | None
    volume_reason: str | None
    lanes_xy_m: tuple[Floats, ...]
    frequency_hz: Floats
    misfit_percent: Floats
    halves: Halves | None
    warnings: tuple[str, ...] = ()

    @property
    def unexplained(self) -> tuple[ScanFinding, ...]:
        """The findings that no known feature explains."""
        return tuple(each for each in self.findings if each.known is None)

    @property
    def halves_agree(self) -> bool:
        """Whether both halves of the recording give the same velocities, and show every finding."""
        same_ground = self.halves is not None and self.halves.velocity_percent < HALVES_PERCENT
        return same_ground and all(each.in_both_halves for each in self.findings)

    def moved(self, rotation: Floats, shift_m: Floats) -> "RoadScan":
        """The same scan, after its coordinates have been multiplied by `rotation` [2, 2] and moved by `shift_m` [2]."""
        places = (np.array([each.x_m, each.y_m]) @ rotation + shift_m for each in self.findings)
        return replace(
            self,
            findings=tuple(
                replace(each, x_m=float(x_m), y_m=float(y_m))
                for each, (x_m, y_m) in zip(self.findings, places, strict=True)
            ),
            grid=self.grid.moved(rotation, shift_m),
            lanes_xy_m=tuple(lane @ rotation + shift_m for lane in self.lanes_xy_m),
        )
