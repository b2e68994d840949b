"""A site's folder and its daemon, driven from outside as a user would."""

import asyncio
import contextlib
import json
import socket
import subprocess
import sys
import threading
import time
import urllib.request
from functools import cache
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from vswatch.simulator.files import write_stations
from vswatch.simulator.recording import Simulator
from vswatch.simulator.scenario import Conditions, Scenario, Timeline, roadside_layout
from vswatch.simulator.seedlink_server import SeedLinkServer

COMMAND = [sys.executable, "-m", "vswatch"]
SMALL = Scenario(roadside_layout("across", 12), Timeline({0: Conditions(vehicles_per_minute=20)}))
SMALL_STACK_S = 120
_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


@cache
def small_records():
    """Four stacks of the small site and the start of a fifth, in time order."""
    return [record for chunk in Simulator(SMALL).records(0, 4 * SMALL_STACK_S + 20) for record in chunk]


def wait_until(condition, seconds=180, pause_s=0.2):
    deadline = time.monotonic() + seconds
    while True:
        with contextlib.suppress(OSError):
            if found := condition():
                return found
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(pause_s)


@contextlib.contextmanager
def seedlink_server():
    """A SeedLink server on a thread of its own; `send` gives it records."""
    loop = asyncio.new_event_loop()
    running = loop.run_until_complete(SeedLinkServer().__aenter__())
    running.send = lambda records: loop.call_soon_threadsafe(running.append, records)
    (thread := threading.Thread(target=loop.run_forever)).start()
    try:
        yield running
    finally:
        asyncio.run_coroutine_threadsafe(running.__aexit__(), loop).result(60)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


class Station:
    def __init__(self, folder, scenario=SMALL, top=None, **site):
        folder.mkdir(parents=True, exist_ok=True)
        write_stations(folder / "stations.csv", scenario)
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.listen = f"127.0.0.1:{probe.getsockname()[1]}"
        self.folder, self.config, self.process = folder, folder / "vswatch.yaml", None
        self.top = {"listen": self.listen, **(top or {})}
        self.site = {
            "name": "trial",
            "stations": "stations.csv",
            "stack": f"{SMALL_STACK_S}s",
            "invert_every": "4min",
            "scan": False,
        }
        self.configure(**site)

    def configure(self, **site):
        self.site |= site
        self.config.write_text(json.dumps({"sites": [self.site], **self.top}))

    def command(self, verb, *arguments, status=0):
        words = [*COMMAND, *verb.split(), self.config, *map(str, arguments)]
        done = subprocess.run(words, capture_output=True, text=True, timeout=600)
        assert done.returncode == status, done.stderr
        return done

    def replay(self, records, **options):
        (path := self.folder / "replayed.mseed").write_bytes(b"".join(record.data for record in records))
        return self.command("replay", path, **options)

    def export(self):
        return json.loads(self.command("export").stdout)["sites"][0]

    def start(self, *arguments, **options):
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen([*COMMAND, "run", self.config, *arguments], stderr=log, **options)
        return self

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def get(self, route):
        with _direct.open(f"http://{self.listen}{route}", timeout=30) as response:
            return response.read().decode()

    def metric(self, name, **labels):
        """The sum of the series with these labels, or None if there is none."""
        values = [
            sample.value
            for family in text_string_to_metric_families(self.get("/metrics"))
            for sample in family.samples
            if sample.name == name and labels.items() <= sample.labels.items()
        ]
        return sum(values) if values else None

    def workers(self):
        """The process ids of the daemon's workers, from /proc."""
        tasks = Path(f"/proc/{self.process.pid}/task").glob("*/children")
        children = [int(pid) for task in tasks for pid in task.read_text().split()]
        return [pid for pid in children if b"worker_process" in Path(f"/proc/{pid}/cmdline").read_bytes()]
