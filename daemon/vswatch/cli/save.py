"""Commands that hand a site's results to other software."""

from pathlib import Path
from typing import Annotated

import typer

from vswatch.cli.options import ConfigPath, From, OneSite, SomeSites, To, period
from vswatch.times import parse_time

commands = typer.Typer()
save = typer.Typer(
    no_args_is_help=True,
    help="Write a site's map of the road, its scan, its section, its gathers or its GeoJSON to a file.",
)
commands.add_typer(save, name="save")

At = Annotated[str | None, typer.Option(metavar="TIME", help="As of this time. By default the newest.")]


@save.command()
def gathers(
    config: ConfigPath,
    to: Annotated[Path, typer.Argument(metavar="FILE.sgy")],
    site: OneSite = None,
    at: At = None,
) -> None:
    """Write the rolling gather as SEG-Y with geometry: one shot for each geophone as the virtual source."""
    from vswatch.commands.save import save_gathers
    from vswatch.config.load import load_config

    settings = load_config(config)
    print(save_gathers(settings.folder(settings.site(site).name), to, parse_time(at) if at else None))


@save.command()
def geojson(
    config: ConfigPath, to: Annotated[Path, typer.Argument(metavar="FILE.geojson")], site: SomeSites = None
) -> None:
    """Write geophones, alerts, findings, roadworks and the watched ground as one layer of GeoJSON, for a GIS.

    It covers all sites. One with no crs, origin or table in degrees is left out, with a warning.
    """
    from vswatch.commands.save import save_geojson
    from vswatch.config.load import load_config

    print(save_geojson(load_config(config).only(site), to))


@save.command()
def road(
    config: ConfigPath,
    to: Annotated[Path, typer.Argument(metavar="FILE", help="Ends in .tif, .nc, .png, .svg or .pdf.")],
    site: OneSite = None,
    from_time: From = None,
    to_time: To = None,
) -> None:
    """Write the map of change under the road as GeoTIFF, NetCDF or a picture.

    Without --from it adds up an hour. GeoTIFF and NetCDF also hold the smallest cavity that would be caught.
    """
    from vswatch.commands.save import save_road
    from vswatch.config.load import load_config

    settings = load_config(config)
    chosen = settings.site(site)
    print(save_road(chosen, settings.folder(chosen.name), to, *period(from_time, to_time)))


@save.command()
def scan(
    config: ConfigPath,
    to: Annotated[Path, typer.Argument(metavar="FILE", help="Ends in .tif or .nc.")],
    site: OneSite = None,
) -> None:
    """Write the latest scan as GeoTIFF or NetCDF: the echo, the smallest cavity found, and Vs by depth."""
    from vswatch.commands.save import save_scan
    from vswatch.config.load import load_config

    settings = load_config(config)
    chosen = settings.site(site)
    print(save_scan(chosen, settings.folder(chosen.name), to))


@save.command()
def section(
    config: ConfigPath,
    to: Annotated[Path, typer.Argument(metavar="FILE", help="Ends in .csv, .nc, .png, .svg or .pdf.")],
    site: OneSite = None,
    at: At = None,
) -> None:
    """Write the Vs section or map as CSV, NetCDF or a picture."""
    from vswatch.commands.save import save_section
    from vswatch.config.load import load_config

    settings = load_config(config)
    chosen = settings.site(site)
    print(save_section(chosen, settings.folder(chosen.name), to, parse_time(at) if at else None))
