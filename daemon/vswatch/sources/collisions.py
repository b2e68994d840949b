"""Finding traces that claim one channel at one time, but hold different samples."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import BinaryIO, NamedTuple

import numpy as np

from vswatch.formats.miniseed import SAME_RATE, RecordError, Trace, decode, holds_samples, joins
from vswatch.formats.miniseed_headers import scan_in_chunks
from vswatch.times import MINUTE, SECOND

# An overlap shorter than this, and than this share of the shorter trace, is a rounded stamp, a step of the
# clock or a damaged record. The archive masks it.
LONGEST_ORDINARY_NS, LARGEST_ORDINARY_SHARE = 2 * MINUTE, 1 / 3
# So much of two miniSEED files is compared, from the middle of their overlap.
COMPARED_NS = 10 * SECOND
_NO_GAP_NS = SECOND // 10


class FileSpan(NamedTuple):
    """A time for which a file holds a channel. `trace` is its place in a recorder's file, and 0 in miniSEED."""

    channel: str
    start_ns: int
    end_ns: int
    path: str
    trace: int = 0


def runs_in_miniseed(path: str, file: BinaryIO) -> list[FileSpan]:
    runs: list[FileSpan] = []
    latest: dict[str, int] = {}
    for _, _, found in scan_in_chunks(file):
        held = holds_samples(found.headers)
        number, start_ns, end_ns = (found.headers[name][held] for name in ("channel", "start_ns", "end_ns"))
        if not len(number):
            continue
        order = np.lexsort((start_ns, number))
        number, start_ns, end_ns = number[order], start_ns[order], end_ns[order]
        firsts = np.flatnonzero(
            np.r_[True, (np.diff(number) != 0) | (start_ns[1:] > end_ns[:-1] + _NO_GAP_NS)]
        )
        for first, last_ns in zip(firsts, np.maximum.reduceat(end_ns, firsts).tolist(), strict=True):
            run = FileSpan(found.channels[number[first]], int(start_ns[first]), last_ns, path)
            before = latest.get(run.channel)
            if before is not None and abs(run.start_ns - runs[before].end_ns) <= _NO_GAP_NS:
                runs[before] = runs[before]._replace(end_ns=run.end_ns)
            else:
                latest[run.channel] = len(runs)
                runs.append(run)
    return runs


def excerpts_of_miniseed(file: BinaryIO, wanted: Sequence[FileSpan]) -> dict[FileSpan, Trace]:
    """Unbroken samples from the start of each wanted run, unless the records there are damaged."""
    excerpts: dict[FileSpan, Trace] = {}
    for _, chunk, found in scan_in_chunks(file):
        for run in wanted:
            if run in excerpts or run.channel not in found.channels:
                continue
            own = found.headers[found.headers["channel"] == found.channels.index(run.channel)]
            own = own[holds_samples(own) & (own["end_ns"] > run.start_ns) & (own["start_ns"] < run.end_ns)]
            if len(own):
                own = own[: int(np.r_[joins(own), False].argmin()) + 1]
                try:
                    samples = decode(chunk, own)
                except RecordError:
                    continue
                excerpts[run] = Trace(run.channel, int(own["start_ns"][0]), float(own["rate_hz"][0]), samples)
    return excerpts


def find_collision(
    runs: Iterable[FileSpan], excerpts: Callable[[str, Sequence[FileSpan]], dict[FileSpan, Trace]]
) -> tuple[FileSpan, FileSpan] | None:
    """The first two runs that collide. `excerpts` reads, from one file, samples within each of some runs."""
    by_files = defaultdict[tuple[str, str], list[tuple[FileSpan, FileSpan]]](list)
    for first, second in _long_overlaps(runs):
        by_files[first.path, second.path].append((first, second))
    for (first_path, second_path), pairs in by_files.items():
        middles = [_middles(*pair) for pair in pairs]
        these = excerpts(first_path, [first for first, _ in middles])
        those = excerpts(second_path, [second for _, second in middles])
        for pair, (first, second) in zip(pairs, middles, strict=True):
            if first in these and second in those and _differ(these[first], those[second]):
                return pair
    return None


def _long_overlaps(runs: Iterable[FileSpan]) -> Iterator[tuple[FileSpan, FileSpan]]:
    """For each two traces that overlap by more than is ordinary, the runs that overlap most.

    A run is held only against the earlier one that reaches furthest, so that many copies cost linear time.
    """
    held_ns = Counter[tuple[str, str, int]]()
    overlaps = defaultdict[tuple[tuple[str, str, int], ...], list[tuple[int, FileSpan, FileSpan]]](list)
    furthest = None
    for run in sorted(runs):
        held_ns[_owner(run)] += run.end_ns - run.start_ns
        if furthest is None or furthest.channel != run.channel:
            furthest = run
        elif run.start_ns < furthest.end_ns and _owner(run) != _owner(furthest):
            shared_ns = min(run.end_ns, furthest.end_ns) - run.start_ns
            overlaps[tuple(sorted(map(_owner, (furthest, run))))].append((shared_ns, furthest, run))
        furthest = run if run.end_ns > furthest.end_ns else furthest
    for owners, found in overlaps.items():
        ordinary_ns = min(LONGEST_ORDINARY_NS, *(LARGEST_ORDINARY_SHARE * held_ns[one] for one in owners))
        if sum(shared_ns for shared_ns, _, _ in found) > ordinary_ns:
            yield max(found)[1:]


def _owner(run: FileSpan) -> tuple[str, str, int]:
    return run.channel, run.path, run.trace


def _middles(first: FileSpan, second: FileSpan) -> tuple[FileSpan, FileSpan]:
    end_ns = min(first.end_ns, second.end_ns)
    start_ns = max(second.start_ns, (second.start_ns + end_ns - COMPARED_NS) // 2)
    end_ns = min(end_ns, start_ns + COMPARED_NS)
    return first._replace(start_ns=start_ns, end_ns=end_ns), second._replace(start_ns=start_ns, end_ns=end_ns)


def _differ(first: Trace, second: Trace) -> bool:
    if abs(first.rate_hz - second.rate_hz) > SAME_RATE * first.rate_hz:
        return True
    later = round((second.start_ns - first.start_ns) * first.rate_hz / SECOND)
    these, those = first.samples[max(later, 0) :], second.samples[max(-later, 0) :]
    shared = min(len(these), len(those))
    return not np.array_equal(these[:shared], those[:shared], equal_nan=True)
