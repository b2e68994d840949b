"""What a site can see, so that silence means something."""

import numpy as np

from surfwave.monitoring.baseline import Baseline
from surfwave.monitoring.evidence import thresholds
from surfwave.monitoring.findings import Sensitivity
from surfwave.monitoring.settings import AlertSettings

# Beyond this the ground is no longer a small change from the baseline, and counts as unseen.
GREATEST_PERCENT = 60.0


def sensitivity(baseline: Baseline, settings: AlertSettings) -> Sensitivity:
    """The least fall of Vs that raises an alert, in usual traffic and the baseline's weather."""
    cells = baseline.cells
    weights = cells.band_weights(cells.std_percent)
    threshold = thresholds(cells, weights, cells.std_percent, settings)[-1]
    top_m = cells.top_m
    inside = (top_m >= top_m[:, None]) & (top_m < 2 * np.maximum(top_m, top_m[1])[:, None])
    response = np.nan_to_num(weights @ cells.kernels @ inside.T / threshold[..., None]).max(axis=1)[:-1]
    smallest = 1 / np.where(response > 1 / GREATEST_PERCENT, response, np.nan)
    return Sensitivity(cells.position_m, cells.xy_m, top_m, smallest)
