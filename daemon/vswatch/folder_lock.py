"""A site's folder, and the lock that gives it one writer."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path

from vswatch.errors import StoreError

_held: set[Path] = set()


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def make_folder(folder: Path) -> None:
    """Make it and its parents so that they outlast a power cut: a folder's name is part of its parent."""
    new = [each for each in folder.parents if not each.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    for each in (folder, *new):
        with suppress(PermissionError):  # A parent may be entered, and not read.
            sync(each.parent)


@contextmanager
def locked(folder: Path, busy: str | None = None) -> Iterator[None]:
    """The system frees the lock when the process ends, however it ends."""
    try:
        make_folder(folder)
        descriptor = os.open(folder / "lock", os.O_CREAT | os.O_RDWR, 0o644)
    except OSError as error:
        raise StoreError(f"{folder}: cannot be written ({error.strerror}); check data_dir") from error
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StoreError(
                busy or f"{folder}: is in use by another vswatch; stop it, or use another data_dir"
            ) from None
        _held.add(folder.resolve())
        try:
            yield
        finally:
            _held.discard(folder.resolve())
    finally:
        os.close(descriptor)


def locked_unless_ours(folder: Path, busy: str) -> AbstractContextManager[None]:
    return nullcontext() if folder.resolve() in _held else locked(folder, busy)
