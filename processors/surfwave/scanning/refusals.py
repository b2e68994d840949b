"""What rules a scan out before any record is read. It needs NumPy alone."""

from surfwave.geometry.layout import Layout
from surfwave.imaging.grid import LEAST_GEOPHONES


def why_no_scan(layout: Layout) -> str | None:
    if not layout.is_line:
        return "a scan needs geophones along a road's kerbs, and these are spread over an area"
    if len(layout.xy_m) < LEAST_GEOPHONES:
        return f"a scan needs at least {LEAST_GEOPHONES} geophones, and there are {len(layout.xy_m)}"
    return None
