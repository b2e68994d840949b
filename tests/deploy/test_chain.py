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

import pytest
import yaml

from support.node import npm_package
from support.prometheus import DEPLOY, get, prometheus, started
from support.station import wait_until
from support.streaming import Mosquitto

DASHBOARDS = {path.stem: json.loads(path.read_text()) for path in DEPLOY.glob("grafana/dashboards/*.json")}
ZONE_M, ORIGIN = 15, {"latitude": 37.5665, "longitude": 126.978}
RECORDING = (
    f"--length 34min --geophones 17 --rate 160 --vehicles 20 --zone-after 20min --zone-position {ZONE_M}"
)
WORKS = "--at 5,30 --radius 4 --from 2020-01-01T00:00Z --to 2100-01-01T00:00Z --comment valve"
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


def alertmanager(executable, folder, address, webhook, mail):
    text = (DEPLOY / "alertmanager/alertmanager.yml").read_text()
    text = re.sub(r"url: \S+", f"url: http://{webhook}/", re.sub(r"group_wait: \S+", "group_wait: 0s", text))
    settings = yaml.safe_load(text)
    settings["global"].update(smtp_smarthost=mail, smtp_require_tls=False)
    (path := folder / "alertmanager.yml").write_text(yaml.safe_dump(settings))
    flags = f"--config.file={path}", f"--storage.path={folder}/alertmanager", "--cluster.listen-address="
    return started(executable, *flags, f"--web.listen-address={address}")


@pytest.fixture(scope="module")
def chain(tmp_path_factory, program, free_port, vswatch):
    programs = {name: program(name) for name in ("mosquitto", "prometheus", "prometheus-alertmanager")}
    folder = tmp_path_factory.mktemp("chain")
    vswatch("simulate", folder, *RECORDING.split())
    # The last geophone is left out of the table, and so becomes an unlisted channel.
    *listed, _ = (folder / "stations.csv").read_text().splitlines(keepends=True)
    (folder / "stations.csv").write_text("".join(listed))
    daemon, server, manager = (f"127.0.0.1:{free_port()}" for _ in range(3))
    with contextlib.ExitStack() as running:
        webhook, mail = running.enter_context(receiver(Webhook)), running.enter_context(receiver(Mail))
        broker = running.enter_context(Mosquitto(programs["mosquitto"], folder, free_port()))
        source = {"type": "mqtt", "host": "127.0.0.1", "port": broker.port, "topic": "geophones/#"}
        (folder / "crew.url").write_text(f"json://{running.enter_context(receiver(Webhook)).address}/")
        site = SITE | {"sources": [source], "origin": ORIGIN, "notify": [{"file": "crew.url"}]}
        (folder / "vswatch.yaml").write_text(json.dumps({"listen": daemon, "sites": [site]}))
        vswatch("works", "add", folder / "vswatch.yaml", *WORKS.split())
        for part in (
            alertmanager(programs["prometheus-alertmanager"], folder, manager, webhook.address, mail.address),
            prometheus(programs["prometheus"], folder, server, daemon, manager),
            started(sys.executable, "-m", "vswatch", "run", folder / "vswatch.yaml"),
        ):
            running.enter_context(part)

        def query(expression):
            return get(server, "/api/v1/query", query=expression)["data"]["result"]

        def panel_query(expression, at_s, instant):
            if instant:
                return get(server, "/api/v1/query", query=expression, time=at_s)["data"]["result"]
            period = {"start": at_s - 10, "end": at_s, "step": 1}
            return get(server, "/api/v1/query_range", query=expression, **period)["data"]["result"]

        wait_until(lambda: query("vswatch_source_connected == 1"))
        assert not query("ALERTS{subject='ground'}")
        vswatch("publish", folder / "records", "--broker", f"127.0.0.1:{broker.port}", "--speed", "inf")
        wait_until(lambda: webhook.received, 400)
        yield SimpleNamespace(
            daemon=daemon,
            query=query,
            panel_query=panel_query,
            webhook=webhook.received,
            mail=mail.received,
        )


def test_a_loosened_zone_reaches_the_page_the_webhook_and_the_engineers_mail(chain):
    (posted,) = chain.webhook[0]["alerts"]
    assert (posted["status"], posted["labels"]["alertname"]) == ("firing", "VswatchLocalChange")
    assert posted["labels"]["site"] == "elm"

    (site,) = get(chain.daemon, "/api/v1/sites")["sites"]
    assert site["ground"]["state"] == "local-alert"
    assert [alert["position_m"] for alert in site["alerts"]] == [pytest.approx(ZONE_M, abs=3)]
    told = re.match(
        r"Vs has changed by -[\d.]+% at x = (\S+) m, y = (\S+) m", posted["annotations"]["description"]
    )
    assert [*map(float, told.groups())] == pytest.approx(
        [site["alerts"][0][key] for key in ("x_m", "y_m")], abs=2
    )

    (message, *_) = wait_until(
        lambda: [each for each in chain.mail if "VswatchLocalChange" in each["Subject"]]
    )
    assert message["To"] == "road-engineers@example.org"
    assert "One stretch of ground at elm has changed" in message.get_body().get_content()


def expanded(target):
    return target["expr"].replace("$site", "elm").replace("$__rate_interval", "5m")


def first_data(chain, target):
    try:
        return wait_until(lambda: chain.query(expanded(target)), 60)
    except AssertionError:
        pytest.fail(f"no data from {expanded(target)}")


@pytest.mark.parametrize("name", ["fleet", "ground", "station"])
def test_every_query_of_a_dashboard_gives_data_with_the_labels_that_it_shows(chain, name):
    dashboard = DASHBOARDS[name]
    lookups = re.findall(r"label_values\((\w+), site\)", json.dumps(dashboard["templating"]))
    targets = [target for panel in dashboard["panels"] for target in panel["targets"]]
    targets += [{"expr": metric, "legendFormat": "{{site}}"} for metric in lookups]
    targets += [note | note["target"] for note in dashboard["annotations"]["list"]]
    for target in targets:
        series = first_data(chain, target)
        assert all(each["value"][1] != "NaN" for each in series), target
        assert set(re.findall(r"{{(\w+)}}", json.dumps(target))) <= set(series[0]["metric"]), target


def transformed(node, cases):
    """The table that Grafana makes of each (panel, its queries' results), as columns by name."""
    npm_package("@grafana/data")
    given = json.dumps([{"panel": panel, "results": results} for panel, results in cases])
    command = [node, Path(__file__).parent / "transform.cjs"]
    done = subprocess.run(command, input=given, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert all(len(frames) <= 1 for frames in json.loads(done.stdout))
    return [
        {field["name"]: field["values"] for frame in frames for field in frame}
        for frames in json.loads(done.stdout)
    ]


@pytest.fixture(scope="module")
def answered(chain):
    """Each panel that has transformations, with Prometheus's answers, by its title."""
    panels = [each for board in DASHBOARDS.values() for each in board["panels"] if "transformations" in each]
    for panel in panels:
        for target in panel["targets"]:
            first_data(chain, target)
    return {panel["title"]: (panel, answers(chain, panel)) for panel in panels}


def answers(chain, panel, without=None):
    """All at one time, and as if the metrics whose names begin with `without` had no series."""
    at_s = chain.query("vector(time())")[0]["value"][0]
    expressions = [expanded(each).replace(without or "absent_", "absent_") for each in panel["targets"]]
    return [chain.panel_query(each, at_s, panel["targets"][0].get("instant")) for each in expressions]


def rows(table):
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


def test_every_column_that_a_panel_styles_or_maps_is_in_its_table(answered, program):
    for (panel, _), table in zip(
        answered.values(), transformed(program("node"), answered.values()), strict=True
    ):
        assert rows(table), panel["title"]
        for matcher in (override["matcher"] for override in panel["fieldConfig"]["overrides"]):
            pattern = matcher["options"] if matcher["id"] == "byRegexp" else re.escape(matcher["options"])
            assert any(re.fullmatch(pattern, name) for name in table), (panel["title"], matcher)
        layers = json.dumps(panel["options"].get("layers"))
        assert set(re.findall(r'"(?:field|latitude|longitude)": "(\w+)"', layers)) <= set(table)


def test_depths_positions_and_frequencies_stand_in_the_order_of_numbers_with_their_own_values(
    answered, program
):
    # This short line sees less than 10 m down, and until then the order of text is the order of numbers.
    deeper = re.sub(
        r'(?<="depth_m": ")[\d.]+', lambda depth: f"{4 * float(depth[0]):g}", json.dumps(answered)
    )
    cases = [case for case in json.loads(deeper).values() if "groupingToMatrix" in str(case[0])]
    for _, (results,) in cases:
        # Prometheus promises no order. Series this new come in the daemon's, which would hide a fault.
        results.sort(key=lambda series: sorted(series["metric"].items()))
    unlike_text = set()
    for (panel, (results,)), table in zip(cases, transformed(program("node"), cases), strict=True):
        (matrix,) = (step["options"] for step in panel["transformations"] if step["id"] == "groupingToMatrix")
        (_, row_keys), *columns = table.items()
        column_keys = [float(re.search(r"-?[\d.]+", name)[0]) for name, _ in columns]
        assert (row_keys, column_keys) == (sorted(row_keys), sorted(column_keys)), panel["title"]
        assert {
            (row, column): value
            for column, (_, values) in zip(column_keys, columns, strict=True)
            for row, value in zip(row_keys, values, strict=True)
            if value is not None
        } == {
            (float(labels[matrix["rowField"]]), float(labels[matrix["columnField"]])): float(value)
            for series in results
            for at_s, value in series.get("values") or [series["value"]]
            for labels in [series["metric"] | {"Time": 1000 * at_s}]
        }
        if column_keys != sorted(column_keys, key=str):
            unlike_text.add(panel["title"])
    assert {"Change of Vs by position and depth", "Slowing under the road, along the street"} <= unlike_text


def test_the_map_marks_the_site_and_works_and_an_alert_where_there_is_one(chain, answered, program):
    panel, results = answered["Sites and alerts"]
    cases = [
        (panel, results),
        *((panel, answers(chain, panel, each)) for each in ("vswatch_alert_", "vswatch_")),
    ]
    *tables, nothing = map(rows, transformed(program("node"), cases))
    (site, alert, works), (alone, _) = (sorted(table, key=lambda row: row["key"]) for table in tables)
    (mapping,) = panel["fieldConfig"]["overrides"][0]["properties"][0]["value"]
    words = [mapping["options"][str(row["state"])]["text"] for row in (site, alert)]
    assert words in (["Local change", "Alert"], ["Local change", "Growing alert"])
    assert mapping["options"][str(works["state"])]["text"] == "Roadworks"
    # A degree of latitude is 111 km.
    assert works["latitude"] == pytest.approx(ORIGIN["latitude"] + 30 / 111_000, abs=1e-6)
    assert alone["name"] == site["name"] == alert["site"] == "elm"
    for row in (alone, site, alert):
        assert {key: row[key] for key in ORIGIN} == pytest.approx(ORIGIN, abs=0.001)
    assert not nothing


def test_the_tables_of_alerts_give_one_row_to_each(chain, answered, program):
    panel, results = answered["Open alerts"]
    cases = [(panel, results), (panel, answers(chain, panel, "vswatch_alert_x")), answered["Firing alerts"]]
    (row,), (placeless,), firing = map(rows, transformed(program("node"), cases))
    (alert,) = get(chain.daemon, "/api/v1/sites")["sites"][0]["alerts"]
    assert (row["kind"], row["key"], row["acknowledged"]) == ("local", alert["key"], 0)
    assert (row["x"], row["y"]) == pytest.approx((alert["x_m"], alert["y_m"]), abs=2)
    assert row["held by roadworks"] == 0
    assert row["top"] < row["bottom"] and row["change of Vs"] < 0
    assert (placeless["key"], placeless["x"]) == (alert["key"], None)
    assert [each["site"] for each in firing if each["alertname"] == "VswatchLocalChange"] == ["elm"]
    assert "Value" not in firing[0]


def test_the_table_of_roadworks_gives_their_place_and_their_times_in_milliseconds(answered, program):
    ((row,),) = map(rows, transformed(program("node"), [answered["Roadworks"]]))
    assert (row["x"], row["y"], row["radius"]) == (5, 30, 4)
    assert (row["from"], row["to"]) == (1_577_836_800_000, 4_102_444_800_000)
