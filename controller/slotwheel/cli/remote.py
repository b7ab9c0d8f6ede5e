"""What the commands that call a controller share."""

import os
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Any

import click

from slotwheel.cli import options
from slotwheel.model import InputError

insecure_option = click.option("--insecure", is_flag=True, help="Allow plain text beyond loopback.")
tls_option = click.option(
    "--tls",
    metavar="FILE",
    type=options.PATH,
    envvar="SLOTWHEEL_TLS",
    show_envvar=True,
    help="Use mutual TLS, with this file from `certs issue`.",
)


def quiet_grpc() -> None:
    """Call it before gRPC is loaded. We report what its core would log, and in plainer words."""
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")


def with_client(command: Callable[..., None]) -> Callable[..., None]:
    """Adds the options that say how to reach the controller, and passes `client` in their place."""

    @options.controller_option
    @tls_option
    @insecure_option
    @wraps(command)
    def connected(controller: str, tls: Path | None, insecure: bool, **arguments: Any) -> None:
        quiet_grpc()
        from slotwheel.service.api.client import Client
        from slotwheel_agent.tls import CertificateError, Tls
        from slotwheel_agent.transport import Security

        try:
            security = Security(insecure) if tls is None else Tls(tls)
        except CertificateError as error:
            raise InputError(str(error)) from None
        with Client(controller, security=security) as client:
            command(client=client, **arguments)

    return connected
