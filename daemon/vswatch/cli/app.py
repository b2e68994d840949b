"""The `vswatch` command."""

import importlib
import os
import pkgutil
import sys

import typer

import vswatch.cli
from surfwave.errors import SurfwaveError
from vswatch.errors import VswatchError

app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False)


@app.callback()
def _root() -> None:
    """Watch the ground beside a road, from traffic vibration."""


for _module in pkgutil.iter_modules(vswatch.cli.__path__):
    if _module.name != "app" and (
        _commands := getattr(importlib.import_module(f"vswatch.cli.{_module.name}"), "commands", None)
    ):
        app.add_typer(_commands)


def main() -> None:
    # Work is shared out by process. Threads inside BLAS would only fight over the same cores.
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    try:
        app()
    except (VswatchError, SurfwaveError) as error:
        print(f"vswatch: {error}", file=sys.stderr)
        sys.exit(2)
