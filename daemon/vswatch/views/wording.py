"""Times, sizes and alerts in words, the same on the page, in the terminal and in reports."""

from collections.abc import Sequence

import numpy as np

from surfwave.monitoring.findings import Alert, Sensitivity
from vswatch.station.geophones import named, short_names
from vswatch.store.images import RoadView
from vswatch.store.places import AlertPlace
from vswatch.store.rows import AlertRow, Failure
from vswatch.store.setup import Setup
from vswatch.store.works import Works
from vswatch.times import DAY, HOUR, MINUTE, SECOND, to_datetime

_FAILED_TASKS = {
    "stack": "The stack from {} could not be made",
    "analyse": "The stack from {} could not be analysed",
    "invert": "The stack from {} could not be inverted",
    "road": "The road could not be learnt",
    "scan": "The road could not be scanned",
    "join": "Geophones could not join the baseline",
}
_TRENDS = {
    "growing": "The change is growing.",
    "steady": "Its size has been steady since {}.",
    "shrinking": "The change is shrinking.",
}
EITHER_SIDE = "It may instead lie as far to the other side of the geophones; set road_m to tell."


def moment(time_ns: int) -> str:
    clock = "%H:%M:%S" if time_ns % MINUTE else "%H:%M"
    return to_datetime(time_ns).strftime(f"%Y-%m-%d {clock} UTC")


def span(duration_ns: float) -> str:
    for name, unit_ns in (("years", 365 * DAY), ("days", DAY), ("hours", HOUR), ("minutes", MINUTE)):
        if duration_ns >= 2 * unit_ns:
            return f"{duration_ns / unit_ns:.0f} {name}"
    return f"{duration_ns / SECOND:.0f} seconds"


def size(size_bytes: int) -> str:
    return f"{size_bytes / 1e9:.1f} GB" if size_bytes >= 1e9 else f"{size_bytes / 1e6:.0f} MB"


def sentence(text: str) -> str:
    """A reason, which is written as a clause, standing alone."""
    return text[:1].upper() + text[1:].rstrip(".") + "."


def band_phrase(setup: Setup) -> str:
    automatic = "chosen from the data" if setup.band_data_s else "until the data show one"
    origin = {"set": "as set", "auto": automatic, "former default": "as when the site was begun"}[
        setup.band_origin
    ]
    return f"{setup.band_hz[0]:g} to {setup.band_hz[1]:g} Hz, {origin}"


def unlisted_sentence(ids: Sequence[str]) -> str:
    return f"Records are not stored for ids that the station table lacks: {named(ids)}."


def failure_sentence(failures: Sequence[Failure]) -> str:
    """The newest in full, and a count of the rest."""
    newest = failures[-1]
    what = _FAILED_TASKS[newest.task].format(moment(newest.start_ns))
    then = "It will be tried again" if newest.retryable else "It is set aside until vswatch is next started"
    others = f" In all, {len(failures)} jobs have yet to succeed." * (len(failures) > 1)
    return f"{what}, as {newest.reason.rstrip('.')}. {then}.{others}"


def road_caption(view: RoadView) -> str:
    count, mirrored = view.map.stack_count, view.map.grid.mirrored
    stacks = "One stack" if count == 1 else f"The sum of {count} stacks"
    caption = (
        f"{stacks} against the baseline, from {moment(view.from_ns)} to {moment(view.to_ns)}. Orange is slower, and "
        "grey was not watched. Traffic and weather leave pale spots of either colour."
    )
    caption += " A dashed circle marks roadworks." * bool(view.works)
    return caption + " One line cannot tell its two sides apart, so the map stands for both." * mirrored


SMALLEST_CAVITY_CAPTION = (
    "The width of the smallest new cavity that would raise an alert, with the geophones, traffic and weather of "
    "the latest stacks. Grey is not watched. Dots mark where the baseline heard traffic. "
    "Only the scan finds a cavity that was there before the baseline."
)


def sensitivity_caption(seen: Sensitivity) -> str:
    caption = "The smallest fall of Vs within hours that would raise an alert"
    if seen.width_m is not None:
        caption += (
            f", in a zone from {seen.width_m[0]:.0f} m wide at the top to {seen.width_m[-1]:.0f} m below"
        )
    if (
        seen.creep_percent is not None
        and (both := np.isfinite(seen.creep_percent + seen.smallest_percent)).any()
    ):
        times = np.median(seen.creep_percent[both] / seen.smallest_percent[both])
        caption += f". A slower fall must be about {times:.1f} times as large"
    return caption + "."


def describe_works(works: Works) -> str:
    are = {
        "planned": "are planned",
        "active": "are under way",
        "ended": "were done",
        "cancelled": "had been planned",
    }
    return (
        f"Roadworks {are[works.state]} within {works.radius_m:g} m of x {works.x_m:.1f} m, y {works.y_m:.1f} m, "
        f"from {moment(works.from_ns)} to {moment(works.to_ns)}: {works.comment.rstrip('.')}."
    )


def works_sentences(row: AlertRow) -> list[str]:
    """What roadworks have to do with an alert, if anything."""
    if row.works is None:
        return []
    within = f"It was raised within the roadworks {row.works.key}"
    if row.beyond_ns is not None:
        return [f"{within}, but has reached beyond their area since {moment(row.beyond_ns)}."]
    if row.ended:
        return [f"{within}."]
    if row.held:
        return [f"{within}, and calls nobody out until they end."]
    return [f"{within}, and has outlasted them."]


def describe_row(row: AlertRow) -> str:
    return " ".join([describe_alert(row.alert, row.place), *works_sentences(row)])


def describe_alert(alert: Alert, place: AlertPlace | None) -> str:
    """What has changed and where, how to find the spot, and whether it is growing."""
    x_m, y_m = place.newest_xy_m if place else (alert.x_m, alert.y_m)
    where = "Under the whole array" if alert.kind == "site" else f"At x {x_m:.1f} m, y {y_m:.1f} m"
    top_m, bottom_m = alert.depth_m
    # The image knows where a scatterer's centre lies, and not how near the surface its roof is.
    centred = "centred " * (alert.cavity_m is not None)
    sentences = [f"{where}, {centred}{top_m:.1f} to {bottom_m:.1f} m deep, {_change(alert)}."]
    if place:
        sentences.append(_directions(place))
    if alert.either_side:
        sentences.append(EITHER_SIDE)
    if alert.trend and alert.cleared_ns is None:
        sentences.append(_TRENDS[alert.trend].format(moment(alert.level_since_ns or alert.raised_ns)))
    return " ".join(sentences)


def _change(alert: Alert) -> str:
    has, have = ("has", "have") if alert.cleared_ns is None else ("had", "had")
    if alert.cavity_m is not None:
        width = "{:.1f} to {:.1f}".format(*alert.cavity_range_m) if alert.cavity_range_m else None
        return (
            f"the ground {has} changed as a new cavity {width or f'about {alert.cavity_m:.1f}'} m wide would "
            "change it, or a wider zone of loosened soil"
        )
    least, most = sorted(map(abs, alert.change_range_percent or [alert.change_percent] * 2))
    if alert.may_be_water_table:
        return (
            f"the waves {have} become faster. A rising water table can do this, and so can a rise of up to {most:.0f}% "
            "in shear-wave velocity"
        )
    decimals = int(most < 10)
    size = (
        f"{least:.{decimals}f} to {most:.{decimals}f}" if alert.change_range_percent else f"about {most:.0f}"
    )
    zone = f" in a zone some {alert.width_m:.{int(alert.width_m < 2)}f} m wide" if alert.width_m else ""
    zone += f" and {alert.length_m:.0f} m along the street" if alert.length_m else ""
    return f"shear-wave velocity {has} {'fallen' if alert.change_percent < 0 else 'risen'} by {size}%{zone}"


def _directions(place: AlertPlace) -> str:
    names = dict(zip(place.setup.channels, short_names(place.setup.channels), strict=True))
    (first, first_m), (second, second_m) = place.nearest
    kerb = "" if place.kerb_distance_m is None else f"{place.kerb_distance_m:.1f} m from the kerb, "
    return f"The spot is {kerb}{first_m:.1f} m from geophone {names[first]} and {second_m:.1f} m from {names[second]}."
