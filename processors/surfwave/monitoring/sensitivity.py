"""What a site can see, so that silence means something."""

import numpy as np

from surfwave.arrays import Floats
from surfwave.monitoring.baseline import Baseline
from surfwave.monitoring.cells import Cells, common_change
from surfwave.monitoring.depth import bottoms, unhealed
from surfwave.monitoring.evidence import thresholds
from surfwave.monitoring.findings import Sensitivity
from surfwave.monitoring.seasons import FROM_BASELINE, FROM_HOURS
from surfwave.monitoring.settings import AlertSettings

# The zone that is asked about is as wide as a place, or a little wider than it is deep, and a lens in shape.
WIDTH_DEPTHS = 1.25
HEIGHT_WIDTHS = 0.6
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
    width_m = np.maximum(cells.resolution_m, WIDTH_DEPTHS * depth_m)
    shown = np.nan_to_num(weights @ _response(cells, depth_m, width_m) / needed[..., None]).max(axis=2)[
        :, :-1
    ]
    shown *= np.transpose([_contrast(cells, each) for each in width_m])
    if not baseline.layout.is_line:
        # A place in an area is smoothed across as well as along.
        shown *= width_m / np.hypot(width_m, cells.resolution_m)
    # The half-space has no middle at which to put a zone.
    shown[..., -1] = 0
    smallest = 1 / np.where(shown > 1 / GREATEST_PERCENT, shown, np.nan)
    return Sensitivity(
        cells.position_m, cells.xy_m, cells.top_m, smallest[FROM_HOURS], smallest[FROM_BASELINE], width_m
    )


def _contrast(cells: Cells, width_m: float) -> Floats:
    """How much of a zone under each place is left against "the rest", which in a small array feels it too."""
    felt = 0.5 ** (4 * cells.distance_m[:, :-1] ** 2 / (width_m**2 + cells.resolution_m**2))
    contrast: Floats = 1 - common_change(felt)[0]
    return contrast


def _response(cells: Cells, depth_m: Floats, width_m: Floats) -> Floats:
    """d ln c / d ln Vs [band, zone] above each zone."""
    top_m, bottom_m = cells.top_m[:, None], bottoms(cells.top_m)[:, None]
    half_m = HEIGHT_WIDTHS * width_m / 2
    filled = (np.minimum(bottom_m, depth_m + half_m) - np.maximum(top_m, depth_m - half_m)) / (
        bottom_m - top_m
    )
    response: Floats = cells.kernels @ np.maximum(filled, 0) * unhealed(width_m, cells.wavelength_m[:, None])
    return response
