"""The page's verdicts in a terminal: from the daemon if it answers, and otherwise from the store."""

import http.client
import json
import logging
from contextlib import closing, suppress
from dataclasses import asdict

from rich.console import Console
from rich.table import Table
from rich.text import Text

from vswatch.archive.archive import Archive
from vswatch.config.model import split_address
from vswatch.config.settings import Config, SiteSettings
from vswatch.errors import InputError, StoreError
from vswatch.health import SiteHealth
from vswatch.store.history import SiteStatus
from vswatch.times import parse_time
from vswatch.views.condition import Verdict
from vswatch.views.documents import Json
from vswatch.views.status_cache import StatusCache
from vswatch.views.summaries import summary
from vswatch.views.wording import band_phrase, moment, unlisted_sentence
from vswatch.web.access import read_token

log = logging.getLogger(__name__)
PATIENCE_S = 10
_LOOPBACK = {"0.0.0.0": "127.0.0.1", "::": "::1"}
_STYLES = {
    "bold green": ("quiet", "ok"),
    "bold cyan": ("learning", "works"),
    "bold yellow": ("site-alert", "finding", "partial", "degraded"),
    "bold red": ("local-alert", "down", "unreadable"),
}


def print_status(config: Config) -> None:
    live, unasked = _ask_daemon(config)
    console = Console(highlight=False)
    with closing(StatusCache()) as statuses:
        for site in config.sites:
            console.print(Text(site.name, "bold underline"))
            # Without any health, the ground would be told as unwatched, since no daemon runs.
            stored = statuses.condition(config, site, SiteHealth(site.name) if unasked else None)
            lines = _lines(live.get(site.name) or summary(stored) | unasked)
            if stored.status:
                _add_measurements(lines, stored.status)
            if site.name not in live and not stored.store_problem and (ids := _unlisted(config, site)):
                lines.add_row("Table", Text(_printable(unlisted_sentence(ids))))
            console.print(lines)


def _ask_daemon(config: Config) -> tuple[dict[str, Json], Json]:
    """Its sites by name, and what replaces the store's word on a station if the daemon runs but may not be asked."""
    host, port = split_address(config.listen)
    try:
        token, lack = read_token(config), None
    except InputError as error:  # It may be only in the service's environment.
        token, lack = None, str(error)
    headers = {"Authorization": f"Bearer {token}".encode()} if token else {}
    for name in config.allowed_hosts[:1]:
        headers["Host"] = (f"[{name}]" if ":" in name else name).encode()
    try:
        with closing(http.client.HTTPConnection(_LOOPBACK.get(host, host), port, PATIENCE_S)) as connection:
            connection.request("GET", "/api/v1/sites", headers=headers)
            response = connection.getresponse()
            if response.status == 401 and lack:
                log.warning(
                    "The daemon at %s wants its token, so this is what the store holds.", config.listen
                )
                told = ("The daemon runs, but tells nothing without its token.", f"Here, {lack}.")
                return {}, {"station": asdict(Verdict("unknown", "Not known", told))}
            if response.status == 401:
                raise InputError(
                    f"the daemon at {config.listen} wants another token; use the one it runs with"
                )
            return {site["name"]: site for site in json.load(response)["sites"]}, {}
    except InputError:
        raise
    except (OSError, http.client.HTTPException, ValueError, LookupError, TypeError):
        log.warning("No vswatch answers at %s, so this is what the store holds.", config.listen)
        return {}, {}


def _lines(site: Json) -> Table:
    lines = Table.grid(padding=(0, 0, 0, 2), pad_edge=True)
    lines.add_column(style="dim", no_wrap=True)
    lines.add_column(overflow="fold")
    for subject in ("ground", "station"):
        verdict = site[subject]
        style = next((style for style, states in _STYLES.items() if verdict["state"] in states), "bold")
        told = _printable(" ".join(verdict["sentences"]))
        lines.add_row(subject.title(), Text.assemble((f"{verdict['headline']}. ", style), told))
    if stack := site["stack"]:
        dvv = "" if stack["dvv_percent"] is None else f", dv/v {stack['dvv_percent']:+.2f}%"
        ended = moment(parse_time(stack["end"]))
        lines.add_row("Stack", f"Ended {ended}: {stack['state']}, {stack['seconds_used']:.0f} s usable{dvv}")
    for alert in site["alerts"]:
        notes = alert["acknowledgements"]
        noted = f"acknowledged: {notes[-1]['comment']}" if notes else "not acknowledged"
        noted += "; held by roadworks" * alert.get("held", False)
        lines.add_row(
            "Alert",
            Text(_printable(f"{alert['key']}, raised {moment(parse_time(alert['raised']))}, {noted}")),
        )
    for works in site.get("works", ()):
        lines.add_row("Works", f"{works['key']}, {works['state']}, until {moment(parse_time(works['to']))}")
    for found in site.get("findings", ()):
        state = "dismissed" if found["dismissed"] else found["known"] or "unexplained"
        place = f"x {found['x_m']:.1f} m, y {found['y_m']:.1f} m"
        lines.add_row("Finding", Text(_printable(f"{found['key']}, at {place}: {state}")))
    return lines


def _add_measurements(lines: Table, status: SiteStatus) -> None:
    lines.add_row("Band", band_phrase(status.setup))
    if profile := status.profile:
        means = "".join(
            f", mean Vs to {mean.depth_m:g} m {mean.vs_mps:.0f} ± {mean.std_mps:.0f} m/s"
            for mean in profile.value.averages
        )
        found = f"At {moment(profile.stack.end_ns)}: seen to {profile.value.resolved_depth_m:.1f} m{means}."
        lines.add_row("Profile", Text(" ".join((found, *profile.value.notes))))
    elif reason := status.stack.curve_reason or status.stack.profile_reason:
        lines.add_row("Profile", Text(f"None: {reason}"))


def _unlisted(config: Config, site: SiteSettings) -> tuple[str, ...]:
    with (
        suppress(InputError, StoreError),
        Archive(config.folder(site.name), site.read_stations().ids, writable=False) as archive,
    ):
        return archive.unlisted()
    return ()


def _printable(text: str) -> str:
    """A comment or a server's message must not drive the terminal."""
    return "".join(sign if sign.isprintable() else " " for sign in text)
