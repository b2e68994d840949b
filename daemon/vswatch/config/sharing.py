"""Geophones that two sites both hear. One id from one source is one geophone, and stands at one place."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product, zip_longest

from vswatch.config.settings import SiteSettings
from vswatch.config.sources import MqttSettings, SeedLinkSettings
from vswatch.errors import InputError

# Two tables may round one survey differently.
SAME_PLACE_M = 0.5
_THIS_COMPUTER = ("localhost", "127.0.0.1", "::1")
_Source = SeedLinkSettings | MqttSettings


@dataclass(frozen=True)
class PlacedSite:
    """`xy_m` holds each id's place."""

    settings: SiteSettings
    xy_m: Mapping[str, Sequence[float]]


def sharing_note(site: PlacedSite, earlier: Sequence[PlacedSite]) -> str | None:
    """Refuse a geophone that an earlier site hears too and places elsewhere; tell of those that it places alike.

    Sites may overlap, or try two settings on one array. But two streets whose tables were both made up by
    `vswatch init` look just the same, so that is worth a warning.
    """
    note = None
    for other in earlier:
        shared = site.xy_m.keys() & other.xy_m.keys()
        if shared and (source := _common_source(site.settings, other.settings)):
            _refuse_two_places(site, other, sorted(shared), source)
            note = note or (
                f"{len(shared)} of its geophones are also those of site {other.settings.name}, from {source.name}; "
                "if these are different streets, give each its own ids, or its own topic or server"
            )
    return note


def _refuse_two_places(site: PlacedSite, other: PlacedSite, ids: Sequence[str], source: _Source) -> None:
    for id_ in ids:
        if math.dist(site.xy_m[id_], other.xy_m[id_]) > SAME_PLACE_M:
            first, second = (
                f"{each.settings.stations} puts it at {each.xy_m[id_][0]:.10g}, {each.xy_m[id_][1]:.10g}"
                for each in (other, site)
            )
            raise InputError(
                f"sites {other.settings.name} and {site.settings.name} both take {id_} from {source.name}, but "
                f"{first} and {second}, so one site would learn the other's ground; give each street its own ids, "
                "or its own topic or server. A geophone that both do share needs the same coordinates in both tables"
            )


def _common_source(one: SiteSettings, other: SiteSettings) -> _Source | None:
    return next((own for own, theirs in product(one.sources, other.sources) if _overlap(own, theirs)), None)


def _overlap(one: _Source, other: _Source) -> bool:
    if _server(one) != _server(other):
        return False
    if isinstance(one, MqttSettings) and isinstance(other, MqttSettings):
        return _topics_overlap(one.unshared_topic, other.unshared_topic)
    return True


def _server(source: _Source) -> tuple[str, str, int]:
    """No name is looked up, so two names of another computer pass for two servers."""
    host, port = source.address
    host = host.lower().removesuffix(".")
    return source.type, _THIS_COMPUTER[0] if host in _THIS_COMPUTER else host, port


def _topics_overlap(one: str, other: str) -> bool:
    """Whether some topic matches both filters (MQTT 5, section 4.7)."""
    for pair in zip_longest(one.split("/"), other.split("/")):
        if "#" in pair:
            return True
        if None in pair or ("+" not in pair and pair[0] != pair[1]):
            return False
    return True
