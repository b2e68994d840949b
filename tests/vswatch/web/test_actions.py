"""What the HTTP side lets an operator do, and whom it turns away."""

import base64

import pytest

from support.browsing import client_of
from support.stored_sites import write_config
from vswatch.errors import InputError
from vswatch.health import SiteHealth
from vswatch.reports import monitoring
from vswatch.web.app import make_app, reconfigure

ELM = "/api/v1/sites/elm"
ACTIONS = ("/alerts/local-1/acknowledge", "/alerts/local-1/close", "/baselines")
WORKS = {
    "x_m": 16,
    "y_m": 0,
    "radius_m": 5,
    "from": "2026-03-02T10:00+09:00",
    "to": "2200-01-01",
    "comment": "Valve",
}
OPERATOR = {"Authorization": "Bearer operator"}


def configured(folder, **settings):
    for name in ("reader", "operator"):
        (folder / name).write_text(name)
    return write_config(
        folder, "elm", **{"token": {"file": "reader"}, "operator_token": {"file": "operator"}} | settings
    )


def stored(site):
    return [(row.ended, row.acknowledgements) for row in site.writer.alerts()], len(site.writer.baselines())


@pytest.fixture
async def client(tmp_path, elm):
    async with client_of(configured(tmp_path), elm.learn().raise_alert().health()) as client:
        yield client


async def post(client, path, headers=OPERATOR, **body):
    response = await client.post(ELM + path, headers=headers, **(body or {"json": {"comment": "Kim"}}))
    assert "WWW-Authenticate" not in response.headers
    return response.status, " ".join(map(str, (await response.json()).values()))


async def test_an_operator_acknowledges_closes_once_and_starts_a_baseline(client, elm):
    assert (await post(client, ACTIONS[0], json={"comment": "Crew\r\nsent"}))[0] == 200
    assert (await post(client, ACTIONS[1], json={"comment": "Grouted"}))[0] == 200
    status, error = await post(client, ACTIONS[1])
    assert (status, "already ended" in error) == (400, True)
    alert = await (await client.get(f"{ELM}/alerts/local-1", headers=OPERATOR)).json()
    assert (alert["ended"], alert["end_reason"]) == ("closed", "Grouted")
    assert alert["acknowledgements"][0]["comment"] == "Crew sent"
    assert (await post(client, ACTIONS[2]))[0] == 200
    started = elm.writer.baseline_for()
    assert (started.id, started.cause, started.since_ns, started.comment) == (2, "started", elm.end_ns, "Kim")


async def test_only_an_operator_declares_and_changes_works_and_a_wrong_field_is_named(client, elm):
    assert (await post(client, "/works", {"Authorization": "Bearer reader"}, json=WORKS))[0] == 403
    for wrong in (
        {"radius_m": "wide"},
        {"x_m": None},
        {"y_m": True},
        {"to": 5},
        {"comment": " "},
        {"key": "a"},
    ):
        status, error = await post(client, "/works", json=WORKS | wrong)
        assert (status, "send JSON" in error or next(iter(wrong)) in error) == (400, True)
    assert elm.writer.works() == []
    assert "Alert local-1 was raised within them" in (await post(client, "/works", json=WORKS))[1]
    path = "/works/works-20260302-1"
    assert (await post(client, f"{path}/extend", json={"to": "2201-01-01", "comment": "Rain"}))[0] == 200
    verbs = ("2/end", "/end", "/end", "/cancel", "/cancel")
    assert [(await post(client, path + verb))[0] for verb in verbs] == [404, 200, 400, 200, 400]
    (listed,) = (await (await client.get(f"{ELM}/works", headers=OPERATOR)).json())["works"]
    assert (listed["state"], listed["from"]) == ("cancelled", "2026-03-02T01:00:00Z")
    assert [step["comment"] for step in listed["history"]] == ["", "Rain", "Kim", "Kim"]


@pytest.mark.parametrize(
    ("headers", "words"),
    [
        ({}, "not the operator's token"),
        ({"Authorization": "Bearer reader"}, "not the operator's token"),
        ({"Authorization": "Basic " + base64.b64encode(b"kim:operator").decode()}, "as a bearer token"),
        (OPERATOR | {"Sec-Fetch-Site": "cross-site"}, "another site"),
        (OPERATOR | {"Sec-Fetch-Site": "same-site"}, "another site"),
        (OPERATOR | {"Origin": "http://127.0.0.1:1"}, "another site"),
        (OPERATOR | {"Origin": "null"}, "another site"),
    ],
)
async def test_nobody_else_changes_anything(client, elm, headers, words):
    before = stored(elm)
    for path in ACTIONS:
        status, error = await post(client, path, headers)
        assert (status, words in error) == (403, True)
    assert stored(elm) == before


async def test_the_pages_own_requests_pass_directly_and_through_a_proxy(client):
    for headers in (
        {"Origin": f"http://{client.host}:{client.port}"},
        {"Origin": "https://roads.example", "Sec-Fetch-Site": "same-origin"},
    ):
        assert (await post(client, ACTIONS[0], OPERATOR | headers))[0] == 200


async def test_only_a_post_acts(client, elm):
    assert {route.method for route in client.app.router.routes()} == {"GET", "HEAD", "POST"}
    assert {(await client.get(ELM + path, headers=OPERATOR)).status for path in ACTIONS} == {405}


async def test_a_wrong_body_is_told_what_to_mend_and_stores_nothing(client, elm):
    before = stored(elm)
    for body, expected, words in (
        (b"comment=Kim", 400, "send JSON"),
        (b"\xff", 400, "send JSON"),
        (b"[" * 100_000, 400, "send JSON"),
        (b'{"comment": 1}', 400, "send JSON"),
        (b'{"comment": "", "from": "2026-01-01"}', 400, "send JSON"),
        (b'{"comment": "\\ud800"}', 400, "not UTF-8"),
        (b'{"comment": "%s"}' % (b"a" * 10_001), 400, "shorten it"),
        (b" " * 200_000, 413, "too large"),
    ):
        for path in ACTIONS:
            status, error = await post(client, path, data=body)
            assert (status, words in error) == (expected, True)
    assert stored(elm) == before


async def test_an_action_makes_no_store_where_there_is_none(tmp_path):
    config = configured(tmp_path)
    async with client_of(config, SiteHealth("elm")) as client:
        assert [(await post(client, path))[0] for path in ACTIONS] == [404, 404, 400]
    assert not config.data_dir.exists()


async def test_actions_are_off_without_their_token_and_follow_a_reload(client, tmp_path):
    reconfigure(client.app, configured(tmp_path, token=None, operator_token=None))
    assert not (await (await client.get(ELM)).json())["actions_enabled"]
    for headers in ({}, {"Authorization": "Bearer "}, OPERATOR):
        status, error = await post(client, ACTIONS[0], headers)
        assert (status, "set operator_token" in error) == (403, True)
    reconfigure(client.app, configured(tmp_path, token=None))
    assert [(await post(client, ACTIONS[0], headers))[0] for headers in ({}, OPERATOR)] == [403, 200]


def test_the_token_that_reads_cannot_be_the_operators(tmp_path):
    with pytest.raises(InputError, match="must stay read-only"):
        make_app(configured(tmp_path, operator_token={"file": "reader"}), list)


async def test_with_a_list_only_its_hosts_are_answered_but_the_probes_always(tmp_path, elm):
    async def statuses(host):
        paths = ("/", "/metrics", ELM, "/healthz", "/readyz")
        return [(await client.get(path, headers={"Host": host})).status for path in paths]

    async with client_of(write_config(tmp_path, "elm"), elm.health()) as client:
        assert await statuses("other.example") == [200] * 5
        reconfigure(client.app, write_config(tmp_path, "elm", allowed_hosts=["Roads.example", "::1"]))
        for host in ("roads.example", "ROADS.example.:9464", "[::1]:9464", "[0:0:0:0:0:0:0:1]"):
            assert await statuses(host) == [200] * 5
        for host in ("other.example", "roads.example.other.example", "127.0.0.1:9464", "[::1", ""):
            assert await statuses(host) == [403, 403, 403, 200, 200]
        assert "add it to allowed_hosts" in await (await client.get(ELM)).text()
        named = {"allowed_hosts": ["localhost"], "public_url": "https://Proxy.example:8443/vswatch"}
        reconfigure(client.app, write_config(tmp_path, "elm", **named))
        assert await statuses("proxy.example") == [200] * 5


async def test_only_a_page_that_can_act_refuses_to_be_framed(client, tmp_path):
    assert "frame-ancestors 'self'" in (await client.get("/")).headers["Content-Security-Policy"]
    reconfigure(client.app, write_config(tmp_path, "elm"))
    assert "frame-ancestors" not in (await client.get("/")).headers["Content-Security-Policy"]


async def test_a_reader_downloads_the_report_of_an_alert_or_a_period(client, monkeypatch):
    for pictures in ("_change_pictures", "_site_pictures"):
        monkeypatch.setattr(monitoring, pictures, lambda *_: ())
    for path, name, words in (
        ("/alerts/local-1/report", "elm-local-1.html", "Ground alert: elm"),
        ("/report?to=2026-03-02T01:00:00Z", "elm-report.html", "Not compared"),
    ):
        response = await client.get(ELM + path, headers={"Authorization": "Bearer reader"})
        assert (response.content_disposition.type, response.content_disposition.filename) == (
            "attachment",
            name,
        )
        assert words in await response.text()
