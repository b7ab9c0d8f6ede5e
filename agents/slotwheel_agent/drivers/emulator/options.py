"""The driver's `--option KEY=VALUE` settings."""

import socket
from dataclasses import dataclass, field
from ipaddress import ip_address
from pathlib import Path
from typing import NamedTuple

from slotwheel_agent.drivers.base import Refusal, Setup
from slotwheel_agent.transport import join_address

_KEYS = "listen, traffic, patience-ms, record, udp-in.SLA and udp-out.SLA"


class Address(NamedTuple):
    host: str
    port: int

    @property
    def family(self) -> socket.AddressFamily:
        return socket.AF_INET6 if ":" in self.host else socket.AF_INET

    def __str__(self) -> str:
        return join_address(self.host, self.port)


@dataclass
class Options:
    listen: Address = field(default=Address("127.0.0.1", 0))
    makes_traffic: bool = False
    patience_s: float = 3.0
    record: Path | None = None
    udp_in: dict[str, Address] = field(default_factory=dict)
    udp_out: dict[str, Address] = field(default_factory=dict)


def read_options(setup: Setup) -> Options:
    options = Options()
    for key, value in setup.options.items():
        kind, _, sla = key.partition(".")
        what = f"option {key}"
        if key == "listen":
            options.listen = parse_address(value, what, insecure=setup.insecure, least_port=0)
            if ip_address(options.listen.host).is_unspecified:
                raise Refusal(f"{what}: give the address at which children reach this node")
        elif key == "traffic":
            if value not in ("none", "full"):
                raise Refusal(f"{what}: must be 'none' or 'full', not {value!r}")
            options.makes_traffic = value == "full"
        elif key == "patience-ms":
            options.patience_s = _number(value, what, 100, 3_600_000) / 1000
        elif key == "record":
            options.record = Path(value)
            if not options.record.parent.is_dir() or options.record.is_dir():
                raise Refusal(f"{what}: {value!r} is not a file in a directory that exists")
        elif kind in ("udp-in", "udp-out") and sla:
            ports = options.udp_in if kind == "udp-in" else options.udp_out
            ports[sla] = parse_address(value, what, insecure=setup.insecure)
        else:
            raise Refusal(f"the emulator has no option {key!r}; it has {_KEYS}")
    return options


def parse_address(text: str, what: str, *, insecure: bool, least_port: int = 1) -> Address:
    """`HOST:PORT`, or a bare port on loopback. No name is looked up, so none can mislead."""
    host, _, port = text.rpartition(":")
    try:
        address = ip_address("127.0.0.1" if host in ("", "localhost") else host.strip("[]"))
    except ValueError:
        raise Refusal(f"{what}: {text!r} is not an IP address and a port") from None
    if not address.is_loopback and not insecure:
        raise Refusal(
            f"{what}: {text} is beyond loopback, and the emulator's traffic is plain text; "
            "start the agent with --insecure to allow that"
        )
    return Address(str(address), _number(port, f"{what}: the port", least_port, 65_535))


def _number(text: str, what: str, least: int, most: int) -> int:
    if not (text.isdecimal() and len(text) < 10 and least <= int(text) <= most):
        raise Refusal(f"{what} must be a whole number from {least} to {most}, not {text!r}")
    return int(text)
