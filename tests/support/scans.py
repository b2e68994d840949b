"""Scans whose findings are known in advance: pixels of 1 m, from x = 0 to 46 and from y = 0 to 9."""

import numpy as np

from surfwave.imaging.grid import RoadGrid
from surfwave.scanning.result import Halves, RoadScan, ScanFinding
from vswatch.store.scans import ScanRow, put_scan

INDEX = np.array([(x, y) for x in range(47) for y in range(10)])
GRID = RoadGrid(np.zeros(2), np.eye(2), 1.0, INDEX, np.zeros(len(INDEX), int))


def finding(x_m, y_m, score=12.0, width_m=1.8, depth_m=(1.6, 3.9)):
    return ScanFinding(x_m, y_m, depth_m, width_m, score, (score - 1, score + 1))


def scan_of(*findings, background=1.0):
    """Each finding is a spot about 2 m wide. The smallest cavity is half of its depth, and none is seen at 6 m."""
    spots = [
        each.score * np.exp(-np.sum((INDEX - (each.x_m, each.y_m)) ** 2, axis=1) / 3) for each in findings
    ]
    score = np.max([np.broadcast_to(background, len(INDEX)), *spots], axis=0)
    smallest_m = np.tile([0.75, 1.5, 2.25, np.inf], (len(INDEX), 1))
    return RoadScan(
        *(findings, 6.0, GRID, score, np.array([1.5, 3, 4.5, 6]), smallest_m, None, "no layers fit"),
        *((np.array([[0.0, 4], [46, 4]]),), np.array([10.0, 50]), np.array([6.0, 8]), Halves(0.4, 0.2)),
    )


def store_scan(site, outcome):
    """As of the newest stack of a `StoredSite`."""
    baseline = site.writer.baseline_for()
    put_scan(
        site.writer, ScanRow(site.setup_id, baseline.last_ns, baseline.first_ns, site.end_ns, 6), outcome
    )
    return site
