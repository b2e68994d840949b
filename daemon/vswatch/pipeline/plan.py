"""A site's settings and files, read and checked before anything starts."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from surfwave.errors import InvalidInputError
from surfwave.interferometry.settings import StackSettings
from vswatch.config.settings import Config, SiteSettings
from vswatch.config.stations import read_stations
from vswatch.errors import InputError
from vswatch.formats.weather import read_weather
from vswatch.store.rows import Setup


@dataclass(frozen=True)
class Plan:
    settings: SiteSettings
    folder: Path
    setup: Setup
    stacking: StackSettings
    window_s: float

    @property
    def name(self) -> str:
        return self.settings.name


def plan_site(config: Config, site: SiteSettings) -> Plan:
    stations = read_stations(site.stations, None if site.road_m is None else np.array(site.road_m))
    if site.weather:
        read_weather(site.weather)
    stacking = site.stack_settings()
    try:
        window_s = stacking.window_for(stations.layout)
        method = {
            "operator": site.operator,
            "stacking": site.stacking,
            "window": f"{window_s:g}",
            "max_pair_distance_m": f"{len(stacking.pairs_for(stations.layout))} pairs",
        }
    except InvalidInputError as error:
        raise InputError(f"site {site.name}, with {site.stations}: {error}") from error
    setup = Setup(stations.ids, stations.layout, site.band_hz, site.stack, method)
    return Plan(site, config.folder(site.name), setup, stacking, window_s)


def plan_sites(config: Config) -> list[Plan]:
    return [plan_site(config, site) for site in config.sites]
