"""How each stored type has changed. A released function is never edited: a change is one more function.

A type's version is the number of its functions. Each takes the fields of the version before, as dictionaries,
lists, arrays and scalars, and returns those of its own. A field that is added with a default needs none.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from surfwave.geometry.kerbs import Shape, straight_lines
from surfwave.geometry.layout import Layout
from surfwave.imaging.grid import Tile
from surfwave.monitoring.baseline import Baseline
from surfwave.monitoring.findings import Change, Sensitivity
from surfwave.monitoring.seasons import Memory
from surfwave.monitoring.state import Runs
from surfwave.monitoring.trend import ChangeSeries
from vswatch.store.setup import Setup

Fields = dict[str, Any]


def _setup_with_method_and_band_origin(old: Fields) -> Fields:
    """The method was text by name, and the band was 10 to 60 Hz unless it was set."""
    method, xy_m = old["method"], old["layout"]["xy_m"]
    along_m, across_m = np.ptp(
        xy_m @ np.linalg.svd(xy_m - xy_m.mean(axis=0), full_matrices=False)[2].T, axis=0
    )
    layout, pairs = (
        Layout(xy_m, shape=Shape(straight_lines(xy_m))),
        int(method["max_pair_distance_m"].split()[0]),
    )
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


def _memory_with_next_origin(old: Fields) -> Fields:
    """All the rows around a closed alert were muted, and learnt their origin in place."""
    return old | {"next_origin": old["origin"], "muted": old["accepting"] > 0}


def _without_failure_as_road_reason(old: Fields) -> Fields:
    """A job that failed, or a raw file that could not be read, stood as the reason why a road cannot be imaged."""
    failed = re.search(
        r"^the analyse job failed|: cannot be read|: is shorter than", old.get("road_reason") or ""
    )
    return old | {"road_reason": None} if failed else old


def _layout_with_shape(old: Fields) -> Fields:
    """Lines were straight, and any other array was an area."""
    return old | {"shape": {"lines": list(straight_lines(old["xy_m"]))}}


def _tile_of_any_outline(old: Fields) -> Fields:
    """Its pixels were a rectangle along the traffic."""
    pixel_m = (old.pop("along_m") + 1j * old.pop("across_m")[:, None]).ravel()
    return old | {"pixel_m": pixel_m, "street_m": pixel_m}


def _baseline_with_stacks_of_its_cells(old: Fields) -> Fields:
    """A short baseline raised the threshold of a site alert by a fixed amount."""
    old["cells"].pop("unseen_percent", None)
    return old | {"cells": old["cells"] | {"stacks": old["stack_count"]}}


def _runs_with_long_sum(old: Fields) -> Fields:
    return {name: np.concatenate([values, np.zeros_like(values[:1])]) for name, values in old.items()}


def _series_without_forming_time(old: Fields) -> Fields:
    return {name: values for name, values in old.items() if name != "forming_ns"}


UPGRADES: dict[type, tuple[Callable[[Fields], Fields], ...]] = {
    Setup: (_setup_with_method_and_band_origin,),
    Change: (_change_with_unwatched_ground,),
    Baseline: (_without_failure_as_road_reason, _baseline_with_stacks_of_its_cells),
    Runs: (_runs_with_long_sum,),
    ChangeSeries: (_series_without_forming_time,),
    Sensitivity: (_without_failure_as_road_reason,),
    Layout: (_layout_with_shape,),
    Tile: (_tile_of_any_outline,),
    Memory: (_memory_with_accepted_ground, _memory_with_next_origin),
}
