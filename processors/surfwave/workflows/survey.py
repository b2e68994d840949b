"""How well an array hears the road: the operators side by side, and the choice between candidate lines."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import starmap
from operator import add

import numpy as np

from surfwave.arrays import Flags, Floats
from surfwave.curve import DispersionCurve
from surfwave.dispersion.wavelets import BAND_STEP
from surfwave.errors import NotMeasurableError
from surfwave.gather import Gather
from surfwave.geometry.layout import Layout
from surfwave.interferometry.arrivals import ENOUGH_WINDOWS, FEWEST_WINDOWS
from surfwave.interferometry.quality import rms_ratio, slant_stack
from surfwave.interferometry.selecting import choose_windows
from surfwave.interferometry.settings import OPERATORS, StackSettings
from surfwave.interferometry.stack import Selection, Stack
from surfwave.interferometry.stacking import check_shapes, prepare_windows, sum_every_window, sum_windows
from surfwave.interferometry.virtual import virtual_gather
from surfwave.inversion.smooth import depth_of_view_m
from surfwave.location.beams import whiten
from surfwave.quality.sensors import Sensors
from surfwave.waveforms.block import Block
from surfwave.waveforms.windows import Windows
from surfwave.workflows.chain import Chain

_ENOUGH_SHARE = 0.05
_STACK_MINUTES = (10, 20, 30, 60, 120)
# Two lines on the same ground agree better than this, unless one never has a source in line.
FASTER_RATIO = 1.02


@dataclass(frozen=True, eq=False)
class Trial:
    """One way of stacking, and the figures of its gather. A figure that cannot be measured is None.

    Attributes:
        settings: The operator and the stacking that were tried.
        stack: The stack that they gave.
        gather: Its virtual shot gather.
        rms_ratio: The RMS after the direct wave over the RMS within it (Son et al. 2023, equation 7); less is better.
        tau_p_variance: The variance of the normalised slant stack; more is better.
        apparent_velocity_mps: The velocity of the slant stack's strongest wave.
    """

    settings: StackSettings
    stack: Stack
    gather: Gather
    rms_ratio: float | None = None
    tau_p_variance: float | None = None
    apparent_velocity_mps: float | None = None


@dataclass(frozen=True, eq=False)
class ArraySurvey:
    """How well one array hears the road. Its `score` ranks it among other arrays.

    Attributes:
        layout: The array.
        selection: The account of its windows.
        trials: One for each way of stacking, that of the given settings first; none if no window held a wave.
        source: The row of the geophone that is the trials' virtual source.
        selected: Whether the trials stack only the selected windows. Otherwise they stack them all.
        curve: The dispersion curve, or None.
        coherence: The mean cross-coherence at the curve's frequencies, from 0 to 1.
        reason: Why there is no curve, or None.
        states: Each geophone's usual state: "ok", or a fault such as "dead" or "reversed".
    """

    layout: Layout
    selection: Selection
    trials: tuple[Trial, ...] = ()
    source: int = 0
    selected: bool = True
    curve: DispersionCurve | None = None
    coherence: float = 0.0
    reason: str | None = None
    states: tuple[str, ...] = ()

    @property
    def score(self) -> float:
        """Octaves measured × their coherence × the share of geophones heard, less if few windows are usable."""
        if self.curve is None:
            return 0.0
        octaves = len(self.curve.frequency_hz) * math.log2(1 + BAND_STEP)
        stack = self.trials[0].stack
        working = len(np.unique(stack.pairs[stack.weights.any(axis=0)])) / len(self.layout.xy_m)
        return octaves * self.coherence * working * min(self.selection.usable_share / _ENOUGH_SHARE, 1)

    @property
    def depth_m(self) -> float | None:
        return None if self.curve is None else depth_of_view_m(self.curve)

    @property
    def stack_minutes(self) -> int:
        """The shortest usual stack that would hold enough windows, in traffic like that surveyed."""
        step_s = self.selection.seconds_used / max(self.selection.used, 1)
        needed_s = ENOUGH_WINDOWS * step_s / self.selection.usable_share if self.selection.used else math.inf
        return next((minutes for minutes in _STACK_MINUTES if 60 * minutes >= needed_s), _STACK_MINUTES[-1])


def survey_array(
    blocks: Iterable[tuple[Floats, Flags, float]],
    layout: Layout,
    settings: StackSettings,
    *,
    source: int | None = None,
    select: bool = True,
) -> ArraySurvey:
    """Stack the same windows with every operator, and compare their gathers as Son et al. (2023) do.

    Faulty geophones are corrected or left out first, and the curve is the one that `profile_from_stream` measures.

    Args:
        blocks: Parts of a record, each (samples, valid, rate_hz) as for `stack_windows`. One is held at a time.
        layout: The geophones, in the order of the rows.
        settings: The band and windows of all trials, and the operator of the first trial and of the curve.
        source: The row of the virtual source. By default it is the working geophone that most waves meet first.
        select: False makes the trials stack every window, as the paper does. The curve always comes from
            selected windows.

    Returns:
        The trials with their figures, and the array's curve or the reason why it has none.

    Raises:
        InvalidInputError: A block's shapes do not agree, or the layout has no such source.
        NotMeasurableError: There is no block.
    """

    def checked(samples: Floats, valid: Flags, rate_hz: float) -> Block:
        check_shapes(samples, valid, layout)
        return Block.of(samples, valid, rate_hz)

    chain = Chain(layout, Sensors(np.ones(len(layout.xy_m))), settings)
    return survey_blocks(chain, starmap(checked, blocks), source, select)


def survey_blocks(chain: Chain, blocks: Iterable[Block], source: int | None, select: bool) -> ArraySurvey:
    """The chain gives the curve and the geophones' states, and its corrected waveforms give the trials."""
    layout, settings, ways = chain.layout, chain.settings, _ways(chain.settings)
    chosen_stacks, all_stacks, backwards = list[Stack](), list[Stack](), None
    for block in blocks:
        windows = prepare_windows(*chain.take(block).waveforms, layout, settings)
        chosen = choose_windows(windows, whiten(windows.spectra), layout)
        if chosen.choices:
            chosen_stacks = _added(chosen_stacks, [sum_windows(windows, chosen, layout, way) for way in ways])
        if chosen.selection.windows and not (select and chosen_stacks):
            backwards = _runs_backwards(windows, layout, settings) if backwards is None else backwards
            all_stacks = _added(
                all_stacks, [sum_every_window(windows, layout, way, backwards) for way in ways]
            )
    if chain.selection is None:
        raise NotMeasurableError("there is no record to survey")
    selected = select and bool(chosen_stacks)
    survey = ArraySurvey(
        layout, chain.selection, selected=selected, reason=chain.reason, states=chain.usual_states
    )
    stacks, too_brief = chosen_stacks if selected else all_stacks, chain.selection.windows < FEWEST_WINDOWS
    if stacks and (chain.selection.coherent or too_brief):
        source = _first_met(stacks[0], layout) if source is None else source
        survey = replace(survey, source=source, trials=_trials(ways, stacks, layout, source))
    try:
        curve = chain.curve()
    except NotMeasurableError as error:
        return replace(survey, reason=str(error))
    whitened = (chosen_stacks or stacks)[
        ways.index(replace(settings, operator="cross-coherence", stacking="linear"))
    ]
    by_frequency = np.average(np.abs(whitened.mean_spectra()), axis=0, weights=whitened.weights.sum(axis=0))
    coherence = float(np.interp(curve.frequency_hz, whitened.frequency_hz, by_frequency).mean())
    return replace(survey, curve=curve, coherence=coherence, reason=None)


def faster_than(curves: Mapping[str, DispersionCurve], name: str) -> tuple[str, float] | None:
    """The slowest other curve and this one's median ratio to it, if that is beyond doubt."""
    own, ratios = curves[name], {}
    for other, curve in curves.items():
        _, mine, theirs = np.intersect1d(own.frequency_hz, curve.frequency_hz, return_indices=True)
        if len(mine) >= 5:
            ratios[other] = float(np.median(own.velocity_mps[mine] / curve.velocity_mps[theirs]))
    slowest = max(ratios, key=ratios.__getitem__, default=name)
    return (slowest, ratios[slowest]) if ratios.get(slowest, 1) > FASTER_RATIO else None


def _ways(settings: StackSettings) -> list[StackSettings]:
    linear = [replace(settings, operator=operator, stacking="linear") for operator in OPERATORS]
    return list(dict.fromkeys([settings, *linear[::-1], replace(settings, stacking="phase-weighted")]))


def _added(totals: list[Stack], stacks: list[Stack]) -> list[Stack]:
    return list(map(add, totals, stacks)) if totals else stacks


def _runs_backwards(windows: Windows, layout: Layout, settings: StackSettings) -> bool:
    """Whether the pairs' cross-coherences hold more energy at negative lags than at positive ones."""
    spectra = sum_every_window(
        windows, layout, replace(settings, operator="cross-coherence", stacking="linear")
    )
    energy = (np.abs(np.fft.ifft(spectra.mean_spectra(), 2 * len(windows.frequency_hz))) ** 2).sum(axis=0)
    early, late = np.array_split(energy[1:], 2)
    return bool(late.sum() > early.sum())


def _first_met(stack: Stack, layout: Layout) -> int:
    """On a line, an end geophone; on an area, the one that is upstream of the most weight."""
    upstream = np.bincount(stack.pairs.T.ravel(), stack.weights.ravel(), len(layout.xy_m))
    return int(upstream.argmax())


def _trials(ways: list[StackSettings], stacks: list[Stack], layout: Layout, source: int) -> tuple[Trial, ...]:
    """Every RMS ratio is taken over the same fan, that of the first trial's wave."""
    trials: list[Trial] = []
    for way, stack in zip(ways, stacks, strict=True):
        trial = Trial(way, stack, virtual_gather(stack, layout, source))
        with suppress(NotMeasurableError):
            slanted = slant_stack(trial.gather)
            trial = replace(trial, tau_p_variance=slanted.variance)
            trial = replace(trial, apparent_velocity_mps=slanted.apparent_velocity_mps)
        if fan_mps := (trials[0] if trials else trial).apparent_velocity_mps:
            with suppress(NotMeasurableError):
                trial = replace(trial, rms_ratio=rms_ratio(trial.gather, fan_mps, 1 / way.band_hz[0]))
        trials.append(trial)
    return tuple(trials)
