"""An array's recording, read stack by stack as the daemon reads it, for the commands that need no site."""

import math
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from surfwave.arrays import Floats
from surfwave.geometry.layout import Layout
from surfwave.interferometry.settings import NARROWEST_RATIO
from surfwave.waveforms.block import STACK_NS, Waveforms
from surfwave.workflows.band import LOWEST_HZ, Band
from surfwave.workflows.intervals import recording_band
from vswatch.archive.archive import Archive
from vswatch.archive.extract import Extract
from vswatch.commands.init.recorded import recorded_line
from vswatch.config.stations import FEWEST_GEOPHONES, Stations
from vswatch.errors import InputError
from vswatch.formats.miniseed import SAME_RATE
from vswatch.pipeline.band import interval_of, read_screened, span_and_rate
from vswatch.sources.files import FileSource
from vswatch.sources.read_options import ReadOptions
from vswatch.sources.recordings import FileInventory
from vswatch.terminal import progress_bar

TABLE = "stations.csv"


@dataclass(frozen=True, eq=False)
class Recording:
    """`stacks` lie on disk, and only one is in memory at a time. `notes` tell what was skipped or assumed."""

    name: str
    stations: Stations
    stacks: Sequence[Extract]
    notes: Sequence[str]

    @property
    def span_ns(self) -> tuple[int, int]:
        return span_and_rate(self.stacks[0])[0], span_and_rate(self.stacks[-1])[1]

    def band(self) -> Band:
        """Raises NotMeasurableError where no stack gives one."""
        return recording_band(map(interval_of, self.stacks), self.stations.layout, self.stations.sensors)

    def records(self, top_hz: float) -> Iterator[tuple[Waveforms, tuple[str, ...]]]:
        """Each stack's samples, less those of faulty geophones, and each geophone's state."""
        with progress_bar(f"Stacking {self.name}") as progress:
            for done, stack in enumerate(self.stacks):
                progress(done, len(self.stacks))
                record, states, valid_hz = read_screened(stack, top_hz, self.stations.sensors)
                if 0 < valid_hz < top_hz * (1 - SAME_RATE):
                    raise InputError(
                        f"{self.name}: is sampled too slowly for {top_hz:g} Hz; "
                        f"pass a --band that ends at {int(valid_hz)} Hz or lower"
                    )
                if valid_hz or len(self.stacks) == 1:
                    yield record, states


@contextmanager
def open_recording(
    name: str, paths: Sequence[Path], stations: Stations, reading: ReadOptions | None = None
) -> Iterator[Recording]:
    """Sort the files' records into a temporary archive, which is as large as they are."""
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
        stacks = [archive.extract(start_ns, start_ns + STACK_NS) for start_ns in starts_ns]
        yield Recording(name, stations, stacks, [*filter(_is_news, files.notes), *notes])


def _is_news(note: str) -> bool:
    """The table that lies among the recordings is no stray file."""
    return TABLE not in note


def evenly_spaced(
    paths: Sequence[Path], reading: ReadOptions, spacing_m: float, road_xy_m: Floats | None
) -> Stations:
    """The recordings' vertical channels as a line along x, in the order in which people count."""
    places = recorded_line(FileInventory(paths, reading=reading), None, spacing_m)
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
