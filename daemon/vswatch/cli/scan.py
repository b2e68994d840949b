"""`vswatch scan`, and what a person can say of a site's findings."""

import json
from pathlib import Path
from typing import Annotated

import typer

from surfwave.errors import NotMeasurableError
from vswatch.cli.invert import Density, Poisson, WaterTable
from vswatch.cli.options import ConfigPath, OneSite
from vswatch.cli.reading import (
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
from vswatch.cli.survey import BandOption, RoadOption, parse_road

commands = typer.Typer()
finding = typer.Typer(no_args_is_help=True, help="Name or dismiss a finding of a site's scan.")
commands.add_typer(finding, name="finding")

FindingKey = Annotated[
    str, typer.Argument(metavar="KEY", help="The finding's key, as the page and status show it.")
]


@commands.command()
def scan(
    paths: Annotated[
        list[Path], typer.Argument(metavar="PATH...", help="About an hour of traffic: files or folders.")
    ],
    stations: Annotated[Path, typer.Option(metavar="CSV", help="The station table: id, x_m and y_m.")],
    out: Annotated[
        Path,
        typer.Option(
            metavar="FOLDER", help="For report.html, vs.csv, smallest-cavity.csv, scan.tif and scan.nc."
        ),
    ],
    known: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Manholes, pipes and trenches: GeoJSON, or CSV with name, x_m and y_m."
        ),
    ] = None,
    band: BandOption = None,
    road: RoadOption = None,
    rate: Rate = None,
    start: Start = None,
    dates: Dates = None,
    first_channel: FirstChannels = None,
    time_zone: TimeZone = None,
    begin: RecordsFrom = None,
    end: RecordsTo = None,
    columns: Columns = None,
    crs: Grid = None,
    water_table: WaterTable = None,
    poisson: Poisson = 1 / 3,
    density: Density = 1900,
) -> None:
    """Find what lies under a street today, with no configuration and no baseline. It prints the findings as JSON."""
    from surfwave.inversion.constraints import Constraints
    from vswatch.commands.recording import check_band, look_at
    from vswatch.commands.scan import REPORT, known_note, scan_recording, summary
    from vswatch.config.known import read_known
    from vswatch.config.stations import read_stations
    from vswatch.views.findings import finding_json

    check_band(band)
    constraints = Constraints(None, (), water_table, poisson, density)
    reading = reading_from(rate, start, dates, first_channel, time_zone, (begin, end))
    options = table_options_from(columns)
    table = read_stations(stations, parse_road(road), options, crs, look_at(paths, reading))
    reference = table.georeference
    features = read_known(known, table.layout.xy_m, reference, options) if known else ()
    scanned, notes = scan_recording(paths, table, reading, band, features, constraints, reference, out)
    lines = [f"Note: {note}" for note in notes + [known_note(features)] * bool(known)]
    lines += [f"Warning: {warning}" for warning in scanned.warnings]
    for line in lines + (summary(scanned, scanned.scan) if scanned.scan else []):
        typer.echo(line, err=True)
    if scanned.scan is None:
        raise NotMeasurableError(f"{scanned.name}: not scanned. {scanned.reason} See {out / REPORT}")
    print(json.dumps({"findings": [finding_json(each, reference) for each in scanned.findings]}))


@finding.command()
def name(
    config: ConfigPath,
    key: FindingKey,
    what: Annotated[str, typer.Argument(metavar="NAME", help='What lies there, such as "manhole 12".')],
    site: OneSite = None,
) -> None:
    """Say what a finding is. It then counts as explained, in later scans too."""
    from vswatch.alerts.actions import note_finding
    from vswatch.config.load import load_config

    loaded = load_config(config)
    print(note_finding(loaded.folder(loaded.site(site).name), key, "named", what))


@finding.command()
def dismiss(
    config: ConfigPath,
    key: FindingKey,
    comment: Annotated[str, typer.Option(help="What was checked, and by whom.")],
    site: OneSite = None,
) -> None:
    """Set a finding aside, as when a probe found nothing there. It stays in the record."""
    from vswatch.alerts.actions import note_finding
    from vswatch.config.load import load_config

    loaded = load_config(config)
    print(note_finding(loaded.folder(loaded.site(site).name), key, "dismissed", comment))
