"""Commands that drive the pipeline."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from vswatch.cli.options import ConfigPath, OneSite, SomeSites
from vswatch.cli.reading import (
    Dates,
    FirstChannels,
    Rate,
    RecordsFrom,
    RecordsTo,
    Start,
    TimeZone,
    reading_from,
)
from vswatch.errors import InputError

commands = typer.Typer()


@commands.command()
def run(
    config: ConfigPath,
    site: SomeSites = None,
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="In place of the listen setting.")
    ] = None,
) -> None:
    """Run the daemon. SIGHUP reloads the configuration, and SIGTERM stops it."""
    import signal

    # Until the daemon takes it for a reload, it would end the process.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)

    import asyncio

    from vswatch.config.load import load_config
    from vswatch.config.model import split_address
    from vswatch.config.settings import Config
    from vswatch.runtime.daemon import Daemon
    from vswatch.terminal import start_logging

    def load() -> Config:
        return load_config(config).only(site).model_copy(update={"listen": listen} if listen else {})

    if listen:
        split_address(listen)
    start_logging()
    asyncio.run(Daemon(load).run())


@commands.command()
def replay(
    config: ConfigPath,
    paths: Annotated[
        list[Path],
        typer.Argument(
            metavar="PATH...",
            help="miniSEED, SAC, SEG-2, SEG-Y, text or nodes' own files, gzipped or not, or folders of them.",
        ),
    ],
    site: SomeSites = None,
    rate: Rate = None,
    start: Start = None,
    dates: Dates = None,
    first_channel: FirstChannels = None,
    time_zone: TimeZone = None,
    begin: RecordsFrom = None,
    end: RecordsTo = None,
) -> None:
    """Put recordings through the daemon's pipeline, into its store."""
    import asyncio
    import logging

    from vswatch.config.load import load_config
    from vswatch.runtime import batch
    from vswatch.sources.channel_names import UnknownChannelsError
    from vswatch.sources.files import FileSource
    from vswatch.station.plan import plan_sites
    from vswatch.station.visits import refuse_shared_nodes
    from vswatch.terminal import progress_bar, start_logging

    settings = load_config(config).only(site)
    plans = plan_sites(settings)
    reading = reading_from(rate, start, dates, first_channel, time_zone, (begin, end))
    for plan in plans:
        if plan.band_hz or plan.settings.window:
            from vswatch.commands.check.band import refuse_unworkable

            refuse_unworkable(plan, config)
    start_logging()
    log = logging.getLogger(__name__)
    # Every site's files are looked over before any record is stored.
    sources, unmatched = [], []
    for plan in plans:
        try:
            own = replace(reading, downward=plan.setup.downward)
            sources.append((plan, FileSource(paths, channel_ids=plan.setup.channels, reading=own)))
        except UnknownChannelsError as error:
            unmatched.append(f"{plan.settings.stations}: {error}")
    if not sources:
        raise InputError(unmatched[0])
    refuse_shared_nodes([plan for plan, _ in sources])
    for problem in unmatched:
        log.warning("%s", problem)
    fed = False
    for plan, source in sources:
        for note in source.notes:
            log.warning("%s: %s", plan.name, note)
        with progress_bar(plan.name) as source.progress:
            fed |= asyncio.run(batch.replay(settings, plan, source))
    if not fed:
        raise InputError(
            f"these files hold no usable record of a channel in {sources[0][0].settings.stations}; "
            "the lines above say why they were set aside"
        )
    if not batch.all_succeeded(plan for plan, _ in sources):
        raise typer.Exit(1)


@commands.command()
def reprocess(
    config: ConfigPath,
    source: Annotated[
        Path,
        typer.Option(
            "--from", metavar="DATA_DIR", help="The data_dir whose archive is read, and not changed."
        ),
    ],
    site: OneSite = None,
) -> None:
    """Stack an existing archive again with new settings, into another data_dir. It resumes where it stopped."""
    import asyncio

    from vswatch.config.load import load_config
    from vswatch.runtime import batch
    from vswatch.station.plan import plan_site
    from vswatch.terminal import progress_bar, start_logging

    settings = load_config(config)
    if source.resolve() == settings.data_dir.resolve():
        raise InputError(
            f"{config}: data_dir is the folder given to --from; set another, so that its results stay"
        )
    plan = plan_site(settings, settings.site(site))
    start_logging()
    with progress_bar(plan.name) as progress:
        asyncio.run(batch.reprocess(settings, plan, source / plan.folder.name, progress))
    if not batch.all_succeeded([plan]):
        raise typer.Exit(1)


@commands.command()
def demo(
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="For the page and metrics.")
    ] = "127.0.0.1:9464",
) -> None:
    """Watch a simulated street: a baseline, rain, then a cavity and its alert. Runs until stopped."""
    import asyncio

    from vswatch.commands.demo import run_demo
    from vswatch.config.model import split_address
    from vswatch.terminal import start_logging

    split_address(listen)
    start_logging()
    asyncio.run(run_demo(listen))
