"""The web server that all three commands share: the guard, the static files, status and metrics."""

import asyncio
import contextlib
import json
import logging
import os
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Sequence
from importlib.resources import files

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler
from prometheus_client.exposition import choose_encoder

from layercast.dashboard.access import Access
from layercast.dashboard.feed import Feed
from layercast.dashboard.metrics import Status, registry_of
from layercast_common.errors import LayercastError
from layercast_receiver.io.pipeline import Pipeline

STATUS_VERSION = 1
_TICK = 0.25
_RECEIVERS_PER_TICK = 100
_MAX_BODY_BYTES = 4096
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; media-src blob:; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}

# aiohttp logs a traceback for each request that is not HTTP, such as https:// typed for http://.
_http_log = logging.getLogger("layercast.dashboard.http")
_http_log.addFilter(lambda record: not _is_clients_fault(record))


class Site(ABC):
    """What one command shows."""

    page: str
    has_controls = False

    def __init__(self, tiles: Sequence[Pipeline] = ()) -> None:
        self.feed = Feed(tiles)

    @abstractmethod
    def describe(self) -> Status: ...

    @abstractmethod
    def sample(self, now: float) -> None:
        """Called a few times a second, for figures that are averages over time."""

    def routes(self) -> list[web.RouteDef]:
        return []

    def status(self) -> Status:
        pages = {"open": self.feed.viewers, "messages_dropped": self.feed.dropped}
        return {"version": STATUS_VERSION, **self.describe(), "pages": pages}


def refusal(status: int, reason: str) -> web.Response:
    return web.json_response({"error": reason}, status=status)


@contextlib.asynccontextmanager
async def serve(site: Site, access: Access) -> AsyncIterator[str]:
    """Serve on the running loop, and yield the page's address."""
    runner = web.AppRunner(
        _application(site, access), access_log=None, logger=_http_log, shutdown_timeout=0.25
    )
    await runner.setup()
    ticker = asyncio.create_task(_tick(site))
    ended = False
    try:
        await _listen(runner, access)
        yield access.listen.url(runner.addresses[0][1])
        ended = True
    except asyncio.CancelledError:
        ended = True  # Ctrl-C is the usual end of a live stream.
        raise
    finally:
        ticker.cancel()
        await site.feed.close(ended=ended)
        await runner.cleanup()


async def _listen(runner: web.AppRunner, access: Access) -> None:
    host, port = access.listen.host, access.listen.port
    try:
        await web.TCPSite(runner, host, port).start()
    except OSError as error:
        cause = os.strerror(error.errno).lower() if error.errno else "not an address of this machine"
        raise LayercastError(
            f"cannot serve the page on {host} port {port}: {cause}; choose another, or 0 for any free port"
        ) from error


async def _tick(site: Site) -> None:
    loop = asyncio.get_running_loop()
    while True:
        site.sample(loop.time())
        audience = 0
        if site.feed.viewers:
            status = site.status()
            audience = len(status.get("receivers", ()))
            for_pages = {"type": "status", "time": loop.time(), "has_video": bool(site.feed.tiles)}
            site.feed.publish(json.dumps(for_pages | status))
        # A larger audience is described less often, so that the cost stays level.
        await asyncio.sleep(_TICK * max(1, min(8, audience / _RECEIVERS_PER_TICK)))


def _application(site: Site, access: Access) -> web.Application:
    static = {file.name: file.read_bytes() for file in files(__package__).joinpath("static").iterdir()}

    def may_steer(request: web.Request) -> bool:
        """Where there are no controls, nobody is asked for a token."""
        return not site.has_controls or access.may_steer(request.headers.get("Authorization", ""))

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        host = request.headers.get("Host", "")
        if not access.knows_host(host):
            return refusal(403, "unknown host name; use the IP address, or start with --allow-host NAME")
        if not access.is_own_origin(request.headers.get("Origin"), host):
            return refusal(403, "requests from other sites are refused; open the page itself")
        if request.method == "POST" and not may_steer(request):
            response = refusal(401, "the controls need the token; use the link printed at the start")
            response.headers["WWW-Authenticate"] = "Bearer"
            return response
        return await handler(request)

    async def add_headers(_request: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)

    async def file(request: web.Request) -> web.Response:
        name = request.match_info.get("name", site.page)
        kind = _TYPES.get(name.rpartition(".")[2])
        if name not in static or kind is None:
            raise web.HTTPNotFound
        return web.Response(body=static[name], content_type=kind, charset="utf-8")

    async def status(_request: web.Request) -> web.Response:
        return web.json_response(site.status())

    async def permission(request: web.Request) -> web.Response:
        return web.json_response({"may_steer": may_steer(request)})

    async def metrics(request: web.Request) -> web.Response:
        encode, content_type = choose_encoder(request.headers.get("Accept", ""))
        body = await asyncio.to_thread(encode, registry_of(site.status()))
        return web.Response(body=body, headers={"Content-Type": content_type})

    app = web.Application(middlewares=[guard], client_max_size=_MAX_BODY_BYTES)
    app.on_response_prepare.append(add_headers)
    app.add_routes(
        [
            web.get("/", file),
            web.get("/api/status", status),
            web.get("/metrics", metrics),
            web.get("/page/feed", site.feed.handle),
            web.get("/page/permission", permission),
            web.get("/page/static/{name}", file),
            *site.routes(),
        ]
    )
    return app


def _is_clients_fault(record: logging.LogRecord) -> bool:
    error = record.exc_info[1] if record.exc_info else None
    return isinstance(error, HttpProcessingError | ConnectionError)
