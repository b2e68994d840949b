"""What a stack needs of each channel: its windows' spectra, and its levels. Only workers import this."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from surfwave.arrays import Complexes, Flags, Floats
from surfwave.interferometry.settings import StackSettings
from surfwave.interferometry.stacking import frequencies_to_cut
from surfwave.interferometry.windows import Windows, cut_windows, window_step
from surfwave.layout import Layout
from surfwave.quality.levels import Levels, judge_levels, measure_levels
from vswatch.archive.block import Block, block_rate_hz, read_block
from vswatch.archive.extract import Extract
from vswatch.formats.miniseed import SAME_RATE
from vswatch.pipeline.parts import Parts, SavedHead
from vswatch.times import SECOND

# Each part reads this far past its windows, which covers the filter for any channel of 2.5 samples/s or more.
GUARD_S = 5


class _Digest(NamedTuple):
    """Of one part. `spectra` are [frequency, channel, window], and the rest are [channel, ...]."""

    spectra: Complexes
    present: Flags
    extremes: Floats
    level_db: Floats
    valid_samples: Floats
    clipped_share: Floats
    limits: Floats
    top_hz: Floats


@dataclass(frozen=True, eq=False)
class Digester:
    frequency_hz: Floats
    top_hz: float
    stack_ns: int

    @staticmethod
    def of(layout: Layout, settings: StackSettings, stack_ns: int) -> "Digester":
        return Digester(frequencies_to_cut(layout, settings), settings.band_hz[1], stack_ns)

    def whole(self, parts: Parts) -> tuple[Windows, tuple[str, ...]]:
        """The stack's windows, less those of faulty geophones, and each geophone's state."""
        if parts.tail is None:
            digest = self._digest(read_block(parts.head, self.top_hz), slice(None))
        else:
            head = self._saved_head(parts.head, parts.saved) or self._head(parts.head)
            digest = _joined(head, self._tail(parts.tail, parts.head, head))
        states = judge_levels(Levels(digest.extremes, digest.level_db), digest.clipped_share)
        _leave_out(digest, np.array(states) != "ok")
        return Windows(self.frequency_hz, digest.spectra, digest.present, self._step / self._rate_hz), states

    def save_head(self, head: Extract, path: Path) -> None:
        """The file is never synced: only the running daemon knows what it holds, so no restart reads it."""
        digest = self._head(head)
        with path.open("wb") as file:
            for array in digest:
                np.save(file, array)

    @property
    def _rate_hz(self) -> int:
        return int(block_rate_hz(self.top_hz))

    @property
    def _step(self) -> int:
        return window_step(self._rate_hz, self.frequency_hz)

    def _seam(self, head: Extract) -> int:
        """The sample at which the tail's first window begins, half a window before the head's last ends."""
        length = (head.end_ns - head.start_ns) * self._rate_hz // SECOND
        return ((length - GUARD_S * self._rate_hz) // self._step - 1) * self._step

    def _head(self, head: Extract) -> _Digest:
        return self._digest(read_block(head, self.top_hz), slice(self._seam(head) + self._step))

    def _saved_head(self, head: Extract, saved: SavedHead | None) -> _Digest | None:
        if saved is None or (digest := _load(saved.path)) is None:
            return None
        if outdated := list(saved.outdated):
            anew = self._head(replace(head, channels=tuple(head.channels[n] for n in outdated)))
            digest.spectra[:, outdated] = anew.spectra
            for array, rows in zip(digest[1:], anew[1:], strict=True):
                array[outdated] = rows
        return digest

    def _tail(self, tail: Extract, head: Extract, before: _Digest) -> _Digest:
        start_ns = head.start_ns + self._seam(head) * SECOND // self._rate_hz - GUARD_S * SECOND
        block = read_block(replace(tail, start_ns=start_ns), self.top_hz, before.limits)
        digest = self._digest(block, slice(GUARD_S * self._rate_hz, None))
        # A block leaves out what a channel sampled more slowly than it did for most of the time.
        _leave_out(digest, digest.top_hz < before.top_hz * (1 - SAME_RATE))
        return digest

    def _digest(self, block: Block, kept: slice) -> _Digest:
        samples, valid = block.samples[:, kept], block.valid[:, kept]
        levels = measure_levels(samples, valid, block.rate_hz, self.stack_ns * self._rate_hz // SECOND)
        counts = np.array([np.count_nonzero(row) for row in valid], float)
        # The block is ours alone, and a mask of its own would be as large again.
        np.greater(valid, block.clipped[:, kept], out=valid)
        windows = cut_windows(samples, valid, block.rate_hz, self.frequency_hz)
        return _Digest(
            windows.spectra, windows.present, *levels, counts, block.clipped_share, block.limits, block.top_hz
        )


def _load(path: Path) -> _Digest | None:
    with suppress(OSError, ValueError, EOFError), path.open("rb") as file:
        # The spectra are copied when the tail joins them, so they need no copy before that.
        spectra = np.load(path, mmap_mode="c")
        file.seek(spectra.offset + spectra.nbytes)
        return _Digest(np.asarray(spectra), *(np.load(file) for _ in _Digest._fields[1:]))
    return None


def _leave_out(digest: _Digest, channels: Flags) -> None:
    digest.spectra[:, channels], digest.present[channels] = 0, False


def _joined(head: _Digest, tail: _Digest) -> _Digest:
    valid = head.valid_samples + tail.valid_samples
    clipped = head.clipped_share * head.valid_samples + tail.clipped_share * tail.valid_samples
    return _Digest(
        np.concatenate([head.spectra, tail.spectra], axis=2),
        np.hstack([head.present, tail.present]),
        np.hstack([head.extremes, tail.extremes]),
        np.hstack([head.level_db, tail.level_db]),
        valid,
        clipped / np.maximum(valid, 1),
        tail.limits,
        np.maximum(head.top_hz, tail.top_hz),
    )
