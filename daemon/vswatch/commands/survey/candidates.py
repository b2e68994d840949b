"""Trial arrays and their recordings, read the way the daemon reads them."""

import sys
import tempfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from surfwave.arrays import Flags, Floats
from surfwave.interferometry.settings import StackSettings
from surfwave.interferometry.virtual import virtual_gather
from surfwave.quality.geophones import check_geophones
from surfwave.quality.levels import screen_geophones
from surfwave.survey import Hearing, survey_array
from vswatch.archive.archive import Archive
from vswatch.archive.block import read_block
from vswatch.config.stations import Stations, read_stations
from vswatch.errors import InputError
from vswatch.formats.segy_gather import write_segy_gathers
from vswatch.sources.files import FileSource
from vswatch.terminal import progress_bar
from vswatch.times import MINUTE

TABLE = "stations.csv"
EVERY_SOURCE = "all"
# Windows are selected within the daemon's usual stack, so that the survey shows what the daemon would get.
BLOCK_NS = 10 * MINUTE


@dataclass(frozen=True, eq=False)
class Candidate:
    """`sources` are the virtual sources that the user named, or None for every geophone."""

    name: str
    stations: Stations
    paths: tuple[Path, ...]
    sources: tuple[int, ...] | None


@dataclass(frozen=True, eq=False)
class Heard:
    """`states` names each geophone "ok", or by its fault."""

    candidate: Candidate
    hearing: Hearing
    states: tuple[str, ...]


def find_candidates(
    paths: Sequence[Path], tables: Sequence[Path], road: Sequence[tuple[float, float]], sources: Sequence[str]
) -> list[Candidate]:
    if not tables and (bare := [path for path in paths if not (path / TABLE).is_file()]):
        raise InputError(f"{bare[0]}: is not a folder with a {TABLE}; put one there, or pass --stations")
    recordings = {table: tuple(paths) for table in tables} or {path / TABLE: (path,) for path in paths}
    candidates: list[Candidate] = []
    for table, own in recordings.items():
        stations = read_stations(table, np.array(road) if road else None)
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


def hear(candidate: Candidate, settings: StackSettings, select: bool) -> Heard:
    ids, layout = candidate.stations.ids, candidate.stations.layout
    verdicts: list[tuple[str, ...]] = []
    with tempfile.TemporaryDirectory(prefix="vswatch-") as folder, Archive(Path(folder), ids) as archive:
        _read(candidate, archive)
        blocks = _blocks(candidate, archive, settings.band_hz[1], verdicts)
        source = candidate.sources[0] if candidate.sources else None
        hearing = survey_array(blocks, layout, settings, source=source, select=select)
    states = tuple(Counter(own).most_common(1)[0][0] for own in zip(*verdicts, strict=True))
    if hearing.selected:
        states = check_geophones(hearing.trials[0].stack, layout, states, None, None).state
    return Heard(candidate, hearing, states)


def write_gathers(folder: Path, heard: Heard) -> None:
    """One file a virtual source, as MASW programs expect, with the traces in order along the array."""
    candidate, hearing = heard.candidate, heard.hearing
    if not hearing.trials:
        return
    try:
        (folder / candidate.name).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror}); choose another folder") from error
    ids, order = candidate.stations.ids, np.argsort(hearing.layout.position_m, kind="stable")
    for source in range(len(ids)) if candidate.sources is None else candidate.sources or (hearing.source,):
        gather = virtual_gather(hearing.trials[0].stack, hearing.layout, source)
        gather = replace(gather, traces=gather.traces[order], receiver_xy_m=gather.receiver_xy_m[order])
        write_segy_gathers(folder / candidate.name / f"{ids[source].strip('.')}.sgy", [gather])


def _read(candidate: Candidate, archive: Archive) -> None:
    with progress_bar(f"Reading {candidate.name}") as progress:
        files = FileSource(candidate.paths, channel_ids=candidate.stations.ids, progress=progress)
        for delivery in files.deliveries():
            archive.settle([delivery])
    set_aside = [f"{count} records set aside: {reason}" for reason, count in archive.bad_packets().items()]
    # A candidate's own table is no stray file.
    for note in [note for note in files.notes if TABLE not in note] + set_aside:
        print(f"{candidate.name}: {note}", file=sys.stderr)
    if not any(channel.samples for channel in archive.progress()):
        found = ", ".join(list(archive.ignored())[:3]) or "none"
        raise InputError(
            f"{candidate.name}: the recordings hold none of the table's channels, such as "
            f"{candidate.stations.ids[0]}; make its ids match theirs ({found})"
        )


def _blocks(
    candidate: Candidate, archive: Archive, top_hz: float, verdicts: list[tuple[str, ...]]
) -> Iterator[tuple[Floats, Flags, float]]:
    starts_ns = archive.changes(0, BLOCK_NS).starts_ns
    with progress_bar(f"Stacking {candidate.name}") as progress:
        for done, start_ns in enumerate(starts_ns):
            progress(done, len(starts_ns))
            block = read_block(archive.extract(start_ns, start_ns + BLOCK_NS), top_hz)
            if 0 < block.top_hz.max() < top_hz:
                raise InputError(
                    f"{candidate.name}: is sampled too slowly for {top_hz:g} Hz; "
                    f"pass a --band that ends at {int(block.top_hz.max())} Hz or lower"
                )
            states = screen_geophones(block.samples, block.valid, block.rate_hz, block.clipped_share)
            if block.valid.any() or not verdicts:
                verdicts.append(states)
            yield (
                block.samples,
                block.valid & ~block.clipped & (np.array(states) == "ok")[:, None],
                block.rate_hz,
            )
