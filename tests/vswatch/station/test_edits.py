"""Edits of the station table and of settings, with an alert open."""

import shutil

import numpy as np
import pytest

from support.living_site import BASELINE, ZONE_M, LivingSite, end_of
from vswatch.alerts.actions import close
from vswatch.commands.baseline import reuse_baseline, start_baseline
from vswatch.errors import InputError
from vswatch.store.products import CHANGE, WATCH
from vswatch.store.writer import ResultsWriter


def corrected(site):
    site.table[5][2] += 0.02


def resurveyed(site):
    for row, error_m in zip(
        site.table.values(), np.random.default_rng(0).uniform(-0.1, 0.1, 20), strict=True
    ):
        row[1] += error_m


def removed(site):
    del site.table[16]


def replaced(site):
    site.ids[6] = site.table[6][0] = "XX.A77..DPZ"


def moved(site):
    site.table[18][2] += 1


def reordered(site):
    site.table = dict(reversed(site.table.items()))


def on_the_national_grid(site):
    for row in site.table.values():
        row[1:] = 533_000 + 0.6 * row[1], 3_989_000 + 0.8 * row[1]


def another_band(site):
    site.settings["band_hz"] = [12, 50]


def another_window_and_node(site):
    site.settings["window"] = "1.5s"
    replaced(site)


def longer_baseline(site):
    site.settings["baseline"] = "1h"
    with ResultsWriter(site.data) as results:
        results.analyse_again(0)


EDITS = [
    *(corrected, resurveyed, removed, replaced, moved, reordered, on_the_national_grid),
    *(another_band, another_window_and_node, longer_baseline),
]


@pytest.mark.parametrize("edit", EDITS)
def test_an_alert_outlasts_an_edit_and_still_ends_when_the_ground_recovers(alerted, edit):
    (before,), stacks = alerted.alerts(), alerted.minute
    edit(alerted)
    alerted.live("loose", 7)
    (alert,) = alerted.alerts()
    assert [alert[name] for name in ("key", "raised", "acknowledgements", "ended")] == [
        before[name] for name in ("key", "raised", "acknowledgements", "ended")
    ]
    assert all(stack["change"] for stack in alerted.export()["stacks"][stacks:])
    true_xy_m = np.mean([alerted.table[n][1:] for n in (6, 7)], axis=0)
    assert np.hypot(*(true_xy_m - (alert["x_m"], alert["y_m"]))) < 3
    assert alert["position_m"] == pytest.approx(38 - ZONE_M if edit is reordered else ZONE_M, abs=3)
    alerted.settings["alerts"] = {"clearing": 3}
    assert [(each["key"], each["ended"]) for each in alerted.live("sound", 4).alerts()] == [
        (alert["key"], "recovered")
    ]


def test_the_stations_log_keeps_each_geophones_history(learnt):
    for edit in (corrected, removed, replaced, moved):
        edit(learnt)
    assert sorted(learnt.live("sound").events("table")) == [
        "corrected: XX.G05..DPZ at 16.5, 0.02",
        "moved: XX.G18..DPZ at 42.5, 1",
        "removed: XX.G16..DPZ",
        "replaced on the same spot: XX.G06..DPZ by XX.A77..DPZ at 18.5, 0",
    ]


@pytest.mark.parametrize("absent", ["dead", "not listed"])
def test_ground_under_late_geophones_is_unwatched_until_they_join_and_then_raises_its_alert(tmp_path, absent):
    site, late = LivingSite(tmp_path), range(11, 16)
    whole = dict(site.table)
    if absent == "not listed":
        site.table = {n: row for n, row in whole.items() if n not in late}
    site.live("sound", BASELINE + 1, without=late)
    site.table = whole
    first_m, *_, last_m = site.live("sound", 3).unwatched_m()
    assert 19 < first_m < 26 < last_m < 33
    assert site.condition().status.unlearnt == [site.ids[n] for n in late]
    assert site.live("sound", BASELINE + 2).unwatched_m() == []
    assert (site.causes()[-1], site.alerts()) == ("joined", [])
    (alert,) = site.live("loose further on", 5).alerts()
    assert alert["position_m"] == pytest.approx(27, abs=3)


def test_geophones_that_join_in_another_season_are_set_against_it(tmp_path):
    site = LivingSite(tmp_path).live("sound", BASELINE + 1, without=range(11, 16))
    site.live("wet", BASELINE + 2).live("sound", 5)
    with site.results() as results:
        change = np.mean([each.phase_percent for _, each in results.series(CHANGE)][-5:], axis=0)
        there = abs(results.latest(CHANGE)[1].position_m - 26) < 3
    assert site.causes()[-1] == "joined"
    assert abs(np.nanmedian(change[there])) < 1  # Learnt as they were, they would read 5% faster.
    assert site.alerts() == []


def test_nothing_is_learnt_from_a_geophone_over_an_open_alert(alerted):
    alerted.table[6][2] += 0.5
    moved(alerted)
    assert alerted.live("loose", BASELINE + 2).condition().status.unlearnt == ["XX.G06..DPZ"]
    close(alerted.config, None, alerted.alerts()[0]["key"], "Grouted")
    assert alerted.live("loose", BASELINE + 1).condition().status.unlearnt == []


def test_a_baseline_that_cannot_be_made_again_is_said_to_be_lost_and_returns_when_the_edit_is_undone(alerted):
    (before,) = alerted.alerts()
    for path in (alerted.data / "sds").rglob("*.D.20*"):
        path.write_bytes(b"x")
    another_band(alerted)
    alerted.live("loose", BASELINE + 2)
    assert "band_hz changed, and its records are no longer in the archive" in alerted.events("loss")[-1]
    condition = alerted.condition()
    assert condition.ground.state == "local-alert"
    assert any(abs(each - ZONE_M) <= 1 for each in alerted.unwatched_m())
    assert alerted.alerts() == [before]
    alerted.settings["band_hz"] = [10, 60]
    assert [(each["key"], each["ended"]) for each in alerted.live("sound", 7).alerts()] == [
        (before["key"], "recovered")
    ]


def test_going_back_to_a_baseline_keeps_what_was_learnt_of_the_seasons(learnt):
    def recent_past():
        with learnt.results() as results:
            return results.latest(WATCH)[1].memory.recent

    learnt.live("wet", 6)
    before = recent_past()
    start_baseline(learnt.config, None, None, "")
    learnt.live("wet", 7 + BASELINE)
    reuse_baseline(learnt.config, None, 1, "")
    learnt.send("wet", [learnt.minute])
    assert np.nansum(abs(recent_past())) > np.nansum(abs(before)) > 0
    with learnt.results() as results:
        assert len(results.latest(WATCH)[1].measured_ns) == 8


def test_a_longer_stack_keeps_the_baseline_and_late_data_keep_their_own_length(alerted):
    alerted.live("loose", 2, without=[3])
    alerted.settings["stack"] = "2min"
    before = alerted.live("loose", 4).export()["stacks"]
    after = alerted.send("loose", [14, 15], without=set(alerted.ids) - {3}).export()["stacks"]
    assert [(stack["start"], stack["end"]) for stack in after] == [
        (stack["start"], stack["end"]) for stack in before
    ]
    assert [stack["start"][14:16] for stack in after[-3:]] == ["15", "16", "18"]
    assert after[14]["dispersion"] != before[14]["dispersion"]
    assert after[-1]["change"]


def test_a_new_site_chooses_its_band_and_keeps_it(tmp_path):
    site = LivingSite(tmp_path)
    del site.settings["band_hz"]
    bands = {tuple(stack["band_hz"]) for stack in site.live("sound", 2).live("wet", 2).export()["stacks"]}
    ((low_hz, high_hz),) = bands
    assert low_hz < 15 < 40 < high_hz
    assert site.events("settings") == [f"the band is {low_hz:g} to {high_hz:g} Hz, as chosen from the data"]


def test_a_band_that_misses_the_waves_names_a_better_one(tmp_path):
    site = LivingSite(tmp_path)
    site.settings["band_hz"] = [1, 4]
    (stack,) = site.live("sound").export()["stacks"]
    assert stack["dispersion"] is None
    assert "set band_hz to that, or to auto" in stack["reasons"]["dispersion"]


@pytest.mark.parametrize(
    "setting", [{"band_hz": [15, 45]}, {"stack": "2min"}, {"rolling": "1min"}, {}], ids=str
)
def test_replaying_with_other_settings_gives_what_a_fresh_store_gives(tmp_path, setting):
    site, fresh = LivingSite(tmp_path / "site").live("sound", 4), LivingSite(tmp_path / "fresh")
    before = site.export()["stacks"]
    for each in (site, fresh):
        each.settings |= setting
        each.table[19][1] += 0.2 * (not setting)
    assert (
        site.send("sound", range(4)).export()["stacks"] == fresh.live("sound", 4).export()["stacks"] != before
    )


def test_replaying_with_other_settings_is_refused_once_a_baseline_rests_on_the_results(learnt):
    before = learnt.export()["stacks"]
    another_band(learnt)
    with pytest.raises(InputError, match=r"other settings \(band_hz\).*another data_dir"):
        learnt.send("sound", range(3))
    assert learnt.export()["stacks"] == before


def test_the_end_of_a_recording_makes_no_geophone_dead(tmp_path):
    site = LivingSite(tmp_path).live("sound", 1, without=[2]).live("sound", without=[2, 5, 6], seconds=20)
    assert {
        channel: state for channel, state in site.condition().channel_states.items() if state != "ok"
    } == {"XX.G02..DPZ": "dead"}


def test_an_id_that_the_table_lacks_is_told_in_the_log_and_by_status(learnt, vswatch, caplog):
    learnt.ids |= {3: "XX.N77..DPZ", 4: "XX.G04..DPE"}
    learnt.live("sound")
    assert "records of XX.N77..DPZ are not stored" in caplog.text
    assert "table lacks: XX.N77..DPZ." in " ".join(
        vswatch("status", learnt.folder / "vswatch.yaml").stdout.split()
    )


def test_lost_results_are_said_loudly_before_and_after_they_are_made_again(alerted, vswatch):
    for path in alerted.data.glob("results.sqlite*"):
        path.write_bytes(b"")
    assert alerted.condition().ground.state == "unreadable"
    assert "missing or empty" in vswatch("export", alerted.folder / "vswatch.yaml", status=2).stderr
    assert len(alerted.live("loose").export()["stacks"]) == alerted.minute
    assert "alerts, comments and baselines are lost" in alerted.condition().ground.sentences[-1]


@pytest.mark.parametrize(("index_too", "said"), [(True, "archive is empty"), (False, "20 of the archive's")])
def test_a_lost_archive_is_said_loudly_and_the_watch_goes_on(alerted, index_too, said):
    before = alerted.export()
    shutil.rmtree(alerted.data / "sds")
    for path in alerted.data.glob("archive.sqlite*") if index_too else ():
        path.unlink()
    after = alerted.live("loose", 2).live("loose").export()
    assert [said in text for text in alerted.events("loss")] == [True]
    assert after["stacks"][:-3] == before["stacks"]
    assert all(stack["change"] for stack in after["stacks"][-3:])
    assert [alert["key"] for alert in after["alerts"]] == [alert["key"] for alert in before["alerts"]]


def test_a_hole_in_the_table_is_unwatched_and_putting_its_rows_back_lets_the_alert_there_recover(alerted):
    whole, (before,) = alerted.table, alerted.alerts()
    alerted.table = {n: row for n, row in whole.items() if n not in range(4, 10)}
    first_m, *_, last_m = alerted.live("loose").unwatched_m()
    assert first_m < ZONE_M < last_m
    alerted.table, alerted.settings["alerts"] = whole, {"clearing": 3}
    assert [(each["key"], each["ended"]) for each in alerted.live("sound", 4).alerts()] == [
        (before["key"], "recovered")
    ]
    assert alerted.unwatched_m() == []


def test_an_alert_at_an_end_that_is_cut_off_and_put_back_is_followed_again(alerted):
    whole, (before,) = alerted.table, alerted.alerts()
    alerted.table = {n: row for n, row in whole.items() if n > 10}
    assert [each["ended"] for each in alerted.live("loose", 2).alerts()] == [None]
    alerted.table, alerted.settings["alerts"] = whole, {"clearing": 3}
    assert [(each["key"], each["ended"]) for each in alerted.live("sound", 5).alerts()] == [
        (before["key"], "recovered")
    ]


def test_correcting_a_mistyped_band_makes_the_baseline_again_so_that_damage_meanwhile_is_found(learnt):
    learnt.settings["band_hz"] = [1, 3]
    assert learnt.live("loose").events("loss")
    another_band(learnt)
    (alert,) = learnt.live("loose", 5).alerts()
    assert alert["position_m"] == pytest.approx(ZONE_M, abs=3)


def test_ground_that_a_baseline_left_out_under_an_alert_stays_out_when_it_is_made_again(alerted):
    shutil.rmtree(alerted.data / "sds")
    another_band(alerted)
    alerted.live("loose", BASELINE + 1)
    alerted.settings["band_hz"] = [11, 55]
    unwatched_m = alerted.live("loose").unwatched_m()
    assert alerted.causes()[-2:] == ["relearnt", "remade"]
    assert any(abs(each - ZONE_M) <= 1 for each in unwatched_m)


def test_no_time_is_skipped_when_the_stack_is_lengthened(learnt):
    learnt.settings["stack"] = "4min"
    stacks = learnt.live("sound", 7).export()["stacks"]
    assert [stack["start"] for stack in stacks[1:]] == [stack["end"] for stack in stacks[:-1]]
    assert [stack["start"][14:16] for stack in stacks[-3:]] == ["10", "11", "12"]


def test_a_band_that_the_array_cannot_see_is_refused_by_name_before_anything_is_stored(tmp_path, vswatch):
    site = LivingSite(tmp_path)
    site.settings["band_hz"] = [0.1, 0.6]
    assert (
        "band: 0.1 to 0.6 Hz"
        in vswatch("replay", site.config.data_dir.parent / "vswatch.yaml", tmp_path, status=2).stderr
    )
    assert not site.data.exists()


def test_a_baseline_is_made_again_long_after_its_stacks_and_all_other_records_have_expired(alerted):
    alerted.settings["retention"] = {"raw": "1d", "stacks": "1h", "history": "1d"}
    for _ in range(5):
        alerted.minute += 24 * 60
        alerted.live("loose")
    assert end_of(0) not in [stack["end"] for stack in alerted.export()["stacks"]]
    another_band(alerted)
    assert alerted.live("loose").export()["stacks"][-1]["change"]
    assert (alerted.causes()[-1], alerted.events("loss")) == ("remade", [])
