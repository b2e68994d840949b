"""What a live site says of itself as its data come and stop, whatever the computer's clock does."""

import asyncio
import time
from contextlib import suppress
from types import SimpleNamespace

import numpy as np

from support.stored_sites import write_config
from vswatch.delivery import Delivery, Link
from vswatch.formats.miniseed import encode
from vswatch.pipeline.storage import open_storage
from vswatch.runtime import intake
from vswatch.runtime import site as live
from vswatch.station.plan import plan_sites
from vswatch.times import HOUR, MINUTE
from vswatch.views.condition import Condition


async def test_a_new_site_counts_its_geophones_and_a_clock_set_back_hides_no_silence(tmp_path, monkeypatch):
    (plan,) = plan_sites(write_config(tmp_path, "elm"))
    samples, start_ns = np.arange(5000, dtype=np.int32), time.time_ns() - MINUTE
    records = tuple(b"".join(encode(id_, start_ns, 250, samples)) for id_ in plan.setup.channels[:4])

    async def send(sink):
        await sink.commit(Delivery("test", records))
        await asyncio.Event().wait()

    monkeypatch.setattr(intake, "QUIET_S", 0)
    source, workers = (
        SimpleNamespace(name="test", link=Link(connected=True), run=send),
        SimpleNamespace(slots=1),
    )
    async with open_storage(plan) as storage:
        site = live.LiveSite(plan, [source], storage, live.Machine(workers, workers))
        running = asyncio.create_task(site.run())
        try:
            async with asyncio.timeout(60):
                while len(site.health().silent) != 20:
                    assert Condition(plan.settings, None, site.health(), start_ns).station.state != "ok"
                    await asyncio.sleep(0.02)
        finally:
            running.cancel()
            with suppress(asyncio.CancelledError):
                await running
    station = Condition(plan.settings, None, site.health(), time.time_ns()).station
    assert (station.state, station.sentences[0][:35]) == ("degraded", "Only 4 of 24 geophones are sending,")
    monkeypatch.setattr(live, "time", SimpleNamespace(monotonic=lambda: time.monotonic() + 360))
    station = Condition(plan.settings, None, site.health(), time.time_ns() - HOUR).station
    assert (station.state, station.sentences[0]) == ("down", "No data have arrived for 6 minutes.")
