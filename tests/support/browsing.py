"""The daemon's HTTP side on a loopback port, and a headless Chromium that can reach nothing else."""

import asyncio
import contextlib
import threading
import urllib.request

from aiohttp import web
from aiohttp.test_utils import TestClient, TestServer
from selenium import webdriver
from selenium.common import StaleElementReferenceException
from selenium.webdriver.support.wait import WebDriverWait

from vswatch.web.app import make_app

fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open


@contextlib.asynccontextmanager
async def client_of(config, *health):
    async with TestClient(TestServer(make_app(config, lambda: health))) as client:
        yield client


@contextlib.contextmanager
def serving(config, health, port=0):
    """Gives the address, while a thread of its own runs the event loop."""
    loop, runner = asyncio.new_event_loop(), web.AppRunner(make_app(config, health), shutdown_timeout=1)
    loop.run_until_complete(runner.setup())
    loop.run_until_complete(web.TCPSite(runner, "127.0.0.1", port).start())
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        yield f"http://127.0.0.1:{runner.addresses[0][1]}"
    finally:
        asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result(60)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


@contextlib.contextmanager
def chromium(binary, driver):
    options = webdriver.ChromeOptions()
    options.binary_location = binary
    options.set_capability("goog:loggingPrefs", {"browser": "WARNING"})
    for flag in (
        "--headless=new",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-dev-shm-usage",
        "--disable-background-networking",
        "--disable-component-update",
        "--no-proxy-server",
        "--host-resolver-rules=MAP roads.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        "--hide-scrollbars",
    ):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        resize(browser, 1280, 900)
        yield browser


def resize(browser, width, height):
    metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)


class Page:
    def __init__(self, browser):
        self.browser = browser

    def open(self, address):
        self.browser.get("about:blank")
        self.browser.get_log("browser")
        self.browser.get(address)

    def refresh(self):
        """As when the reader comes back to the tab, and without the wait for the next update."""
        self.browser.execute_script("document.dispatchEvent(new Event('visibilitychange'))")

    def until(self, condition):
        wait = WebDriverWait(self.browser, 90, 0.1, [StaleElementReferenceException])
        return wait.until(lambda _: condition())

    def find(self, selector):
        return self.until(lambda: self.browser.find_element("css selector", selector))

    def click(self, selector):
        """The page may replace an element between finding and clicking it."""
        self.until(lambda: self.find(selector).click() or True)

    def says(self, selector, words):
        self.until(lambda: words in self.find(selector).text)

    def plotted(self, panel, expression):
        script = f"const plot = document.querySelector('#{panel} .js-plotly-plot');"
        script += f"return plot?._fullData && {expression}"
        return self.until(lambda: self.browser.execute_script(script))

    def fetched(self):
        return self.browser.execute_script(
            "return performance.getEntriesByType('resource').map(each => each.name)"
        )

    def complaints(self):
        return [entry["message"] for entry in self.browser.get_log("browser")]
