"""Trial arrays and their recordings, read the way the daemon reads them."""

import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from surfwave.errors import NotMeasurableError
from surfwave.interferometry.settings import StackSettings
from surfwave.interferometry.virtual import virtual_gather
from surfwave.waveforms.alignment import USABLE_SHARE
from surfwave.workflows.band import Band, likely_band
from surfwave.workflows.chain import Chain
from surfwave.workflows.survey import ArraySurvey, survey_blocks
from vswatch.commands.recording import TABLE, open_recording
from vswatch.config.stations import Stations
from vswatch.errors import InputError
from vswatch.formats.segy_gather import write_segy_gathers
from vswatch.sources.read_options import ReadOptions

EVERY_SOURCE = "all"


@dataclass(frozen=True, eq=False)
class Candidate:
    """`sources` are the virtual sources that the user named, or None for every geophone."""

    name: str
    stations: Stations
    paths: tuple[Path, ...]
    sources: tuple[int, ...] | None


@dataclass(frozen=True, eq=False)
class SurveyedArray:
    """`band_hz` was stacked, and `automatic_hz` is the band that the daemon would choose, if any."""

    candidate: Candidate
    survey: ArraySurvey
    band_hz: Band
    automatic_hz: Band | None


def find_candidates(
    paths: Sequence[Path],
    tables: Sequence[Path],
    sources: Sequence[str],
    read: Callable[[Path, Sequence[Path]], Stations],
) -> list[Candidate]:
    """`read` gives the stations of a table, with the recordings that belong to it."""
    if not tables and (bare := [path for path in paths if not (path / TABLE).is_file()]):
        raise InputError(f"{bare[0]}: is not a folder with a {TABLE}; put one there, or pass --stations")
    recordings = {table: tuple(paths) for table in tables} or {path / TABLE: (path,) for path in paths}
    candidates: list[Candidate] = []
    for table, own in recordings.items():
        stations = read(table, own)
        name = (table.absolute().parent.name if table.name == TABLE else table.stem) or table.stem
        while name in {candidate.name for candidate in candidates}:
            name += f"-{len(candidates) + 1}"
        named = tuple(stations.ids.index(source) for source in sources if source in stations.ids)
        candidates.append(Candidate(name, stations, own, None if EVERY_SOURCE in sources else named))
    known = {EVERY_SOURCE}.union(*(candidate.stations.ids for candidate in candidates))
    if unknown := [source for source in sources if source not in known]:
        example = candidates[0].stations.ids[0]
        raise InputError(
            f"--source {unknown[0]} is in no station table; give an id such as {example}, or all"
        )
    return candidates


def survey_candidate(
    candidate: Candidate,
    settings_for: Callable[[Band], StackSettings],
    given: Band | None,
    select: bool,
    reading: ReadOptions,
) -> SurveyedArray:
    """With no band given and none found, the operators are still compared, in the band of an ordinary soil."""
    layout, automatic = candidate.stations.layout, None
    with open_recording(candidate.name, candidate.paths, candidate.stations, reading) as (recording, notes):
        for note in notes:
            print(f"{candidate.name}: {note}", file=sys.stderr)
        with suppress(NotMeasurableError):
            automatic = recording.band()
        band_hz = given or automatic or likely_band(layout, USABLE_SHARE * recording.intervals[0].rate_hz)
        chain = Chain(layout, recording.sensors, settings_for(band_hz))
        source = candidate.sources[0] if candidate.sources else None
        survey = survey_blocks(chain, recording.blocks(band_hz[1]), source, select)
    return SurveyedArray(candidate, survey, band_hz, automatic)


def write_gathers(folder: Path, heard: SurveyedArray) -> None:
    """One file a virtual source, as MASW programs expect, with the traces in order along the array."""
    candidate, survey = heard.candidate, heard.survey
    if not survey.trials:
        return
    try:
        (folder / candidate.name).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror}); choose another folder") from error
    ids, order = candidate.stations.ids, np.argsort(survey.layout.position_m, kind="stable")
    for source in range(len(ids)) if candidate.sources is None else candidate.sources or (survey.source,):
        gather = virtual_gather(survey.trials[0].stack, survey.layout, source)
        gather = replace(gather, traces=gather.traces[order], receiver_xy_m=gather.receiver_xy_m[order])
        write_segy_gathers(folder / candidate.name / f"{ids[source].strip('.')}.sgy", [gather])
