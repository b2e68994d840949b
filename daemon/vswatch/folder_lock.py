"""A site's folder, and the lock that gives it one writer."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path

from vswatch.errors import StoreError

_held: set[Path] = set()


@contextmanager
def locked(folder: Path, busy: str | None = None) -> Iterator[None]:
    """The system frees the lock when the process ends, however it ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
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
