import json
from dataclasses import replace

import numpy as np
import pytest

from surfwave.geometry.layout import Layout
from surfwave.imaging.grid import RoadGrid
from surfwave.monitoring.findings import RoadSensitivity, Sensitivity
from vswatch.commands.check import imaging
from vswatch.config.load import load_config
from vswatch.simulator.files import write_stations
from vswatch.simulator.scenario import Scenario, roadside_layout
from vswatch.station.plan import plan_sites

STREET_M = [[-100, 5.75], [150, 5.75]]
NOT_IMAGED = Sensitivity(*[np.zeros(0)] * 6)


def verdict(folder, shape, count=24, spacing_m=2, **site):
    layout = shape if isinstance(shape, Layout) else roadside_layout(shape, count, spacing_m)
    write_stations(folder / "stations.csv", Scenario(layout))
    config = folder / "vswatch.yaml"
    config.write_text(json.dumps({"sites": [{"name": "road", "stations": "stations.csv", **site}]}))
    (plan,) = plan_sites(load_config(config))
    found = imaging.judge_imaging(plan)
    return f"{found.level} {found.text}"


def imaged(diameters_m, length_m=47):
    """Pixels with these smallest cavities 3 m down, and with none that would be caught 6 m down."""
    diameter_m = np.column_stack([diameters_m, np.full(len(diameters_m), np.nan)])
    grid = RoadGrid(np.zeros(2), np.eye(2), 1.0, np.argwhere(np.ones((length_m, 12))), np.zeros(0))
    return replace(NOT_IMAGED, road=RoadSensitivity(grid, np.array([3.0, 6.0]), diameter_m, np.zeros((0, 2))))


@pytest.mark.parametrize("site", [{}, {"road_m": STREET_M}])
def test_both_kerbs_at_2_m_need_no_advice(tmp_path, site):
    assert verdict(tmp_path, "kerbs", **site) == "ok a road between the lines is imaged for their 46 m"


def test_the_middle_of_a_road_45_m_wide_is_not_said_to_be_imaged(tmp_path):
    wide = Layout(roadside_layout("kerbs").xy_m * [1, 45 / 11.5])
    assert verdict(tmp_path, wide).startswith(
        "FAIL 46 of the 46 m along the middle of the road are not imaged"
    )


def test_one_kerb_is_advised_the_other_and_road_m_until_that_is_set(tmp_path):
    without, told = verdict(tmp_path, "kerb"), verdict(tmp_path, "kerb", road_m=STREET_M)
    assert all(line.startswith("ok") and "the other kerb" in line for line in (without, told))
    assert "set road_m" in without
    assert "road_m" not in told


@pytest.mark.parametrize(
    ("shape", "options", "level", "words"),
    [
        ("kerb", {"count": 11}, "warn", "at least 12 geophones"),
        ("kerb", {"spacing_m": 8}, "ok", "prefer a spacing of at most 6 m"),
        ("kerb", {"road_m": [[-100, 20], [150, 20]]}, "warn", "20 m from the nearest geophone"),
        ("kerb", {"road_m": [[-100, 90], [-100, 6], [150, 6]]}, "ok", "imaged for its 46 m"),
        ("across", {"road_m": [[0, -100], [0, 100]]}, "warn", "across the road"),
        ("ring", {"road_m": [[0, -100], [0, 100]]}, "ok", "as far along it as the geophones"),
    ],
)
def test_each_layout_gets_its_advice_and_none_fails(tmp_path, shape, options, level, words):
    line = verdict(tmp_path, shape, **options)
    assert line.startswith(level), line
    assert words in line


@pytest.mark.parametrize(
    ("seen", "beginning"),
    [
        (imaged([1.0, 1.4, np.nan]), "ok a new cavity 1.4 m wide and 3 m down would be caught"),
        (imaged([1.4], 30), "warn 16 of the 46 m along the middle of the road are not imaged"),
        (imaged([1.0, np.nan, np.nan]), "warn at half of the imaged places or more, no cavity 3 m down"),
        (
            replace(NOT_IMAGED, road_reason="no traffic"),
            "warn the baseline has no image of the road: no traffic",
        ),
    ],
)
def test_what_a_baseline_has_measured_is_quoted(tmp_path, monkeypatch, seen, beginning):
    monkeypatch.setattr(imaging, "_sensitivity", lambda _: seen)
    assert verdict(tmp_path, "kerbs").startswith(beginning)
