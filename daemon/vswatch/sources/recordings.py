"""Finding the recordings among files and folders, and looking them over before any is stored."""

import os
import re
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from vswatch.config.epochs import RecordedChannels
from vswatch.errors import InputError
from vswatch.formats.channel_ids import UNNAMED_NODE, in_counting_order, listed, station_code
from vswatch.formats.clock import from_zone
from vswatch.formats.miniseed import RecordError, Trace, encode
from vswatch.formats.recorders.columns import read_columns
from vswatch.formats.recorders.dates import DAY_FIRST, DatedFile, choose_order
from vswatch.formats.recorders.read import open_unpacked, read_recording
from vswatch.formats.recorders.trace import RecordedTrace
from vswatch.formats.text import LARGEST_TEXT_BYTES
from vswatch.sources import node_files
from vswatch.sources.channel_names import (
    compare_with_table,
    is_lone,
    name_traces,
)
from vswatch.sources.collisions import FileSpan, excerpts_of_miniseed, find_collision
from vswatch.sources.read_options import ALL_TIME, ReadOptions
from vswatch.sources.recording_files import (
    CONVERTED_RECORD_BYTES,
    FORMATS,
    TEXT,
    NotDataError,
    RecordingFile,
    files_in,
    identify,
)
from vswatch.times import SECOND, format_time

MOST_NOTES = 20
_NODE_LOG = re.compile(r"\.(?:log|ini|xml|txt|header|dld): ", re.IGNORECASE)


class FileInventory:
    """The recordings in order of time, their `channels` in counting order, and `notes` on what was assumed.

    `table` has the station table's ids, if there is one yet. Raises InputError for what cannot be stored.
    """

    def __init__(
        self, paths: Sequence[Path], table: Sequence[str] = (), reading: ReadOptions | None = None
    ) -> None:
        self._table, self._reading, self._date_order = table, reading or ReadOptions(), DAY_FIRST
        self.notes: list[str] = []
        self._dips_deg: dict[str, float] = {}
        found = [
            recording
            for path in dict.fromkeys(paths)
            for recording in (self._in_folder(path) if path.is_dir() else [self._with_runs(identify(path))])
        ]
        if len(self.notes) > MOST_NOTES:
            self.notes[MOST_NOTES:] = [f"and {len(self.notes) - MOST_NOTES} more notes like these"]
        self.period_ns = self._reading.period_ns
        found = self._within_period(list(self._dated(found)))
        self._serials = {one.node.node.serial for one in found if one.node}
        found = node_files.named(found, table, self.period_ns)
        self.recordings = sorted(found, key=lambda recording: recording.start_ns)
        self._by_path = {recording.path: recording for recording in self.recordings}
        self.channels = in_counting_order({run.channel for one in self.recordings for run in one.runs})
        self._refuse_idle_patterns()
        self._refuse_collisions()
        self._note_assumptions()
        if table:
            self.notes += compare_with_table(self.channels, table, of_nodes=bool(self._serials))

    @property
    def recorded(self) -> RecordedChannels:
        runs = [run for recording in self.recordings for run in recording.runs]
        period_ns = min(run.start_ns for run in runs), max(run.end_ns for run in runs)
        return RecordedChannels(
            [one for one in self.channels if one.count(".") == 3], self._dips_deg, period_ns, self._serials
        )

    def in_pieces(self) -> list[RecordingFile]:
        """What is to be read, in order of time: whole files, and the pieces of the table's nodes."""
        parts = [
            part
            for one in self.recordings
            if not one.node or not self._table or one.runs[0].channel in self._table
            for part in node_files.split(one)
        ]
        return sorted(parts, key=lambda part: part.start_ns)

    def traces_of(self, recording: RecordingFile) -> list[RecordedTrace]:
        """The traces of any file but miniSEED and a node's, each with its id. They may still have no time."""
        path, traces = Path(recording.path), self._read(recording)
        firsts = (first for pattern, first in self._reading.first_channels.items() if path.match(pattern))
        ids = name_traces(path, traces, self._table, next(firsts, None), is_text=recording.format == TEXT)
        return [replace(trace, channel=channel) for trace, channel in zip(traces, ids, strict=True)]

    def write_miniseed(self, recording: RecordingFile, out: BinaryIO) -> None:
        if recording.node:
            out.writelines(node_files.records(recording, recording.node, self._reading.downward))
            return
        if recording.is_miniseed:
            with open_unpacked(Path(recording.path)) as file:
                shutil.copyfileobj(file, out)
            return
        for trace in self.traces_of(recording):
            out.writelines(self._encode(recording, trace))

    def _in_folder(self, folder: Path) -> list[RecordingFile]:
        """Text counts only where there is nothing else: beside other recordings it is a log or an export."""
        found, strays = [], []
        for path in files_in(folder):
            try:
                found.append(identify(path))
            except NotDataError as error:
                strays.append(str(error).rpartition(";")[0])
        if any(one.format != TEXT for one in found):
            strays += [f"{one.path}: is text beside other recordings" for one in found if one.format == TEXT]
            found = [one for one in found if one.format != TEXT]
        if not found:
            example = f" ({strays[0]})" if strays else ""
            raise InputError(f"{folder}: holds no {FORMATS} or text recording{example}; check the path")
        # Each node leaves its logs.
        if any(one.node for one in found) and (logs := [one for one in strays if _NODE_LOG.search(one)]):
            strays = [one for one in strays if one not in logs]
            self.notes.append(f"skipped {len(logs)} logs and raw files of nodes in {folder}")
        self.notes += [f"skipped {stray}" for stray in strays]
        return [self._with_runs(recording) for recording in found]

    def _with_runs(self, recording: RecordingFile) -> RecordingFile:
        if recording.node and not recording.is_miniseed:
            return node_files.with_pieces(recording, recording.node, self.notes)
        if recording.is_miniseed:
            return recording
        traces, runs = self.traces_of(recording), []
        for place, trace in enumerate(traces):
            # Encoding no samples tries the id, the time and the rate.
            self._encode(recording, replace(trace, samples=trace.samples[:0]))
            start_ns = self._start_ns(trace)
            end_ns = start_ns + round(len(trace.samples) / trace.rate_hz * SECOND)
            runs.append(FileSpan(trace.channel or "", start_ns, end_ns, recording.path, place))
            if trace.dip_deg is not None:
                self._dips_deg[trace.channel or ""] = trace.dip_deg
        timeless = any(trace.start_ns is None for trace in traces)
        start_ns = min(run.start_ns for run in runs)
        return replace(
            recording,
            start_ns=start_ns,
            runs=runs,
            date=traces[0].date,
            timeless=timeless,
            local_time=not timeless and traces[0].clock == "local",
        )

    def _within_period(self, found: Sequence[RecordingFile]) -> list[RecordingFile]:
        (begin_ns, end_ns), runs = self.period_ns, [run for one in found for run in one.runs]
        kept = []
        for one in found:
            inside = [
                run._replace(start_ns=max(run.start_ns, begin_ns), end_ns=min(run.end_ns, end_ns))
                for run in one.runs
                if run.start_ns < end_ns and run.end_ns > begin_ns
            ]
            kept += [replace(one, runs=inside)] if inside else []
        if runs and not kept:
            raise InputError(
                f"the recordings run {_span(runs)}, and hold nothing within --from and --to; "
                "give those in UTC or with their zone, as in 2026-03-02T14:30+09:00"
            )
        return kept

    def _read(self, recording: RecordingFile) -> list[RecordedTrace]:
        path = Path(recording.path)
        if recording.format != TEXT:
            return read_recording(path)
        with open_unpacked(path) as file:
            if file.seek(0, os.SEEK_END) > LARGEST_TEXT_BYTES:
                raise InputError(
                    f"{path}: is text of over {LARGEST_TEXT_BYTES >> 20} MiB; convert it to miniSEED"
                )
            file.seek(0)
            return read_columns(path, file.read(), self._reading.rate_hz)

    def _start_ns(self, trace: RecordedTrace) -> int:
        if trace.start_ns is None:
            return self._reading.start_ns or 0
        clock_ns = trace.start_ns + (trace.date.shift_ns(self._date_order) if trace.date else 0)
        return (
            from_zone(clock_ns, self._reading.zone)
            if self._reading.zone and trace.clock != "utc"
            else clock_ns
        )

    def _as_stored(self, recording: RecordingFile, trace: RecordedTrace) -> Trace:
        # Gain is of no account to phase, but its sign is.
        turned = trace.points_down and trace.channel not in self._reading.downward
        samples = trace.samples * -1.0 if (trace.scale < 0) != turned else trace.samples
        # Counts pack into a quarter of the room that their text is read into.
        if recording.format == TEXT and np.all(np.abs(samples) < 2**31) and not np.any(samples % 1):
            samples = samples.astype(np.int32)
        return Trace(trace.channel or "", self._start_ns(trace), trace.rate_hz, samples)

    def _encode(self, recording: RecordingFile, trace: RecordedTrace) -> list[bytes]:
        one = self._as_stored(recording, trace)
        try:
            return encode(
                one.channel, one.start_ns, one.rate_hz, one.samples, record_bytes=CONVERTED_RECORD_BYTES
            )
        except RecordError as error:
            raise InputError(f"{recording.path}: trace {trace.number}: {error}") from error

    def _dated(self, found: Sequence[RecordingFile]) -> Iterator[RecordingFile]:
        """The recordings once the whole batch has settled the order of day and month."""
        files = [
            DatedFile(one.path, one.date, one.start_ns, max(run.end_ns for run in one.runs))
            for one in found
            if one.runs
        ]
        self._date_order, note = choose_order(files, self._reading.date_order)
        self.notes += [note] if note else []
        for one in found:
            shift_ns = one.date.shift_ns(self._date_order) if one.date else 0
            runs = [r._replace(start_ns=r.start_ns + shift_ns, end_ns=r.end_ns + shift_ns) for r in one.runs]
            yield replace(one, start_ns=one.start_ns + shift_ns, runs=runs)

    def _note_assumptions(self) -> None:
        timeless = [one.path for one in self.recordings if one.timeless]
        if timeless and self._reading.start_ns is None:
            others = f", like {len(timeless) - 1} more," if len(timeless) > 1 else ""
            self.notes.append(
                f"{timeless[0]}: has no start time that can be read{others} and is taken to begin at "
                f"{format_time(0)}; pass --start TIME to set one"
            )
        if not self._reading.zone and (
            local := next((one for one in self.recordings if one.local_time), None)
        ):
            self.notes.append(
                f"{local.path}: its header says that its times are not UTC, but not their time zone, and they are "
                "taken as UTC; pass --time-zone, as in Asia/Seoul"
            )
        own = [run for one in self.recordings if one.node for run in one.runs if run.channel in self._table]
        if own and self.period_ns == ALL_TIME:
            self.notes.append(
                f"the nodes' files run {_span(own)}; if the nodes were elsewhere for some of that time, "
                "pass --from and --to"
            )
        if text := next((one for one in self.recordings if one.format == TEXT and len(one.runs) > 1), None):
            first, second, last = (text.runs[column].channel for column in (0, 1, -1))
            self.notes.append(f"{text.path}: its channels are read as {first}, {second} and so on to {last}")

    def _refuse_idle_patterns(self) -> None:
        for pattern in self._reading.first_channels:
            if not any(
                Path(one.path).match(pattern) for one in self.recordings if not (one.is_miniseed or one.node)
            ):
                raise InputError(
                    f"--first-channel {pattern}: matches no file whose channels are numbered; "
                    f"write it like {Path(self.recordings[0].path).name}, with * for what varies"
                )

    def _refuse_collisions(self) -> None:
        """Channels outside the table are never stored, so they may collide, unless the table fits none."""
        wanted = set(self._table) & set(self.channels) or set(self.channels)
        runs = (run for one in self._by_path.values() for run in one.runs if run.channel in wanted)
        if collision := find_collision(runs, self._excerpts):
            first, second = collision
            both = f"{first.path} and {second.path}"
            if first.path == second.path:
                both = f"{first.path}: traces {first.trace + 1} and {second.trace + 1}"
            raise InputError(
                f"{both} hold different samples for {listed([first.channel])} at {format_time(second.start_ns)}; "
                + self._mend(first, second)
            )

    def _excerpts(self, path: str, wanted: Sequence[FileSpan]) -> dict[FileSpan, Trace]:
        recording = self._by_path[path]
        if recording.node:
            return node_files.excerpts(recording, recording.node, wanted)
        if recording.is_miniseed:
            with open_unpacked(Path(path)) as file:
                return excerpts_of_miniseed(file, wanted)
        traces = self.traces_of(recording)
        return {run: self._as_stored(recording, traces[run.trace]) for run in wanted}

    def _mend(self, first: FileSpan, second: FileSpan) -> str:
        recording, name = self._by_path[second.path], Path(second.path).name
        if first.path == second.path:
            return "give each of its records its own start time, and each channel its own number or heading"
        if recording.node or station_code(second.channel) == UNNAMED_NODE:
            return (
                "if they are of two nodes, keep each one's files in a folder named by its serial number, and name "
                "the nodes by serial number in the station table; otherwise leave one out"
            )
        in_turn = (
            "they state no start time, so read them one at a time, each with its own --start TIME"
            if recording.timeless
            else "mend their start times, or leave one out"
        )
        traces = [] if recording.is_miniseed else self._read(recording)
        if is_lone(traces):
            example = (station_code(self._table[0]) if self._table else "G01") + Path(name).suffix
            apart = (
                f"they have no station codes, so name each geophone's file after its code, as in {example}"
            )
        elif recording.is_miniseed or traces[0].channel:
            apart = "if they are of two geophones, give each its own codes in the headers"
        else:
            count = len({run.channel for run in self._by_path[first.path].runs})
            apart = (
                f"if two recorders both count from 1, pass --first-channel 'PATTERN={count + 1}', "
                f"where PATTERN matches the second one's files, such as {name}"
            )
        return f"{apart}. If one was recorded after the other, {in_turn}"


def _span(runs: Sequence[FileSpan]) -> str:
    first, last = min(run.start_ns for run in runs), max(run.end_ns for run in runs)
    return f"from {format_time(first // SECOND * SECOND)} to {format_time(last // SECOND * SECOND)}"
