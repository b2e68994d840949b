"""Which geophones a new site has and where they stand, from whatever the user has to hand."""

import asyncio
import io
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from surfwave.arrays import Floats
from vswatch.config.sources import SeedLinkSettings
from vswatch.config.stations import MOST_GEOPHONES
from vswatch.errors import InputError
from vswatch.formats.table import read_table
from vswatch.formats.text import read_text
from vswatch.sources.reconnecting import LinkError, printable
from vswatch.sources.seedlink.offer import offered_channels

WGS84_RADIUS_M = 6_378_137.0
WGS84_ECCENTRICITY_SQUARED = 6.694_379_990_14e-3
METRES_A_DEGREE = 111_000
# Traffic is not heard coherently this far, so a table this wide holds several sites or a slip.
WIDEST_SITE_M = 5000


@dataclass(frozen=True, eq=False)
class Places:
    """`origin` says where they came from, and `notes` what the user must still see to."""

    ids: Sequence[str]
    xy_m: Floats
    origin: str
    notes: Sequence[str] = ()


def made_up_line(count: int, spacing_m: float) -> Places:
    if not 0 < count <= MOST_GEOPHONES:
        raise InputError(f"--count {count}: give the number of geophones, at most {MOST_GEOPHONES}")
    ids = [f"XX.G{number:0{max(2, len(str(count)))}}..DPZ" for number in range(1, count + 1)]
    return _line(
        ids, spacing_m, "--count", "The ids are made up: replace them with those that your geophones send."
    )


def offered_line(server: SeedLinkSettings, pattern: str, spacing_m: float) -> Places:
    try:
        ids = _matching(asyncio.run(offered_channels(server)), pattern, server.name)
    except LinkError as error:
        raise InputError(f"{server.name}: {error}") from error
    return _line(
        ids, spacing_m, server.name, "The geophones are placed in the order of their ids: check that order."
    )


def from_coordinates(path: Path, pattern: str | None) -> Places:
    table = read_table(path, ("id", "latitude", "longitude"))
    ids, latitude, longitude = table.texts("id"), table.numbers("latitude"), table.numbers("longitude")
    for row in np.flatnonzero((np.abs(latitude) > 90) | (np.abs(longitude) > 360)):
        raise table.error(
            int(row),
            f"{latitude[row]:g}, {longitude[row]:g} is not a latitude and longitude; give decimal degrees",
        )
    kept = np.isin(ids, _matching(ids, pattern or "*", str(path)))
    return _projected(np.array(ids)[kept].tolist(), np.column_stack([latitude, longitude])[kept], str(path))


def from_stationxml(path: Path, pattern: str) -> Places:
    """Each channel's latest epoch. Channels that have ended are left out, unless all have."""
    import obspy

    text = re.sub(r"^\s*<\?xml[^>]*>", "", read_text(path))
    try:
        inventory = obspy.read_inventory(io.BytesIO(text.encode()), format="STATIONXML", level="channel")
    except Exception as error:  # ObsPy lets through whatever lxml and its own parsing raise.
        raise InputError(
            f"{path}: is not StationXML ({printable(str(error))}); export it as FDSN StationXML, with channels"
        ) from error
    epochs = [
        (f"{network.code}.{station.code}.{channel.location_code}.{channel.code}", channel)
        for network in inventory
        for station in network
        for channel in station
    ]
    latest = dict(sorted(epochs, key=lambda epoch: float(epoch[1].start_date or -math.inf)))
    ids = _matching(latest, pattern, str(path))
    now_s = datetime.now(UTC).timestamp()
    ids = [one for one in ids if float(latest[one].end_date or math.inf) > now_s] or ids
    return _projected(
        ids, np.array([(latest[one].latitude, latest[one].longitude) for one in ids], float), str(path)
    )


def east_and_north_m(degrees: Floats) -> Floats:
    """Latitude and longitude [point, 2] on WGS 84, to the plane that touches the first point."""
    latitude, longitude = np.radians(degrees - [0, degrees[0, 1]]).T
    radius_m = WGS84_RADIUS_M / np.sqrt(1 - WGS84_ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
    outward_m = radius_m * np.cos(latitude) * np.cos(longitude)
    east_m = radius_m * np.cos(latitude) * np.sin(longitude)
    poleward_m = radius_m * (1 - WGS84_ECCENTRICITY_SQUARED) * np.sin(latitude)
    north_m = poleward_m * np.cos(latitude[0]) - outward_m * np.sin(latitude[0])
    return np.column_stack([east_m, north_m - north_m[0]])


def _projected(ids: Sequence[str], degrees: Floats, origin: str) -> Places:
    xy_m = east_and_north_m(degrees)
    away_m = np.hypot(*(xy_m - np.median(xy_m, axis=0)).T)
    if away_m.max() > WIDEST_SITE_M:
        raise InputError(
            f"{origin}: {ids[away_m.argmax()]} stands {away_m.max() / 1000:.0f} km from the middle of the rest; "
            "mend its coordinates, or pick one site's geophones with --channels"
        )
    notes = [
        f"x runs east and y north, from {ids[0]} at latitude {degrees[0, 0]:.8f} and longitude {degrees[0, 1]:.8f}."
    ]
    steps = [10.0**-digits for digits in range(7) if np.allclose(degrees, degrees.round(digits), 0, 1e-11)]
    if steps:
        notes.append(
            f"The coordinates are rounded to {steps[0] * METRES_A_DEGREE:.2g} m. "
            "An error of 1% in a distance is 1% in velocity: measure short distances with a tape."
        )
    return Places(ids, xy_m, origin, notes)


def _line(ids: Sequence[str], spacing_m: float, origin: str, note: str) -> Places:
    if not 0 < spacing_m < WIDEST_SITE_M:
        raise InputError(f"--spacing {spacing_m:g}: give the distance between neighbours in metres")
    return Places(ids, np.outer(np.arange(len(ids)), [spacing_m, 0]), origin, [note])


def _matching(ids: Iterable[str], pattern: str, origin: str) -> list[str]:
    """In the order in which people count: G2 before G10."""
    known = sorted(ids, key=lambda one: re.sub(r"\d+", lambda digits: digits[0].zfill(20), one))
    if found := [one for one in known if fnmatchcase(one, pattern)]:
        return found
    if not known:
        raise InputError(f"{origin}: has no channels; it must list them, not just stations")
    raise InputError(
        f"{origin}: no channel matches {pattern}; it has {printable(', '.join(known[:4]))}, so set --channels"
    )
