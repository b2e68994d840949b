"""Nodes' own files among the recordings: each under its id in the table, and as miniSEED a piece at a time."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

from vswatch.errors import InputError
from vswatch.formats.miniseed import RecordError, Trace, encode
from vswatch.formats.recorders.nodes import FilePiece, NodeFile
from vswatch.sources.collisions import FileSpan
from vswatch.sources.node_names import name_nodes
from vswatch.sources.recording_files import CONVERTED_RECORD_BYTES, RecordingFile

# No miniSEED record begins so.
_DEFACED = b"\xff" * 8


def with_pieces(recording: RecordingFile, file: NodeFile, notes: list[str]) -> RecordingFile:
    """SEG-D also gains its runs here, which have no id yet."""
    pieces: list[FilePiece] = []
    with file.opened() as opened:
        try:
            pieces.extend(file.pieces(opened) if file.vertical else ())
        except EOFError as error:
            notes.append(
                f"{recording.path}: is damaged or cut short at byte {error}, and is read up to there"
            )
    runs = recording.runs or [FileSpan("", one.start_ns, one.end_ns, recording.path) for one in pieces]
    return replace(
        recording, runs=runs, pieces=pieces, start_ns=min((run.start_ns for run in runs), default=0)
    )


def named(
    found: Sequence[RecordingFile], table: Sequence[str], period_ns: tuple[int, int]
) -> list[RecordingFile]:
    """Of a node only the vertical is kept. MiniSEED that keeps its own id is read like any other."""
    names = name_nodes({one.node.node for one in found if one.node}, table)
    kept = []
    for one in found:
        if not (file := one.node) or (one.is_miniseed and names[file.node] == file.node.label):
            kept.append(replace(one, node=None))
            continue
        channel, own = names[file.node], ("", file.node.label) if file.vertical else ()
        if runs := [run._replace(channel=channel) for run in one.runs if run.channel in own]:
            pieces = with_pieces(one, file, []).pieces if one.is_miniseed else one.pieces
            pieces = [each for each in pieces if each.start_ns < period_ns[1] and each.end_ns > period_ns[0]]
            kept.append(replace(one, runs=runs, pieces=pieces))
    if not kept:
        raise InputError(
            "the nodes' files hold no whole trace of a vertical component; give SmartSolo's files whose names end "
            "in Z, or Fairfield's with component 2"
        )
    return kept


def split(recording: RecordingFile) -> list[RecordingFile]:
    """Each piece as a recording, so that it is converted only when its time comes. Gzip cannot be read so."""
    if not recording.node or recording.packed:
        return [recording]
    return [
        replace(recording, start_ns=piece.start_ns, size=piece.size, pieces=[piece])
        for piece in recording.pieces
    ]


def records(recording: RecordingFile, file: NodeFile, downward: Collection[str]) -> Iterator[bytes]:
    """What is damaged is passed on defaced, so that the archive counts it, and takes it for no other channel's."""
    channel = recording.runs[0].channel
    turned = file.node.points_down and channel in downward
    with file.opened() as opened:
        for piece in recording.pieces:
            traces, damaged = file.read(opened, piece)
            for trace in traces:
                samples = -trace.samples if turned else trace.samples
                try:
                    yield from encode(
                        channel, trace.start_ns, trace.rate_hz, samples, record_bytes=CONVERTED_RECORD_BYTES
                    )
                except RecordError:
                    yield _DEFACED
            yield from (_DEFACED + data[len(_DEFACED) :] for data in damaged)


def excerpts(recording: RecordingFile, file: NodeFile, wanted: Sequence[FileSpan]) -> dict[FileSpan, Trace]:
    with file.opened() as opened:
        return {
            run: trace
            for run in wanted
            for piece in recording.pieces
            if piece.start_ns <= run.start_ns < piece.end_ns
            for trace in file.read(opened, piece)[0]
            if trace.start_ns <= run.start_ns
        }
