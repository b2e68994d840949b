"""One story through `vswatch replay`, and what an operator then does with its results."""

import csv
import io
import shutil
from dataclasses import replace

import disba
import numpy as np
import obspy
import pytest

from support.station import Station
from support.stored_sites import STATION
from vswatch.simulator.recording import Simulator
from vswatch.simulator.scenario import Conditions, Fault, Scenario, Timeline, Zone
from vswatch.times import SECOND, format_time

STACK_S = 300
USUAL = Conditions(vehicles_per_minute=16)
LOOSE = replace(USUAL, zone=Zone(position_m=19))
STORY = Scenario(
    conditions=Timeline(
        {
            0: USUAL,
            9 * STACK_S: replace(LOOSE, faults=(Fault(3, dead=True), Fault(20, reversed=True))),
            15 * STACK_S: Conditions(vehicles_per_minute=0),
            16 * STACK_S + 60: LOOSE,
        }
    )
)
SETTINGS = {"stack": "5min", "baseline": "40min", "invert_every": "30min"}


def stack_end(number):
    return format_time(STORY.start_ns + number * STACK_S * SECOND)


@pytest.fixture(scope="module")
def records():
    simulator = Simulator(STORY)
    return lambda first, last: [
        r for chunk in simulator.records(first * STACK_S, last * STACK_S) for r in chunk
    ]


@pytest.fixture(scope="module")
def told(tmp_path_factory, records):
    station = Station(tmp_path_factory.mktemp("story"), STORY, **SETTINGS)
    station.said = station.replay(records(0, 15)).stderr
    station.results = station.export()
    return station


@pytest.fixture
def copy(told, tmp_path):
    station = Station(tmp_path, STORY, **SETTINGS)
    shutil.copytree(told.folder / "data", tmp_path / "data")
    return station


def rows(done):
    return list(csv.DictReader(io.StringIO(done.stdout)))


def test_the_curve_is_disbas_for_the_simulated_ground(told):
    curve, ground = told.results["stacks"][7]["dispersion"], STORY.ground
    frequency, velocity = np.array(curve["frequency_hz"]), np.array(curve["velocity_mps"])
    model = np.array([ground.thickness_m, ground.vp_mps, ground.vs_mps, ground.density_kgm3]) / 1e3
    truth = disba.PhaseDispersion(*model)(1 / frequency[::-1]).velocity[::-1] * 1e3
    assert (frequency > 19).sum() > 20
    assert velocity[frequency > 19] == pytest.approx(truth[frequency > 19], rel=0.025)


def test_the_first_stack_is_inverted_and_then_one_in_each_interval(told):
    inverted = [stack for stack in told.results["stacks"] if stack["profile"]]
    assert [stack["end"] for stack in inverted] == [stack_end(1), stack_end(6), stack_end(12)]
    to_5_m = 5 / (2 / 175 + 3 / 225)
    assert inverted[1]["profile"]["averages"][0]["vs_mps"] == pytest.approx(to_5_m, rel=0.03)


def test_change_is_absent_with_a_reason_until_the_baseline_is_complete(told):
    stacks = told.results["stacks"]
    assert [stack["change"] is not None for stack in stacks] == [False] * 8 + [True] * 7
    assert "being learnt" in stacks[0]["reasons"]["change"]


def test_a_loosened_zone_is_one_alert_at_its_place_and_faulty_geophones_are_named(told):
    (alert,) = told.results["alerts"]
    assert (alert["kind"], alert["cleared"]) == ("local", None)
    assert stack_end(9) < alert["raised"] <= stack_end(14)
    assert alert["position_m"] == pytest.approx(19, abs=3)
    assert alert["depth_m"][0] < 4 < alert["depth_m"][1]
    assert alert["change_percent"] < 0
    assert told.said.count("ALERT") == 1
    states = {
        channel["id"]: channel["state"] for channel in told.results["channels"] if channel["state"] != "ok"
    }
    assert states == {"XX.G03..DPZ": "dead", "XX.G20..DPZ": "reversed"}


def test_replaying_again_changes_nothing(told, copy, records):
    assert "were stored before" in copy.replay(records(3, 5)).stderr
    assert copy.export() == told.results


def test_a_nodes_late_backlog_redoes_stacks_and_alert_to_the_same_results(told, records, tmp_path):
    station, everything = Station(tmp_path, STORY, **SETTINGS), records(0, 15)
    late = [
        r for r in everything if r.channel == "XX.G09..DPZ" and r.start_ns > STORY.start_ns + 2500 * SECOND
    ]
    station.replay(sorted(set(everything) - set(late), key=lambda record: record.end_ns))
    before = station.export()
    assert before["stacks"][10] != told.results["stacks"][10]
    station.replay(late)
    after, ((expected,), (first_told,)) = station.export(), (told.results["alerts"], before["alerts"])
    assert (after["channels"], after["stacks"]) == (told.results["channels"], told.results["stacks"])
    assert after["alerts"] == [
        expected | {name: first_told[name] for name in ("key", "raised", "evidence_ends")}
    ]


def test_an_acknowledged_alert_outlasts_a_restart_and_an_empty_road(told, copy, records):
    key = told.results["alerts"][0]["key"]
    assert key in copy.command("ack", "wrong", "--comment", "x", status=2).stderr
    copy.command("ack", key, "--comment", "crew sent; it's 'quoted'")
    copy.replay(records(15.1, 16))
    results = copy.export()
    assert (results["stacks"][-1]["state"], results["stacks"][-1]["dispersion"]) == ("insufficient", None)
    (alert,) = results["alerts"]
    assert (alert["cleared"], alert["acknowledgements"][0]["comment"]) == (None, "crew sent; it's 'quoted'")


def test_a_new_baseline_from_a_stored_period_closes_the_alert_and_the_old_one_can_be_used_again(
    copy, records
):
    assert "needs 6 measured stacks" in copy.command("baseline new", "--from", stack_end(13), status=2).stderr
    copy.command("baseline new", "--from", stack_end(9), "--comment", "after road works")
    copy.replay(records(17, 18))
    (alert,) = copy.export()["alerts"]
    assert (alert["cleared"], alert["superseded"]) == (stack_end(18), True)
    copy.command("baseline use", 1)
    listed = [
        (row["state"], row["learnt_from"], row["stacks"]) for row in rows(copy.command("baseline list"))
    ]
    assert listed == [
        ("earlier", stack_end(0), "8"),
        ("earlier", stack_end(9), "6"),
        ("in use", stack_end(0), "8"),
    ]


def test_the_site_says_that_it_would_have_caught_the_zone_and_that_it_sees_less_at_depth(told):
    seen = [
        row for row in rows(told.command("baseline sensitivity")) if abs(float(row["position_m"]) - 19) < 2
    ]
    by_depth = {float(row["top_m"]): abs(float(row["smallest_percent"])) for row in seen}
    assert by_depth[min(by_depth, key=lambda top_m: abs(top_m - 3))] < 25
    assert by_depth[max(by_depth)] > min(by_depth.values())


def test_retention_keeps_the_alerts_evidence_and_the_baseline(told, copy, records):
    copy.configure(retention={"stacks": "1h", "history": "1d"}, sources=STATION["sources"])
    for day in (40, 41):
        later = replace(
            STORY, conditions=Timeline({0: LOOSE}), start_ns=STORY.start_ns + day * 86_400 * SECOND
        )
        copy.replay([record for chunk in Simulator(later).records(0, STACK_S) for record in chunk])
    results = copy.export()
    (alert,) = results["alerts"]
    kept = [stack["end"] for stack in results["stacks"]]
    assert set(told.results["alerts"][0]["evidence_ends"]) <= set(kept)
    assert stack_end(2) not in kept
    assert alert["cleared"] is None
    assert results["stacks"][-1]["change"] is not None


def test_files_of_other_channels_are_refused_with_the_cause(tmp_path, records):
    station = Station(tmp_path, STORY)
    table = tmp_path / "stations.csv"
    table.write_text(table.read_text().replace("XX.", "YY."))
    assert "no usable record of a channel in" in station.replay(records(0, 0.1), status=2).stderr


def test_the_section_and_the_gathers_are_saved_for_other_software(told, tmp_path):
    told.command("save section", tmp_path / "section.csv", "--at", stack_end(6))
    cells = list(csv.DictReader((tmp_path / "section.csv").read_text().splitlines()))
    at_1_m = [float(cell["vs_mps"]) for cell in cells if float(cell["top_m"]) <= 1 < float(cell["bottom_m"])]
    assert np.median(at_1_m) == pytest.approx(175, rel=0.05)
    assert "24 gathers" in told.command("save gathers", tmp_path / "shots.sgy", "--at", stack_end(6)).stdout
    assert len(obspy.read(tmp_path / "shots.sgy", "SEGY")) == 24 * 24
