"""When a site's road is scanned, and from which records."""

from dataclasses import replace
from types import SimpleNamespace
from unittest.mock import AsyncMock

import numpy as np
import pytest

from support.scans import scan_of, store_scan
from support.stored_sites import (
    BASELINE_STACKS,
    STACK_NS,
    START_NS,
    StoredSite,
    grid,
    road_grid,
    write_config,
)
from vswatch.archive.extract import Extract
from vswatch.config.settings import SiteSettings
from vswatch.pipeline.job_runner import Retries
from vswatch.pipeline.scanner import Scanner, due_scan
from vswatch.store.outcomes import Absent, Failed
from vswatch.store.scans import last_attempt
from vswatch.store.setup import Plan
from vswatch.times import DAY

A_DAY = DAY // STACK_NS


class Records:
    """An archive that holds every stack's records, from some stack on."""

    def __init__(self, first=0):
        self.first_ns = START_NS + first * STACK_NS

    def extract(self, start_ns, end_ns, channels):
        return Extract(start_ns, end_ns, (b"record" * (start_ns >= self.first_ns),) * len(channels))


@pytest.fixture
def site(tmp_path):
    made = StoredSite(write_config(tmp_path, "elm"), "elm", spectra=False)
    with made.writer:
        yield made


def chosen(site, first=0):
    """The numbers of the stacks that are due to be scanned."""
    due = due_scan(site.writer, Records(first), site.end_ns)
    return due and [(each.records.start_ns - START_NS) // STACK_NS for each in due.stacks]


def test_a_baseline_is_scanned_once_from_its_own_records_as_soon_as_it_is_complete(site):
    assert chosen(site.learn(BASELINE_STACKS - 1)) is None
    assert chosen(site.learn(1)) == chosen(site.watch(3)) == [0, 1, 2, 3, 4, 5]
    assert chosen(store_scan(site, scan_of()).watch(A_DAY + 1)) is None


def test_an_older_site_is_scanned_from_the_busiest_hour_of_its_last_day_that_is_still_stored(site):
    site.learn().watch(A_DAY + 20)
    for number in (3, 40, 100, 101, 102, 150, 151, 169):
        site.writer.update_stack(START_NS + number * STACK_NS, seconds_used=500)
    assert chosen(site, first=50) == [100, 101, 102, 150, 151, 169]
    assert chosen(site, first=168) is None


def test_records_that_gave_no_scan_are_followed_by_others_a_day_later(site):
    store_scan(site.learn(), Absent("too little traffic"))
    assert chosen(site.watch(A_DAY - 1)) is None
    assert min(chosen(site.watch(1))) >= BASELINE_STACKS


async def test_a_scan_that_fails_is_kept_as_work_to_do_until_scans_are_turned_off(site):
    async def call(work, *arguments):
        return work(*arguments)

    runner = AsyncMock(readable=AsyncMock(side_effect=lambda records: records))
    runner.run.return_value = Failed("its worker crashed", retryable=True)
    storage = SimpleNamespace(call=call, results=site.learn().writer, archive=Records())
    scanner, settings = (
        Scanner(storage, runner, Retries(site.writer)),
        SiteSettings(name="elm", stations="/absent"),
    )
    for _ in range(2):
        assert not await scanner.scan(Plan(settings, site.folder, None))
    assert ([each.task for each in site.writer.failures()], last_attempt(site.writer)) == (["scan"], None)
    await scanner.scan(Plan(settings.model_copy(update={"scan": False}), site.folder, None))
    assert (site.writer.failures(), runner.run.await_count) == ([], 1)


def test_a_line_whose_baseline_found_the_road_across_it_is_never_due(site):
    site.grid = replace(road_grid(site.layout), axes=np.array([[0.0, 1], [-1, 0]]))
    assert chosen(site.learn()) is None


def test_an_area_is_never_due(tmp_path):
    assert chosen(StoredSite(write_config(tmp_path, "elm"), "elm", grid(), spectra=False).learn()) is None
