"""How each stored type has changed. A released function is never edited: a change is one more function.

A type's version is the number of its functions. Each takes the fields of the version before, as dictionaries,
lists, arrays and scalars, and returns those of its own. A field that is added with a default needs none.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from surfwave.geometry.layout import Layout
from surfwave.monitoring.baseline import Baseline
from surfwave.monitoring.findings import Change, Sensitivity
from surfwave.monitoring.seasons import Memory
from vswatch.store.setup import Setup

Fields = dict[str, Any]


def _setup_with_method_and_band_origin(old: Fields) -> Fields:
    """The method was text by name, and the band was 10 to 60 Hz unless it was set."""
    method, xy_m = old["method"], old["layout"]["xy_m"]
    along_m, across_m = np.ptp(
        xy_m @ np.linalg.svd(xy_m - xy_m.mean(axis=0), full_matrices=False)[2].T, axis=0
    )
    layout, pairs = Layout(xy_m), int(method["max_pair_distance_m"].split()[0])
    longest_m = np.sort(layout.distance_m[np.triu_indices(len(xy_m), 1)])[pairs - 1]
    return old | {
        "method": {
            "operator": method["operator"],
            "stacking": method["stacking"],
            "window_s": float(method["window"]),
            "geometry": "line" if across_m <= 0.1 * along_m else "area",
            "version": 1,
        },
        "max_pair_distance_m": None if pairs == len(layout.pairs()) else float(longest_m),
        "band_origin": "former default" if old["band_hz"] == [10, 60] else "set",
    }


def _change_with_unwatched_ground(old: Fields) -> Fields:
    return old | {"watched": np.isfinite(old["local_percent"]).any(axis=1), "unlearnt": np.zeros(0, bool)}


def _memory_with_accepted_ground(old: Fields) -> Fields:
    return old | {"origin": np.zeros_like(old["gains"]), "accepting": np.zeros(len(old["gains"]), np.int32)}


def _without_failure_as_road_reason(old: Fields) -> Fields:
    """A job that failed, or a raw file that could not be read, stood as the reason why a road cannot be imaged."""
    failed = re.search(
        r"^the analyse job failed|: cannot be read|: is shorter than", old.get("road_reason") or ""
    )
    return old | {"road_reason": None} if failed else old


UPGRADES: dict[type, tuple[Callable[[Fields], Fields], ...]] = {
    Setup: (_setup_with_method_and_band_origin,),
    Change: (_change_with_unwatched_ground,),
    Baseline: (_without_failure_as_road_reason,),
    Sensitivity: (_without_failure_as_road_reason,),
    Memory: (_memory_with_accepted_ground,),
}
