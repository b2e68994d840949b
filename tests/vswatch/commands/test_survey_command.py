import json

import numpy as np
import obspy
import pytest
from typer.testing import CliRunner

from support.passing_traffic import ARRAYS, record, true_velocity, with_noise
from support.recorded_arrays import write_candidate
from surfwave.errors import SurfwaveError
from surfwave.gather import Gather
from surfwave.interferometry.settings import OPERATORS
from vswatch.cli.app import app
from vswatch.cli.survey import OperatorOption
from vswatch.errors import InputError, VswatchError
from vswatch.formats.segy_gather import write_segy_gathers


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("survey")
    faulty = with_noise(record("across"))[:12]
    faulty[7] = 0
    write_candidate(folder / "long", "along", with_noise(record("along")))
    write_candidate(folder / "short", "across", faulty)
    write_candidate(folder / "quiet", "across", with_noise(np.zeros((6, 4000))))
    write_candidate(folder / "brief", "across", with_noise(record("across"))[:, 3000:3400])
    return folder


def survey(*arguments):
    arguments = ["survey", "--band", 10, 50, *arguments]
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def test_candidates_are_ranked_with_their_band_depth_faults_and_settings(folder):
    found = json.loads(survey(folder / "quiet", folder / "short", folder / "long", "--json"))["candidates"]
    assert [each["name"] for each in found] == ["long", "short", "quiet"]
    long, short, quiet = found
    assert long["dispersion"]["velocity_mps"] == pytest.approx(
        true_velocity(long["dispersion"]["frequency_hz"]), rel=0.03
    )
    assert short["depth_m"] == pytest.approx(0.3 * 22, rel=0.06)
    assert short["faulty"] == {"XX.8..DPZ": "dead"}
    # The line's longest wave, of 13.2 m, has 17 Hz.
    assert short["suggested"]["band_hz"] == [15, 60]
    assert "too little traffic" in quiet["reason"]
    assert (quiet["dispersion"], quiet["suggested"], quiet["operators"]) == (None, None, [])


def test_the_command_prints_a_table_draws_and_writes_gathers_that_obspy_reads(folder, tmp_path, vswatch):
    short = folder / "short"
    done = vswatch(
        *("survey", short, "--stations", short / "stations.csv", "--band", 10, 50, "--source", "XX.1..DPZ"),
        *("--plots", tmp_path, "--segy", tmp_path),
    )
    assert all(operator in done.stdout for operator in OPERATORS)
    assert {path.name for path in tmp_path.glob("*.png")} == {"short-operators.png", "short-windows.png"}
    traces = obspy.read(tmp_path / "short" / "XX.1..DPZ.sgy", "SEGY", unpack_trace_headers=True)
    headers = [trace.stats.segy.trace_header for trace in traces]
    assert [header.group_coordinate_x for header in headers] == list(range(7000, 31000, 2000))
    assert [header.trace_identification_code for header in headers] == [1] * 7 + [2] + [1] * 4
    arrival_s = (
        np.abs(traces[-1].data).argmax() * traces[-1].stats.delta + headers[-1].delay_recording_time / 1e3
    )
    assert arrival_s == pytest.approx(22 / 155, abs=0.02)


def test_a_record_too_short_to_select_from_is_still_compared_on_all_its_windows(folder):
    (found,) = json.loads(survey(folder / "brief", "--json"))["candidates"]
    assert found["reason"].startswith("too little data")
    assert (found["dispersion"], found["all_windows"], len(found["operators"])) == (None, True, 5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["{0}"], "pass --stations"),
        (["{0}/quiet", "--stations", "{0}/other.csv"], "make its ids match"),
        (["{0}/quiet", "--source", "G1"], "no station table"),
        (["{0}/quiet", "--road", "0,0"], "two or more different points"),
        (["{0}/quiet", "--band", "10", "150"], "sampled too slowly"),
        (["{0}/quiet", "--window", "100ms"], "at least 0.4 s"),
    ],
)
def test_bad_input_is_refused_with_the_mend(folder, arguments, message):
    (folder / "other.csv").write_text("id,x_m,y_m\nA.1..Z,0,0\nA.2..Z,1,0\nA.3..Z,2,0\n")
    with pytest.raises((VswatchError, SurfwaveError), match=message):
        survey(*(each.format(folder) for each in arguments))


def test_the_command_offers_every_operator():
    assert set(OperatorOption) == set(OPERATORS)


def test_seg_y_keeps_samples_and_map_coordinates_to_the_centimetre(tmp_path):
    xy_m = ARRAYS["oblique"] + [412_345.678, 5_432_109.876]
    gathers = [
        Gather(with_noise(np.zeros((24, 50), np.float32), seed=n), 500, xy_m, tuple(xy_m[n]), -0.02)
        for n in (0, 5)
    ]
    write_segy_gathers(tmp_path / "gathers.sgy", gathers)
    traces = obspy.read(tmp_path / "gathers.sgy", unpack_trace_headers=True)
    assert np.array_equal([trace.data for trace in traces], np.vstack([gather.traces for gather in gathers]))
    header = traces[-1].stats.segy.trace_header
    assert (header.original_field_record_number, header.scalar_to_be_applied_to_all_coordinates) == (2, -100)
    assert np.array([header.source_coordinate_x, header.group_coordinate_y]) / 100 == pytest.approx(
        [xy_m[5, 0], xy_m[-1, 1]], abs=0.005
    )
    assert (traces[0].stats.sampling_rate, header.delay_recording_time) == (500, -20)
    with pytest.raises(InputError, match="cannot be written"):
        write_segy_gathers(tmp_path, gathers)


def test_the_real_line_s_waves_come_from_its_last_geophone_at_its_owner_s_velocity(shared):
    line = shared / "field" / "passive-line"
    (found,) = json.loads(survey(line, "--json"))["candidates"]
    reference = np.loadtxt(line / "reference.csv", delimiter=",", skiprows=1)[4:-2]
    measured = np.interp(
        reference[:, 0], found["dispersion"]["frequency_hz"], found["dispersion"]["velocity_mps"]
    )
    assert found["source"] == ".16.1.Z"
    assert np.median(np.abs(measured / reference[:, 1] - 1)) < 0.06


def test_the_real_ring_s_curve_is_that_of_the_site_s_own_survey(shared):
    (found,) = json.loads(survey(shared / "field" / "wellington-ring", "--band", 2, 15, "--json"))[
        "candidates"
    ]
    reference = np.loadtxt(
        shared / "field" / "wellington-shots" / "reference.csv", delimiter=",", skiprows=1
    )[6:14]
    measured = np.interp(
        reference[:, 0], found["dispersion"]["frequency_hz"], found["dispersion"]["velocity_mps"]
    )
    assert measured == pytest.approx(reference[:, 1], rel=0.08)
