"""A site's geophones, alerts and findings as GeoJSON (RFC 7946)."""

import numpy as np

from surfwave.arrays import Floats
from vswatch.config.georeference import Georeference
from vswatch.config.settings import SiteSettings
from vswatch.errors import InputError
from vswatch.store.history import read_status
from vswatch.store.reader import Results
from vswatch.store.rows import AlertRow
from vswatch.views import documents
from vswatch.views.documents import Json
from vswatch.views.findings import Finding, finding_json, site_findings


def site_features(site: SiteSettings, results: Results) -> Json:
    """A point for each geophone, finding and alert, ended ones too. An alert of the whole site is at its middle."""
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
    points = [
        (np.array([channel["x_m"], channel["y_m"]]), {"feature": "geophone", **channel})
        for channel in documents.array(channels, layout, geophones)["channels"]
    ]
    points += [
        (row.place.newest_xy_m if row.place else layout.xy_m.mean(axis=0), _alert_properties(row, reference))
        for row in results.alerts()
    ]
    points += [
        (np.array([each.found.x_m, each.found.y_m]), _finding_properties(each))
        for each in site_findings(site, status)
    ]
    return {
        "type": "FeatureCollection",
        "features": [
            _point(reference, xy_m, {"site": site.name, **properties}) for xy_m, properties in points
        ],
    }


def _alert_properties(row: AlertRow, reference: Georeference) -> Json:
    """Only plain values, since a GIS shows properties as the columns of a table."""
    alert = documents.alert(row, reference=reference)
    ranges = {
        ("top_m", "bottom_m"): alert["depth_m"],
        ("change_low_percent", "change_high_percent"): alert["change_range_percent"] or (None, None),
    }
    return (
        {"feature": "alert", "acknowledged": bool(row.acknowledgements)}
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
    *("change_percent", "cavity_m", "trend", "sentence"),
)


def _point(reference: Georeference, xy_m: Floats, properties: Json) -> Json:
    latitude, longitude = documents.numbers(reference.degrees(xy_m[None])[0], documents.DEGREE_DECIMALS)
    point = None if latitude is None else {"type": "Point", "coordinates": [longitude, latitude]}
    return {"type": "Feature", "geometry": point, "properties": properties}
