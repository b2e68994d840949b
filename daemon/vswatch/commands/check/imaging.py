"""Whether a site's layout suits imaging under the road, and what would suit it better."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from surfwave.arrays import Floats
from surfwave.errors import NotMeasurableError
from surfwave.geometry.layout import Layout
from surfwave.geometry.reach import REACH_WAVELENGTHS
from surfwave.imaging.grid import check_layout
from surfwave.imaging.sources import PARALLEL_DEG
from surfwave.monitoring.findings import RoadSensitivity, Sensitivity
from vswatch.commands.check.result import CheckResult
from vswatch.errors import StoreError
from vswatch.store.reader import Results
from vswatch.store.setup import Plan
from vswatch.views.coverage import QUOTED_DEPTH_M

# The widest spacing that was tried, in finite differences of one street.
TRIED_SPACING_M = 6.0
# Until a baseline has measured it, the middle wavelength is taken to be that of a firm soil.
USUAL_REACH_M = REACH_WAVELENGTHS * 9.0
# An image and the detector's state of its pixels, as measured on a street with two kerbs.
_BYTES_A_GEOPHONE = 16_000


def judge_imaging(plan: Plan) -> CheckResult:
    """It fails only for two kerbs that leave most of their road out of reach.

    Other layouts may be meant for the ground below their geophones, which they watch without an image.
    """
    layout, seen = plan.setup.layout, _sensitivity(plan)
    try:
        check_layout(layout)
    except NotMeasurableError as error:
        return CheckResult("warn", "imaging", f"{error}; add geophones to see under the road")
    # What the traffic has shown outweighs what road_m suggests.
    road = seen.road if seen else None
    if road is None and (problem := _misplacement(layout)):
        return CheckResult("warn", "imaging", problem)
    if road is None and seen and seen.road_reason:
        return CheckResult("warn", "imaging", f"the baseline has no image of the road: {seen.road_reason}")
    found = _measured(road) if road else CheckResult("ok", "imaging", _expected(layout))
    if unseen := _out_of_reach(layout, road):
        found = replace(unseen, text=f"{unseen.text}; {found.text}") if road else unseen
    return replace(found, text="; ".join([found.text, *_advice(layout)]))


def road_bytes(layout: Layout) -> int:
    """About how much imaging adds to each stored stack."""
    try:
        check_layout(layout)
    except NotMeasurableError:
        return 0
    return _BYTES_A_GEOPHONE * len(layout.xy_m)


def _sensitivity(plan: Plan) -> Sensitivity | None:
    """Of the present baseline, unless the station table has been edited since the latest stack."""
    with suppress(StoreError, OSError), Results(plan.folder) as results:
        row = results.latest_stack()
        if row and np.array_equal(results.setup(row.setup_id).layout.xy_m, plan.setup.layout.xy_m):
            return results.sensitivity(results.baseline_for().id)
    return None


def _misplacement(layout: Layout) -> str | None:
    """What keeps the array from seeing the road that `road_m` describes."""
    if layout.road_xy_m is None:
        return None
    distance_m, heading = _nearest_stretch(layout.xy_m, layout.road_xy_m)
    if distance_m > USUAL_REACH_M:
        return (
            f"the road is {distance_m:.0f} m from the nearest geophone, and traffic must pass within "
            f"about {USUAL_REACH_M:.0f} m; lay the geophones along its kerbs to see under it"
        )
    if (
        layout.is_straight
        and len(layout.lines) == 1
        and abs(heading @ layout.axis) < np.cos(np.radians(PARALLEL_DEG))
    ):
        return "a line across the road sees little of the lanes; lay the geophones along its kerbs to see under it"
    return None


def _out_of_reach(layout: Layout, road: RoadSensitivity | None) -> CheckResult | None:
    """How much of the middle of a street with two kerbs is too far from them, as beside a gap or on a wide road."""
    if len(layout.lines) < 2:
        return None
    middle_xy_m = layout.middle_xy_m
    if road:
        unseen_m = round(road.grid.unimaged_share(layout) * len(middle_xy_m))
    else:
        unseen_m = int(
            np.sum(np.linalg.norm(middle_xy_m[:, None] - layout.xy_m, axis=2).min(axis=1) > USUAL_REACH_M)
        )
    if unseen_m <= layout.spacing_m:
        return None
    return CheckResult(
        "FAIL" if road is None and unseen_m > len(middle_xy_m) / 2 else "warn",
        "imaging",
        f"{unseen_m} of the {len(middle_xy_m)} m along the middle of the road are not imaged, as they lie too far "
        "from a geophone or hear too little traffic; add geophones there, on a central reserve if the road is wide",
    )


def _nearest_stretch(xy_m: Floats, road_xy_m: Floats) -> tuple[float, Floats]:
    """The least distance from a geophone to the centre line, and the road's direction there."""
    step_m = np.diff(road_xy_m, axis=0)
    length_m = np.linalg.norm(step_m, axis=1)
    heading = step_m / length_m[:, None]
    offset_m = xy_m[:, None] - road_xy_m[:-1]
    along_m = np.clip((offset_m * heading).sum(axis=2), 0, length_m)
    distance_m = np.linalg.norm(offset_m - along_m[..., None] * heading, axis=2).min(axis=0)
    return float(distance_m.min()), heading[distance_m.argmin()]


def _expected(layout: Layout) -> str:
    length_m = sum(np.ptp(layout.position_m[branch.geophones]) for branch in layout.branches)
    if len(layout.lines) > 1:
        return f"a road between the lines is imaged for their {length_m:.0f} m"
    if layout.lines:
        return f"a road along the line and within about {USUAL_REACH_M:.0f} m of it is imaged for its {length_m:.0f} m"
    return f"a road within about {USUAL_REACH_M:.0f} m is imaged as far along it as the geophones reach"


def _measured(road: RoadSensitivity) -> CheckResult:
    depth = int(np.abs(road.depth_m - QUOTED_DEPTH_M).argmin())
    diameter_m = road.median_diameter_m[depth]
    where = f"{road.depth_m[depth]:g} m down"
    if not np.isfinite(diameter_m):
        return CheckResult(
            "warn", "imaging", f"at half of the imaged places or more, no cavity {where} would be caught"
        )
    cavity = f"a new cavity {diameter_m:.1f} m wide and {where}"
    return CheckResult(
        "ok", "imaging", f"{cavity} would be caught at half of the imaged places or more, as in the baseline"
    )


def _advice(layout: Layout) -> list[str]:
    advice = []
    if len(layout.lines) == 1:
        if layout.road_xy_m is None:
            advice.append("set road_m to tell the line's two sides apart")
        advice.append("line the other kerb too, to see the far lane well")
    if layout.spacing_m > TRIED_SPACING_M * 1.01:
        advice.append(f"prefer a spacing of at most {TRIED_SPACING_M:g} m, as no wider one has been tried")
    return advice
