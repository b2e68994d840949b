"""The page and the API with a year of stacks of 51 geophones, beside one day's; and a scrape of 20 sites.

It writes about 1 GB to the temporary folder. The page's figures need chromium and chromedriver.
"""

import shutil
import statistics
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

from measure import cpu_seconds, report
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.browsing import chromium, fetch, serving
from support.stored_sites import STACK_NS, StoredSite, line, write_config
from vswatch.times import DAY, format_time

STACKS_A_DAY, GEOPHONES, FLEET, LAPS = 144, 51, 20, 7
# A chart is drawn once the frame that holds it has been painted.
NOTE_WHEN_SHOWN = """
const painted = (resolve) => requestAnimationFrame(() => setTimeout(() => resolve(performance.now())));
const once = (shown) => new Promise((resolve) => {
  const observer = new MutationObserver(() => shown() && (observer.disconnect(), painted(resolve)));
  observer.observe(document, { childList: true, subtree: true });
});
const charts = ["road", "plan", "change", "history", "velocity", "section", "sensitivity", "cavities"];
const drawn = (name) => document.querySelector(`#${name} .hm, #${name} .point`);
window.shown = [() => document.querySelector(".verdict"), () => drawn("road"), () => charts.every(drawn)].map(once);
"""


def fill(site, days):
    """One day goes through the writer and is then copied, with an alert each day that is updated for hours."""
    site.learn().watch(STACKS_A_DAY - 34, noise_percent=1).raise_alert("local")
    site.watch(24, -12.5, alerts=[site.alert], noise_percent=1).clear_alert()
    store = site.writer.connection
    first_day = f"start_ns < {site.end_ns}"
    for day in range(1, days):
        shift_ns = day * DAY
        store.executescript(f"""BEGIN;
            CREATE TEMP TABLE copied AS SELECT * FROM stacks WHERE {first_day};
            UPDATE copied SET start_ns = start_ns + {shift_ns}, end_ns = end_ns + {shift_ns};
            INSERT INTO stacks SELECT * FROM copied;
            DROP TABLE copied;
            INSERT INTO products SELECT kind, start_ns + {shift_ns}, body FROM products
                WHERE kind IN ('geophones', 'curve', 'change', 'profile', 'section') AND {first_day};
            INSERT INTO products SELECT kind, start_ns + {shift_ns}, body FROM products
                WHERE {day == days - 1} AND kind IN ('spectra', 'image', 'coverage') AND {first_day};
            INSERT INTO ledger SELECT key || {day}, entry, start_ns + {shift_ns}, baseline_id, reason, body, NULL
                FROM ledger WHERE {first_day};
            COMMIT""")
    site.end_ns += (days - 1) * DAY
    assert site.writer.scalar("SELECT COUNT(*) FROM stacks") == days * STACKS_A_DAY
    return site


def seconds(address, before=lambda: None):
    """The median time to the last byte, and the mean CPU time of server and client together."""
    wall_s, cpu_s = [], []
    for _ in range(LAPS):
        before()
        began = time.perf_counter(), time.process_time()
        fetch(urllib.request.Request(address, headers={"Accept-Encoding": "gzip"})).read()
        wall_s.append(time.perf_counter() - began[0])
        cpu_s.append(time.process_time() - began[1])
    return statistics.median(wall_s), statistics.mean(cpu_s)


def touch(*sites):
    """Any write makes the daemon read a site again, which is the slowest case."""
    return lambda: [site.writer.set_mark("touched", time.time_ns()) for site in sites]


def calls(site):
    stack = f"/stacks/{format_time(site.end_ns - STACK_NS)}"
    return {
        "site": "",
        "1000 stacks": "/stacks?limit=1000",
        "one stack": stack,
        "gather": f"{stack}/gather",
        "whole history": "/history",
        "whole history in 500 steps": "/history?steps=500",
        "all alerts": "/alerts?limit=1000",
    }


def page(address):
    binary, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not binary or not driver:
        return print("      the page is not timed: chromium or chromedriver is missing")
    with chromium(binary, driver) as browser:
        browser.set_script_timeout(120)
        browser.execute_cdp_cmd("Page.addScriptToEvaluateOnNewDocument", {"source": NOTE_WHEN_SHOWN})
        laps = []
        for _ in range(LAPS + 1):
            browser.get("about:blank")
            browser.get(f"{address}/#/sites/year")
            laps.append(browser.execute_script("return Promise.all(shown)"))
    verdict_s, street_s, charts_s = (statistics.median(times) / 1000 for times in zip(*laps[1:], strict=True))
    report("page, to its verdicts", verdict_s, "s", at_most=0.5, method="headless Chromium, a repeat visit")
    report("page, to the street from above", street_s, "s", method="the same; drawn with no GPU")
    report("page, to the last of its 8 charts", charts_s, "s", at_most=1.5, method="the same")
    return report(
        "page, to the last chart on a first visit", laps[0][-1] / 1000, "s", method="nothing cached"
    )


def year(folder):
    config = write_config(folder, "day", "year")
    day, whole = (
        fill(StoredSite(config, name, line(GEOPHONES), road=True), days)
        for name, days in (("day", 1), ("year", 365))
    )
    with serving(config, lambda: [day.health(), whole.health()]) as address:
        for name in calls(day):
            (short_s, _), (long_s, cpu_s) = (
                seconds(f"{address}/api/v1/sites/{site.name}{calls(site)[name]}", touch(site))
                for site in (day, whole)
            )
            method = f"52,560 stacks; {cpu_s:.3f} s of CPU; {long_s / short_s:.1f} times a day's store"
            report(f"API, {name}", long_s, "s", at_most=0.5, method=method)
        page(address)


def fleet(folder):
    config = write_config(folder, *(f"site-{n}" for n in range(FLEET)))
    sites = [
        StoredSite(config, site.name, line(GEOPHONES), spectra=False).learn().raise_alert()
        for site in config.sites
    ]
    health = [site.health() for site in sites]
    with serving(config, lambda: health) as address:
        families = list(text_string_to_metric_families(fetch(f"{address}/metrics").read().decode()))
        parsed = type("Parsed", (), {"collect": lambda _: families})()
        peer_s = cpu_seconds(lambda: generate_latest(parsed))
        report("series a site", sum(len(family.samples) for family in families) / FLEET, "", at_most=500)
        for name, before in (("between stacks", lambda: None), ("just after a stack at each", touch(*sites))):
            wall_s, cpu_s = seconds(f"{address}/metrics", before)
            method = f"{cpu_s:.3f} s of CPU, {cpu_s / peer_s:.2f} times prometheus_client's for the formatting alone"
            report(f"/metrics of {FLEET} sites, {name}", wall_s, "s", at_most=0.2, method=method)


if __name__ == "__main__":
    for benchmark in (fleet, year):
        with tempfile.TemporaryDirectory() as temporary:
            benchmark(Path(temporary))
