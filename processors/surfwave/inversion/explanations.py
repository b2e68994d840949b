"""The simplest ground that explains a curve.

A soft layer must beat every ground whose Vs never falls with depth: with the assumed Vp, with another Vp, and
with part of the curve on a higher mode. Where such another assumption explains the curve, the errors reach to it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from surfwave.ground import Ground, Profile
from surfwave.inversion.appraisal import POOR_SIGMAS
from surfwave.inversion.constraints import UNCONSTRAINED, vp_over_vs
from surfwave.inversion.descent import Fit, Prior
from surfwave.inversion.misfit import LEAST_POINTS, UNDERSTATED
from surfwave.inversion.model import ModalModel
from surfwave.inversion.smooth import SmoothProblem, depth_of_view_m
from surfwave.inversion.soft_layers import (
    NOTABLE_FALL,
    SIGNIFICANT,
    SIGNIFICANT_IN_CURVE,
    falls,
    fewest_soft_layers,
    greatest_fall,
)

# Other Poisson's ratios that are tried: dry sand's, and moist to saturated soil's.
POISSON_RATIOS = (0.2, 0.42, 0.47)
# A water table is tried at every so many of the layers' tops, each about 1.25 times as deep as the last.
WATER_TABLE_STEP = 2
# A step between neighbouring points may be a change of mode if it is this many times their standard deviation.
JUMP_SIGMAS = 2.0
# Damping alone raises velocity by about this share in an octave, which elastic layers cannot show.
THEORY_STD = 0.01
# The weight of a ground that needs another assumption but fits as well: the 90% band then reaches it.
ALTERNATIVE_WEIGHT = 1 / 1.645**2


@dataclass(frozen=True, eq=False)
class Explanation:
    """A fit, with the problem and prior that it solves; in words, what it assumes and how to settle that."""

    problem: SmoothProblem
    prior: Prior
    fit: Fit
    assumption: str = ""
    advice: str = ""

    @property
    def ground(self) -> Ground:
        return self.problem.ground(self.fit)

    @property
    def fits_poorly(self) -> bool:
        return self.problem.observations.sigmas(self.fit.predicted_mps) > POOR_SIGMAS

    @property
    def is_ruled_out(self) -> bool:
        """Whether it fits poorly even with the errors that elastic, plane-wave theory makes on a real curve."""
        seen = self.problem.observations
        return (
            replace(seen, std=np.maximum(seen.std, THEORY_STD)).sigmas(self.fit.predicted_mps) > POOR_SIGMAS
        )


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """The explanations of one curve.

    Under the user's assumptions, `plain` is the best with no soft layer, `free` the best of all, and `others`
    are the free fits from other starts. `rival` has no soft layer and another assumption, and is there only if it
    explains what `plain` cannot. `soft` has the fewest soft layers that do, and is there only if the curve
    demands some. Even the best one's residuals outgrow the stated errors by the factor `excess`.
    """

    plain: Explanation
    free: Explanation
    others: Sequence[Fit]
    excess: float
    rival: Explanation | None = None
    soft: Explanation | None = None

    @property
    def rising(self) -> Explanation:
        """The one to show of those with no soft layer. The user's assumptions stand unless ruled out."""
        return self.rival if self.rival and self.plain.is_ruled_out else self.plain

    @property
    def chosen(self) -> Explanation:
        return self.soft or self.rising

    def profile(self) -> Profile:
        problem, fit = self.chosen.problem, self.chosen.fit
        fits = [fit, *(each for each in (self.free.fit, *self.others) if each is not fit)]
        # Other fits count as far as they are as probable, and one that was passed over as no more than that.
        odds = np.exp(-np.maximum([each.cost - fit.cost for each in fits], 0) / self.excess**2 / 2)
        rivals = list(zip(fits, odds / odds.sum(), strict=True))
        if self.rival:
            rivals += [(each.fit, ALTERNATIVE_WEIGHT) for each in (self.plain, self.rival)]
        notes = self.notes(self.chosen.ground, self.free.ground, fit.cost - self.free.fit.cost)
        if (excess := problem.observations.excess(fit.predicted_mps)) > UNDERSTATED:
            problem = replace(problem, observations=problem.observations.loosened(excess))
            fit = problem.refit(self.chosen.prior, fit.parameters)
        return problem.profile(fit, rivals, notes)

    def notes(self, shown: Ground, free: Ground, gain: float) -> list[str]:
        """On the rival, and on the `free` ground's soft layer if it was passed over despite a fair `gain`."""
        notes, depth_m = [], depth_of_view_m(self.free.problem.curve)
        if self.rival:
            notes.append(
                f"The curve is better explained with {self.rival.assumption}. This profile "
                f"{'assumes' if self.rising is self.rival else 'does not assume'} so. One curve cannot settle "
                f"it, and the errors are widened to cover both. {self.rival.advice}"
            )
        (fall, top_m), (kept, _) = greatest_fall(free, depth_m), greatest_fall(shown, depth_m)
        if fall > kept + NOTABLE_FALL and gain > SIGNIFICANT * self.excess**2:
            notes.append(
                f"A soft layer near {top_m:.2g} m would fit the curve too. The data do not demand it, so it is "
                "not shown, and the errors allow for it."
            )
        return notes


def weigh_hypotheses(problem: SmoothProblem, fits: Sequence[Fit]) -> Hypotheses:
    """Weigh the explanations of the problem's curve, given its free fits from one start or more."""
    best, *others = sorted(fits, key=lambda fit: fit.cost)
    free, rising = Explanation(problem, problem.prior, best), problem.rising
    plain = Explanation(problem, rising, best)
    if falls(best.parameters, rising).any():
        starts = best.parameters, problem.start(None)
        plain = _best_fitting(
            [Explanation(problem, rising, problem.refit(rising, start)) for start in starts]
        )
    other = plain
    if plain.fit.cost > best.cost + SIGNIFICANT_IN_CURVE or plain.fits_poorly:
        other = _best_fitting([plain, *_other_vp(plain), *_other_mode(problem)])
    least = _best_fitting([other, free]).fit
    hypotheses = Hypotheses(plain, free, others, problem.observations.excess(least.predicted_mps))
    demand = SIGNIFICANT_IN_CURVE * hypotheses.excess**2
    if plain.fit.cost <= least.cost + demand:
        return hypotheses
    if other.fit.cost <= least.cost + demand:
        return replace(hypotheses, rival=other)
    fit = fewest_soft_layers(best, rising, problem.refit, demand)
    allowed = replace(rising, rising=rising.rising[~falls(fit.parameters, rising)])
    return replace(hypotheses, soft=Explanation(problem, allowed, fit))


def _best_fitting(explanations: Sequence[Explanation]) -> Explanation:
    return min(explanations, key=lambda each: each.fit.cost)


def _other_vp(plain: Explanation) -> Iterator[Explanation]:
    """A Vp that the user stated is taken as known."""
    problem, given = plain.problem, plain.problem.constraints
    if given.water_table_m is not None or given.poisson_ratio != UNCONSTRAINED.poisson_ratio:
        return
    tables_m = problem.top_m[problem.top_m < problem.curve.wavelength_m.max() / 2][::WATER_TABLE_STEP]
    trials = {
        f"Vp at {vp_over_vs(ratio):.1f} times Vs (Poisson's ratio {ratio:g})": replace(
            given, poisson_ratio=ratio
        )
        for ratio in POISSON_RATIOS
    } | {f"a water table at {depth_m:g} m": replace(given, water_table_m=depth_m) for depth_m in tables_m}
    for words, constraints in trials.items():
        other, rising = replace(problem, constraints=constraints), problem.rising
        yield Explanation(
            other,
            rising,
            other.refit(rising, plain.fit.parameters),
            f"{words} than with the usual Vp of twice Vs",
            "Give the water table or Poisson's ratio if you know it.",
        )


def _other_mode(problem: SmoothProblem) -> Iterator[Explanation]:
    """The faster side of the curve's sharpest step up, and of its sharpest step down, on the first higher mode."""
    if not isinstance(problem.model, ModalModel):
        return
    frequency_hz, seen = problem.curve.frequency_hz, problem.observations
    step = np.diff(seen.log_velocity) / np.hypot(seen.std[1:], seen.std[:-1])
    for sign, side in ((1, "above"), (-1, "below")):
        before = (sign * step).argmax()
        edge_hz = frequency_hz[before : before + 2].mean()
        higher = sign * (frequency_hz - edge_hz) > 0
        if sign * step[before] < JUMP_SIGMAS or (~higher).sum() < LEAST_POINTS:
            continue
        other = replace(problem, model=replace(problem.model, higher=higher))
        start = replace(problem, curve=problem.curve.where(~higher)).start(None)
        yield Explanation(
            other,
            problem.rising,
            other.refit(problem.rising, start),
            f"its points {side} {edge_hz:.3g} Hz on the first higher mode",
            "Look for a change of ridge in the dispersion image.",
        )
