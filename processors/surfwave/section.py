"""Shear-wave velocity by place and depth."""

from dataclasses import dataclass

from surfwave.arrays import Flags, Floats


@dataclass(frozen=True, eq=False)
class Section:
    """Columns of layers: along a line a 2-D section, and over an area a 3-D map.

    Attributes:
        xy_m: The columns' coordinates [column, 2].
        position_m: Their positions along the array [column].
        top_m: The depth at which each layer begins [layer], which is the same in all columns.
        vs_mps: The shear-wave velocities [column, layer].
        std_mps: One standard deviation of each [column, layer].
        resolved_depth_m: How deep the data see [column].
        method: The search and the forward model, as in `Profile`.
        misfit_percent: The root-mean-square misfit of all the curves, in percent of velocity.
    """

    xy_m: Floats
    position_m: Floats
    top_m: Floats
    vs_mps: Floats
    std_mps: Floats
    resolved_depth_m: Floats
    method: str = ""
    misfit_percent: float = 0.0

    @property
    def resolved(self) -> Flags:
        """Which cells [column, layer] begin above the depth that their curves see."""
        return self.top_m < self.resolved_depth_m[:, None]
