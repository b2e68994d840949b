"""Sites whose results are known in advance, written through the real store, for the page and its kin."""

import json
import time
from dataclasses import replace

import numpy as np

from surfwave.curve import DispersionCurve
from surfwave.geometry.layout import Layout
from surfwave.ground import Average, Ground, Profile
from surfwave.imaging.grid import RoadGrid
from surfwave.imaging.image import RoadImage
from surfwave.interferometry.settings import StackSettings
from surfwave.interferometry.stack import Stack
from surfwave.monitoring.coverage import Coverage
from surfwave.monitoring.findings import Alert, Change, RoadSensitivity, Sensitivity
from surfwave.monitoring.state import OpenAlert
from surfwave.quality.states import Geophones
from surfwave.section import Section
from vswatch.archive.archive import Archive
from vswatch.config.load import load_config
from vswatch.delivery import Delivery
from vswatch.formats.miniseed import encode
from vswatch.health import ChannelHealth, JobHealth, SiteHealth, SourceHealth
from vswatch.store.outcomes import Analysis, BaselineComparison, Inversion, Learnt, StackOutcome
from vswatch.store.reader import EARLIEST_NS
from vswatch.store.retention import expire_results
from vswatch.store.rows import AlertRow
from vswatch.store.setup import Setup, StackingMethod
from vswatch.store.writer import ResultsWriter
from vswatch.times import HOUR, MINUTE, parse_time

START_NS, STACK_NS = parse_time("2026-03-02T00:00:00Z"), 10 * MINUTE
BASELINE_STACKS = 6
WAVE_MPS = 200.0
NO_TRAFFIC = "no window holds a vehicle in line with the array"
# A site with no source is only visited. Nothing ever connects to this one.
STATION = {"stations": "stations.csv", "sources": [{"type": "seedlink", "host": "127.0.0.1", "port": 1}]}
TOP_M = np.array([0, 1, 2, 3, 4, 6, 8.0])
# An awkward name that a configuration allows: markup, a quote, a path, a formula and Hangul.
AWKWARD = '=<img src=x onerror="document.title=1"> a/b\\{c} 길%'


def write_config(folder, *names, **settings):
    sites = [{"name": name, **STATION} for name in names]
    (folder / "stations.csv").write_text(
        "id,x_m,y_m\n" + "".join(f"XX.G{n:02}..DPZ,{2 * n},0\n" for n in range(24))
    )
    (folder / "vswatch.yaml").write_text(json.dumps({"sites": sites, **settings}))
    return load_config(folder / "vswatch.yaml")


def line(geophones=24):
    return np.column_stack([2.0 * np.arange(geophones), np.zeros(geophones)])


def kerbs():
    """Two lines 11 m apart, the far one shifted by half a spacing."""
    return np.vstack([line(12), line(12) + np.array([1, 11])])


def grid(side=5):
    return 4.0 * np.stack(np.meshgrid(range(side), range(side)), axis=-1).reshape(-1, 2)


def road_grid(layout):
    """Pixels of 1 m, from the line of geophones to 9 m on its left."""
    index = np.array(
        [(along, across) for across in range(10) for along in range(round(layout.aperture_m) + 1)]
    )
    axes = np.array([layout.axis, [-layout.axis[1], layout.axis[0]]])
    return RoadGrid(layout.xy_m[layout.origin], axes, 1.0, index, np.zeros(len(index), int))


def setup_of(channels, layout, stack_ns):
    return Setup(
        channels, layout, (10.0, 60.0), stack_ns, StackingMethod.of(StackSettings(window_s=1.0), layout)
    )


class StoredSite:
    """Ground of 2 m at 170 m/s and 4 m at 220 m/s on 300 m/s, seen to 12 m. Each call adds stacks."""

    def __init__(self, config, name, xy_m=None, channels=None, spectra=True, road=False):
        self.name, self.folder, self.end_ns, self.count = name, config.folder(name), START_NS, 0
        self.layout = Layout(line() if xy_m is None else xy_m)
        self.channels = channels or tuple(f"XX.G{n:02}..DPZ" for n in range(len(self.layout.xy_m)))
        self.places = self.layout.position_m[1:-1], self.layout.xy_m[1:-1]
        self.faults, self.random = {}, np.random.default_rng(0)
        self.spectra = self._plane_wave() if spectra else None
        self.folder.mkdir(parents=True)
        self.writer = ResultsWriter(self.folder)
        self.writer.connection.execute("PRAGMA synchronous = OFF")
        self.setup_id = self.writer.adopt(setup_of(self.channels, self.layout, STACK_NS), EARLIEST_NS)
        self.unwatched, self.grid = [], road_grid(self.layout) if road else None
        self.spot_sigmas, self.hidden_from_m, self.zone_xy_m = 0, np.inf, (16, 0)

    def learn(self, stacks=BASELINE_STACKS):
        for _ in range(stacks):
            share = (self.count + 1) / BASELINE_STACKS
            seen = self._sensitivity()
            learnt = (
                Learnt(None, seen, START_NS, self.end_ns + STACK_NS, BASELINE_STACKS) if share == 1 else None
            )
            self._add(BaselineComparison("the baseline is being learnt", share, learnt))
        return self

    def watch(self, stacks=1, zone_percent=0.0, dvv_percent=0.5, alerts=(), noise_percent=0.0):
        """The zone lies 16 m from the first geophone, 3 to 6 m deep."""
        for _ in range(stacks):
            change = self._change(zone_percent, dvv_percent, noise_percent)
            rows = [AlertRow(alert, 1, None if alert.cleared_ns is None else "recovered") for alert in alerts]
            followed = [OpenAlert(row.alert, 0, 0, -1, None, None, 1.0) for row in rows if not row.ended]
            raised = [AlertRow(replace(alert, cleared_ns=None), 1) for alert in alerts]
            ended = [row for row in rows if row.ended]
            self._add(
                BaselineComparison(
                    change=change,
                    image=self.grid and self._image(),
                    coverage=self._coverage([row.alert for row in rows if not row.ended]),
                    raised=raised,
                    ended=ended,
                    followed=followed,
                )
            )
        return self

    def hear_nothing(self, stacks=1):
        for _ in range(stacks):
            self._add(
                BaselineComparison(NO_TRAFFIC, 0.0 if self.count < BASELINE_STACKS else None), measured=False
            )
        return self

    def raise_alert(self, key="local-1", kind="local", position_m=16.0, **watching):
        self.watch(2, -12.5, **watching)
        raised_ns = self.end_ns + STACK_NS
        place = (position_m, position_m, 0.0) if kind == "local" else (None, None, None)
        evidence_ns = tuple(raised_ns - n * STACK_NS for n in (2, 1, 0))
        self.alert = Alert(key, kind, raised_ns, None, (3.0, 6.0), -12.5, *place, evidence_ns)
        return self.watch(1, -12.5, alerts=[self.alert], **watching)

    def raise_cavity(self):
        """It lies 16 m along and 4 m across, and scores 12 in each stack."""
        self.spot_sigmas, (x_m, y_m) = 12, self.grid.xy_of(np.array(16 + 4j)).tolist()
        ends_ns = tuple(self.end_ns + n * STACK_NS for n in (1, 2, 3))
        found = {"width_m": 3.0, "seen_by": "imaging", "score": 12.0, "cavity_m": 2.0}
        self.alert = Alert(
            "cavity", "local", ends_ns[-1], None, (1.8, 4.2), -40, 16, x_m, y_m, ends_ns, **found
        )
        return self.watch(2).watch(alerts=[self.alert])

    def record(self, samples, rate_hz, start_ns=START_NS):
        """Put raw `samples` {geophone: trace} in the archive."""
        payloads = [
            each
            for n, trace in samples.items()
            for each in encode(self.channels[n], start_ns, rate_hz, trace)
        ]
        with Archive(self.folder, self.channels) as archive:
            archive.settle([Delivery("test", tuple(payloads))])
        return self

    def survey(self, xy_m):
        """The table is given in other coordinates, from the next stack on."""
        self.writer.adopt(setup_of(self.channels, Layout(xy_m), STACK_NS), self.end_ns)
        return self

    def expire(self, config):
        """All stacks but the newest hour's are folded into their days' sums."""
        site = config.site(self.name)
        site = site.model_copy(update={"retention": site.retention.model_copy(update={"stacks": 0})})
        expire_results(self.writer, site, self.end_ns)
        return self

    def clear_alert(self):
        return self.watch(alerts=[replace(self.alert, cleared_ns=self.end_ns + STACK_NS)])

    def health(self, **changed):
        """A sound station that stored its last result just now."""
        sound = SiteHealth(
            self.name,
            (SourceHealth("mqtt://127.0.0.1:1883/geophones/#", True, 2, None),),
            tuple(ChannelHealth(channel, 1000, time.time_ns(), 1, 3) for channel in self.channels),
            {"checksum": 4},
            {"stack": JobHealth(10, 1, 2.5)},
            delivery_age_s=0.0,
            result_age_s=0.0,
            archive_bytes=3 * 10**9,
            disk_free_bytes=50 * 10**9,
            disk_total_bytes=100 * 10**9,
        )
        return replace(sound, **changed)

    def _add(self, comparison, measured=True):
        start_ns, self.end_ns = self.end_ns, self.end_ns + STACK_NS
        stacking = (
            StackOutcome("ok", stack=self.spectra) if measured else StackOutcome("insufficient", NO_TRAFFIC)
        )
        self.writer.put_stack(start_ns, self.end_ns, self.setup_id, 1, stacking)
        states = tuple(self.faults.get(n, "ok") for n in range(len(self.channels)))
        geophones = Geophones(states, 1.0 * ~np.isin(states, ("dead", "noisy")), np.zeros(len(states)))
        curve = self._curve() if measured else None
        self.writer.put_analysis(
            start_ns,
            Analysis(self.writer.baseline_for().id, HOUR, comparison, geophones, curve, stacking.reason),
        )
        self.writer.put_inversion(start_ns, self._inversion() if measured and self.count % 6 == 0 else None)
        self.count += 1

    def _sensitivity(self):
        smallest = np.tile(5 + 3 * TOP_M, (len(self.places[0]), 1))
        return Sensitivity(
            *self.places, TOP_M, smallest, 1.5 * smallest, 4 + TOP_M, self.grid and self._smallest()
        )

    def _coverage(self, alerts):
        """Closing a local alert takes out the ground within 5 m of it."""
        along_m = self.grid.index[:, 0] if self.grid else np.zeros(0)
        lost = np.r_[np.isin(self.places[0], self.unwatched), along_m >= self.hidden_from_m]
        position_m = np.r_[self.places[0], along_m]
        around = {
            each.key: np.abs(position_m - each.position_m) < 5 for each in alerts if each.kind == "local"
        }
        return Coverage(
            self._sensitivity().without(lost), np.full(len(self.places[0]), -1), 0.0, False, around
        )

    def _smallest(self):
        """Half of the depth, plus a tenth of the distance from the geophones."""
        depth_m = np.array([2.0, 3.0, 6.0])
        traffic_xy_m = self.grid.xy_of(np.arange(0, 40, 2) + 4j)
        return RoadSensitivity(self.grid, depth_m, depth_m / 2 + self.grid.index[:, 1:] / 10, traffic_xy_m)

    def _image(self):
        """One band, with a scatter of 1%, so that a pixel's score is its fall in percent."""
        percent = -self.spot_sigmas * np.exp(
            -np.sum((self.grid.index - (16, 4)) ** 2, axis=1, keepdims=True) / 4
        )
        weight = 1.0 * (self.grid.index[:, :1] < self.hidden_from_m)
        return RoadImage(self.grid, np.array([30.0]), percent, weight, np.ones((1, 1)), 0, 1, BASELINE_STACKS)

    def _plane_wave(self):
        settings = StackSettings(window_s=1.0)
        frequency_hz, pairs = settings.frequencies_for(self.layout), settings.pairs_for(self.layout)
        wave = np.exp(-2j * np.pi * np.outer(self.layout.path_m(pairs), frequency_hz) / WAVE_MPS)
        spectra = np.stack([wave, wave.conj()]).astype(np.complex64)
        return Stack(frequency_hz, (10.0, 60.0), pairs, spectra, np.ones((2, len(pairs)), np.float32), 90.0)

    def _curve(self):
        frequency_hz = (10 * 1.04 ** np.arange(46)).round(2)
        velocity_mps = 150 + 1200 / frequency_hz
        return DispersionCurve(frequency_hz, velocity_mps, velocity_mps / 100)

    def _inversion(self):
        vs_mps = np.array([170.0, 220, 300])
        ground = Ground(np.array([2.0, 4, 0]), 2 * vs_mps, vs_mps, np.full(3, 1900.0))
        averages = tuple(Average(depth_m, ground.mean_vs_mps(depth_m), 4.0) for depth_m in (5.0, 10.0))
        profile = Profile(ground, vs_mps / 20, 12.0, 0.8, self._curve(), "dls/modal", 0.7, averages)
        position_m, xy_m = self.places
        columns = np.tile(vs_mps, (len(xy_m), 1))
        return Inversion(
            profile, Section(xy_m, position_m, ground.top_m, columns, columns / 20, np.full(len(xy_m), 8.0))
        )

    def _change(self, zone_percent, dvv_percent, noise_percent):
        position_m, xy_m = self.places
        zone = zone_percent * np.exp(-np.sum((xy_m - self.zone_xy_m) ** 2, axis=1) / 18)[:, None]
        local = zone * np.isin(TOP_M, (3, 4)) + self.random.normal(0, noise_percent, (len(xy_m), len(TOP_M)))
        local[-1, -1] = np.nan
        frequency_hz = np.geomspace(12, 55, 8)
        phase, whole = zone * 4 / frequency_hz, np.full(len(TOP_M), dvv_percent)
        return Change(
            *(TOP_M, whole, np.full(len(TOP_M), 0.3), position_m, xy_m, local, np.ones_like(local)),
            *(frequency_hz, phase, np.ones_like(phase), dvv_percent, 0.95, np.full(len(xy_m), 0.9)),
            *(~np.isin(position_m, self.unwatched), np.isin(self.layout.position_m, self.unwatched)),
        )
