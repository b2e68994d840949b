"""Commands that set a site up."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from vswatch.cli.options import ConfigPath, SomeSites
from vswatch.cli.reading import (
    Channels,
    Columns,
    Dates,
    FirstChannels,
    Grid,
    Rate,
    RecordsFrom,
    RecordsTo,
    Start,
    TimeZone,
    reading_from,
    table_options_from,
)
from vswatch.errors import InputError

commands = typer.Typer()


@commands.command()
def init(
    folder: Annotated[Path, typer.Argument(help="Gets vswatch.yaml and stations.csv.")] = Path(),
    name: Annotated[str, typer.Option(help="The site's name.")] = "main-street",
    recordings: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="PATH",
            help="Take the ids from this file or folder, and any places in its headers. May be repeated.",
        ),
    ] = None,
    stationxml: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Take channels and places from StationXML.")
    ] = None,
    coordinates: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Take them from a table or workbook of grid coordinates or degrees."
        ),
    ] = None,
    kerbs: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Plan geophones along the lines of a GeoJSON file, --spacing apart or 2 m."
        ),
    ] = None,
    spacing: Annotated[
        float | None,
        typer.Option(
            metavar="M",
            help="A regular line: of --count geophones, or of those in --recordings or on --seedlink.",
        ),
    ] = None,
    count: Annotated[
        int | None, typer.Option(metavar="N", help="The number of geophones in the line.")
    ] = None,
    channels: Channels = None,
    seedlink: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="A SeedLink server to read.")
    ] = None,
    mqtt: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="An MQTT broker to read.")] = None,
    topic: Annotated[str, typer.Option(help="The broker's topics.")] = "geophones/#",
    tls: Annotated[bool, typer.Option("--tls", help="The sources speak TLS.")] = False,
    rate: Rate = None,
    start: Start = None,
    dates: Dates = None,
    first_channel: FirstChannels = None,
    time_zone: TimeZone = None,
    begin: RecordsFrom = None,
    end: RecordsTo = None,
    columns: Columns = None,
    crs: Grid = None,
) -> None:
    """Write a commented configuration and a station table for a new site. Nothing is overwritten."""
    from vswatch.commands.init import files, places
    from vswatch.commands.init.coordinates import from_coordinates
    from vswatch.commands.init.kerbs import USUAL_SPACING_M, along_kerbs
    from vswatch.commands.init.recorded import from_headers, recorded_line
    from vswatch.commands.init.stationxml import from_stationxml
    from vswatch.config.georeference import Georeference, checked_crs
    from vswatch.config.model import split_address
    from vswatch.config.sources import MqttSettings, SeedLinkSettings, from_options
    from vswatch.sources.recordings import FileInventory

    def address(text: str) -> dict[str, object]:
        return dict(zip(("host", "port"), split_address(text), strict=True), tls=tls)

    server = from_options(SeedLinkSettings, **address(seedlink)) if seedlink else None
    broker = from_options(MqttSettings, **address(mqtt), topic=topic) if mqtt else None
    files.refuse_existing(folder)
    if (columns or (crs and not kerbs)) and not coordinates:
        raise InputError(
            "--crs and --columns describe a table; give it with --coordinates, or leave them out"
        )
    grid = Georeference(checked_crs(crs)) if crs else None
    reading = reading_from(rate, start, dates, first_channel, time_zone, (begin, end))
    inventory = FileInventory(recordings, reading=reading) if recordings else None
    recorded = inventory.recorded if inventory else None
    match stationxml, coordinates, spacing, count:
        case None, None, _, None if kerbs and not recordings:
            found = along_kerbs(kerbs, USUAL_SPACING_M if spacing is None else spacing, grid)
        case _ if kerbs:
            raise InputError("--kerbs places the geophones by itself; give it only --spacing and --crs")
        case Path() as file, None, None, None:
            found = from_stationxml(file, channels, recorded)
        case None, Path() as file, None, None:
            found = from_coordinates(file, channels, recorded, table_options_from(columns), grid)
        case None, None, None, None if inventory:
            found = from_headers(inventory, channels)
        case None, None, float() as spacing_m, None if inventory:
            found = recorded_line(inventory, channels, spacing_m)
        case None, None, float() as spacing_m, int() as geophones if not recorded:
            found = places.made_up_line(geophones, spacing_m)
        case None, None, float() as spacing_m, None if server:
            found = places.offered_line(server, channels, spacing_m)
        case _:
            raise InputError(
                "say where the geophones stand, in one way: --stationxml FILE, --coordinates CSV, --recordings PATH, "
                "--kerbs FILE, or --spacing M with one of --recordings PATH, --seedlink HOST:PORT and --count N"
            )
    notes, following = list(found.notes), ["check", str(folder / files.CONFIGURATION)]
    if recordings:
        # This is how a replay will read them, with the table's ids.
        notes += FileInventory(recordings, found.ids, reading).notes
        flags = [("--rate", rate), ("--start", start), ("--dates", dates), ("--time-zone", time_zone)]
        flags += [("--from", begin), ("--to", end)]
        flags += [("--first-channel", one) for one in first_channel or ()]
        following = ["replay", following[1], *map(str, recordings)]
        following += [f"{flag}={value}" for flag, value in flags if value]
    files.write_site(folder, name, found, [source for source in (server, broker) if source])
    print(folder / files.CONFIGURATION, folder / files.STATIONS, sep="\n")
    notes.append(f"Next: vswatch {shlex.join(following)}")
    print(f"Wrote {len(found.ids)} geophones.", *notes, sep="\n", file=sys.stderr)


@commands.command()
def check(
    config: ConfigPath,
    site: SomeSites = None,
    seconds: Annotated[
        float, typer.Option(min=1, max=3600, metavar="S", help="The longest to listen for.")
    ] = 30,
) -> None:
    """Try a configuration: sources, channels, clocks, wiring, geometry, imaging and disk.

    It exits 1 if a check fails. It stores nothing, and may run beside the daemon.
    """
    import asyncio
    import logging
    import time

    from vswatch.commands.check.checks import check_site
    from vswatch.commands.check.listening import listen_to_sites
    from vswatch.config.load import load_config
    from vswatch.notify.destinations import read_destinations
    from vswatch.station.plan import plan_sites
    from vswatch.terminal import start_logging

    settings = load_config(config).only(site)
    plans = plan_sites(settings)
    for token in filter(None, (settings.token, settings.operator_token)):
        token.reveal()
    for each in settings.sites:
        read_destinations(each)
    start_logging()
    # The verdicts say how the connections fared.
    logging.getLogger("vswatch.sources.reconnecting").setLevel(logging.ERROR)
    failed = False
    for plan, heard in zip(plans, asyncio.run(listen_to_sites(plans, seconds)), strict=True):
        print(plan.name)
        for verdict in check_site(plan, heard, time.time_ns()):
            print(f"  {verdict.level:5} {verdict.subject:9} {verdict.text}")
            failed |= verdict.level == "FAIL"
    raise typer.Exit(int(failed))


@commands.command()
def notify(config: ConfigPath, site: SomeSites = None) -> None:
    """Send a test notice to each destination in notify. It exits 1 if one is not delivered."""
    import asyncio

    from vswatch.commands.notify import send_trials
    from vswatch.config.load import load_config

    async def failures() -> int:
        count = 0
        async for delivered, line in send_trials(load_config(config).only(site)):
            print(line, flush=True)
            count += not delivered
        return count

    raise typer.Exit(min(asyncio.run(failures()), 1))
