import io
import json

import numpy as np
import pytest
from typer.testing import CliRunner

from support.passing_traffic import record, true_velocity, with_noise
from support.recorded_arrays import write_candidate
from surfwave.errors import NotMeasurableError
from vswatch.cli.app import app
from vswatch.errors import InputError


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def table(text):
    return np.genfromtxt(io.StringIO(text), delimiter=",", names=True)


def profile(folder, out, *flags):
    return run("profile", folder, "--stations", folder / "stations.csv", "--out", out, *flags)


@pytest.fixture(scope="module")
def road(tmp_path_factory):
    samples = with_noise(record("along"))
    samples[4] *= -1
    samples[9] = 0
    write_candidate(folder := tmp_path_factory.mktemp("profile") / "road", "along", samples)
    return folder


@pytest.fixture(scope="module")
def result(road):
    return profile(road, road.parent / "out"), road.parent / "out"


def test_a_recording_gives_the_ground_s_curve_a_profile_and_a_report_that_names_the_faults(result):
    done, out = result
    curve = table((out / "curve.csv").read_text())[10:]
    assert curve["velocity_mps"] == pytest.approx(true_velocity(curve["frequency_hz"]), rel=0.025)
    assert done.stdout == (out / "profile.csv").read_text()
    # The shortest waves run at 168 m/s, which is 0.933 of Vs at Poisson's ratio 1/3.
    assert table(done.stdout)["vs_mps"][0] == pytest.approx(168 / 0.933, rel=0.06)
    report = (out / "report.html").read_text()
    for words in ("10 to 60 Hz", "XX.5..DPZ has the opposite polarity", "XX.10..DPZ gives no signal"):
        assert words in report
        assert words in done.stderr
    assert "Dispersion image" in report
    assert "http" not in report.replace("http-equiv", "")


def test_a_spacing_places_the_channels_as_people_count_them(road, result, tmp_path):
    done = run("profile", road, "--spacing", 2, "--out", tmp_path)
    assert table(done.stdout)["vs_mps"] == pytest.approx(table(result[0].stdout)["vs_mps"], rel=2e-3)


def test_the_daemon_and_the_survey_give_the_same_band_curve_profile_and_depth(
    road, result, tmp_path, vswatch
):
    site = {
        "name": "road",
        "stations": str(road / "stations.csv"),
        "invert_every": "10min",
    }
    (config := tmp_path / "site.yaml").write_text(json.dumps({"data_dir": "data", "sites": [site]}))
    vswatch("replay", config, road)
    last = json.loads(vswatch("export", config).stdout)["sites"][0]["stacks"][-1]
    curve, layers = (table((result[1] / name).read_text()) for name in ("curve.csv", "profile.csv"))
    assert last["dispersion"]["velocity_mps"] == pytest.approx(curve["velocity_mps"], rel=1e-3)
    assert last["profile"]["vs_mps"] == pytest.approx(layers["vs_mps"], rel=5e-3)
    (surveyed,) = json.loads(run("survey", road, "--json").stdout)["candidates"]
    assert surveyed["suggested"]["band_hz"] == [10, 60]
    assert f"sees down to {surveyed['depth_m']:.3g} m" in result[0].stderr


def test_a_band_that_misses_names_a_better_one_and_leaves_no_old_number(road, tmp_path):
    for name in ("curve.csv", "profile.csv"):
        (tmp_path / name).write_text("of an earlier run")
    with pytest.raises(NotMeasurableError, match="hold a surface wave at 10 to 60 Hz"):
        profile(road, tmp_path, "--band", 2, 6)
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]
    assert "Not measured" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "either --stations CSV or --spacing M"),
        (["--spacing", 0], "distance between neighbours"),
        (["--spacing", 2, "--band", 20, 25], "--band 20 25 cannot give a curve"),
        (["--spacing", 2, "--band", 20, 150], "sampled too slowly"),
    ],
)
def test_bad_input_is_refused_with_the_mend(road, tmp_path, flags, message):
    with pytest.raises(InputError, match=message):
        run("profile", road, "--out", tmp_path, *flags)


@pytest.mark.parametrize(
    ("name", "owners", "clear_hz", "flags"),
    [
        ("passive-line", "passive-line", (14, 24), ()),
        ("wellington-ring", "wellington-shots", (4, 10), ()),
        ("brigerbad-rings", "brigerbad-rings", (5.3, 8), ()),
        ("brigerbad-rings", "brigerbad-rings", (5.3, 8), ("--band", 5, 30)),
        ("osaka-triangle", "osaka-triangle", (8.4, 11), ()),
    ],
)
def test_real_arrays_give_their_reference_curves(shared, tmp_path, name, owners, clear_hz, flags):
    profile(shared / "field" / name, tmp_path, *flags)
    curve = table((tmp_path / "curve.csv").read_text())
    reference = table((shared / "field" / owners / "reference.csv").read_text())
    assert curve["frequency_hz"][0] <= clear_hz[0] < clear_hz[1] <= curve["frequency_hz"][-1]
    frequency_hz = np.geomspace(*clear_hz, 12)
    measured, expected = (
        np.interp(frequency_hz, each["frequency_hz"], each["velocity_mps"]) for each in (curve, reference)
    )
    assert np.median(np.abs(measured / expected - 1)) < 0.05
    assert measured == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("name", ["wellington-ring", "brigerbad-rings"])
def test_the_fast_ridges_of_real_arrays_above_their_surface_waves_give_no_curve(shared, tmp_path, name):
    with pytest.raises(NotMeasurableError, match=r"No curve: .*band.* hold a surface wave at 3 to 1\d Hz"):
        profile(shared / "field" / name, tmp_path, "--band", 12, 40)
