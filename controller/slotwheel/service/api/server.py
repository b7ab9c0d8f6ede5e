"""A whole controller on a port of its own, with health checking and reflection."""

import asyncio
import socket
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from dataclasses import dataclass
from os import PathLike

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from slotwheel.collector import collector_relaxed
from slotwheel.model import InputError, Network, SlotwheelError
from slotwheel.service.api.rpc import SERVICE_NAMES, add_to_server
from slotwheel.service.service import Service
from slotwheel.service.settings import (
    Authorizer,
    Observer,
    Policy,
    Settings,
    Topology,
    allow_anyone,
)
from slotwheel_agent.addresses import AddressError, join_address, split_address
from slotwheel_agent.transport import PLAIN_TEXT, SERVER_OPTIONS, Security

# Time for the last replies to leave, once the service has stopped.
_FAREWELL_SECONDS = 1


@dataclass(frozen=True)
class Running:
    # With the port that was bound, if 0 was asked for.
    address: str
    service: Service


@asynccontextmanager
async def running(
    topology: Network | Topology,
    state_dir: str | PathLike[str],
    listen: str,
    *,
    security: Security = PLAIN_TEXT,
    authorize: Authorizer = allow_anyone,
    policy: Policy | None = None,
    observers: Iterable[Observer] = (),
    settings: Settings | None = None,
) -> AsyncIterator[Running]:
    """The store is loaded before the port opens, so no agent ever meets an empty controller."""
    credentials = security.server_credentials()
    try:
        host, port = split_address(listen)
        if credentials is None:
            security.check_plain_text(listen)
    except AddressError as error:
        raise InputError(str(error)) from None
    async with Service(
        topology, state_dir, policy=policy, observers=observers, settings=settings
    ) as service:
        server = grpc.aio.server(options=SERVER_OPTIONS)
        add_to_server(service, server, authorize=authorize)
        checks = health.aio.HealthServicer()
        health_pb2_grpc.add_HealthServicer_to_server(checks, server)
        names = (*SERVICE_NAMES, health.SERVICE_NAME, reflection.SERVICE_NAME)
        reflection.enable_server_reflection(names, server)
        try:
            if credentials is None:
                port = server.add_insecure_port(listen)
            else:
                port = server.add_secure_port(listen, credentials)
        except RuntimeError:
            raise SlotwheelError(f"cannot listen on {listen}: {_why_not(host, port)}") from None
        health_follows = asyncio.create_task(_serve_while_leading(service, checks))
        await server.start()
        try:
            with collector_relaxed():
                yield Running(join_address(host, port), service)
        finally:
            health_follows.cancel()
            await checks.enter_graceful_shutdown()
            await service.stop()
            await server.stop(_FAREWELL_SECONDS)


async def _serve_while_leading(service: Service, checks: health.aio.HealthServicer) -> None:
    states = health_pb2.HealthCheckResponse
    while True:
        changed = service.leadership.changed
        for name in ("", *SERVICE_NAMES):
            await checks.set(name, states.SERVING if service.is_leading else states.NOT_SERVING)
        await changed.wait()


def _why_not(host: str, port: int) -> str:
    """gRPC says only that it failed."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        socket.create_server((host, port), family=family).close()
    except OSError as error:
        return (error.strerror or str(error)).partition(" (while")[0].lower()
    return "the port is not available"
