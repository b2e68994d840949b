"""A site's settings and files, read and checked before anything starts."""

from dataclasses import replace

from surfwave.errors import InvalidInputError
from vswatch.config.known import read_known
from vswatch.config.settings import Config, SiteSettings
from vswatch.config.sharing import PlacedSite, sharing_note
from vswatch.config.stations import IN_DEGREES, Stations
from vswatch.errors import InputError
from vswatch.formats.weather import read_weather
from vswatch.store.setup import Plan, Setup, StackingMethod


def plan_site(config: Config, site: SiteSettings) -> Plan:
    stations = _stations(site)
    if site.weather:
        read_weather(site.weather, site.table_options)
    if site.known:
        read_known(site.known, stations.layout.xy_m, site.georeference, site.table_options)
    stacking = site.stack_settings()
    try:
        stacking.pairs_for(stations.layout)
        method = StackingMethod.of(stacking, stations.layout)
    except InvalidInputError as error:
        raise InputError(f"site {site.name}, with {site.stations}: {error}") from error
    setup = Setup(
        stations.ids,
        replace(stations.layout, shape=stations.layout.found_shape),
        stacking.band_hz,
        site.stack,
        method,
        site.max_pair_distance_m,
        band_origin="auto" if site.band_hz == "auto" else "set",
        window_is_set=site.window is not None,
        downward=stations.downward,
        responses=()
        if stations.response is None
        else tuple((hz, damping) for hz, damping in stations.response.tolist()),
        plane=stations.georeference.crs if stations.georeference and not site.crs else None,
    )
    return Plan(site, config.folder(site.name), setup)


def _stations(site: SiteSettings) -> Stations:
    try:
        stations = site.read_stations()
        if stations.georeference and site.origin:
            raise InputError(f"{site.stations}: {IN_DEGREES}")
    except InputError as error:
        raise InputError(f"site {site.name}, with {error}") from None
    return stations


def plan_sites(config: Config) -> list[Plan]:
    plans = [plan_site(config, site) for site in config.sites]
    placed = [
        PlacedSite(
            plan.settings, dict(zip(plan.setup.channels, plan.setup.layout.xy_m.tolist(), strict=True))
        )
        for plan in plans
    ]
    return [replace(plan, sharing=sharing_note(placed[n], placed[:n])) for n, plan in enumerate(plans)]
