"""Genetic inversion (Park and Hwang 2012), which needs no starting model and no count of layers."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass, replace
from functools import partial
from itertools import count

import numpy as np

from surfwave.arrays import Floats
from surfwave.curve import DispersionCurve
from surfwave.errors import InvalidInputError
from surfwave.ground import Ground, Profile
from surfwave.inversion.appraisal import AVERAGE_DEPTHS_M, build_profile
from surfwave.inversion.blocks import Blocks
from surfwave.inversion.constraints import MOST_LAYERS, UNCONSTRAINED, Constraints, LayerBounds
from surfwave.inversion.descent import Fit, Prior, Progress, descend
from surfwave.inversion.evolution import diverse_best, evolve
from surfwave.inversion.explanations import ALTERNATIVE_WEIGHT, Hypotheses, weigh_hypotheses
from surfwave.inversion.layering import middles
from surfwave.inversion.misfit import UNDERSTATED, UNPREDICTED, Observations, check_curve, wavelength_weights
from surfwave.inversion.model import ForwardModel, ModalModel
from surfwave.inversion.smooth import ITERATIONS, SmoothProblem, depth_of_view_m
from surfwave.inversion.soft_layers import SIGNIFICANT_IN_CURVE, falls, without_soft_layers

LAYER_COUNTS = (2, 3, 4, 5, 6)
POPULATION, GENERATIONS = 40, 30
# A modal curve is smooth: this many points steer the search as well as all of them. The polish uses all.
SEARCH_POINTS = 16
# A population soon gathers in one valley, so the best of this many different ones are polished.
POLISHED = 2
# Polished fits whose parameters, all logarithms, differ by less than this are the same fit.
SAME_FIT = 0.1
# Grounds drawn from the candidates' posteriors, to measure the spread.
DRAWS = 400
# Real layers are not uniform, which a fit of a few blocks cannot show: their scatter in ln Vs.
WITHIN_LAYER_STD = 0.03


@dataclass(frozen=True, eq=False)
class LayeredFit:
    blocks: Blocks
    fit: Fit

    @property
    def log_evidence(self) -> float:
        """Laplace's approximation: the fit, less a charge for every parameter that had to be tuned to get it."""
        prior = self.blocks.prior
        narrowing = np.linalg.slogdet(self.fit.information + prior.precision)[1]
        return float(np.linalg.slogdet(prior.precision)[1] - narrowing - self.fit.cost) / 2

    @property
    def ground(self) -> Ground:
        return self.blocks.ground(self.fit.parameters)

    @property
    def rising(self) -> Prior:
        """The prior that allows no soft layer."""
        layers = self.blocks.layers
        return without_soft_layers(self.blocks.prior, np.arange(layers - 1, 2 * layers - 1))

    @property
    def has_soft_layer(self) -> bool:
        return bool(falls(self.fit.parameters, self.rising).any())


@dataclass(frozen=True)
class GeneticSearch:
    """How the populations evolve, and how many unlike individuals of each are `kept`."""

    population: int = POPULATION
    generations: int = GENERATIONS
    weighted: bool = True
    kept: int = POLISHED
    progress: Progress | None = None

    def fittest(
        self,
        curve: DispersionCurve,
        model: ForwardModel | None,
        layerings: Sequence[Blocks],
        rng: np.random.Generator,
    ) -> list[tuple[Blocks, Floats]]:
        searched, done, starts = curve if model else _thinned(curve), count(1), []
        model = model or ModalModel(searched.frequency_hz)
        for blocks in layerings:
            misfit, history = partial(_misfit, searched, model, blocks, self.weighted), []
            for generation in evolve(misfit, 2 * blocks.layers - 1, self.population, self.generations, rng):
                history.append(generation)
                if self.progress:
                    self.progress(next(done), len(layerings) * self.generations)
            genes, misfits = map(np.concatenate, zip(*history, strict=True))
            starts += [(blocks, each) for each in blocks.from_genes(diverse_best(genes, misfits, self.kept))]
        return starts


def invert_genetic(
    curve: DispersionCurve,
    constraints: Constraints = UNCONSTRAINED,
    *,
    model: ForwardModel | None = None,
    layers: int | LayerBounds | None = None,
    seed: int = 0,
    population: int = POPULATION,
    generations: int = GENERATIONS,
    weighted: bool = True,
    polish: bool = True,
    progress: Progress | None = None,
) -> Profile:
    """Invert a curve for a few layers of free thickness, by the genetic algorithm of Park and Hwang (2012).

    It needs no starting model. There is a soft layer only if the curve demands one.

    Args:
        curve: The measured phase velocities with their standard deviations, at five or more frequencies.
        constraints: What is known or assumed about the site.
        model: Predicts the curve; by default the fundamental mode.
        layers: Their number, from 2 to 20 with the half-space; or their bounds. By default one population
            evolves for each of 2 to 6 layers, and the evidence chooses among them.
        seed: The same seed gives the same profile.
        population: The individuals in each population.
        generations: How long each population evolves.
        weighted: Whether the misfit is weighted by wavelength (their equation 3), or is the plain mean.
        polish: Whether the best two of each population are refined by least squares.
        progress: Called with the steps done, and the most that there may be.

    Returns:
        The ground that the data support best. Its uncertainty is the spread of all the candidates about it.

    Raises:
        InvalidInputError: The curve is malformed, or a count is out of range.
        NotMeasurableError: The curve is too short, narrow or uncertain to constrain a profile.
    """
    check_curve(curve)
    if population < 2 or generations < 1 or seed < 0:
        raise InvalidInputError("give a population of 2 or more, 1 or more generations, and a seed from 0")
    rng, problem = np.random.default_rng(seed), SmoothProblem.of(curve, constraints, model)
    search = GeneticSearch(population, generations, weighted, POLISHED if polish else 1, progress)
    starts = search.fittest(curve, model, _layerings(curve, constraints, layers), rng)
    iterations = ITERATIONS if polish else 0
    candidates, observations = _polish(problem, starts, iterations)
    return _profile(replace(problem, observations=observations), candidates, iterations, rng)


def search_ground(
    curve: DispersionCurve,
    constraints: Constraints,
    model: ForwardModel | None = None,
    layers: int | None = None,
    search: GeneticSearch | None = None,
) -> Ground:
    """The likeliest ground that the search finds, soft layers and all: a start for least squares."""
    layerings, rng = _layerings(curve, constraints, layers), np.random.default_rng(0)
    starts = (search or GeneticSearch()).fittest(curve, model, layerings, rng)
    return _likeliest(_polish(SmoothProblem.of(curve, constraints, model), starts, ITERATIONS)[0]).ground


def _layerings(
    curve: DispersionCurve, constraints: Constraints, layers: int | LayerBounds | None
) -> list[Blocks]:
    if isinstance(layers, LayerBounds):
        return [Blocks.from_bounds(layers, constraints)]
    if layers is not None and not 2 <= layers <= MOST_LAYERS:
        raise InvalidInputError(f"layers is {layers}; give 2 to {MOST_LAYERS}, counting the half-space")
    return [Blocks.from_curve(curve, constraints, n) for n in ((layers,) if layers else LAYER_COUNTS)]


def _thinned(curve: DispersionCurve) -> DispersionCurve:
    """The points nearest to an even spacing in ln(frequency)."""
    log_frequency = np.log(curve.frequency_hz)
    wanted = np.linspace(log_frequency.min(), log_frequency.max(), SEARCH_POINTS)
    kept = np.unique(np.abs(log_frequency[:, None] - wanted).argmin(axis=0))
    if len(log_frequency) <= SEARCH_POINTS or len(kept) < 2:
        return curve
    return DispersionCurve(curve.frequency_hz[kept], curve.velocity_mps[kept], curve.std_mps[kept])


def _misfit(
    curve: DispersionCurve, model: ForwardModel, blocks: Blocks, weighted: bool, genes: Floats
) -> Floats:
    """The mean of |theory - field| × Δλ^α (Park and Hwang 2012, equation 3)."""
    error = np.abs(model.predict(blocks.grounds(blocks.from_genes(genes))) - curve.velocity_mps)
    error = np.where(np.isfinite(error), error, UNPREDICTED * curve.velocity_mps)
    misfit: Floats = (error * (wavelength_weights(curve.wavelength_m) if weighted else 1)).mean(axis=1)
    return misfit


def _polish(
    problem: SmoothProblem, fittest: Sequence[tuple[Blocks, Floats]], iterations: int
) -> tuple[list[LayeredFit], Observations]:
    """Polish each; and once more, with wider errors, if even the best shows them to be understated."""

    def polished(observations: Observations, starts: Sequence[tuple[Blocks, Floats]]) -> list[LayeredFit]:
        distinct: list[LayeredFit] = []
        for blocks, start in starts:
            fit = descend(
                partial(blocks.linearise, problem.model), observations, blocks.prior, start, iterations
            )
            others = (each.fit.parameters for each in distinct if each.blocks is blocks)
            if all(np.abs(fit.parameters - other).max() > SAME_FIT for other in others):
                distinct.append(LayeredFit(blocks, fit))
        return distinct

    observations = problem.observations
    candidates = polished(observations, fittest)
    excess = min(observations.excess(each.fit.predicted_mps) for each in candidates)
    if excess > UNDERSTATED:
        observations = observations.loosened(excess)
        candidates = polished(observations, [(each.blocks, each.fit.parameters) for each in candidates])
    return candidates, observations


def _likeliest(candidates: Sequence[LayeredFit]) -> LayeredFit:
    return max(candidates, key=lambda each: each.log_evidence)


def _most_parsimonious(
    problem: SmoothProblem, candidates: Sequence[LayeredFit], hypotheses: Hypotheses, iterations: int
) -> LayeredFit:
    """The likeliest candidate, if its soft layers beat the best grounds with none, of blocks or of thin layers."""
    best, assumed = _likeliest(candidates), hypotheses.rising.problem
    if not best.has_soft_layer and assumed is problem:
        return best

    def rising(each: LayeredFit) -> LayeredFit:
        blocks = replace(each.blocks, constraints=assumed.constraints)
        linearise = partial(blocks.linearise, assumed.model)
        return LayeredFit(
            blocks, descend(linearise, problem.observations, each.rising, each.fit.parameters, iterations)
        )

    plain = _likeliest([rising(each) for each in candidates])
    without = min(_cost(problem, each.fit) for each in (plain, hypotheses.rival or hypotheses.plain))
    return best if without > _cost(problem, best.fit) + SIGNIFICANT_IN_CURVE * hypotheses.excess**2 else plain


def _cost(problem: SmoothProblem, fit: Fit) -> float:
    return problem.observations.cost(fit.predicted_mps)


def _profile(
    problem: SmoothProblem, candidates: Sequence[LayeredFit], iterations: int, rng: np.random.Generator
) -> Profile:
    free = _likeliest(candidates)
    hypotheses = weigh_hypotheses(problem, [problem.fit(free.ground)])
    problem.require_constrained(hypotheses.chosen.fit)
    best = _most_parsimonious(problem, candidates, hypotheses, iterations)
    if best is free and free.has_soft_layer:
        hypotheses = replace(hypotheses, rival=None)
    ground, depth_m = best.ground, depth_of_view_m(problem.curve)
    # The half-space gets a row of its own below the resolved depth, where it is an extrapolation.
    ground = ground.split_at(max(depth_m, ground.top_m[-1]))
    top = ground.top_m
    probes = top[:, None] + 2 * (middles(top) - top)[:, None] * np.linspace(0.05, 0.95, 10)
    # The spread is that of all candidates, so it reaches to a soft layer that was passed over.
    draws = [*_draws(candidates, rng), *(() if best is free else _draws([best], rng))]
    if hypotheses.rival:
        copies = round(2 * DRAWS * ALTERNATIVE_WEIGHT)
        draws.append(Ground(*(np.tile(each, (copies, 1)) for each in astuple(hypotheses.rival.ground))))
    deviations = np.log(
        np.vstack([_vs_at(batch, probes.ravel()) for batch in draws]) / ground.vs_mps.repeat(10)
    )
    log_std = np.sqrt(np.mean(deviations.reshape(-1, *probes.shape) ** 2, axis=(0, 2)))
    unknown = np.isnan(problem.constraints.known_vs_mps(top))
    averages = [
        np.concatenate([_mean_vs(batch, depth) for batch in draws]) / ground.mean_vs_mps(depth)
        for depth in AVERAGE_DEPTHS_M
    ]
    return build_profile(
        ground,
        np.hypot(log_std, WITHIN_LAYER_STD) * unknown,
        np.sqrt(np.mean(np.log(averages) ** 2, axis=1)),
        depth_m,
        problem.curve,
        best.fit.predicted_mps,
        f"ga/{problem.model.name}",
        hypotheses.notes(ground, free.ground, _cost(problem, best.fit) - _cost(problem, free.fit)),
    )


def _draws(candidates: Sequence[LayeredFit], rng: np.random.Generator) -> Iterator[Ground]:
    """A batch of grounds from each candidate's posterior, in proportion to its evidence."""
    odds = np.exp([each.log_evidence - _likeliest(candidates).log_evidence for each in candidates])
    for each, number in zip(candidates, np.round(DRAWS * odds / odds.sum()).astype(int), strict=True):
        if number:
            prior = each.blocks.prior
            drawn = rng.multivariate_normal(
                each.fit.parameters, each.fit.covariance(prior), number, method="eigh"
            )
            yield each.blocks.grounds(np.clip(drawn, prior.lower, prior.upper))


def _vs_at(batch: Ground, depth_m: Floats) -> Floats:
    bottoms = np.cumsum(batch.thickness_m[:, :-1], axis=1)
    return np.take_along_axis(batch.vs_mps, (bottoms[:, None] <= depth_m[:, None]).sum(axis=2), axis=1)


def _mean_vs(batch: Ground, depth_m: float) -> Floats:
    bottoms = np.minimum(np.cumsum(batch.thickness_m[:, :-1], axis=1), depth_m)
    mean: Floats = depth_m / (np.diff(bottoms, prepend=0.0, append=depth_m) / batch.vs_mps).sum(axis=1)
    return mean
