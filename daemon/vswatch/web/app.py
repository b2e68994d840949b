"""The daemon's HTTP side: the page, its API, the metrics and the probes."""

import asyncio
import gzip
import json
import logging
from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import replace
from functools import partial
from urllib.parse import quote

from aiohttp import web
from aiohttp.typedefs import Handler

from surfwave.errors import NotMeasurableError
from vswatch.config.settings import Config
from vswatch.errors import InputError
from vswatch.health import SiteHealth
from vswatch.views import summaries
from vswatch.views.documents import Json
from vswatch.views.geojson import all_features
from vswatch.views.status_cache import StatusCache
from vswatch.web import routes
from vswatch.web.access import Access, RefusedError
from vswatch.web.actions import read_body
from vswatch.web.assets import find_asset
from vswatch.web.metrics import exposition, prepare
from vswatch.web.queries import NotFoundError, Query, fleet_report
from vswatch.web.request_queue import RequestQueue

log = logging.getLogger(__name__)

MOST_WAITING_EVIDENCE, MOST_WAITING_REPORTS = 16, 4
# The longest comment fits, however JSON escapes it.
LARGEST_BODY_BYTES = 128 * 1024
READ_AHEAD_EVERY_S = 0.5
_PROBES = ("/healthz", "/readyz")
_SITES = "/api/v1/sites/"
_SITE = _SITES + "{site:[^/]+}"
# This stands for the site that the query names. Proxies rewrite a path's slashes, and leave a query alone.
_IN_QUERY = "-"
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
    app = web.Application(middlewares=[service.guard], client_max_size=LARGEST_BODY_BYTES)
    app[_SERVICE] = service
    app.router.add_get("/", service.asset)
    app.router.add_get("/static/{name}", service.asset)
    app.router.add_get("/healthz", service.alive)
    app.router.add_get("/readyz", service.ready)
    app.router.add_get("/metrics", service.metrics)
    app.router.add_get("/api/v1/sites", service.sites)
    app.router.add_get("/api/v1/report", service.fleet_report)
    app.router.add_get("/api/v1/geojson", service.fleet_layer)
    app.router.add_get(_SITE, service.site)
    for table, queue in (
        (routes.RESULTS, service.reading),
        (routes.EVIDENCE, service.sampling),
        (routes.REPORTS, service.reporting),
    ):
        for path, (answer, parameters) in table.items():
            app.router.add_get(_SITE + path, service.route(answer, parameters, queue))
    for path, act in routes.ACTIONS.items():
        app.router.add_post(_SITE + path, service.action(act, routes.FIELDS.get(path, ())))
    app.on_response_prepare.append(_add_headers)
    app.cleanup_ctx.append(service.running)
    return app


def reconfigure(app: web.Application, config: Config) -> None:
    """Follow a reloaded configuration. If a token cannot be read, raise InputError and change nothing."""
    service = app[_SERVICE]
    service.config, service.access = config, Access.of(config)


class _Service:
    def __init__(self, config: Config, health: Callable[[], Sequence[SiteHealth]]) -> None:
        self.config, self.access, self._health = config, Access.of(config), health
        self._statuses = StatusCache()
        self.reading, self._scraping, self._acting = (
            RequestQueue("api", 2),
            RequestQueue("metrics"),
            RequestQueue("actions"),
        )
        self.sampling = RequestQueue("evidence", most_waiting=MOST_WAITING_EVIDENCE)
        self.reporting = RequestQueue("reports", most_waiting=MOST_WAITING_REPORTS)

    async def running(self, _: web.Application) -> AsyncIterator[None]:
        reading_ahead = asyncio.create_task(self._read_ahead())
        yield
        reading_ahead.cancel()
        for queue in (self.reading, self._scraping, self._acting, self.sampling, self.reporting):
            await asyncio.to_thread(queue.executor.shutdown, cancel_futures=True)
        self._statuses.close()

    async def _read_ahead(self) -> None:
        """Every site's results change at the same close, and one scrape would have to read them all."""

        def read(config: Config, health: Sequence[SiteHealth]) -> None:
            prepare(self._statuses.conditions(config, health))

        loop = asyncio.get_running_loop()
        while True:
            await asyncio.sleep(READ_AHEAD_EVERY_S)
            if len(self.config.sites) > 1:
                await loop.run_in_executor(self._scraping.executor, read, self.config, self._health())

    @web.middleware
    async def guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            if request.path not in _PROBES:
                self.access.check(request)
            if isinstance(request.match_info.http_exception, web.HTTPNotFound):
                handler = await self._past_decoded_slash(request) or handler
            return await handler(request)
        except RefusedError as error:
            return _error(error.status, str(error))
        except web.HTTPError as error:
            return _error(error.status, error.reason.lower())
        except InputError as error:
            return _error(400, str(error))
        except (NotFoundError, NotMeasurableError) as error:
            return _error(404, str(error))
        except Exception:
            log.exception("%s cannot be answered", request.rel_url.raw_path)
            failed = "the action failed" if request.method == "POST" else "the results cannot be read"
            return _error(500, f"{failed}; the log has the cause")

    async def _past_decoded_slash(self, request: web.Request) -> Handler | None:
        """The route that was meant, where a proxy has turned the %2F of a site's name into a slash."""
        names = [
            site.name for site in self.config.sites if f"{request.path}/".startswith(f"{_SITES}{site.name}/")
        ]
        if not names:
            return None
        name = max(names, key=len)
        path = _SITES + quote(name, safe="") + quote(request.path.removeprefix(_SITES + name))
        meant = await request.app.router.resolve(
            request.clone(rel_url=request.rel_url.with_path(path, encoded=True))
        )
        request.match_info.update(meant)
        return meant.handler

    async def alive(self, _: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def ready(self, _: web.Request) -> web.Response:
        health, visited = self._health(), {site.name for site in self.config.sites if not site.sources}
        if health and all(site.ready or (site.name in visited and not site.sources) for site in health):
            return web.Response(text="ok\n")
        return web.Response(status=503, text="a source is not connected\n")

    async def metrics(self, request: web.Request) -> web.Response:
        config, health = self.config, self._health()
        return await self._scraping.run(
            lambda: _response(
                request, exposition(self._statuses.conditions(config, health)), "text/plain; version=0.0.4"
            )
        )

    async def asset(self, request: web.Request) -> web.Response:
        asset = await self.reading.run(lambda: find_asset(request.match_info.get("name", "index.html")))
        if asset is None:
            raise web.HTTPNotFound
        headers = {"ETag": f'W/"{asset.etag}"', "Vary": "Accept-Encoding"}
        if any(tag.value == asset.etag for tag in request.if_none_match or ()):
            return web.Response(status=304, headers=headers)
        if _takes_gzip(request):
            body, headers["Content-Encoding"] = asset.gzipped, "gzip"
        else:
            body = await self.reading.run(lambda: gzip.decompress(asset.gzipped))
        return web.Response(body=body, content_type=asset.content_type, charset="utf-8", headers=headers)

    async def sites(self, request: web.Request) -> web.Response:
        config, health = self.config, self._health()
        return await self.reading.run(
            lambda: _json(request, summaries.sites(self._statuses.conditions(config, health)))
        )

    async def fleet_report(self, request: web.Request) -> web.Response:
        config, parameters = self._running(self._health()), _known(dict(request.query), ("from", "to"))
        return await self.reporting.run(
            lambda: _report(request, "all-sites", fleet_report(config, parameters))
        )

    async def fleet_layer(self, request: web.Request) -> web.Response:
        _known(dict(request.query), ())
        config = self._running(health := self._health())
        return await self.reporting.run(lambda: _json(request, all_features(config, health)))

    def _running(self, health: Sequence[SiteHealth]) -> Config:
        """The daemon may run only some of the configuration's sites."""
        names = {each.name for each in health}
        return self.config.model_copy(
            update={"sites": tuple(s for s in self.config.sites if s.name in names)}
        )

    async def site(self, request: web.Request) -> web.Response:
        query = self._query(request, ())

        def respond() -> web.Response:
            found = summaries.site(query.condition())
            return _json(request, found | {"actions_enabled": query.config.operator_token is not None})

        return await self.reading.run(respond)

    def route(
        self, answer: Callable[[Query], Json | str], parameters: Sequence[str], queue: RequestQueue
    ) -> Handler:
        def respond(request: web.Request, query: Query) -> web.Response:
            found = answer(query)
            name = f"{query.site.name}-{query.parameters.get('key', 'report')}"
            return _report(request, name, found) if isinstance(found, str) else _json(request, found)

        async def handle(request: web.Request) -> web.Response:
            query = self._query(request, parameters)
            return await queue.run(lambda: respond(request, query))

        return handle

    def action(self, act: Callable[[Query, str], Json], fields: Sequence[str]) -> Handler:
        async def handle(request: web.Request) -> web.Response:
            query, (comment, given) = self._query(request, ()), read_body(await request.read(), fields)
            query = replace(query, parameters={**query.parameters, **given})
            done = await self._acting.run(lambda: act(query, comment))
            log.info("%s: an operator at %s: %s", request.rel_url.raw_path, request.remote, done["done"])
            return _json(request, done)

        return handle

    def _query(self, request: web.Request, known: Sequence[str]) -> Query:
        config, name, parameters = self.config, request.match_info["site"], dict(request.query)
        if name == _IN_QUERY:
            name = parameters.pop("site", name)
        site = next((site for site in config.sites if site.name == name), None)
        health = next((each for each in self._health() if each.name == name), None)
        if site is None or health is None:
            raise NotFoundError(f"there is no site {name[:200]!r}")
        condition = partial(self._statuses.condition, config, site, health)
        return Query(config, site, {**_known(parameters, known), **request.match_info}, condition)


_SERVICE = web.AppKey("service", _Service)


def _known(parameters: dict[str, str], known: Sequence[str]) -> dict[str, str]:
    for parameter in parameters:
        if parameter not in known:
            takes = ", ".join(known) or "none"
            raise InputError(f"{parameter[:20]!r} is not a parameter here; this route takes {takes}")
    return parameters


def _takes_gzip(request: web.Request) -> bool:
    return "gzip" in request.headers.get("Accept-Encoding", "")


def _response(request: web.Request, body: bytes, content_type: str) -> web.Response:
    headers = {"Content-Type": f"{content_type}; charset=utf-8", "Vary": "Accept-Encoding"}
    if _takes_gzip(request):
        body, headers["Content-Encoding"] = gzip.compress(body, 1), "gzip"
    return web.Response(body=body, headers=headers)


def _json(request: web.Request, document: Json) -> web.Response:
    text = json.dumps(document, allow_nan=False, separators=(",", ":"))
    return _response(request, text.encode(), "application/json")


def _report(request: web.Request, name: str, html: str) -> web.Response:
    response = _response(request, html.encode(), "text/html")
    response.headers["Content-Disposition"] = f"attachment; filename*=UTF-8''{quote(name, safe='')}.html"
    return response


def _error(status: int, message: str) -> web.Response:
    asking = {"WWW-Authenticate": 'Basic realm="vswatch", charset="UTF-8"'} if status == 401 else None
    return web.json_response({"error": message}, status=status, headers=asking)


async def _add_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)
    if request.app[_SERVICE].access.operator_token:
        # Another site could lay its own page over the buttons. One that only shows may be embedded.
        response.headers["Content-Security-Policy"] += "; frame-ancestors 'self'"
