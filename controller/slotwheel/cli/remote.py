"""What the commands that call a controller share."""

import os
from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from slotwheel.cli import options

insecure_option = click.option("--insecure", is_flag=True, help="Allow plain text beyond loopback.")


def quiet_grpc() -> None:
    """Call it before gRPC is loaded. We report what its core would log, and in plainer words."""
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")


def with_client(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options that say how to reach the controller, and passes `client` in their place."""

    @options.controller_option
    @insecure_option
    @wraps(command)
    def connected(controller: str, insecure: bool, **arguments: Any) -> None:
        quiet_grpc()
        from slotwheel.service.client import Client
        from slotwheel_agent.transport import Security

        with Client(controller, security=Security(insecure=insecure)) as client:
            command(client=client, **arguments)

    return connected
