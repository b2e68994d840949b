"""Asking a server for stations, in the words of either version."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from vswatch.formats.channel_ids import listed
from vswatch.sources.reconnecting import LinkError
from vswatch.sources.seedlink.connection import SeedLinkConnection
from vswatch.sources.seedlink.framing import V3_SEQUENCES
from vswatch.times import to_datetime

_NO_STATION = "the server refused every station; check the ids in the station table, and who may read them"


@dataclass(frozen=True)
class Request:
    """One station's channels: from a sequence number if there is one, else from a time, else from now on.

    `limited` says that data from before that time are not wanted, and not merely stored already.
    `offered` is the number that the server went on from by itself, when it no longer had the one asked for.
    """

    channels: Sequence[str]
    sequence: int | None = None
    since_ns: int | None = None
    limited: bool = False
    offered: int | None = None

    @property
    def station(self) -> str:
        return station_of(self.channels[0])


@dataclass
class Subscription:
    """The stations that the server took, those of them that it took by number, and what it would not do."""

    stations: set[str] = field(default_factory=set)
    by_number: set[str] = field(default_factory=set)
    cautions: list[str] = field(default_factory=list)


def station_of(channel: str) -> str:
    """NET_STA, as version 4 writes it."""
    return "_".join(channel.split(".")[:2])


def by_station(channel_ids: Iterable[str]) -> dict[str, list[str]]:
    stations: dict[str, list[str]] = {}
    for channel in channel_ids:
        stations.setdefault(station_of(channel), []).append(channel)
    return stations


async def subscribe(connection: SeedLinkConnection, requests: Sequence[Request]) -> Subscription:
    """Start the flow of data, unless the server takes no station."""
    subscription, live_only = Subscription(), []
    for request in requests:
        if not await connection.accepts(_station(request, connection.version)):
            continue
        for command in _selections(request, connection.version):
            await connection.accepts(command)
        for rank, command in enumerate(_starts(request, connection)):
            if await connection.accepts(command):
                subscription.stations.add(request.station)
                if rank == 0 and request.sequence is not None:
                    subscription.by_number.add(request.station)
                if rank and command == "DATA":
                    live_only.append(request.station)
                break
    if refused := [one.station for one in requests if one.station not in subscription.stations]:
        subscription.cautions.append(f"the server refused station {listed(refused, 5)}; check the ids")
    if live_only:
        subscription.cautions.append(_live_only(listed(live_only, 5)))
    if subscription.stations:
        connection.send("END")
    return subscription


async def subscribe_uni_station(connection: SeedLinkConnection, requests: Sequence[Request]) -> Subscription:
    """For a server that knows no STATION, and sends all that it has as one stream.

    One that merely lacks these stations shows itself by refusing SELECT too, or by answering DATA.
    """
    numbered = [one for one in requests if one.sequence is not None]
    whole = Request(
        [channel for one in requests for channel in one.channels],
        numbered[0].sequence if numbered else None,
        min((one.since_ns for one in requests if one.since_ns is not None), default=None),
        all(one.limited for one in requests),
        next((one.offered for one in requests if one.offered is not None), None),
    )
    selections = _selections(whole, 3) or ["SELECT"]
    if connection.version == 4 or not all([await connection.accepts(command) for command in selections]):
        raise LinkError(_NO_STATION)
    for rank, command in enumerate(_starts(whole, connection)):
        if (answer := await connection.objection(command)).startswith(b"OK"):
            break
        if not answer:
            cautions = ["the server refuses STATION, so it is read as a uni-station server"]
            cautions += [_live_only("its station")] if rank and command == "DATA" else []
            by_number = {one.station for one in numbered if rank == 0}
            return Subscription({one.station for one in requests}, by_number, cautions)
    raise LinkError(_NO_STATION)


def _live_only(stations: str) -> str:
    return f"the server refused every request for past data of {stations}; enable its time windows"


def _station(request: Request, version: int) -> str:
    network, station, *_ = request.channels[0].split(".")
    return f"STATION {network}_{station}" if version == 4 else f"STATION {station or '*'} {network}".strip()


def _selections(request: Request, version: int) -> list[str]:
    """Any location is asked for: servers limit the selections of a station, and spell an empty one variously."""
    codes = sorted({channel.split(".")[3] for channel in request.channels})
    if any(len(code) != 3 for code in codes):
        return []
    return [f"SELECT *_{'_'.join(code)}" if version == 4 else f"SELECT {code}" for code in codes]


def _starts(request: Request, connection: SeedLinkConnection) -> list[str]:
    """The ways to say where to start, best first."""

    def by_number(sequence: int | None) -> list[str]:
        if sequence is None:
            return []
        return [f"DATA {sequence}" if connection.version == 4 else f"DATA {sequence % V3_SEQUENCES:06X}"]

    return [*by_number(request.sequence), *_by_time(request, connection), *by_number(request.offered), "DATA"]


def _by_time(request: Request, connection: SeedLinkConnection) -> list[str]:
    if request.since_ns is None:
        return []
    since = to_datetime(request.since_ns)
    if connection.version == 4:
        return [f"DATA ALL {since:%Y-%m-%dT%H:%M:%S}Z", "DATA ALL"]
    commands = [f"TIME {since:%Y,%m,%d,%H,%M,%S}", "DATA ALL"]
    # With stream_check off, SeisComP says OK to TIME and sends no backlog. It keeps a buffer for each station,
    # so once a number has left that, all that it holds is new.
    return commands[::-1] if connection.is_seiscomp and not request.limited else commands
