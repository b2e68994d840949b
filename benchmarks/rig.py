"""The daemon as a process under measurement. It borrows the tests' station and broker."""

import contextlib
import sys
from dataclasses import replace
from pathlib import Path

import psutil

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from station import COMMAND, Station, wait_until
from streaming import Mosquitto
from vswatch.simulator.recording import Simulator
from vswatch.simulator.scenario import Scenario, roadside_layout
from vswatch.times import to_datetime

__all__ = [
    "COMMAND",
    "FULL_SIZE",
    "Mosquitto",
    "Station",
    "Usage",
    "later",
    "records",
    "seedlink",
    "wait_until",
]

FULL_SIZE = Scenario(roadside_layout("across", 51, 1.0), rate_hz=2000)


def records(scenario, seconds):
    return [record for chunk in Simulator(scenario).records(0, seconds) for record in chunk]


def later(record, seconds):
    """The same miniSEED 2 record, stamped whole seconds later."""
    shift_ns, data = seconds * 10**9, record.data
    at = to_datetime(record.start_ns + shift_ns + 50_000)
    stamp = at.year.to_bytes(2, "big") + at.timetuple().tm_yday.to_bytes(2, "big")
    data = data[:20] + stamp + bytes([at.hour, at.minute, at.second]) + data[27:]
    return replace(record, start_ns=record.start_ns + shift_ns, end_ns=record.end_ns + shift_ns, data=data)


def seedlink(server):
    return {"type": "seedlink", "host": "127.0.0.1", "port": server.port}


class Usage:
    """Of a process together with its children."""

    def __init__(self, pid):
        self._process = psutil.Process(pid)

    def _total(self, read):
        total = 0
        with contextlib.suppress(psutil.Error):
            for process in [self._process, *self._process.children(recursive=True)]:
                with contextlib.suppress(psutil.Error):
                    total += read(process)
        return total

    def cpu_s(self):
        return self._total(lambda process: sum(process.cpu_times()[:4]))

    def memory_mb(self):
        """Resident memory, with shared libraries counted once in each process."""
        return self._total(lambda process: process.memory_info().rss) / 1e6

    def open_files(self):
        return self._total(psutil.Process.num_fds)
