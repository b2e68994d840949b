import asyncio
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

from vswatch.pipeline.storage import Storage
from vswatch.runtime import intake
from vswatch.runtime.intake import LiveIntake


def site_that_settles_by(settle, turn):
    storage = Storage(SimpleNamespace(settle=settle), None, "archive", True, ThreadPoolExecutor(1))
    return LiveIntake("trial", storage, turn)


async def test_a_site_waits_for_its_turn_to_settle(monkeypatch):
    monkeypatch.setattr(intake, "TURN_S", 60)
    turn, events = asyncio.Lock(), []

    def settle():
        events.append("begins")
        threading.Event().wait(0.02)
        events.append("ends")

    await asyncio.gather(*(site_that_settles_by(settle, turn).settle() for _ in range(3)))
    assert events == ["begins", "ends"] * 3


async def test_a_site_whose_disk_hangs_holds_up_no_other():
    turn, other_has_settled, waits = asyncio.Lock(), threading.Event(), []
    hanging = site_that_settles_by(lambda: waits.append(other_has_settled.wait(30)), turn)
    await asyncio.gather(hanging.settle(), site_that_settles_by(other_has_settled.set, turn).settle())
    assert waits == [True]
