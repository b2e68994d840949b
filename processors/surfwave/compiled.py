"""How kernels are compiled."""

import ast
import hashlib
import inspect
import sys
from collections.abc import Callable
from functools import cache, partial
from importlib.util import resolve_name
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use and cache on disk. The GIL is released, so threads can share a batch."""
    return _compile(function, fastmath=False)


def compiled_sums(function: Function) -> Function:
    """As `compiled`, but sums may be taken in another order, so that the compiler can use SIMD vectors."""
    return _compile(function, fastmath={"reassoc", "contract"})


def _compile(function: Function, fastmath: bool | set[str]) -> Function:
    """numba renews a cached kernel only when its own file changes, though it builds in kernels and constants from
    other files. It files each under its qualified name, so that name is given a digest of those files.
    """
    jit = partial(numba.njit, nogil=True, error_model="numpy", fastmath=fastmath)
    try:
        function.__qualname__ += f"_{_digest_with_imports(function.__module__)}"
        return cast(Function, jit(cache=True)(function))
    except (RuntimeError, OSError):  # No folder can be written, or the sources are not installed.
        return cast(Function, jit()(function))


@cache
def _digest_with_imports(name: str) -> str:
    """Of a module's source, and that of all in surfwave which its top level imports, however indirectly."""
    module = sys.modules[name]
    source, imported = inspect.getsource(module), []
    for statement in ast.parse(source).body:
        if isinstance(statement, ast.Import):
            imported += [alias.name for alias in statement.names]
        elif isinstance(statement, ast.ImportFrom):
            origin = resolve_name("." * statement.level + (statement.module or ""), module.__package__)
            imported += [origin, *(f"{origin}.{alias.name}" for alias in statement.names)]
    ours = [each for each in imported if each.startswith("surfwave.") and each in sys.modules]
    return hashlib.sha256("".join([source, *map(_digest_with_imports, ours)]).encode()).hexdigest()[:12]
