"""The simulator's story, streamed over a SeedLink socket into the daemon."""

import asyncio
import json
import tempfile
import time
from pathlib import Path

from vswatch.config.load import load_config
from vswatch.runtime.daemon import Daemon
from vswatch.simulator.files import write_stations
from vswatch.simulator.recording import Simulator
from vswatch.simulator.scenario import Scenario
from vswatch.simulator.seedlink_server import SeedLinkServer
from vswatch.simulator.story import BASELINE_S, CHAPTERS, STACK_S, TOLD_S, demo_scenario
from vswatch.times import DAY, HOUR, SECOND, format_duration, format_time

# Slow enough to follow on the page, and the story still ends in about two minutes.
STORY_SPEED = 130
AFTERWARDS_SPEED = 20
CHUNK_S = 60
_LOOK_EVERY_S = 0.2


async def run_demo(listen: str) -> None:
    """Everything is kept in a temporary folder, which goes when the demo stops."""
    scenario = demo_scenario((time.time_ns() - DAY) // HOUR * HOUR)
    with tempfile.TemporaryDirectory(prefix="vswatch-demo-") as folder:
        async with SeedLinkServer() as server:
            path = _configure(Path(folder), scenario, listen, server.port)
            daemon = Daemon(lambda: load_config(path))
            telling = asyncio.create_task(_tell(scenario, server, daemon, listen, path))
            telling.add_done_callback(lambda _: daemon.stop())
            try:
                await daemon.run()
            finally:
                failed = not telling.cancel()
            if failed:
                telling.result()


def _configure(folder: Path, scenario: Scenario, listen: str, port: int) -> Path:
    write_stations(folder / "stations.csv", scenario)
    site = {
        "name": "demo",
        "stations": "stations.csv",
        "sources": [{"type": "seedlink", "host": "127.0.0.1", "port": port}],
        "stack": format_duration(STACK_S * SECOND),
        "baseline": format_duration(BASELINE_S * SECOND),
        "invert_every": "30min",
        "retention": {"raw_size": "1GB", "stacks_size": "200MB"},
    }
    path = folder / "vswatch.yaml"
    path.write_text(json.dumps({"listen": listen, "workers": 2, "sites": [site]}), encoding="utf-8")
    return path


async def _tell(
    scenario: Scenario, server: SeedLinkServer, daemon: Daemon, listen: str, config: Path
) -> None:
    simulator = await asyncio.to_thread(Simulator, scenario)
    await server.wait_for_clients()
    print(
        f"A simulated street, {STORY_SPEED} times faster than life. Stop it with Ctrl-C.\n"
        f"  Status page: http://{listen}/\n"
        f"  Metrics:     http://{listen}/metrics\n"
        f"  Results:     vswatch export {config}",
        flush=True,
    )
    chunks, chapters = simulator.records(chunk_s=CHUNK_S), list(CHAPTERS)
    elapsed_s, due = 0, time.monotonic()
    while True:
        if chapters and chapters[0].start_s <= elapsed_s:
            await _caught_up(daemon)
            print(
                f"\n== {format_time(scenario.start_ns + elapsed_s * SECOND)}  {chapters.pop(0).caption}",
                flush=True,
            )
        await server.feed(await asyncio.to_thread(next, chunks))
        elapsed_s += CHUNK_S
        due += CHUNK_S / (STORY_SPEED if elapsed_s <= TOLD_S else AFTERWARDS_SPEED)
        await asyncio.sleep(due - time.monotonic())


async def _caught_up(daemon: Daemon) -> None:
    """Learning the road takes as long as several stacks, and a chapter must not overtake the last one's results."""
    while any(site.waiting_analyses and not site.problem for site in daemon.health()):  # noqa: ASYNC110
        await asyncio.sleep(_LOOK_EVERY_S)
