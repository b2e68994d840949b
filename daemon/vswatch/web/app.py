"""The daemon's HTTP side: the page, its API, the metrics and the probes. Nothing here changes state."""

import asyncio
import gzip
import json
import logging
from collections.abc import AsyncIterator, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from aiohttp import web
from aiohttp.typedefs import Handler

from surfwave.errors import NotMeasurableError
from vswatch.config.settings import Config
from vswatch.errors import InputError
from vswatch.health import SiteHealth
from vswatch.web import alert_queries, queries
from vswatch.web.access import admits, read_token
from vswatch.web.assets import find_asset
from vswatch.web.documents import Json
from vswatch.web.metrics import exposition, prepare
from vswatch.web.queries import NotFoundError, Query
from vswatch.web.standings import Standings

T = TypeVar("T")
log = logging.getLogger(__name__)

MOST_WAITING_REQUESTS = 64
READ_AHEAD_EVERY_S = 0.5
_PROBES = ("/healthz", "/readyz")
_SITE = "/api/v1/sites/{site:[^/]+}"
_SITE_ROUTES: dict[str, tuple[Callable[[Query], Json], tuple[str, ...]]] = {
    "/stacks": (queries.stacks, ("from", "to", "limit", "order")),
    "/stacks/{start}": (queries.stack, ()),
    "/stacks/{start}/gather": (queries.gather, ("source", "sum")),
    "/road": (queries.road, ("from", "to")),
    "/road/sensitivity": (queries.road_sensitivity, ()),
    "/history": (queries.history, ("from", "to", "steps")),
    "/alerts": (alert_queries.alerts, ("from", "to", "limit", "offset")),
}
_HEADERS = {
    # The charts set styles inline, and draw heat maps as data: images.
    "Content-Security-Policy": (
        "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; base-uri 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "private, no-cache",
    "Server": "vswatch",
}


def make_app(config: Config, health: Callable[[], Sequence[SiteHealth]]) -> web.Application:
    """Serve the sites that `health` lists. It is called on the event loop, for each request."""
    service = _Service(config, health)
    app = web.Application(middlewares=[service.guard])
    app[_SERVICE] = service
    app.router.add_get("/", service.asset)
    app.router.add_get("/static/{name}", service.asset)
    app.router.add_get("/healthz", service.alive)
    app.router.add_get("/readyz", service.ready)
    app.router.add_get("/metrics", service.metrics)
    app.router.add_get("/api/v1/sites", service.sites)
    app.router.add_get(_SITE, service.site)
    for path, (answer, parameters) in _SITE_ROUTES.items():
        app.router.add_get(_SITE + path, service.route(answer, parameters))
    app.on_response_prepare.append(_add_headers)
    app.cleanup_ctx.append(service.running)
    return app


def reconfigure(app: web.Application, config: Config) -> None:
    """Follow a reloaded configuration. If its token cannot be read, raise InputError and change nothing."""
    service = app[_SERVICE]
    service.config, service.token = config, read_token(config)


class _Lane:
    """A thread of its own with a bounded queue, so that no reader holds up a scrape or the archive."""

    def __init__(self, name: str, threads: int) -> None:
        self.executor = ThreadPoolExecutor(threads, name)
        self._waiting = 0

    async def run(self, work: Callable[[], T]) -> T:
        if self._waiting >= MOST_WAITING_REQUESTS:
            raise web.HTTPServiceUnavailable(reason="too many requests are waiting; try again")
        self._waiting += 1
        try:
            return await asyncio.get_running_loop().run_in_executor(self.executor, work)
        finally:
            self._waiting -= 1


class _Service:
    def __init__(self, config: Config, health: Callable[[], Sequence[SiteHealth]]) -> None:
        self.config, self.token, self._health = config, read_token(config), health
        self._standings = Standings()
        self._reading, self._scraping = _Lane("api", 2), _Lane("metrics", 1)

    async def running(self, _: web.Application) -> AsyncIterator[None]:
        reading_ahead = asyncio.create_task(self._read_ahead())
        yield
        reading_ahead.cancel()
        for lane in (self._reading, self._scraping):
            await asyncio.to_thread(lane.executor.shutdown, cancel_futures=True)
        self._standings.close()

    async def _read_ahead(self) -> None:
        """Every site's results change at the same close, and one scrape would have to read them all."""

        def read(config: Config, health: Sequence[SiteHealth]) -> None:
            prepare(self._standings.conditions(config, health))

        loop = asyncio.get_running_loop()
        while True:
            await asyncio.sleep(READ_AHEAD_EVERY_S)
            if len(self.config.sites) > 1:
                await loop.run_in_executor(self._scraping.executor, read, self.config, self._health())

    @web.middleware
    async def guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path not in _PROBES and not admits(self.token, request.headers.get("Authorization", "")):
            refusal = _error(401, "give the token, as a bearer token or as the password of any user")
            refusal.headers["WWW-Authenticate"] = 'Basic realm="vswatch", charset="UTF-8"'
            return refusal
        try:
            return await handler(request)
        except web.HTTPError as error:
            return _error(error.status, error.reason.lower())
        except InputError as error:
            return _error(400, str(error))
        except (NotFoundError, NotMeasurableError) as error:
            return _error(404, str(error))
        except Exception:
            log.exception("%s cannot be answered", request.rel_url.raw_path)
            return _error(500, "the results cannot be read; the log has the cause")

    async def alive(self, _: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def ready(self, _: web.Request) -> web.Response:
        health = self._health()
        if health and all(site.ready for site in health):
            return web.Response(text="ok\n")
        return web.Response(status=503, text="a source is not connected\n")

    async def metrics(self, request: web.Request) -> web.Response:
        config, health = self.config, self._health()
        return await self._scraping.run(
            lambda: _response(
                request, exposition(self._standings.conditions(config, health)), "text/plain; version=0.0.4"
            )
        )

    async def asset(self, request: web.Request) -> web.Response:
        asset = await self._reading.run(lambda: find_asset(request.match_info.get("name", "index.html")))
        if asset is None:
            raise web.HTTPNotFound
        headers = {"ETag": f'W/"{asset.etag}"', "Vary": "Accept-Encoding"}
        if any(tag.value == asset.etag for tag in request.if_none_match or ()):
            return web.Response(status=304, headers=headers)
        if _takes_gzip(request):
            body, headers["Content-Encoding"] = asset.gzipped, "gzip"
        else:
            body = await self._reading.run(lambda: gzip.decompress(asset.gzipped))
        return web.Response(body=body, content_type=asset.content_type, charset="utf-8", headers=headers)

    async def sites(self, request: web.Request) -> web.Response:
        config, health = self.config, self._health()
        return await self._json(request, lambda: queries.sites(self._standings.conditions(config, health)))

    async def site(self, request: web.Request) -> web.Response:
        query = self._query(request, ())
        health = next(each for each in self._health() if each.name == query.site.name)
        return await self._json(
            request, lambda: queries.site(self._standings.condition(query.config, query.site, health))
        )

    def route(self, answer: Callable[[Query], Json], parameters: Sequence[str]) -> Handler:
        async def handle(request: web.Request) -> web.Response:
            query = self._query(request, parameters)
            return await self._json(request, lambda: answer(query))

        return handle

    def _query(self, request: web.Request, known: Sequence[str]) -> Query:
        config, name = self.config, request.match_info["site"]
        site = next((site for site in config.sites if site.name == name), None)
        if site is None or all(each.name != name for each in self._health()):
            raise NotFoundError(f"there is no site {name[:200]!r}")
        for parameter in request.query:
            if parameter not in known:
                takes = ", ".join(known) or "none"
                raise InputError(f"{parameter[:20]!r} is not a parameter here; this route takes {takes}")
        return Query(config, site, {**request.query, **request.match_info})

    async def _json(self, request: web.Request, answer: Callable[[], Json]) -> web.Response:
        def respond() -> web.Response:
            text = json.dumps(answer(), allow_nan=False, separators=(",", ":"))
            return _response(request, text.encode(), "application/json")

        return await self._reading.run(respond)


_SERVICE = web.AppKey("service", _Service)


def _takes_gzip(request: web.Request) -> bool:
    return "gzip" in request.headers.get("Accept-Encoding", "")


def _response(request: web.Request, body: bytes, content_type: str) -> web.Response:
    headers = {"Content-Type": f"{content_type}; charset=utf-8", "Vary": "Accept-Encoding"}
    if _takes_gzip(request):
        body, headers["Content-Encoding"] = gzip.compress(body, 1), "gzip"
    return web.Response(body=body, headers=headers)


def _error(status: int, message: str) -> web.Response:
    return web.json_response({"error": message}, status=status)


async def _add_headers(_: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
