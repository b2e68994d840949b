import itertools
import json
import re
import subprocess
from pathlib import Path

import pytest
import yaml

from support.node import npm_package

HERE = Path(__file__).parent
GRAFANA = HERE.parents[1] / "deploy/grafana"
DASHBOARDS = {path.stem: path.read_text() for path in sorted(GRAFANA.glob("dashboards/*.json"))}
MISTAKES = {
    "key": ('"gridPos"', '"gridPosition"'),
    "panel": ('"timeseries"', '"time-series"'),
    "option": ('"placement": "bottom"', '"placement": "below"'),
}


def test_dashboards_fit_grafanas_schema_and_mistakes_do_not(tmp_path, program):
    compiler = npm_package("typescript") / "bin/tsc"
    wrong = {f"wrong-{name}": DASHBOARDS["fleet"].replace(*edit, 1) for name, edit in MISTAKES.items()}
    for name, text in (DASHBOARDS | wrong).items():
        source = f'import type {{ Dashboard }} from "{HERE}/dashboard";\nconst checked: Dashboard = {text};\n'
        (tmp_path / f"{name}.ts").write_text(source)
    flags = ["--noEmit", "--strict", "--skipLibCheck", "--lib", "es2020", "--moduleResolution", "node"]
    command = [program("node"), compiler, *flags, *tmp_path.glob("*.ts")]
    errors = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    faulted = {line.partition(".ts(")[0] for line in errors.splitlines() if not line.startswith(" ")}
    assert faulted == set(wrong), errors


@pytest.mark.parametrize("name", ["fleet", "ground", "station"])
def test_panels_have_distinct_ids_and_do_not_overlap(name):
    panels = json.loads(DASHBOARDS[name])["panels"]
    cells = [
        cell
        for x, y, w, h in ([panel["gridPos"][key] for key in "xywh"] for panel in panels)
        for cell in itertools.product(range(x, x + w), range(y, y + h))
    ]
    assert len(set(cells)) == len(cells)
    assert max(cells)[0] == 23
    assert len({panel["id"] for panel in panels}) == len(panels)


def test_provisioning_finds_what_the_compose_stack_mounts_and_runs():
    services = yaml.safe_load((GRAFANA.parent / "compose.yaml").read_text())["services"]
    (provider,) = yaml.safe_load((GRAFANA / "provisioning/dashboards/vswatch.yml").read_text())["providers"]
    (source,) = yaml.safe_load((GRAFANA / "provisioning/datasources/prometheus.yml").read_text())[
        "datasources"
    ]
    assert f"./grafana/dashboards:{provider['options']['path']}:ro" in services["grafana"]["volumes"]
    assert source["url"] == "http://prometheus:" + services["prometheus"]["ports"][0].rpartition(":")[2]
    checked = json.loads((HERE / "package.json").read_text())["devDependencies"]
    for package in ("@grafana/data", "@grafana/schema"):
        assert services["grafana"]["image"] == f"grafana/grafana:{checked[package]}"


def test_no_legend_leaves_a_number_to_be_sorted_as_text():
    assert not re.findall(r"{{\w+_(?:m|hz)}}", "".join(DASHBOARDS.values()))


def test_a_dashboard_finds_no_change_only_where_all_is_watched_and_nothing_is_found(tmp_path, program):
    # The shares of the baseline, the array and the road, the unexplained findings, and an alert that works hold.
    sites = {
        "No change found": (1, 1, 1, 0, "_"),
        "Change within roadworks": (1, 1, 1, 0, 1),
        "Only partly watched": (1, 1, 0, 0, "_"),
        "Not watched": (1, 0, 0, 0, 1),
        "Finding": (1, 1, 0.5, 2, 1),
        "Learning": (0.5, 0, 0, 0, "_"),
        "No data": ("_", 0, 0, "_", "_"),
        "Only visited": ("_", "_", "_", 0, "_"),
    }
    metrics = [
        "baseline_learnt_ratio{",
        "watched_ratio{",
        "road_watched_ratio{",
        'findings{state="unexplained",',
        "alert_held{",
    ]
    series = [
        {"series": f'vswatch_{metric}site="{site}"}}', "values": str(value)}
        for site, values in sites.items()
        for metric, value in zip([*metrics, "store_readable{"], [*values, 1], strict=True)
    ]
    series.append({"series": 'vswatch_visited{site="Only visited"}', "values": "1"})
    cases = []
    for name in ("fleet", "ground"):
        panel = next(each for each in json.loads(DASHBOARDS[name])["panels"] if each["title"] == "Ground")
        codes = {
            each["text"]: int(code)
            for code, each in panel["fieldConfig"]["defaults"]["mappings"][0]["options"].items()
        }
        cases += [
            {
                "expr": f'({panel["targets"][0]["expr"].replace("$site", site)}) and on (site) {{site="{site}"}}',
                "eval_time": "0m",
                "exp_samples": [{"labels": f'{{site="{site}"}}', "value": codes[site]}],
            }
            for site in sites
        ]
    (path := tmp_path / "test.yml").write_text(
        json.dumps({"tests": [{"interval": "1m", "input_series": series, "promql_expr_test": cases}]})
    )
    done = subprocess.run([program("promtool"), "test", "rules", path], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
