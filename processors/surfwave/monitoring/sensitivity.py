"""What a site can see, so that silence means something."""

import numpy as np

from surfwave.arrays import Floats
from surfwave.monitoring.baseline import Baseline
from surfwave.monitoring.cells import Cells
from surfwave.monitoring.depth import bottoms
from surfwave.monitoring.evidence import thresholds
from surfwave.monitoring.findings import Sensitivity
from surfwave.monitoring.seasons import FROM_BASELINE, FROM_HOURS
from surfwave.monitoring.settings import AlertSettings

# The zone that is asked about is as wide as a place, or a little wider than it is deep, and a lens in shape.
WIDTH_RADII = 2.4
WIDTH_DEPTHS = 1.25
HEIGHT_WIDTHS = 0.6
# A wave goes round a zone of width w, which so shows w² / (w² + 1.2 λ²) of what a whole layer would. Fitted
# to 3-D finite differences of one zone, 5 m wide and 4 m deep, at wavelengths of 4 to 20 m.
HEALING = 1.2
# A change this many standard deviations over the threshold passes it in most stacks.
MARGIN_SIGMAS = 1.0
# Beyond this the ground is no longer a small change from the baseline, and counts as unseen.
GREATEST_PERCENT = 60.0


def sensitivity(baseline: Baseline, settings: AlertSettings) -> Sensitivity:
    """The least fall of Vs in a compact zone that raises an alert, in the baseline's traffic and weather."""
    cells = baseline.cells
    weights = cells.band_weights(cells.std_percent)
    needed = thresholds(cells, weights, cells.std_percent, settings)
    needed += MARGIN_SIGMAS * cells.filtered_std(weights, cells.std_percent)
    depth_m = (cells.top_m + bottoms(cells.top_m)) / 2
    width_m = np.maximum(WIDTH_RADII * baseline.footprints.radius_m, WIDTH_DEPTHS * depth_m)
    shown = np.nan_to_num(weights @ _response(cells, depth_m, width_m) / needed[..., None]).max(axis=2)[
        :, :-1
    ]
    smallest = 1 / np.where(shown > 1 / GREATEST_PERCENT, shown, np.nan)
    return Sensitivity(
        cells.position_m, cells.xy_m, cells.top_m, smallest[FROM_HOURS], smallest[FROM_BASELINE], width_m
    )


def _response(cells: Cells, depth_m: Floats, width_m: Floats) -> Floats:
    """d ln c / d ln Vs [band, zone] above each zone."""
    top_m, bottom_m = cells.top_m[:, None], bottoms(cells.top_m)[:, None]
    half_m = HEIGHT_WIDTHS * width_m / 2
    filled = (np.minimum(bottom_m, depth_m + half_m) - np.maximum(top_m, depth_m - half_m)) / (
        bottom_m - top_m
    )
    healed = width_m**2 / (width_m**2 + HEALING * cells.wavelength_m[:, None] ** 2)
    response: Floats = cells.kernels @ np.maximum(filled, 0) * healed
    return response
