"""Simulator, mosquitto, daemon, Prometheus, Alertmanager, and a webhook and mail server, all on loopback.

Prometheus and Alertmanager run the files of deploy/, with only addresses and waiting times changed.
"""

import contextlib
import email
import email.policy
import json
import re
import socketserver
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlencode

import pytest
import yaml

from support.browsing import fetch
from support.station import wait_until
from support.streaming import Mosquitto

DEPLOY = Path(__file__).parents[2] / "deploy"
ZONE_M = 15
RECORDING = (
    f"--length 34min --geophones 16 --rate 160 --vehicles 20 --zone-after 20min --zone-position {ZONE_M}"
)
SITE = {"name": "elm", "stations": "stations.csv", "stack": "2min", "baseline": "16min", "lateness": "20s"}


class Webhook(BaseHTTPRequestHandler):
    def do_POST(self):
        self.server.received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
        self.send_response_only(200)
        self.end_headers()


class Mail(socketserver.StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            if line.startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                text = b"".join(iter(lambda: self.rfile.readline() or b".\r\n", b".\r\n"))
                self.server.received.append(email.message_from_bytes(text, policy=email.policy.default))
            self.wfile.write(b"221 bye\r\n" if line.startswith(b"QUIT") else b"250 ok\r\n")


@contextlib.contextmanager
def receiver(handler):
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), handler) as server:
        server.received, server.daemon_threads = [], True
        server.address = f"127.0.0.1:{server.server_address[1]}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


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


def alertmanager(executable, folder, address, webhook, mail):
    text = (DEPLOY / "alertmanager/alertmanager.yml").read_text()
    text = re.sub(r"url: \S+", f"url: http://{webhook}/", re.sub(r"group_wait: \S+", "group_wait: 0s", text))
    settings = yaml.safe_load(text)
    settings["global"].update(smtp_smarthost=mail, smtp_require_tls=False)
    (path := folder / "alertmanager.yml").write_text(yaml.safe_dump(settings))
    flags = f"--config.file={path}", f"--storage.path={folder}/alertmanager", "--cluster.listen-address="
    return started(executable, *flags, f"--web.listen-address={address}")


def prometheus(executable, folder, address, daemon, manager):
    settings = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
    settings["global"] = {"scrape_interval": "2s", "evaluation_interval": "1s"}
    settings["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in settings["rule_files"]]
    settings["alerting"]["alertmanagers"][0]["static_configs"] = [{"targets": [manager]}]
    settings["scrape_configs"][0]["static_configs"] = [{"targets": [daemon]}]
    (path := folder / "prometheus.yml").write_text(yaml.safe_dump(settings))
    flags = (
        f"--config.file={path}",
        f"--storage.tsdb.path={folder}/prometheus",
        "--rules.alert.resend-delay=1s",
    )
    return started(executable, *flags, f"--web.listen-address={address}")


@pytest.fixture(scope="module")
def chain(tmp_path_factory, program, free_port, vswatch):
    programs = {name: program(name) for name in ("mosquitto", "prometheus", "prometheus-alertmanager")}
    folder = tmp_path_factory.mktemp("chain")
    vswatch("simulate", folder, *RECORDING.split())
    daemon, server, manager = (f"127.0.0.1:{free_port()}" for _ in range(3))
    with contextlib.ExitStack() as running:
        webhook, mail = running.enter_context(receiver(Webhook)), running.enter_context(receiver(Mail))
        broker = running.enter_context(Mosquitto(programs["mosquitto"], folder, free_port()))
        source = {"type": "mqtt", "host": "127.0.0.1", "port": broker.port, "topic": "geophones/#"}
        (folder / "vswatch.yaml").write_text(
            json.dumps({"listen": daemon, "sites": [SITE | {"sources": [source]}]})
        )
        for part in (
            alertmanager(programs["prometheus-alertmanager"], folder, manager, webhook.address, mail.address),
            prometheus(programs["prometheus"], folder, server, daemon, manager),
            started(sys.executable, "-m", "vswatch", "run", folder / "vswatch.yaml"),
        ):
            running.enter_context(part)

        def query(expression):
            return get(server, "/api/v1/query", query=expression)["data"]["result"]

        wait_until(lambda: query("vswatch_source_connected == 1"))
        assert not query("ALERTS{subject='ground'}")
        vswatch("publish", folder / "records", "--broker", f"127.0.0.1:{broker.port}", "--speed", "inf")
        wait_until(lambda: webhook.received, 400)
        yield SimpleNamespace(daemon=daemon, query=query, webhook=webhook.received, mail=mail.received)


def test_a_loosened_zone_reaches_the_page_the_webhook_and_the_engineers_mail(chain):
    (posted,) = chain.webhook[0]["alerts"]
    assert (posted["status"], posted["labels"]["alertname"]) == ("firing", "VswatchLocalChange")
    assert posted["labels"]["site"] == "elm"
    told = re.match(r"Vs has changed by -[\d.]+% at ([\d.]+) m", posted["annotations"]["description"])
    assert float(told[1]) == pytest.approx(ZONE_M, abs=3)

    (site,) = get(chain.daemon, "/api/v1/sites")["sites"]
    assert site["ground"]["state"] == "local-alert"
    assert [alert["position_m"] for alert in site["alerts"]] == [pytest.approx(ZONE_M, abs=3)]

    (message, *_) = wait_until(
        lambda: [each for each in chain.mail if "VswatchLocalChange" in each["Subject"]]
    )
    assert message["To"] == "road-engineers@example.org"
    assert "One stretch of ground at elm has changed" in message.get_body().get_content()


@pytest.mark.parametrize("name", ["fleet", "ground", "station"])
def test_every_query_of_a_dashboard_gives_data(chain, name):
    dashboard = json.loads((DEPLOY / f"grafana/dashboards/{name}.json").read_text())
    lookups = re.findall(r"label_values\((\w+), site\)", json.dumps(dashboard["templating"]))
    targets = [target for panel in dashboard["panels"] for target in panel["targets"]]
    for target in targets + [{"expr": metric, "legendFormat": "{{site}}"} for metric in lookups]:
        expression = target["expr"].replace("$site", "elm").replace("$__rate_interval", "5m")
        try:
            series = wait_until(lambda expression=expression: chain.query(expression), 60)
        except AssertionError:
            pytest.fail(f"no data from {expression}")
        assert all(each["value"][1] != "NaN" for each in series), expression
        assert set(re.findall(r"{{(\w+)}}", target["legendFormat"])) <= set(series[0]["metric"]), expression
