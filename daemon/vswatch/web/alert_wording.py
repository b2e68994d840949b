"""An alert in words, the same on the page, in the log, in reports and in notices."""

from surfwave.monitoring.findings import Alert
from vswatch.station.geophones import short_names
from vswatch.store.places import AlertPlace

_TRENDS = {
    "growing": "The change is growing.",
    "steady": "Its size is steady.",
    "shrinking": "The change is shrinking.",
}
_EITHER_SIDE = "It may instead lie as far to the other side of the geophones; set road_m to tell."


def describe_alert(alert: Alert, place: AlertPlace | None) -> str:
    """What has changed and where, how to find the spot, and whether it is growing."""
    where = (
        "Under the whole array" if alert.kind == "site" else f"At x {alert.x_m:.1f} m, y {alert.y_m:.1f} m"
    )
    top_m, bottom_m = alert.depth_m
    # The image knows where a scatterer's centre lies, and not how near the surface its roof is.
    centred = "centred " * (alert.seen_by == "imaging")
    sentences = [f"{where}, {centred}{top_m:.1f} to {bottom_m:.1f} m deep, {_change(alert)}."]
    if place:
        sentences.append(_directions(place))
    if alert.either_side:
        sentences.append(_EITHER_SIDE)
    if alert.trend and alert.cleared_ns is None:
        sentences.append(_TRENDS[alert.trend])
    return " ".join(sentences)


def _change(alert: Alert) -> str:
    if alert.seen_by == "imaging":
        width = "{:.1f} to {:.1f}".format(*alert.cavity_range_m) if alert.cavity_range_m else None
        return (
            f"the ground has changed as a new cavity {width or f'about {alert.cavity_m:.1f}'} m wide would change it, "
            "or a wider zone of loosened soil"
        )
    least, most = sorted(map(abs, alert.change_range_percent or [alert.change_percent] * 2))
    if alert.may_be_water_table:
        return (
            f"the waves have become faster. A rising water table can do this, and so can a rise of up to {most:.0f}% "
            "in shear-wave velocity"
        )
    decimals = int(most < 10)
    size = (
        f"{least:.{decimals}f} to {most:.{decimals}f}" if alert.change_range_percent else f"about {most:.0f}"
    )
    zone = f" in a zone some {alert.width_m:.{int(alert.width_m < 2)}f} m wide" if alert.width_m else ""
    return f"shear-wave velocity has {'fallen' if alert.change_percent < 0 else 'risen'} by {size}%{zone}"


def _directions(place: AlertPlace) -> str:
    names = dict(zip(place.setup.channels, short_names(place.setup.channels), strict=True))
    (first, first_m), (second, second_m) = place.nearest
    kerb = "" if place.kerb_distance_m is None else f"{place.kerb_distance_m:.1f} m from the kerb, "
    return f"The spot is {kerb}{first_m:.1f} m from geophone {names[first]} and {second_m:.1f} m from {names[second]}."
