import asyncio
import base64
import re
import threading
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pytest
from yarl import URL

from support.browsing import client_of
from support.station import wait_until
from support.stored_sites import (
    AWKWARD,
    NO_TRAFFIC,
    STACK_NS,
    START_NS,
    WAVE_MPS,
    StoredSite,
    kerbs,
    write_config,
)
from vswatch.errors import InputError
from vswatch.health import SiteHealth, SourceHealth
from vswatch.times import format_time
from vswatch.views import status_cache, summaries
from vswatch.web.app import make_app, reconfigure
from vswatch.web.request_queue import MOST_WAITING_REQUESTS

ELM = "/api/v1/sites/elm"
TOKEN = "correct horse"


def start(stack):
    return format_time(START_NS + stack * STACK_NS)


@pytest.fixture
async def get(config, elm):
    async with client_of(config, elm.health()) as client:

        async def answer(path, status=200):
            response = await client.get(path)
            assert response.status == status, await response.text()
            return await response.json()

        yield answer


async def test_a_site_with_no_store_yet_shows_its_array_and_later_its_results(config):
    async with client_of(config, SiteHealth("elm")) as client:
        site = await (await client.get(ELM)).json()
        assert (site["ground"]["state"], site["profile"]) == ("no-data", None)
        assert [channel["state"] for channel in site["array"]["channels"]] == [None] * 24
        for route in ("stacks", "history", "alerts"):
            assert not any((await (await client.get(f"{ELM}/{route}")).json()).values())
        assert not config.data_dir.exists()
        StoredSite(config, "elm").learn(1)
        assert (await (await client.get(ELM)).json())["profile"]["vs_mps"] == [170, 220, 300]


async def test_many_sites_are_read_before_a_scrape_asks_for_them(tmp_path, monkeypatch):
    config, reads, read = write_config(tmp_path, "elm", "oak"), [], status_cache.read_status
    monkeypatch.setattr(status_cache, "read_status", lambda results: reads.append(results) or read(results))
    sites = [StoredSite(config, name).learn().watch() for name in ("elm", "oak")]
    async with client_of(config, *(site.health() for site in sites)) as client:
        await asyncio.to_thread(wait_until, lambda: len(reads) == 2)
        assert (await (await client.get("/metrics")).text()).count("\nvswatch_dvv_ratio{") == 2
        assert len(reads) == 2


async def test_an_acknowledgement_shows_at_once(elm, get):
    elm.learn().raise_alert()
    assert (await get(ELM))["alerts"][0]["acknowledgements"] == []
    elm.writer.acknowledge("local-1", "crew sent")
    assert (await get(ELM))["alerts"][0]["acknowledgements"][0]["comment"] == "crew sent"


@pytest.mark.parametrize("order", ["oldest", "newest"])
async def test_pages_hold_every_stack_of_a_range_once(elm, get, order):
    elm.learn().watch(6)
    following, seen = f"?from={start(1)}&to={start(10)}&limit=3&order={order}", []
    while following:
        page = await get(f"{ELM}/stacks{following}")
        assert len(page["stacks"]) == 3
        following, seen = page["next"], seen + [stack["start"] for stack in page["stacks"]]
    assert seen == [start(n) for n in range(1, 10)][:: 1 if order == "oldest" else -1]


async def test_a_stack_has_its_own_results_and_names_the_one_its_profile_is_from(elm, get):
    elm.learn().raise_alert().hear_nothing()
    measured, empty = await get(f"{ELM}/stacks/{start(7)}"), await get(f"{ELM}/stacks/{start(9)}")
    assert (measured["previous"], measured["next"], measured["profile"]["start"]) == (
        start(6),
        start(8),
        start(6),
    )
    assert measured["alerts"] == []
    assert measured["change"]["local_percent"][7][3] == -12.5
    assert measured["change"]["local_percent"][-1][-1] is None
    assert (empty["dispersion"], empty["change"], empty["reasons"]["stack"]) == (None, None, NO_TRAFFIC)
    assert [alert["key"] for alert in empty["alerts"]] == ["local-1"]


async def test_a_gather_from_any_source_peaks_at_distance_over_speed(elm, get):
    elm.faults = {2: "dead"}
    elm.learn(3)
    gather = await get(f"{ELM}/stacks/{start(2)}/gather?source=XX.G09..DPZ")
    distance_m = [2 * abs(n - 9) for n in range(24) if n != 2]
    peak_s = gather["start_s"] + np.argmax(gather["traces"], axis=1) / gather["rate_hz"]
    assert gather["offset_m"] == distance_m
    assert peak_s == pytest.approx(np.array(distance_m) / WAVE_MPS, abs=0.51 / gather["rate_hz"])
    assert (
        gather["seconds_used"],
        (await get(f"{ELM}/stacks/{start(2)}/gather?sum=stack"))["seconds_used"],
    ) == (270, 90)
    assert "left out" in (await get(f"{ELM}/stacks/{start(2)}/gather?source=XX.G02..DPZ", 404))["error"]
    elm.writer.connection.execute("DELETE FROM products WHERE kind = 'spectra'")
    assert "expired" in (await get(f"{ELM}/stacks/{start(2)}/gather", 404))["error"]


async def test_a_history_keeps_the_extremes_of_a_step_and_invents_nothing_for_a_gap(elm, get):
    elm.learn().watch(2, dvv_percent=1).watch(1, -10, dvv_percent=-5).hear_nothing(3)
    elm.end_ns += 3 * STACK_NS
    elm.watch(3)
    history = await get(f"{ELM}/history?from={start(6)}&steps=4")
    first, empty, last = history["steps"]
    assert [step["start"] for step in history["steps"]] == [start(6), start(9), start(15)]
    assert (first["least_dvv_percent"], first["dvv_percent"], first["most_dvv_percent"]) == (-5, -1, 1)
    assert (first["stack"], first["percent_by_position"][history["position_m"].index(16)]) == (start(8), -10)
    assert (empty["stacks"], empty["measured"], empty["dvv_percent"], empty["percent_by_depth"]) == (
        3,
        0,
        None,
        None,
    )
    assert last["percent_by_depth"] == [0.5] * len(history["top_m"])


async def test_a_history_of_two_kerbs_is_not_striped_by_the_unchanged_one(config):
    site = StoredSite(config, "elm", kerbs(), spectra=False).learn().watch(1, -10)
    async with client_of(config, site.health()) as client:
        history = await (await client.get(f"{ELM}/history")).json()
    percent = dict(zip(history["position_m"], history["steps"][-1]["percent_by_position"], strict=True))
    # The zone is a bell under the near kerb, whose places are at even metres; the far kerb's are at odd ones.
    assert [percent[position_m] for position_m in range(13, 20)] == [
        -8.01,
        -8.01,
        -10,
        -10,
        -10,
        -8.01,
        -8.01,
    ]


async def test_alerts_are_listed_by_when_they_were_open_with_their_evidence(elm, get):
    elm.learn().raise_alert("first").clear_alert().watch(2).raise_alert("second")
    page = await get(f"{ELM}/alerts?limit=1")
    rest = await get(f"{ELM}/alerts{page['next']}")
    assert (page["alerts"][0]["key"], rest["alerts"][0]["key"], rest["next"]) == ("second", "first", None)
    assert rest["alerts"][0]["evidence"] == [start(6), start(7), start(8)]
    assert (await get(f"{ELM}/alerts?from={start(10)}&to={start(12)}"))["alerts"] == []
    assert len((await get(f"{ELM}/alerts?from={start(40)}"))["alerts"]) == 1


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/stacks?from=yesterday", 400, "from: 'yesterday' is not an ISO 8601 time"),
        ("/stacks?to=9999-01-01", 400, "out of range"),
        ("/stacks?from=2026-02-01&to=2026-01-01", 400, "from is not before to"),
        ("/stacks?limit=1001", 400, "from 1 to 1000"),
        ("/stacks?limit=-1", 400, "from 1 to 1000"),
        ("/stacks?order=up", 400, "newest, oldest"),
        ("/stacks?form=2026-01-01", 400, "takes from, to, limit, order"),
        ("/history?steps=501", 400, "from 1 to 500"),
        ("/stacks/2026-03-02T00:05:00Z", 404, "no stack starts at"),
        ("/stacks/2026-03-02T00:00:00Z/gather?source=XX.NO..Z", 404, "not one of this stack's channels"),
        ("/stacks/2026-03-02T00:00:00Z/gather?sum=day", 404, "no daily sum"),
        ("/alerts/none", 404, "no alert 'none'"),
        ("/alerts/none/report", 404, "no alert 'none'"),
        ("/geojson", 404, "give it a crs or an origin"),
        ("/traces", 404, "no samples have been stored"),
        ("-street", 404, "no site 'elm-street'"),
        ("/nothing", 404, "not found"),
    ],
)
async def test_a_wrong_request_is_told_what_to_mend(elm, get, path, status, words):
    elm.learn(1)
    assert words in (await get(ELM + path, status))["error"]


async def test_any_name_that_a_site_may_have_can_be_asked_for(tmp_path):
    config = write_config(tmp_path, AWKWARD, "not-run-here")
    async with client_of(config, StoredSite(config, AWKWARD).learn(1).health()) as client:
        response = await client.get(URL(f"/api/v1/sites/{quote(AWKWARD, safe='')}", encoded=True))
        assert (await response.json())["name"] == AWKWARD
        assert len((await (await client.get("/api/v1/sites")).json())["sites"]) == 1
        assert (await client.get("/api/v1/sites/not-run-here")).status == 404


async def test_ready_means_that_every_source_is_connected(config, elm):
    down = elm.health(sources=(*elm.health().sources, SourceHealth("other", False, 0, None)))
    for health, status in (((), 503), ((down,), 503), ((elm.health(),), 200)):
        async with client_of(config, *health) as client:
            assert [(await client.get(path)).status for path in ("/healthz", "/readyz")] == [200, status]


async def test_only_the_page_files_are_served_and_an_unchanged_one_is_not_sent_again(config):
    async with client_of(config) as client:
        first = await client.get("/static/app.js", headers={"Accept-Encoding": "identity"})
        assert "hashchange" in await first.text()
        assert (
            await client.get("/static/app.js", headers={"If-None-Match": first.headers["ETag"]})
        ).status == 304
        assert (await client.get(URL("/static/..%2Fapp.py", encoded=True))).status == 404


async def test_a_token_guards_all_but_the_probes_and_follows_a_reload(tmp_path, elm):
    (tmp_path / "token").write_text(f"{TOKEN}\r\n")
    config = write_config(tmp_path, "elm", token={"file": "token"})
    basic = "Basic " + base64.b64encode(f"anyone:{TOKEN}".encode()).decode()
    async with client_of(config, elm.learn(1).health()) as client:

        async def status(path, authorization):
            response = await client.get(path, headers={"Authorization": authorization})
            assert TOKEN not in await response.text()
            return response.status

        for path in ("/", "/static/app.js", "/metrics", "/api/v1/sites", ELM, f"{ELM}/stacks"):
            assert {
                await status(path, wrong) for wrong in ("", "Bearer ", "Bearer wrong", "Basic é", TOKEN)
            } == {401}
            assert {await status(path, right) for right in (f"Bearer {TOKEN}", basic)} == {200}
        assert [await status(path, "") for path in ("/healthz", "/readyz")] == [200, 200]

        (tmp_path / "token").write_text(" ")
        with pytest.raises(InputError, match="blank"):
            reconfigure(client.app, config)
        assert await status(ELM, basic) == 200
        (tmp_path / "token").write_text("new")
        reconfigure(client.app, config)
        assert [await status(ELM, basic), await status(ELM, "Bearer new")] == [401, 200]


async def test_slow_readers_are_turned_away_and_hold_up_neither_probes_nor_metrics(config, elm, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(summaries, "sites", lambda _: {"waited": release.wait(60)})
    async with client_of(config, elm.health()) as client:
        asked = [asyncio.ensure_future(client.get("/api/v1/sites")) for _ in range(MOST_WAITING_REQUESTS + 1)]
        try:
            assert (await next(asyncio.as_completed(asked))).status == 503
            assert [(await client.get(path)).status for path in ("/healthz", "/metrics")] == [200, 200]
        finally:
            release.set()
        assert [each.status for each in await asyncio.gather(*asked)].count(200) == MOST_WAITING_REQUESTS


def test_the_manual_lists_exactly_the_routes(config):
    manual = (Path(__file__).parents[3] / "docs/api.md").read_text()
    routes = {resource.canonical for resource in make_app(config, list).router.resources()}
    assert set(
        re.findall(r"^\| `(/[^`]*)` \|", manual.replace("`…", "`/api/v1/sites/{site}"), re.MULTILINE)
    ) == routes - {"/static/{name}"}
