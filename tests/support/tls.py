"""A controller behind mutual TLS on the test's event loop, and those who call it."""

import asyncio
import ssl
from contextlib import AsyncExitStack, asynccontextmanager
from types import SimpleNamespace

from aiohttp import ClientSession, TCPConnector

from slotwheel.service import Client, Guard, Security, Tls
from slotwheel.service.api.server import running
from slotwheel.service.monitoring.counters import EventMetrics
from slotwheel.service.monitoring.endpoint import monitoring
from tests.support.service import agents
from tests.support.simulation.scenarios import tree


@asynccontextmanager
async def secured(ca, nodes=()):
    guard, home = Guard(ca / "controller.pem"), ca.parent
    async with AsyncExitStack() as stack:
        enter = stack.enter_async_context
        server = await enter(
            running(tree(), home / "s", "127.0.0.1:0", security=guard, authorize=guard.authorize)
        )
        for node in nodes:
            security = Tls(ca / f"agent-{node}.pem")
            await enter(agents(server.address, home, [node], security=security))
        page = monitoring(server.service, "127.0.0.1:0", EventMetrics(), guard, insecure=False)
        url = await enter(page)
        yield SimpleNamespace(address=server.address, service=server.service, url=url, guard=guard)


async def call(server, identity, method="status", *arguments):
    with Client(server.address, security=Tls(identity) if identity else Security()) as client:
        return await asyncio.to_thread(getattr(client, method), *arguments)


def in_sync(server, node):
    return next(a.in_sync for a in server.service.status().agents if a.node == node)


def browser(ca, identity=None):
    context = ssl.create_default_context(cafile=ca / "ca.crt")
    if identity:
        context.load_cert_chain(identity)
    return ClientSession(connector=TCPConnector(ssl=context))


async def get(session, url):
    async with session.get(url) as reply:
        return reply.status, await reply.text()


def append(path, other):
    path.write_bytes(path.read_bytes() + other.read_bytes())


def reasons(caplog, event):
    return [record.facts["reason"] for record in caplog.records if record.msg == event]
