"""An array's recording, read stack by stack as the daemon reads it, for the commands that need no site."""

import math
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from surfwave.arrays import Floats
from surfwave.errors import InvalidInputError
from surfwave.geometry.layout import Layout
from surfwave.interferometry.settings import NARROWEST_RATIO
from surfwave.waveforms.block import STACK_NS
from surfwave.workflows.band import LOWEST_HZ, Band
from surfwave.workflows.chain import Chain, Recording
from vswatch.archive.archive import Archive
from vswatch.archive.block import interval_of
from vswatch.commands.init.recorded import recorded_line
from vswatch.config.epochs import RecordedChannels
from vswatch.config.stations import FEWEST_GEOPHONES, Stations
from vswatch.errors import InputError
from vswatch.sources.files import FileSource
from vswatch.sources.read_options import ReadOptions
from vswatch.sources.recordings import FileInventory
from vswatch.terminal import progress_bar
from vswatch.views.faults import drift_sentences, fault_sentences

TABLE = "stations.csv"


@contextmanager
def open_recording(
    name: str,
    paths: Sequence[Path],
    stations: Stations,
    reading: ReadOptions | None = None,
    doing: str = "Stacking",
) -> Iterator[tuple[Recording, list[str]]]:
    """The recording, and notes on what was skipped or assumed.

    The files' records are sorted into a temporary archive, which is as large as they are, and only one stack is in
    memory at a time.
    """
    reading = replace(reading or ReadOptions(), downward=stations.downward)
    with (
        tempfile.TemporaryDirectory(prefix="vswatch-") as folder,
        Archive(Path(folder), stations.ids) as archive,
    ):
        with progress_bar(f"Reading {name}") as progress:
            files = FileSource(paths, channel_ids=stations.ids, progress=progress, reading=reading)
            for delivery in files.deliveries():
                archive.settle([delivery])
        notes = [f"{count} records set aside: {reason}" for reason, count in archive.bad_packets().items()]
        starts_ns = sorted(archive.changes(0, STACK_NS).starts_ns)
        if not starts_ns:
            raise InputError(f"{name}: holds no usable record ({'; '.join(notes)}); check the files")
        intervals = [interval_of(archive.extract(start_ns, start_ns + STACK_NS)) for start_ns in starts_ns]
        with progress_bar(f"{doing} {name}") as progress:
            recording = Recording(stations.layout, stations.sensors, intervals, progress=progress)
            try:
                yield recording, [*filter(_is_news, files.notes), *notes]
            except InvalidInputError as error:
                raise InputError(f"{name}: {error}") from error


def recording_name(paths: Sequence[Path]) -> str:
    first = paths[0].resolve()
    return (first if first.is_dir() or len(paths) == 1 else first.parent).name


def chain_warnings(chain: Chain | None, stations: Stations) -> list[str]:
    """The geophones' faults, each with the number of stacks that showed it."""
    found = chain.geophones if chain else []
    last, counts = {each.state: each for each in found}, Counter[str]()
    for each in found:
        counts.update(fault_sentences(stations.ids, stations.layout, last[each.state]))
    drifting = drift_sentences(next((each for each in found if each.drift_s is not None), None))
    return [
        *drifting,
        *(f"In {count} of {len(found)} stacks: {sentence}" for sentence, count in counts.items()),
    ]


def make_output_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made ({error.strerror}); choose another --out") from error


def write_files(folder: Path, texts: Mapping[str, str]) -> None:
    """A file of an earlier run, for which this one has no text, is removed."""
    for name, text in texts.items():
        try:
            if text:
                (folder / name).write_text(text, "utf-8")
            else:
                (folder / name).unlink(missing_ok=True)
        except OSError as error:
            raise InputError(
                f"{folder / name}: cannot be written ({error.strerror}); choose another --out"
            ) from error


def _is_news(note: str) -> bool:
    """The table that lies among the recordings is no stray file."""
    return TABLE not in note


def look_at(paths: Sequence[Path], reading: ReadOptions) -> Callable[[], RecordedChannels]:
    """For a station table that may need the recordings' ids."""
    return lambda: FileInventory(paths, reading=reading).recorded


def evenly_spaced(
    paths: Sequence[Path],
    reading: ReadOptions,
    pattern: str | None,
    spacing_m: float,
    road_xy_m: Floats | None,
) -> Stations:
    """The recordings' vertical channels as a line along x, in the order in which people count."""
    places = recorded_line(FileInventory(paths, reading=reading), pattern, spacing_m)
    if len(places.ids) < FEWEST_GEOPHONES:
        raise InputError(
            f"{paths[0]}: holds only {', '.join(places.ids)}; give the files of {FEWEST_GEOPHONES} or more geophones"
        )
    return Stations(tuple(places.ids), Layout(places.xy_m, 0, road_xy_m))


def check_band(band_hz: Band | None) -> None:
    if band_hz and not LOWEST_HZ <= band_hz[0] <= band_hz[1] / NARROWEST_RATIO < math.inf:
        raise InputError(
            f"--band {band_hz[0]:g} {band_hz[1]:g} cannot give a curve; start it at {LOWEST_HZ:g} Hz or more, and "
            f"end it at {NARROWEST_RATIO:g} times that or more, or leave it out"
        )


def better_band(given: Band, found: Band) -> str:
    return (
        "These data hold a surface wave at {:g} to {:g} Hz, and the band is {:g} to {:g} Hz; leave out --band."
    ).format(*found, *given)
