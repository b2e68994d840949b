"""Which geophones a new site has and where they stand, from whatever the user has to hand."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from surfwave.arrays import Floats
from surfwave.quality.sensors import Sensors
from vswatch.config.georeference import Georeference, Origin
from vswatch.config.sources import SeedLinkSettings
from vswatch.config.stations import MOST_GEOPHONES
from vswatch.config.stray_rows import off_the_ground, too_rough
from vswatch.errors import InputError
from vswatch.formats.channel_ids import matching
from vswatch.sources.reconnecting import LinkError
from vswatch.sources.seedlink.offer import offered_channels

WGS84_RADIUS_M = 6_378_137.0
METRES_A_DEGREE = 111_000
# Traffic is not heard coherently this far, so a table this wide holds several sites or a slip.
WIDEST_SITE_M = 5000
MADE_UP = "The ids are made up: replace them with those that your geophones send."
IN_ORDER = "The geophones are placed in the order of their ids: check that order."


@dataclass(frozen=True, eq=False)
class Places:
    """`origin` says where they came from, and `notes` what the user must still see to.

    `on_map` is where x = 0, y = 0 lies, if they were given in degrees. Otherwise they may be in a `grid`.
    Places that are yet to be staked out are written as their `degrees`, if they have no grid.
    """

    ids: Sequence[str]
    xy_m: Floats
    origin: str
    notes: Sequence[str] = ()
    z_m: Floats | None = None
    sensors: Sensors | None = None
    on_map: Origin | None = None
    grid: Georeference | None = None
    axes_are_sure: bool = False
    degrees: Floats | None = None

    def at_heights(self, heights_m: Sequence[float | None]) -> "Places":
        """With the elevations of headers or metadata, which are often unset, or a satellite receiver's."""
        if None in heights_m or len(set(heights_m)) == 1:
            return self
        z_m = np.array(heights_m, float)
        if np.isfinite(z_m).all() and not too_rough(self.xy_m, z_m) and not off_the_ground(self.xy_m, z_m):
            return replace(self, z_m=z_m)
        note = "The elevations are left out, as no ground is so rough: on a slope, add a levelled column z_m."
        return replace(self, notes=[*self.notes, note])


def made_up_line(count: int, spacing_m: float) -> Places:
    if not 0 < count <= MOST_GEOPHONES:
        raise InputError(f"--count {count}: give the number of geophones, at most {MOST_GEOPHONES}")
    return line(made_up_ids(count), spacing_m, "--count", MADE_UP)


def made_up_ids(count: int) -> list[str]:
    return [f"XX.G{number:0{max(2, len(str(count)))}}..DPZ" for number in range(1, count + 1)]


def offered_line(server: SeedLinkSettings, pattern: str | None, spacing_m: float) -> Places:
    try:
        ids = matching(asyncio.run(offered_channels(server)), pattern or "*Z", server.name)
    except LinkError as error:
        raise InputError(f"{server.name}: {error}") from error
    return line(ids, spacing_m, server.name, IN_ORDER)


def projected(ids: Sequence[str], degrees: Floats, origin: str) -> Places:
    latitude, longitude = round(float(degrees[0, 0]), 9), round((float(degrees[0, 1]) + 180) % 360 - 180, 9)
    # The far side of the Earth has no place on the plane.
    xy_m = np.nan_to_num(Georeference.around(latitude, longitude).metres(degrees), posinf=WGS84_RADIUS_M)
    away_m = np.hypot(*(xy_m - np.median(xy_m, axis=0)).T)
    if away_m.max() > WIDEST_SITE_M:
        raise InputError(
            f"{origin}: {ids[away_m.argmax()]} stands {away_m.max() / 1000:.0f} km from the middle of the rest; "
            "mend its coordinates, or pick one site's geophones with --channels"
        )
    notes = [
        f"x runs east and y north, from {ids[0]} at latitude {latitude:.8f} and longitude {longitude:.8f}."
    ]
    steps = [10.0**-digits for digits in range(7) if np.allclose(degrees, degrees.round(digits), 0, 1e-11)]
    if steps:
        notes.append(
            f"The coordinates are rounded to {steps[0] * METRES_A_DEGREE:.2g} m. "
            "An error of 1% in a distance is 1% in velocity: measure short distances with a tape."
        )
    return Places(ids, xy_m, origin, notes, on_map=Origin(latitude=latitude, longitude=longitude))


def check_spacing(spacing_m: float) -> None:
    if not 0 < spacing_m < WIDEST_SITE_M:
        raise InputError(f"--spacing {spacing_m:g}: give the distance between neighbours in metres")


def line(ids: Sequence[str], spacing_m: float, origin: str, note: str) -> Places:
    check_spacing(spacing_m)
    return Places(ids, np.outer(np.arange(len(ids)), [spacing_m, 0]), origin, [note])
