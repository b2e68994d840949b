"""A new site's configuration and station table."""

import io
import json
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path

from surfwave.quality.sensors import ACCELEROMETER_HZ
from vswatch.commands.init.places import Places
from vswatch.config.load import load_config
from vswatch.config.model import Settings
from vswatch.config.settings import RetentionSettings, SiteSettings
from vswatch.config.sources import MqttSettings, SeedLinkSettings
from vswatch.config.stations import ACCELEROMETER, read_stations
from vswatch.errors import InputError
from vswatch.formats.table import write_csv

CONFIGURATION, STATIONS = "vswatch.yaml", "stations.csv"

_TEMPLATE = """\
# Relative paths start at this file's folder. `vswatch check {configuration}` tries it out.

# The archive and the results, in one folder a site.
data_dir: data
# The status page and /metrics. Only this computer reaches 127.0.0.1.
listen: 127.0.0.1:9464
# Requests under any other name are refused. Add this computer's name or address when others are to reach it.
allowed_hosts: [localhost, 127.0.0.1, "::1"]
# For the links in notices, add `public_url: https://...`. To act on alerts from the page, add
# `operator_token: {{file: PATH}}`.

sites:
  - name: {name}
    # One vertical channel a geophone: its id as NET.STA.LOC.CHA, and its place in metres.
    stations: {stations}
{on_map}

    # Where the records come from. Both kinds take `tls: true`, and a broker that asks for a login takes
    # `username: NAME` and `password: {{env: VARIABLE}}`. A street that is only visited with nodes has no source,
    # and its `baseline`, below, must be a little shorter than the first visit.
{sources}

    # To tell people of alerts, add `notify: [{{env: CREW_URL}}]`, and put an Apprise URL in that variable.

    # The rest is optional. These are the defaults; take away a line's # to change one.
{defaults}
    retention:
{retention}
"""
_EXAMPLES = """\
    # sources:
    #   - {type: seedlink, host: 127.0.0.1, port: 18000}
    #   - {type: mqtt, host: 127.0.0.1, port: 1883, topic: "geophones/#"}"""

_ORIGIN = """\
    # Where x = 0, y = 0 lies. It gives alerts their latitude, longitude and map link.
    origin: {{latitude: {0.latitude:.9f}, longitude: {0.longitude:.9f}}}"""
_CRS = "    # The table's map grid. It gives alerts their latitude, longitude and map link.\n    crs: {}"
_AXES = "\n    # The grid calls its northing X, but the table does not.\n    columns: {x_m: easting, y_m: northing}"
_NO_MAP = "    # If the table is in a map grid, name it, as in `crs: EPSG:5186`, and alerts get a map link."


def refuse_existing(folder: Path) -> None:
    for name in (CONFIGURATION, STATIONS):
        if (folder / name).exists():
            raise InputError(f"{folder / name}: exists, and is never overwritten; name another folder")


def write_site(
    folder: Path, name: str, places: Places, sources: Sequence[SeedLinkSettings | MqttSettings]
) -> None:
    """Nothing is written unless the daemon would accept both files."""
    texts = {STATIONS: _table(places), CONFIGURATION: _configuration(name, places, sources)}
    _try_out(texts, places.origin)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for file, text in texts.items():
            with (folder / file).open("x", encoding="utf-8") as out:
                out.write(text)
    except OSError as error:
        raise InputError(
            f"{error.filename or folder}: cannot be written ({error.strerror}); name another folder"
        ) from error


def _try_out(texts: dict[str, str], origin: str) -> None:
    with tempfile.TemporaryDirectory() as trial:
        for file, read, blamed in ((STATIONS, read_stations, origin), (CONFIGURATION, load_config, "--name")):
            (path := Path(trial, file)).write_text(texts[file], encoding="utf-8")
            try:
                read(path)
            except InputError as error:
                # Its lines are those of a file that the user will never see.
                problem = str(error).removeprefix(str(path)).partition(": ")[2]
                problem = re.sub(
                    r"is also on line \d+", "stands twice", re.sub(r" \(line \d+\)", "", problem)
                )
                raise InputError(f"{blamed}: {problem}") from None


def _table(places: Places) -> str:
    out = io.StringIO()
    out.writelines(f"# {note}\n" for note in places.notes)
    if places.degrees is not None:
        rows = (
            (one, *(f"{each:.9f}" for each in place))
            for one, place in zip(places.ids, places.degrees, strict=True)
        )
        out.writelines(",".join(row) + "\n" for row in [("id", "latitude", "longitude"), *rows])
        return out.getvalue()
    columns = {"x_m": places.xy_m[:, 0], "y_m": places.xy_m[:, 1]}
    if places.z_m is not None:
        columns["z_m"] = places.z_m
    if places.sensors and places.sensors.polarity.min() < 0:
        columns["polarity"] = places.sensors.polarity
    if places.sensors and places.sensors.response is not None:
        columns["natural_hz"], columns["damping"] = places.sensors.response.T
    # Adding zero turns -0 into 0.
    cells = (
        [ACCELEROMETER if each == ACCELEROMETER_HZ else each for each in values.round(3) + 0.0]
        for values in columns.values()
    )
    write_csv(out, ("id", *columns), zip(places.ids, *cells, strict=True))
    return out.getvalue()


def _configuration(name: str, places: Places, sources: Sequence[SeedLinkSettings | MqttSettings]) -> str:
    shown = ("band_hz", "stack", "rolling", "invert_every", "lateness", "baseline")
    return _TEMPLATE.format(
        configuration=CONFIGURATION,
        stations=STATIONS,
        name=_scalar(name),
        on_map=_on_map(places),
        sources="\n".join(["    sources:", *map(_source, sources)]) if sources else _EXAMPLES,
        defaults="".join(f"\n{_setting(SiteSettings, key, '    ', '# ')}\n" for key in shown),
        retention="\n".join(_setting(RetentionSettings, key, "      ", "") for key in ("raw", "raw_size")),
    )


def _on_map(places: Places) -> str:
    if places.grid:
        return _CRS.format(_scalar(places.grid.crs)) + _AXES * (
            places.axes_are_sure and places.grid.x_runs_north
        )
    if places.degrees is not None:
        return "    # It is in degrees, so alerts get a map link, and x and y count from its first id."
    return _ORIGIN.format(places.on_map) if places.on_map else _NO_MAP


def _source(source: SeedLinkSettings | MqttSettings) -> str:
    values = source.model_dump(include={"type", "host", "port", "topic"}) | (
        {"tls": True} if source.tls else {}
    )
    return "      - " + "\n        ".join(f"{key}: {_scalar(value)}" for key, value in values.items())


def _setting(model: type[Settings], key: str, indent: str, mark: str) -> str:
    field = model.model_fields[key]
    value = list(field.default) if isinstance(field.default, tuple) else field.default
    return f"{indent}# {field.description}\n{indent}{mark}{key}: {value}"


def _scalar(value: object) -> str:
    plain = isinstance(value, str) and re.fullmatch(r"\w[\w.-]*", value) and value.lower() != "null"
    return str(value) if plain else json.dumps(value, ensure_ascii=False)
