"""A stored scan in the verdict, the API, metrics, reports and notices, and what people do to its findings."""

import json
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from support.browsing import client_of
from support.scans import finding, scan_of, store_scan
from support.stored_sites import AWKWARD, STACK_NS, setup_of, write_config
from surfwave.geometry.layout import Layout
from vswatch.config.load import load_config
from vswatch.notify.desk import Desk
from vswatch.reports.monitoring import period_report
from vswatch.reports.scan import site_scan_report
from vswatch.store.outcomes import Absent
from vswatch.store.reader import EARLIEST_NS, LATEST_NS
from vswatch.store.scans import latest_scan, put_note
from vswatch.views.status_cache import StatusCache
from vswatch.web.metrics import exposition

TWO = scan_of(finding(16, 4, 20.0), finding(30, 7))
FIRST, SECOND = "finding-20260302-1-1", "finding-20260302-1-2"


def condition(config, site):
    with closing(StatusCache()) as statuses:
        return statuses.conditions(config, [site.health()])[0]


def verdict(config, site):
    ground = condition(config, site).ground
    return ground.state, " ".join(ground.sentences)


def with_known(folder, rows, **settings):
    (folder / "known.csv").write_text(f"name,x_m,y_m\n{rows}\n")
    document = json.loads((folder / "vswatch.yaml").read_text())
    document["sites"][0] |= {"known": "known.csv", **settings}
    (folder / "vswatch.yaml").write_text(json.dumps(document))
    return load_config(folder / "vswatch.yaml")


def test_no_change_never_stands_without_what_is_known_of_the_time_before(config, elm):
    state, told = verdict(config, elm.learn().watch())
    assert (state, "older than the baseline would not show" in told) == ("quiet", True)
    assert (
        "there is no scan: too little traffic."
        in verdict(config, store_scan(elm, Absent("too little traffic")))[1]
    )
    assert condition(config, elm).ground.headline == "No change found, but not scanned"
    state, told = verdict(config, store_scan(elm, scan_of()))
    assert condition(config, elm).ground.headline == "No change found"
    assert (state, "would have found a cavity 1.5 m wide and 3.0 m down" in told) == ("quiet", True)


def test_an_unexplained_finding_is_in_every_verdict_and_report_and_outlasts_a_later_refusal(config, elm):
    store_scan(store_scan(elm.learn().watch(), TWO), Absent("too little traffic"))
    state, told = verdict(config, elm)
    assert (state, "At x 16.0 m, y 4.0 m, centred 1.6 to 3.9 m deep, something scatters" in told) == (
        "finding",
        True,
    )
    html = period_report(config.sites[0], elm.folder, EARLIEST_NS, LATEST_NS)
    assert "<strong>Something lies under the road</strong>" in html and SECOND in html
    state, told = verdict(config, elm.raise_alert())
    assert (state, "2 findings that nothing known explains" in told) == ("local-alert", True)


def test_known_features_and_people_explain_findings_in_the_export_and_the_metrics(
    tmp_path, config, elm, vswatch
):
    store_scan(elm.learn().watch(), TWO)
    config, path = (
        with_known(tmp_path, "MH7,30.5,7", origin={"latitude": 38, "longitude": 127}),
        tmp_path / "vswatch.yaml",
    )
    assert (
        'vswatch_findings{site="elm",state="unexplained"} 1' in exposition([condition(config, elm)]).decode()
    )
    assert SECOND in vswatch("finding", "name", path, "absent", "x", status=2).stderr
    vswatch("finding", "dismiss", path, FIRST, "--comment", "Probed: solid. Kim")

    (site,) = json.loads(vswatch("export", path).stdout)["sites"]
    listed = [(each["key"], each["known"], each["dismissed"]) for each in site["findings"]]
    assert (listed, site["alerts"]) == ([(FIRST, None, True), (SECOND, "MH7", False)], [])
    assert site["findings"][0]["latitude"] == pytest.approx(38 + 4 / 111_000, abs=1e-6)
    assert verdict(config, elm)[0] == "quiet"
    assert 'vswatch_findings{site="elm",state="dismissed"} 1' in exposition([condition(config, elm)]).decode()


def test_a_long_street_is_drawn_in_parts(config, elm):
    long = replace(TWO, grid=replace(TWO.grid, tile=TWO.grid.index[:, 0] // 12))
    html = site_scan_report(config.sites[0], store_scan(elm.learn(), long).folder)
    assert html.count("<h3>The scan&#39;s findings from above, part") == 2


def test_a_later_scan_keeps_the_key_and_the_name_of_what_lies_at_the_same_place(config, elm):
    put_note(store_scan(elm.learn().watch(), TWO).writer, SECOND, "named", "culvert")
    store_scan(store_scan(elm, scan_of()), scan_of(finding(40, 2, 15.0), finding(30.6, 7.5)))
    listed = [(each.key, each.found.known) for each in condition(config, elm).findings]
    assert listed == [("finding-20260302-3-1", None), (SECOND, "culvert")]


def test_findings_follow_the_table_into_other_coordinates_but_not_to_another_street(elm):
    store_scan(elm.learn().watch(), TWO)
    turned = replace(elm.layout, xy_m=elm.layout.xy_m @ np.array([[0, 1], [-1, 0]]) + (1000, 2000))
    elm.writer.adopt(setup_of(elm.channels, turned, STACK_NS), elm.end_ns)
    found = latest_scan(elm.writer).scan.findings[0]
    assert (found.x_m, found.y_m) == pytest.approx((996, 2016))
    elm.writer.adopt(
        setup_of([f"YY.{n}..Z" for n in range(24)], Layout(turned.xy_m + 500), STACK_NS), elm.end_ns
    )
    assert latest_scan(elm.writer) is None


def test_unexplained_findings_are_one_notice_once_whatever_restarts_and_scans_follow(tmp_path, config, elm):
    def delivered():
        with closing(Desk("elm", elm.folder)) as desk:
            desk.collect(config, condition(config, elm), ["CREW"])
            while queued := desk.oldest("CREW"):
                yield (
                    queued.notice.event,
                    [each["key"] for each in queued.notice.findings],
                    queued.notice.body,
                )
                desk.strike_off(queued)

    config = with_known(tmp_path, "MH7,30.5,7")
    store_scan(elm.learn().watch(), TWO)
    ((event, keys, body),) = delivered()
    assert (event, keys, "This is not an alert" in body, "x 30.0" in body) == ("found", [FIRST], True, False)
    store_scan(elm, TWO)
    assert list(delivered()) == []


async def test_an_operator_names_a_finding_over_http_and_its_name_stays_text(tmp_path, elm):
    (tmp_path / "operator").write_text("key")
    config, site = write_config(tmp_path, "elm", operator_token={"file": "operator"}), "/api/v1/sites/elm"
    async with client_of(config, elm.learn().watch().health()) as client:

        async def post(key, comment, token="key"):
            options = {"headers": {"Authorization": f"Bearer {token}"}, "json": {"comment": comment}}
            return (await client.post(f"{site}/findings/{key}/name", **options)).status

        assert (await client.get(f"{site}/scan/report")).status == 404
        store_scan(elm, TWO)
        refused = [await post(FIRST, "x", "wrong"), await post("absent", "x"), await post(FIRST, " ")]
        assert (refused, await post(FIRST, AWKWARD)) == ([403, 404, 400], 200)
        assert (await (await client.get(site)).json())["findings"][0]["known"] == AWKWARD
        html = await (await client.get(f"{site}/scan/report")).text()
    assert "1 unexplained finding<" in html and "&lt;img src=x" in html and "<img src=x" not in html
