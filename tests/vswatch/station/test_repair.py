"""Real damage to a site with an open and acknowledged alert, and the way back."""

import asyncio
import json
import os
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from support.damage import contents, cut, pages_of, rows, zero_page
from support.living_site import GROUNDS, SCENARIOS, end_of
from support.station import Station, wait_until
from vswatch.alerts.actions import close
from vswatch.archive.archive import Archive
from vswatch.commands.repair import repair_site
from vswatch.database import open_database
from vswatch.delivery import Delivery
from vswatch.errors import DamagedStoreError, StoreError
from vswatch.folder_lock import locked
from vswatch.simulator.recording import Simulator
from vswatch.simulator.scenario import Timeline
from vswatch.simulator.seedlink_server import SeedLinkServer
from vswatch.station.plan import plan_sites
from vswatch.store.repair.ledger import END_LOST
from vswatch.store.writer import ResultsWriter

RESULTS, INDEX = "results.sqlite", "archive.sqlite"
SOUND = ["nothing is damaged"]


def repair(site):
    return list(repair_site(site.data, lambda: plan_sites(site.config)[0]))


def repaired(site):
    """What it said. Every byte that it found is still there, and a second repair finds nothing to do."""
    before = contents(site.data)
    said = "\n".join(repair(site))
    after = contents(site.data)
    kept = {path.name: data for path, data in after.items() if path.parts[0].startswith("damaged-")}
    for path, data in before.items():
        if path.parts[0] == "sds" or f"{path} is " in said:
            assert kept.get(path.name, after.get(path)) == data
    assert repair(site) == SOUND
    return said


def told(site):
    return [(a["key"], a["raised"], a["cleared"], a["acknowledgements"]) for a in site.export()["alerts"]]


def garble_a_name(path):
    path.write_bytes(path.read_bytes().replace(b"through_ns INTEGER", b"thrqugh_ns INTEGER"))


def test_a_sound_site_is_left_as_it_is(alerted):
    before = contents(alerted.data)
    assert repair(alerted) == SOUND
    assert contents(alerted.data) == before


@pytest.mark.parametrize(
    "harm",
    [
        lambda path: zero_page(path, 1),
        lambda path: zero_page(path, "channels"),
        garble_a_name,
        lambda path: cut(path, 0),
        lambda path: path.unlink(),
    ],
    ids=["header", "channels", "garbled", "emptied", "missing"],
)
def test_the_index_that_is_rebuilt_equals_the_one_that_was_lost(alerted, harm):
    def state():
        with Archive(alerted.data, list(alerted.ids.values()), writable=False) as archive:
            spans = rows(alerted.data / INDEX, "spans JOIN channels ON channel = number")
            times = archive.closed_through(0), archive.trusted_ns(), archive.progress()
            return sorted((span[8], *span[2:7]) for span in spans), times, alerted.export()

    before = state()
    harm(alerted.data / INDEX)
    assert "archive.sqlite is rebuilt" in repaired(alerted)
    assert state() == before


def test_a_rebuilt_index_keeps_the_sessions_name_and_the_records_that_were_only_acknowledged(alerted):
    with Archive(alerted.data, list(alerted.ids.values())) as archive:
        archive.accept(Delivery("broker", [b"a record"], cursor="session"))
    zero_page(alerted.data / INDEX, "spans")
    repaired(alerted)
    assert rows(alerted.data / INDEX, "cursors") == [("broker", "session")]
    assert [row[-1] for row in rows(alerted.data / INDEX, "journal")] == [b"a record"]


def test_day_files_that_a_restarted_daemon_no_longer_knew_are_found_again(alerted):
    (alerted.data / INDEX).unlink()
    alerted.live("loose")
    assert "that the index does not know" in repaired(alerted)
    assert {channel["samples"] for channel in alerted.export()["channels"]} == {250 * 60 * alerted.minute}


def test_damaged_day_files_cost_only_their_own_records(alerted):
    zeroed, torn, gone = sorted(alerted.data.glob("sds/**/*.D.*"))[:3]
    lost = 4096 + torn.stat().st_size + gone.stat().st_size
    zero_page(zeroed, 10)
    cut(torn, 0.503)
    gone.unlink()
    lost -= torn.stat().st_size // 4096 * 4096
    said = repaired(alerted)
    assert f"{zeroed.name} lacks 4096 bytes" in said and f"{lost} bytes of the day files" in said
    assert alerted.live("loose").export()["stacks"][-1]["change"]
    assert repair(alerted) == SOUND


@pytest.mark.parametrize("page", [1, "setups", "ledger", "adoptions"])
def test_a_zeroed_page_of_the_results_costs_no_stack_no_alert_and_no_comment(alerted, page):
    before = alerted.export()["stacks"], told(alerted)
    zero_page(alerted.data / RESULTS, page)
    assert "alerts 1, comments 1, baselines 1, stacks 14" in repaired(alerted)
    assert (alerted.export()["stacks"], told(alerted)) == before
    *stacks, newest = alerted.live("loose").export()["stacks"]
    assert (stacks, told(alerted), alerted.causes()) == (*before, ["first"])
    assert newest["change"]
    with (
        ResultsWriter(alerted.data) as results,
        pytest.raises(sqlite3.IntegrityError, match="never rewritten"),
    ):
        results.connection.execute("DELETE FROM ledger")


def test_results_that_were_cut_off_are_made_again_as_they_were(alerted):
    before = alerted.export()["stacks"], told(alerted)
    cut(alerted.data / RESULTS, 0.8)
    assert "may be incomplete" in repaired(alerted)
    assert all(stack["change"] or stack["reasons"]["change"] for stack in alerted.export()["stacks"])
    assert (alerted.live("loose").export()["stacks"][:-1], told(alerted)) == before


def test_a_lost_baseline_is_said_and_learnt_again_and_its_alert_stays_open(alerted):
    before = told(alerted)
    zero_page(alerted.data / RESULTS, pages_of(alerted.data / RESULTS, "baselines", "overflow")[-1])
    assert "baseline 1, which was in use, is lost" in repaired(alerted)
    assert "is lost" in " ".join(alerted.condition().ground.sentences)
    assert alerted.live("loose").export()["stacks"][-1]["change"]
    assert told(alerted) == before


def test_an_alert_that_had_ended_is_not_opened_by_the_loss_of_the_ledger(alerted):
    close(alerted.config, None, key := told(alerted)[0][0], "Filled")
    alerted.live("loose")
    zero_page(alerted.data / RESULTS, "ledger")
    repaired(alerted)
    assert [(a["key"], a["ended"], a["end_reason"]) for a in alerted.alerts()] == [
        (key, "withdrawn", END_LOST)
    ]


def test_missing_results_are_said_to_be_lost(alerted):
    (alerted.data / RESULTS).unlink()
    assert "no alert, baseline or stack could be saved" in repaired(alerted)
    assert alerted.export()["stacks"] == []


def test_any_other_damaged_database_is_set_aside(alerted):
    open_database(path := alerted.data / "notices.sqlite", ["CREATE TABLE t (a)"], writable=True).close()
    assert repair(alerted) == SOUND
    zero_page(path, "t")
    assert "notices.sqlite is set aside" in repaired(alerted)
    assert not path.exists()


def test_the_new_files_belong_to_the_folders_owner_even_if_root_repairs(alerted):
    owner = os.geteuid() or 65534
    os.chown(alerted.data, owner, -1)
    zero_page(alerted.data / INDEX, 1)
    repair(alerted)
    assert (alerted.data / INDEX).stat().st_uid == owner


def test_a_store_in_use_or_of_a_newer_release_is_refused_untouched(alerted, vswatch):
    zero_page(path := alerted.data / RESULTS, "pending")
    before = contents(alerted.data)
    with locked(alerted.data), pytest.raises(StoreError, match="in use by another vswatch"):
        repair(alerted)
    with alerted.results() as reader:
        reader.alerts()
        assert (
            "open in another program" in vswatch("repair", alerted.folder / "vswatch.yaml", status=2).stderr
        )
    assert contents(alerted.data) == before
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA user_version = 99")
    with pytest.raises(StoreError, match="upgrade vswatch"):
        repair(alerted)


@pytest.mark.parametrize(("name", "page"), [(INDEX, "channels"), (RESULTS, "stacks"), (RESULTS, "ledger")])
def test_an_export_names_the_damaged_file_and_the_mend(alerted, name, page):
    zero_page(alerted.data / name, page)
    with pytest.raises(DamagedStoreError, match=f"{name}: is damaged .* run vswatch repair"):
        alerted.export()


async def test_after_the_command_the_daemon_carries_on_with_its_open_alert(alerted):
    before, minute = told(alerted), alerted.minute
    zero_page(alerted.data / RESULTS, "ledger")
    cut(alerted.data / INDEX, 0.1)
    ground = Simulator(replace(SCENARIOS["across"], conditions=Timeline({0: GROUNDS["loose"]})))
    async with SeedLinkServer() as server:
        server.append([record for chunk in ground.records(60 * minute, 60 * minute + 70) for record in chunk])
        source = {"type": "seedlink", "host": "127.0.0.1", "port": server.port}
        with Station(alerted.folder, SCENARIOS["across"], sources=[source], **alerted.settings) as station:
            assert "trial: the damaged files are kept in" in station.command("repair").stdout
            station.start()
            await asyncio.to_thread(
                wait_until, lambda: alerted.export()["stacks"][-1]["end"] == end_of(minute)
            )
            (shown,) = json.loads(await asyncio.to_thread(station.get, "/api/v1/sites"))["sites"][0]["alerts"]
    assert alerted.export()["stacks"][-1]["change"]
    assert (shown["key"], told(alerted)) == (before[0][0], before)
    assert "ERROR" not in station.log and "ALERT" not in station.log
