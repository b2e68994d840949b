"""The `vswatch` command."""

import os
import sys
from typing import Annotated

import typer

from surfwave.errors import SurfwaveError
from vswatch.cli import (
    baseline,
    detect,
    invert,
    profile,
    rehearse,
    reporting,
    results,
    run,
    save,
    scan,
    schema,
    set_up,
    shots,
    simulate,
    streaming,
    survey,
    works,
)
from vswatch.cli.overview import Overview
from vswatch.errors import VswatchError

# Help in rich's boxes takes over twice as long to show.
app = typer.Typer(
    cls=Overview,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"max_content_width": 120},
)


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
    """Watch the ground under and beside a road, from traffic vibration."""


_MODULES = (baseline, detect, invert, profile, reporting, results, run, save, scan, schema, set_up, shots)
for _module in (*_MODULES, rehearse, simulate, streaming, survey, works):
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
