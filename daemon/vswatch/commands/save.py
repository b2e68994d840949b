"""A site's gathers, sections and maps as files. Each function returns a line that says what it wrote."""

import json
from collections import Counter
from pathlib import Path

from surfwave.errors import NotMeasurableError
from surfwave.interferometry.virtual import virtual_gather
from vswatch.config.settings import Config, SiteSettings
from vswatch.errors import InputError
from vswatch.formats.maps import write_road_netcdf, write_section_csv, write_section_netcdf
from vswatch.formats.segy_gather import write_segy_gathers
from vswatch.plots.road import road_figure
from vswatch.plots.saving import SUFFIXES, save_figure
from vswatch.plots.section import section_figure
from vswatch.store.images import view_road
from vswatch.store.products import GEOPHONES, SECTION, SPECTRA
from vswatch.store.reader import LATEST_NS, Results
from vswatch.times import format_time
from vswatch.views.geojson import site_features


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


def save_geojson(config: Config, site: SiteSettings, to: Path) -> str:
    with Results(config.folder(site.name)) as results, results.snapshot():
        collection = site_features(site, results)
    try:
        to.write_text(json.dumps(collection, allow_nan=False, indent=1), encoding="utf-8")
    except OSError as error:
        raise InputError(f"{to}: cannot be written ({error.strerror}); choose another folder") from error
    count = Counter(feature["properties"]["feature"] for feature in collection["features"])
    return f"{to}: {count['geophone']} geophones and {count['alert']} alerts"


def save_road(folder: Path, to: Path, from_ns: int, to_ns: int) -> str:
    suffix = to.suffix.lower()
    if suffix not in (".nc", *SUFFIXES):
        raise InputError(f"{to}: is no kind of file that is written; end it in .nc, {', '.join(SUFFIXES)}")
    with Results(folder) as results, results.snapshot():
        try:
            view = view_road(results, from_ns, to_ns)
        except NotMeasurableError as error:
            raise InputError(f"{folder}: {error}; choose another period, or wait for an image") from None
    if suffix == ".nc":
        write_road_netcdf(to, view.map, view.sensitivity, (view.from_ns, view.to_ns))
    else:
        save_figure(road_figure(view.map, view.layout, view.alerts), to)
    return f"{to}: the road in {view.map.stack_count} stacks, up to {format_time(view.to_ns)}"


def save_section(folder: Path, to: Path, at_ns: int | None) -> str:
    with Results(folder) as results:
        found = results.latest(SECTION, at_ns or LATEST_NS)
    if found is None:
        raise InputError(f"{folder}: holds no section by then; give a later --at, or wait for an inversion")
    row, section = found
    suffix = to.suffix.lower()
    if suffix == ".nc":
        write_section_netcdf(to, section)
    elif suffix in SUFFIXES:
        save_figure(section_figure(section), to)
    elif suffix == ".csv":
        try:
            with to.open("w", encoding="utf-8", newline="") as out:
                write_section_csv(out, section)
        except OSError as error:
            raise InputError(f"{to}: cannot be written ({error.strerror}); choose another folder") from error
    else:
        raise InputError(
            f"{to}: is no kind of file that is written; end it in .csv, .nc, {', '.join(SUFFIXES)}"
        )
    return f"{to}: the section as of {format_time(row.end_ns)}"
