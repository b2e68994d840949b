"""What the API answers about the evidence itself. The archive is only read, a minute of one geophone at a time."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from vswatch.archive.archive import Archive
from vswatch.archive.block import read_series
from vswatch.archive.extract import Extract
from vswatch.errors import InputError
from vswatch.formats.miniseed_headers import scan
from vswatch.store.history import geophone_state, stored_span
from vswatch.store.products import GEOPHONES
from vswatch.store.reader import LATEST_NS
from vswatch.store.rows import StackRow
from vswatch.store.setup import Setup
from vswatch.times import DAY, HOUR, MINUTE, SECOND, format_time
from vswatch.views import summaries
from vswatch.views.documents import Json, number, numbers
from vswatch.web.queries import NotFoundError, Query, expired_parts, why_no_spectra
from vswatch.web.samples import UnbrokenSamples, envelope, power_spectrum, quiet_and_loud_db, runs_within

LONGEST_WINDOW_S = 60
DEFAULT_COLUMNS, MOST_COLUMNS = 500, 2000
MOST_TRACES = 128
DEFAULT_MINUTES, MOST_MINUTES = 144, 288
# Records are read by whole minutes, and a window may touch three: this is 5000 plain 32-bit samples a second.
MOST_GEOPHONE_BYTES = 4_000_000
MOST_REQUEST_BYTES = 256_000_000
# The picture has about as many columns as this.
MOST_IMAGE_FREQUENCIES = 300


@dataclass
class _Reader:
    """`ids` are in order of line and position, and `newest_ns` is the whole second that most geophones have reached.

    `stack` is the last that began by the time that is read, and `array` holds its geophones.
    """

    archive: Archive
    ids: Sequence[str]
    newest_ns: int
    stack: StackRow | None
    array: Json = field(default_factory=dict)
    read_bytes: int = 0

    def runs(self, extract: Extract, row: int = 0) -> list[UnbrokenSamples]:
        files = extract.channels[row]
        assert not isinstance(files, bytes)
        size = sum(end - begin for file in files for begin, end in file.ranges)
        self.read_bytes += size
        if size > MOST_GEOPHONE_BYTES:
            raise InputError(
                f"one geophone's records of that time fill {size / 1e6:.0f} MB, and at most "
                f"{MOST_GEOPHONE_BYTES / 1e6:.0f} MB are read; open the archive's day files in another program"
            )
        if self.read_bytes > MOST_REQUEST_BYTES:
            raise InputError(f"this would read over {MOST_REQUEST_BYTES / 1e6:.0f} MB; lower limit or steps")
        if not size:
            return []
        records, window = extract.records(row), (extract.start_ns, extract.end_ns)
        return runs_within(read_series(records, scan(records).headers, *window), *window)


def traces(query: Query) -> Json:
    limit, offset = query.count("limit", MOST_TRACES, 1, MOST_TRACES), query.count("offset", 0, 0, 10**8)
    with _reading(query) as reader:
        ids, window = reader.ids[offset : offset + limit], _window(query, reader)
        extract = reader.archive.extract(*window, ids)
        found = [_trace(query, id_, reader.runs(extract, row), window) for row, id_ in enumerate(ids)]
        reason = None if any(each["rate_hz"] for each in found) else _why_no_samples(window, reader)
    more = offset + limit < len(reader.ids)
    following = query.following(to=format_time(window[1]), offset=str(offset + limit)) if more else None
    return _times(window, reader) | {"traces": found, "reason": reason, "next": following}


def geophone(query: Query) -> Json:
    with _reading(query) as reader:
        id_, window = _channel(query, reader), _window(query, reader)
        runs = reader.runs(reader.archive.extract(*window, [id_]))
        reason = None if runs else _why_no_samples(window, reader, id_)
    spectrum = power_spectrum(runs) if runs else None
    return _times(window, reader) | {
        "trace": _trace(query, id_, runs, window),
        "reason": reason,
        "spectrum": spectrum and {"frequency_hz": numbers(spectrum[0]), "power_db": numbers(spectrum[1], 1)},
    }


def noise(query: Query) -> Json:
    """A stack keeps each geophone's state, but its spectra are whitened. So the levels are sampled from the archive."""
    with _reading(query, of_its_time=False) as reader, query.results() as results:
        id_, stored = _channel(query, reader), stored_span(results)
        starts_ns = _sampled_minutes(
            query, stored[0] if stored else reader.newest_ns - HOUR, reader.newest_ns
        )
        states = [geophone_state(results, id_, start_ns) for start_ns in starts_ns]
        minutes = (reader.archive.extract(start_ns, start_ns + MINUTE, [id_]) for start_ns in starts_ns)
        levels_db = np.reshape([quiet_and_loud_db(reader.runs(minute)) for minute in minutes], (-1, 2))
    return {
        "id": id_,
        "time": [format_time(start_ns) for start_ns in starts_ns],
        "quiet_db": numbers(levels_db[:, 0], 1),
        "loud_db": numbers(levels_db[:, 1], 1),
        "state": states,
    }


def dispersion_image(query: Query) -> Json:
    """Of the rolling gather, as the stack's curve is. The first call loads part of SciPy."""
    from surfwave.dispersion import passive

    with query.results() as results:
        row = query.stack(results)
        summed, layout = results.rolling_stack(row), results.setup(row.setup_id).layout
        caution = expired_parts(results, row)
    if summed is None:
        raise NotFoundError(why_no_spectra(row, "rolling"))
    image = passive.dispersion_image(summed, layout)
    shown = slice(None, None, -(-len(image.frequency_hz) // MOST_IMAGE_FREQUENCIES))
    return {
        "frequency_hz": numbers(image.frequency_hz[shown]),
        "velocity_mps": numbers(image.velocity_mps, 1),
        "coherence": numbers(image.coherence[shown].T, 2),
        "seconds_used": number(summed.seconds_used),
        "caution": caution,
    }


@contextmanager
def _reading(query: Query, *, of_its_time: bool = True) -> Iterator[_Reader]:
    """The geophones are those of the time that is asked for, with their states, or else the newest."""
    with query.results() as results:
        to_ns = query.time_ns("to", LATEST_NS) if of_its_time else LATEST_NS
        stack = next(
            iter(results.stacks(to_ns=to_ns, limit=1, newest_first=True) or results.stacks(limit=1)), None
        )
        setup = stack and results.frame(stack.setup_id).setup
        geophones = results.get(GEOPHONES, stack.start_ns) if stack else None
    table = setup or query.site.read_stations()
    channels, layout = table.channels if isinstance(table, Setup) else table.ids, table.layout
    order = np.argsort(layout.position_m, kind="stable")
    rows = np.concatenate([order[np.isin(order, line)] for line in layout.lines] or [order])
    with Archive(query.folder, channels, writable=False) as archive:
        reader = _Reader(archive, [channels[row] for row in rows.tolist()], _newest_ns(archive), stack)
        # The last judgement holds while the next stack is gathered, and for no time before its own.
        end_ns = min(to_ns, reader.newest_ns)
        judged = stack and stack.start_ns < end_ns <= stack.end_ns + query.site.stack + query.site.lateness
        reader.array = summaries.array(channels, layout, geophones if judged else None)
        yield reader


def _newest_ns(archive: Archive) -> int:
    """The site's trusted time would not do: for hours after an outage, it stays behind the newest samples."""
    through_ns = sorted(archive.stored_through().values())
    if not through_ns:
        raise NotFoundError("no samples have been stored yet")
    delivering_ns = [each for each in through_ns if each >= through_ns[-1] - MINUTE]
    return delivering_ns[(len(delivering_ns) - 1) // 2] // SECOND * SECOND


def _channel(query: Query, reader: _Reader) -> str:
    if (id_ := query.parameters["id"]) not in reader.ids:
        raise NotFoundError(f"{id_[:80]!r} is not one of this site's geophones")
    return id_


def _window(query: Query, reader: _Reader) -> tuple[int, int]:
    to_ns = int(np.clip(query.time_ns("to", reader.newest_ns), 0, reader.newest_ns))
    return to_ns - query.count("seconds", LONGEST_WINDOW_S, 1, LONGEST_WINDOW_S) * SECOND, to_ns


def _times(window: tuple[int, int], reader: _Reader) -> Json:
    return {
        "from": format_time(window[0]),
        "to": format_time(window[1]),
        "newest": format_time(reader.newest_ns),
        "array": reader.array,
    }


def _why_no_samples(window: tuple[int, int], reader: _Reader, id_: str | None = None) -> str:
    """A stack that was measured once had records, so if none is left of its time, they have expired."""
    stack = reader.stack
    if stack and stack.state == "ok" and stack.start_ns < window[1] and window[0] < stack.end_ns:
        with_stack = reader.archive.extract(stack.start_ns, stack.end_ns, reader.ids)
        if not any(with_stack.channels):
            return "the raw records of that time have expired, which is no fault of the geophones"
    return f"no samples of that time are stored{' from this geophone' * bool(id_)}"


def _sampled_minutes(query: Query, oldest_ns: int, newest_ns: int) -> range:
    """The starts of whole minutes, on a grid that stays in place from one request to the next."""
    from_ns, to_ns = query.range_ns()
    to_ns = min(to_ns, newest_ns)
    from_ns = max(from_ns if "from" in query.parameters else to_ns - DAY, oldest_ns)
    steps = query.count("steps", DEFAULT_MINUTES, 1, MOST_MINUTES)
    step_ns = max(-((from_ns - to_ns) // (steps * MINUTE)), 1) * MINUTE
    return range(-(-from_ns // step_ns) * step_ns, to_ns - MINUTE + 1, step_ns)


def _trace(query: Query, id_: str, runs: Sequence[UnbrokenSamples], window: tuple[int, int]) -> Json:
    """The extremes count from the mean, as shares of the peak, which keeps them short in any unit."""
    columns = query.count("columns", DEFAULT_COLUMNS, 1, MOST_COLUMNS)
    if not runs:
        return {"id": id_} | dict.fromkeys(("rate_hz", "mean", "peak", "least", "most"))
    mean = float(np.concatenate([run.values for run in runs]).mean())
    extremes = envelope(runs, window[1] - window[0], columns) - mean
    peak = float(np.nanmax(np.abs(extremes)))
    least, most = numbers(extremes / (peak or 1))
    return {"id": id_, "rate_hz": runs[0].rate_hz, "mean": mean, "peak": peak, "least": least, "most": most}
