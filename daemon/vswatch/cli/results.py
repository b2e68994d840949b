"""Commands on a site's stored results. All of them work while the daemon runs."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from vswatch.cli.options import ConfigPath, From, OneSite, SomeSites, To, period
from vswatch.errors import InputError

commands = typer.Typer()


@commands.command()
def export(config: ConfigPath, site: SomeSites = None, from_time: From = None, to_time: To = None) -> None:
    """Print the results as JSON."""
    from vswatch.archive.archive import Archive
    from vswatch.commands.export import export_site
    from vswatch.config.load import load_config
    from vswatch.config.stations import read_stations
    from vswatch.store.reader import Results

    settings, span, channels = load_config(config).only(site), period(from_time, to_time), {}
    for each in settings.sites:
        folder = settings.folder(each.name)
        # Opening both now refuses an unreadable store before any output.
        with Results(folder), Archive(folder, read_stations(each.stations).ids, writable=False) as archive:
            channels[each.name] = archive.progress()
    sys.stdout.write('{"sites": [')
    for number, name in enumerate(channels):
        sys.stdout.write(",\n" if number else "")
        export_site(sys.stdout, name, settings.folder(name), channels[name], *span)
    sys.stdout.write("]}\n")


@commands.command()
def ack(
    config: ConfigPath,
    alert: Annotated[
        str, typer.Argument(metavar="ALERT", help="The alert's key, as the page and status show it.")
    ],
    comment: Annotated[str, typer.Option(help="What was done, and by whom.")],
    site: OneSite = None,
) -> None:
    """Acknowledge an alert. It stays raised until the ground, or a new baseline, clears it."""
    from vswatch.config.load import load_config
    from vswatch.store.reader import Results
    from vswatch.store.writer import ResultsWriter

    settings = load_config(config)
    folder = settings.folder(settings.site(site).name)
    with Results(folder) as results:
        alerts = [row.alert for row in results.alerts()]
    if alert not in {each.key for each in alerts}:
        raised = ", ".join(each.key for each in alerts if each.cleared_ns is None) or "none"
        raise InputError(f"there is no alert {alert!r}; those now raised are: {raised}")
    with ResultsWriter(folder) as writer:
        writer.acknowledge(alert, comment)
    print(f"{alert} is acknowledged")


@commands.command()
def backup(
    config: ConfigPath,
    to: Annotated[Path, typer.Argument(metavar="FOLDER", help="A folder that does not exist yet.")],
    site: SomeSites = None,
) -> None:
    """Copy the archive and the results. The copy is a data_dir: to restore, move it into place."""
    from vswatch.commands.backup import back_up
    from vswatch.config.load import load_config

    back_up(load_config(config).only(site), to)
    print(to)
