"""The lanes, as the distances from a street's middle at which its traffic is thickest."""

import numpy as np

from surfwave.arrays import Complexes, Floats
from surfwave.geometry.layout import Layout

# A located vehicle is blurred by the first, and lanes lie at least the second apart, as vehicles' widths demand.
BLUR_M, LANES_APART_M = 0.7, 2.2
# No lane's middle lies this near to the edge of the ground that is scanned, where walkers are heard.
KERB_M = 1.0
# A lane holds this share of the busiest one's traffic.
LEAST_SHARE = 0.1


def find_lanes(
    layout: Layout, source_xy_m: Floats, weights: Floats, pixel_xy_m: Floats
) -> tuple[Floats, ...]:
    """Each lane's line [point, 2], for the traffic that passes over the pixels."""
    # A standing source must not pass for a lane.
    lanes, weights = list[Complexes](), np.minimum(weights, np.quantile(weights, 0.95))
    for number, branch in enumerate(layout.branches):
        sources, pixels = (branch.frame(each @ np.array([1, 1j])) for each in (source_xy_m, pixel_xy_m))
        beside_m = pixels.imag[layout.branch_of(pixel_xy_m) == number]
        if not len(beside_m) or np.ptp(beside_m) < 3 * KERB_M:
            continue
        abreast = (sources.real >= branch.position_m[0]) & (sources.real <= branch.position_m[-1])
        own = weights * abreast * (layout.branch_of(source_xy_m) == number)
        across_m = np.arange(beside_m.min() + KERB_M, beside_m.max() - KERB_M, 0.1)
        traffic = np.exp(-0.5 * ((across_m[:, None] - sources.imag) / BLUR_M) ** 2) @ own
        left = traffic * np.r_[False, (traffic[1:-1] > traffic[:-2]) & (traffic[1:-1] >= traffic[2:]), False]
        found_m = list[float]()
        while left.max() > LEAST_SHARE * traffic.max():
            found_m.append(float(across_m[left.argmax()]))
            left[np.abs(across_m - found_m[-1]) < LANES_APART_M] = 0
        lanes += [branch.centre_m + 1j * each * branch.heading for each in sorted(found_m)]
    return tuple(np.c_[lane.real, lane.imag] for lane in lanes)
