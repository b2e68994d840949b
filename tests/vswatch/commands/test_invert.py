"""`vswatch invert`, `forward` and `section`, as a user runs them."""

import io
import json

import numpy as np
import pytest
from scipy.io import netcdf_file
from typer.testing import CliRunner

from support.layered_grounds import MEADOW, layered, local_curves
from surfwave.errors import SurfwaveError
from surfwave.inversion.lateral import invert_section
from vswatch.cli.app import app
from vswatch.errors import VswatchError
from vswatch.formats.curves import write_local_curves
from vswatch.plots.section import section_figure

MODEL = "thickness_m,vs_mps\n2,170\n4,220\n6,300\n,420\n"
CURVE = "frequency_hz,velocity_mps\n10,280\n15,230\n20,200\n30,180\n40,170\n"
PNG = b"\x89PNG"


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def table(text):
    rows = np.genfromtxt(io.StringIO(text), delimiter=",", names=True)
    assert np.isfinite(rows.tolist()).all()
    return rows


def saved(path, text):
    path.write_text(text)
    return path


def mean_vs(profile, depth_m):
    return layered(np.diff(profile["top_m"]), profile["vs_mps"]).mean_vs_mps(depth_m)


@pytest.fixture
def model(tmp_path):
    return saved(tmp_path / "model.csv", MODEL)


@pytest.mark.parametrize("method", ["dls", "ga"])
def test_an_independent_curve_gives_its_ground_back(shared, vswatch, tmp_path, method):
    known = np.load(shared / "referee/ground/meadow.npz")
    rows = np.c_[known["frequency_hz"], known["velocity_mps"]][3:56]
    np.savetxt(tmp_path / "curve.csv", rows, "%.3f", ",", header="frequency_hz,velocity_mps", comments="")
    done = vswatch("invert", tmp_path / "curve.csv", "--method", method)
    assert done.stdout.startswith("top_m,vs_mps,std_mps,")
    for depth in (5, 10):
        assert mean_vs(table(done.stdout), depth) == pytest.approx(MEADOW.mean_vs_mps(depth), rel=0.015)
    assert "Vs to 10 m" in done.stderr
    assert "Vs to 30 m" not in done.stderr


@pytest.mark.parametrize("line", ["46m_2m", "60m_Xm"])
@pytest.mark.parametrize(("name", "flags"), [("model_0", []), ("model_2", ["--water-table", 2])])
def test_simulated_shots_lead_from_waveforms_to_the_true_model(shared, tmp_path, name, flags, line):
    folder = shared / "field/simulated-shots" / name
    true = table((folder / "true_model.csv").read_text())
    truth = layered(true["thickness_m"][:-1], true["vs_mps"])
    curve = saved(tmp_path / "curve.csv", run("shots", folder / f"{line}_-10m.su", "--method", "masw").stdout)
    smooth, blocks = (
        table(run("invert", curve, "--method", method, *flags).stdout) for method in ("dls", "ga")
    )
    for depth in (5, 10):
        assert [mean_vs(smooth, depth), mean_vs(blocks, depth)] == pytest.approx(
            [truth.mean_vs_mps(depth)] * 2, rel=0.04
        )
    depths = [0.5, 4, 8]
    found = blocks["vs_mps"][np.searchsorted(blocks["top_m"], depths) - 1]
    assert found == pytest.approx(truth.vs_mps[truth.layer_at(depths)], rel=0.1)


def test_forward_and_invert_read_each_others_output_and_draw_it(model, tmp_path):
    curve = run("forward", model, "--band", 8, 60, "--plot", tmp_path / "model.png").stdout
    profile = run("invert", saved(tmp_path / "curve.csv", curve), "--plot", tmp_path / "fit.png").stdout
    again = run("forward", saved(tmp_path / "profile.csv", profile), "--band", 8, 60).stdout
    assert table(again)["velocity_mps"] == pytest.approx(table(curve)["velocity_mps"], rel=0.005)
    assert np.diff(np.log(table(curve)["frequency_hz"])).max() < 0.05
    assert all((tmp_path / name).read_bytes().startswith(PNG) for name in ("model.png", "fit.png"))


def test_forward_gives_rayleighs_velocity_and_leaves_out_modes_that_do_not_exist(tmp_path):
    done = run(
        "forward", saved(tmp_path / "model.csv", "top_m,vs_mps\n0,300\n"), "--poisson", 0.25, "--modes", 2
    )
    rows = table(done.stdout)
    assert set(rows["mode"]) == {0}
    assert np.r_[rows["velocity_mps"], rows["group_velocity_mps"]] == pytest.approx(0.9194 * 300, rel=1e-4)
    assert "mode 1 is left out" in done.stderr


def test_offsets_select_the_wavefield_which_explains_the_near_field(model, tmp_path):
    curve = saved(tmp_path / "curve.csv", run("forward", model, "--band", 8, 60, "--offsets", "6,8").stdout)
    assert mean_vs(table(run("invert", curve).stdout), 10) < 0.95 * MEADOW.mean_vs_mps(10)
    found = json.loads(run("invert", curve, "--offsets", "6,8", "--json").stdout)
    assert found["method"] == "dls/wavefield"
    assert found["averages"][1]["vs_mps"] == pytest.approx(MEADOW.mean_vs_mps(10), rel=0.03)
    assert len(found["shear_modulus_pa"]) == np.sum(np.array(found["top_m"]) < found["resolved_depth_m"])


def test_a_curve_that_no_ground_explains_is_refused_and_a_rough_fit_is_warned_of(tmp_path):
    def ragged(share):
        rows = "".join(f"{f},{(170 + 900 / f) * (1 + share * (-1) ** (f // 2))},2\n" for f in range(10, 50))
        return saved(tmp_path / "c.csv", "frequency_hz,velocity_mps,std_mps\n" + rows)

    with pytest.raises(SurfwaveError, match=r"c\.csv: no layered ground explains .* --offsets"):
        run("invert", ragged(0.15))
    done = run("invert", ragged(0.03), "--json")
    (note,) = json.loads(done.stdout)["notes"]
    assert "do not rely on it" in note
    assert f"Warning: {note}" in done.stderr


def test_bounds_and_known_layers_reach_the_search(model, tmp_path):
    curve = saved(tmp_path / "curve.csv", run("forward", model).stdout)
    bounds = saved(
        tmp_path / "bounds.csv",
        "min_thickness_m,max_thickness_m,min_vs_mps,max_vs_mps\n7,7,100,300\n,,350,350\n",
    )
    rows = table(
        run("invert", curve, "--method", "ga", "--bounds", bounds, "--known-layer", "0,2,171").stdout
    )
    assert rows["top_m"][:3] == pytest.approx([0, 2, 7])
    assert rows["vs_mps"][[0, 2]] == pytest.approx([171, 350])


@pytest.mark.parametrize(
    ("command", "text", "flags", "message"),
    [
        ("forward", MODEL.replace("4,220", "0,220"), [], "line 3: thickness_m is not above 0"),
        ("forward", MODEL.replace("300", "0.3"), [], "line 4: vs_mps 0.3 is outside .* m/s"),
        ("forward", "top_m,vs_mps,vp_mps\n0,170,340\n2,440,220\n", [], "line 3: vp_mps 220 .* swapped"),
        ("forward", "top_m,vs_mps,density_kgm3\n0,170,1.9\n", [], "line 2: density_kgm3 1.9 .* kg/m³"),
        ("forward", "top_m,vs_mps\n1,170\n", [], "line 2: .* rise from 0"),
        ("forward", "top_m,vs_mps\n0,170\n2,200\n2,300\n", [], "line 4: .* same top_m"),
        ("forward", "top_m,vs_mps\n0,900\n5,200\n", ["--band", 50, 90], "no mode exists"),
        ("forward", MODEL, ["--band", 60, 10], "the lower first"),
        ("forward", MODEL, ["--offsets", "6,6"], "different distances"),
        ("forward", MODEL, ["--plot", "model.doc"], "end it in .png"),
        ("invert", CURVE.replace("200", "-200"), [], "line 4: velocity_mps"),
        ("invert", CURVE.replace("40,", "4e9,"), [], "line 6: a wavelength of"),
        ("invert", CURVE.replace("40,170\n", ""), [], "has 4 points"),
        ("invert", CURVE, ["--layers", 3], "add --method ga"),
        ("invert", CURVE, ["--method", "ga", "--layers", 1], "give 2 to 20"),
        ("invert", CURVE, ["--known-layer", "0.15"], "top, bottom and Vs"),
        ("invert", CURVE, ["--known-layer", "0,100,200"], "say nothing"),
        ("invert", CURVE, ["--method", "ga", "--known-layer", "0,100,200"], "say nothing"),
        ("section", CURVE, [], "column from_x_m is missing"),
    ],
)
def test_bad_input_is_refused_with_its_place_and_cause(tmp_path, command, text, flags, message):
    with pytest.raises((VswatchError, SurfwaveError), match=message):
        run(command, saved(tmp_path / "input.csv", text), *flags)


def test_a_section_of_two_files_is_the_same_in_csv_and_netcdf(tmp_path):
    curves = local_curves([((x, 5), (x + 6, 5)) for x in range(100, 130, 2)], zone_xy_m=(117, 5))
    files = [tmp_path / "west.csv", tmp_path / "east.csv"]
    for path, part in zip(files, (curves[:7], curves[7:]), strict=True):
        with path.open("w") as out:
            write_local_curves(out, part)
    rows = table(run("section", *files, "--netcdf", tmp_path / "s.nc", "--plot", tmp_path / "s.png").stdout)
    at_4_m = rows[rows["top_m"] == 4]
    assert at_4_m[at_4_m["vs_mps"].argmin()][["position_m", "x_m", "y_m"]].tolist() == pytest.approx(
        (17, 117, 5), abs=2
    )
    assert rows["bottom_m"].max() < 15
    with netcdf_file(tmp_path / "s.nc", mmap=False, maskandscale=True) as file:
        assert file.variables["vs"][:].compressed() == pytest.approx(rows["vs_mps"], rel=1e-5)
        assert file.variables["x"][:] == pytest.approx(at_4_m["x_m"])
    assert (tmp_path / "s.png").read_bytes().startswith(PNG)
    with pytest.raises(VswatchError, match=r"west\.csv: --full-wave needs each pair's source"):
        run("section", *files, "--full-wave")


def test_a_full_wave_section_of_simulated_shots_shows_their_buried_soft_layer(shared, tmp_path):
    shot = shared / "field/simulated-shots/model_2/46m_2m_-10m.su"
    pairs = saved(tmp_path / "pairs.csv", run("shots", shot, "--pair-length", 6).stdout)
    rows = table(run("section", pairs, "--full-wave", "--water-table", 2).stdout)
    for top_m, true_mps in ((0, 180), (4, 120), (8, 180)):
        assert np.median(rows["vs_mps"][rows["top_m"] == top_m]) == pytest.approx(true_mps, rel=0.15)


def test_a_map_is_drawn_as_depth_slices_that_show_its_zone():
    paths = [((x, y), (x + 4, y)) for x in range(0, 16, 4) for y in range(0, 17, 4)]
    figure = section_figure(invert_section(local_curves(paths, zone_xy_m=(2, 12))))
    mesh = figure.axes[6].collections[0]
    softest = np.nonzero(mesh.get_array() == np.nanmin(mesh.get_array()))
    assert mesh.get_coordinates()[softest].mean(axis=0).tolist() == pytest.approx([2, 12], abs=1.5)
