import io
import re
from dataclasses import replace

import numpy as np
import obspy
import pytest
import swprepost
from matplotlib.image import imread

from support.recorder_files import columns, seg2
from support.shot_records import error_percent, group_mps, noisy, one_mode, soil_mps
from surfwave.curve import DispersionCurve
from surfwave.dispersion.shots import ShotSettings, measure_shot
from surfwave.inversion.least_squares import invert_least_squares
from vswatch.commands.shots.geometry import Geometry
from vswatch.commands.shots.setups import read_setups
from vswatch.errors import InputError
from vswatch.formats.curves import read_local_curves
from vswatch.formats.targets import write_dinver, write_swprepost

LINE_M = 2.0 * np.arange(12)


def table(text):
    return np.genfromtxt(io.StringIO(text), delimiter=",", names=True)


@pytest.fixture(scope="module")
def survey(tmp_path_factory):
    """Two shots from before the line, and one from beyond it."""
    folder = tmp_path_factory.mktemp("survey")
    for number, source_m in enumerate((-8.0, -8.0, 30.0)):
        (folder / f"{number}.dat").write_bytes(
            seg2(noisy(one_mode(LINE_M, source=(source_m, 0.0)), 0.01, number))
        )
    return sorted(folder.iterdir())


def test_a_survey_gives_one_curve_with_group_velocity(vswatch, survey):
    done = vswatch("shots", *survey, "--method", "hwaw")
    rows = table(done.stdout)
    assert rows.dtype.names[:3] == ("frequency_hz", "velocity_mps", "std_mps")
    phase, group = (
        DispersionCurve(rows["frequency_hz"], rows[name], rows["std_mps"])
        for name in ("velocity_mps", "group_velocity_mps")
    )
    assert error_percent(phase, soil_mps, 15, 60).max() < 1
    assert error_percent(group, lambda f: group_mps(soil_mps, f), 18, 55).max() < 4
    assert "0.dat and 1 more shot: 12 receivers at 8 to 30 m" in done.stderr


def test_pairs_are_written_with_their_source_and_everything_is_drawn(vswatch, survey, tmp_path):
    done = vswatch("shots", survey[2], "--pair-length", 4, "--plots", tmp_path / "plots")
    (tmp_path / "pairs.csv").write_text(done.stdout)
    pairs = read_local_curves(tmp_path / "pairs.csv")
    assert [(local.from_xy_m[0], local.to_xy_m[0], local.source_xy_m[0]) for local in pairs] == [
        (x, x - 4, 30) for x in LINE_M[2:]
    ]
    for name in ("gather-1", "measurement-1", "curve", "pairs"):
        assert imread(tmp_path / "plots" / f"{name}.png").std() > 0.05


def test_text_records_each_take_their_own_spacing_and_a_useless_one_is_left_out(vswatch, tmp_path):
    arguments = []
    for spacing_m, peak_hz, noise in ((2, 60, 0.005), (12, 15, 0.005), (5, 30, 50)):
        path = tmp_path / f"{spacing_m}.txt"
        path.write_text(columns(noisy(one_mode([spacing_m, 2 * spacing_m], peak_hz=peak_hz), noise)))
        arguments += [path, "--spacing", spacing_m, "--offset", spacing_m]
    done = vswatch("shots", *arguments, "--rate", 500, "--format", "dinver")
    frequency_hz, slowness, _ = np.loadtxt(io.StringIO(done.stdout)).T
    errors = error_percent(DispersionCurve(frequency_hz, 1 / slowness, slowness), soil_mps, 10, 110)
    assert np.median(errors) < 0.5 and errors.max() < 4
    assert f"left out {tmp_path / '5.txt'}" in done.stderr


def test_a_batch_goes_on_past_a_broken_file_and_a_shot_with_the_wrong_source(vswatch, survey, tmp_path):
    (broken := tmp_path / "broken.dat").write_bytes(survey[0].read_bytes()[:300])
    turned = replace(one_mode(LINE_M, source=(30.0, 0.0)), source_xy_m=(-5.0, 0.0))
    (wrong := tmp_path / "wrong.dat").write_bytes(seg2(turned))
    done = vswatch("shots", broken, wrong, survey[0])
    assert done.stdout == vswatch("shots", survey[0]).stdout
    assert f"left out {broken}" in done.stderr and f"left out {wrong}" in done.stderr


def test_a_broken_file_among_one_channel_files_is_not_passed_over(tmp_path):
    """With --spacing, the channels after it would stand at the wrong places."""
    paths = [tmp_path / f"{number}.sac" for number in range(4)]
    for path, trace in zip(paths, one_mode(LINE_M + 5).traces, strict=False):
        obspy.Trace(trace, {"sampling_rate": 500, "station": path.stem}).write(str(path), "SAC")
    paths[1].write_bytes(b"\x00\x01")
    with pytest.raises(InputError, match=r"1\.sac"):
        read_setups(paths, Geometry([2], [5]), None, skipped=[])


def test_real_shots_within_their_line_are_placed_by_their_traces_and_keep_to_one_ridge(shared, vswatch):
    folder = shared / "field/fontaines-shots"
    done = vswatch("shots", *sorted(folder.glob("*.seg2")))
    for name, x_m in np.loadtxt(folder / "sources.csv", str, delimiter=",", skiprows=2):
        assert re.search(f"{name}: the source .* moved there, to {float(x_m):.0f},0", done.stderr)
    assert re.search("Rec_00025.seg2, towards 0 m: 17.* on another ridge", done.stderr)
    assert np.diff(table(done.stdout)["velocity_mps"]).max() < 0


def test_a_real_ridge_is_followed_as_far_as_it_is_clear_and_gives_no_soft_layer(shared):
    """The image of this railway shot is clear from 12 to 44 Hz."""
    (setup,) = read_setups([shared / "field/railway-shots/1001.dat"], Geometry(), None)
    curve = measure_shot(setup.shots).curve
    assert curve.frequency_hz[[0, -1]] == pytest.approx([12, 44], rel=0.1)
    assert np.diff(invert_least_squares(curve).vs_mps).min() > -1e-3


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--channels", "3"], "does not name two channels"),
        (["--channels", "1,2", "--method", "masw"], "MASW needs 6 receivers"),
        (["--offset", 1, "--offset", 2], "--offset is given 2 times"),
        (["--spacing", 2, "--offset", -30], "0.dat: the waves reach the farthest receivers first"),
        (["--band", 50, 10], "the lower first"),
    ],
)
def test_bad_input_exits_with_one_message(vswatch, survey, flags, message):
    done = vswatch("shots", survey[0], *flags, status=2)
    assert message in done.stderr and done.stderr.count("\n") == 1 and not done.stdout


@pytest.mark.parametrize(
    ("write", "reader"), [(write_dinver, "from_txt_dinver"), (write_swprepost, "from_csv")]
)
def test_swprepost_reads_the_exports_back(tmp_path, write, reader):
    curve = DispersionCurve(
        np.array([5.5, 20.0, 12_000]), np.array([310.0, 180.5, 1400]), np.array([31.0, 1.2, 0.7])
    )
    with (tmp_path / "target").open("w") as out:
        write(out, curve)
    target = getattr(swprepost.ModalTarget, reader)(tmp_path / "target")
    assert target.frequency == pytest.approx(curve.frequency_hz)
    assert target.velocity == pytest.approx(curve.velocity_mps, rel=1e-5)
    assert target.velstd == pytest.approx(curve.std_mps, rel=2e-3)


@pytest.mark.parametrize("method", ["hw-phase", "hwaw", "masw"])
@pytest.mark.parametrize(
    ("folder", "pattern", "geometry", "rate_hz", "band_hz"),
    [
        ("wellington-shots", "1[1-5].dat", Geometry(), None, (14, 38)),
        ("oysand-shots", "*20m*.dat", Geometry([2], [20]), 1000, (10, 50)),
        ("simulated-shots/model_0", "60m*.su", Geometry(), None, (10, 50)),
        ("simulated-shots/model_2", "46m*.su", Geometry(), None, (7, 27)),
    ],
)
def test_field_shots_give_their_owners_curves(shared, folder, pattern, geometry, rate_hz, band_hz, method):
    (setup,) = read_setups(sorted((shared / "field" / folder).glob(pattern)), geometry, rate_hz)
    reference = table((shared / "field" / folder / "reference.csv").read_text())
    curve = measure_shot(setup.shots, ShotSettings(method)).curve
    errors = error_percent(
        curve, lambda f: np.interp(f, reference["frequency_hz"], reference["velocity_mps"]), *band_hz
    )
    assert np.median(errors) < 2 and errors.max() < 5
