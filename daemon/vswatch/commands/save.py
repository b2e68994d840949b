"""A site's gathers, sections and maps as files. Each function returns a line that says what it wrote."""

import json
import logging
from collections import Counter
from contextlib import suppress
from pathlib import Path

from surfwave.arrays import Floats
from surfwave.errors import NotMeasurableError
from surfwave.interferometry.virtual import virtual_gather
from vswatch.config.georeference import Georeference
from vswatch.config.settings import Config, SiteSettings
from vswatch.errors import InputError
from vswatch.formats.maps import change_map, scan_map, write_section_csv, write_section_netcdf
from vswatch.formats.rasters import RASTER_SUFFIXES, write_map
from vswatch.formats.segy_gather import write_segy_gathers
from vswatch.plots.road import road_figure
from vswatch.plots.saving import SUFFIXES, save_figure
from vswatch.plots.section import section_figure
from vswatch.store.history import read_status
from vswatch.store.images import view_road
from vswatch.store.products import GEOPHONES, SECTION, SPECTRA
from vswatch.store.reader import LATEST_NS, Results
from vswatch.times import format_time
from vswatch.views.findings import why_not_scanned
from vswatch.views.geojson import all_features, site_features

log = logging.getLogger(__name__)


def save_gathers(folder: Path, to: Path, at_ns: int | None) -> str:
    with Results(folder) as results, results.snapshot():
        analysed = results.latest(GEOPHONES, at_ns or LATEST_NS)
        found = results.latest(SPECTRA, analysed[0].end_ns) if analysed else None
        stack = found and results.rolling_stack(found[0])
        if not found or not stack:
            raise InputError(f"{folder}: holds no measured stack by then; give a later --at, or wait for one")
        layout = results.setup(found[0].setup_id).layout
    shots = (virtual_gather(stack, layout, source) for source in range(len(layout.xy_m)))
    heard = [gather for gather in shots if gather.traces.any()]
    write_segy_gathers(to, heard)
    return f"{to}: {len(heard)} gathers, as of {format_time(found[0].end_ns)}"


def save_geojson(config: Config, to: Path) -> str:
    """Of all the configuration's sites. It is refused only if none of them is on a map."""
    if len(config.sites) > 1:
        collection = all_features(config)
    else:
        with Results(config.folder(config.sites[0].name)) as results, results.snapshot():
            collection = site_features(config.sites[0], results)
    left_out = {each["site"]: each["reason"] for each in collection.get("left_out", ())}
    if not collection["features"]:
        raise InputError(
            f"none of the {len(left_out)} sites can be put on a map. The first: {next(iter(left_out.values()))}"
        )
    for site in config.sites:
        if site.name in left_out:
            log.warning("Left out %s: %s.", site.name, left_out[site.name])
        else:
            _tell_doubts(site)
    try:
        to.write_text(json.dumps(collection, allow_nan=False, indent=1), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{to}: cannot be written ({error.strerror}); choose another folder") from error
    count = Counter(feature["properties"]["feature"] for feature in collection["features"])
    sites = f", of {len(config.sites) - len(left_out)} of the {len(config.sites)} sites" * (
        len(config.sites) > 1
    )
    return f"{to}: {count['geophone']} geophones and {count['alert']} alerts{sites}"


def save_road(site: SiteSettings, folder: Path, to: Path, from_ns: int, to_ns: int) -> str:
    suffix = _suffix(to, *RASTER_SUFFIXES, *SUFFIXES)
    with Results(folder) as results, results.snapshot():
        try:
            view = view_road(results, from_ns, to_ns)
        except NotMeasurableError as error:
            raise InputError(f"{folder}: {error}; choose another period, or wait for an image") from None
    if suffix in SUFFIXES:
        save_figure(road_figure(view.map, view.layout, view.alerts, view.works), to)
    else:
        street = change_map(view.map, view.sensitivity, (view.from_ns, view.to_ns))
        write_map(to, street, _reference(site, view.layout.xy_m))
    return f"{to}: the road in {view.map.stack_count} stacks, up to {format_time(view.to_ns)}"


def save_scan(site: SiteSettings, folder: Path, to: Path) -> str:
    _suffix(to, *RASTER_SUFFIXES)
    with Results(folder) as results, results.snapshot():
        status = read_status(results)
    if status is None or status.scan is None:
        raise InputError(f"{site.name}: has no scan: {why_not_scanned(site, status)}")
    scan, row = status.scan.scan, status.scan.row
    write_map(to, scan_map(scan, (row.first_ns, row.last_ns)), _reference(site, status.setup.layout.xy_m))
    no_vs = "" if scan.volume else f", with no Vs: {scan.volume_reason}"
    return f"{to}: the scan of {format_time(row.last_ns)}{no_vs}"


def save_section(site: SiteSettings, folder: Path, to: Path, at_ns: int | None) -> str:
    suffix = _suffix(to, ".csv", ".nc", *SUFFIXES)
    with Results(folder) as results, results.snapshot():
        found = results.latest(SECTION, at_ns or LATEST_NS)
        if found is None:
            raise InputError(
                f"{folder}: holds no section by then; give a later --at, or wait for an inversion"
            )
        row, section = found[0], results.frame(found[0].setup_id).places(found[1])
    if suffix == ".nc":
        write_section_netcdf(to, section, _reference(site, section.xy_m))
    elif suffix in SUFFIXES:
        save_figure(section_figure(section), to)
    else:
        try:
            with to.open("w", encoding="utf-8", newline="") as out:
                write_section_csv(out, section)
        except OSError as error:
            raise InputError(f"{to}: cannot be written ({error.strerror}); choose another folder") from error
    return f"{to}: the section as of {format_time(row.end_ns)}"


def _suffix(to: Path, *written: str) -> str:
    if to.suffix.lower() not in written:
        raise InputError(f"{to}: is no kind of file that is written; end it in {', '.join(written)}")
    return to.suffix.lower()


def _reference(site: SiteSettings, xy_m: Floats) -> Georeference | None:
    """What puts these points of a site on the map. People are told if nothing does, or if it is in doubt."""
    reference = site.georeference
    if reference is None:
        log.warning(
            "Site %s has no crs or origin, so a GIS cannot place this file, which is in its table's metres.",
            site.name,
        )
    elif site.crs:
        _tell_doubts(site)
        reference.check_holds(xy_m)
    return reference


def _tell_doubts(site: SiteSettings) -> None:
    """Reading the table says if its axes or its datum are in doubt. Stored results do not need it to be readable."""
    if site.crs:
        with suppress(InputError):
            site.read_stations()
