"""Commands on a site's baselines. They work while the daemon runs, and take effect with its next stack."""

import sys
from typing import Annotated

import typer

from vswatch.cli.options import ConfigPath, From, OneSite, To, period

commands = typer.Typer()
baseline = typer.Typer(
    no_args_is_help=True, help="List baselines, start a new one, or see what one can detect."
)
commands.add_typer(baseline, name="baseline")

Comment = Annotated[str, typer.Option(help="Why, for whoever lists the baselines later.")]


@baseline.command("list")
def list_baselines(config: ConfigPath, site: OneSite = None) -> None:
    """Print every baseline as CSV. None is ever deleted."""
    from vswatch.commands.baseline import write_baselines
    from vswatch.config.load import load_config

    write_baselines(sys.stdout, load_config(config), site)


@baseline.command()
def new(
    config: ConfigPath,
    site: OneSite = None,
    from_time: From = None,
    to_time: To = None,
    comment: Comment = "",
) -> None:
    """Start a baseline from a stored period or, with no period, from the stacks to come."""
    from vswatch.commands.baseline import start_baseline
    from vswatch.config.load import load_config

    span = period(from_time, to_time) if from_time or to_time else None
    print(start_baseline(load_config(config), site, span, comment))


@baseline.command()
def use(
    config: ConfigPath,
    number: Annotated[int, typer.Argument(metavar="ID", help="From baseline list.")],
    site: OneSite = None,
    comment: Comment = "",
) -> None:
    """Go back to an earlier baseline."""
    from vswatch.commands.baseline import reuse_baseline
    from vswatch.config.load import load_config

    print(reuse_baseline(load_config(config), site, number, comment))


@baseline.command()
def sensitivity(config: ConfigPath, site: OneSite = None) -> None:
    """Print, as CSV, the smallest local change of Vs that would be caught at each position and depth."""
    from vswatch.commands.baseline import write_sensitivity
    from vswatch.config.load import load_config

    write_sensitivity(sys.stdout, load_config(config), site)
