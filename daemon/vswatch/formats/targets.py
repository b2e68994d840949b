"""A dispersion curve as the target of other programs' inversions."""

from typing import TextIO

from surfwave.curve import DispersionCurve


def write_dinver(out: TextIO, curve: DispersionCurve) -> None:
    """Frequency, slowness and its scatter as a factor, which is how Geopsy 3 states it."""
    ratio = curve.std_mps / curve.velocity_mps
    factor = (1 + ratio + 1 / (1 - ratio)) / 2
    for frequency_hz, velocity_mps, scatter in zip(
        curve.frequency_hz, curve.velocity_mps, factor, strict=True
    ):
        out.write(f"{frequency_hz:.6g}\t{1 / velocity_mps:.6e}\t{scatter:.6f}\n")


def write_swprepost(out: TextIO, curve: DispersionCurve) -> None:
    """The CSV of swprepost 2, which names the mode in a comment."""
    out.write("#rayleigh 0,,\n#Frequency (Hz),Velocity (m/s),Velocity Standard Deviation (m/s)\n")
    for point in zip(curve.frequency_hz, curve.velocity_mps, curve.std_mps, strict=True):
        out.write(",".join(f"{value:.6g}" for value in point) + "\n")
