import json
from unittest.mock import patch
from urllib.parse import quote

import numpy as np
import pytest
from selenium.webdriver import ActionChains
from selenium.webdriver.support.select import Select

from support.browsing import Page, chromium, fetch, resize, serving
from support.scans import finding, scan_of, store_scan
from support.stored_sites import AWKWARD, START_NS, STATION, StoredSite, grid, kerbs, line, write_config
from vswatch.alerts.actions import close_alert
from vswatch.health import SiteHealth
from vswatch.times import MINUTE


@pytest.fixture(scope="module")
def page(program):
    with chromium(program("chromium"), program("chromedriver")) as browser:
        # Times that are right only where local time is UTC would pass unseen.
        browser.execute_cdp_cmd("Emulation.setTimezoneOverride", {"timezoneId": "Asia/Seoul"})
        yield Page(browser)


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    names = ("learning", "quiet", "stale", "blind", "alert")
    config = write_config(tmp_path_factory.mktemp("fleet"), "new", *names, AWKWARD)
    learning, quiet, stale, blind, alert = (StoredSite(config, name, road=name == "quiet") for name in names)
    awkward = StoredSite(config, AWKWARD, grid(), ("<b>X.G..Z", *(f"XX.G{n}..Z" for n in range(24))))
    awkward.learn().raise_alert().writer.acknowledge("local-1", AWKWARD)
    alert.faults = {4: "dead"}
    health = [
        SiteHealth("new"),
        learning.learn(3).health(),
        quiet.learn().watch().health(),
        stale.learn().watch().health(result_age_s=1e6),
        blind.learn().watch().hear_nothing(4).health(),
        alert.learn().raise_alert().watch(3, -12.5).health(),
        awkward.health(),
    ]
    with serving(config, lambda: health) as address:
        yield address


def test_all_sites_show_at_a_glance_with_alerts_first(page, fleet):
    page.open(fleet)
    page.find(".site")
    cards = page.browser.find_elements("css selector", ".site")
    states = [card.find_element("css selector", ".chip").get_attribute("data-state") for card in cards]
    assert states == ["local-alert", "local-alert", "stale", "blind", "no-data", "learning", "quiet"]
    assert [card.find_element("css selector", ".seen").text.split()[0] for card in cards[:2]] == [
        "Not",
        "Acknowledged",
    ]


def test_the_list_of_sites_has_a_map_to_scale_and_offers_one_report_and_one_layer(page, tmp_path):
    # On the 60th parallel a degree of longitude is half as long as one of latitude, which is 111.4 km.
    places = {
        "west": (60, 179.99),
        AWKWARD: (60, -179.99),
        "north": (60.01, 179.99),
        "beside": (60.01, 179.99),
    }
    sites = [{"name": name, "origin": {"latitude": y, "longitude": x}} for name, (y, x) in places.items()]
    sites = [site | STATION for site in (*sites, {"name": "nowhere"})]
    config = write_config(tmp_path, sites=sites)
    alerted = StoredSite(config, "north", spectra=False).learn().raise_alert()
    health = [alerted.health(), *(SiteHealth(site["name"]) for site in sites if site["name"] != "north")]
    with serving(config, lambda: health) as address:
        page.open(address)
        page.says("#map", "With no place on a map: nowhere.")
        dots = {
            each.get_attribute("title").rpartition(":")[0]: np.array(
                [float(each.value_of_css_property(side)[:-2]) for side in ("left", "top")]
            )
            for each in page.browser.find_elements("css selector", ".map a")
        }
        scale = page.find(".map .scale")
        assert scale.text == "500 m"
        apart_m = [(dots[name] - dots["west"]) * 500 / scale.rect["width"] for name in (AWKWARD, "north")]
        assert np.ravel(apart_m) == pytest.approx([1114, 0, 0, -1114], abs=15)
        assert (
            page.find("#report-month")
            .get_attribute("href")
            .startswith(f"{address}/api/v1/report?from=2026-01-31")
        )
        assert len(json.load(fetch(page.find("#geojson").get_attribute("href")))["features"]) > 4 * 24
        assert all(each.startswith(address) for each in page.fetched()) and page.complaints() == []
        # Of two sites on one spot, the urgent one lies on top.
        page.click(".map [data-state='local-alert']")
        page.says("h1", "north")


def test_each_state_is_shown_as_what_it_is(page, fleet):
    page.open(fleet)
    for site, headline, change, has_vs in (
        ("new", "No data yet", "No data yet.", False),
        ("learning", "Next: Leave the geophones as they are", "Learning.", True),
        ("quiet", "No change found", "stack of 2026-03-02 01:00", True),
        ("stale", "no result since 2026-03-02 01:10 UTC (10:10 local)", "stack of 2026-03-02 01:00", False),
        ("blind", "Cannot see the ground", "stack of 2026-03-02 01:00", False),
    ):
        page.browser.get(f"{fleet}/#/sites/{site}")
        page.says("#ground", headline)
        page.says("#change", change)
        assert ("Mean Vs to 5 m\n197" in page.find("main").text) == has_vs
    assert page.complaints() == []


def test_the_evidence_is_three_clicks_from_the_fleet_and_needs_no_other_server(page, fleet):
    page.open(fleet)
    page.find("a[href='#/sites/alert']").click()
    page.says("#ground", "At x 16.0 m, y 0.0 m, 3.0 to 6.0 m deep")
    outline = page.plotted("change", "plot.layout.shapes.at(-1)")
    assert ((outline["x0"] + outline["x1"]) / 2, outline["y0"], outline["y1"]) == (16, 3, 6)
    cells = page.plotted("change", "(({x, y, z}) => ({x, y, z}))(plot.data[0])")
    assert (cells["z"][3][7], cells["x"][7:9], cells["y"][3]) == (-12.5, [15, 17], 3)
    assert page.plotted("plan", "plot.data.find(trace => trace.name === 'dead (1)').x") == [8]

    page.click("#ground .button")
    page.click("#evidence")
    page.says("h1", "Stack of 2026-03-02 01:20 to 01:30")
    assert page.plotted("curve", "plot.data.at(-1).type") == "heatmap"
    assert page.plotted("curve", "plot.data[0].y[0]") == 270
    assert page.plotted("profile", "[plot.data[1].x, plot.data[1].y]") == [
        [170, 170, 220, 220, 300, 300],
        [0, 2, 2, 6, 6, 12],
    ]
    Select(page.find("#gather select")).select_by_value("XX.G02..DPZ")
    assert page.plotted("gather", "plot.data[2].marker.symbol[2] === 'star'")
    assert all(address.startswith(fleet) for address in page.fetched())
    assert page.complaints() == []


def test_a_click_on_the_history_opens_the_stack_of_that_time(page, fleet):
    page.open(f"{fleet}/#/sites/alert")
    area = page.find("#history .draglayer .xy2 .nsewdrag")
    page.browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", area)
    # Twelve stacks fill the width, and this is the middle of the eighth.
    point = ActionChains(page.browser).move_to_element_with_offset(area, area.size["width"] // 8, 0)
    point.perform()
    page.find("#history .hovertext")
    ActionChains(page.browser).click().perform()
    page.says("h1", "Stack of 2026-03-02 01:10")


def test_names_stay_text_and_an_area_is_a_map_that_fits_a_phone(page, fleet):
    resize(page.browser, 360, 740)
    try:
        page.open(f"{fleet}/#/sites/{quote(AWKWARD, safe='')}")
        page.says("#alerts", AWKWARD)
        assert page.find("h1").text == AWKWARD
        assert min(page.plotted("change", "plot.data[0].marker.color")) == -12.5
        assert page.plotted("plan", "plot.data[0].text.find(text => text.includes('X.G..Z'))").startswith(
            "&#60;b"
        )
        page.plotted("history", "true")
        assert not page.browser.find_elements("css selector", "main img")
        assert page.browser.execute_script("return document.documentElement.scrollWidth") <= 360
        assert page.find("#health").rect["y"] < 740
        assert page.complaints() == []
    finally:
        resize(page.browser, 1280, 900)


def test_the_page_takes_a_token_updates_by_itself_and_says_when_the_daemon_is_gone(page, tmp_path):
    (tmp_path / "token").write_text("sesame")
    config = write_config(tmp_path, "elm", token={"file": "token"})
    elm = StoredSite(config, "elm", road=True).learn().watch()
    with serving(config, lambda: [elm.health()]) as address:
        page.open(address.replace("//", "//anyone:sesame@"))
        page.says("#ground", "No change found")
        elm.raise_alert()
        page.says("#ground", "Local change in the ground")
        assert not page.find("#lost").is_displayed()
    page.refresh()
    page.says("#lost", "may be out of date")


def test_unwatched_ground_an_unlisted_id_and_a_closed_alert_are_all_shown(page, tmp_path):
    config = write_config(tmp_path, "elm")
    site = StoredSite(config, "elm").learn().raise_alert()
    with patch("time.time_ns", return_value=site.end_ns + 2 * MINUTE):
        site.writer.acknowledge("local-1", "Crew sent")
    with patch("time.time_ns", return_value=site.end_ns + 8 * MINUTE):
        close_alert(site.writer, "local-1", "Grouted")
    site.unwatched = [30, 32, 34]
    health = site.watch().health(unlisted=("XX.N77..DPZ",))
    with serving(config, lambda: [health]) as address:
        page.open(address)
        page.says("#ground", "The ground is not watched below G15 to G17.")
        page.says("#health", "XX.N77..DPZ")
        page.says("#alerts", "closed by a person 2026-03-02 01:38 UTC (10:38 local)")
        page.says("#alerts", "Grouted Closed 2026-03-02 01:38 UTC (10:38 local)\nCrew sent Acknowledged")
        assert page.find("#ground .verdict").get_attribute("data-state") == "partial"
        assert not page.complaints()


def test_the_street_is_the_first_picture_with_its_alert_its_sums_and_what_it_can_see(page, tmp_path):
    config = write_config(tmp_path, "elm")
    health = [StoredSite(config, "elm", road=True).learn().watch(3).raise_cavity().health()]
    with serving(config, lambda: health) as address:
        page.open(address)
        page.says("#ground", "a new cavity about 2.0 m wide")
        page.says("#road", "The sum of 6 stacks")
        assert page.find("section.card").get_attribute("id") == "road"
        assert page.plotted("road", "[plot.data.at(-1).x[0], plot.data.at(-1).y[0]]") == [16, 4]
        page.find("#road button").click()
        assert page.plotted("road", "plot.data[0].z[4][16] === 12")
        assert page.plotted("cavities", "plot.data[0].z[4][16]") == 1.9
        Select(page.find("#cavities select")).select_by_visible_text("6 m")
        assert page.plotted("cavities", "plot.data[0].z[4][16] === 3.4")
        page.click("#ground .button")
        page.says("#road", "The sum of 3 stacks")
        assert page.plotted("road", "[plot.data.at(-1).x[0], plot.data.at(-1).y[0]]") == [16, 4]
        page.click("#evidence")
        page.says("h1", "Stack of")
        assert page.plotted("road", "plot.data[0].z[4][16]") == 12
        assert page.complaints() == []


def test_the_road_is_and_the_cavity_map_are_read_again_only_for_a_new_stack(page, tmp_path):
    config = write_config(tmp_path, "elm")
    elm = StoredSite(config, "elm", spectra=False, road=True).learn().raise_alert()

    def asked():
        return [
            sum(route in address for address in page.fetched()) for route in ("/road?", "/road/sensitivity")
        ]

    with serving(config, lambda: [elm.health()]) as address:
        page.open(f"{address}/#/sites/elm")
        page.plotted("cavities", "true")
        elm.writer.acknowledge("local-1", "Crew sent")
        page.refresh()
        page.says("#alerts", "Crew sent")
        assert asked() == [1, 1]
        elm.watch()
        page.refresh()
        page.says("#road", "The sum of 4 stacks")
        page.until(lambda: asked() == [2, 2])


def test_each_kerb_has_its_own_section_marked_with_the_tables_coordinates(page, tmp_path):
    config = write_config(tmp_path, "elm")
    xy_m = kerbs()[:, ::-1] + (500, 100)
    elm = StoredSite(config, "elm", xy_m, spectra=False).learn()
    elm.zone_xy_m = (500, 116)
    with serving(config, lambda: [elm.health()]) as address:
        elm.watch(1, -10)
        page.open(f"{address}/#/sites/elm")
        near, far = page.plotted("change", "plot.data.filter(each => each.z).map(each => each.z[3])")
        assert (near[7], np.abs(far).max()) == (-10, pytest.approx(0, abs=0.02))
        assert page.find("section.card:not([hidden], #works)").get_attribute("id") == "plan"
        axis = page.plotted("change", "plot.layout.xaxis2")
        assert axis["title"]["text"].endswith("at x 511 m")
        assert (axis["tickvals"][1], axis["ticktext"][1]) == (pytest.approx(5), "G14<br>y 105")


def test_an_operator_on_a_phone_acknowledges_closes_and_starts_a_baseline(page, tmp_path):
    (tmp_path / "token").write_text("reader")
    (tmp_path / "operator").write_text("열쇠")
    config = write_config(tmp_path, "elm", token={"file": "token"}, operator_token={"file": "operator"})
    elm = StoredSite(config, "elm", spectra=False).learn().raise_alert()
    resize(page.browser, 360, 740)
    try:
        with serving(config, lambda: [elm.health()]) as address:
            page.open(address.replace("//", "//anyone:reader@") + "/#/sites/elm/alerts/local-1")
            assert page.plotted("alert-history", "plot.data[0].y") == [-12.5]
            page.find("#comment").send_keys("Crew sent")
            page.find("#operator-token").send_keys("reader")
            page.click("#acknowledge")
            page.says("#outcome", "not the operator's token")
            page.find("#operator-token").clear()
            page.find("#operator-token").send_keys("열쇠")
            page.click("#acknowledge")
            page.says("#comments", "Crew sent")

            page.click("#close")
            page.says("#outcome", "Write a comment first")
            page.find("#comment").send_keys("Grouted")
            page.click("#close")
            assert elm.writer.alerts()[0].ended is None
            page.click("#confirm")
            page.says("#alert-state", "closed by a person")
            assert page.find("#comments").text.startswith("Grouted Closed")
            assert page.browser.execute_script("return document.documentElement.scrollWidth") <= 360

            page.click("#trail a")
            page.click("#new-baseline")
            page.find("#comment").send_keys("Resurfaced")
            page.click("#start-baseline")
            page.click("#confirm")
            page.says("#outcome", "Baseline 2 is learnt from the stacks to come")
            page.says("#ground", "The baseline is 0% learnt")
    finally:
        resize(page.browser, 1280, 900)
    (row,) = elm.writer.alerts()
    assert ([note.comment for note in row.acknowledgements], row.end_reason) == (["Crew sent"], "Grouted")
    assert elm.writer.baseline_for().comment == "Resurfaced"


def test_findings_are_on_the_plan_and_an_operator_names_one_and_dismisses_the_other(page, tmp_path):
    (tmp_path / "operator").write_text("key")
    config = write_config(tmp_path, "elm", operator_token={"file": "operator"})
    elm = StoredSite(config, "elm", spectra=False, road=True).learn().watch()
    store_scan(elm, scan_of(finding(16, 4, 20.0), finding(30, 7)))
    with serving(config, lambda: [elm.health()]) as address:
        page.open(f"{address}/#/sites/elm")
        page.says("#ground", "Something lies under the road")
        assert page.plotted("plan", "plot.data.find(trace => trace.name === 'finding').x") == [16, 30]
        page.click("#explain-finding")
        page.find("#finding-comment").send_keys("<b>culvert</b>")
        page.find("#finding-operator-token").send_keys("key")
        page.click("#name-finding-20260302-1-1")
        page.says("#findings", "the echo is that of <b>culvert</b>")
        page.find("#finding-comment").send_keys("Probed")
        page.click("#dismiss-finding-20260302-1-2")
        page.click("#confirm")
        page.says("#findings", "Dismissed: Probed")
        page.says("#ground", "No change found")


def test_an_operator_declares_works_in_local_time_and_calls_them_off(page, tmp_path):
    (tmp_path / "operator").write_text("sesame")
    config = write_config(tmp_path, "elm", operator_token={"file": "operator"})
    elm = StoredSite(config, "elm", spectra=False, road=True).learn().watch()
    with serving(config, lambda: [elm.health()]) as address:
        page.open(f"{address}/#/sites/elm")
        page.click("#new-works")
        typed = {"x": 16, "y": 4, "radius": 6, "comment": "New valve", "operator-token": "sesame"}
        for name, value in typed.items():
            page.find(f"#works-{name}").send_keys(value)
        for name, value in {"from": "2026-03-02T10:00", "to": "2026-03-04T18:00"}.items():
            page.browser.execute_script(
                "arguments[0].value = arguments[1]", page.find(f"#works-{name}"), value
            )
        page.click("#declare-works")
        page.says(
            "#ground", "Roadworks are under way within 6 m of x 16.0 m, y 4.0 m, from 2026-03-02 01:00 UTC"
        )
        assert max(page.plotted("road", "plot.data.find(trace => trace.name === 'roadworks')?.x")) == 22
        elm.raise_cavity()
        page.says("#ground", "Change within roadworks")

        page.click("#change-works")
        page.find("#change-works-comment").send_keys("Called off")
        page.click("#works [id^=cancel-]")
        page.click("#confirm")
        page.says("#ground", "Local change in the ground")
        assert page.complaints() == []


def test_with_no_operator_token_an_alert_says_how_to_enable_its_actions(page, fleet):
    page.open(f"{fleet}/#/sites/alert/alerts/local-1")
    page.says("#actions", "add operator_token: {file: PATH}")
    assert not page.find("#acknowledge").is_displayed()
    assert page.plotted("road", "plot.data.find(trace => trace.name === 'alert').x") == [16]


def test_all_traces_lead_to_one_geophones_spectrum_and_noise(page, tmp_path):
    config = write_config(tmp_path, "elm")
    hum = (1000 * np.sin(2 * np.pi * 50 * np.arange(45_000) / 250)).astype(np.int32)
    elm = StoredSite(config, "elm", spectra=False).record(dict.fromkeys(range(23), hum), 250, START_NS)
    with serving(config, lambda: [elm.health()]) as address:
        page.open(f"{address}/#/sites/elm")
        page.click(".tabs a:last-child")
        assert page.plotted("traces", "plot.layout.annotations.map(note => [note.y, note.text])") == [
            [23, "no samples"]
        ]
        page.click("#earlier")
        page.says("#traces", "From 2026-03-02 00:01 UTC (09:01 local)")
        page.until(lambda: page.browser.find_elements("css selector", "#traces .ytick a")[3].click() or True)
        page.says("h1", "XX.G03..DPZ")
        page.says("#trace", "From 2026-03-02 00:01 UTC")
        assert (
            page.plotted("spectrum", "plot.data[0].x[plot.data[0].y.indexOf(Math.max(...plot.data[0].y))]")
            == 50
        )
        assert page.plotted("noise", "plot.data[0].y.slice(-4)") == [None, 57, 57, 57]
        area = page.find("#trace .nsewdrag")
        ActionChains(page.browser).drag_and_drop_by_offset(area, area.size["width"] // 11, 0).perform()
        assert page.plotted("trace", "plot.layout.xaxis.range[0] === 0 && plot.layout.xaxis.range[1] < 8")
        assert page.complaints() == []


def test_a_stopped_station_is_not_green_and_says_so_beside_an_open_alert(page, tmp_path):
    config = write_config(tmp_path, "seen", "unseen", "stopped")
    seen, unseen, stopped = (
        StoredSite(config, site.name, spectra=False, road=True).learn() for site in config.sites
    )
    seen.raise_alert().writer.acknowledge("local-1", "Crew sent")
    silent = {"delivery_age_s": 400.0}
    health = [seen.health(), unseen.raise_alert().health(**silent), stopped.watch().health(**silent)]
    with serving(config, lambda: health) as address:
        page.open(address)
        page.says(".site", "unseen\nLocal change in the ground\nNot being watched")
        tally = page.find(".bar + .chips")
        assert tally.text.split("\n") == [
            "Local change in the ground: 2",
            "Not being watched: 1",
            "Station not working: 2",
        ]
        page.browser.get(f"{address}/#/sites/unseen/alerts/local-1")
        page.says("#watch", "nothing is known after 2026-03-02 01:30 UTC")
        page.browser.get(f"{address}/#/sites/unseen")
        page.says("#ground", "Not being watched")
        page.says("#cavities", "No part of the road is watched now")


def test_the_street_steps_through_time_on_one_colour_scale_and_vs_follows_the_chosen_depth(page, tmp_path):
    config = write_config(tmp_path, "elm")
    elm = StoredSite(config, "elm", spectra=False, road=True).learn().watch(6).raise_cavity().watch(3)
    peak = "[plot.data[0].z[4][16], plot.data[0].zmax, plot.layout.annotations.length]"
    with serving(config, lambda: [elm.health()]) as address:
        page.open(f"{address}/#/sites/elm")
        assert page.plotted("road", peak) == [21.7, 25, 2]
        page.click("#road-earlier")
        page.says("#road", "from 2026-03-02 01:00 UTC (10:00 local) to 2026-03-02 02:00 UTC")
        assert page.plotted("road", f"plot.data[0].z[4][16] === 0 && {peak}") == [0, 25, 0]
        page.click("#road button")
        page.click("#road-later")
        page.says("#road", "One stack against the baseline, from 2026-03-02 02:00 UTC")
        page.click("#road-newest")
        page.says("#road", "One stack against the baseline, from 2026-03-02 02:50 UTC")
        assert page.plotted("velocity", "plot.data[0].y") == [220] * 3
        Select(page.find("#velocity select")).select_by_visible_text("8 m")
        assert page.plotted("velocity", "plot.data[0].y[0] === 300 && plot.data[0].error_y.array") == [15] * 3
        assert page.complaints() == []


def test_an_expired_stack_shows_nothing_of_other_times(page, tmp_path):
    config = write_config(tmp_path, "elm")
    elm = StoredSite(config, "elm", road=True).learn().watch(8).raise_cavity().watch(7).expire(config)
    elm.record({0: np.arange(7500, dtype=np.int32)}, 250, elm.end_ns - MINUTE)
    with serving(config, lambda: [elm.health()]) as address:
        page.open(f"{address}/#/sites/elm/stacks/2026-03-02T02:00:00Z")
        page.says("#gather", "have expired")
        page.says("#curve", "There is no image")
        page.click("#road .controls button:nth-child(3)")
        page.says("#road [aria-pressed=true]", "Day")
        page.says("#road", "only the sums of whole days")
        page.click("a[href*='/traces/']")
        page.says("#traces", "have expired, which is no fault of the geophones")


def test_an_alert_from_before_a_survey_has_its_ring_on_its_spot(page, tmp_path):
    config = write_config(tmp_path, "elm")
    elm = StoredSite(config, "elm", spectra=False, road=True).learn().raise_cavity()
    elm.survey(line() + np.array([200_000, 600_000]))
    with serving(config, lambda: [elm.health()]) as address:
        page.open(f"{address}/#/sites/elm/alerts/cavity")
        page.says("#alert", "At x 200016.0 m, y 600004.0 m")
        assert page.plotted("road", "[plot.data.at(-1).x[0], plot.data.at(-1).y[0]]") == pytest.approx(
            [16, 4]
        )
        assert page.plotted("road", "plot.data[0].customdata[4][16]") == pytest.approx([200_016, 600_004])
        marks = dict(
            zip(
                *page.plotted("road", "[plot.layout.yaxis.ticktext, plot.layout.yaxis.tickvals]"), strict=True
            )
        )
        assert marks["600004"] == pytest.approx(4)
        page.open(f"{address}/#/sites/elm")
        assert page.plotted("plan", "plot.data.find(trace => trace.name === 'alert').x") == pytest.approx(
            [200_016]
        )
        page.says("#plan", "200020")
