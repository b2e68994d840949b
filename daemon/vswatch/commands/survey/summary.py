"""A survey's ranking and advice, as text or JSON. The JSON's keys are the field names here."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TextIO

from surfwave.curve import DispersionCurve
from surfwave.dispersion.wavelets import BAND_STEP
from surfwave.workflows.survey import Trial, faster_than
from vswatch.commands.recording import better_band
from vswatch.commands.survey.candidates import SurveyedArray


@dataclass(frozen=True)
class OperatorScores:
    operator: str
    stacking: str
    rms_ratio: float | None
    tau_p_variance: float | None
    apparent_velocity_mps: float | None


@dataclass(frozen=True)
class Direction:
    azimuth_deg: float
    coherent: int
    used: int


@dataclass(frozen=True)
class Suggestion:
    band_hz: tuple[float, float]
    stack: str


@dataclass(frozen=True)
class Points:
    frequency_hz: list[float]
    velocity_mps: list[float]
    std_mps: list[float]


@dataclass(frozen=True)
class Summary:
    name: str
    score: float
    reason: str | None
    band_hz: tuple[float, float] | None
    depth_m: float | None
    coherence: float | None
    windows: int
    coherent_windows: int
    used_windows: int
    usable_share: float
    directions: list[Direction]
    source: str | None
    all_windows: bool
    operators: list[OperatorScores]
    faulty: Mapping[str, str]
    suggested: Suggestion | None
    notes: list[str]
    dispersion: Points | None


def summarise(heard: Sequence[SurveyedArray]) -> list[Summary]:
    """The best first."""
    curves = {each.candidate.name: each.survey.curve for each in heard if each.survey.curve}
    return [_summary(each, curves) for each in sorted(heard, key=lambda each: -each.survey.score)]


def write_json(out: TextIO, summaries: Sequence[Summary]) -> None:
    print(json.dumps({"candidates": [asdict(summary) for summary in summaries]}, allow_nan=False), file=out)


def write_text(out: TextIO, summaries: Sequence[Summary]) -> None:
    ranking = [["rank", "candidate", "score", "band (Hz)", "depth (m)", "coherence", "usable windows"]]
    for rank, each in enumerate(summaries, 1):
        band = "{:.3g}-{:.3g}".format(*each.band_hz) if each.band_hz else "-"
        figures = [f"{each.score:.2f}", band, _shown(each.depth_m, ".1f"), _shown(each.coherence, ".2f")]
        ranking.append(
            [str(rank) if each.dispersion else "-", each.name, *figures, f"{each.usable_share:.1%}"]
        )
    lines = _aligned(ranking, 2)
    for each in summaries:
        lines += ["", each.name, *(f"  {line}" for line in _details(each))]
    print("\n".join(lines), file=out)


def _summary(heard: SurveyedArray, curves: Mapping[str, DispersionCurve]) -> Summary:
    survey, ids, curve = heard.survey, heard.candidate.stations.ids, heard.survey.curve
    selection = survey.selection
    directions = zip(selection.azimuth_deg, selection.azimuth_windows, selection.azimuth_used, strict=True)
    columns = (curve.frequency_hz, curve.velocity_mps, curve.std_mps) if curve else ()
    return Summary(
        name=heard.candidate.name,
        score=survey.score,
        reason=survey.reason,
        band_hz=(float(curve.frequency_hz[0]), float(curve.frequency_hz[-1])) if curve else None,
        depth_m=survey.depth_m,
        coherence=survey.coherence if curve else None,
        windows=selection.windows,
        coherent_windows=selection.coherent,
        used_windows=selection.used,
        usable_share=selection.usable_share,
        directions=[
            Direction(float(angle), int(count), int(used)) for angle, count, used in directions if count
        ],
        source=ids[survey.source] if survey.trials else None,
        all_windows=not survey.selected,
        operators=[_comparison(trial) for trial in survey.trials],
        faulty={channel: state for channel, state in zip(ids, survey.states, strict=True) if state != "ok"},
        suggested=Suggestion(heard.automatic_hz or heard.band_hz, f"{survey.stack_minutes}min")
        if curve
        else None,
        notes=_notes(heard, curves),
        dispersion=Points(*(column.astype(float).round(2).tolist() for column in columns)) if curve else None,
    )


def _comparison(trial: Trial) -> OperatorScores:
    figures = trial.rms_ratio, trial.tau_p_variance, trial.apparent_velocity_mps
    return OperatorScores(trial.settings.operator, trial.settings.stacking, *figures)


def _notes(heard: SurveyedArray, curves: Mapping[str, DispersionCurve]) -> list[str]:
    name, (low_hz, high_hz), automatic = heard.candidate.name, heard.band_hz, heard.automatic_hz
    if name not in curves:
        return [better_band(heard.band_hz, automatic)] if automatic and automatic != heard.band_hz else []
    notes, frequency_hz = [], curves[name].frequency_hz
    if automatic != heard.band_hz and frequency_hz[0] < low_hz * (1 + BAND_STEP):
        notes.append("The curve reaches the bottom of the band; a lower --band may see deeper.")
    if automatic != heard.band_hz and frequency_hz[-1] > high_hz / (1 + BAND_STEP):
        notes.append("The curve reaches the top of the band; a higher --band may show more of the top soil.")
    if faster := faster_than(curves, name):
        notes.append(
            f"It reads {faster[1] - 1:.1%} faster than {faster[0]}: either its ground is stiffer, or no source "
            "lies in line with it, which --road would correct."
        )
    return notes


def _details(summary: Summary) -> list[str]:
    lines = [f"No curve: {summary.reason}."] if summary.reason else []
    lines.append(
        f"{summary.windows} windows, {summary.coherent_windows} coherent, {summary.used_windows} usable."
    )
    if busiest := sorted((each for each in summary.directions if each.used), key=lambda each: -each.used)[:4]:
        headings = ", ".join(f"{each.azimuth_deg:g}° ({each.used})" for each in busiest)
        lines.append(f"Most usable waves head {headings}, anticlockwise from the x axis.")
    if summary.faulty:
        lines.append(
            f"Faulty: {', '.join(f'{channel} ({state})' for channel, state in summary.faulty.items())}."
        )
    if summary.operators:
        lines.append(
            f"Gathers of {summary.source}, from {'all' if summary.all_windows else 'the usable'} windows:"
        )
        rows = [["operator", "stack", "RMS ratio", "tau-p variance", "velocity (m/s)"]]
        for each in summary.operators:
            figures = (
                (each.rms_ratio, ".1%"),
                (each.tau_p_variance, ".2e"),
                (each.apparent_velocity_mps, ".0f"),
            )
            rows.append([each.operator, each.stacking, *(_shown(*figure) for figure in figures)])
        lines += [f"  {line}" for line in _aligned(rows, 2)]
    if summary.suggested:
        low_hz, high_hz = summary.suggested.band_hz
        lines += [
            "Suggested settings:",
            f"  band_hz: [{low_hz:g}, {high_hz:g}]",
            f"  stack: {summary.suggested.stack}",
        ]
    return lines + summary.notes


def _shown(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)


def _aligned(rows: list[list[str]], words: int) -> list[str]:
    """The first `words` columns to the left, and the numbers to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(f"{cell:{'<' if index < words else '>'}{widths[index]}}" for index, cell in enumerate(row))
        for row in rows
    ]
