"""A real Dask scheduler and two worker processes, on loopback."""

import asyncio
import contextlib
import os
import subprocess
import sys
import time
from functools import partial

import distributed
import pytest

from support.receivers import webhook
from support.station import COMMAND, SMALL, Station, seedlink_server, small_records, wait_until
from support.streaming import make_certificate
from vswatch.config.settings import DaskSettings
from vswatch.pipeline.job_runner import ATTEMPTS, JobRunner, Kind
from vswatch.runtime.cluster import Cluster, ClusterAwayError
from vswatch.simulator.recording import Simulator
from vswatch.simulator.scenario import Cavity, Conditions, Scenario, Timeline, roadside_layout
from vswatch.simulator.seedlink_server import SeedLinkServer
from vswatch.store.outcomes import Failed
from vswatch.times import SECOND


class Dask:
    def __init__(self, folder, port, tls=()):
        self.folder, self.port, self.tls, self.processes = folder, port, tls, []
        self.address = f"{'tls' if tls else 'tcp'}://127.0.0.1:{port}"

    def _start(self, *words):
        command = [sys.executable, "-m", "dask", *map(str, (*words, *self.tls)), "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        self.processes.append(subprocess.Popen(command, cwd=self.folder, stderr=subprocess.DEVNULL))
        return self.processes[-1]

    def scheduler(self):
        return self._start("scheduler", "--host", "127.0.0.1", "--port", self.port)

    def worker(self):
        return self._start("worker", self.address, "--host", "127.0.0.1", "--nthreads", 1, "--no-nanny")

    def busy_worker(self):
        """The process id of a worker that holds a job, if any does."""
        with distributed.Client(self.address, timeout=5, set_as_default=False) as client:
            busy = [address for address, jobs in client.processing().items() if jobs]
            return busy and client.run(os.getpid, workers=busy[:1])[busy[0]]

    def close(self):
        for process in self.processes:
            process.kill()
            process.wait()


@pytest.fixture
def dask(tmp_path, free_port):
    with contextlib.closing(Dask(tmp_path, free_port())) as made:
        yield made


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    station = Station(tmp_path_factory.mktemp("local"))
    station.replay(small_records())
    station.stacks = station.export()["stacks"]
    assert station.stacks[0]["profile"]
    return station


async def test_ingest_goes_on_and_the_work_catches_up_when_a_worker_and_then_the_scheduler_die(
    dask, local, tmp_path
):
    until = partial(asyncio.to_thread, wait_until)
    early = [record for record in small_records() if record.end_ns < SMALL.start_ns + 260 * SECOND]
    scheduler, workers = (
        dask.scheduler(),
        {process.pid: process for process in (dask.worker(), dask.worker())},
    )
    async with SeedLinkServer() as server:
        sources = [{"type": "seedlink", "host": "127.0.0.1", "port": server.port}]
        with Station(
            tmp_path / "site", top={"dask": {"scheduler": dask.address}}, sources=sources
        ) as station:
            station.start()
            server.append(early)
            workers[await until(dask.busy_worker)].kill()
            await until(lambda: "profile at" in station.log)

            scheduler.kill()
            server.append(small_records()[len(early) :])
            await until(lambda: station.metric("vswatch_samples_total") == 12 * 250 * 500)
            await until(lambda: "is held up" in station.log)
            assert len((await asyncio.to_thread(station.export))["stacks"]) <= 2

            dask.scheduler(), dask.worker()
            await until(lambda: station.export()["stacks"] == local.stacks[:4])


def test_an_existing_site_is_scanned_on_the_cluster_through_a_kill_and_its_cavity_is_told_once(
    dask, tmp_path
):
    busy = Timeline({0: Conditions(vehicles_per_minute=20)})
    street = Scenario(roadside_layout("kerbs", 10), busy, old_cavity=Cavity(9, 4))
    dask.scheduler(), dask.worker()
    with (
        seedlink_server() as server,
        webhook() as hook,
        Station(tmp_path / "site", street, stack="1min", baseline="6min") as station,
    ):
        station.replay([record for chunk in Simulator(street).records(0, 7 * 60) for record in chunk])
        assert station.export()["findings"] == []
        station.top["dask"] = {"scheduler": dask.address}
        sources = [{"type": "seedlink", "host": "127.0.0.1", "port": server.port}]
        station.configure(scan=True, sources=sources, notify=[{"env": "HOOK"}])

        def told():
            return [body["notice"] for body in hook.bodies if body["notice"]["event"] == "found"]

        station.start(env=os.environ | {"HOOK": hook.url})
        wait_until(dask.busy_worker)
        station.kill()
        station.start(env=os.environ | {"HOOK": hook.url})
        wait_until(lambda: told() and station.metric("vswatch_notices_waiting") == 0)
        assert (
            station.metric("vswatch_findings", state="unexplained")
            == station.metric("vswatch_jobs_total", kind="scan")
            == 1
        )
    (found,) = station.export()["findings"]
    assert (found["x_m"], found["y_m"]) == pytest.approx((9, 4), abs=1)
    assert [each["findings"] for each in told()] == [[found]]


async def test_jobs_that_hang_on_every_worker_fail_and_free_them_but_no_workers_is_only_waited_for(dask):
    dask.scheduler()
    async with contextlib.aclosing(Cluster(DaskSettings(scheduler=dask.address), 1)) as cluster:
        runner = JobRunner("site", None, cluster, cluster)
        with pytest.raises(ClusterAwayError, match=r"no workers|cannot be reached"):
            await runner.run(Kind.STACK, partial(pow, 7, 2))
        workers = dask.worker(), dask.worker()
        async with distributed.Client(dask.address, asynchronous=True, set_as_default=False) as client:
            await client.wait_for_workers(2, 120)
        async with asyncio.timeout(120):
            reasons = await asyncio.gather(
                *(runner.run(Kind.STACK, partial(time.sleep, 600)) for _ in workers)
            )
        assert (
            reasons == [Failed("the stack job failed: its worker gave no answer in 1 s", retryable=True)] * 2
        )
        assert runner.health["stack"].failed == 2 * ATTEMPTS
    async with contextlib.aclosing(Cluster(DaskSettings(scheduler=dask.address), 60)) as cluster:
        assert await cluster.run(Kind.STACK, os.getppid) in [worker.pid for worker in workers]


def test_reprocessing_on_a_cluster_resumes_and_equals_a_local_replay(dask, local, tmp_path):
    dask.scheduler(), dask.worker()
    station = Station(tmp_path / "again", top={"dask": {"scheduler": dask.address, "jobs": 1}})
    command = [*COMMAND, "reprocess", station.config, "--from", local.folder / "data"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as first:
        done_before = next(line for line in first.stderr if "stack to" in line).split("stack to")[1][:21]
        first.kill()
    said = station.command("reprocess", "--from", local.folder / "data").stderr
    assert "stack to" in said
    assert f"stack to{done_before}" not in said
    assert station.export()["stacks"] == local.stacks


def test_reprocessing_into_the_folder_it_reads_is_refused(local):
    assert "set another" in local.command("reprocess", "--from", local.folder / "data", status=2).stderr


async def test_tls_reaches_a_cluster_that_it_trusts_and_no_other(tmp_path, free_port, program):
    (certificate, key), (stranger, _) = (
        make_certificate(program("openssl"), tmp_path, name) for name in "ab"
    )
    flags = ("--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key)
    with contextlib.closing(Dask(tmp_path, free_port(), flags)) as dask:
        dask.scheduler(), dask.worker()

        async def square(authority):
            tls = {"ca_file": authority, "cert_file": certificate, "key_file": key}
            async with contextlib.aclosing(
                Cluster(DaskSettings(scheduler=dask.address, tls=tls), 120)
            ) as cluster:
                return await cluster.run(Kind.STACK, partial(pow, 7, 2))

        await asyncio.to_thread(wait_until, lambda: asyncio.run(square(certificate)) == 49)
        with pytest.raises(ClusterAwayError):
            await square(stranger)
