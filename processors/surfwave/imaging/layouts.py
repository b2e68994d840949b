"""Which arrays can image a road."""

from surfwave.errors import NotMeasurableError
from surfwave.geometry.layout import Layout

LEAST_GEOPHONES, WIDEST_SPACING_M = 12, 5.0


def check_layout(layout: Layout) -> None:
    """Raises NotMeasurableError for an array that cannot place a vehicle."""
    if len(layout.xy_m) < LEAST_GEOPHONES or layout.spacing_m > WIDEST_SPACING_M:
        raise NotMeasurableError(
            f"imaging needs at least {LEAST_GEOPHONES} geophones at most {WIDEST_SPACING_M:g} m apart, "
            f"and there are {len(layout.xy_m)}, {layout.spacing_m:.1f} m apart"
        )
