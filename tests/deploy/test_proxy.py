"""The page and the API behind a real nginx, with the block that the manual gives."""

import contextlib
import json
import re
import subprocess
from pathlib import Path
from urllib.error import HTTPError
from urllib.parse import quote, urlencode
from urllib.request import Request

import pytest

from support.browsing import Page, chromium, fetch, serving
from support.station import wait_until
from support.stored_sites import AWKWARD, StoredSite, write_config
from vswatch.notify.notices import trial_notice

MANUAL = (Path(__file__).parents[2] / "docs/install.md").read_text()
(BLOCK,) = re.findall(r"^```nginx\n(.*?)^```", MANUAL, re.DOTALL | re.MULTILINE)
# nginx would merge the slashes of the third, and take the last for the road of the first.
NAMES = ("A1", AWKWARD, "A1//x/../y+z?#", "A1/road")


@contextlib.contextmanager
def nginx(executable, folder, servers):
    scratch = "".join(
        f"{kind}_temp_path {folder};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    blocks = "".join(f"server {{ listen 127.0.0.1:{port}; {block} }}" for port, block in servers.items())
    (folder / "nginx.conf").write_text(
        f"daemon off; master_process off; pid nginx.pid; events {{}} http {{ access_log off; {scratch} {blocks} }}"
    )
    with subprocess.Popen([executable, "-p", folder, "-c", "nginx.conf", "-e", "stderr"]) as process:
        try:
            wait_until(
                lambda: fetch(f"http://127.0.0.1:{min(servers)}/vswatch/healthz", timeout=30), 30, 0.02
            )
            yield
        finally:
            process.kill()


@pytest.fixture(scope="module")
def proxied(tmp_path_factory, program, free_port):
    """The manual's block on one port, and on that of public_url the same without its Host."""
    folder, manual, hostless = tmp_path_factory.mktemp("proxied"), free_port(), free_port()
    (folder / "operator").write_text("key")
    settings = {"operator_token": {"file": "operator"}, "public_url": f"http://roads.test:{hostless}/vswatch"}
    config = write_config(folder, *NAMES, **settings)
    sites = [StoredSite(config, name, spectra=False).learn().raise_alert() for name in NAMES]
    health = [site.health() for site in sites]
    with serving(config, lambda: health) as daemon:
        block = BLOCK.replace("http://127.0.0.1:9464", daemon)
        with nginx(
            program("nginx"), folder, {manual: block, hostless: re.sub("proxy_set_header .*", "", block)}
        ):
            yield config, manual, hostless


def ask(port, path, origin=None):
    """With an origin, it posts as a browser at roads.test does over plain HTTP."""
    headers = {"Host": f"roads.test:{port}", "Authorization": "Bearer key"} | (
        {"Origin": origin} if origin else {}
    )
    body = origin and b'{"comment": "Kim"}'
    try:
        response = fetch(
            Request(f"http://127.0.0.1:{port}/vswatch/api/v1/sites/{path}", body, headers), timeout=30
        )
    except HTTPError as refusal:
        response = refusal
    with response:
        return response.status, json.load(response)


@pytest.mark.parametrize("name", NAMES)
def test_any_site_is_reached_by_its_name_in_the_query(proxied, name):
    assert ask(proxied[1], f"-?{urlencode({'site': name})}")[1]["name"] == name


def test_a_slash_that_nginx_has_decoded_still_leads_to_its_site(proxied):
    port, site = proxied[1], quote(AWKWARD, safe="")
    assert ask(port, site)[1]["name"] == AWKWARD
    assert len(ask(port, f"{site}/stacks?limit=2")[1]["stacks"]) == 2
    assert ask(port, f"{site}/alerts/local-1/acknowledge", f"http://roads.test:{port}")[0] == 200
    assert [ask(port, path)[0] for path in (f"{site}/none", f"{site}x", f"{site}/baselines")] == [
        404,
        404,
        405,
    ]


def test_the_pages_own_actions_pass_with_or_without_host_and_other_sites_do_not(proxied):
    for port in proxied[1:]:
        origins = (f"http://roads.test:{port}", f"http://other.test:{port}", "null", "http://roads.test:x")
        assert [ask(port, "A1/alerts/local-1/acknowledge", each)[0] for each in origins] == [
            200,
            403,
            403,
            403,
        ]


def test_a_notices_link_opens_and_an_operator_acts_whatever_the_sites_name(proxied, program):
    config, manual, hostless = proxied
    with chromium(program("chromium"), program("chromedriver")) as browser:
        page, link = Page(browser), trial_notice(config, config.site(NAMES[2]), 0).link
        # A browser sends no Sec-Fetch-Site to this name, as it would to 127.0.0.1.
        page.open(f"{link.replace(f':{hostless}/', f':{manual}/')}/alerts/local-1")
        page.find("#comment").send_keys("Crew sent")
        page.find("#operator-token").send_keys("key")
        page.click("#acknowledge")
        page.says("#comments", "Crew sent")
    acknowledged = ask(manual, f"-/alerts/local-1?{urlencode({'site': NAMES[2]})}")[1]["acknowledgements"]
    assert [each["comment"] for each in acknowledged] == ["Crew sent"]
