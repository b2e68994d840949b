"""Layered models and inverted profiles as CSV and JSON."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import TextIO

import numpy as np

from surfwave.arrays import Floats
from surfwave.ground import Ground, Profile, thicknesses
from surfwave.inversion.constraints import DENSITY_RANGE_KGM3, MOST_LAYERS, Constraints, LayerBounds
from vswatch.errors import InputError
from vswatch.formats.curves import VELOCITY_RANGE_MPS
from vswatch.formats.table import NO_OPTIONS, Table, TableOptions, read_table, write_csv

_THICKNESS_BOUNDS, _VS_BOUNDS = ("min_thickness_m", "max_thickness_m"), ("min_vs_mps", "max_vs_mps")


def read_ground(path: Path, assumed: Constraints, options: TableOptions = NO_OPTIONS) -> Ground:
    """Rows of `vs_mps` with `top_m` or `thickness_m`. `assumed` fills in `vp_mps` and `density_kgm3`."""
    table = read_table(path, ["vs_mps"], options=options)
    top, vs = _tops(table), _within(table, "vs_mps", VELOCITY_RANGE_MPS, "m/s", required=True)
    rows = np.argsort(top, kind="stable")
    given = Ground(
        thicknesses(top[rows]),
        _within(table, "vp_mps", (VELOCITY_RANGE_MPS[0], 2 * VELOCITY_RANGE_MPS[1]), "m/s")[rows],
        vs[rows],
        _within(table, "density_kgm3", DENSITY_RANGE_KGM3, "kg/m³")[rows],
    )
    if top[rows[0]] != 0:
        raise table.error(rows[0], f"the first layer begins at {top[rows[0]]:g} m; top_m must rise from 0")
    if (twice := np.flatnonzero(given.thickness_m[:-1] == 0)).size:
        raise table.error(rows[twice[0] + 1], "another layer has the same top_m; remove one of them")
    split = given.split_at(assumed.interfaces_m)
    usual = assumed.ground(split.top_m, split.vs_mps)
    ground = replace(
        split,
        vp_mps=np.where(np.isnan(split.vp_mps), usual.vp_mps, split.vp_mps),
        density_kgm3=np.where(np.isnan(split.density_kgm3), usual.density_kgm3, split.density_kgm3),
    )
    if fault := ground.fault():
        raise table.error(int(rows[given.layer_at(ground.top_m[fault[0]])]), fault[1])
    table.tell()
    return ground


def read_bounds(path: Path, options: TableOptions = NO_OPTIONS) -> LayerBounds:
    """A row for each layer, from the top. The last is the half-space, whose thickness may be empty."""
    table = read_table(path, _THICKNESS_BOUNDS + _VS_BOUNDS, options=options)
    if not 2 <= len(table.rows) <= MOST_LAYERS:
        raise InputError(
            f"{path}: has {len(table.rows)} layers; give 2 to {MOST_LAYERS}, counting the half-space"
        )
    thickness = np.column_stack([table.numbers(name, allow_missing=True)[:-1] for name in _THICKNESS_BOUNDS])
    vs = np.column_stack(
        [_within(table, name, VELOCITY_RANGE_MPS, "m/s", required=True) for name in _VS_BOUNDS]
    )
    for (least, most), (lower, upper) in ((_THICKNESS_BOUNDS, thickness.T), (_VS_BOUNDS, vs.T)):
        if (wrong := np.flatnonzero(~((lower > 0) & (lower <= upper)))).size:
            raise table.error(wrong[0], f"{least} must be above 0 and at most {most}; correct one of them")
    table.tell()
    return LayerBounds(thickness, vs)


def write_profile(out: TextIO, profile: Profile) -> None:
    """`resolved` is 1 for a layer that begins above the depth that the curve sees, and otherwise 0."""
    columns = _layers(profile) | {"resolved": profile.resolved}
    write_csv(out, list(columns), np.column_stack(list(columns.values())).astype(np.float32))


def profile_json(profile: Profile) -> dict[str, object]:
    """Everything about a profile. `shear_modulus_pa` covers the resolved layers only, from the top."""
    layers = _layers(profile) | {"shear_modulus_pa": profile.shear_modulus_pa[profile.resolved]}
    return {
        **{name: values.tolist() for name, values in layers.items()},
        "resolved_depth_m": profile.resolved_depth_m,
        "averages": [asdict(average) for average in profile.averages],
        "method": profile.method,
        "misfit_percent": profile.misfit_percent,
        "misfit_sigmas": profile.misfit_sigmas,
        "notes": list(profile.notes),
        "fitted": {name: getattr(profile.fitted, name).tolist() for name in ("frequency_hz", "velocity_mps")},
    }


def _layers(profile: Profile) -> dict[str, Floats]:
    return {
        "top_m": profile.top_m.round(9),
        "vs_mps": profile.vs_mps,
        "std_mps": profile.std_mps,
        "vp_mps": profile.ground.vp_mps,
        "density_kgm3": profile.ground.density_kgm3,
    }


def _tops(table: Table) -> Floats:
    if "top_m" in table:
        return table.numbers("top_m")
    if "thickness_m" not in table:
        raise InputError(f"{table.source}: has neither thickness_m nor top_m; add one of these columns")
    thickness = table.numbers("thickness_m", allow_missing=True)[:-1]
    if (wrong := np.flatnonzero(~(thickness > 0))).size:
        raise table.error(
            wrong[0], "thickness_m is not above 0, which only the half-space may be; put that in the last row"
        )
    return np.append(0.0, thickness.cumsum())


def _within(
    table: Table, column: str, limits: tuple[float, float], unit: str, required: bool = False
) -> Floats:
    """A column's numbers, with NaN where none is given."""
    if column not in table:
        return np.full(len(table.rows), np.nan)
    values = table.numbers(column, allow_missing=not required)
    if (wrong := np.flatnonzero((values < limits[0]) | (values > limits[1]))).size:
        raise table.error(
            wrong[0],
            f"{column} {values[wrong[0]]:g} is outside {limits[0]:g} to {limits[1]:g}, "
            f"which no ground has; write it in {unit}",
        )
    return values
