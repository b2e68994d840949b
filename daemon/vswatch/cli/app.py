"""The `vswatch` command."""

import os
import sys
from typing import Annotated

import typer

from surfwave.errors import SurfwaveError
from vswatch.cli import (
    baseline,
    detect,
    first_hour,
    invert,
    reporting,
    results,
    run,
    save,
    schema,
    shots,
    simulate,
    streaming,
    survey,
)
from vswatch.errors import VswatchError

PANELS = {
    "Run": (run,),
    "Set up a site": (first_hour, schema, survey, shots, invert),
    "Use the results": (reporting, results, baseline, save, detect),
    "Try it without geophones": (simulate, streaming),
}

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("vswatch"))
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version and exit."),
    ] = False,
) -> None:
    """Watch the ground beside a road, from traffic vibration."""


for _panel, _modules in PANELS.items():
    for _module in _modules:
        for _entry in (*_module.commands.registered_commands, *_module.commands.registered_groups):
            _entry.rich_help_panel = _panel
        app.add_typer(_module.commands)


def main() -> None:
    # Work is shared out by process. Threads inside BLAS would only fight over the same cores.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    try:
        app()
    except (VswatchError, SurfwaveError) as error:
        print(f"vswatch: {error}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        sys.exit(f"vswatch: {error}")
