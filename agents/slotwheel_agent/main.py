"""The `slotwheel-agent` command."""

import argparse
import asyncio
import logging
import os
import re
import signal
import sys
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from slotwheel_agent.clock import DEFAULT_MAX_OFFSET_NS
from slotwheel_agent.durations import parse_duration_ns

if TYPE_CHECKING:
    from slotwheel_agent.transport import Security


def main(arguments: Sequence[str] | None = None) -> int:
    given = _parser().parse_args(arguments)
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # We report what gRPC's core would log.
    return asyncio.run(_run(given))


async def _run(given: argparse.Namespace) -> int:
    # Loaded late, so that `--help` needs no gRPC and GRPC_VERBOSITY is set before it starts.
    from slotwheel_agent.addresses import AddressError
    from slotwheel_agent.agent import run_agent
    from slotwheel_agent.drivers.base import Refusal
    from slotwheel_agent.drivers.plugins import load
    from slotwheel_agent.state import StateError
    from slotwheel_agent.tls import CertificateError

    try:
        security = _security(given)
        agent = asyncio.create_task(
            run_agent(
                given.node,
                given.controller,
                given.state,
                driver=load(given.driver),
                options=dict(given.option),
                security=security,
                max_clock_offset_ns=given.max_clock_offset,
            )
        )
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, agent.cancel)
        with suppress(asyncio.CancelledError):
            await agent
    except (AddressError, CertificateError, Refusal, StateError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, AddressError | CertificateError | Refusal) else 1
    return 0


def _security(given: argparse.Namespace) -> "Security":
    from slotwheel_agent.state import SavedState
    from slotwheel_agent.tls import AgentTls, CertificateError
    from slotwheel_agent.transport import Security

    if not given.tls:
        return Security(given.insecure)
    try:
        return AgentTls(given.tls, given.state, insecure=given.insecure, may_wait=False)
    except CertificateError:
        # A bad file is worth an exit at a first start, but not a node's traffic after a reboot.
        if not given.state.is_dir():
            raise
        with closing(SavedState(given.state, given.node)) as state:
            if state.load() is None:
                raise
    return AgentTls(given.tls, given.state, insecure=given.insecure, may_wait=True)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="slotwheel-agent",
        description="Apply one node's tables to its radio, with or without the controller.",
        epilog="example: slotwheel-agent --node ap-1 --controller 127.0.0.1:7700 --state ap-1",
    )
    add = parser.add_argument
    controller = os.environ.get("SLOTWHEEL_CONTROLLER") or None
    add("--node", required=True, type=_node, metavar="ID", help="its id in the network file")
    add(
        "--controller",
        default=controller,
        required=controller is None,
        metavar="HOST:PORT",
        help="or several with commas between, to find the leader (default: $SLOTWHEEL_CONTROLLER)",
    )
    add("--state", required=True, type=Path, metavar="DIR", help="where to keep what it runs")
    add("--driver", default="emulator", metavar="NAME", help="default: emulator")
    add(
        "--option",
        action="append",
        default=[],
        type=_option,
        metavar="KEY=VALUE",
        help="a setting of the driver; may be repeated",
    )
    add(
        "--max-clock-offset",
        type=_duration_ns,
        default=DEFAULT_MAX_OFFSET_NS,
        metavar="TIME",
        help=f"refuse to switch beyond this (default: {DEFAULT_MAX_OFFSET_NS // 10**6}ms)",
    )
    add(
        "--tls",
        default=os.environ.get("SLOTWHEEL_TLS") or None,
        type=Path,
        metavar="FILE",
        help="this node's file from `slotwheel certs issue` (default: $SLOTWHEEL_TLS)",
    )
    add("--insecure", action="store_true", help="allow plain text beyond loopback")
    add("--version", action=_Version, nargs=0, help="show the version and exit")
    return parser


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"slotwheel-agent, version {version('slotwheel')}")
        parser.exit()


def _node(text: str) -> str:
    if not text or re.search("[\ud800-\udfff]", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a node's id")
    return text


def _option(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not key or not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not KEY=VALUE")
    return key, value


def _duration_ns(text: str) -> int:
    if (duration := parse_duration_ns(text)) is None:
        raise argparse.ArgumentTypeError(f"{text!r} is not a time with a unit, such as 5ms")
    return duration
