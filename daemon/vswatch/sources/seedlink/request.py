"""Asking a server for stations, in the words of either version."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from vswatch.sources.reconnecting import LinkError
from vswatch.sources.seedlink.connection import Connection
from vswatch.sources.seedlink.framing import V3_SEQUENCES
from vswatch.times import to_datetime


@dataclass(frozen=True)
class Request:
    """One station's channels: from a sequence number if there is one, else from a time, else from now on."""

    channels: Sequence[str]
    sequence: int | None = None
    since_ns: int | None = None


def station_of(channel: str) -> str:
    """NET_STA, as version 4 writes it."""
    return "_".join(channel.split(".")[:2])


def by_station(channel_ids: Iterable[str]) -> dict[str, list[str]]:
    stations: dict[str, list[str]] = {}
    for channel in channel_ids:
        stations.setdefault(station_of(channel), []).append(channel)
    return stations


async def subscribe(connection: Connection, requests: Sequence[Request]) -> list[str]:
    """Start the flow of data, and return what the server would not do."""
    refusals, accepted = [], 0
    for request in requests:
        station = station_of(request.channels[0])
        if not await connection.accepts(_station(request, connection.version)):
            refusals.append(f"refused station {station}")
            continue
        for command in _selections(request, connection.version):
            await connection.accepts(command)
        for command in _starts(request, connection.version):
            if await connection.accepts(command):
                accepted += 1
                break
            refusals.append(f"refused {command} for {station}")
    if not accepted:
        raise LinkError("the server refused every station; check the ids in the station table")
    connection.send("END")
    return refusals


def _station(request: Request, version: int) -> str:
    network, station, *_ = request.channels[0].split(".")
    return f"STATION {network}_{station}" if version == 4 else f"STATION {station or '*'} {network}".strip()


def _selections(request: Request, version: int) -> list[str]:
    """Any location is asked for: servers limit the selections of a station, and spell an empty one variously."""
    codes = sorted({channel.split(".")[3] for channel in request.channels})
    if any(len(code) != 3 for code in codes):
        return []
    return [f"SELECT *_{'_'.join(code)}" if version == 4 else f"SELECT {code}" for code in codes]


def _starts(request: Request, version: int) -> list[str]:
    """The ways to say where to start, best first."""
    commands = []
    if request.sequence is not None:
        commands.append(
            f"DATA {request.sequence}" if version == 4 else f"DATA {request.sequence % V3_SEQUENCES:06X}"
        )
    if request.since_ns is not None:
        since = to_datetime(request.since_ns)
        if version == 4:
            commands += [f"DATA ALL {since:%Y-%m-%dT%H:%M:%S}Z", "DATA ALL"]
        else:
            commands.append(f"TIME {since:%Y,%m,%d,%H,%M,%S}")
    return [*commands, "DATA"]
