"""A small site that lives through edits quickly: the real pipeline and store, in this process, on one-minute stacks."""

import asyncio
import io
import json
import math
import shutil
from contextlib import asynccontextmanager, contextmanager
from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np

from vswatch.archive.archive import Archive
from vswatch.commands.export import export_site
from vswatch.config.load import load_config
from vswatch.config.settings import SiteSettings
from vswatch.delivery import Delivery, Link
from vswatch.formats.miniseed import encode
from vswatch.health import SiteHealth, SourceHealth
from vswatch.runtime import batch
from vswatch.simulator.recording import Simulator
from vswatch.simulator.scenario import Cavity, Conditions, Scenario, Timeline, Zone, roadside_layout
from vswatch.station.plan import plan_sites
from vswatch.store.reader import EARLIEST_NS, LATEST_NS, Results
from vswatch.times import MINUTE, format_time
from vswatch.views.status_cache import StatusCache

USUAL = Conditions(vehicles_per_minute=30)
SCENARIO = Scenario(roadside_layout("across", 20), Timeline({0: USUAL}))
SCENARIOS = {"across": SCENARIO, "kerbs": replace(SCENARIO, layout=roadside_layout("kerbs", 16))}
ZONE_M = 13.0
CAVITY = Cavity(17, 4)
GROUNDS = {
    "sound": USUAL,
    "loose": replace(USUAL, zone=Zone(ZONE_M, -35)),
    "loose further on": replace(USUAL, zone=Zone(27.0, -35)),
    "hollow": replace(USUAL, cavity=CAVITY),
    "wet": replace(USUAL, vs_change_percent=(-5, -5, -5)),
    # A baseline of minutes raises a site alert only for a change beyond what shifting sources could fake.
    "flooded": replace(USUAL, vs_change_percent=(-18, -18, -18)),
}
BASELINE = 8
DISTINCT_MINUTES = 13


@cache
def _simulator(shape, ground, planting):
    """`ground` is a name, or a cavity in sound ground. A `planting` above 0 stands some 4 cm off its marks."""
    layout = SCENARIOS[shape].layout
    off_m = np.random.default_rng(planting).normal(0, 0.04 * bool(planting), layout.xy_m.shape)
    conditions = GROUNDS.get(ground) or replace(USUAL, cavity=ground)
    layout = replace(layout, xy_m=layout.xy_m + off_m)
    return Simulator(replace(SCENARIOS[shape], layout=layout, conditions=Timeline({0: conditions})))


@cache
def _samples(shape, ground, number, planting=0):
    return _simulator(shape, ground, planting).chunk(60 * number, 60 * number + 60).samples


def end_of(minute):
    return format_time(SCENARIO.start_ns + (minute + 1) * MINUTE)


class _Inline:
    slots, remote = 1, False

    async def run(self, _, job):
        return job()


@asynccontextmanager
async def _inline_workers(_):
    yield _Inline(), _Inline()


@contextmanager
def failing(job, error, times=math.inf):
    """Have the workers raise `error` in place of running this job. Yields the attempts that failed."""
    tried = []

    async def run(_self, _kind, timed):
        if timed.args[0].func is job and len(tried) < times:
            tried.append(timed)
            raise error
        return timed()

    with patch.object(_Inline, "run", run):
        yield tried


class _Deliveries:
    name, link = "test", Link()

    def __init__(self, payloads):
        self._payloads = payloads

    async def run(self, sink):
        for payloads in self._payloads:
            await sink.commit(Delivery(self.name, payloads))


class LivingSite:
    """`table` maps each listed geophone's number to its row, and `ids` each geophone's to what its node sends as."""

    def __init__(self, folder, shape="across"):
        self.folder, self.shape, self.minute, self.planting = folder, shape, 0, 0
        self.ids = dict(enumerate(SCENARIOS[shape].channel_ids))
        self.table = {n: [self.ids[n], *xy] for n, xy in enumerate(SCENARIOS[shape].layout.xy_m.tolist())}
        self.settings = {
            "stack": "1min",
            "baseline": f"{BASELINE}min",
            "rolling": "2min",
            "band_hz": [10, 60],
            "scan": False,
        }
        self.settings["invert_every"] = "1y"

    def copy(self, folder):
        other = LivingSite(folder, self.shape)
        shutil.copytree(self.folder, folder, dirs_exist_ok=True)
        other.minute, other.ids, other.settings = self.minute, dict(self.ids), dict(self.settings)
        other.table = {n: list(row) for n, row in self.table.items()}
        other.planting = self.planting
        return other

    def relay(self, order, planting=None):
        """Put the node of spot `order[n]` on spot n, and list it there."""
        self.ids = {n: self.ids[int(other)] for n, other in zip(self.ids, order, strict=True)}
        self.table = {n: [self.ids[n], *row[1:]] for n, row in self.table.items()}
        self.planting = self.planting if planting is None else planting
        return self

    def visit(self, day, ground, minutes, planting=1):
        """With the nodes shuffled and planted anew, and the table sorted by id."""
        self.relay(np.random.default_rng(day).permutation(len(self.ids)), planting)
        self.table, self.minute = dict(sorted(self.table.items(), key=lambda item: item[1])), day * 24 * 60
        return self.live(ground, minutes)

    @property
    def config(self):
        self.folder.mkdir(parents=True, exist_ok=True)
        rows = [("id", "x_m", "y_m"), *self.table.values()]
        (self.folder / "stations.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        site = {"name": "trial", "stations": "stations.csv", **self.settings}
        (self.folder / "vswatch.yaml").write_text(json.dumps({"sites": [site]}))
        return load_config(self.folder / "vswatch.yaml")

    @property
    def data(self):
        return self.folder / "data/trial"

    def live(self, ground, minutes=1, **how):
        """The next minutes, in one start of the pipeline."""
        self.minute += minutes
        return self.send(ground, range(self.minute - minutes, self.minute), **how)

    def records(self, ground, minute, *, without=(), ahead_ns=0, seconds=60, further=None, reversed_=None):
        """One minute of miniSEED for each geophone. A `further` cavity and width adds its waves, scaled by volume."""
        start_ns = SCENARIO.start_ns + minute * MINUTE + ahead_ns
        number = minute % DISTINCT_MINUTES
        traces = _samples(self.shape, ground, number, self.planting)
        if further:
            cavity, width_m = further
            scattered = _samples(self.shape, cavity, number) - _samples(self.shape, "sound", number)
            traces = traces + (scattered * (width_m / cavity.diameter_m) ** 3).astype(traces.dtype)
        traces = traces[:, : 250 * seconds]
        if reversed_ is not None:
            traces = np.where(np.arange(len(traces))[:, None] == reversed_, -traces, traces)
        sending = [n for n in self.ids if n not in without]
        return [b"".join(encode(self.ids[n], start_ns, 250, traces[n], record_bytes=4096)) for n in sending]

    def send(self, ground, minutes, **how):
        config, payloads = self.config, (self.records(ground, minute, **how) for minute in minutes)
        with patch.object(batch, "open_workers", _inline_workers):
            asyncio.run(batch.replay(config, plan_sites(config)[0], _Deliveries(payloads)))
        return self

    def export(self):
        out = io.StringIO()
        with Archive(self.data, [row[0] for row in self.table.values()], writable=False) as archive:
            export_site(
                out,
                SiteSettings(name="trial", stations=self.folder / "stations.csv"),
                self.data,
                archive.progress(),
                EARLIEST_NS,
                LATEST_NS,
            )
        return json.loads(out.getvalue())

    def alerts(self, kind="local"):
        return [alert for alert in self.export()["alerts"] if alert["kind"] == kind]

    def results(self):
        return Results(self.data)

    def events(self, kind=None):
        with self.results() as results:
            return [event.text for event in results.events(kind)]

    def causes(self):
        with self.results() as results:
            return [row.cause for row in results.baselines()]

    def unwatched_m(self):
        """The positions of the places below the geophones that are not watched."""
        coverage = self.condition().coverage
        return coverage.sensitivity.position_m[~coverage.places].tolist()

    def condition(self):
        """As the page would show it, had the newest result just been stored."""
        statuses, config = StatusCache(), self.config
        source = SourceHealth("test", True, 0, None)
        health = SiteHealth("trial", (source,), delivery_age_s=0.0, result_age_s=0.0)
        found = statuses.condition(config, config.sites[0], health)
        statuses.close()
        newest_ns = found.status.stack.end_ns if found.status else found.now_ns
        return replace(found, now_ns=min(found.now_ns, newest_ns))
