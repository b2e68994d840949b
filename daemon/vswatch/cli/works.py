"""Commands on roadworks. They work while the daemon runs, and take effect at once."""

import sys
from typing import Annotated

import typer

from vswatch.cli.options import ConfigPath, OneSite, SomeSites

commands = typer.Typer()
works = typer.Typer(
    no_args_is_help=True, help="Declare roadworks, whose alerts call nobody out until they end."
)
commands.add_typer(works, name="works")

WorksKey = Annotated[str, typer.Argument(metavar="KEY", help="The works' key, as works list shows it.")]
Until = Annotated[
    str,
    typer.Option(
        "--to", metavar="TIME", help="Their end, such as 2027-03-05T18:00+09:00. With no zone, UTC."
    ),
]
Why = Annotated[str, typer.Option(help="Why, and who says so.")]


@works.command()
def add(
    config: ConfigPath,
    at: Annotated[str, typer.Option(metavar="X,Y", help="Their middle, in the station table's metres.")],
    radius: Annotated[float, typer.Option(metavar="M", help="How far the digging reaches, plus about 4 m.")],
    from_time: Annotated[
        str, typer.Option("--from", metavar="TIME", help="Their start, which may have passed.")
    ],
    to_time: Until,
    comment: Annotated[str, typer.Option(help="What is being done, and by whom.")],
    site: OneSite = None,
) -> None:
    """Declare works. Alerts there and then are recorded, and call nobody out unless they reach beyond the area."""
    from vswatch.commands.works import add_works
    from vswatch.config.load import load_config

    print(add_works(load_config(config), site, at, radius, from_time, to_time, comment))


@works.command("list")
def list_works(config: ConfigPath, site: SomeSites = None) -> None:
    """Print all works as CSV, with the alerts that were raised within them. None is ever deleted."""
    from vswatch.commands.works import write_works
    from vswatch.config.load import load_config

    write_works(sys.stdout, load_config(config).only(site))


@works.command()
def extend(config: ConfigPath, key: WorksKey, to_time: Until, comment: Why, site: OneSite = None) -> None:
    """Give works a later end, even if they have already ended."""
    from vswatch.commands.works import change_works
    from vswatch.config.load import load_config

    print(change_works(load_config(config), site, key, "extended", comment, to_time))


@works.command()
def end(config: ConfigPath, key: WorksKey, comment: Why, site: OneSite = None) -> None:
    """End works now. One notice says what has changed there and is still open."""
    from vswatch.commands.works import change_works
    from vswatch.config.load import load_config

    print(change_works(load_config(config), site, key, "ended", comment))


@works.command()
def cancel(config: ConfigPath, key: WorksKey, comment: Why, site: OneSite = None) -> None:
    """Take back works that were called off, or declared wrongly. Any open alert that they held is told."""
    from vswatch.commands.works import change_works
    from vswatch.config.load import load_config

    print(change_works(load_config(config), site, key, "cancelled", comment))
