"""Single-array inversion (Park, Kim and Lee 2004): hammer curves fitted where they were measured.

Near-field wavelengths and jumps between modes are then data, not errors.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from surfwave.arrays import Floats
from surfwave.curve import DispersionCurve, LocalCurve
from surfwave.dispersion.shots import Method
from surfwave.errors import InvalidInputError, NotMeasurableError
from surfwave.forward.wavefield import SOIL_DAMPING, surface_response
from surfwave.geometry.layout import Layout
from surfwave.ground import Ground, Profile
from surfwave.inversion.appraisal import fits_poorly
from surfwave.inversion.constraints import UNCONSTRAINED, Constraints
from surfwave.inversion.descent import Progress
from surfwave.inversion.explanations import weigh_hypotheses
from surfwave.inversion.genetic import GeneticSearch, search_ground
from surfwave.inversion.lateral import LATERAL_STD, invert_section, median_curve
from surfwave.inversion.single_array_model import WavefieldModel, receiver_pairs
from surfwave.inversion.smooth import SmoothProblem
from surfwave.section import Section

# A search with the wavefield costs a hundred times a modal one, so it is a small one, and the last resort.
SEARCH_LAYERS, SEARCH_POPULATION, SEARCH_GENERATIONS = 4, 40, 20
# The wavefield is sampled this often between the receivers, to count its cycles.
GUIDE_PLACES = 12
# A lateral scatter of ln Vs that leaves the layers flat.
FLAT_STD = 0.003


def invert_single_array(
    curve: DispersionCurve,
    offset_m: ArrayLike,
    constraints: Constraints = UNCONSTRAINED,
    *,
    method: Method = "hw-phase",
    quality: float = SOIL_DAMPING.quality,
    progress: Progress | None = None,
) -> Profile:
    """Invert a shot's curve with the full wavefield at its own receivers (Park, Kim and Lee 2004).

    The near field and jumps between modes are then data, not errors. Least squares starts from the half-wavelength
    rule and from the best modal ground; if neither ends well, also from a genetic search with the wavefield.

    Args:
        curve: The measured phase velocities with their standard deviations, at five or more frequencies.
        offset_m: The receivers' distances from the source [receiver]: two for a pair, and more for a line.
        constraints: What is known or assumed about the site.
        method: The method that measured the curve, as in `ShotSettings`.
        quality: The ground's quality factor Q, which is assumed.
        progress: Called with the steps done, and the most that there may be.

    Returns:
        The most probable ground, with Vs at the middle of the curve's band.

    Raises:
        InvalidInputError: The curve or the offsets are malformed, or the method is unknown.
        NotMeasurableError: The curve is too short, narrow or uncertain to constrain a profile.
    """
    model = WavefieldModel(curve, offset_m, method, quality)
    problem = SmoothProblem.of(curve, constraints, model)
    starts = (None, search_ground(curve, constraints))
    fits = [problem.fit(start, progress=progress) for start in starts]
    profile = weigh_hypotheses(problem, fits).profile()
    if not fits_poorly(profile):
        return profile
    search = GeneticSearch(SEARCH_POPULATION, SEARCH_GENERATIONS, progress=progress)
    searched = search_ground(curve, constraints, model, SEARCH_LAYERS, search)
    return weigh_hypotheses(problem, [*fits, problem.fit(searched)]).profile()


def invert_single_array_section(
    curves: Sequence[LocalCurve],
    constraints: Constraints = UNCONSTRAINED,
    *,
    method: Method = "hw-phase",
    layout: Layout | None = None,
    lateral_std: float = LATERAL_STD,
    progress: Progress | None = None,
) -> Section:
    """A section or a map from receiver pairs, each fitted at its own distances from its own source."""
    curves = [local for local in curves if len(local.curve.frequency_hz)]
    if not curves:
        raise NotMeasurableError("no pair has a measured curve")
    offset_m = np.array([_offsets(local) for local in curves])
    models = {local: WavefieldModel(local.curve, _offsets(local), method) for local in curves}
    invert = partial(
        invert_section, curves, constraints=constraints, layout=layout, model_for=models.__getitem__
    )
    typical = invert_single_array(median_curve(curves), offset_m, constraints, method=method)
    # The modes beat along the line. Unless flat layers are first fitted to that, it passes for structure.
    flat = invert(typical, lateral_std=FLAT_STD)
    ground = constraints.ground(flat.top_m, np.median(flat.vs_mps, axis=0))
    std_mps = ground.vs_mps * (typical.std_mps / typical.vs_mps)[typical.ground.layer_at(flat.top_m)]
    return invert(
        replace(typical, ground=ground, std_mps=std_mps), lateral_std=lateral_std, progress=progress
    )


def apparent_velocity(
    ground: Ground, frequency_hz: ArrayLike, offset_m: ArrayLike, *, method: Method = "hw-phase"
) -> Floats:
    """The curve that receivers near a shot would measure: the forward model of `invert_single_array`.

    Args:
        ground: One ground. Its Q is taken to be 25, and its velocities to be those at the middle of the band.
        frequency_hz: The frequencies [frequency], rising.
        offset_m: The receivers' distances from the source [receiver]: two for a pair, and more for a line.
        method: The method of measuring, as in `ShotSettings`.

    Returns:
        Phase velocities in m/s [frequency], with every mode and the near field in them; NaN where there is none.

    Raises:
        InvalidInputError: The ground, the frequencies or the offsets are not physical, or the method is unknown.
    """
    distance_m, _ = receiver_pairs(np.asarray(offset_m, float))
    frequency = np.atleast_1d(np.asarray(frequency_hz, float))
    places_m = np.linspace(distance_m[0], distance_m[-1], GUIDE_PLACES)
    field = surface_response(ground, places_m, frequency) * np.sqrt(places_m)
    step_m = 0.05 * np.min(ground.vs_mps) / frequency.max()
    ahead = surface_response(ground, places_m + step_m, frequency) * np.sqrt(places_m)
    wavenumber = np.angle((field * ahead.conj()).sum(axis=1)) / step_m
    omega = 2 * np.pi * frequency
    guide_mps = omega / np.maximum(wavenumber, omega / np.max(ground.vp_mps))
    model = WavefieldModel(DispersionCurve(frequency, guide_mps, 0 * guide_mps), offset_m, method)
    return model.predict(ground)


def _offsets(local: LocalCurve) -> list[float]:
    if local.source_xy_m is None:
        raise InvalidInputError(
            f"the curve from {local.from_xy_m} to {local.to_xy_m} has no source; the wavefield needs its place"
        )
    return [math.dist(end, local.source_xy_m) for end in (local.from_xy_m, local.to_xy_m)]
