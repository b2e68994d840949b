"""Figures to files."""

from pathlib import Path

from matplotlib.figure import Figure

from vswatch.errors import InputError

SUFFIXES = (".png", ".svg", ".pdf")


def check_figure_path(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path}: is no kind of picture that is written; end it in {', '.join(SUFFIXES)}")


def save_figure(figure: Figure, path: Path) -> None:
    check_figure_path(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=110)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); choose another folder") from error
