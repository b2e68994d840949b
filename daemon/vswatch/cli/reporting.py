"""Commands that tell people how a site is doing."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from vswatch.cli.options import ConfigPath, From, OneSite, SomeSites, To, period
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
    site: OneSite = None,
    from_time: From = None,
    to_time: To = None,
    alert: Annotated[
        str | None, typer.Option(metavar="KEY", help="Report on this alert, not on a period.")
    ] = None,
    scan: Annotated[bool, typer.Option("--scan", help="Report on the latest scan of the road.")] = False,
) -> None:
    """Write a self-contained HTML report on a site and period, on one alert, or on the scan."""
    if scan and (alert is not None or from_time or to_time):
        raise InputError("a scan's report has its own period; pass --scan without --alert, --from and --to")
    if alert is not None and (from_time or to_time):
        raise InputError("an alert's report has its own period; pass either --alert or --from and --to")
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out}: a report is HTML; end its name in .html, and print it for a PDF")
    from vswatch.config.load import load_config
    from vswatch.reports.monitoring import alert_report, period_report
    from vswatch.reports.scan import site_scan_report

    loaded = load_config(config)
    settings, folder = loaded.site(site), loaded.folder(loaded.site(site).name)
    if scan:
        html = site_scan_report(settings, folder)
    elif alert is None:
        html = period_report(settings, folder, *period(from_time, to_time))
    else:
        html = alert_report(settings, folder, alert)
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
    site: OneSite = None,
    from_time: From = None,
    to_time: To = None,
) -> None:
    """Print a site's history as CSV, oldest first."""
    from vswatch.commands.history import write_history
    from vswatch.config.load import load_config

    loaded = load_config(config)
    write_history(sys.stdout, loaded.folder(loaded.site(site).name), of, *period(from_time, to_time))
