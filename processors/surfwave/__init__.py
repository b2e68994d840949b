"""Surface-wave science: arrays in, frozen dataclasses out.

The names in `__all__` are the library's whole public interface. Each loads its module on first use, since the
daemon imports this package and must start without SciPy and numba.

Units are SI, and stand in the names. Shapes stand in brackets, such as [geophone, sample]. The examples assume
`import numpy as np` and `from surfwave import *`.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from surfwave.curve import DispersionCurve, LocalCurve
    from surfwave.dispersion.passive import measure_dispersion, measure_stretches
    from surfwave.dispersion.phase_shift import phase_shift_image
    from surfwave.dispersion.picking import pick_mode
    from surfwave.dispersion.shots import ShotSettings, composite_curve, measure_pairs, measure_shot
    from surfwave.errors import InvalidInputError, NotMeasurableError, SurfwaveError
    from surfwave.forward.modal import eigenfunctions, group_velocity, kernels, phase_velocity
    from surfwave.forward.wavefield import Damping, surface_response
    from surfwave.gather import Gather
    from surfwave.geometry.layout import Layout
    from surfwave.ground import Ground, Profile
    from surfwave.interferometry.settings import StackSettings
    from surfwave.interferometry.stack import Stack
    from surfwave.interferometry.stacking import stack_windows
    from surfwave.interferometry.virtual import virtual_gather
    from surfwave.inversion.constraints import Constraints, KnownLayer
    from surfwave.inversion.genetic import invert_genetic
    from surfwave.inversion.lateral import invert_section
    from surfwave.inversion.least_squares import invert_least_squares
    from surfwave.inversion.single_array import apparent_velocity, invert_single_array
    from surfwave.section import Section
    from surfwave.workflows.profile import profile_from_stream
    from surfwave.workflows.road import road_change_from_streams
    from surfwave.workflows.survey import survey_array

__all__ = [
    "Constraints",
    "Damping",
    "DispersionCurve",
    "Gather",
    "Ground",
    "InvalidInputError",
    "KnownLayer",
    "Layout",
    "LocalCurve",
    "NotMeasurableError",
    "Profile",
    "Section",
    "ShotSettings",
    "Stack",
    "StackSettings",
    "SurfwaveError",
    "apparent_velocity",
    "composite_curve",
    "eigenfunctions",
    "group_velocity",
    "invert_genetic",
    "invert_least_squares",
    "invert_section",
    "invert_single_array",
    "kernels",
    "measure_dispersion",
    "measure_pairs",
    "measure_shot",
    "measure_stretches",
    "phase_shift_image",
    "phase_velocity",
    "pick_mode",
    "profile_from_stream",
    "road_change_from_streams",
    "stack_windows",
    "surface_response",
    "survey_array",
    "virtual_gather",
]

_MODULES = {
    "curve": ("DispersionCurve", "LocalCurve"),
    "dispersion.passive": ("measure_dispersion", "measure_stretches"),
    "dispersion.phase_shift": ("phase_shift_image",),
    "dispersion.picking": ("pick_mode",),
    "dispersion.shots": ("ShotSettings", "composite_curve", "measure_pairs", "measure_shot"),
    "errors": ("InvalidInputError", "NotMeasurableError", "SurfwaveError"),
    "forward.modal": ("eigenfunctions", "group_velocity", "kernels", "phase_velocity"),
    "forward.wavefield": ("Damping", "surface_response"),
    "gather": ("Gather",),
    "ground": ("Ground", "Profile"),
    "interferometry.settings": ("StackSettings",),
    "interferometry.stack": ("Stack",),
    "interferometry.stacking": ("stack_windows",),
    "interferometry.virtual": ("virtual_gather",),
    "inversion.constraints": ("Constraints", "KnownLayer"),
    "inversion.genetic": ("invert_genetic",),
    "inversion.lateral": ("invert_section",),
    "inversion.least_squares": ("invert_least_squares",),
    "inversion.single_array": ("apparent_velocity", "invert_single_array"),
    "layout": ("Layout",),
    "section": ("Section",),
    "survey": ("survey_array",),
    "workflows.profile": ("profile_from_stream",),
    "workflows.road": ("road_change_from_streams",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                globals()[name] = getattr(import_module(f"surfwave.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module 'surfwave' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __all__
