"""The daemon as a process under measurement. It borrows the tests' station and broker."""

import contextlib
import os
import resource
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import psutil

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from support.receivers import webhook
from support.station import COMMAND, Station, wait_until
from support.streaming import Mosquitto
from vswatch.simulator.recording import Simulator
from vswatch.simulator.scenario import Scenario, roadside_layout
from vswatch.store.products import IMAGE
from vswatch.store.reader import Results
from vswatch.times import to_datetime

__all__ = [
    "COMMAND",
    "FULL_SIZE",
    "STACK_S",
    "Mosquitto",
    "Station",
    "Usage",
    "alert_notices",
    "has_image",
    "kill_workers",
    "later",
    "measure_replay",
    "notify",
    "records",
    "seedlink",
    "starve_workers",
    "wait_until",
    "webhook",
    "write_distinct_stacks",
    "write_stacks",
]

FULL_SIZE = Scenario(roadside_layout("across", 51, 1.0), rate_hz=2000)
STACK_S = 600


def records(scenario, seconds):
    return [record for chunk in Simulator(scenario).records(0, seconds) for record in chunk]


def later(record, seconds):
    """The same miniSEED 2 record, stamped whole seconds later."""
    shift_ns, data = seconds * 10**9, record.data
    at = to_datetime(record.start_ns + shift_ns + 50_000)
    stamp = at.year.to_bytes(2, "big") + at.timetuple().tm_yday.to_bytes(2, "big")
    data = data[:20] + stamp + bytes([at.hour, at.minute, at.second]) + data[27:]
    return replace(record, start_ns=record.start_ns + shift_ns, end_ns=record.end_ns + shift_ns, data=data)


def write_stacks(folder, scenario, count, first=0):
    """One file for each channel and stack. The same ten minutes are stamped anew for each stack."""
    by_channel = {}
    for record in records(scenario, STACK_S):
        by_channel.setdefault(record.channel, []).append(record)
    for number in range(first, first + count):
        (folder / f"{number:03}").mkdir(parents=True)
        for channel, own in by_channel.items():
            (folder / f"{number:03}" / channel).write_bytes(
                b"".join(later(r, number * STACK_S).data for r in own)
            )
    return sorted(folder.iterdir())


def write_distinct_stacks(folder, scenario, first_s, last_s):
    """Imaging learns its noise from how the baseline's stacks differ, so they cannot be copies of one."""
    folder.mkdir(parents=True)
    chunks = Simulator(scenario).records(first_s, last_s)
    with (path := folder / "history.mseed").open("wb") as out:
        out.writelines(record.data for chunk in chunks for record in chunk)
    return [path]


def measure_replay(station, paths):
    """The CPU seconds and the peak memory in MB of a replay, workers included."""
    before, peak_mb = sum(os.times()[2:4]), 0
    with subprocess.Popen([*COMMAND, "replay", station.config, *paths], stderr=subprocess.DEVNULL) as process:
        usage = Usage(process.pid)
        while process.poll() is None:
            peak_mb = max(peak_mb, usage.memory_mb())
            time.sleep(0.1)
    if process.returncode:
        raise SystemExit("the replay failed")
    return sum(os.times()[2:4]) - before, peak_mb


def has_image(folder, start_ns):
    with Results(folder) as results:
        return results.get(IMAGE, start_ns) is not None


def notify(folder, hook):
    """A site's setting that sends its notices to this webhook."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "hook.url").write_text(hook.url)
    return [{"file": str(folder / "hook.url")}]


def alert_notices(hook, event):
    """The ids of the notices of this event that have arrived, each with its site and its alert's key."""
    notices = (body["notice"] for body in hook.bodies)
    return {each["id"]: (each["site"], each["alert"]["key"]) for each in notices if each["event"] == event}


def kill_workers(station):
    with contextlib.suppress(FileNotFoundError, ProcessLookupError):
        for worker in station.workers():
            os.kill(worker, signal.SIGKILL)


def starve_workers(station):
    """Let no worker have any more memory."""
    with contextlib.suppress(FileNotFoundError, ProcessLookupError, psutil.Error):
        for worker in station.workers():
            resource.prlimit(
                worker, resource.RLIMIT_AS, (psutil.Process(worker).memory_info().data // 2,) * 2
            )


def seedlink(server):
    return {"type": "seedlink", "host": "127.0.0.1", "port": server.port}


class Usage:
    """Of a process together with its children."""

    def __init__(self, pid):
        self._process = psutil.Process(pid)

    def _family(self):
        """psutil would find the children by reading every process of the machine."""
        pid = self._process.pid
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        return [self._process, *(psutil.Process(int(child)) for child in children)]

    def _total(self, read):
        total = 0
        with contextlib.suppress(psutil.Error, FileNotFoundError):
            for process in self._family():
                with contextlib.suppress(psutil.Error):
                    total += read(process)
        return total

    def cpu_s(self):
        return self._total(lambda process: sum(process.cpu_times()[:4]))

    def memory_mb(self):
        """Resident memory, with shared libraries counted once in each process."""
        return self._total(lambda process: process.memory_info().rss) / 1e6

    def own_memory_mb(self):
        return self._process.memory_info().rss / 1e6

    def open_files(self):
        return self._total(psutil.Process.num_fds)
