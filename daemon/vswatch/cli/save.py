"""Commands that hand a site's results to other software."""

from pathlib import Path
from typing import Annotated

import typer

from vswatch.cli.options import ConfigPath, From, OneSite, To, period
from vswatch.times import parse_time

commands = typer.Typer()
save = typer.Typer(
    no_args_is_help=True,
    help="Write a site's map of the road, its section, its gathers or its GeoJSON to a file.",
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
    config: ConfigPath, to: Annotated[Path, typer.Argument(metavar="FILE.geojson")], site: OneSite = None
) -> None:
    """Write the geophones and the alerts as GeoJSON, for a GIS. The site needs a crs or an origin."""
    from vswatch.commands.save import save_geojson
    from vswatch.config.load import load_config

    settings = load_config(config)
    if settings.site(site).crs:
        settings.site(site).read_stations()  # It says if the axes or the datum are in doubt.
    print(save_geojson(settings, settings.site(site), to))


@save.command()
def road(
    config: ConfigPath,
    to: Annotated[Path, typer.Argument(metavar="FILE", help="Ends in .nc, .png, .svg or .pdf.")],
    site: OneSite = None,
    from_time: From = None,
    to_time: To = None,
) -> None:
    """Write the map of change under the road as NetCDF or a picture. Without --from it adds up an hour."""
    from vswatch.commands.save import save_road
    from vswatch.config.load import load_config

    settings = load_config(config)
    print(save_road(settings.folder(settings.site(site).name), to, *period(from_time, to_time)))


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
    print(save_section(settings.folder(settings.site(site).name), to, parse_time(at) if at else None))
