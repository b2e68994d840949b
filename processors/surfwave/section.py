"""Shear-wave velocity by place and depth."""

from dataclasses import dataclass

from surfwave.arrays import Flags, Floats


@dataclass(frozen=True, eq=False)
class Section:
    """Columns of layers: along a line a 2-D section, over an area a 3-D map. Values are [column, layer]."""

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
