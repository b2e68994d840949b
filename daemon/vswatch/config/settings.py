"""Every setting. The docstrings become the JSON Schema's descriptions."""

import re
import zlib
from collections.abc import Sequence
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationError,
    WithJsonSchema,
    model_validator,
)

from surfwave.interferometry.settings import Operator, Stacking, StackSettings
from vswatch.config.georeference import Crs, Georeference, Origin
from vswatch.config.model import Address, Duration, LocalPath, Secret, Settings, Size
from vswatch.config.science import AlertThresholds, GroundSettings, Positive
from vswatch.config.sources import MqttSettings, SourceSettings
from vswatch.config.stations import Stations, georeference_of_table, read_stations
from vswatch.errors import InputError
from vswatch.formats.clock import parse_zone
from vswatch.formats.table import TableOptions
from vswatch.times import DAY, HOUR, SECOND, format_duration


def _site_name(name: str) -> str:
    if not name.strip() or not name.isprintable() or len(_folder_name(name).encode()) > 200:
        raise InputError("a name must be one short line of text; write it as in main-street")
    if name in (".", ".."):
        raise InputError(
            f"a browser takes the name {name} for a folder; rename the site, and its folder in data_dir"
        )
    return name


def _host_name(name: str) -> str:
    """In lower case, and an IPv6 address without its brackets."""
    with suppress(ValueError):
        return str(ip_address(name.strip("[]")))
    if not re.fullmatch(r"[\w-]+(\.[\w-]+)*", name, re.ASCII):
        raise InputError(
            f"{name[:80]!r} is not a host; write a name or an address, without http:// or a port"
        )
    return name.lower()


def _public_url(url: str) -> str:
    if not re.fullmatch(r"https?://[^\s/?#@]+(/[^\s?#]*)?", url):
        raise InputError(
            "should be the page's address, with no login; write it as in https://example.org/vswatch/"
        )
    return url.rstrip("/") + "/"


def _folder_name(name: str) -> str:
    return re.sub(r"[^\w-]", lambda sign: "".join(f"%{byte:02X}" for byte in sign[0].encode()), name)


_Band = tuple[Positive, Positive]


def _band(value: object) -> tuple[float, float] | Literal["auto"]:
    if isinstance(value, str) and value.strip().lower() == "auto":
        return "auto"
    try:
        low_hz, high_hz = TypeAdapter(_Band, config=ConfigDict(allow_inf_nan=False)).validate_python(value)
    except ValidationError:
        raise InputError("should be auto, or a list of two frequencies above 0, as in [10, 60]") from None
    if high_hz < 1.5 * low_hz:
        raise InputError("the top must be at least 1.5 times the bottom; write [low, high], as in [10, 60]")
    return low_hz, high_hz


def _stack(stack_ns: int) -> int:
    if not 10 * SECOND <= stack_ns <= 6 * HOUR or stack_ns % SECOND:
        raise InputError("a stack lasts a whole number of seconds, from 10s to 6h; write it as in 10min")
    return stack_ns


def _job_timeout(timeout_ns: int) -> int:
    if timeout_ns < SECOND:
        raise InputError("should be at least 1s; write it as in 10min")
    return timeout_ns


def _road(points: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    if len(points) < 2 or len(set(points)) < len(points):
        raise InputError("a road needs two or more distinct points; write [[x, y], [x, y]]")
    return points


def _pairs(value: object) -> object:
    if not isinstance(value, dict | tuple):
        raise InputError("should give headings and their meanings; write it as in {Pt: id, X: northing}")
    return tuple(dict(value).items())


_Pairs = Annotated[
    tuple[tuple[str, str], ...],
    BeforeValidator(_pairs),
    WithJsonSchema({"type": "object", "additionalProperties": {"type": "string"}}),
]


def _zone(name: str) -> str:
    parse_zone(name)
    return name


class RetentionSettings(Settings):
    """Ages are in data time, back from the newest data. Baselines, alerts and their evidence never expire."""

    raw: Duration = Field(default="14d")  # type: ignore[assignment]
    """How long raw records are kept."""
    raw_size: Size = Field(default="50GB")  # type: ignore[assignment]
    """The most that raw records may fill. The oldest go first."""
    stacks: Duration = Field(default="14d")  # type: ignore[assignment]
    """How long every stack's cross-spectra and image are kept. After that, each day keeps their sum and one of them."""
    stacks_size: Size = Field(default="20GB")  # type: ignore[assignment]
    """The most that cross-spectra, images, their daily sums and the detector's states may fill. The oldest go first."""
    history: Duration = Field(default="5y")  # type: ignore[assignment]
    """How long curves, profiles, change and daily sums are kept."""

    @model_validator(mode="after")
    def _history_outlasts_stacks(self) -> Self:
        if self.history < max(self.stacks, DAY):
            raise InputError(f"history must be at least {format_duration(max(self.stacks, DAY))}; raise it")
        return self


class SiteSettings(Settings):
    """One array of geophones."""

    name: Annotated[str, AfterValidator(_site_name)]
    """Labels its metrics, and names its folder in data_dir."""
    stations: LocalPath
    """The station table: a CSV file or a workbook with each geophone's id and coordinates."""
    columns: _Pairs = Field(default={})  # type: ignore[arg-type]
    """What headings of the site's tables stand for, where vswatch cannot tell, as in {Pt: id, X: northing}."""
    sources: tuple[SourceSettings, ...] = ()
    """Where records come from. A site with none is only visited, and is fed by replay."""
    band_hz: Annotated[
        tuple[Positive, Positive] | Literal["auto"],
        PlainValidator(_band, json_schema_input_type=_Band | Literal["auto"]),
    ] = "auto"
    """The frequencies to measure, as [low, high], or auto to choose them from the first data."""
    stack: Annotated[Duration, AfterValidator(_stack)] = Field(default="10min")  # type: ignore[assignment]
    """The length of one stack."""
    rolling: Duration = Field(default="1h")  # type: ignore[assignment]
    """The rolling gather adds up the stacks of this long."""
    invert_every: Duration = Field(default="1h")  # type: ignore[assignment]
    """How often the curve is inverted. The first measured stack is inverted too."""
    lateness: Duration = Field(default="2min")  # type: ignore[assignment]
    """How far most channels may run ahead, in data time, before a stack closes without the rest."""
    baseline: Duration = Field(default="24h")  # type: ignore[assignment]
    """How long the baseline is learnt for. There is no ground alert until it is complete."""
    window: Duration | None = None
    """The length of the windows that are selected and stacked. By default it follows band and aperture."""
    operator: Operator = "cross-coherence"
    """How two geophones are compared."""
    stacking: Stacking = "linear"
    """How windows are added."""
    max_pair_distance_m: Positive | None = None
    """Pairs farther apart are left out. By default only arrays of over 64 geophones leave any out."""
    road_m: Annotated[tuple[tuple[float, float], ...], AfterValidator(_road)] | None = None
    """The road's centre line, as [x, y] points in the station table's coordinates."""
    crs: Crs | None = None
    """The map grid of the station table, such as EPSG:5186. With it, alerts have a latitude and a longitude."""
    origin: Origin | None = None
    """In place of a crs: the latitude and longitude of x = 0, y = 0, where x runs east and y north."""
    weather: LocalPath | None = None
    """A CSV file with a time column, and rain, temperature or water level. It is read again when it changes."""
    weather_time_zone: Annotated[str, AfterValidator(_zone)] | None = None
    """The zone of the weather's times, such as Asia/Seoul or +09:00, where they state none. By default it is UTC."""
    scan: bool = True
    """Whether the road is scanned for what is already under it, each time that a baseline is complete."""
    known: LocalPath | None = None
    """A CSV or GeoJSON file of manholes, pipes and trenches, which name findings. It is read again when it changes."""
    notify: tuple[Secret, ...] = ()
    """Whom to tell of alerts and outages. Each secret is an Apprise URL."""
    ground: GroundSettings = GroundSettings()
    """What is known of the ground."""
    alerts: AlertThresholds = AlertThresholds()
    """When change becomes an alert."""
    retention: RetentionSettings = RetentionSettings()
    """How much is kept."""

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if self.window is not None and self.window > self.stack / 4:
            raise InputError("window must fit a stack four times; shorten it")
        if len({secret.name for secret in self.notify}) < len(self.notify):
            raise InputError("two entries of notify have the same name; keep one, or rename its file")
        if self.crs and self.origin:
            raise InputError("crs and origin both say where the site lies; keep one")
        self.stack_settings()
        if len({source.name for source in self.sources}) < len(self.sources):
            raise InputError("a source stands twice; keep one")
        return self

    def stack_settings(self, band_hz: tuple[float, float] | None = None) -> StackSettings:
        """For the given band, or the one that is set. Until an automatic one is found, the library's stands in."""
        window_s = None if self.window is None else self.window / SECOND
        band_hz = band_hz or (StackSettings.band_hz if self.band_hz == "auto" else self.band_hz)
        return StackSettings(band_hz, self.operator, self.stacking, window_s, self.max_pair_distance_m)

    @property
    def table_options(self) -> TableOptions:
        return TableOptions(self.columns, self.weather_time_zone)

    def read_stations(self) -> Stations:
        road_xy_m = None if self.road_m is None else np.array(self.road_m)
        return read_stations(self.stations, road_xy_m, self.table_options, self.crs)

    @property
    def georeference(self) -> Georeference | None:
        if self.origin:
            return Georeference.around(self.origin.latitude, self.origin.longitude)
        return (
            Georeference(self.crs) if self.crs else georeference_of_table(self.stations, self.table_options)
        )

    @property
    def analysis_sum(self) -> int:
        """A checksum of the settings that turn stacks into results."""
        names = {"rolling", "invert_every", "baseline", "ground", "alerts"}
        defaults = SiteSettings(name=self.name, stations=self.stations).model_dump(include=names)
        own = self.model_dump(include=names)
        return zlib.crc32(repr(sorted(item for item in own.items() if item[1] != defaults[item[0]])).encode())


class DaskTlsSettings(Settings):
    """Both ends are verified."""

    ca_file: LocalPath
    """The authority that signed the scheduler's certificate, in PEM."""
    cert_file: LocalPath
    """This daemon's certificate, in PEM."""
    key_file: LocalPath
    """Its private key."""


class DaskSettings(Settings):
    """A dask.distributed cluster, whose workers run the same release of vswatch."""

    scheduler: str
    """Its address: tcp://HOST:PORT, or tls://HOST:PORT together with tls."""
    tls: DaskTlsSettings | None = None
    """The files for a tls:// address."""
    jobs: Annotated[int, Field(ge=1, le=1024)] = 4
    """How many jobs this process keeps on the cluster at once."""

    @model_validator(mode="after")
    def _scheme_matches(self) -> Self:
        scheme = "tls" if self.tls else "tcp"
        if not re.fullmatch(rf"{scheme}://[^/@]+:\d+", self.scheduler):
            raise InputError(
                f"{'with' if self.tls else 'without'} tls, write scheduler as {scheme}://HOST:PORT"
            )
        return self


class Config(Settings):
    """The configuration of vswatch. Relative paths start at its folder."""

    data_dir: LocalPath = Path("data")
    """Holds one folder a site."""
    listen: Address = "127.0.0.1:9464"
    """The address of the page, the API and the metrics."""
    token: Secret | None = None
    """If set, the page and the API ask for it."""
    operator_token: Secret | None = None
    """With it, the page can acknowledge and close alerts and start a baseline. Without it, the page only shows."""
    allowed_hosts: tuple[Annotated[str, AfterValidator(_host_name)], ...] = ()
    """If any is listed, requests are answered only under these names and addresses."""
    public_url: Annotated[str, AfterValidator(_public_url)] | None = None
    """The page's address as people reach it, for the links in notices. By default it is the listen address."""
    workers: Annotated[int, Field(ge=1, le=1024)] | None = None
    """Worker processes. By default one a site, up to the number of cores."""
    job_timeout: Annotated[Duration, AfterValidator(_job_timeout)] = Field(default="10min")  # type: ignore[assignment]
    """A job that takes longer is taken as hung: its worker is replaced, and it runs again."""
    dask: DaskSettings | None = None
    """Run stack and inversion jobs on a cluster."""
    sites: tuple[SiteSettings, ...]
    """The arrays to watch."""

    @model_validator(mode="after")
    def _sites_are_distinct(self) -> Self:
        seen: set[str] = set()
        for site in self.sites:
            if site.name.casefold() in seen:
                raise InputError(f"two sites are named {site.name}; rename one")
            seen.add(site.name.casefold())
        if not seen:
            raise InputError("sites is empty; add one")
        return self

    @model_validator(mode="after")
    def _mqtt_sessions_are_distinct(self) -> Self:
        sources = [
            source for site in self.sites for source in site.sources if isinstance(source, MqttSettings)
        ]
        sessions = [(source.client_id, source.address) for source in sources if source.client_id]
        for session in sessions:
            if sessions.count(session) > 1:
                raise InputError(
                    f"client_id {session[0]} is used twice on one broker; give each source its own"
                )
        return self

    def folder(self, site_name: str) -> Path:
        return self.data_dir / _folder_name(site_name)

    def site(self, name: str | None) -> SiteSettings:
        """The site of this name, or the only one."""
        found = [site for site in self.sites if name in (None, site.name)]
        if len(found) != 1:
            problem = "there are several sites" if found else f"there is no site {name!r}"
            raise InputError(f"{problem}; pass --site with one of {', '.join(s.name for s in self.sites)}")
        return found[0]

    def only(self, names: Sequence[str] | None) -> Self:
        """This configuration with just the named sites, or whole if none is named."""
        return (
            self.model_copy(update={"sites": tuple(map(self.site, dict.fromkeys(names)))}) if names else self
        )
