"""A job that fails costs no stored result, is shown, and is tried again if that can help."""

import os
import sqlite3
from contextlib import closing
from dataclasses import replace
from unittest.mock import patch

import pytest

from support.living_site import BASELINE, SCENARIO, LivingSite, failing
from vswatch.errors import UnreadableRecordsError
from vswatch.health import SiteHealth, SourceHealth
from vswatch.pipeline import job_runner, jobs
from vswatch.pipeline.job_runner import ATTEMPTS, Retries, WorkerLostError
from vswatch.store import schema
from vswatch.store.failures import put_baseline_failure, put_inversion_failure
from vswatch.store.images import why_no_image
from vswatch.store.outcomes import Failed
from vswatch.store.products import IMAGE
from vswatch.store.rows import Stage
from vswatch.store.upgrades import UPGRADES
from vswatch.store.writer import ResultsWriter
from vswatch.times import MINUTE

SHORT = MemoryError("its worker was short of memory")
LATE = 3


def failures(site):
    with site.results() as results:
        return [(each.task, (each.start_ns - SCENARIO.start_ns) // MINUTE) for each in results.failures()]


def station_verdict(site):
    working = SiteHealth("trial", (SourceHealth("test", True, 0, None),))
    return replace(site.condition(), health=working).station


def restart(site):
    return site.send("sound", [])


@pytest.fixture(scope="module")
def _almost_learnt(tmp_path_factory):
    return LivingSite(tmp_path_factory.mktemp("street"), "kerbs").live("sound", BASELINE - 1)


@pytest.fixture
def almost_learnt(_almost_learnt, tmp_path):
    return _almost_learnt.copy(tmp_path)


@pytest.fixture(scope="module")
def _watched(_almost_learnt, tmp_path_factory):
    """Its last stack but one lacks a geophone, whose records are yet to come."""
    site = _almost_learnt.copy(tmp_path_factory.mktemp("watched"))
    return site.live("sound").live("sound", without=[LATE]).live("sound")


@pytest.fixture
def watched(_watched, tmp_path):
    return _watched.copy(tmp_path / "disturbed")


@pytest.fixture(scope="module")
def completed(_watched, tmp_path_factory):
    """The export of that site, once the late records have come and nothing has failed."""
    return _watched.copy(tmp_path_factory.mktemp("completed")).send("sound", [BASELINE]).export()


def test_a_worker_that_is_short_of_memory_once_costs_nothing(almost_learnt):
    with failing(jobs.learn_road, SHORT, times=1):
        almost_learnt.live("sound", 2)
    with almost_learnt.results() as results:
        assert results.latest(IMAGE)[0] == results.latest_stack()
    assert (failures(almost_learnt), almost_learnt.causes()) == ([], ["first"])


def test_a_road_that_cannot_be_learnt_now_is_shown_as_such_waited_for_and_learnt_later(almost_learnt):
    with failing(jobs.learn_road, SHORT) as tried:
        site = almost_learnt.live("sound", 3)
    assert len(tried) == ATTEMPTS
    assert site.export()["stacks"][-1]["change"]
    assert "road could not be learnt, as the analyse job failed: its worker was short" in " ".join(
        station_verdict(site).sentences
    )
    with site.results() as results:
        assert "short of memory" in why_no_image(results, results.latest_stack().start_ns)
    assert [alert["seen_by"] for alert in site.live("hollow", 4).alerts()] == ["imaging"]
    assert (failures(site), site.causes()) == ([], ["first", "imaged"])


@pytest.mark.parametrize(
    ("job", "error", "task"),
    [
        (jobs.stack, WorkerLostError("its worker crashed"), "stack"),
        (jobs.stack, UnreadableRecordsError("a day file cannot be read"), "stack"),
        (jobs.analyse, SHORT, "analyse"),
        (jobs.analyse, RuntimeError("a fault of the code"), "analyse"),
    ],
)
def test_results_stand_while_their_redo_fails_and_are_replaced_once_it_succeeds(
    watched, completed, job, error, task
):
    def results():
        with watched.results() as stored:
            images = [image.percent.tobytes() for _, image in stored.series(IMAGE)]
            gathers = [stored.corrected(row) is not None for row in stored.stacks()]
        return [(each["dispersion"], each["change"]) for each in watched.export()["stacks"]], images, gathers

    before = results()
    with failing(job, error):
        watched.send("sound", [BASELINE])
    assert results() == before
    assert (task, BASELINE) in failures(watched)
    assert station_verdict(watched).state == "degraded"
    assert restart(watched).export() == completed
    assert failures(watched) == []


@pytest.mark.parametrize("job", [jobs.stack, jobs.analyse, jobs.invert])
def test_a_new_stack_that_fails_holds_up_none_behind_it_and_ends_as_if_it_had_not(job, tmp_path):
    calm, site = (LivingSite(tmp_path / name) for name in ("calm", "disturbed"))
    with failing(job, WorkerLostError("its worker crashed"), times=ATTEMPTS):
        site.live("sound", 3)
    stacks = site.export()["stacks"]
    assert "its worker crashed" in str(stacks[0]["reasons"])
    assert all(each["dispersion"] for each in stacks[1:])
    assert restart(site).export() == calm.live("sound", 3).export()


def test_a_stack_whose_analysis_is_set_aside_does_not_keep_the_baseline_from_being_learnt(tmp_path):
    site = LivingSite(tmp_path)
    with failing(jobs.analyse, RuntimeError("a fault of the code"), times=2) as tried:
        site.live("sound", BASELINE + 2)
    assert (len(tried), failures(site)) == (2, [("analyse", 0)])
    assert site.export()["stacks"][-1]["change"]
    assert "set aside until vswatch is next started" in " ".join(station_verdict(site).sentences)


def test_a_running_site_tries_again_when_the_pause_is_over(tmp_path):
    site = LivingSite(tmp_path)
    with patch.object(job_runner, "FIRST_PAUSE_S", 0), failing(jobs.invert, SHORT, times=2 * ATTEMPTS):
        site.live("sound")
    assert (bool(site.export()["stacks"][0]["profile"]), failures(site)) == (True, [])


def test_pauses_double_from_a_minute_to_six_hours_and_what_cannot_pass_waits_for_a_restart(watched):
    now_s, pauses_min = 0, []
    with ResultsWriter(watched.data) as results, patch.object(job_runner.time, "monotonic", lambda: now_s):
        retries = Retries(results)
        for _ in range(11):
            put_inversion_failure(results, retries.postpone("invert", SCENARIO.start_ns, Failed("", True)))
            began_s = now_s
            while not retries.queue_due():
                now_s += 60
            pauses_min.append((now_s - began_s) // 60)
        assert results.next_at(Stage.ANALYSED).start_ns == SCENARIO.start_ns
        put_inversion_failure(results, retries.postpone("invert", SCENARIO.start_ns, Failed("", False)))
        put_baseline_failure(results, retries.postpone("road", SCENARIO.start_ns, Failed("", True)))
        assert retries.postponed() == {"road"}
        now_s += 10**9
        assert (retries.queue_due(), retries.postponed(), Retries(results).queue_due()) == (
            False,
            set(),
            True,
        )
    assert pauses_min == [1, 2, 4, 8, 16, 32, 64, 128, 256, 360, 360]


def test_a_replay_whose_work_has_failed_says_so_and_exits_1(watched, vswatch, tmp_path):
    (late := tmp_path / "late.mseed").write_bytes(b"".join(watched.records("sound", BASELINE)))
    config, before = watched.folder / "vswatch.yaml", watched.export()["stacks"]
    (tmp_path / "sitecustomize.py").write_text(
        "import os, sys\nif 'worker' in sys.orig_argv[-1]: os._exit(9)"
    )
    crashing = os.environ | {"PYTHONPATH": str(tmp_path)}
    assert (
        "could not be made, as the stack job failed"
        in vswatch("replay", config, late, status=1, env=crashing).stderr
    )
    assert watched.export()["stacks"] == before


def test_a_store_in_which_the_last_release_kept_failures_as_results_recovers_by_itself(almost_learnt):
    def as_it_was(learnt, *_):
        reason = "the analyse job failed: MemoryError: Unable to allocate 60.1 MiB"
        parts = {
            name: replace(getattr(learnt, name), road_reason=reason) for name in ("baseline", "sensitivity")
        }
        return replace(learnt, **parts)

    earlier = {kind: () for kind in UPGRADES if kind.__name__ in ("Baseline", "Sensitivity")}
    with patch.object(jobs, "learn_road", as_it_was), patch.dict(UPGRADES, earlier):
        site = almost_learnt.live("sound", 2)
    first, second, third = (SCENARIO.start_ns + minute * MINUTE for minute in range(3))
    without_shares = "".join(
        f"ALTER TABLE {table} DROP COLUMN {name}_share;"
        for table in ("stacks", "stacks_aside")
        for name in ("array", "road")
    )
    with closing(sqlite3.connect(site.data / schema.FILE_NAME)) as store:
        store.executescript(
            f"""DROP TABLE failures; DROP TABLE scans; DROP TABLE finding_notes; PRAGMA user_version = 3;
            DROP TABLE works; DROP TABLE beyond_works; ALTER TABLE ledger DROP COLUMN closed_ns; {without_shares}
            UPDATE stacks SET profile_reason = 'the invert job failed: its worker crashed' WHERE start_ns = {first};
            UPDATE stacks SET state = 'failed' WHERE start_ns = {second};
            UPDATE stacks SET failed = 1 WHERE start_ns = {third};
            DELETE FROM products WHERE kind IN ('profile', 'section') OR start_ns = {second}
                OR start_ns = {third} AND kind IN ('curve', 'geophones')"""
        )
    assert failures(site) == [("invert", 0), ("stack", 1), ("analyse", 2)]
    stacks = site.live("hollow", 4).export()["stacks"]
    assert stacks[0]["profile"]
    assert all(each["dispersion"] for each in stacks)
    assert [alert["seen_by"] for alert in site.alerts()] == ["imaging"]
    assert failures(site) == []
