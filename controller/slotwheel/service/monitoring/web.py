"""`serve --http`: the report's page over the running controller, read-only."""

import asyncio
import json
import time
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager
from ssl import SSLContext
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from slotwheel.model import InputError, SlotwheelError
from slotwheel.report.facts import Facts
from slotwheel.report.page import render
from slotwheel.service.monitoring.trend import Trend
from slotwheel.service.monitoring.web_facts import LiveFacts
from slotwheel.service.views import Snapshot
from slotwheel_agent.addresses import is_loopback

_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}
# However many people watch, the page takes about one part in this many of the controller's time.
_REST_FACTOR = 10
_SHUTDOWN_SECONDS = 1


class _Viewer:
    def __init__(self, snapshot: Callable[[], Snapshot | str], trend: Trend) -> None:
        self._snapshot = snapshot
        self._trend = trend
        self._facts = LiveFacts()
        self._lock = asyncio.Lock()
        self._taken = self._fresh_until = float("-inf")
        self._shown: Facts = {}
        self._page = self._json = b""

    async def page(self, _request: web.Request) -> web.Response:
        await self._refresh()
        async with self._lock:
            self._page = (
                self._page or (await asyncio.to_thread(render, "Controller", self._shown)).encode()
            )
        return web.Response(body=self._page, content_type="text/html", charset="utf-8")

    async def facts(self, _request: web.Request) -> web.Response:
        await self._refresh()
        # The page adds this to its own wait, so it need not trust either wall clock.
        age = {"Age": str(int(time.monotonic() - self._taken))}
        return web.Response(body=self._json, content_type="application/json", headers=age)

    async def _refresh(self) -> None:
        async with self._lock:
            started = time.monotonic()
            if started >= self._fresh_until:
                inputs = self._snapshot(), self._trend.late_slas(), self._trend.describe()
                # Off the event loop, so that the agents' streams never wait for it.
                seconds = await asyncio.to_thread(self._build, *inputs)
                self._taken, self._fresh_until = started, started + _REST_FACTOR * seconds

    def _build(self, now: Snapshot | str, late_slas: frozenset[str], trend: list[Facts]) -> float:
        """Returns the processor time that it took."""
        began = time.thread_time()
        facts: Facts = {"standby": now} if isinstance(now, str) else self._facts.of(now, late_slas)
        facts["trend"] = trend
        self._shown, self._page = facts, b""
        self._json = json.dumps(facts, separators=(",", ":")).encode()
        return time.thread_time() - began


@web.middleware
async def _loopback_names_only(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Another site can point its own name at loopback, and then read the page from a browser."""
    try:
        name = urlsplit("//" + request.headers.get("Host", "")).hostname
    except ValueError:
        name = None
    if name is None or not is_loopback(name):
        raise web.HTTPForbidden(text="This page answers only to localhost or a loopback address.\n")
    return await handler(request)


async def _add_headers(_request: web.Request, response: web.StreamResponse) -> None:
    response.headers.update(_HEADERS)


@asynccontextmanager
async def serving(
    snapshot: Callable[[], Snapshot | str],
    host: str,
    port: int,
    *,
    trend: Trend | None = None,
    insecure: bool = False,
    tls: SSLContext | None = None,
    routes: Iterable[web.RouteDef] = (),
    checks: Iterable[Middleware] = (),
) -> AsyncIterator[int]:
    """Serve the page, and any further `routes`, while the block runs. Yields the bound port.

    `snapshot` is called on the event loop. On a standby it gives the reason for not leading.
    Every request must pass `checks`.
    """
    if not (is_loopback(host) or tls or insecure):
        raise InputError(
            f"--http: {host} is beyond loopback, where anyone could read the page; "
            "pass --tls, or --insecure to serve it in plain text"
        )
    viewer = _Viewer(snapshot, trend or Trend(time.monotonic()))
    # With TLS, the browser itself refuses a name that is not the certificate's.
    names = [_loopback_names_only] if is_loopback(host) and not tls else []
    app = web.Application(middlewares=[*names, *checks])
    app.add_routes([web.get("/", viewer.page), web.get("/facts.json", viewer.facts), *routes])
    app.on_response_prepare.append(_add_headers)
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=_SHUTDOWN_SECONDS)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port, ssl_context=tls).start()
        except OSError as error:
            cause = error.strerror or error
            raise SlotwheelError(f"the page cannot listen on {host}:{port}: {cause}") from None
        yield runner.addresses[0][1]
    finally:
        await runner.cleanup()
