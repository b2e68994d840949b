import csv
import io
import re
from dataclasses import replace
from html import unescape
from unittest.mock import patch

import numpy as np
import pytest

from support.browsing import serving
from support.stored_sites import (
    AWKWARD,
    NO_TRAFFIC,
    STACK_NS,
    START_NS,
    StoredSite,
    grid,
    kerbs,
    line,
    write_config,
)
from vswatch.alerts.actions import close_alert
from vswatch.cli.options import period
from vswatch.commands.history import write_history
from vswatch.commands.status import print_status
from vswatch.config.model import split_address
from vswatch.errors import InputError
from vswatch.plots.monitoring import change_figure
from vswatch.reports import monitoring as report
from vswatch.reports.pages import Picture
from vswatch.store.history import read_history, read_status
from vswatch.times import MINUTE

ALWAYS = period(None, None)


def words(html):
    return " ".join(unescape(re.sub(r"<style>.*?</style>|<[^>]*>", " ", html, flags=re.DOTALL)).split())


def rows(site, subject, during=ALWAYS):
    out = io.StringIO()
    write_history(out, site.folder, subject, *during)
    return list(csv.DictReader(io.StringIO(out.getvalue())))


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing takes seconds, and the command's own test covers it."""
    for pictures in ("_change_pictures", "_site_pictures"):
        monkeypatch.setattr(report, pictures, lambda *_: ())


def test_a_report_on_an_alert_is_one_file_with_its_evidence_and_names_as_text(tmp_path, vswatch):
    site = StoredSite(write_config(tmp_path, AWKWARD), AWKWARD)
    site.faults = {4: "dead"}
    site.learn().raise_alert().clear_alert().writer.acknowledge("local-1", "<script>dug up</script>")
    vswatch("report", tmp_path / "vswatch.yaml", tmp_path / "alert.html", "--alert", "local-1")
    html = (tmp_path / "alert.html").read_text()
    for expected in (
        f"Ground alert: {AWKWARD}",
        "At x 16.0 m, y 0.0 m, 3.0 to 6.0 m deep, shear-wave velocity had fallen by about 12%.",
        "0.0 m from geophone G08",
        "Cleared 2026-03-02 01:40 UTC",
        "<script>dug up</script>",
        "2026-03-02 01:10 UTC 90 +0.50 0.95",
        "XX.G04..DPZ (dead)",
        "from 4 m wide at the top to 12 m below. A slower fall must be about 1.5 times as large.",
        "does not predict collapse",
    ):
        assert expected in words(html)
    assert re.findall(r"<(?:img|script|link|a)\b.{0,28}", html) == ['<img src="data:image/png;base64,'] * 6


@pytest.mark.usefixtures("no_pictures")
def test_a_report_claims_no_more_than_was_watched(config, elm):
    def told(first, last):
        return words(
            report.period_report(
                config.sites[0], elm.folder, START_NS + first * STACK_NS, START_NS + last * STACK_NS
            )
        )

    elm.learn().watch(3).hear_nothing().watch(4).raise_alert()
    assert "Not compared No stack in this period was compared" in told(0, 6)
    assert "No change found, but mostly unwatched" in told(0, 8)
    assert "No change found, but not scanned No alert was raised" in told(10, 14)
    assert "but only partly watched No alert was raised. All the ground was watched for 87%" in told(6, 14)
    assert "8 stored, 7 with enough traffic, 7 compared" in told(6, 14)
    assert "87% of the period; the longest time with no comparison was 10 minutes" in told(6, 14)
    assert "period: 1, of which 1 is still open. All the ground was watched for 50%" in told(14, 20)
    elm.clear_alert().hidden_from_m = 20
    elm.watch(3).hidden_from_m = np.inf
    elm.watch(3)
    # The last stack saw everything, and the first three only 20 of the road's 47 m.
    assert "watched for 50% of the period. On average, 71% of the road was watched" in told(18, 24)


@pytest.mark.usefixtures("no_pictures")
def test_a_report_does_not_call_watched_what_an_earlier_release_only_compared(config, elm):
    elm.learn().watch(4).writer.connection.executescript(
        "UPDATE stacks SET array_share = NULL, road_share = NULL; DELETE FROM products WHERE kind = 'coverage'"
    )
    told = words(report.period_report(config.sites[0], elm.folder, START_NS + 6 * STACK_NS, elm.end_ns))
    assert "only partly watched" in told and "That leaves out 100% of the period" in told


@pytest.mark.usefixtures("no_pictures")
def test_a_report_on_an_alert_leads_with_its_last_size_and_says_when_it_was_closed(config, elm):
    def headline():
        html = report.alert_report(config.sites[0], elm.folder, "cavity")
        return words(re.search(r'<div class="finding.*?</div>', html)[0])

    elm.learn().raise_cavity().watch(3, alerts=[replace(elm.alert, cavity_m=3.1, depth_m=(1.0, 2.5))])
    grown = "up to 2026-03-02 02:00 UTC: At x 16.0 m, y 4.0 m, centred 1.0 to 2.5 m deep, the ground {} changed as a"
    assert f"{grown.format('has')} new cavity about 3.1 m" in headline()
    with patch("time.time_ns", return_value=elm.end_ns + 8 * MINUTE):
        close_alert(elm.writer, "cavity", "Grouted")
    assert headline().startswith("Alert closed Raised 2026-03-02 01:30 UTC, and closed 2026-03-02 02:08 UTC.")
    assert grown.format("had") in headline()


def test_a_report_has_one_system_of_coordinates_after_the_table_has_moved(config, elm, monkeypatch):
    drawn = []
    for name in (
        "road_figure",
        "change_figure",
        "plan_figure",
        "smallest_cavity_figure",
        "sensitivity_figure",
    ):
        monkeypatch.setattr(report, name, lambda *arguments: drawn.append(arguments))
    monkeypatch.setattr(report, "picture", lambda *_: Picture("", "", ""))
    monkeypatch.setattr(report, "section_figure", lambda section: drawn.append([section]))
    elm.learn().raise_cavity().survey(line()[:, ::-1] + (200_000, 600_000))
    told = words(report.alert_report(config.sites[0], elm.folder, "cavity"))
    assert set(re.findall(r"x (\S+) m, y (\S+) m", told)) == {("199996.0", "600016.0")}
    things = [getattr(each, "grid", each) for arguments in drawn for each in arguments]
    xy_m = [each.xy_m for each in things if hasattr(each, "xy_m")]
    xy_m += [
        [(each.x_m, each.y_m) for each in alerts]
        for alerts in things
        if isinstance(alerts, list | tuple) and alerts and not isinstance(alerts[0], str)
    ]
    assert len(xy_m) == 13
    assert np.abs(np.vstack(xy_m) - (200_000, 600_023)).max() <= 23.01


def test_a_report_with_nothing_to_tell_says_what_there_is(config, elm):
    with pytest.raises(InputError, match="no results yet"):
        report.period_report(config.sites[0], elm.folder, *ALWAYS)
    elm.learn().raise_alert()
    with pytest.raises(InputError, match="between 2026-03-02 00:00 UTC and 2026-03-02 01:30 UTC"):
        report.period_report(config.sites[0], elm.folder, *period("2027-01-01", None))
    with pytest.raises(InputError, match="no alert 'local'; the newest are local-1"):
        report.alert_report(config.sites[0], elm.folder, "local")


def test_a_report_will_not_overwrite_what_is_not_html(config, tmp_path, vswatch):
    before = (path := tmp_path / "vswatch.yaml").read_text()
    assert "end its name in .html" in vswatch("report", path, path, status=2).stderr
    assert path.read_text() == before


def test_the_pictures_leave_a_gap_blank_and_map_an_area(config):
    site = StoredSite(config, "elm", grid()).learn().watch()
    site.end_ns += 2 * STACK_NS
    site.raise_alert()
    during = (START_NS + 6 * STACK_NS, site.end_ns)
    timeline = report._timeline(read_history(site.writer, *during, 100), during)
    assert np.diff(timeline.edge_ns).tolist() == [n * STACK_NS for n in (1, 2, 1, 1, 1)]
    np.testing.assert_array_equal(timeline.by_position.min(axis=1), [0, np.nan, -12.5, -12.5, -12.5])
    figure = change_figure(read_status(site.writer).change.value, site.layout, [site.alert])
    assert "4 to 6 m deep" in [axes.get_title() for axes in figure.axes]


def test_a_picture_has_a_section_for_each_kerb_marked_with_the_tables_coordinates(config):
    site = StoredSite(config, "elm", kerbs() + np.array([100, 0]), spectra=False).learn()
    site.zone_xy_m = (116, 0)
    near, far, _ = change_figure(read_status(site.watch(1, -10).writer).change.value, site.layout, []).axes
    assert [axes.collections[0].get_array().min() for axes in (near, far)] == pytest.approx(
        [-10, 0], abs=0.02
    )
    assert far.get_xlabel() == "Geophones, at y 11 (m)"
    assert (far.get_xticks()[1], far.get_xticklabels()[1].get_text()) == (pytest.approx(5), "x 105")


def test_history_has_a_row_for_each_measurement_and_none_for_the_rest(elm):
    elm.learn().raise_alert().hear_nothing()
    stacks, cells = rows(elm, "stacks"), rows(elm, "local-change", period("2026-03-02T01:20Z", None))
    assert [stack["dvv_percent"] for stack in stacks] == [""] * 6 + ["0.5"] * 3 + [""]
    assert stacks[-1]["reason"] == NO_TRAFFIC
    assert len(cells) == 22 * 7 - 1
    worst = [(cell["position_m"], cell["top_m"]) for cell in cells if cell["percent"] == "-12.5"]
    assert worst == [("16", "3"), ("16", "4")]
    assert [layer["vs_mps"] for layer in rows(elm, "profile")] == ["170", "220", "300"] * 2
    counts = {
        subject: len(rows(elm, subject)) for subject in ("dispersion", "section", "change", "geophones")
    }
    assert counts == {"dispersion": 9 * 46, "section": 2 * 22 * 3, "change": 3 * 7, "geophones": 10 * 24}


def test_a_comment_in_the_history_is_no_formula(elm, tmp_path, vswatch):
    elm.learn().raise_alert().writer.acknowledge("local-1", "=1+1")
    (alert,) = csv.DictReader(
        io.StringIO(vswatch("history", tmp_path / "vswatch.yaml", "--of", "alerts").stdout)
    )
    assert (alert["change_percent"], alert["cleared"], alert["comments"]) == ("-12.5", "", "'=1+1")


def test_status_tells_what_the_store_holds_when_no_daemon_runs(elm, tmp_path, vswatch):
    elm.learn().raise_alert().writer.acknowledge("local-1", "[red]dug\x1b[2J up")
    done = vswatch("status", tmp_path / "vswatch.yaml")
    told = " ".join(done.stdout.split())
    assert "Local change in the ground. At x 16.0 m" in told
    assert "Not running" in told
    assert "acknowledged: [red]dug [2J up" in told
    assert "No vswatch answers" in done.stderr


def test_status_gives_the_grounds_verdict_when_only_the_service_has_the_secrets(
    elm, config, tmp_path, capsys, monkeypatch
):
    secrets = {"token": {"env": "READER"}, "operator_token": {"env": "OPERATOR"}}
    guarded = write_config(tmp_path, "elm", listen=config.listen, **secrets)
    health = elm.learn().raise_alert().health()
    monkeypatch.setenv("READER", "sesame")
    monkeypatch.setenv("OPERATOR", "key")
    with serving(guarded, lambda: [health], split_address(config.listen)[1]):
        monkeypatch.delenv("READER")
        monkeypatch.delenv("OPERATOR")
        print_status(guarded)
    running = " ".join(capsys.readouterr().out.split())
    print_status(guarded)
    stopped = " ".join(capsys.readouterr().out.split())
    assert "Ground Local change in the ground." in running
    assert "Station Not known. The daemon runs" in running and "READER" in running
    assert "Ground Local change in the ground." in stopped and "Station Not running." in stopped


def test_status_asks_the_running_daemon_with_its_token(elm, config, tmp_path, capsys):
    (tmp_path / "token").write_text("sesame")
    guarded = write_config(tmp_path, "elm", listen=config.listen, token={"file": "token"})
    health = elm.learn().watch().health()
    with serving(guarded, lambda: [health], split_address(config.listen)[1]):
        print_status(guarded)
        with pytest.raises(InputError, match="wants another token"):
            print_status(config)
    told = " ".join(capsys.readouterr().out.split())
    assert "Ground No change found, but not scanned." in told
    assert "Station Working." in told
