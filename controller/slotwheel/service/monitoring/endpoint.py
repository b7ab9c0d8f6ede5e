"""What `serve --http` serves: the live page and `/metrics`, behind TLS if the controller is."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web

from slotwheel.service.monitoring.counters import EventMetrics
from slotwheel.service.monitoring.metrics import Exporter
from slotwheel.service.monitoring.sampler import Sampler
from slotwheel.service.monitoring.web import serving
from slotwheel.service.security.guard import Guard
from slotwheel.service.security.page import readers_only
from slotwheel.service.service import Service
from slotwheel_agent.addresses import join_address, split_address

_METRICS_TYPE = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}


@asynccontextmanager
async def monitoring(
    service: Service, address: str, events: EventMetrics, guard: Guard | None, *, insecure: bool
) -> AsyncIterator[str]:
    """Yields the page's URL."""
    host, port = split_address(address)
    sampler = Sampler(service)
    exporter = Exporter(sampler, events, guard)

    async def metrics(_request: web.Request) -> web.Response:
        return web.Response(body=await exporter.scrape(), headers=_METRICS_TYPE)

    async with serving(
        sampler.snapshot,
        host,
        port,
        trend=sampler.trend,
        insecure=insecure,
        tls=guard.web_context() if guard else None,
        routes=[web.get("/metrics", metrics)],
        checks=[readers_only(guard)] if guard else [],
    ) as bound:
        sampling = asyncio.create_task(sampler.run())
        try:
            yield f"{'https' if guard else 'http'}://{join_address(host, bound)}"
        finally:
            sampling.cancel()
