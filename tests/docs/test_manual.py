"""The manual's examples are run, and its links, settings and names are held to the product."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import typer
import yaml

import surfwave
from vswatch.cli.app import app
from vswatch.config.load import load_config
from vswatch.config.stations import read_stations
from vswatch.station.plan import plan_sites

ROOT = Path(__file__).parents[2]
PAGES = sorted(
    page
    for where in ("*.md", "docs/*.md", "daemon/**/*.md", "processors/**/*.md")
    for page in ROOT.glob(where)
)


def blocks(page, *languages):
    return re.findall(
        rf"^```(?:{'|'.join(languages)})\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE
    )


def run_shell(folder, *pages):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    script = "".join(block for page in pages for block in blocks(ROOT / "docs" / page, "sh"))
    options = {"cwd": folder, "env": os.environ | {"PATH": path}, "capture_output": True, "text": True}
    done = subprocess.run(["sh", "-ec", script], timeout=600, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_only_the_pages_that_are_run_here_have_examples_marked_to_be_run():
    assert {page.name for page in PAGES if blocks(page, "sh")} == {
        "simulating.md",
        "results.md",
        "planning.md",
        "setup.md",
        "shots.md",
        "recordings.md",
        "library.md",
    }
    assert {page.name for page in PAGES if blocks(page, "python")} == {"library.md"}


def test_the_simulated_trial_ends_in_an_alert_that_the_reports_show(tmp_path):
    assert "Local change in the ground" in run_shell(tmp_path, "simulating.md", "results.md")
    assert "Local change" in (tmp_path / "report.html").read_text()


def test_the_recipe_for_a_recording_ends_in_a_profile_and_a_report(tmp_path):
    assert "top_m,vs_mps,std_mps" in run_shell(tmp_path, "recordings.md")
    assert "10 to 60 Hz, chosen from the data" in (tmp_path / "result/report.html").read_text()


def test_the_examples_of_planning_setting_up_and_shots_run(tmp_path, vswatch):
    for name, layout in (("line-a", "across"), ("line-b", "along")):
        vswatch("simulate", tmp_path / name, "--length", "3min", "--layout", layout, "--geophones", 16)
    vs_mps, bins_hz = np.array([180.0, 250, 400]), np.fft.rfftfreq(1024, 1e-3)
    ground = surfwave.Ground(np.array([3.0, 6, 0]), 2 * vs_mps, vs_mps, np.full(3, 1900.0))
    spectra = np.zeros((len(bins_hz), 24), complex)
    spectra[1:110] = surfwave.surface_response(ground, 10 + 2.0 * np.arange(24), bins_hz[1:110])
    blow = bins_hz**2 * np.exp(-((bins_hz / 35) ** 2) - 2j * np.pi * bins_hz * 0.1)
    np.savetxt(tmp_path / "line.txt", np.fft.irfft(spectra * blow[:, None], axis=0))
    shutil.copy(tmp_path / "line-b/stations.csv", tmp_path / "survey.csv")
    run_shell(tmp_path, "planning.md", "setup.md", "shots.md")
    profile = np.genfromtxt(tmp_path / "profile.csv", delimiter=",", names=True)
    assert profile["vs_mps"][0] == pytest.approx(180, rel=0.06)
    assert all((tmp_path / name).stat().st_size for name in ("section.nc", "section.png", "modes.png"))


def test_the_library_examples_find_the_cavity_and_recover_the_ground(tmp_path, monkeypatch):
    run_shell(tmp_path, "library.md")
    monkeypatch.chdir(tmp_path)
    exec("".join(blocks(ROOT / "docs/library.md", "python")), made := {})
    made["plt"].close()
    assert (made["x_m"], made["y_m"]) == pytest.approx((12, 4), abs=1.5)
    assert [(each.x_m, each.y_m) for each in made["scan"].findings] == [pytest.approx((12, 4), abs=1)]
    assert made["profile"].mean_vs_mps(10) == pytest.approx(10 / (3 / 180 + 6 / 250 + 1 / 400), rel=0.02)

    # The same records, from nodes that went back in the opposite order, give the same map.
    before, after, table = made["before"], made["obspy"].read("after/records/*"), made["coordinates_m"]
    renamed = dict(zip(table, reversed(table), strict=True))
    for trace in after:
        trace.id = renamed[trace.id]
    relaid = {renamed[id_]: table[id_] for id_ in reversed(table)}
    again = surfwave.road_change_from_streams(before, after, table, after_coordinates_m=relaid)
    np.testing.assert_allclose(again.score, made["change"].score, atol=0.01)


def test_the_library_page_names_every_public_name_and_no_other():
    rows = [line for line in (ROOT / "docs/library.md").read_text().splitlines() if line.startswith("|")]
    assert set(re.findall(r"`(\w+)`", "".join(rows))) == set(surfwave.__all__)
    assert [getattr(surfwave, name).__name__ for name in surfwave.__all__] == surfwave.__all__


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_flags_and_links_exist(page):
    text = page.read_text()
    lines = [line for block in blocks(page, "console", "sh") for line in block.splitlines()]
    for line in lines + re.findall(r"`(vswatch [^`]+)`", text):
        if line.startswith("vswatch "):
            command, words = (
                typer.main.get_command(app),
                shlex.split(line.replace("[", "").replace("]", ""))[1:],
            )
            while hasattr(command, "commands") and words and not words[0].startswith("-"):
                command = command.commands[words.pop(0)]
            known = {"--help", *(flag for each in command.params for flag in each.opts + each.secondary_opts)}
            assert {word.split("=")[0] for word in words if word.startswith("--")} <= known, line
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


def test_the_configuration_examples_load(tmp_path):
    site = {"name": "a", "stations": "stations.csv"}
    source = {"type": "mqtt", "host": "127.0.0.1", "topic": "a", "payload": "json"}
    examples = [block for page in PAGES for block in blocks(page, "yaml")]
    for example in (part for block in examples for part in re.split(r"(?m)^# Like .*\n", block) if part):
        settings = yaml.safe_load(example)
        if "mapping" in settings:
            settings = {"sites": [site | {"sources": [source | settings]}]}
        (path := tmp_path / "example.yaml").write_text(json.dumps({"sites": [site]} | settings))
        assert load_config(path).sites
    (table := tmp_path / "stations.csv").write_text(blocks(ROOT / "docs/files.md", "csv")[0])
    assert read_stations(table).layout.position_m.tolist() == [0, 2, 4]


def test_the_schema_is_current_fits_the_examples_and_is_all_in_the_manual(vswatch):
    schema, examples = ROOT / "config/vswatch.schema.json", sorted(ROOT.glob("config/*.yaml"))
    assert schema.read_text() == vswatch("schema").stdout, "run make schema"
    assert all(plan_sites(load_config(path)) for path in examples)
    trial = ROOT / "config/trial/vswatch.yaml"
    subprocess.run(
        [sys.executable, "-m", "check_jsonschema", "--schemafile", schema, trial, *examples], check=True
    )
    models = json.loads(schema.read_text())
    keys = {key for model in (models, *models["$defs"].values()) for key in model.get("properties", ())}
    assert keys <= set(re.findall(r"\w+", (ROOT / "docs/configuration.md").read_text()))
