"""Commands that stream a recording, to try a set-up without geophones."""

from collections.abc import Coroutine
from pathlib import Path
from typing import Annotated

import typer

from vswatch.cli.reading import (
    Dates,
    FirstChannels,
    Rate,
    Start,
    TimeZone,
    reading_from,
)
from vswatch.errors import InputError

commands = typer.Typer()

PASSWORD_VARIABLE = "VSWATCH_MQTT_PASSWORD"

Recordings = Annotated[
    list[Path], typer.Argument(metavar="PATH...", help="Files or folders, of any kind that replay reads.")
]
Speed = Annotated[
    float, typer.Option(metavar="TIMES", help="1 is real time, and inf as fast as the other end takes it.")
]
Now = Annotated[
    bool, typer.Option("--now", help="Move the time stamps, so that the recording ends at the present.")
]


@commands.command()
def serve(
    paths: Recordings,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Whoever reaches it can read the data.")
    ] = "127.0.0.1:18000",
    speed: Speed = 1,
    now: Now = False,
    rate: Rate = None,
    start: Start = None,
    dates: Dates = None,
    first_channel: FirstChannels = None,
    time_zone: TimeZone = None,
) -> None:
    """Serve a recording over SeedLink 3 and 4, until stopped."""
    import asyncio
    import logging

    from vswatch.config.model import split_address
    from vswatch.simulator.playback import Playback
    from vswatch.simulator.seedlink_server import SeedLinkServer

    async def work(server: SeedLinkServer, playback: Playback) -> None:
        log = logging.getLogger(__name__)
        async with server:
            log.info("serving SeedLink on %s; Ctrl-C stops", listen)
            count = await playback.play(server.feed)
            log.info("the recording has ended after %d records; the newest stay on offer", count)
            await asyncio.Event().wait()

    reading = reading_from(rate, start, dates, first_channel, time_zone)
    _until_stopped(
        work(
            SeedLinkServer(*split_address(listen)),
            Playback(paths, speed, restamp=now, reading=reading, for_seedlink=True),
        )
    )


@commands.command()
def publish(
    paths: Recordings,
    broker: Annotated[str, typer.Option(metavar="HOST:PORT", help="The MQTT broker.")] = "127.0.0.1:1883",
    topic: Annotated[str, typer.Option(help="Records go to TOPIC/NET/STA/LOC/CHA.")] = "geophones",
    speed: Speed = 1,
    now: Now = False,
    username: Annotated[
        str | None, typer.Option(metavar="NAME", help=f"Its password is read from ${PASSWORD_VARIABLE}.")
    ] = None,
    tls: Annotated[bool, typer.Option("--tls", help="Use TLS, and verify the broker.")] = False,
    ca_file: Annotated[
        Path | None, typer.Option(metavar="PEM", help="Use TLS, and trust these authorities.")
    ] = None,
    rate: Rate = None,
    start: Start = None,
    dates: Dates = None,
    first_channel: FirstChannels = None,
    time_zone: TimeZone = None,
) -> None:
    """Publish a recording to an MQTT broker, as miniSEED with QoS 1."""
    import logging

    from vswatch.config.model import Secret, split_address
    from vswatch.config.sources import MqttSettings, TlsSettings, from_options
    from vswatch.simulator.mqtt_publisher import MqttPublisher
    from vswatch.simulator.playback import Playback
    from vswatch.sources.reconnecting import LinkError

    async def work(publisher: MqttPublisher, playback: Playback) -> None:
        try:
            async with publisher:
                count = await playback.play(publisher.feed)
        except LinkError as error:
            raise InputError(f"--broker {broker}: {error}") from error
        logging.getLogger(__name__).info("the broker has confirmed all %d records", count)

    if "+" in topic or "#" in topic:
        raise InputError(
            f"--topic {topic}: wildcards are for subscribers; give the first levels, as in geophones"
        )
    host, port = split_address(broker)
    settings = from_options(
        MqttSettings,
        host=host,
        port=port,
        topic=topic.rstrip("/"),
        username=username,
        password=Secret(env=PASSWORD_VARIABLE) if username else None,
        tls=TlsSettings(ca_file=ca_file) if tls or ca_file else None,
    )
    reading = reading_from(rate, start, dates, first_channel, time_zone)
    _until_stopped(work(MqttPublisher(settings), Playback(paths, speed, restamp=now, reading=reading)))


def _until_stopped(work: Coroutine[None, None, None]) -> None:
    import asyncio
    import contextlib
    import signal

    from vswatch.terminal import start_logging

    async def stoppable() -> None:
        task = asyncio.create_task(work)
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, task.cancel)
        with contextlib.suppress(asyncio.CancelledError):
            await task

    start_logging()
    asyncio.run(stoppable())
