"""What a site can see, so that silence means something."""

import numpy as np

from surfwave.arrays import Floats
from surfwave.monitoring.baseline import Baseline
from surfwave.monitoring.cavities import cavity_response, sphere_diameter_m
from surfwave.monitoring.cells import Cells, common_mode
from surfwave.monitoring.depth import bottoms, unhealed
from surfwave.monitoring.evidence import thresholds
from surfwave.monitoring.findings import RoadSensitivity, Sensitivity
from surfwave.monitoring.seasons import FROM_BASELINE, FROM_HOURS
from surfwave.monitoring.settings import AlertSettings

# The zone that is asked about is as wide as a place, or a little wider than it is deep, and a lens in shape.
WIDTH_DEPTHS = 1.25
HEIGHT_WIDTHS = 0.6
# A change this many standard deviations over the threshold passes it in most stacks.
MARGIN_SIGMAS = 1.0
# Beyond this the ground is no longer a small change from the baseline, and counts as unseen.
GREATEST_PERCENT = 60.0
# The depths of the cavities that are asked about, in pixels. None is promised that is much wider, for
# its depth or for the middle wavelength, than those that were tried: its echo would no longer grow with its volume.
CAVITY_DEPTHS = np.array([1.5, 2.0, 3.0, 4.0, 6.0, 8.0])
WIDEST_CAVITY_DEPTHS, WIDEST_CAVITY_WAVELENGTHS = 1.2, 0.45
# The Born kernel promises too much far from the geophones and deep down. In finite differences of seven streets,
# cavities had to be up to this many times as wide as it says. On one, a single kerb needed a further quarter.
CAVITY_MARGIN, ONE_LINE_MARGIN = 1.6, 2.0


def sensitivity(baseline: Baseline, settings: AlertSettings) -> Sensitivity:
    """The least changes that raise an alert, in the baseline's traffic and weather."""
    return smallest_changes(baseline, usual_gain(baseline.all_cells, settings))


def usual_gain(cells: Cells, settings: AlertSettings) -> Floats:
    weights = cells.band_weights(cells.std_percent)
    return filter_gain(
        cells, weights, cells.std_percent, thresholds(cells, weights, cells.std_percent, settings)
    )


def filter_gain(cells: Cells, weights: Floats, std_percent: Floats, threshold_percent: Floats) -> Floats:
    """What a fall of one percent gives [reference, row, slab, band], where 1 passes the threshold in most stacks."""
    needed = threshold_percent + MARGIN_SIGMAS * cells.filtered_std(weights, std_percent)
    return np.asarray(np.nan_to_num(weights / needed[..., None]), np.float32)


def smallest_changes(baseline: Baseline, gain: Floats) -> Sensitivity:
    """The least zones below the geophones, and cavities under the road, that filters of this gain would pass."""
    cells = baseline.cells
    depth_m = (cells.top_m + bottoms(cells.top_m)) / 2
    width_m = np.maximum(cells.resolution_m, WIDTH_DEPTHS * depth_m)
    shown = (gain[:, cells.places] @ _response(cells, depth_m, width_m)).max(axis=2)
    distance_m = np.transpose([cells.distance_m(row) for row in range(len(cells.xy_m))])
    shown *= np.transpose([_contrast(distance_m, each, cells) for each in width_m])
    if not baseline.layout.is_line:
        # A place in an area is smoothed across as well as along.
        shown *= width_m / np.hypot(width_m, cells.resolution_m)
    # The half-space has no middle at which to put a zone.
    shown[..., -1] = 0
    smallest = 1 / np.where(shown > 1 / GREATEST_PERCENT, shown, np.nan)
    return Sensitivity(
        cells.position_m,
        cells.xy_m,
        cells.top_m,
        smallest[FROM_HOURS],
        smallest[FROM_BASELINE],
        width_m,
        smallest_cavities(baseline, gain),
        baseline.road_reason,
    )


def smallest_cavities(baseline: Baseline, gain: Floats) -> RoadSensitivity | None:
    if baseline.road is None:
        return None
    cells, road = baseline.all_cells, baseline.road
    depth_m = cells.pixel_m * CAVITY_DEPTHS
    per_m3 = (gain[FROM_BASELINE, cells.pixels] @ cavity_response(cells, depth_m)).max(axis=1)
    margin = CAVITY_MARGIN if len(baseline.layout.lines) > 1 else ONE_LINE_MARGIN
    diameter_m = margin * sphere_diameter_m(1 / np.where(per_m3 > 0, per_m3, np.nan))
    widest_m = np.minimum(WIDEST_CAVITY_DEPTHS * depth_m, WIDEST_CAVITY_WAVELENGTHS * cells.middle_m)
    diameter_m = np.where(diameter_m <= widest_m, diameter_m, np.nan).astype(np.float32)
    return RoadSensitivity(
        road.grid, depth_m, diameter_m, road.source_xy_m, road.tiles[0].strip_scatter is not None
    )


def _contrast(distance_m: Floats, width_m: float, cells: Cells) -> Floats:
    """How much of a zone under each place is left once the common mode, which feels it too, is removed."""
    felt = 0.5 ** (4 * distance_m**2 / (width_m**2 + cells.resolution_m**2))
    contrast: Floats = 1 - common_mode(felt)[0]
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
