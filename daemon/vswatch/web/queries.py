"""What each route of the API answers. These read the disk, so they run off the event loop."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlencode

import numpy as np

from surfwave.interferometry.virtual import virtual_gather
from vswatch.config.settings import Config, SiteSettings
from vswatch.errors import InputError, VswatchError
from vswatch.store.history import read_history, read_status
from vswatch.store.images import view_road, why_no_image
from vswatch.store.products import GEOPHONES, SELECTION
from vswatch.store.reader import EARLIEST_NS, LATEST_NS, Results
from vswatch.store.rows import StackRow
from vswatch.times import SECOND, format_time, parse_time
from vswatch.views import documents
from vswatch.views.documents import Json
from vswatch.views.summaries import (
    _array,
    _dated,
    _open_alerts,
    _optional,
)

DEFAULT_PAGE, LARGEST_PAGE = 100, 1000
DEFAULT_STEPS, MOST_STEPS = 200, 500


class NotFoundError(VswatchError, LookupError):
    """The request is well formed, but what it names is not stored."""


@dataclass(frozen=True)
class Query:
    """A request about one site. `parameters` holds those of the path and of the query string."""

    config: Config
    site: SiteSettings
    parameters: Mapping[str, str]

    @property
    def folder(self) -> Path:
        return self.config.folder(self.site.name)

    @contextmanager
    def results(self) -> Iterator[Results]:
        with Results(self.folder) as results, results.snapshot():
            yield results

    def time_ns(self, name: str, default: int = 0) -> int:
        try:
            return parse_time(self.parameters[name][:64]) if name in self.parameters else default
        except InputError as error:
            raise InputError(f"{name}: {error}") from None

    def range_ns(self) -> tuple[int, int]:
        from_ns, to_ns = self.time_ns("from", EARLIEST_NS), self.time_ns("to", LATEST_NS)
        if from_ns >= to_ns:
            raise InputError("from is not before to; swap them")
        return from_ns, to_ns

    def count(self, name: str, default: int, least: int, most: int) -> int:
        text = self.parameters.get(name, str(default))
        if not (text.isdecimal() and len(text) < 10 and least <= int(text) <= most):
            raise InputError(f"{name}: {text[:20]!r} is not a whole number from {least} to {most}")
        return int(text)

    def choice(self, name: str, *choices: str) -> str:
        """The first choice is the default."""
        text = self.parameters.get(name, choices[0])
        if text not in choices:
            raise InputError(f"{name}: {text[:20]!r} is not known; choose from {', '.join(choices)}")
        return text

    def following(self, **changed: str) -> str:
        """This query with some parameters changed, as a relative URL."""
        kept = {name: value for name, value in self.parameters.items() if name != "site"}
        return "?" + urlencode(kept | changed)

    def stack(self, results: Results) -> StackRow:
        start_ns = self.time_ns("start")
        for row in results.stacks(start_ns, min(start_ns + 1, LATEST_NS)):
            return row
        raise NotFoundError(f"no stack starts at {format_time(start_ns)}")


def stacks(query: Query) -> Json:
    limit = query.count("limit", DEFAULT_PAGE, 1, LARGEST_PAGE)
    newest_first = query.choice("order", "newest", "oldest") == "newest"
    with query.results() as results:
        rows = results.stacks(*query.range_ns(), limit=limit + 1, newest_first=newest_first)
    following = None
    if len(rows) > limit:
        edge = {"to": rows[-2]} if newest_first else {"from": rows[-1]}
        following = query.following(**{name: format_time(row.start_ns) for name, row in edge.items()})
    return {"stacks": [documents.stack(row) for row in rows[:limit]], "next": following}


def stack(query: Query) -> Json:
    with query.results() as results:
        row = query.stack(results)
        status = read_status(results, row.start_ns + 1)
        assert status is not None
        earlier = results.stacks(to_ns=row.start_ns, limit=1, newest_first=True)
        later = results.stacks(row.start_ns + 1, limit=1)
        selection, geophones = results.get(SELECTION, row.start_ns), results.get(GEOPHONES, row.start_ns)
    own_change = status.change if status.change and status.change.stack == row else None
    return documents.stack(row) | {
        "previous": documents.time(earlier[0].start_ns if earlier else None),
        "next": documents.time(later[0].start_ns if later else None),
        "rolling_s": (row.rolling_ns or 0) // SECOND,
        "windows": _optional(documents.windows, selection),
        "array": _array(status.setup.channels, status.setup.layout, geophones),
        "dispersion": _optional(documents.curve, status.curve),
        "change": _dated(documents.change, own_change),
        "profile": _dated(documents.profile, status.profile),
        "section": _dated(documents.section, status.section),
        "road_imaged": status.road_reason is None,
        "alerts": _open_alerts(query.site, status),
    }


def gather(query: Query) -> Json:
    kind = query.choice("sum", "rolling", "stack", "day")
    with query.results() as results:
        row = query.stack(results)
        setup = results.setup(row.setup_id)
        source = query.parameters.get("source", setup.channels[np.argmin(setup.layout.position_m)])
        if source not in setup.channels:
            raise NotFoundError(f"source: {source[:80]!r} is not one of this stack's channels")
        if kind == "day":
            summed = results.rollup(row)
        else:
            summed = results.rolling_stack(row) if kind == "rolling" else results.corrected(row)
    if summed is None:
        raise NotFoundError(why_no_spectra(row, kind))
    found = virtual_gather(summed, setup.layout, setup.channels.index(source))
    if not found.traces.any():
        raise NotFoundError(f"{source} was left out of this stack; choose another source")
    return documents.gather(found, source, setup.channels) | {
        "sum": kind,
        "seconds_used": documents.number(summed.seconds_used),
    }


def road(query: Query) -> Json:
    with query.results() as results:
        return documents.road(view_road(results, *query.range_ns()))


def road_sensitivity(query: Query) -> Json:
    with query.results() as results:
        seen = results.sensitivity(results.baseline_for().id)
        if seen is None or seen.road is None:
            raise NotFoundError(f"the road is not imaged: {why_no_image(results, LATEST_NS)}")
    return documents.road_sensitivity(seen.road)


def history(query: Query) -> Json:
    steps = query.count("steps", DEFAULT_STEPS, 1, MOST_STEPS)
    with query.results() as results:
        return documents.history(read_history(results, *query.range_ns(), steps))


def why_no_spectra(row: StackRow, kind: str) -> str:
    if kind == "day":
        return "this day has no daily sum, which is made only as its stacks expire"
    if row.state != "ok":
        return row.reason or "this stack was not measured"
    return "this stack's cross-spectra have expired; the sum of its day may be left"
