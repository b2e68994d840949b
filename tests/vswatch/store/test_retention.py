"""Stacks of known content, four a day, through the store's expiry."""

import numpy as np
import pytest

from support.stored_sites import setup_of
from surfwave.geometry.layout import Layout
from surfwave.interferometry.stack import Stack
from surfwave.quality.states import Geophones
from vswatch.config.settings import SiteSettings
from vswatch.store.outcomes import Analysis, BaselineComparison, NewBaseline, StackOutcome
from vswatch.store.products import SPECTRA
from vswatch.store.reader import EARLIEST_NS, LATEST_NS
from vswatch.store.retention import expire_results
from vswatch.store.writer import FINAL_BEFORE, ResultsWriter
from vswatch.times import DAY, HOUR

STACK_NS, FIRST_NS = 6 * HOUR, 20_000 * DAY
SPECTRA_BYTES = 2 * 3 * 2000 * 8
SETUP = setup_of(("a", "b", "c"), Layout(np.array([[0.0, 0], [1, 0], [2, 0]])), STACK_NS)
SOUND = Geophones(("ok",) * 3, np.ones(3), np.zeros(3))


def stack_of(value):
    spectra = np.full((2, 3, 2000), value, "c8")
    return Stack(
        np.arange(2000, dtype="f4"), (10, 60), np.array([[0, 1], [0, 2], [1, 2]]), spectra, np.ones((2, 3)), 1
    )


@pytest.fixture
def results(tmp_path):
    with ResultsWriter(tmp_path) as writer:
        writer.connection.execute("PRAGMA synchronous = OFF")
        writer.adopt(SETUP, EARLIEST_NS)
        writer.connection.execute("UPDATE baselines SET last_ns = ?", (FIRST_NS + DAY,))
        yield writer


def run(results, days, finish=True, **retention):
    """Stack number n holds the value n."""
    site = SiteSettings(name="a", stations="a", stack="6h", rolling="6h", retention=retention)
    for number in range(4 * days.start, 4 * days.stop):
        start_ns = FIRST_NS + number * STACK_NS
        results.put_stack(start_ns, start_ns + STACK_NS, 1, 1, StackOutcome("ok", stack=stack_of(number)))
        results.put_analysis(start_ns, Analysis(1, STACK_NS, BaselineComparison(), SOUND))
        if finish:
            results.put_inversion(start_ns, None)
        expire_results(results, site, LATEST_NS)


def spectra_by_day(results):
    days = [(start_ns - FIRST_NS) // DAY for start_ns, _ in results.series(SPECTRA)]
    return np.bincount(days).tolist()


def test_an_expired_day_keeps_its_sum_and_one_stack_and_takes_no_late_data(results):
    run(results, range(5), stacks="2d")
    assert spectra_by_day(results) == [1, 1, 1, 4, 4]
    second_day = results.rollup(results.stack(FIRST_NS + DAY))
    assert (second_day.spectra[0, 0, 0], second_day.seconds_used) == (4 + 5 + 6 + 7, 4)
    assert results.mark(FINAL_BEFORE) == FIRST_NS + 3 * DAY
    assert len(results.stacks()) == 20


def test_the_stacks_that_stay_sample_every_time_of_day(results):
    run(results, range(10), stacks="0s")
    assert {start_ns % DAY // HOUR for start_ns, _ in results.series(SPECTRA, to_ns=FIRST_NS + 8 * DAY)} == {
        0,
        6,
        12,
        18,
    }


def test_the_file_stops_growing_once_history_expires(results):
    run(results, range(10), stacks="2d", history="6d")
    pages = results.scalar("PRAGMA page_count")
    run(results, range(10, 40), stacks="2d", history="6d")
    assert results.stacks()[0].start_ns == FIRST_NS + 34 * DAY
    assert results.scalar("PRAGMA page_count") <= 1.05 * pages


def test_the_size_limit_holds_and_spares_the_newest(results):
    run(results, range(12), stacks_size="1MB")
    kept = results.scalar("SELECT COUNT(*) FROM products WHERE kind = 'spectra'")
    assert 3 * SPECTRA_BYTES < (kept + results.scalar("SELECT COUNT(*) FROM rollups")) * SPECTRA_BYTES <= 1e6
    assert results.get(SPECTRA, results.latest_stack().start_ns).spectra[0, 0, 0] == 47


def test_nothing_expires_that_an_inversion_has_yet_to_read(results):
    run(results, range(4), finish=False, stacks="1d", stacks_size="1kB")
    assert spectra_by_day(results) == [4, 4, 4, 4]


def test_nothing_expires_that_a_baseline_is_being_learnt_from(results):
    results.add_baseline(NewBaseline(1, FIRST_NS, "started", ""))
    run(results, range(3), stacks="0s")
    assert spectra_by_day(results) == [4, 4, 4]


def test_the_file_gives_back_what_a_lower_limit_frees(results, tmp_path):
    def size():
        return (tmp_path / "results.sqlite").stat().st_size

    run(results, range(40))
    results.connection.execute("PRAGMA wal_checkpoint")
    assert size() > 100 * SPECTRA_BYTES
    site = SiteSettings(name="a", stations="a", stack="6h", rolling="6h", retention={"stacks_size": "1MB"})
    expire_results(results, site, LATEST_NS)
    assert size() < 1.3e6
