"""Fixtures for every test, and the rule that CI may skip nothing."""

import os
import shutil
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

# The files that take over five seconds, the longest first. `make quick` leaves them out, and a whole run begins with
# them, so that its workers end together.
_NAMES = """
released_formats town scanned_streets any_history coverage replay edits daemon manual seedlink_source imaging cluster
ledger visits rehearse failures one_chain instrument_or_ground clocks page road repair alert_to_crew digging check
chain contract mqtt_source mqtt_brokers real_noise profile_command scan_command findings simulate_command shots_command
invert long_street single_array demo delivery survey_command curves workers automatic genetic seedlink_stations
limits init traffic deployment any_failures proxy
"""
SLOW = _NAMES.split()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    def rank(item):
        name = item.path.stem.removeprefix("test_")
        return SLOW.index(name) if name in SLOW else len(SLOW)

    items.sort(key=rank)
    for item in items:
        if rank(item) < len(SLOW):
            item.add_marker("slow")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"CI may skip nothing: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data, which is not part of the project."""
    if not os.environ.get("VSWATCH_SHARED"):
        pytest.skip("needs the reference data: set VSWATCH_SHARED")
    return Path(os.environ["VSWATCH_SHARED"])


@pytest.fixture(scope="session")
def program():
    """Find an installed program, or skip the test."""

    def find(name):
        path = shutil.which(name, path=os.pathsep.join([os.environ["PATH"], "/usr/sbin"]))
        return path or pytest.skip(f"needs {name}")

    return find


@pytest.fixture(scope="session")
def free_port():
    """Each worker has its own ports, below those that outgoing connections take while a test's server is down."""
    first = 21_000 + 1000 * (int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:]) % 10)
    ports = iter(range(first, first + 1000))

    def pick():
        for port in ports:
            with suppress(OSError), socket.create_server(("127.0.0.1", port)):
                return port
        raise OSError("no port is free")

    return pick


@pytest.fixture(scope="session")
def vswatch():
    """Run the command as a user would, and require an exit status."""

    def run(*arguments, status=0, **options):
        command = [sys.executable, "-m", "vswatch", *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
        assert done.returncode == status, done.stderr
        return done

    return run
