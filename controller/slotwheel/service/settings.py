"""The controller's limits, and the hooks through which a host application steers it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import grpc

from slotwheel.model import InputError, Network, Sla, SlotwheelError
from slotwheel.model.checks import check_share
from slotwheel.service.core.effects import Timing
from slotwheel.service.views import Event

# Called in a thread at the start and at each reload. It raises `InputError` for a bad network.
Topology = Callable[[], Network]
# Called in a thread with the caller's name and an SLA. It returns why the SLA is refused, or None.
Policy = Callable[[str, Sla], str | None]
# Called on the event loop, so it must be quick.
Observer = Callable[[Event], None]


@dataclass(frozen=True)
class Access:
    """What an RPC is about to do. An agent acts for one `node`."""

    kind: Literal["read", "operate", "agent"]
    node: str | None = None


class Denied(SlotwheelError):
    """The caller may not do that."""


# It returns the caller's name, or raises `Denied`. It is called for each RPC, and again for each
# message of a stream, so that a revoked caller is cut off.
Authorizer = Callable[["grpc.aio.ServicerContext[Any, Any]", Access], str]


def allow_anyone(context: "grpc.aio.ServicerContext[Any, Any]", access: Access) -> str:
    """Without certificates, a caller is known only by its address, or by the node it names."""
    if access.node is not None:
        return access.node
    return (
        context.peer()
        .removeprefix("ipv4:")
        .removeprefix("ipv6:")
        .replace("%5B", "[")
        .replace("%5D", "]")
    )


@dataclass(frozen=True, kw_only=True)
class Settings:
    # A solve that takes longer is killed, and its request fails.
    solve_limit_seconds: float = 300
    # Requests that may wait for their turn, beside the one in hand.
    most_waiting: int = 64
    keep_history_seconds: float = 7 * 86_400
    # How long a rollout that is under way may delay a shutdown.
    stop_grace_seconds: float = 5
    # Whether to replace tables that agents have from another store.
    take_over: bool = False
    # A reload that would degrade a greater share of the utility is refused unless it is forced.
    max_reload_loss: float | None = None
    timing: Timing = field(default_factory=Timing)

    def __post_init__(self) -> None:
        loss = self.max_reload_loss or 0
        if problems := list(check_share(loss, "max_reload_loss", None, least=0, most=1)):
            raise InputError(problems)
