"""What rules a scan out before any fit. It needs NumPy alone."""

from surfwave.geometry.layout import Layout
from surfwave.imaging.grid import LEAST_GEOPHONES, RoadGrid

ALONGSIDE_COSINE = 0.87


def why_no_scan(layout: Layout, road: RoadGrid | None = None) -> str | None:
    """The grid of a `road` whose traffic has been located lies along the geophones, unless that traffic does not."""
    if not layout.is_line:
        return "a scan needs geophones along a road's kerbs, and these are spread over an area"
    if len(layout.xy_m) < LEAST_GEOPHONES:
        return f"a scan needs at least {LEAST_GEOPHONES} geophones, and there are {len(layout.xy_m)}"
    if road and abs(road.axes[0] @ layout.axis) < ALONGSIDE_COSINE:
        return (
            "a scan needs traffic that passes alongside the geophones, and these waves come from a road that crosses "
            "their line, or from beyond its end"
        )
    return None
