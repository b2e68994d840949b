from urllib.parse import quote

import pytest
from selenium.common import StaleElementReferenceException
from selenium.webdriver import ActionChains
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

from support.browsing import chromium, resize, serving
from support.stored_sites import AWKWARD, StoredSite, grid, write_config
from vswatch.health import SiteHealth
from vswatch.station.ledger import close_alert


class Page:
    def __init__(self, browser):
        self.browser = browser

    def open(self, address):
        self.browser.get("about:blank")
        self.browser.get_log("browser")
        self.browser.get(address)

    def until(self, condition):
        wait = WebDriverWait(self.browser, 90, 0.1, [StaleElementReferenceException])
        return wait.until(lambda _: condition())

    def find(self, selector):
        return self.until(lambda: self.browser.find_element("css selector", selector))

    def says(self, selector, words):
        self.until(lambda: words in self.find(selector).text)

    def plotted(self, panel, expression):
        script = f"const plot = document.querySelector('#{panel} .js-plotly-plot');"
        script += f"return plot?._fullData && {expression}"
        return self.until(lambda: self.browser.execute_script(script))

    def complaints(self):
        return [entry["message"] for entry in self.browser.get_log("browser")]


@pytest.fixture(scope="module")
def page(program):
    with chromium(program("chromium"), program("chromedriver")) as browser:
        yield Page(browser)


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    names = ("learning", "quiet", "stale", "blind", "alert")
    config = write_config(tmp_path_factory.mktemp("fleet"), "new", *names, AWKWARD)
    learning, quiet, stale, blind, alert = (StoredSite(config, name) for name in names)
    awkward = StoredSite(config, AWKWARD, grid(), ("<b>X.G..Z", *(f"XX.G{n}..Z" for n in range(24))))
    awkward.learn().raise_alert().writer.acknowledge("local-1", AWKWARD)
    alert.faults = {4: "dead"}
    health = [
        SiteHealth("new"),
        learning.learn(3).health(),
        quiet.learn().watch().health(),
        stale.learn().watch().health(last_result_unix_s=0.0),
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


def test_each_state_is_shown_as_what_it_is(page, fleet):
    page.open(fleet)
    for site, headline, change, has_vs in (
        ("new", "No data yet", "No data yet.", False),
        ("learning", "50% learnt", "Learning.", True),
        ("quiet", "No change found", "stack of 2026-03-02 01:00", True),
        ("stale", "Out of date", "stack of 2026-03-02 01:00", False),
        ("blind", "Cannot see the ground", "stack of 2026-03-02 01:00", False),
    ):
        page.browser.get(f"{fleet}/#/sites/{site}")
        page.says("#ground", headline)
        page.says("#change", change)
        assert ("Mean Vs to 5 m\n197" in page.find("main").text) == has_vs
    assert page.complaints() == []


def test_the_evidence_is_two_clicks_from_the_fleet_and_needs_no_other_server(page, fleet):
    page.open(fleet)
    page.find("a[href='#/sites/alert']").click()
    page.says("#ground", "At 16.0 m along the array, 3.0 to 6.0 m deep")
    outline = page.plotted("change", "plot.layout.shapes.at(-1)")
    assert ((outline["x0"] + outline["x1"]) / 2, outline["y0"], outline["y1"]) == (16, 3, 6)
    cells = page.plotted("change", "(({x, y, z}) => ({x, y, z}))(plot.data[0])")
    assert (cells["z"][3][7], cells["x"][7:9], cells["y"][3]) == (-12.5, [15, 17], 3)
    assert page.plotted("plan", "plot.data.find(trace => trace.name === 'dead (1)').x") == [8]

    page.find("#ground .button").click()
    page.says("h1", "Stack of 2026-03-02 01:20 to 01:30")
    assert page.plotted("curve", "plot.data[0].y[0]") == 270
    assert page.plotted("profile", "[plot.data[1].x, plot.data[1].y]") == [
        [170, 170, 220, 220, 300, 300],
        [0, 2, 2, 6, 6, 12],
    ]
    Select(page.find("#gather select")).select_by_value("XX.G02..DPZ")
    assert page.plotted("gather", "plot.data[2].marker.symbol[2] === 'star'")
    fetched = page.browser.execute_script(
        "return performance.getEntriesByType('resource').map(each => each.name)"
    )
    assert all(address.startswith(fleet) for address in fetched)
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
    elm = StoredSite(config, "elm").learn().watch()
    with serving(config, lambda: [elm.health()]) as address:
        page.open(address.replace("//", "//anyone:sesame@"))
        page.says("#ground", "No change found")
        elm.raise_alert()
        page.says("#ground", "Local change in the ground")
        assert not page.find("#lost").is_displayed()
    page.says("#lost", "may be out of date")


def test_unwatched_ground_an_unlisted_id_and_a_closed_alert_are_all_shown(page, tmp_path):
    config = write_config(tmp_path, "elm")
    site = StoredSite(config, "elm").learn().raise_alert()
    close_alert(site.writer, "local-1", "Grouted")
    site.unwatched = [30, 32, 34]
    health = site.watch().health(unlisted=("XX.N77..DPZ",))
    with serving(config, lambda: [health]) as address:
        page.open(address)
        page.says("#ground", "The ground at 30 to 34 m along the array is not watched.")
        page.says("#health", "XX.N77..DPZ")
        page.says("#alerts", "closed by a person 2026-03-02 01:30: Grouted")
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
        page.find("#ground .button").click()
        page.says("h1", "Stack of")
        assert page.plotted("road", "plot.data[0].z[4][16]") == 12
        assert page.complaints() == []
