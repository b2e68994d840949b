"""Sites as GeoJSON (RFC 7946): outlines of what is watched and what was found, and points on top of them."""

import time
from collections.abc import Sequence

import numpy as np

from surfwave.arrays import Floats
from surfwave.geometry.layout import Layout
from vswatch.config.georeference import Georeference
from vswatch.config.settings import Config, SiteSettings
from vswatch.errors import InputError
from vswatch.health import SiteHealth
from vswatch.store.history import read_status
from vswatch.store.reader import Results
from vswatch.store.rows import AlertRow
from vswatch.store.works import Works
from vswatch.views import documents
from vswatch.views.condition import Condition
from vswatch.views.coverage import caught_sentence
from vswatch.views.documents import Json
from vswatch.views.findings import Finding, finding_json
from vswatch.views.fleet import apart


def all_features(config: Config, health: Sequence[SiteHealth] = ()) -> Json:
    """One layer of all sites. Any that is on no map or cannot be read is named in `left_out`, with the reason."""
    running, features, left_out = {each.name: each for each in health}, [], dict[str, str]()
    for site in config.sites:
        with apart(site, left_out), Results(config.folder(site.name)) as results, results.snapshot():
            features += site_features(site, results, running.get(site.name))["features"]
    reasons = [{"site": name, "reason": reason} for name, reason in left_out.items()]
    return {"type": "FeatureCollection", "features": features, "left_out": reasons}


def site_features(site: SiteSettings, results: Results, health: SiteHealth | None = None) -> Json:
    """Ended alerts are among them, and one of the whole site is at its middle.

    Without the daemon's `health`, the ground counts as watched until its results are overdue.
    """
    reference = site.georeference
    if reference is None:
        raise InputError(f"site {site.name} is on no map; give it a crs or an origin in the configuration")
    if status := read_status(results):
        channels, layout, geophones = status.setup.channels, status.setup.layout, status.geophones
    else:
        stations = site.read_stations()
        channels, layout, geophones = stations.ids, stations.layout, None
    if site.crs:
        reference.check_holds(layout.xy_m)
    condition = Condition(site, status, health or SiteHealth(site.name), time.time_ns())
    alerts = results.alerts()
    points = [
        (np.array([channel["x_m"], channel["y_m"]]), {"feature": "geophone", **channel})
        for channel in documents.array(channels, layout, geophones)["channels"]
    ]
    points += [
        (row.place.newest_xy_m if row.place else layout.xy_m.mean(axis=0), _alert_properties(row, reference))
        for row in alerts
    ]
    points += [
        (np.array([each.found.x_m, each.found.y_m]), _finding_properties(each)) for each in condition.findings
    ]
    features = _polygons(condition, layout, reference, results.works(), alerts)
    features += [(_point(reference, xy_m), told) for xy_m, told in points]
    return {
        "type": "FeatureCollection",
        "features": [
            {"type": "Feature", "geometry": geometry, "properties": {"site": site.name, **told}}
            for geometry, told in features
        ],
    }


def _polygons(
    condition: Condition,
    layout: Layout,
    reference: Georeference,
    works: Sequence[Works],
    alerts: Sequence[AlertRow],
) -> list[tuple[Json | None, Json]]:
    """Each geometry with its properties. The largest come first, since a GIS draws them in order."""
    from vswatch.views import outlines  # A daemon that is never asked for a layer does not load Shapely.

    status, shapes = condition.status, []
    if status and (coverage := status.coverage):
        # Ground that is no longer watched must not be styled as if it were.
        watch = {
            "feature": "watched" if condition.coverage else "last watched",
            "as_of": documents.time(status.stack.end_ns - status.unmeasured_ns),
        }
        road = {"ground": "road", "share": documents.rounded_share(coverage.road_share)}
        below = {"ground": "below the geophones", "share": documents.rounded_share(coverage.array_share)}
        shapes += [
            (
                outlines.watched_road(coverage, layout),
                watch | road | {"sentence": " ".join(caught_sentence(coverage))},
            ),
            (outlines.watched_array(coverage, layout), watch | below),
        ]
    for each in works:
        if each.state != "cancelled":
            shapes.append((outlines.circle(each.x_m, each.y_m, each.radius_m), _works_properties(each)))
    for row in alerts:
        told = _alert_properties(row, reference) | {"feature": "alert outline"}
        shapes.append((outlines.alert_outline(row, layout), told))
    either_side = bool(status and status.scan and status.scan.scan.grid.mirrored)
    for finding in condition.findings:
        told = _finding_properties(finding) | {"feature": "finding outline"}
        shapes.append((outlines.finding_outline(finding.found, either_side, layout), told))
    return [(outlines.polygon(reference, shape), told) for shape, told in shapes if not shape.is_empty]


def _works_properties(works: Works) -> Json:
    told = documents.works(works, None)
    columns = ("key", "state", "x_m", "y_m", "radius_m", "from", "to", "comment", "sentence")
    return {"feature": "works", **{name: told[name] for name in columns}}


def _alert_properties(row: AlertRow, reference: Georeference) -> Json:
    """Only plain values, since a GIS shows properties as the columns of a table."""
    alert = documents.alert(row, reference=reference)
    ranges = {
        ("top_m", "bottom_m"): alert["depth_m"],
        ("change_low_percent", "change_high_percent"): alert["change_range_percent"] or (None, None),
    }
    return (
        {"feature": "alert", "acknowledged": bool(row.acknowledgements), "works": row.works and row.works.key}
        | {name: alert[name] for name in _ALERT_COLUMNS}
        | {name: value for names, values in ranges.items() for name, value in zip(names, values, strict=True)}
    )


def _finding_properties(finding: Finding) -> Json:
    found = finding_json(finding, None)
    columns = ("key", "x_m", "y_m", "width_m", "score", "known", "dismissed", "sentence")
    top_m, bottom_m = found["depth_m"]
    return {
        "feature": "finding",
        **{name: found[name] for name in columns},
        "top_m": top_m,
        "bottom_m": bottom_m,
    }


_ALERT_COLUMNS = (
    *("key", "kind", "raised", "cleared", "ended", "x_m", "y_m", "kerb_distance_m", "width_m"),
    *("change_percent", "cavity_m", "trend", "held", "sentence"),
)


def _point(reference: Georeference, xy_m: Floats) -> Json | None:
    latitude, longitude = documents.numbers(reference.degrees(xy_m[None])[0], documents.DEGREE_DECIMALS)
    return None if latitude is None else {"type": "Point", "coordinates": [longitude, latitude]}
