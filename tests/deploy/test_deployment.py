"""What can be checked of deploy/ with no container engine and no running systemd."""

import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from vswatch.config.load import load_config
from vswatch.notify.notices import trial_notice
from vswatch.times import parse_duration
from vswatch.web.catalogue import Metric

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
RULES = [
    rule
    for group in yaml.safe_load((DEPLOY / "prometheus/rules.yml").read_text())["groups"]
    for rule in group["rules"]
]


def run(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def test_promtool_accepts_the_configuration_and_the_rules_pass_their_cases(program):
    run(program("promtool"), "check", "config", "--lint-fatal", DEPLOY / "prometheus/prometheus.yml")
    run(program("promtool"), "test", "rules", DEPLOY / "prometheus/rules.test.yml")


def test_every_rule_has_a_runbook_entry_and_a_case_in_which_it_fires():
    names = {rule["alert"] for rule in RULES}
    cases = yaml.safe_load((DEPLOY / "prometheus/rules.test.yml").read_text())["tests"]
    assert {
        each["alertname"] for case in cases for each in case["alert_rule_test"] if "exp_alerts" in each
    } == names
    assert set(re.findall(r"^### (\w+)$", (ROOT / "docs/runbook.md").read_text(), re.MULTILINE)) == names
    assert all(rule["annotations"]["runbook"] == f"docs/runbook.md#{rule['alert'].lower()}" for rule in RULES)


def test_rules_name_only_metrics_that_exist():
    assert set(re.findall(r"vswatch_\w+", str(RULES))) <= {metric.full_name for metric in Metric}


@pytest.mark.parametrize(
    ("alert", "receivers"),
    [
        ("VswatchLocalChange", "on-call,engineers"),
        ("VswatchSiteChange", "engineers"),
        ("VswatchDown", "technicians"),
        ("VswatchGeophoneFaulty", "technicians"),
    ],
)
def test_alerts_reach_the_people_who_can_act_on_them(program, alert, receivers):
    labels = next(rule["labels"] for rule in RULES if rule["alert"] == alert)
    routes = ["config", "routes", "test", f"--config.file={DEPLOY}/alertmanager/alertmanager.yml"]
    assert run(program("amtool"), *routes, *map("=".join, labels.items())).splitlines()[0] == receivers


def test_systemd_finds_no_fault_in_the_unit_and_little_exposure(tmp_path, program):
    unit = tmp_path / "vswatch.service"
    text = (DEPLOY / "systemd/vswatch.service").read_text()
    unit.write_text(text.replace("/opt/vswatch/bin/vswatch", f"{sys.executable} -m vswatch"))
    assert "vswatch" not in run(program("systemd-analyze"), "verify", unit)
    # On systemd's scale of 0 to 100, a service with no sandbox scores 96.
    run(program("systemd-analyze"), "security", "--offline=true", "--threshold=20", unit)


def test_the_dockerfile_is_clean_copies_what_exists_and_does_not_run_as_root(program, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    run(program("hadolint"), DEPLOY / "container/Dockerfile")
    text = (DEPLOY / "container/Dockerfile").read_text()
    copied = {
        path for line in re.findall(r"^COPY (?!--)(.*) \S+$", text, re.MULTILINE) for path in line.split()
    }
    admitted = re.findall(r"^!(.*)", (DEPLOY / "container/Dockerfile.dockerignore").read_text(), re.MULTILINE)
    assert copied == set(admitted)
    assert all((ROOT / path).exists() for path in copied)
    assert int(re.findall(r"^USER (\d+)", text, re.MULTILINE)[-1]) > 0


def test_the_container_is_built_in_the_full_image_and_run_in_its_slim_twin():
    build, final = re.findall(r"^FROM (\S+)", (DEPLOY / "container/Dockerfile").read_text(), re.MULTILINE)
    assert build == final.replace("-slim", "") != final


def test_the_compose_file_fits_its_specification_and_publishes_on_loopback_only():
    run(
        sys.executable,
        "-m",
        "check_jsonschema",
        "--builtin-schema",
        "vendor.compose-spec",
        DEPLOY / "compose.yaml",
    )
    for service in yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        assert all(
            (DEPLOY / mount.partition(":")[0]).is_dir() for mount in service["volumes"] if mount[0] == "."
        )


def test_the_parts_of_the_compose_stack_name_each_other():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    offered = {f"{name}:{service['ports'][0].rpartition(':')[2]}" for name, service in services.items()}
    config = load_config(DEPLOY / "container/config/vswatch.yaml")
    (broker,) = config.sites[0].sources
    targets = re.findall(r'targets: \["(.*)"\]', (DEPLOY / "prometheus/prometheus.yml").read_text())
    assert {"{}:{}".format(*broker.address), *targets} == offered - {"prometheus:9090", "grafana:3000"}
    assert config.listen.replace("0.0.0.0", "vswatch") in offered
    assert broker.password.env in services["vswatch"]["environment"]
    assert f"vswatch-data:{config.data_dir}" in services["vswatch"]["volumes"]


def test_the_links_of_the_compose_stack_lead_to_the_ports_that_it_publishes():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    published = {name: f"http://{each['ports'][0].rpartition(':')[0]}/" for name, each in services.items()}
    config = load_config(DEPLOY / "container/config/vswatch.yaml")
    assert trial_notice(config, config.sites[0], 0).link == f"{published['vswatch']}#/sites/main-street"
    for name in ("prometheus", "alertmanager"):
        assert f"--web.external-url={published[name]}" in services[name]["command"]


def test_alertmanager_remembers_a_message_until_it_is_due_again(program):
    retention = re.search(r"--data.retention=(\w+)", run(program("prometheus-alertmanager"), "--help"))[1]
    intervals = re.findall(r"repeat_interval: (\w+)", (DEPLOY / "alertmanager/alertmanager.yml").read_text())
    assert max(map(parse_duration, intervals)) < parse_duration(retention)
