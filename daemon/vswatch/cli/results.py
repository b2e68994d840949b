"""Commands on a site's stored results. All but repair work while the daemon runs."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from vswatch.cli.options import ConfigPath, From, OneSite, SomeSites, To, period
from vswatch.errors import StoreError, VswatchError

commands = typer.Typer()

AlertKey = Annotated[
    str, typer.Argument(metavar="ALERT", help="The alert's key, as the page and status show it.")
]


@commands.command()
def export(config: ConfigPath, site: SomeSites = None, from_time: From = None, to_time: To = None) -> None:
    """Print the results as JSON."""
    from vswatch.archive.archive import Archive
    from vswatch.commands.export import export_site
    from vswatch.config.load import load_config
    from vswatch.station.losses import RESULTS_LOST, results_are_lost
    from vswatch.store.reader import Results

    settings, span, channels = load_config(config).only(site), period(from_time, to_time), {}
    for each in settings.sites:
        folder = settings.folder(each.name)
        # Opening both now refuses an unreadable store before any output.
        with (
            Results(folder) as results,
            Archive(folder, each.read_stations().ids, writable=False) as archive,
        ):
            channels[each.name] = archive.progress()
            if results_are_lost(results, archive):
                raise StoreError(f"{folder}: {RESULTS_LOST}; vswatch run makes the stacks again")
    sys.stdout.write('{"sites": [')
    for number, name in enumerate(channels):
        sys.stdout.write(",\n" if number else "")
        export_site(sys.stdout, settings.site(name), settings.folder(name), channels[name], *span)
    sys.stdout.write("]}\n")


@commands.command()
def ack(
    config: ConfigPath,
    alert: AlertKey,
    comment: Annotated[str, typer.Option(help="What was done, and by whom.")],
    site: OneSite = None,
) -> None:
    """Acknowledge an alert. It stays raised until the ground recovers, or it is closed."""
    from vswatch.alerts.actions import acknowledge
    from vswatch.config.load import load_config

    print(acknowledge(load_config(config), site, alert, comment))


@commands.command()
def close(
    config: ConfigPath,
    alert: AlertKey,
    comment: Annotated[str, typer.Option(help="What was found or done, and by whom.")],
    site: OneSite = None,
) -> None:
    """End an alert. The ground there, as the next stacks find it, becomes normal."""
    from vswatch.alerts import actions
    from vswatch.config.load import load_config

    print(actions.close(load_config(config), site, alert, comment))


@commands.command()
def backup(
    config: ConfigPath,
    to: Annotated[Path, typer.Argument(metavar="FOLDER", help="A folder that does not exist yet.")],
    site: SomeSites = None,
) -> None:
    """Copy the archive and the results, and check the copy. It is a data_dir: to restore, move it into place.

    It exits 1 if the copy was made, but some raw records are damaged.
    """
    from vswatch.commands.backup import back_up
    from vswatch.commands.repair import first_faults
    from vswatch.config.load import load_config

    faults = back_up(load_config(config).only(site), to)
    print(to)
    if faults:
        print(
            *first_faults(faults),
            "vswatch: the rest is backed up; run vswatch repair",
            sep="\n",
            file=sys.stderr,
        )
        raise typer.Exit(1)


@commands.command()
def repair(config: ConfigPath, site: SomeSites = None) -> None:
    """Check each site's files, and save what can be saved of damaged ones, which are kept. Stop the daemon first."""
    from functools import partial

    from vswatch.commands.repair import repair_site
    from vswatch.config.load import load_config
    from vswatch.station.plan import plan_site

    settings, failed = load_config(config).only(site), False
    for each in settings.sites:
        try:
            for line in repair_site(settings.folder(each.name), partial(plan_site, settings, each)):
                print(f"{each.name}: {line}", flush=True)
        except VswatchError as error:
            print(f"vswatch: {error}", file=sys.stderr)
            failed = True
    raise typer.Exit(2 * failed)
