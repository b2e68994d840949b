"""A site as a whole, and a stack as a whole, as JSON."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import TypeVar

from surfwave.geometry.layout import Layout
from surfwave.quality.states import Geophones
from vswatch.config.settings import SiteSettings
from vswatch.errors import InputError
from vswatch.store.history import Dated, SiteStatus, read_status
from vswatch.store.products import GEOPHONES, SELECTION
from vswatch.store.reader import Results
from vswatch.store.rows import StackRow
from vswatch.store.scans import StoredScan
from vswatch.times import SECOND, format_time
from vswatch.views import documents
from vswatch.views.condition import Condition, by_urgency
from vswatch.views.documents import Json
from vswatch.views.findings import finding_json, limit_sentence
from vswatch.views.fleet import URGENCY
from vswatch.views.wording import moment

T = TypeVar("T")


def summary(condition: Condition) -> Json:
    status, coverage = condition.status, condition.coverage
    return {
        "name": condition.site.name,
        "ground": asdict(condition.ground),
        "watch": asdict(condition.watch),
        "coverage": {
            "array_share": documents.rounded_share(coverage.array_share if coverage else 0),
            "road_share": documents.rounded_share(coverage.road_share if coverage else 0),
        },
        "station": asdict(condition.station),
        "stale": condition.stale,
        "learnt_share": documents.number(status.learnt_share if status else 0),
        "stack": documents.stack(status.stack) if status else None,
        "road_imaged": status is not None and status.road_reason is None,
        "band_hz": status.setup.band_hz if status else None,
        "alerts": _open_alerts(condition.site, status) if status else [],
        "findings": [finding_json(each, condition.site.georeference) for each in condition.findings],
        "works": [documents.works(each, condition.site.georeference) for each in condition.works],
    }


def sites(conditions: Sequence[Condition]) -> Json:
    return {"sites": [summary(each) | _middle(each) for each in conditions], "urgency": URGENCY}


def _middle(condition: Condition) -> Json:
    """Where a site lies on the Earth, if that is known."""
    site, status, reference = condition.site, condition.status, condition.site.georeference
    if reference:
        with suppress(InputError):
            xy_m = (status.setup if status else site.read_stations()).layout.xy_m
            if site.crs:
                reference.check_holds(xy_m)
            return documents.on_the_map(xy_m.mean(axis=0), reference)
    return documents.on_the_map(None, None)


def site(condition: Condition) -> Json:
    status = condition.status
    found = summary(condition) | {
        "on_map": condition.site.georeference is not None,
        "stack_s": condition.site.stack // SECOND,
        "health": condition.health and documents.health(condition.health, condition.now_ns),
    }
    if status is None:
        absent = dict.fromkeys(("baseline", "scan", "sensitivity", "change", "profile", "section"))
        return found | absent | {"array": configured_array(condition.site)}
    profile, seen = _dated(documents.profile, status.profile), condition.sensitivity
    return found | {
        "array": array(status.setup.channels, status.setup.layout, status.geophones),
        "baseline": _optional(documents.baseline, status.baseline),
        "scan": _optional(_scan, status.scan),
        "sensitivity": seen and dated_sensitivity(documents.sensitivity(seen), condition),
        "change": _dated(documents.change, status.change),
        "profile": profile and profile | {"current": condition.current_inversion(status.profile) is not None},
        "section": _dated(documents.section, status.section),
    }


def stack(settings: SiteSettings, results: Results, row: StackRow) -> Json:
    status = read_status(results, row.start_ns + 1)
    assert status is not None
    earlier = results.stacks(to_ns=row.start_ns, limit=1, newest_first=True)
    later = results.stacks(row.start_ns + 1, limit=1)
    selection, geophones = results.get(SELECTION, row.start_ns), results.get(GEOPHONES, row.start_ns)
    own_change = status.change if status.change and status.change.stack == row else None
    return documents.stack(row) | {
        "previous": documents.time(earlier[0].start_ns if earlier else None),
        "next": documents.time(later[0].start_ns if later else None),
        "rolling_s": (row.rolling_ns or 0) // SECOND,
        "windows": _optional(documents.windows, selection),
        "array": array(status.setup.channels, status.setup.layout, geophones),
        "dispersion": _optional(documents.curve, status.curve),
        "change": _dated(documents.change, own_change),
        "profile": _dated(documents.profile, status.profile),
        "section": _dated(documents.section, status.section),
        "road_imaged": status.road_reason is None,
        "alerts": _open_alerts(settings, status),
        "works": [
            documents.works(each, settings.georeference)
            for each in status.works
            if each.during(row.start_ns, row.end_ns)
        ],
    }


def dated_sensitivity(sensitivity: Json, condition: Condition) -> Json:
    if condition.coverage:
        return sensitivity | {"current": True}
    caption = (
        "Nothing is watched now, so none of this would be caught. These figures are those of the baseline."
    )
    return sensitivity | {"current": False, "caption": caption}


def _scan(stored: StoredScan) -> Json:
    scan, row = stored.scan, stored.row
    told = [f"From the traffic up to {moment(row.last_ns)}.", limit_sentence(scan), *scan.warnings]
    return {
        "from": format_time(row.first_ns),
        "to": format_time(row.last_ns),
        "stacks": row.stacks,
        "threshold": scan.threshold,
        "caption": " ".join(told),
    }


def _open_alerts(site: SiteSettings, status: SiteStatus) -> list[Json]:
    return [documents.alert(row, reference=site.georeference) for row in by_urgency(status.open_alerts)]


def configured_array(site: SiteSettings) -> Json | None:
    try:
        stations = site.read_stations()
    except InputError:
        return None
    return array(stations.ids, stations.layout, None)


def array(channels: Sequence[str], layout: Layout, geophones: Geophones | None) -> Json:
    """With the number of the `line` that each geophone stands in, such as a kerb; None in an area."""
    line_of = {channels[row]: number for number, line in enumerate(layout.lines) for row in line.tolist()}
    found = documents.array(channels, layout, geophones)
    return found | {"channels": [each | {"line": line_of.get(each["id"])} for each in found["channels"]]}


def _optional(document: Callable[[T], Json], value: T | None) -> Json | None:
    return None if value is None else document(value)


def _dated(document: Callable[[T], Json], result: Dated[T] | None) -> Json | None:
    if result is None:
        return None
    return {"start": format_time(result.stack.start_ns), "end": format_time(result.stack.end_ns)} | document(
        result.value
    )
