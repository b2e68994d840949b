"""Surface-wave science: arrays in, frozen dataclasses out.

The names here are the library's whole public interface. Each loads its module on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

_MODULES = {
    "forward.modal": ("phase_velocity",),
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'surfwave' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"surfwave.{_HOMES[name]}"), name)
        return globals()[name]
