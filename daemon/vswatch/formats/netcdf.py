"""Classic NetCDF files that follow the CF conventions."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from surfwave.arrays import Floats
from vswatch.errors import InputError

# NetCDF's own fill value for doubles, which every reader masks.
_FILL = 9.969209968386869e36


@dataclass(frozen=True, eq=False)
class Variable:
    """One that names its `coordinates` among the `attributes` holds data, and may have NaN for unmeasured cells."""

    dimensions: tuple[str, ...]
    values: Floats
    units: str
    long_name: str
    attributes: Mapping[str, str] = field(default_factory=dict)


def write_netcdf(path: Path, variables: Mapping[str, Variable], **attributes: str) -> None:
    from scipy.io import netcdf_file

    sizes = {
        name: size
        for each in variables.values()
        for name, size in zip(each.dimensions, each.values.shape, strict=True)
    }
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with netcdf_file(path, "w") as file:
            for name, text in {"Conventions": "CF-1.8", **attributes}.items():
                setattr(file, name, text)
            for name, size in sizes.items():
                file.createDimension(name, size)
            for name, each in variables.items():
                variable = file.createVariable(name, "d", each.dimensions)
                for key, text in {
                    "units": each.units,
                    "long_name": each.long_name,
                    **each.attributes,
                }.items():
                    setattr(variable, key, text)
                if "coordinates" in each.attributes:
                    variable._FillValue = np.float64(_FILL)
                variable[:] = np.nan_to_num(each.values.astype(float), nan=_FILL)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}); choose another folder") from error
