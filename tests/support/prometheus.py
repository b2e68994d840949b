"""Prometheus on loopback, with the files of deploy/ and only their addresses and waiting times changed."""

import contextlib
import json
import subprocess
from pathlib import Path
from urllib.parse import urlencode

import yaml

from support.browsing import fetch

DEPLOY = Path(__file__).parents[2] / "deploy"


@contextlib.contextmanager
def started(*command):
    with subprocess.Popen(list(map(str, command))) as process:
        try:
            yield
        finally:
            process.terminate()
            try:
                process.wait(120)
            finally:
                process.kill()


def get(address, path, **parameters):
    with fetch(f"http://{address}{path}?{urlencode(parameters)}", timeout=60) as response:
        return json.load(response)


def prometheus(executable, folder, address, daemon, manager=None):
    settings = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
    settings["global"] = {"scrape_interval": "2s", "evaluation_interval": "1s"}
    settings["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in settings["rule_files"]]
    settings["alerting"]["alertmanagers"][0]["static_configs"] = [{"targets": [manager] if manager else []}]
    settings["scrape_configs"][0]["static_configs"] = [{"targets": [daemon]}]
    (path := folder / "prometheus.yml").write_text(yaml.safe_dump(settings))
    flags = (
        f"--config.file={path}",
        f"--storage.tsdb.path={folder}/prometheus",
        "--rules.alert.resend-delay=1s",
    )
    return started(executable, *flags, f"--web.listen-address={address}")
