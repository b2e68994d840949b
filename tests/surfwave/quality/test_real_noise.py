"""Within minutes, real ground does not change, but the noise comes from ever other sides."""

import csv
import json

import pytest


@pytest.mark.parametrize(
    ("name", "stack_s", "band_hz"), [("passive-line", 20, "auto"), ("wellington-ring", 120, [2, 15])]
)
def test_a_baseline_of_minutes_blames_neither_the_ground_nor_a_geophone(
    shared, tmp_path, vswatch, name, stack_s, band_hz
):
    folder, config = shared / "field" / name, tmp_path / "vswatch.yaml"
    site = {"name": "a", "stations": str(folder / "stations.csv"), "band_hz": band_hz}
    config.write_text(json.dumps({"sites": [site | {"stack": f"{stack_s}s", "baseline": f"{6 * stack_s}s"}]}))
    vswatch("replay", config, folder)
    (results,) = json.loads(vswatch("export", config).stdout)["sites"]
    states = csv.DictReader(vswatch("history", config, "--of", "geophones").stdout.splitlines())
    assert sum(stack["change"] is not None for stack in results["stacks"]) >= 10
    assert (results["alerts"], {row["state"] for row in states} - {"ok", "unknown"}) == ([], set())
