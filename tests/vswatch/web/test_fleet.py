"""All sites at once: the report, the history and the layer."""

import csv
import io
import json
import re
import time
from dataclasses import replace
from html import unescape

import pytest
from typer.testing import CliRunner

from support.browsing import client_of
from support.scans import finding, scan_of, store_scan
from support.stored_sites import AWKWARD, STACK_NS, START_NS, StoredSite, write_config
from vswatch.alerts.actions import close_alert
from vswatch.cli.app import app
from vswatch.cli.options import period
from vswatch.config.settings import Origin
from vswatch.errors import InputError, StoreError
from vswatch.reports import fleet
from vswatch.store.works import WorksEntry
from vswatch.times import DAY, format_time

# The ten stacks after the baseline.
WATCHED = START_NS + 6 * STACK_NS, START_NS + 16 * STACK_NS
BY_URGENCY = [
    "unseen",
    "growing",
    AWKWARD,
    "damaged",
    "found",
    "stopped",
    "faulty",
    "dug",
    "new",
    "mended",
    "calm",
]


def words(html):
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", html)).split())


def table(html):
    """Each site's cells, with its name taken out of the first."""
    rows = re.findall(r"<tr data-state.*?</tr>", html, re.DOTALL)
    cells = [[words(cell) for cell in re.findall(r"<td>(.*?)</td>", row, re.DOTALL)] for row in rows]
    names = [unescape(re.search("<b>(.*?)</b>", row)[1]) for row in rows]
    return {name: [own[0].removeprefix(f"{name} "), *own[1:]] for name, own in zip(names, cells, strict=True)}


def command(config_path, name, *arguments):
    done = CliRunner().invoke(app, [name, str(config_path), *map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == 0
    return done.stdout


def street(config, name):
    return StoredSite(config, name, spectra=False, road=True).learn()


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    folder = tmp_path_factory.mktemp("city")
    config = write_config(folder, *reversed(BY_URGENCY))
    sites = {name: street(config, name) for name in BY_URGENCY if name not in ("damaged", "new")}
    config.folder("damaged").mkdir()
    (config.folder("damaged") / "results.sqlite").write_bytes(b"not a database" * 99)
    for name in ("calm", "mended", "found"):
        store_scan(sites[name], scan_of(*[finding(30, 7)] * (name == "found")))
    area = sites["dug"].writer.setup(1), 17.0, 4.0, 6.0
    sites["dug"].writer.add_works_entry(
        WorksEntry("w", "declared", 0, *area, START_NS, START_NS + DAY, "Valve"), ""
    )
    for name in ("unseen", "growing", AWKWARD, "dug", "mended"):
        sites[name].raise_cavity()
    for name, trend in (("growing", "growing"), (AWKWARD, "steady")):
        sites[name].watch(alerts=[replace(sites[name].alert, trend=trend)]).writer.acknowledge("cavity", name)
    close_alert(sites["mended"].writer, "cavity", "Grouted by Lee")
    sites["faulty"].watch(5).faults, sites["faulty"].hidden_from_m = {4: "dead"}, 20
    sites.pop("stopped").watch(4)
    for site in sites.values():
        site.watch((WATCHED[1] - site.end_ns) // STACK_NS)
    return config, folder / "vswatch.yaml"


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr(fleet, "_pictures", lambda *_: [])


@pytest.fixture(scope="module")
def report(city):
    command(city[1], "report", out := city[1].with_name("all.html"), "--from", format_time(WATCHED[0]))
    return out.read_text()


def test_the_table_has_every_site_with_the_most_urgent_first(report):
    assert list(table(report)) == BY_URGENCY


def test_a_row_says_what_was_watched_what_was_found_who_acted_and_what_to_mend(report):
    rows, whole = table(report), "Road 100%, below geophones 100% 100% of 100 minutes; in full 100%"
    assert rows["calm"] == ["No change found", whole, "None", "None", "None", "None"]
    assert rows["unseen"][2:4] == ["Local, 2026-03-02: open, no trend yet . Not acknowledged", "Not scanned"]
    assert re.fullmatch(r".*open, growing \. Acknowledged [\d-]+: “growing”", rows["growing"][2])
    assert "no alert is open now" in rows["mended"][0] and "“Grouted by Lee”" in rows["mended"][2]
    assert (rows["found"][0], rows["found"][3]) == ("Something lies under the road", "1")
    assert (
        rows["dug"][2].endswith("within roadworks.") and rows["dug"][4] == "Under way until 2026-03-03: Valve"
    )
    # Five stacks saw all 47 m of the road, and five only 20 m.
    assert rows["faulty"][1].startswith("Road 71%, below geophones 100% 100% of 100 minutes; in full 50%")
    assert rows["faulty"][5] == "G04 (dead)"


def test_a_site_that_has_stopped_is_damaged_or_is_new_never_reads_as_well(report):
    rows = table(report)
    assert rows["stopped"][1].endswith("40% of 100 minutes; in full 40% At the end: out of date")
    assert rows["stopped"][5] == "nothing measured since 2026-03-02"
    assert rows["damaged"] == ["Results cannot be read", *["Not known"] * 4, "the store of results"]
    assert rows["new"][:2] == ["No data", "Not at all"]


def test_only_a_site_with_a_spot_to_look_at_has_a_picture_and_names_stay_text(report):
    parts = dict(zip(BY_URGENCY, report.split("<section id=")[1:], strict=True))
    drawn = [name for name, part in parts.items() if "<figure>" in part]
    assert drawn == ["unseen", "growing", AWKWARD, "found", "dug"]
    assert re.findall(r"<(?:img|script|link)\b.{0,28}", report) == ['<img src="data:image/png;base64,'] * 5
    assert "At x 16.0 m, y 4.0 m" in words(parts["unseen"]) and "G04 gives no signal" in words(
        parts["faulty"]
    )


def test_an_alert_stays_in_the_table_when_its_picture_cannot_be_drawn(tmp_path):
    config = write_config(tmp_path, "elm", "oak")
    site = street(config, "elm").raise_cavity().watch()
    site.writer.connection.execute(
        "UPDATE products SET body = x'00' WHERE kind = 'image' AND start_ns = ?", (WATCHED[0],)
    )
    html = fleet.fleet_report(config, *period(None, None))
    assert "Not acknowledged" in table(html)["elm"][2] and "<figure>" not in html


@pytest.mark.usefixtures("no_pictures")
def test_an_alert_from_before_the_period_is_told_while_it_is_open_though_its_station_has_stopped(tmp_path):
    config = write_config(tmp_path, "oak", "elm")
    street(config, "elm").raise_cavity(), street(config, "oak").watch(10)
    (name, row), _ = table(fleet.fleet_report(config, WATCHED[1] - 2 * STACK_NS, WATCHED[1])).items()
    assert (name, row[0], row[1][:8]) == ("elm", "Local change in the ground", "Road 0%,")
    with pytest.raises(InputError, match="none of the 2 sites has a readable stack in this period"):
        fleet.fleet_report(config, WATCHED[1], WATCHED[1] + DAY)


def test_a_later_start_or_clocks_that_leapt_at_one_site_cost_the_others_nothing(tmp_path):
    config = write_config(tmp_path, "elm", "later", "leapt")
    street(config, "elm").watch(10)
    later, leapt = StoredSite(config, "later", spectra=False, road=True), street(config, "leapt")
    later.end_ns, leapt.end_ns = START_NS + 8 * STACK_NS, (time.time_ns() // DAY + 900) * DAY
    later.learn().watch(2), leapt.watch()
    rows = table(fleet.fleet_report(config, *period(None, None)))
    assert "62% of 3 hours" in rows["elm"][1] and "25% of 80 minutes" in rows["later"][1]


@pytest.mark.parametrize("subject", ["stacks", "alerts", "geophones"])
def test_the_history_of_all_sites_is_each_ones_own_with_its_name_in_front(city, subject, caplog):
    config, path = city

    def rows(*flags):
        return list(csv.reader(io.StringIO(command(path, "history", "--of", subject, *flags))))

    own = {site.name: rows("--site", site.name) for site in config.sites if site.name != "damaged"}
    expected = [
        [f"'{name}" if name == AWKWARD else name, *row] for name, each in own.items() for row in each[1:]
    ]
    assert rows() == [["site", *own["calm"][0]], *expected] and expected
    assert "rows of damaged are missing: its results cannot be read" in caplog.text
    assert {row[0] for row in rows("--site", "dug", "--site", "unseen")[1:]} == {"dug", "unseen"}


def test_what_needs_one_site_or_a_readable_one_is_refused(tmp_path):
    config, path = write_config(tmp_path, "elm", "oak"), tmp_path / "vswatch.yaml"
    with pytest.raises(InputError, match="several sites; pass --site"):
        command(path, "report", tmp_path / "scan.html", "--scan")
    for name in ("elm", "oak"):
        config.folder(name).mkdir(parents=True)
        (config.folder(name) / "results.sqlite").write_bytes(b"not a database" * 99)
    with pytest.raises(StoreError, match="none of the 2 sites can be read"):
        command(path, "history")


@pytest.mark.usefixtures("no_pictures")
async def test_the_daemon_serves_the_report_and_the_layer_of_the_sites_that_it_runs(tmp_path):
    config, origin = write_config(tmp_path, "elm", "oak", "elsewhere"), Origin(latitude=0, longitude=127)
    placed = (config.sites[0].model_copy(update={"origin": origin}), *config.sites[1:])
    elm, oak, _ = (street(config, site.name).watch() for site in config.sites)
    config = config.model_copy(update={"sites": placed})
    async with client_of(config, elm.health(storing=False), oak.health()) as client:
        answer = await client.get("/api/v1/report?from=2026-03-02")
        assert set(table(await answer.text())) == {"elm", "oak"}
        assert answer.headers["Content-Disposition"].endswith("all-sites.html")
        assert (await client.get("/api/v1/report?from=soon")).status == 400
        assert (await client.get("/api/v1/geojson?site=elm")).status == 400
        layer = json.loads(await (await client.get("/api/v1/geojson")).text())
        assert [each["site"] for each in layer["left_out"]] == ["oak"]
        # Its station is down, which only the daemon knows.
        assert {each["properties"]["feature"] for each in layer["features"]} == {"geophone", "last watched"}
        assert (await (await client.get("/api/v1/sites/elm/geojson")).json())["features"] == layer["features"]
        sites = (await (await client.get("/api/v1/sites")).json())["sites"]
    # The middle is 23 m east, and a degree of the equator is 111,319 m.
    assert [each["longitude"] for each in sites] == [pytest.approx(127 + 23 / 111_319, abs=1e-6), None]
