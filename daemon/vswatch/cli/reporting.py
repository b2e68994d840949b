"""Commands that tell people how a site is doing."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from vswatch.cli.options import ConfigPath, From, SomeSites, To, period
from vswatch.errors import InputError

commands = typer.Typer()


@commands.command()
def status(config: ConfigPath, site: SomeSites = None) -> None:
    """Say whether each site's ground and station are well. With no daemon running, the store answers."""
    from vswatch.commands.status import print_status
    from vswatch.config.load import load_config

    print_status(load_config(config).only(site))


@commands.command()
def report(
    config: ConfigPath,
    out: Annotated[Path, typer.Argument(metavar="OUT.html", help="The file to write.", show_default=False)],
    site: SomeSites = None,
    from_time: From = None,
    to_time: To = None,
    alert: Annotated[
        str | None, typer.Option(metavar="KEY", help="Report on this alert, not on a period.")
    ] = None,
    scan: Annotated[bool, typer.Option("--scan", help="Report on the latest scan of the road.")] = False,
) -> None:
    """Write a self-contained HTML report on a period, on one alert, or on the scan.

    A period's report on several sites is a table of them, the most urgent first, and a short part for each.
    """
    if scan and (alert is not None or from_time or to_time):
        raise InputError("a scan's report has its own period; pass --scan without --alert, --from and --to")
    if alert is not None and (from_time or to_time):
        raise InputError("an alert's report has its own period; pass either --alert or --from and --to")
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out}: a report is HTML; end its name in .html, and print it for a PDF")
    from vswatch.config.load import load_config
    from vswatch.reports.fleet import fleet_report
    from vswatch.reports.monitoring import alert_report, period_report
    from vswatch.reports.scan import site_scan_report

    loaded = load_config(config).only(site)
    if scan or alert is not None:
        settings = loaded.site(None)
        folder = loaded.folder(settings.name)
        html = site_scan_report(settings, folder) if alert is None else alert_report(settings, folder, alert)
    elif len(loaded.sites) > 1:
        html = fleet_report(loaded, *period(from_time, to_time))
    else:
        html = period_report(
            loaded.sites[0], loaded.folder(loaded.sites[0].name), *period(from_time, to_time)
        )
    try:
        out.write_text(html, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{out}: cannot be written ({error.strerror}); choose another place") from error


@commands.command()
def history(
    config: ConfigPath,
    of: Annotated[
        Literal[
            "stacks",
            "dispersion",
            "profile",
            "section",
            "change",
            "local-change",
            "geophones",
            "alerts",
            "events",
        ],
        typer.Option(help="What a row is about."),
    ] = "stacks",
    site: SomeSites = None,
    from_time: From = None,
    to_time: To = None,
) -> None:
    """Print the history as CSV, oldest first. With several sites, a first column names each."""
    from vswatch.commands.history import write_histories, write_history
    from vswatch.config.load import load_config

    loaded, during = load_config(config).only(site), period(from_time, to_time)
    if len(loaded.sites) > 1:
        write_histories(sys.stdout, loaded, of, *during)
    else:
        write_history(sys.stdout, loaded.folder(loaded.sites[0].name), of, *during)
